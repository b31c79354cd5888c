"""Grouping windows into transmissions, and averaging their bearings on the circle."""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Iterable

from msgspec.structs import replace

from cdf.base.units import wrap
from cdf.model.records import (
    AMBIGUOUS,
    FLAGS,
    MULTIPATH,
    VAGUE_DEG,
    Bearing,
    Report,
    is_vague,
    pointed,
    subject,
    usable,
)

LONGEST_AVERAGE_S = 10.0
_PAUSE_S = 0.25  # a longer silence ends a transmission; a shorter one is a fade
_PULSE_S = 0.095  # a shorter burst is a pulse; tags and beacons send 10 to 60 ms
_PULSE_PAUSE_S = 5.0  # a train of them may pause this long: the slowest tags, or a quicker one with a few missed
_UNBROKEN_S = 1e-3  # a silence shorter than this is only rounding
_PULSE_TURN_DEG_PER_S = 3.0  # as a walker's bearing changes; any more room would merge two tags on one channel
_JUMP_DEG, _TURN_DEG_PER_S, _WIDEST_JUMP_DEG = 3.0, 30.0, 30.0  # beyond the noise, between windows of one transmitter
_MOST_INDEPENDENT = 0.9  # of a window's variance; the site and the cables are the same in every window
_LEAST_TRUSTED = 1 / 3  # of the windows; fewer are luck
_MOST_OPEN, _MOST_AVERAGED = 512, 500


class _Average:
    """Running sums, so that a carrier which never stops takes no more room than a burst."""

    def __init__(self, bearings: Iterable[Bearing] = ()) -> None:
        self.count = 0
        self._place: Bearing | None = None  # the first, for where it was taken
        self.flags: set[str] = set()
        self._vector = 0j
        self._weight = self._jitter = self._snr_db = self._last_deg = 0.0
        self._elevations, self._elevation_deg = 0, 0.0
        self._level_dbfs = self._bandwidth_hz = 0.0
        self._inputs, self._input_dbfs = 0, 0.0
        for bearing in bearings:
            self.add(bearing)

    def add(self, bearing: Bearing) -> None:
        weight = min(max(bearing.sigma_deg, 1e-4), 180) ** -2
        self._vector += cmath.rect(weight, math.radians(bearing.bearing_deg))
        self._weight += weight
        if self.count:
            self._jitter += wrap(bearing.bearing_deg - self._last_deg, 360) ** 2 / 2
        self._place = self._place or bearing
        self._last_deg = bearing.bearing_deg
        self.count += 1
        self.flags.update(bearing.flags)
        self._level_dbfs += ((bearing.level_dbfs or 0) - self._level_dbfs) / self.count
        self._bandwidth_hz += ((bearing.bandwidth_hz or 0) - self._bandwidth_hz) / self.count
        self._snr_db += (bearing.snr_db - self._snr_db) / self.count
        if bearing.input_dbfs is not None:
            self._inputs += 1
            self._input_dbfs += (bearing.input_dbfs - self._input_dbfs) / self._inputs
        if bearing.elevation_deg is not None:
            self._elevations += 1
            self._elevation_deg += (bearing.elevation_deg - self._elevation_deg) / self._elevations

    def record(self, first: Bearing, last: Bearing, flags: Iterable[str] = ()) -> Bearing:
        """σ² = (stated − white) + white/n + drift.

        Only the part of the stated variance that shows as jitter from one window to the next is white, and averages
        away. Drift is whatever the spread has beyond that part: a moving transmitter, or a fading reflection.
        """
        stated = self.count / self._weight
        # Jitter is skewed: its median is about 1 − 1/(n − 1) of its mean. With very few windows, err on the wide side.
        steps = max(1, self.count - 1)
        white = min(self._jitter / steps / (1 - 1 / max(steps, 8)), _MOST_INDEPENDENT * stated)
        spread = -2 * math.log(min(1, max(abs(self._vector) / self._weight, 1e-2))) * math.degrees(1) ** 2
        sigma_deg = math.sqrt(stated - white + white / self.count + max(0, spread - white))
        # Windows with so wide a sigma are flagged already, unless it comes of the array and so stays honest.
        counted = self.flags | {MULTIPATH} if stated > (VAGUE_DEG / 2) ** 2 else self.flags
        doubts = self.flags.union(flags, [AMBIGUOUS] if is_vague(sigma_deg, counted) else [])
        place = self._place or first
        return replace(
            pointed(place, math.degrees(cmath.phase(self._vector)), place.heading_deg),
            time=first.time,
            frequency_hz=last.frequency_hz,
            offset_s=first.offset_s,
            duration_s=round(last.offset_s + last.duration_s - first.offset_s, 9),
            sigma_deg=max(round(sigma_deg, 4), 1e-4),
            elevation_deg=round(self._elevation_deg, 3) if 2 * self._elevations > self.count else None,
            snr_db=round(self._snr_db, 1),
            level_dbfs=place.level_dbfs and round(self._level_dbfs, 1),
            input_dbfs=round(self._input_dbfs, 1) if self._inputs else None,
            bandwidth_hz=place.bandwidth_hz and round(self._bandwidth_hz, 1),
            reflection_deg=last.reflection_deg,
            flags=(*(flag for flag in FLAGS if flag in doubts), *sorted(doubts.difference(FLAGS))),
        )


