"""Switch timing read from the signal itself: the `clocked`, `blank` and `free` modes.

Timing has two parts. The edges say where slots begin. The count says which slot is the first, and comes from
the sample clock, the all-off slot, a known transmitter, or a signal that stays the same across a slip.
"""

import copy
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import wrap
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.survey import Survey
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.choosing import PLAIN_STRENGTH, Pilots, Seen, by_edges, by_edges_and_pattern, is_on_tune
from cdf.dsp.timing.clock import Clock
from cdf.dsp.timing.continuity import same_carrier, same_signal_shift
from cdf.dsp.timing.drift import DriftFilter
from cdf.dsp.timing.edges import LEAST_SAMPLES_PER_DWELL
from cdf.dsp.timing.marker import read_marker
from cdf.dsp.timing.rate import RateSearch
from cdf.dsp.timing.sighting import DECISIVE, Sighting
from cdf.dsp.timing.slots import Timing
from cdf.dsp.timing.start import MIMICKED_SLOTS, LooseStart
from cdf.model.records import RELATIVE, RESYNC
from cdf.model.stream import StreamInfo

MOST_CLOCK_ERROR = 300e-6  # the 200 ppm that a free switch is allowed, and the receiver's own error
_CLOCK_WANDER = 0.3e-6  # after one second; a bare crystal in a draught
_COASTING_SLOTS = 0.12  # when the edges' place is less sure than this, the count is lost
_SLIP_SLOTS = 0.03
FIRST_SIGHT_SLOTS = 0.08  # a receiver's own delay, which a clocked switch is forgiven once
FAINT_SLIP_SLOTS = 0.012
_AS_STATED_SLOTS = 0.004
_STATED_SIGMA_SLOTS = 0.02
_CLEAR_STRENGTH = PLAIN_STRENGTH / 2
_MEMORY_WINDOWS = 4
_JUMP_DEG = 3.0


@dataclass(frozen=True)
class _Sure:
    """A window whose timing was in no doubt."""

    number: int
    baseband: Baseband
    timing: Timing
    seen: Sighting


