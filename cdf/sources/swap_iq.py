"""--swap-iq, for any source."""

from dataclasses import replace

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.model.stream import Block, Source, StreamInfo
from cdf.sources.altered import AlteredSource


class Swapped(AlteredSource):
    """Another source, with I and Q exchanged."""

    option = "--swap-iq"

    def __init__(self, source: Source, array: Array | None) -> None:
        super().__init__(source)
        self._array = array
        if source.info is not None:
            self._iq_channels(source.info)

    def alter(self, block: Block) -> Block:
        iq, data = self._iq_channels(block.info), block.data.copy()
        data[:, :iq, 0], data[:, :iq, 1] = block.data[:, :iq, 1], block.data[:, :iq, 0]
        return replace(block, data=data)

    def _iq_channels(self, info: StreamInfo) -> int:
        """A second channel is IQ too, unless it is a reference, which must stay in the real part."""
        if info.is_audio:
            raise InputError(f"{self.name} is audio, which has no I and Q; leave out --swap-iq")
        if info.channels == 1:
            return 1
        array = self._array or info.array
        if array is None:
            raise InputError(f"{self.name} has two channels; give --array, so that --swap-iq knows what the second is")
        return 1 if array.switch.sync == "reference" else 2
