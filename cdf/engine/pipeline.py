"""The one pipeline behind live display, replay and logging: a source's events in, reports out."""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field, replace

import msgspec

from cdf.base.errors import InputError
from cdf.dsp import handover
from cdf.dsp.analysis import Analysis, Tap
from cdf.dsp.angular import angular_spectra
from cdf.dsp.finders.audio import AudioFinder
from cdf.dsp.finders.finder import Finder
from cdf.dsp.finders.iq import IqFinder
from cdf.dsp.windows import Window, Windower
from cdf.model.pose import Placer
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import Block, End, Event, Idle, StreamInfo, array_in_use


@dataclass
class _Chain:
    info: StreamInfo
    windower: Windower
    finder: Finder
    placer: Placer = field(default_factory=Placer)
    lost_samples: int = 0  # as last reported
    lost_before: int = 0  # under earlier windowers


class Pipeline:
    def __init__(
        self, settings: Settings, info: StreamInfo | None = None, tap: Tap | None = None, patient: bool = False
    ) -> None:
        """Given `info`, settings that cannot work with that stream are refused now, not at its first block.

        Only the first stream can be an error, since a logger outlives a bad later one. If `patient`, not even that.
        """
        self.settings = settings
        self.tap = tap
        self.with_spectra = False  # whether reports carry the angular spectrum
        self.doubted = False  # whether the switch's count has ever been in doubt in this run of samples
        self._chain: _Chain | None = None
        self._last: StreamInfo | None = None  # of the latest chain
        self._first: StreamInfo | None = None  # of the first samples
        self._stop = 0
        self._refused: StreamInfo | None = None
        self._refusal = ""
        self._must_start = not patient
        self._sought = False
        self._sure_s = 0.0  # how far a signal had borne the count out, before any doubt
        if info is not None:
            self._start(info)

    @property
    def refusal(self) -> str:
        """Why the stream in hand is being skipped; nothing if it is not."""
        return self._refusal if self._refused else ""

    def run(self, events: Iterable[Event]) -> Generator[Report | End | Idle, None, None]:
        for event in events:
            if isinstance(event, Block):
                yield from self._process(event)
                continue
            if isinstance(event, End):
                yield from self._flush()
                self._chain = None
            yield event

    def change(self, settings: Settings) -> None:
        """Carry on with other settings, and the switch's count as good or as lost as it was.

        If they cannot work, raise InputError and carry on with the old ones.
        """
        old, chain, info = self.settings, self._chain, None if self._refused else self._last
        first_hz = [(each.frequencies_hz or (info.frequencies_hz if info else ()))[:1] for each in (old, settings)]
        if settings.known_frequency_hz is None and first_hz[0] != first_hz[1]:
            settings = replace(settings, known_bearing_deg=None)  # that was of a transmitter on the other channel
        if info is not None:
            finder = _finder(info, settings)
            if chain and self._stop:
                if _switching(old, info) == _switching(settings, info):
                    handover.hand_over(chain.finder, finder, unbroken=True)
                else:
                    self._join(finder, math.inf)
            if chain:
                if finder.window_s != chain.finder.window_s:
                    chain.windower, chain.lost_before = Windower(info, finder.window_s), chain.lost_samples
                chain.finder = finder
        self.settings, self._refused = settings, None

    def seek(self) -> None:
        """The next block will be from another part of the same recording, and not its start."""
        self._sought = True

    def count_on(self, bearing_deg: float, frequency_hz: float | None) -> None:
        """Fix relative bearings by the next transmission on this channel, which comes from this bearing."""
        if self._chain is None:
            raise InputError("nothing is being received; start the source first")
        handover.count_on(self._chain.finder, bearing_deg, frequency_hz)

    def _start(self, info: StreamInfo) -> None:
        finder = _finder(info, self.settings)
        self._chain = _Chain(info, Windower(info, finder.window_s), finder)
        self._last, self._must_start = info, False

    def _join(self, finder: Finder, at_s: float) -> None:
        """Start a finder part way through a stream."""
        handover.forget_first_transmission(finder)
        if self.doubted and at_s >= self._sure_s:
            finder.lose_count()

    def _process(self, block: Block) -> Iterator[Report]:
        last = self._chain.info if self._chain else None
        if block.info != self._refused and (self._sought or block.info != last or block.index < self._stop):
            yield from self._restart(block)
        chain, self._sought, self._first = self._chain, False, self._first or block.info
        if chain is None:  # refused
            return
        if block.uncounted:
            yield from self._flush()
            chain.finder.lose_count()
            self.doubted = True
        self._stop = block.stop
        for window in chain.windower.push(block):
            yield self._report(chain, window)

    def _restart(self, block: Block) -> Iterator[Report]:
        old, onwards, at_s = self._chain, block.index >= self._stop, block.index / block.info.sample_rate_hz
        last = self._last if old or self._sought or self._stop else None
        if not self._sought:
            yield from self._flush()
        self._chain = self._refused = None
        self._stop = block.stop
        try:
            self._start(block.info)
        except InputError as error:
            if self._must_start:
                raise
            self._refused, self._refusal = block.info, str(error)
            note = f"this stream is skipped: {error}"[:1000]
            yield Report(offset_s=at_s, duration_s=0, lock="searching", notes=(note,))
        if self._chain is None:
            return
        finder = self._chain.finder
        if self._sought and block.info == last:
            if old and onwards:
                handover.hand_over(old.finder, finder, unbroken=False)
            else:
                self._join(finder, at_s)
        elif last and block.info.run == last.run and block.index > 0:
            finder.lose_count()  # retuned or resumed, and nothing says that the switch kept step
            handover.forget_first_transmission(finder)
            self.doubted = True
        elif self._sought:
            self._join(finder, math.inf)
        else:
            self.doubted, self._sure_s = False, 0.0
            if self._first and not _is_replay(block.info, self._first, after_end=last is None):
                handover.forget_first_transmission(finder)  # whoever speaks first now may be anyone

    def _flush(self) -> Iterator[Report]:
        if self._chain is not None:
            for window in self._chain.windower.flush():
                yield self._report(self._chain, window)
        self._stop = 0

    def _report(self, chain: _Chain, window: Window) -> Report:
        analysis: list[Analysis] = []
        report = chain.finder.process(window, analysis.append)
        if self.tap:
            self.tap(analysis[0])
        self.doubted |= report.lock in ("resync", "relative")
        if not self.doubted and report.bearings:
            self._sure_s = report.offset_s + report.duration_s
        chain.lost_samples = chain.lost_before + report.lost_samples
        if chain.lost_before:
            report = msgspec.structs.replace(report, lost_samples=chain.lost_samples)
        if self.with_spectra and report.bearings and (array := self.settings.array or chain.info.array):
            spectra = angular_spectra(analysis[0], array, self.settings.calibration, report.bearings[0].method)
            report = msgspec.structs.replace(report, spectra=spectra)
        return report if window.pose is None else chain.placer.locate(report, window.pose)


def _finder(info: StreamInfo, settings: Settings) -> Finder:
    return (AudioFinder if info.is_audio else IqFinder)(info, settings)


def _is_replay(info: StreamInfo, first: StreamInfo, after_end: bool) -> bool:
    """A recording begins at the same time whenever it is played, and a receiver never does."""
    return after_end and info == first if info.start_time_ns is None else info.start_time_ns == first.start_time_ns


def _switching(settings: Settings, info: StreamInfo) -> object:
    """All that the switch's timing depends on."""
    array = array_in_use(settings, info)
    return array and (array.switch, array.sequence, array.second, array.aerials.moving)
