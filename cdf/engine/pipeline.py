"""A source's events in, reports out: windows → channels → switch timing → method → true bearings."""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field, replace

import msgspec

from cdf.array.calibration import Calibration
from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.dsp.condition.windows import Window, Windower
from cdf.dsp.report.analysis import Analysis, Tap
from cdf.dsp.report.angular import angular_spectra
from cdf.dsp.report.audio import AudioFinder
from cdf.dsp.report.finder import Finder, Memory
from cdf.dsp.report.iq import IqFinder
from cdf.dsp.timing.timer import SwitchTimer
from cdf.engine.ahead import Ahead
from cdf.engine.triage import Service, Triage
from cdf.model.gain import GainHistory
from cdf.model.pose import Placer
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import Block, End, Event, Idle, StreamInfo, channels_in_use_hz

_WINDOWS_AHEAD = 3  # so that neither core waits when the other has one slow window
_SKIPPING = (
    "this computer is not keeping up, so cdf is skipping some windows; bearings come less often, but are as good. "
    "To skip fewer, {}lower --sample-rate, or close other programs"
)


@dataclass
class _Chain:
    windower: Windower
    finder: Finder
    placer: Placer = field(default_factory=Placer)
    gains: GainHistory = field(default_factory=GainHistory)
    ahead: Ahead = field(default_factory=Ahead)
    skipped_gap: bool = False  # so the next report must tell of it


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
        self.looks_ahead = False  # if so, a band's reports come a few windows late; see `catch_up`
        self.triage = Triage()
        self._skipped_s = 0.0  # since the last report
        self._has_skipped = False
        self._notes: list[str] = []
        self.timer = SwitchTimer(self._notes)
        self._chain: _Chain | None = None
        self._memory = Memory()
        self._refused: tuple[StreamInfo, str] | None = None  # the stream that is being skipped, and why
        self._patient = patient
        if info is not None:
            self._start(info, 0)

    @property
    def refusal(self) -> str:
        return self._refused[1] if self._refused else ""

    def run(self, events: Iterable[Event]) -> Generator[Report | End | Idle, None, None]:
        for event in events:
            if isinstance(event, Block):
                yield from self._process(event)
                continue
            if isinstance(event, End):
                yield from self._flush()
                self._chain = None
                self.timer.end()
            yield event

    def change(self, settings: Settings) -> None:
        """Carry on with other settings. If they cannot work, raise InputError and carry on with the old ones."""
        info = None if self._refused else self.timer.info
        old_hz, new_hz = (channels_in_use_hz(each, info)[:1] for each in (self.settings, settings))
        if settings.known_frequency_hz is None and old_hz != new_hz:
            settings = replace(settings, known_bearing_deg=None)  # that was of a transmitter on the other channel
        if info is not None:
            finder = self._finder(info, settings)
            self.timer.change(info, finder.array, settings)
            if self._chain:
                self._chain.windower.resize(finder.window_s)
                self._chain.finder = finder
        self.settings, self._refused = settings, None

    def recalibrate(self, calibration: Calibration | None) -> None:
        """As `change` does, but nothing is said that has been said before."""
        said = self._chain.finder.said if self._chain else set()
        self.change(replace(self.settings, calibration=calibration))
        if self._chain:
            self._chain.finder.said |= said

    @property
    def array(self) -> Array | None:
        return self._chain.finder.array if self._chain else None

    def catch_up(self) -> Iterator[Report]:
        """The reports that are late for looking ahead. After them the settings may change."""
        return self._finish(self._chain, leave=0) if self._chain else iter(())

    def seek(self) -> None:
        """The next block will be from another part of the same recording, and not its start."""
        self._chain = None
        self.timer.seek()

    def _start(self, info: StreamInfo, index: int) -> None:
        finder = self._finder(info, self.settings)
        self._notes.clear()
        self.timer.start(info, index, finder.array, self.settings)
        self._chain = _Chain(Windower(info, finder.window_s), finder)

    def _process(self, block: Block) -> Iterator[Report]:
        if self._refused and block.info == self._refused[0]:
            return
        if self._chain is None or self.timer.breaks_at(block):
            yield from self._flush(block)
            self._chain = self._refused = None
            try:
                self._start(block.info, block.index)
            except InputError as error:
                if not (self._patient or self.timer.info):
                    raise
                self._refused = block.info, str(error)
                at_s, note = block.index / block.info.sample_rate_hz, f"this stream is skipped: {error}"[:1000]
                yield Report(offset_s=at_s, duration_s=0, lock="searching", notes=(note,))
        if chain := self._chain:
            if block.uncounted:
                yield from self._flush(block)
            self.timer.follow(block)
            chain.gains.follow(block.index, block.gain_db, block.gain_changing)
            for window in chain.windower.push(block):
                yield from self._serve(chain, window, block)

    def _flush(self, block: Block | None = None) -> Iterator[Report]:
        """Close the window in hand, before this block or at the end of the stream."""
        if chain := self._chain:
            for window in chain.windower.flush(math.inf if block else chain.finder.least_window_s):
                yield from self._serve(chain, window, block)
            yield from self._finish(chain, leave=0)

    def _finish(self, chain: _Chain, leave: int) -> Iterator[Report]:
        for timed, notes in chain.ahead.take(leave):
            self._notes += notes
            yield self._report(chain, chain.finder.finish(timed, self.timer))

    def _serve(self, chain: _Chain, window: Window, newest: Block | None) -> Iterator[Report]:
        """The window's report, unless a live source has got too far ahead of it."""
        # Not if the timing must wait for each window's bearings.
        if self.looks_ahead and self.settings.band and not self.timer.needs_bearings:
            chain.ahead.put(chain.finder, chain.finder.time(window, self.timer), self._notes.copy())
            self._notes.clear()
            yield from self._finish(chain, leave=_WINDOWS_AHEAD)
            return
        if newest is None or newest.waiting_s is None:
            yield self._after_skipping(chain, window)
            return
        after = min(max(newest.stop - window.stop, 0), len(newest.data))
        waiting_s = newest.waiting_s + after / newest.info.sample_rate_hz
        service = self.triage.choose(chain.finder.window_s, waiting_s, self._may_leave_band(window.info))
        if service is Service.NOTHING:
            self.timer.pass_over(window)
            self._skipped_s += window.duration_s
            chain.skipped_gap |= window.gap
        else:
            yield self._after_skipping(chain, window, with_band=service is Service.WHOLE)
            self.triage.done(service)

    def _may_leave_band(self, info: StreamInfo) -> bool:
        """Not in a scan, where a step's few windows are all that its part of the band gets."""
        settings = self.settings
        has_both = bool(settings.band and channels_in_use_hz(settings, info))
        return has_both and not settings.scanning and not self.timer.needs_bearings

    def _after_skipping(self, chain: _Chain, window: Window, with_band: bool = True) -> Report:
        """The report, with an account of whatever has been skipped since the last."""
        skipped_s, self._skipped_s = self._skipped_s, 0.0
        if with_band and not skipped_s:
            return self._report(chain, chain.finder.analyse(window, self.timer))
        if chain.skipped_gap:
            window, chain.skipped_gap = replace(window, gap=True), False
        if not self._has_skipped:
            self._has_skipped = True
            fewer = "use fewer channels, " * (len(channels_in_use_hz(self.settings, window.info)) > 1)
            self._notes.append(_SKIPPING.format("narrow --band, " * bool(self.settings.band) + fewer))
        report = self._report(chain, chain.finder.analyse(window, self.timer, with_band))
        return msgspec.structs.replace(report, skipped_s=round(skipped_s, 9), band_skipped=not with_band)

    def _report(self, chain: _Chain, analysis: Analysis) -> Report:
        finder, window = chain.finder, analysis.window
        report = chain.gains.allow_for(finder.report(analysis, self._notes), window.index, window.stop)
        self._notes.clear()
        if self.tap:
            self.tap(analysis)
        if self.with_spectra and report.bearings:
            spectra = angular_spectra(analysis, finder.array, self.settings.calibration, report.bearings[0].method)
            report = msgspec.structs.replace(report, spectra=spectra)
        return report if window.pose is None else chain.placer.locate(report, window.pose)

    def _finder(self, info: StreamInfo, settings: Settings) -> Finder:
        return (AudioFinder if info.is_audio else IqFinder)(info, settings, self._memory)
