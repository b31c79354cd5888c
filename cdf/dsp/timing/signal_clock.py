"""Switch timing read from the signal itself: the `clocked`, `blank` and `free` modes.

Timing has two parts. The edges say where slots begin. The count says which slot is the first, and comes from
the sample clock, the all-off slot, a known transmitter, or a signal that stays the same across a slip.
"""

from collections import deque
from collections.abc import Mapping, Sequence

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import wrap
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.survey import Survey
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.belief import Belief
from cdf.dsp.timing.clock import Clock
from cdf.dsp.timing.continuity import History
from cdf.dsp.timing.count import DECISIVE, Count
from cdf.dsp.timing.edges import LEAST_SAMPLES_PER_DWELL
from cdf.dsp.timing.marker import read_marker
from cdf.dsp.timing.sighter import CLEAR_STRENGTH, Look, Sighter
from cdf.dsp.timing.sighting import Sighting
from cdf.dsp.timing.slots import Timing
from cdf.dsp.timing.start import MIMICKED_SLOTS, LooseStart
from cdf.dsp.timing.track import BIAS_SLOTS, Track
from cdf.model.records import RELATIVE, RESYNC
from cdf.model.stream import StreamInfo

FIRST_SIGHT_SLOTS = 0.08  # a receiver's own delay, which a clocked switch is forgiven once
_UNTIL_KNOWN = "bearings are relative until a known transmitter fixes them (--known-bearing)"


