"""What the console knows at an instant: the bearing stream, aged by a clock. It has no Qt."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace

import msgspec

from cdf.base.units import compass_deg
from cdf.display.level import Levels
from cdf.display.sector import Sector
from cdf.display.trail import Trail
from cdf.model.records import Bearing, Report, subject
from cdf.model.transmissions import Grouper, Transmission

AFTERGLOW_S = 3.0
_MOST_ROWS, _MOST_SOURCES = 10_000, 8
_LONGEST_STEP_S = 600.0  # that the history's clock takes across a gap
_SILENT_S = 1.5
_SKIPPING_S = 3.0  # for so long after it, a skip is shown, or the lamp would flicker
_TAIL_S = 0.35  # a flagged scrap this soon after a good bearing is only the key-down
_MOST_HEARD, _FADING, _SAME_HZ, _LOYALTY_DB = 1000, 0.98, 3000.0, 6.0
_MOST_GLOWS, _MOST_CHANNELS, _MOST_ON_A_CHANNEL = 120, 65, 4


@dataclass(frozen=True)
class Pointer:
    bearing: Bearing
    heard_s: float
    heading_deg: float | None  # with which the bearing was made true
    transmission: Transmission | None = None
    lobe_db: tuple[float, ...] = ()  # the angular spectrum, from `lobe_from_deg` clockwise
    lobe_from_deg: float = 0.0
    held: bool = False  # the transmitter is no longer being heard
    label: str = ""
    widest_hz: float = 0.0  # of its signal of late, since a voice is narrow between words


@dataclass(frozen=True)
class Row:
    transmission: Transmission
    heading_deg: float | None


class Situation:
    def __init__(self, most_rows: int = _MOST_ROWS) -> None:
        self.average_s = 0.5
        self.typed_heading_deg: float | None = None
        self.channels_hz: tuple[float, ...] | None = None  # if the backend has said
        self.speed = 1.0
        self.sector: Sector | None = None  # only the band's signals from there are shown
        self.rows: deque[Row] = deque(maxlen=most_rows)  # of the present source, the oldest first
        self.signal_s = 0.0  # how much has been heard, which is the history's clock
        self.trail = Trail()
        self._source = ""
        self._lists: dict[str, deque[Row]] = {}  # of the sources before it
        self.restart("", replays=False)

    def restart(self, source: str, replays: bool) -> None:
        """When a source is opened. In one that `replays`, a transmission heard again replaces its row.

        The same source again keeps its history, and one that is come back to gets its rows back.
        """
        if source and source != self._source:
            self._lists[self._source] = self.rows
            self.rows = self._lists.pop(source, deque(maxlen=self.rows.maxlen))
            self._lists = dict(list(self._lists.items())[-_MOST_SOURCES:])
            self._source, self.signal_s, self.trail = source, 0.0, Trail()
        self.report: Report | None = None
        self.ended = False
        self.levels = Levels()
        self.gain_db: float | None = None  # the last that was known, while it changes
        self.rotation_hz: float | None = None  # the last that was measured
        self._replays = replays
        self._replayable = list(self.rows) if replays else []  # from before the recording was last wound back
        self._reported_s = 0.0
        self._swept: Report | None = None  # the latest that did not skip the band
        self._skipped_at_s = -math.inf
        self._stream_heading_deg: float | None = None
        self._grouper = Grouper()
        self._latest: dict[float | None, tuple[Report, list[Pointer]]] = {}  # for each channel, the last to hear it
        self._good: dict[float | None, list[Pointer]] = {}
        self._heard: dict[float | None, tuple[Report, Pointer]] = {}  # every channel and signal, the latest last
        self._followed: int | None = None  # the signal that has the pointer while no channel is chosen
        self._glow: deque[Pointer] = deque(maxlen=_MOST_GLOWS)

    @property
    def heading_deg(self) -> float | None:
        """With one, the picture is of true bearings."""
        return self.typed_heading_deg if self._stream_heading_deg is None else self._stream_heading_deg

    @property
    def stream_has_heading(self) -> bool:
        return self._stream_heading_deg is not None

    @property
    def has_signals(self) -> bool:
        """Whether any of a band's have been heard."""
        return any((whose or 0) < 0 for whose in self._heard)

    def type_heading(self, heading_deg: float | None) -> None:
        self.typed_heading_deg = heading_deg
        self._grouper.finish()

    def add(self, report: Report, now_s: float) -> None:
        self._stream_heading_deg = report.heading_deg
        report = msgspec.structs.replace(report, bearings=report.bearings[: _MOST_CHANNELS * _MOST_ON_A_CHANNEL])
        if report.heading_deg is None and self.typed_heading_deg is not None:
            report = report.turned(self.typed_heading_deg)
        step_s = report.offset_s - self.report.offset_s if self.report else report.duration_s
        if self._replays and step_s <= 0:
            self._heard.clear()  # its signals are numbered afresh
            self._replayable = list(self.rows)
        if self._replays and not 0 < step_s < 1 + report.duration_s and report.offset_s:  # wound to another place
            self._latest.clear()
            self._glow.clear()
            self.levels = Levels()
            self._heard.clear()
        self.signal_s += min(max(step_s if step_s > 0 else report.duration_s, 0), _LONGEST_STEP_S)
        self.report, self._reported_s, self.ended = report, now_s, False
        self.gain_db = self.gain_db if report.gain_changing else report.gain_db
        self.rotation_hz = report.rotation_hz or self.rotation_hz
        self._swept = self._swept if report.band_skipped else report
        self._skipped_at_s = now_s if report.skipped_s or report.band_skipped else self._skipped_at_s
        self._grouper.add(report)
        lobes = {spectrum.frequency_hz: spectrum.levels_db for spectrum in report.spectra}
        fresh: dict[float | None, list[Pointer]] = {}
        for bearing, transmission in zip(report.bearings, self._grouper.on_air, strict=True):
            frequency_hz, raw = bearing.frequency_hz, Pointer(bearing, now_s, report.heading_deg)
            if not bearing.signal:
                self._glow.append(raw)
            self.trail.add(self.signal_s, bearing, report.heading_deg)
            if not report.gain_changing:
                self.levels.add(self.signal_s, bearing)
            self._replace_rows(bearing)
            if transmission.first is bearing:
                self.rows.append(Row(transmission, report.heading_deg))
            lobe_db = lobes.pop(frequency_hz or 0, ())
            averaged = replace(
                raw, bearing=transmission.recent(self.average_s), transmission=transmission, lobe_db=lobe_db
            )
            before = self._heard.pop(subject(bearing), None)
            widest_hz = max(bearing.bandwidth_hz or 0, _FADING * before[1].widest_hz if before else 0)
            self._heard[subject(bearing)] = report, replace(averaged, widest_hz=widest_hz)
            if not bearing.signal:
                fresh.setdefault(frequency_hz, []).append(averaged)
        for frequency_hz, pointers in fresh.items():
            self._latest[frequency_hz] = report, pointers[:_MOST_ON_A_CHANNEL]
            if any(pointer.bearing.usable for pointer in pointers):
                self._good[frequency_hz] = pointers[:_MOST_ON_A_CHANNEL]
        while len(self._heard) > _MOST_HEARD:
            del self._heard[next(iter(self._heard))]
        for table in (self._latest, self._good):
            while len(table) > _MOST_CHANNELS:
                del table[next(iter(table))]

    def is_silent(self, now_s: float) -> bool:
        """Whether reports have stopped coming, as they do when a source or its link dies."""
        report = self.report
        return report is not None and now_s - self._reported_s > _SILENT_S + 1.5 * report.span_s / self.speed

    def is_skipping(self, now_s: float) -> bool:
        return now_s - self._skipped_at_s < _SKIPPING_S

    def pointers(self, now_s: float) -> list[Pointer]:
        """In order of channel. They are labelled only if there could be several."""
        stopped = self.ended or self.is_silent(now_s)
        channels = self.channels()
        result = []
        for number, frequency_hz in enumerate(channels, 1):
            report, pointers = self._latest.get(frequency_hz, (None, []))
            held = stopped or report is not self.report
            good = self._good.get(frequency_hz)
            if held and pointers and good and 0 <= _stop_s(pointers[0]) - _stop_s(good[0]) < _TAIL_S:
                pointers = good
            for letter, pointer in zip("abcd", pointers, strict=False):
                label = (str(number) if len(channels) > 1 else "") + (letter if len(pointers) > 1 else "")
                result.append(replace(self._framed(pointer), held=held, label=label))
        return result if channels else self._strongest(now_s)

    def heard(self, now_s: float, within_s: float = math.inf) -> list[Pointer]:
        """The latest from each channel and signal in the sector, the most recent first."""
        stopped, result = self.ended or self.is_silent(now_s), []
        for report, pointer in reversed(self._heard.values()):
            is_latest = report is (self._swept if pointer.bearing.signal else self.report)
            if now_s - pointer.heard_s > within_s and not (is_latest or report is self._swept):
                break
            framed = self._framed(pointer)
            if self.sector is None or self.sector.holds(framed.bearing.bearing_deg):
                result.append(replace(framed, held=True) if stopped or not is_latest else framed)
        return result

    def spokes(self, now_s: float) -> list[Pointer]:
        """The band's signals of the last few seconds."""
        return [pointer for pointer in self.heard(now_s, AFTERGLOW_S) if pointer.bearing.signal]

    def _strongest(self, now_s: float) -> list[Pointer]:
        """One signal keeps the pointer until it stops, or another is clearly stronger."""

        def claim(pointer: Pointer) -> tuple[bool, bool, float]:
            bearing = pointer.bearing
            lead_db = _LOYALTY_DB * (bearing.signal == self._followed)
            return not pointer.held, bearing.usable, pointer.heard_s if pointer.held else bearing.snr_db + lead_db

        best = max(self.spokes(now_s) or self.heard(now_s)[:1], key=claim, default=None)
        self._followed = best.bearing.signal if best else None
        return [best] if best else []

    def channels(self) -> list[float | None]:
        if self.channels_hz is None:
            return sorted(self._latest, key=lambda frequency_hz: frequency_hz or 0)
        return list(self.channels_hz)

    def afterglow(self, now_s: float) -> list[Pointer]:
        return [self._framed(pointer) for pointer in self._glow if now_s - pointer.heard_s < AFTERGLOW_S]

    def _framed(self, pointer: Pointer) -> Pointer:
        """Brought into the present frame, if a heading has come or gone since it was heard."""
        if (pointer.heading_deg is None) == (self.heading_deg is None):
            return pointer
        turn_deg = (self.heading_deg or 0) - (pointer.heading_deg or 0)
        bearing = msgspec.structs.replace(
            pointer.bearing, bearing_deg=compass_deg(pointer.bearing.bearing_deg + turn_deg, 4)
        )
        return replace(pointer, bearing=bearing, lobe_from_deg=turn_deg)

    def _replace_rows(self, new: Bearing) -> None:
        """Drop those of an earlier lap that this window has been heard again in."""
        for old in self._replayable[:]:
            first = old.transmission.first
            overlaps = first.offset_s < new.offset_s + new.duration_s and new.offset_s < old.transmission.stop_s - 1e-6
            if overlaps and abs((first.frequency_hz or 0) - (new.frequency_hz or 0)) <= _SAME_HZ * bool(new.signal):
                self._replayable.remove(old)
                with suppress(ValueError):  # the list may have been cleared
                    self.rows.remove(old)


def _stop_s(pointer: Pointer) -> float:
    return pointer.bearing.offset_s + pointer.bearing.duration_s
