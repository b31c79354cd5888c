"""Keeping an account of when the station was listening, so that a report can tell a quiet channel from a dead one."""

import logging
import math
import time
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from cdf.dsp.condition.channel import Baseband
from cdf.dsp.report.analysis import Analysis
from cdf.files.uptime import BLANK, LISTENING, LONGEST_SPAN_S, NO_BEARING, NO_SAMPLES, OVERLOADED, Span, uptime_path
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import End, Event, Idle, StreamInfo, channels_in_use_hz
from cdf.outputs.errands import Errands
from cdf.outputs.output import Output

_VERDICT_S = 5.0  # of signal go into each, so that no key-up or fade passes for deafness
_LOOK_S = 0.5  # between looks at a window that has no bearing
_GAP_S = 2.0  # without samples; a scan's retuning takes less
_BLANK_DBFS = -150.0  # under the noise of any converter
_STANDS_OUT = 10.0  # times the power beside the channel. A switched signal gives bearings when it is far weaker.
_MOST_LOOKED_AT, _BINS = 4, 256  # channels, and bins of each; it bounds the cost
_MOST_WAITING = 10_000  # lines, for a stalled disk: a week
_LATEST_S = 253_370_000_000.0  # the year 9999
_log = logging.getLogger("cdf")


@dataclass
class _Stretch:
    start_s: float
    stop_s: float
    state: str = LISTENING
    bearings: int = 0
    skipped_s: float = 0.0
    faulty_aerials: tuple[int, ...] = ()
    looks: Counter[str] = field(default_factory=Counter)