class Transmission:
    """One transmitter, from key-up to key-down, or one train of pulses.

    Windows that are usable, and so trusted, are never averaged with the rest.
    """

    def __init__(self, first: Bearing) -> None:
        self.first = self.latest = first
        self._keyed_s = first.offset_s  # when the latest burst began
        # Signal since the latest bearing that was skipped, and so is no pause: up to the last look, and after it.
        self._skipped_s = self._just_skipped_s = 0.0
        self._was_missed = False
        self._trusted, self._flagged = _Average(), _Average()
        self._recent: deque[Bearing] = deque(maxlen=_MOST_AVERAGED)
        self.add(first)

    @property
    def stop_s(self) -> float:
        return self.latest.offset_s + self.latest.duration_s

    @property
    def is_pulsed(self) -> bool:
        return self.stop_s - self._keyed_s < _PULSE_S

    @property
    def over_s(self) -> float:
        """When it has ended, if no more is heard."""
        return self.stop_s + self._skipped_s + self._just_skipped_s + (_PULSE_PAUSE_S if self.is_pulsed else _PAUSE_S)

    @property
    def is_mostly_trusted(self) -> bool:
        """If so, and the summary is flagged all the same, that is because the transmitter moved."""
        return self._trusted.count >= _LEAST_TRUSTED * (self._trusted.count + self._flagged.count)

    def add(self, bearing: Bearing) -> None:
        if self.is_pulsed and self._pauses_before(bearing, _PULSE_S):
            self._keyed_s = bearing.offset_s
        self.latest, self._skipped_s, self._just_skipped_s, self._was_missed = bearing, 0.0, 0.0, False
        (self._trusted if bearing.usable else self._flagged).add(bearing)
        self._recent.append(bearing)
        while self._recent[0].offset_s < bearing.offset_s - LONGEST_AVERAGE_S:
            self._recent.popleft()

    def skip(self, skipped_s: float) -> None:
        """Nobody listened for it for this long."""
        self._just_skipped_s += skipped_s

    def not_heard(self) -> None:
        """What was skipped between two silent windows is taken for silence, unless pulses may have fallen in it."""
        if self.is_pulsed or not self._was_missed:
            self._skipped_s += self._just_skipped_s
        self._just_skipped_s, self._was_missed = 0.0, True

    def summary(self) -> Bearing:
        """One record for the whole, from its trusted windows. If they are few, it keeps the flags of the rest."""
        average = self._trusted if self._trusted.count else self._flagged
        return average.record(self.first, self.latest, () if self.is_mostly_trusted else self._flagged.flags)

    def recent(self, span_s: float) -> Bearing:
        """The latest window, averaged with those of the last `span_s` that are usable, or unusable as it is.

        A train of pulses is averaged for as long as can be. One that may be anywhere is given as it is,
        since the mean of such is nowhere.
        """
        if AMBIGUOUS in self.latest.flags:
            return self.latest
        span_s = LONGEST_AVERAGE_S if span_s and self.is_pulsed else span_s
        latest, from_s = self.latest, self.stop_s - span_s - 1e-6
        flags = set(latest.flags)
        alike = [
            each for each in self._recent if each.offset_s >= from_s and usable(flags.symmetric_difference(each.flags))
        ]
        return _Average(alike).record(alike[0], latest) if len(alike) > 1 else latest

    def miss(self, bearing: Bearing) -> float:
        """How far a bearing is from carrying this transmission on. Over one, it is another's."""
        latest = self.latest
        if (subject(bearing), bearing.method) != (subject(latest), latest.method):
            return math.inf
        after_pause = self._pauses_before(bearing, _PAUSE_S)
        if after_pause and self.is_pulsed and bearing.duration_s >= _PULSE_S:
            return math.inf
        turn_deg_per_s = _PULSE_TURN_DEG_PER_S if after_pause and self.is_pulsed else _TURN_DEG_PER_S
        room_deg = min(_JUMP_DEG + turn_deg_per_s * abs(bearing.offset_s - latest.offset_s), _WIDEST_JUMP_DEG)
        room_deg += 3 * math.hypot(min(bearing.sigma_deg, VAGUE_DEG), min(latest.sigma_deg, VAGUE_DEG))
        miss = abs(wrap(bearing.bearing_deg - latest.bearing_deg, 360)) / room_deg
        # Bearings that leap about are one bad transmission, not many; and a good one's first scrap may be anywhere.
        erratic = not (self._trusted.count or after_pause) and AMBIGUOUS in latest.flags
        return min(miss, 1) if erratic and (AMBIGUOUS in bearing.flags or self._flagged.count == 1) else miss

    def close(self) -> None:
        self._recent.clear()

    def _pauses_before(self, bearing: Bearing, least_s: float) -> bool:
        apart_s = bearing.offset_s - self.stop_s
        silent_s = apart_s - self._skipped_s - self._just_skipped_s
        return apart_s > least_s and silent_s > (_UNBROKEN_S if self.is_pulsed else least_s)


