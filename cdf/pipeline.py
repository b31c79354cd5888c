"""The one pipeline behind live display, replay and logging: a source's events in, reports out."""

from collections.abc import Generator, Iterable, Iterator

from cdf.dsp.finder import Finder, make_finder
from cdf.dsp.heard import Tap
from cdf.dsp.windows import Windower
from cdf.records import Report
from cdf.settings import Settings
from cdf.stream import Block, End, Event, Idle, StreamInfo


class Pipeline:
    def __init__(self, settings: Settings, info: StreamInfo | None = None, tap: Tap | None = None) -> None:
        """Given `info`, settings that cannot work with that stream are refused now, not at its first block."""
        self._settings = settings
        self.tap = tap
        self._chain: tuple[StreamInfo, Windower, Finder] | None = None
        self._stop = 0
        if info is not None:
            self._start(info)

    def run(self, events: Iterable[Event]) -> Generator[Report | End | Idle, None, None]:
        for event in events:
            if isinstance(event, Block):
                yield from self._process(event)
                continue
            if isinstance(event, End):
                yield from self._flush()
                self._chain = None
            yield event

    def _start(self, info: StreamInfo) -> tuple[StreamInfo, Windower, Finder]:
        self._chain = info, Windower(info, self._settings.window_s), make_finder(info, self._settings)
        return self._chain

    def _process(self, block: Block) -> Iterator[Report]:
        info, windower, finder = self._chain or self._start(block.info)
        if block.info != info or block.index < self._stop:
            yield from self._flush()
            same_run = block.info.run == info.run and block.index > 0
            info, windower, finder = self._start(block.info)
            if same_run:  # retuned or resumed, and nothing says that the switch kept step meanwhile
                finder.lose_count()
        self._stop = block.stop
        for window in windower.push(block):
            yield finder.process(window, self.tap)

    def _flush(self) -> Iterator[Report]:
        if self._chain is not None:
            _, windower, finder = self._chain
            for window in windower.flush():
                yield finder.process(window, self.tap)
        self._stop = 0