class Uptime(Output):
    """It never stops the log: if its file cannot be written, it says so once."""

    def __init__(self, log: Path, settings: Settings, live: bool) -> None:
        self._path, self._settings, self._live = uptime_path(log), settings, live
        self._errands = Errands("uptime", live)
        self._analysis: Analysis | None = None
        self._info: StreamInfo | None = None
        self._judged: _Stretch | None = None  # not written yet, since the next may be like it
        self._open: _Stretch | None = None
        self._until_s: float | None = None  # how far the account has got, in Unix time
        self._until_clock_s = time.monotonic()
        self._window_s, self._looked_s = 0.0, -math.inf
        self._is_introduced = self._is_begun = self._has_warned = False

    def take(self, event: Event | Analysis) -> None:
        if isinstance(event, Analysis):
            self._analysis, self._info = event, event.window.info
        elif isinstance(event, Report) and event.duration_s:
            self._hear(event)
        elif isinstance(event, End):
            self._flush()
            self._until_s = self._until_s if self._live else None
        elif isinstance(event, Idle) and self._live:
            waited_s = time.monotonic() - self._until_clock_s
            if waited_s > _VERDICT_S + 2 * self._window_s:
                from_s = time.time() - waited_s if self._until_s is None else self._until_s
                self._judge()
                self._add(_Stretch(from_s, from_s + waited_s, NO_SAMPLES))
                self._until_s, self._until_clock_s = from_s + waited_s, time.monotonic()

    def close(self, hurried: bool = False) -> None:
        self._flush()
        self._errands.close(hurried)

    def _hear(self, report: Report) -> None:
        analysis, self._analysis = self._analysis, None
        if analysis and (start_ns := analysis.window.info.start_time_ns) is not None:
            stop_s = start_ns / 1e9 + report.offset_s + report.duration_s
        elif self._live and not analysis:  # another station's reports, which do not say when a silence was
            stop_s = time.time()
        else:
            self._live = False  # its records have no times to set an account beside
            return
        start_s, until_s = stop_s - report.span_s, self._until_s
        if until_s is not None and abs(start_s - until_s) > _GAP_S:
            self._judge()
            if start_s > until_s:
                self._add(_Stretch(until_s, start_s, NO_SAMPLES))
        elif until_s is not None:
            start_s = min(start_s, until_s)
        self._until_s, self._until_clock_s, self._window_s = stop_s, time.monotonic(), report.span_s
        stretch = self._open = self._open or _Stretch(start_s, stop_s)
        stretch.stop_s, stretch.faulty_aerials = stop_s, report.faulty_aerials
        stretch.bearings += sum(bearing.usable for bearing in report.bearings)
        stretch.skipped_s += report.skipped_s
        if analysis and not stretch.bearings and abs(stop_s - self._looked_s) > _LOOK_S - 1e-3:
            self._looked_s = stop_s
            stretch.looks[_state(analysis, self._settings)] += 1
        if stop_s - stretch.start_s > _VERDICT_S - 1e-3:
            self._judge()

    def _judge(self) -> None:
        stretch, self._open = self._open, None
        if stretch:
            if stretch.looks and not stretch.bearings:
                stretch.state = stretch.looks.most_common(1)[0][0]
            self._add(stretch)

    def _add(self, new: _Stretch) -> None:
        old = self._judged
        is_alike = old and (old.state, old.faulty_aerials) == (new.state, new.faulty_aerials)
        if old and is_alike and abs(new.start_s - old.stop_s) <= _GAP_S:
            old.stop_s = new.stop_s
            old.bearings += new.bearings
            old.skipped_s += new.skipped_s
        else:
            self._write()
            self._judged = old = new
        if old.stop_s - old.start_s > LONGEST_SPAN_S - 1e-3:
            self._write()

    def _flush(self) -> None:
        self._judge()
        self._write()

    def _write(self) -> None:
        done, self._judged, settings = self._judged, None, self._settings
        if not (done and 0 <= done.start_s < done.stop_s < _LATEST_S) or self._errands.backlog > _MOST_WAITING:
            return
        about: dict[str, Any] = {}
        if not self._is_introduced:
            about = {"station": settings.station_name, "scanning": settings.scanning}
            about["frequencies_hz"] = settings.frequencies_hz or channels_in_use_hz(settings, self._info)
            about["band"] = tuple(self._within_capture(*ends_hz) for ends_hz in settings.band)
            self._is_introduced = done.state != NO_SAMPLES
        start, stop = (datetime.fromtimestamp(round(at_s, 3), UTC) for at_s in (done.start_s, done.stop_s))
        about |= {"bearings": done.bearings, "faulty_aerials": done.faulty_aerials}
        span = Span(start=start, stop=stop, state=done.state, skipped_s=round(done.skipped_s, 1), **about)
        self._errands.put(partial(self._append, msgspec.json.encode(span) + b"\n"), 1)

    def _within_capture(self, low_hz: float, high_hz: float) -> tuple[float, float]:
        if math.isfinite(high_hz):
            return low_hz, high_hz
        centre_hz, reach_hz = (self._info.centre_hz or 0, self._info.sample_rate_hz / 2) if self._info else (0, 0)
        return centre_hz - reach_hz, centre_hz + reach_hz

    def _append(self, line: bytes) -> None:
        """Each run begins on a new line, in case the last one's was torn."""
        try:
            with self._path.open("ab") as file:
                file.write(b"\n" * bool(file.tell() and not self._is_begun) + line)
            self._is_begun = True
        except OSError as error:
            if not self._has_warned:
                cause = (error.strerror or str(error)).lower()
                _log.warning("cannot write %s: %s; a report may take this time for downtime", self._path, cause)
            self._is_begun, self._has_warned = False, True


def _state(analysis: Analysis, settings: Settings) -> str:
    """Of a window with no usable bearing."""
    window = analysis.window
    if window.power_dbfs() < _BLANK_DBFS:
        return LISTENING if window.info.is_audio else BLANK  # a receiver's own squelch may mute it
    if window.is_clipped():
        return OVERLOADED
    if settings.squelch_db is not None or any(analysis.estimates):
        return LISTENING
    return NO_BEARING if any(map(_is_occupied, analysis.basebands[:_MOST_LOOKED_AT])) else LISTENING


def _is_occupied(baseband: Baseband) -> bool:
    """Whether a plain receiver would hear something, as it still does when the switch has stopped."""
    channel, samples = baseband.channel, baseband.samples[: len(baseband.samples) // _BINS * _BINS]
    offsets_hz = np.fft.fftfreq(_BINS, 1 / channel.rate_hz)
    inside = np.abs(offsets_hz) < channel.bandwidth_hz / 2
    beside = ~inside & (offsets_hz > channel.clean_hz[0]) & (offsets_hz < channel.clean_hz[1])
    if not (len(samples) and beside.any()):
        return False
    power = np.square(np.abs(np.fft.fft(samples.reshape(-1, _BINS) * np.hanning(_BINS)))).mean(axis=0)
    return bool(power[inside].mean() > _STANDS_OUT * power[beside].mean())  # a neighbour's spill is beside it too