class Grouper:
    """Give it every report in turn. A pause, or a jump in bearing, starts a new transmission."""

    def __init__(self, longest_s: float = math.inf) -> None:
        """A transmission that lasts `longest_s` is ended, and goes on as another."""
        self._longest_s = longest_s
        self.on_air: list[Transmission] = []  # for each bearing of the latest report, the one that it belongs to
        self._open: list[Transmission] = []
        self._last: Report | None = None

    def add(self, report: Report) -> list[Transmission]:
        """Gives the transmissions that have ended."""
        last = self._last
        afresh = last and (
            report.offset_s <= last.offset_s or (report.heading_deg is None) != (last.heading_deg is None)
        )
        for transmission in self._open:
            transmission.skip(report.skipped_s)
        ended = self.finish() if afresh else self._end_before(report.offset_s)
        self._last = report
        places: dict[float | None, list[int]] = defaultdict(list)
        for place, transmission in enumerate(self._open):
            places[subject(transmission.latest)].append(place)
        pairs = sorted(
            (miss, number, place)
            for number, bearing in enumerate(report.bearings)
            for place in places[subject(bearing)]
            if (miss := self._open[place].miss(bearing)) <= 1
        )
        owners: dict[int, Transmission] = {}
        for _, number, place in pairs:
            if number not in owners and self._open[place] not in owners.values():
                owners[number] = self._open[place]
                owners[number].add(report.bearings[number])
        for number, bearing in enumerate(report.bearings):
            if number not in owners:
                owners[number] = Transmission(bearing)
                self._open.append(owners[number])
        self.on_air = [owners[number] for number in range(len(report.bearings))]
        for transmission in set(self._open).difference(self.on_air):
            if report.band_skipped and transmission.latest.signal:
                transmission.skip(report.duration_s)
            else:
                transmission.not_heard()
        return ended

    def finish(self) -> list[Transmission]:
        """End whatever is on the air, as when the source stops."""
        self.on_air = []
        return self._end_before(math.inf)

    def _end_before(self, time_s: float) -> list[Transmission]:
        surplus = len(self._open) - _MOST_OPEN
        ended = [
            each
            for place, each in enumerate(self._open)
            if each.over_s <= time_s + 1e-9
            or place < surplus
            or each.stop_s - each.first.offset_s > self._longest_s - 1e-6
        ]
        for transmission in ended:
            transmission.close()
            self._open.remove(transmission)
        return ended
