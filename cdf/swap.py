"""--swap-iq, for any source."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

from cdf.array.model import Array
from cdf.errors import InputError
from cdf.records import Report
from cdf.stream import Block, Event, Source, StreamInfo


class Swapped(Source):
    """Another source, with I and Q exchanged."""

    def __init__(self, source: Source, array: Array | None) -> None:
        self._source, self._array = source, array
        self.name, self.info, self.duration_s, self.live = source.name, source.info, source.duration_s, source.live
        if source.info is not None:
            self._iq_channels(source.info)

    def __getattr__(self, name: str) -> Any:
        """Whatever else the source offers, such as a scene's controls."""
        return getattr(self._source, name)

    def events(self) -> Generator[Event, None, None]:
        return self._swapped(self._source.events())

    def events_from(self, start_s: float) -> Generator[Event, None, None]:
        return self._swapped(self._source.events_from(start_s))

    def _swapped(self, events: Generator[Event, None, None]) -> Generator[Event, None, None]:
        with closing(events):
            for event in events:
                self.info = self._source.info
                if isinstance(event, Report):
                    raise InputError(f"{self.name} brings bearings, not IQ; give --swap-iq where they are found")
                if isinstance(event, Block):
                    iq, data = self._iq_channels(event.info), event.data.copy()
                    data[:, :iq, 0], data[:, :iq, 1] = event.data[:, :iq, 1], event.data[:, :iq, 0]
                    event = replace(event, data=data)
                yield event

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
