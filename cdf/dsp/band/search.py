"""Taking the signals out of a capture one by one, the strongest first."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cdf.dsp.band.capture import Capture, Grid
from cdf.dsp.band.joint import Joint, JointFitter, flawed_switch
from cdf.dsp.band.power_map import Blocks, PowerMap
from cdf.dsp.band.undone import Undone, undo
from cdf.dsp.ml.folded.beams import Floats, Matrix
from cdf.numeric.compiled import compiled

_MOST_ROUNDS = 5
_OWN = 0.5  # of the most that a row can give; with less it is someone else's
_GHOST = 60.0  # times the noise: nulling a neighbour can lift a row this far, for the phasors that suit it worst
_SKIRT = 1.6  # times the noise
_LEAK = 3.0
_SAME = 0.9  # of the match with a signal that has the row already
_VALLEY = 8.0  # a dip this deep, on both sides, parts two signals
NEAREST_HZ = 7000.0  # but a peak nearer than this is a sideband of the modulation
_TWISTS = 2


@dataclass(frozen=True, eq=False)
class Claim:
    """A run of rows that come from one direction. It may be all of a signal, or one tone of it."""

    joint: Joint
    margin: float  # in log-likelihood, over the same with a twist
    waves: Matrix  # A for the joint's rows and one more at each end, as far as its sidebands matter
    start: int  # the first row of those
    place: slice  # in the map's model


@dataclass(frozen=True, eq=False)
class Piece:
    """A claim with its signal."""

    joint: Joint
    margin: float
    undone: Undone
    waves: Matrix  # for the rows of that
    start: int
    noise: float  # in one row of the capture

    @property
    def is_clear(self) -> bool:
        """Whether it is stronger than any ghost."""
        return bool(self.joint.power.max() > _LEAK * _GHOST * self.noise)

    @property
    def is_leak(self) -> bool:
        """Whether most of what its beam hears goes when everything else is nulled. A strong signal nulls itself too."""
        return not self.is_clear and bool(self.undone.powers.sum() > _LEAK * self.joint.power.sum())


class Search:
    def __init__(self, grid: Grid, blocks: Blocks, capture: Capture, sigma_slots: float) -> None:
        self._grid, self._capture = grid, capture
        self._fitter = JointFitter(grid.live, capture.cycles, sigma_slots)
        self.map = PowerMap(blocks, capture)
        self._taken = np.zeros((grid.rows, np.count_nonzero(grid.live)), np.complex128)  # each row's latest phasors
        turns = np.outer(np.arange(-_TWISTS, _TWISTS + 1), np.flatnonzero(grid.live)) / grid.slots
        self._twists = np.exp(-2j * np.pi * turns)

    def claims(self) -> Iterator[Claim]:
        while (row := self.map.next_row()) is not None:
            if self.map.unswitched[row] > 0.7 * self.map.power[row] and self._is_spur(row):
                continue
            if found := self._from(row):
                joint, noise = found[0], self.map.noise[row]
                first, stop, phasors = joint.first, joint.stop, joint.phasors(self._grid.live)
                heard = self.map.along(phasors, first - 1, stop + 1)
                self.map.open[first:stop] &= heard[1:-1] < _OWN * self.map.power[first:stop]
                self._taken[first:stop] = phasors
                # A neighbour may outshine its skirts, which are no use for the fit but would leave ghosts.
                heard[1:-1], heard[[0, -1]] = joint.power, np.minimum(heard[[0, -1]], joint.power[[0, -1]])
                waves, start = self._far_waves(joint, noise)
                place = self.map.explain(waves * np.sqrt(np.maximum(heard - noise, 0)), start, first, stop)
                yield Claim(*found, waves, start, place)

    def piece(self, claim: Claim) -> Piece:
        """Once all its neighbours are known. The spare row at each end is left to any like signal that has it."""
        joint, noise = claim.joint, float(self.map.noise[claim.joint.first])
        phasors = joint.phasors(self._grid.live)
        below, above = (
            not 0 <= row < self._grid.rows or abs(np.vdot(self._taken[row], phasors)) ** 2 > _SAME * len(phasors) ** 2
            for row in (joint.first - 1, joint.stop)
        )
        waves = claim.waves[:, int(below) : claim.waves.shape[1] - above]
        near = waves[joint.start - claim.start : joint.end - claim.start]
        others = self.map.model(joint.start, joint.end, claim.place)
        undone = undo(self._capture.spectrum[joint.start : joint.end], near, others, noise, joint.first - 1 + below)
        return Piece(joint, claim.margin, undone, waves, claim.start, noise)

    def _is_spur(self, row: int) -> bool:
        """A line that the switch does not touch stands alone, where a wide signal would fill the rows beside it."""
        spur = self.map.unswitched[max(0, row - 3) : row + 4]
        if spur.min() > self.map.unswitched[row] / 2:
            return False
        self.map.explain(np.sqrt(self.map.unswitched[row], dtype=np.complex128).reshape(1, 1), row, row, row + 1)
        return True

    def _from(self, row: int) -> tuple[Joint, float] | None:
        """With its margin over a twist."""
        phasors, found = self.map.phasors(row), None
        span = self._grown(phasors, row)
        for _ in range(_MOST_ROUNDS):
            if (joint := self._fit(span, phasors)) is None and not found and span[1] - span[0] > 1:
                joint = self._fit(span := (row, row + 1), phasors)  # rough phasors suit too many rows
            if joint is None:
                break
            phasors = joint.phasors(self._grid.live)
            twist, margin = self._best_twist(phasors, *span)
            row, found = min(max(row + twist, 0), self._grid.rows - 1), (joint, margin)
            phasors = phasors * self._twists[_TWISTS + twist]
            grown, span = span, self._grown(phasors, row)
            if not twist and abs(grown[0] - span[0]) + abs(grown[1] - span[1]) < 2:
                break
        if found is None or span[0] == span[1]:
            return None
        # Two signals from nearly one direction suit the same phasors, but have a valley between them.
        joint, margin = found
        top, nearest = min(max(row - joint.first, 0), len(joint.power) - 1), NEAREST_HZ / self._grid.rotation_hz
        below, above = _to_valley(joint.power[top::-1].copy(), nearest), _to_valley(joint.power[top:], nearest)
        if below + above > len(joint.power):
            return found
        part = self._fit((joint.first + top + 1 - below, joint.first + top + above), joint.phasors(self._grid.live))
        return (part, margin) if part else None

    def _fit(self, span: tuple[int, int], phasors: Matrix) -> Joint | None:
        first, stop = span
        if first == stop:
            return None
        start, covariance = self.map.covariance_round(first, stop)
        noise = float(self.map.noise[first])
        return self._fitter.fit(covariance, start, span, phasors, noise, self.map.power[first:stop].max() / noise)

    def _grown(self, phasors: Matrix, row: int, reach: int = 0) -> tuple[int, int]:
        """The rows round this one that these phasors suit, then those of the skirts that fall away from them."""
        reach = reach or self._grid.slots
        low, high = max(0, row - reach), min(self._grid.rows, row + reach + 1)
        heard, best, noise = self.map.along(phasors, low, high), self.map.power[low:high], self.map.noise[row]
        is_free = np.abs(self._taken[low:high] @ phasors.conj()) ** 2 < _SAME * len(phasors) ** 2
        if not is_free[row - low]:
            return row, row
        first, last = _spread(heard * is_free / noise, best / noise, row - low, self._grid.slots)
        ends = low + first, low + last
        if reach < self.map.most_rows and max(row - ends[0], ends[1] - row) == reach:
            return self._grown(phasors, row, self.map.most_rows)
        first = max(ends[0], min(row - self.map.most_rows // 2, ends[1] + 1 - self.map.most_rows))
        return first, min(ends[1] + 1, first + self.map.most_rows)

    def _best_twist(self, phasors: Matrix, first: int, stop: int) -> tuple[int, float]:
        """By how many rows the signal is better moved, with a ramp in h to match; and the margin over the next."""
        if (
            self.map.power[first:stop].max() > _LEAK * _GHOST * self.map.noise[first]
            and stop - first < self._grid.slots
        ):
            return 0, math.inf  # no twisted copy of a narrow signal is so strong
        heard = np.array(
            [self.map.along(phasors * ramp, first + n, stop + n) for n, ramp in enumerate(self._twists, -_TWISTS)]
        )
        shares = np.maximum(1 - self.map.noise[first] / heard[_TWISTS], 0)
        evidence = self._capture.cycles * (np.log(heard) @ shares)
        second, best = evidence.argsort()[-2:]
        return int(best) - _TWISTS, float(evidence[best] - evidence[second])

    def _far_waves(self, joint: Joint, noise: float) -> tuple[Matrix, int]:
        """As far as the sidebands stand over the noise, and over the signal's own block at least."""
        first, count = joint.first - 1, joint.stop - joint.first + 2
        over = joint.power.sum() / noise  # sidebands fall as 1/m², but those of a dead time hardly fall at all
        needed = math.inf if over * abs(joint.values[-2]) ** 2 > 1 else math.sqrt(over)
        reach = int(min(max(self._grid.block // 2, needed), 4 * self._grid.block))
        start, stop = max(0, first - reach), min(self._grid.rows, first + count + reach)
        furthest = 32 * math.ceil((reach + count) / 32)  # so that few tables are needed
        switch = flawed_switch(2 * furthest + 1, furthest, furthest + 1, self._grid.live.tobytes())
        sidebands = switch.steer(np.zeros(1, np.intp), joint.values)[0][:, 0]
        return sidebands[np.arange(start, stop)[:, None] + (furthest - first - np.arange(count))], start


@compiled
def _spread(heard: Floats, best: Floats, row: int, slots: int) -> tuple[int, int]:
    """A signal's first and last rows, from what its phasors hear in each and the most that any do, over the noise."""
    first = last = row
    for step in (-1, 1, -1):  # once it is known to be wide, it may go further
        at = first if step < 0 else last
        while 0 <= at + step < len(heard) and heard[at + step] > _SKIRT:
            new = at + step
            is_skirt = best[new] < _GHOST and heard[new] < heard[at]
            # Inside a wide signal there is little left to null, so wrong phasors can gain more than the right ones.
            is_flat = last - first >= 2 * slots // 3 and heard[new] > _OWN**2 * max(heard[at], _OWN * best[new])
            if not (heard[new] > _OWN * best[new] or is_skirt or is_flat):
                break
            at, first, last = new, min(first, new), max(last, new)
    return first, last


@compiled
def _to_valley(outward: Floats, nearest: float) -> int:
    """How many rows come before a valley that has another peak beyond it; or all of them."""
    lowest, top = 0, outward[0]
    for n in range(len(outward)):
        if outward[n] > top and lowest == n - 1:  # still climbing
            lowest, top = n, outward[n]
        lowest = n if outward[n] < outward[lowest] else lowest
        if n >= nearest and min(top, outward[n]) > _VALLEY * outward[lowest]:
            return lowest
    return len(outward)
