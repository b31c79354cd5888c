"""What is believed of the switch: a few weighted tracks, each a place in the turn and a rate.

Each sighting multiplies the weights by its likelihood. After a silence, a track branches for each number of slots that
may have gone by. A sighting that no track expects adds the other things that may have happened: samples were lost, the
rate changed, the clock is less steady than was thought, or the sighting is false. Later ones decide among them, and the
flags are read from the weights.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product

from cdf.base.units import wrap
from cdf.dsp.timing.count import DECISIVE, Count
from cdf.dsp.timing.sighting import Sighting
from cdf.dsp.timing.track import UNKNOWN_SLOTS, Track

MOST_CLOCK_ERROR = 300e-6  # of a crystal: the 200 ppm that a free switch is allowed, and the receiver's own error
MOST_OSCILLATOR_ERROR = 0.035  # of any other oscillator; a kit's 555 timer is good to 3%
SLIP_SLOTS = 0.03  # edges nearer together than this are in the same place
_WANDERS = (0.3e-6, 10e-6, 300e-6)  # after a second: a bare crystal in a draught, and a 555 that is settled or warming
_ADRIFT_SLOTS = 0.12  # with edges less sure than this, a window that shows none cannot be used
# The chance in one window that samples were lost, and that a clear sighting is false. With no all-off slot a loss is
# for good, so it has to be seen twice.
_LOST, _FALSE = {True: 1e-3, False: 1e-5}, {True: 1e-4, False: 1e-3}
_UNSTEADIER, _STEADIER = 1e-4, 1e-2  # and that the clock moves one step along `_WANDERS`
_PULLED, _PULL_SLOTS = 0.02, 0.015  # the share of sightings that modulation or a neighbour pulls further, and how far
_SURPRISE = 1e-2  # of likelihood, for each slot of lag. A smaller jump cannot be told from a sighting's own errors.
_DOUBT, _NEGLIGIBLE = 1e-3, 1e-7  # of the weight: rivals that are flagged, and ones that are dropped
_MOST_TRACKS = 32  # two pulses leave one for each slot that may have come between them
_NEVER = 5 * DECISIVE  # in log-likelihood

Recount = Callable[[Track], int | None]


class Belief:
    def __init__(self, slots: int, dwell_s: float, has_marker: bool, is_clocked: bool) -> None:
        self._has_marker, self._dwell_s = has_marker, dwell_s
        self.most_drift = 0.0 if is_clocked else MOST_CLOCK_ERROR / dwell_s
        self._wanders = [0.0] if is_clocked else [each / dwell_s for each in _WANDERS]
        counts = [-math.log(slots)] * slots
        self._tracks = [Track(0.0, 0.0, 0.0, UNKNOWN_SLOTS**2, 0.0, self.most_drift**2, self._wanders[0], counts)]
        self._time_s: float | None = None
        self.seen_s: float | None = None  # when the last sighting was taken in
        self.is_borne_out = True  # by that sighting

    @property
    def best(self) -> Track:
        return self._tracks[0]

    @property
    def is_crystal(self) -> bool:
        return abs(self.best.drift) <= self.most_drift

    @property
    def is_counted(self) -> bool:
        """Whether the first slot is known."""
        best = self.best
        agreed = (t for t in self._tracks if _is_sure(t.counts) and self._later(t, best) == 0)
        return sum(each.weight for each in agreed) > 1 - _DOUBT

    @property
    def is_placed(self) -> bool:
        """Whether the edges are where the last sighting had them."""
        agreed = (each.weight for each in self._tracks if self._later(each, self.best) is not None)
        return self.is_borne_out and sum(agreed) > 1 - _DOUBT

    def summary(self) -> Track:
        """The best track, with the spread of the others that put the edges in the same place."""
        best = self.best
        near = [t for t in self._tracks if t.weight > 10 * _DOUBT and self._later(t, best) is not None]
        if len(near) < 2:
            return best
        mean, total = best.copy(), sum(each.weight for each in near)
        ago_s = best.time_s - (self.seen_s or 0.0)
        apart = [wrap(t.lag_at(t.time_s - ago_s) - best.lag_at(t.time_s - ago_s), 1) for t in near]
        lags = [best.lag + off + (t.drift - best.drift) * ago_s for t, off in zip(near, apart, strict=True)]
        mean.lag = sum(t.weight * lag for t, lag in zip(near, lags, strict=True)) / total
        mean.drift = sum(t.weight * t.drift for t in near) / total
        mean.lag_variance = mean.covariance = mean.drift_variance = 0.0
        for track, lag in zip(near, lags, strict=True):
            share, later, faster = track.weight / total, lag - mean.lag, track.drift - mean.drift
            mean.lag_variance += share * (track.lag_variance + later**2)
            mean.covariance += share * (track.covariance + later * faster)
            mean.drift_variance += share * (track.drift_variance + faster**2)
        return mean

    @property
    def is_adrift(self) -> bool:
        return self.summary().lag_variance > _ADRIFT_SLOTS**2

    def expects(self, seen: Sighting) -> bool:
        """Whether the sighting carries the best track on."""
        best = self.best
        most = 5 * math.sqrt(best.drift_variance + seen.drift_sigma**2) + 4 * self._slack(seen)
        is_in_place = abs(best.miss(seen)) < SLIP_SLOTS + 4 * math.sqrt(best.miss_variance(seen))
        return is_in_place and abs(seen.drift - best.drift) <= most

    def moved_to(self, seen: Sighting) -> Track:
        """What this sighting would mean if it were true. The rate is kept if the sighting allows it."""
        track = self.summary().copy()
        if self.most_drift and abs(seen.drift - track.drift) > 3 * math.sqrt(
            seen.drift_sigma**2 + track.drift_variance
        ):
            track.drift, track.drift_variance = seen.drift, self.most_drift**2
        track.restart(seen)
        track.take_drift(seen, 0.0)
        return track

    def advance(self, time_s: float) -> None:
        if self._time_s is None:
            self.best.time_s = self._time_s = time_s
        step_s, self._time_s = time_s - self._time_s, time_s
        for track in self._tracks:
            track.advance(time_s)
            track.spread(self._walk(track.wander, step_s), step_s)

    def start(self, lag: float, sigma: float, is_counted: bool) -> None:
        """A clocked switch has begun here."""
        track = self.best.copy()
        track.lag, track.lag_variance, track.weight = lag, sigma**2, 1.0
        self._tracks = [track]
        if is_counted:
            self.recount(0)
        else:
            self.lose_count()

    def recount(self, slots: int) -> None:
        """The first slot is this many later than the best track has it."""
        _pin(self.best, slots)
        self.best.weight, self._tracks = 1.0, [self.best]

    def lose_count(self) -> None:
        for track in self._tracks:
            track.forget_count()

    def observe(self, seen: Sighting, may_be_false: bool, may_be_loss: bool, recount: Recount | None) -> bool:
        """Takes a sighting in, and says whether it was a surprise.

        `recount` gives the first slot of a track that has jumped, if the signal shows it.
        """
        branches, explained = [], 0.0
        for track in self._tracks:
            for branch, fit in self._carried_on(track, seen):
                branches.append(branch)
                explained += fit
        false: list[Track] = []
        shift = recount(self.moved_to(seen)) if recount and explained < _SURPRISE else None
        is_heeded = may_be_loss or shift is not None or self.is_adrift
        for track in (each for each in self._tracks if each.weight > _DOUBT):
            step = self._wanders.index(track.wander)
            if explained < 1 and is_heeded:
                for wander in self._wanders[step + 1 :]:
                    branches += [each for each, _ in self._carried_on(self._with_wander(track, wander), seen)]
            if step > (abs(track.drift) > self.most_drift):
                steadier = track.copy(_STEADIER)
                steadier.wander = self._wanders[step - 1]
                branches += [each for each, _ in self._carried_on(steadier, seen)]
            if explained < _SURPRISE and is_heeded:
                branches += self._jumped(track, seen, shift)
            if explained < _SURPRISE and (may_be_false or not is_heeded) and track.lag_variance < _ADRIFT_SLOTS**2:
                false.append(track.copy(_FALSE[self._has_marker] * self._at_any_rate(seen)))
        if kept := [each for each in branches + false if each.weight > 0]:
            self._tracks = kept
        self.seen_s = seen.time_s
        self.is_borne_out = sum(t.weight for t in false) < _DOUBT * sum(t.weight for t in branches)
        self._settle()
        return explained < _SURPRISE

    def weigh(self, seen: Sighting, count: Count) -> bool:
        """Takes in what that sighting says of the first slot. Says whether it is the likeliest slot by that alone."""
        slots = len(count.evidence)
        for track in self._tracks:
            later = track.lag_at(seen.time_s) - seen.lag
            if abs(wrap(later, 1)) < SLIP_SLOTS + 4 * math.sqrt(track.miss_variance(seen)):
                own = count.shifted(round(later))
                sums = [a + b for a, b in zip(track.counts, own.evidence, strict=True)]
                # Leanings would be the same in the next window, so they are not added up, but they can settle it.
                leant = [a + b for a, b in zip(sums, own.leanings, strict=True)]
                first = leant.index(max(leant))
                if _is_sure(leant, first) or _is_sure(sums):
                    sums = leant
                elif own.waves:
                    sums = [a + b for a, b in zip(sums, own.waves, strict=True)]
                total = _log_sum(sums)
                track.weight *= math.exp(max(total, -1.5 * DECISIVE))
                # Whole slots may be lost with no move of the edges, so no slot is ever ruled out for good.
                track.counts = [max(each - total, -1.5 * DECISIVE) for each in sums]
                track.shift(first)
        self._settle()
        own = count.shifted(round(self.best.lag_at(seen.time_s) - seen.lag))
        return own.evidence[0] == max(own.evidence) and own.evidence.count(own.evidence[0]) <= max(2, slots // 3)

    def _carried_on(self, track: Track, seen: Sighting) -> Iterator[tuple[Track, float]]:
        """One for each number of slots that may have gone by, with how much of the sighting it explains."""
        sigma, miss = math.sqrt(track.miss_variance(seen)), track.miss(seen)
        is_lost, reach = sigma >= UNKNOWN_SLOTS, min(int(5.5 * sigma + 0.5), _MOST_TRACKS // 2)
        # What makes a sighting noisy may be a neighbour, which pulls further than noise. Without an all-off slot that
        # cannot be allowed for, or a loss of samples would pass.
        far = math.hypot(_PULL_SLOTS, min(5 * seen.lag_sigma, _ADRIFT_SLOTS) * self._has_marker)
        # A lone sighting that has set the rate may later prove to have been pulled; one among many hardly matters.
        is_telling = reach == 0 and track.variance_at(seen.time_s) > sigma**2 / 2
        pulls = (
            ((1 - _PULLED, 0.0), (_PULLED, far))
            if is_telling or (not reach and abs(miss) > 2 * sigma)
            else ((1.0, 0.0),)
        )
        for slots, (chance, pull) in product((0,) if is_lost else range(-reach, reach + 1), pulls):
            branch = track.copy(chance)
            if is_lost:
                branch.restart(seen)
            elif not (likelihood := branch.take_lag(seen, miss + slots, pull)):
                continue
            else:
                branch.weight *= likelihood
            fit, sharpness = branch.take_drift(seen, self._slack(seen))
            explained = branch.weight * fit
            branch.weight = explained * sharpness
            yield branch, explained

    def _jumped(self, track: Track, seen: Sighting, shift: int | None) -> list[Track]:
        """At the same rate, and at whatever rate the sighting shows. One signal on both sides makes a loss certain."""
        same = track.copy(_LOST[self._has_marker] if shift is None else 0.1)
        jumps = [same]
        is_crystal = abs(seen.drift) - 3 * seen.drift_sigma < self.most_drift
        for wander in (self._wanders[:1] if is_crystal else self._wanders[1:]) if self.most_drift else ():
            jumps.append(other := same.copy(0.1))
            other.drift, other.drift_variance, other.wander = seen.drift, self.most_drift**2, wander
        for jump in jumps:
            jump.restart(seen)
            jump.weight *= math.prod(jump.take_drift(seen, self._slack(seen)))
            if shift is not None:
                _pin(jump, shift + round(self.moved_to(seen).lag - jump.lag))
        return jumps

    def _slack(self, seen: Sighting) -> float:
        """What a sighting's drift may be out by, besides noise. A neighbour pulls the two ends of a window unequally.

        With no all-off slot, only the drift can carry the count from one pulse to the next, so it has to be believed.
        """
        is_pulled = self._has_marker and self.most_drift and seen.lag_sigma < _PULL_SLOTS
        pull = _PULL_SLOTS * min(seen.drift_sigma / seen.lag_sigma, 1e6) if is_pulled else 0.0
        return max(pull, 0.005 * self.most_drift)

    def _at_any_rate(self, seen: Sighting) -> float:
        """How sharply a sighting's drift is foretold by knowing only that it is a crystal's."""
        return 1 / math.hypot(1, self.most_drift / seen.drift_sigma)

    def _with_wander(self, track: Track, wander: float) -> Track:
        """As if it had been that unsteady since the last sighting."""
        other, over_s = track.copy(_UNSTEADIER), max(0.0, track.time_s - (self.seen_s or track.time_s))
        other.wander = wander
        other.spread(self._walk(wander, over_s), over_s)
        return other

    def _walk(self, wander: float, step_s: float) -> float:
        """The variance that the drift gains. Warming goes all one way, so in a silence it outruns a random walk."""
        unseen_s = (self._time_s or 0.0) - (self.seen_s or 0.0)
        return wander**2 * step_s * (max(1.0, unseen_s / 0.1) if wander > self._wanders[0] else 1.0)

    def _later(self, track: Track, than: Track) -> int | None:
        """By how many slots of the turn, at the last sighting; None if their edges were not in the same place."""
        if track is than:
            return 0
        at_s = self.seen_s or 0.0
        later = track.lag_at(at_s) - than.lag_at(at_s)
        room = SLIP_SLOTS + 3 * math.sqrt(track.variance_at(at_s) + than.variance_at(at_s))
        room += _ADRIFT_SLOTS * self._has_marker  # nothing then hangs on a small slip, and the fit allows for it
        return round(later) % len(track.counts) if abs(wrap(later, 1)) < room else None

    def _settle(self) -> None:
        """Drops the negligible tracks, joins those that have come to agree, and puts the likeliest first."""
        if len(self._tracks) == 1:
            self.best.weight = 1.0
            return
        tracks = sorted(self._tracks, key=lambda track: -track.weight)
        kept: list[Track] = []
        for track in [each for each in tracks[: 2 * _MOST_TRACKS] if each.weight >= _NEGLIGIBLE * tracks[0].weight]:
            if twin := next((other for other in kept if _are_twins(track, other)), None):
                track.shift(round(twin.lag - track.lag))
                total = twin.weight + track.weight
                twin.counts = [
                    math.log((twin.weight * math.exp(a) + track.weight * math.exp(b)) / total)
                    for a, b in zip(twin.counts, track.counts, strict=True)
                ]
                twin.weight = total
                twin.shift(twin.counts.index(max(twin.counts)))
            else:
                kept.append(track)
        self._tracks = sorted(kept, key=lambda track: -track.weight)[:_MOST_TRACKS]
        total = sum(each.weight for each in self._tracks)
        for track in self._tracks:
            track.weight /= total


def _are_twins(one: Track, other: Track) -> bool:
    return (
        one.wander == other.wander
        and (one.drift - other.drift) ** 2 <= min(one.drift_variance, other.drift_variance)
        and wrap(one.lag - other.lag, 1) ** 2 <= one.lag_variance + other.lag_variance
    )


def _pin(track: Track, slots: int) -> None:
    track.lag += slots
    track.counts = [0.0] + [-_NEVER] * (len(track.counts) - 1)


def _is_sure(counts: list[float], first: int = 0) -> bool:
    return max(counts[:first] + counts[first + 1 :], default=-math.inf) < counts[first] - DECISIVE


def _log_sum(logs: list[float]) -> float:
    top = max(logs)
    return top + math.log(sum(math.exp(each - top) for each in logs))