class SignalClock(Clock):
    def __init__(self, array: Array, info: StreamInfo, notes: list[str]) -> None:
        sample_rate_hz = info.sample_rate_hz
        self._sync = array.switch.sync
        self._live = array.live
        self._has_marker = array.has_marker
        self._dwell_s = array.dwell_s(sample_rate_hz)
        self._per_dwell = self._dwell_s * sample_rate_hz
        self._has_pattern = array.is_plain and self._per_dwell >= LEAST_SAMPLES_PER_DWELL
        self._stated_lag = array.switch.offset_samples / self._per_dwell
        self._notes = notes
        self._counted = self._sync == "clocked"  # whether the first slot is known
        if self._sync == "clocked":
            self._most_drift = 0.0
            self._filter = DriftFilter(self._stated_lag, _STATED_SIGMA_SLOTS, 0.0, 0.0)
        else:
            self._most_drift = MOST_CLOCK_ERROR / self._dwell_s
            self._filter = DriftFilter(0.0, 1.0, self._most_drift, _CLOCK_WANDER / self._dwell_s)
        if self._per_dwell < LEAST_SAMPLES_PER_DWELL:
            cause = f"a dwell of {self._per_dwell:.2g} samples is too short to see the switching edges"
            if self._sync != "clocked":
                raise InputError(f"{cause}; slow the switch or raise the sample rate")
            self._notes.append(f"{cause}, so silently lost samples will not be noticed")
        self._start: LooseStart | None = None
        if info.loose_start and self._sync == "clocked":
            # An all-off slot gives the count, so nothing is presumed and there is nothing to tell.
            told = [] if self._has_marker else notes
            self._start = LooseStart(self._stated_lag, self._per_dwell, len(self._live), told)
        self._rate = RateSearch(self._most_drift, _CLOCK_WANDER / self._dwell_s)
        self._odds = np.zeros(len(self._live))  # log-likelihoods of each shift of the count, summed over windows
        self._slips = 0  # sightings in a row
        self._ever_seen = False
        self._misses: list[float] = []  # of the sightings at odds with the track, since one last agreed with it
        self._in_doubt = False
        self._number = 0
        self._history: deque[_Sure] = deque(maxlen=3)
        self._recent_deg: dict[object, list[float]] = {}  # each signal's last two bearings

    @property
    def has_marker(self) -> bool:
        return self._has_marker

    @property
    def wants_count(self) -> bool:
        return not self._counted or bool(self._start and self._start.presumed and not self._has_marker)

    def update(self, window: Window, basebands: Sequence[Baseband], survey: Survey | None = None) -> Timing | None:
        self._number += 1
        self._filter.advance(window.middle_s)
        while self._history and self._number - self._history[0].number > _MEMORY_WINDOWS:
            self._history.popleft()
        if self._start:
            self._start.follow(window)
            self._in_doubt |= self._start.pending
        adrift = self._filter.lag_sigma > _COASTING_SLOTS
        if adrift:
            self._counted = False
        last = self._history[-1].baseband.channel if self._history and self.sees_edges else None
        pilots = Pilots(survey, basebands, last, self._most_drift)
        best = self._unless_mimicked(self._look(window, basebands, pilots), basebands)
        follows_on, self.sees_edges = self.sees_edges, best is not None
        if best is None:
            return None if adrift else self._unseen(window, basebands)
        seen, baseband = best
        tolerance = _SLIP_SLOTS if self._ever_seen else FIRST_SIGHT_SLOTS + 0.5 / self._per_dwell
        starting = bool(self._start and self._start.pending)
        if seen.broken or (starting and not self._take_start(window, seen)):
            if seen.broken and self._in_doubt:  # a wrong rate breaks every window, so look for it more widely
                self._slips = max(self._slips, 1)
            self._in_doubt = True
            return self._flagged(self._timing(self._restarted(seen), window), RESYNC)
        slipped = not adrift and not starting and not self._filter.expects(seen, tolerance)
        if slipped and not self._follow_slip(window, baseband, seen):
            return self._flagged(self._timing(self._restarted(seen), window), RESYNC)
        if slipped and self._start:
            self._start.slipped = True
        self._slips = self._slips + 1 if slipped else 0
        if self._slips > 1:  # so it is the rate that is wrong
            self._filter.adopt(0.0, self._most_drift)
        if (adrift or slipped) and (learnt := self._rate.add(seen)) and learnt[1] < self._filter.drift_sigma:
            self._filter.adopt(*learnt)
        if adrift or slipped or starting or not self._ever_seen:
            self._filter.restart(seen)
            self._odds[:] = 0
        else:
            self._filter.update(seen)
            self._rate.forget()
        self._ever_seen, self._in_doubt, self._misses = True, False, []
        if not follows_on and seen.period > 1:  # whatever was lost in the silence, this signal has its own count
            slipped = self._counted = False
        sure = not self._has_marker or self._check_marker(window, baseband, seen)
        timing = self._timing(self._filter, window)
        self._history.append(_Sure(self._number, baseband, timing, seen))
        return self._flagged(timing) if sure and not slipped else self._flagged(timing, RESYNC)

    def review(self, timing: Timing, bearings_deg: Mapping[object, float]) -> Timing:
        if self._has_marker:
            return timing
        recent, jumped = self._recent_deg, False
        for signal, new_deg in bearings_deg.items():
            old_deg = recent.pop(signal, [])
            jumped |= any(abs(wrap(new_deg - old, 360)) > _JUMP_DEG for old in old_deg)
            recent[signal] = [*old_deg[-1:], new_deg]
        self._recent_deg = dict(list(recent.items())[-2 * max(len(bearings_deg), 16) :])  # those heard lately
        return timing.flagged(RESYNC, RELATIVE) if jumped and self._explains_jump() else timing

    def pass_over(self, window: Window) -> None:
        if self._start:
            self._start.follow(window)

    def skip(self) -> None:
        self._history.clear()
        self._recent_deg.clear()

    def _explains_jump(self) -> bool:
        """Whether lost samples are why a bearing has just jumped. If so the count is lost.

        A loss of whole slots, or nearly, leaves the edges in place but hands each aerial's phase to another.
        """
        if not self._counted or not self._history or self._history[-1].number != self._number:
            return False
        *earlier, latest = self._on_channel(self._history[-1].baseband)
        now = latest.baseband, latest.timing
        for sure in earlier:
            then = sure.baseband, sure.timing
            drift = 1 / self._dwell_s - 1 / sure.timing.dwell_s  # as known then; since, it may have absorbed the loss
            expected = sure.seen.lag + drift * (latest.seen.time_s - sure.seen.time_s)
            least = max(FAINT_SLIP_SLOTS, 2 * (latest.seen.lag_sigma + sure.seen.lag_sigma))
            edges_moved = abs(wrap(latest.seen.lag - expected, 1)) > least
            if (edges_moved or same_carrier(then, now)) and same_signal_shift(
                then, now, 0.05 if edges_moved else 0.002
            ):
                self._notes.append(
                    "a steady signal jumped by whole aerials, so samples seem to have been lost; "
                    "bearings are relative until a known transmitter fixes them (--known-bearing)"
                )
                self.lose_count()
                return True
        return False

    def recount(self, slots: int) -> None:
        self._filter.shift(slots)
        self._history.clear()
        self._counted = True
        if self._start:
            self._start.confirm(self._filter.lag)

    def lose_count(self) -> None:
        self._history.clear()
        self._rate.forget()
        self._odds[:] = 0
        self._counted = False

    def _look(self, window: Window, basebands: Sequence[Baseband], pilots: Pilots) -> Seen | None:
        """A channel that holds mostly noise or a neighbour is the last resort."""
        if clear := list(filter(is_on_tune, basebands)):
            return self._look_at(window, clear, pilots) or (
                self._look_at(window, basebands, None) if len(clear) < len(basebands) else None
            )
        other = self._look_at(window, pilots.basebands, None) if pilots.basebands else None
        if other and (other[0].period > 1 or other[0].strength >= PLAIN_STRENGTH):
            return other
        looks = filter(None, [other, self._look_at(window, basebands, None)])  # a glance may catch only a scrap of it
        return max(looks, key=lambda look: look[0].strength, default=None)

    def _unless_mimicked(self, look: Seen | None, basebands: Sequence[Baseband]) -> Seen | None:
        """What was found elsewhere may be several signals together. It cannot overrule a channel's clear edges."""
        if look is None or not (self._ever_seen and self._counted) or any(look[1] is each for each in basebands):
            return look
        own = None if self._filter.expects(look[0], _SLIP_SLOTS) else by_edges(basebands, self._most_drift)
        return own if own and own[0].strength >= _CLEAR_STRENGTH and self._filter.expects(own[0], _SLIP_SLOTS) else look

    def _look_at(self, window: Window, basebands: Sequence[Baseband], pilots: Pilots | None) -> Seen | None:
        edges = by_edges(basebands, self._most_drift)
        settled = self._ever_seen and (self._counted or not self._has_marker) and not self._in_doubt
        if edges and settled and edges[0].strength >= PLAIN_STRENGTH and self._filter.expects(edges[0], _SLIP_SLOTS):
            return edges
        if not self._has_pattern:
            return edges
        widest = self._most_drift + abs(self._filter.drift)
        room = widest if self._slips else min(widest, 4 * self._filter.drift_sigma)
        return by_edges_and_pattern(
            edges, basebands, pilots, self._timing(self._filter, window), self._live, (self._most_drift, room)
        )

    def _unseen(self, window: Window, basebands: Sequence[Baseband]) -> Timing:
        """Too little signal to show the edges: carry on by the clock."""
        timing = self._timing(self._filter, window)
        unconfirmed = self._sync == "blank" and not any(
            read_marker(baseband, timing, self._live).shifts == {0} for baseband in basebands
        )
        return self._flagged(timing, RESYNC) if self._in_doubt or unconfirmed else self._flagged(timing)

    def _take_start(self, window: Window, seen: Sighting) -> bool:
        """Go back to the slot that the switch starts in, for the edges to be measured from there."""
        assert self._start
        if not self._start.accepts(seen):
            return False
        self._counted = self._counted and self._start.keeps_count(seen)
        self._filter = DriftFilter(self._start.lag, _STATED_SIGMA_SLOTS, 0.0, 0.0)
        self._filter.advance(window.middle_s)
        self._history.clear()
        return True

    def _follow_slip(self, window: Window, baseband: Baseband, seen: Sighting) -> bool:
        """Move to edges that are not where they should be, or decide to wait for more evidence."""
        moved = self._restarted(seen)
        miss = self._filter.miss(seen)
        self._in_doubt = True
        if not self._has_marker:
            now = (baseband, self._timing(moved, window))
            for sure in self._on_channel(baseband):
                shift = same_signal_shift((sure.baseband, sure.timing), now, likeness=0.002)
                if shift is not None:
                    moved.shift(shift)
                    self._filter = moved
                    return True
            if not self._is_confirmed(seen, miss):
                if self._sync == "clocked" and not self._ever_seen:
                    self._explain_first_miss(miss)
                return False
            if self._counted:
                self._notes.append(
                    "the switching edges moved, so samples were lost or the switch is not as its array file "
                    "says; bearings are relative until a known transmitter fixes them (--known-bearing)"
                )
        self._filter = moved
        self.lose_count()
        return True

    def _is_confirmed(self, seen: Sighting, miss: float) -> bool:
        """Losing the count is for good, and lost samples move the edges and leave them there. So it takes two clear
        sightings that agree. Several signals together can mimic faint edges anywhere, and strong ones half a slot out.
        """
        if abs(miss) > MIMICKED_SLOTS or seen.strength < _CLEAR_STRENGTH:
            return False
        self._misses.append(miss)
        return any(abs(wrap(miss - other, 1)) < _SLIP_SLOTS + 4 * seen.lag_sigma for other in self._misses[:-1])

    def _explain_first_miss(self, miss: float) -> None:
        self._notes.append(
            f"the switching edges are {miss * self._per_dwell:+.1f} samples from where the array file puts them; "
            "if that is the receiver's delay, add it to offset_samples"
        )

    def _check_marker(self, window: Window, baseband: Baseband, seen: Sighting) -> bool:
        """Count the slots from the all-off one; False if this window's count is in doubt."""
        reading = read_marker(baseband, self._timing(self._filter, window), self._live)
        if len(reading.shifts) == 1:
            (shift,) = reading.shifts
            jumped = self._counted and shift != 0
            self._filter.shift(shift)
            self._counted = True
            return not jumped and not reading.broken
        if seen.counts is not None:
            return self._check_counts(seen, seen.counts)
        if 0 not in reading.shifts:
            self._counted = False
        # An aerial in a null makes a second dark slot, which is no reason to doubt a count already made.
        return self._counted and not reading.broken and (len(reading.shifts) == 2 or self._sync == "clocked")

    def _check_counts(self, seen: Sighting, counts: NDArray[np.float64]) -> bool:
        """The same by the pattern. Windows too faint to settle the count add up, but each must bear it out."""
        own = np.roll(counts, -round(self._filter.lag_at(seen.time_s) - seen.lag))
        if self._counted and own[0] > -DECISIVE:
            return bool(own[0] == own.max()) or self._sync == "clocked"
        jumped, self._odds = self._counted, own + self._odds * (not self._counted)
        shift = int(self._odds.argmax())
        self._counted = np.count_nonzero(self._odds > self._odds[shift] - DECISIVE) == 1
        if self._counted:
            self._filter.shift(shift)
            self._odds[:] = 0
        return self._counted and not jumped and bool(own[shift] == own.max())

    def _on_channel(self, baseband: Baseband) -> list[_Sure]:
        return [sure for sure in self._history if sure.baseband.channel.tuning == baseband.channel.tuning]

    def _restarted(self, seen: Sighting) -> DriftFilter:
        drift_filter = copy.copy(self._filter)
        drift_filter.restart(seen)
        return drift_filter

    def _timing(self, drift_filter: DriftFilter, window: Window) -> Timing:
        slots, dwell_s = len(self._live), 1 / (1 / self._dwell_s - drift_filter.drift)
        lag, (surest_s, sigma), drift_sigma = (
            drift_filter.lag,
            drift_filter.surest(window.duration_s / 2),
            drift_filter.drift_sigma,
        )
        if self._sync == "clocked" and abs(wrap(lag - self._stated_lag, 1)) < _AS_STATED_SLOTS + 2 * sigma:
            lag, sigma = lag - wrap(lag - self._stated_lag, 1), 0.0  # the clock is finer than any measurement
        position = (window.middle_s / self._dwell_s - lag) % slots
        return Timing(window.middle_s - position * dwell_s, dwell_s, slots, frozenset(), sigma, surest_s, drift_sigma)

    def _flagged(self, timing: Timing, *flags: str) -> Timing:
        return timing.flagged(*flags) if self._counted else timing.flagged(RELATIVE, *flags)
