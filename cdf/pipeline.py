"""The one pipeline behind live display, replay and logging: a source's events in, reports out."""

from collections.abc import Generator, Iterable, Iterator

from cdf.dsp.audio_finder import AudioFinder
from cdf.dsp.finder import Finder
from cdf.dsp.heard import Tap
from cdf.dsp.iq_finder import IqFinder
from cdf.dsp.windows import Windower
from cdf.errors import InputError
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
        self._refused: StreamInfo | None = None
        self._must_start = True  # only the first stream can be an error; a logger outlives a bad later one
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

    def _start(self, info: StreamInfo) -> None:
        finder = (AudioFinder if info.is_audio else IqFinder)(info, self._settings)
        self._chain = info, Windower(info, self._settings.window_s), finder
        self._must_start = False

    def _process(self, block: Block) -> Iterator[Report]:
        last = self._chain[0] if self._chain else None
        if block.info != self._refused and (block.info != last or block.index < self._stop):
            yield from self._flush()
            self._chain = self._refused = None
            try:
                self._start(block.info)
            except InputError as error:
                if self._must_start:
                    raise
                self._refused = block.info
                note = f"this stream is skipped: {error}"[:1000]
                yield Report(
                    offset_s=block.index / block.info.sample_rate_hz, duration_s=0, lock="searching", notes=(note,)
                )
            if self._chain and last and block.info.run == last.run and block.index > 0:
                self._chain[2].lose_count()  # retuned or resumed, and nothing says that the switch kept step
        if self._chain is None:  # refused
            return
        _, windower, finder = self._chain
        if block.uncounted:
            yield from self._flush()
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