class SignalClock(Clock):
    def __init__(self, array: Array, info: StreamInfo, notes: list[str]) -> None:
        self._array, self._sync, self._notes = array, array.switch.sync, notes
        self._live, self.has_marker = array.live, array.has_marker
        self._dwell_s = array.dwell_s(info.sample_rate_hz)
        self._per_dwell = self._dwell_s * info.sample_rate_hz
        self._stated_lag = array.switch.offset_samples / self._per_dwell
        self._stated_sigma = (FIRST_SIGHT_SLOTS + 0.5 / self._per_dwell) / 4
        self._belief = Belief(len(self._live), self._dwell_s, self.has_marker, self._sync == "clocked")
        if self._sync == "clocked":
            self._belief.start(self._stated_lag, self._stated_sigma, is_counted=True)
        if self._per_dwell < LEAST_SAMPLES_PER_DWELL:
            cause = f"a dwell of {self._per_dwell:.2g} samples is too short to see the switching edges"
            if self._sync != "clocked":
                raise InputError(f"{cause}; slow the switch or raise the sample rate")
            self._notes.append(f"{cause}, so silently lost samples will not be noticed")
        self._start: LooseStart | None = None
        if info.loose_start and self._sync == "clocked":
            # An all-off slot gives the count, so nothing is presumed and there is nothing to tell.
            told = [] if self.has_marker else notes
            self._start = LooseStart(self._stated_lag, self._per_dwell, len(self._live), told)
        self.sighter = Sighter(array, info.sample_rate_hz, self._belief, self._timing)
        self._history = History(self._dwell_s)
        self._window_s = 0.0
        self._waves: deque[Count] = deque(maxlen=64)  # whose word on the count has been taken

    @property
    def wants_count(self) -> bool:
        return not self._belief.is_counted or bool(self._start and self._start.presumed and not self.has_marker)

    def update(self, window: Window, basebands: Sequence[Baseband], survey: Survey | None = None) -> Timing | None:
        belief, self._window_s = self._belief, window.duration_s
        belief.advance(window.middle_s)
        self._history.next_window()
        if self._start:
            self._start.follow(window)
            belief.is_borne_out &= not self._start.pending
        look = self.sighter.look(basebands, survey, self._history.channel if self.sees_edges else None)
        follows_on, self.sees_edges = self.sees_edges, look is not None
        if look is None:
            return None if belief.is_adrift else self._unseen(basebands)
        if look.seen.broken or (self._start and self._start.pending and not self._take_start(self._start, look.seen)):
            belief.is_borne_out = False
            return self._flagged(self._timing(belief.moved_to(look.seen)), is_sure=False)
        is_sure = self._take_in(look, follows_on)
        if not belief.expects(look.seen):
            return self._flagged(self._timing(belief.moved_to(look.seen)), is_sure=False)
        timing = self._timing(belief.summary())
        self._history.add(look.baseband, timing, look.seen)
        return self._flagged(timing, is_sure)

    def review(self, timing: Timing, bearings_deg: Mapping[object, float]) -> Timing:
        if self.has_marker or not (self._history.shows_loss(bearings_deg) and self._belief.is_counted):
            return timing
        self._notes.append(
            f"a steady signal jumped by whole aerials, so samples seem to have been lost; {_UNTIL_KNOWN}"
        )
        self.lose_count()
        return timing.flagged(RESYNC, RELATIVE)

    def pass_over(self, window: Window) -> None:
        if self._start:
            self._start.follow(window)

    def skip(self) -> None:
        self._history.clear(with_bearings=True)

    def recount(self, slots: int) -> None:
        self._belief.recount(slots)
        self._history.clear()
        if self._start:
            self._start.confirm(self._belief.best.lag)

    def lose_count(self) -> None:
        self._belief.lose_count()
        self._history.clear()

    def _take_in(self, look: Look, follows_on: bool) -> bool:
        """Whether this window's timing is then in no doubt."""
        belief, (seen, baseband, is_spoilt) = self._belief, look
        miss, was_counted, is_first = belief.best.miss(seen), belief.is_counted, belief.seen_s is None
        is_afresh = not follows_on and seen.is_counted  # whatever was lost in the silence, this has its own count
        was_followed = not (belief.is_adrift or is_afresh)
        if is_afresh and not belief.expects(seen):
            belief.lose_count()

        def recount(moved: Track) -> int | None:
            return self._history.shift_to((baseband, self._timing(moved)))

        is_clear = self.has_marker or (abs(miss) < MIMICKED_SLOTS and seen.strength >= CLEAR_STRENGTH)
        is_surprise = belief.observe(seen, not is_afresh, is_clear, None if self.has_marker else recount)
        is_sure = belief.is_placed and not (is_spoilt or (is_surprise and was_followed))
        if self._start and is_surprise and belief.expects(seen):
            self._start.slipped = True
        if seen.count:
            before = belief.best.lag_at(seen.time_s)
            is_likeliest = belief.weigh(seen, self._added_up(seen.count)) or self._sync == "clocked"
            has_moved = round(belief.best.lag_at(seen.time_s) - before) % len(self._live) != 0
            is_sure &= is_likeliest and (belief.is_counted or seen.count.shows_dark_slot)
            is_sure &= not (has_moved and was_counted and was_followed)
            if not belief.is_counted:
                self._explain_dark_slots(seen.count)
        elif is_surprise and is_first and self._sync == "clocked":
            self._notes.append(
                f"the switching edges are {miss * self._per_dwell:+.1f} samples from where the array file puts them; "
                "if that is the receiver's delay, add it to offset_samples"
            )
        if not (self.has_marker or belief.is_counted) and was_followed and (was_counted or is_surprise):
            self._notes.append(
                "the switching edges moved, so samples were lost or the switch is not as its array file says; "
                + _UNTIL_KNOWN
            )
        if is_sure and abs(belief.best.drift) > 2 * belief.most_drift + 3 * seen.drift_sigma:
            error = -belief.best.drift * self._dwell_s
            self._notes.append(
                f"the switch turns at {(1 + error) / (self._dwell_s * len(self._live)):.5g} Hz, which is {error:+.2%} "
                "from its array file; cdf follows it"
            )
        return is_sure

    def _added_up(self, count: Count) -> Count:
        """The same wave again says nothing new, but one from another place does."""
        if self._belief.is_counted:
            self._waves.clear()
        if self._belief.is_counted or not count.waves or any(map(count.is_like, self._waves)):
            return count._replace(waves=None)
        self._waves.append(count)
        return count

    def _explain_dark_slots(self, count: Count) -> None:
        """If a strong signal has two dark slots side by side, which either of two aerials would explain."""
        dark, sequence = count.rivals(3 * DECISIVE), self._array.sequence
        is_pair = len(dark) == 2 and dark[1] - dark[0] in (1, len(sequence) - 1) and sequence.count(0) == 1
        if is_pair and dark == count.rivals(1):
            before, after = (sequence[(sequence.index(0) + side) % len(sequence)] for side in (-1, 1))
            self._notes.append(
                f"aerial {before} or aerial {after} seems to hear nothing, and cannot be told from the all-off slot "
                "beside it, so bearings are relative; check those two whips and their leads, or give --known-bearing"
            )

    def _unseen(self, basebands: Sequence[Baseband]) -> Timing:
        """Too little signal to show the edges: carry on by the clock."""
        timing = self._timing(self._belief.summary())
        is_confirmed = self._sync != "blank" or any(
            count.evidence[0] == 0 and count.shows_dark_slot
            for count in (read_marker(baseband, timing, self._live).count for baseband in basebands)
        )
        return self._flagged(timing, is_confirmed and self._belief.is_placed)

    def _take_start(self, start: LooseStart, seen: Sighting) -> bool:
        """Go back to the slot that the switch starts in, for the edges to be measured from there."""
        if not start.accepts(seen):
            return False
        is_counted = self._belief.is_counted and start.keeps_count(seen)
        self._belief.start(start.lag + wrap(seen.lag - start.lag, 1), self._stated_sigma, is_counted)
        self._history.clear()
        return True

    def _timing(self, track: Track) -> Timing:
        slots, dwell_s = len(self._live), 1 / (1 / self._dwell_s - track.drift)
        lag, (surest_s, sigma) = track.lag, track.surest(self._window_s / 2)
        if self._sync == "clocked" and abs(wrap(lag - self._stated_lag, 1)) < BIAS_SLOTS + 2 * sigma:
            lag, sigma = lag - wrap(lag - self._stated_lag, 1), 0.0  # the clock is finer than any measurement
        origin_s = track.time_s - (track.time_s / self._dwell_s - lag) % slots * dwell_s
        return Timing(origin_s, dwell_s, slots, frozenset(), sigma, surest_s, max(track.drift_variance, 0) ** 0.5)

    def _flagged(self, timing: Timing, is_sure: bool) -> Timing:
        return timing.flagged(*[RESYNC] * (not is_sure), *[RELATIVE] * (not self._belief.is_counted))
