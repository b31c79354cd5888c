"""What the slots hear of one signal, from all its rows together.

With γ_l the share of row l that is signal, the log-likelihood of h is about M·Σ_l γ_l·log P_l(h), for M snapshots.
Each step holds the denominators of P still, which keeps it going uphill from a poor start.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.band.power_map import whitener_of
from cdf.dsp.ml.folded.beams import Floats, Matrix
from cdf.dsp.ml.folded.flaws import FlawedSwitch
from cdf.dsp.ml.folded.scoring import take_step
from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import gram

_MOST_ROUNDS = 8
_WORST_FLAW = 0.15  # of a slot: more dead time or lateness than this is a neighbour being bent to fit
_STRONG = 200.0  # times the noise
_HELD = 0.003  # of a slot: how well the strong signals fix the flaws
_LOOSE = 4.0  # a prior on each phase and level, so slight that it matters only where the rows say nothing


@lru_cache(maxsize=256)
def flawed_switch(rows: int, first: int, stop: int, live: bytes) -> FlawedSwitch:
    """For a signal in the rows from `first` to `stop` of a block."""
    return FlawedSwitch(np.arange(rows)[:, None] - np.arange(first, stop), np.frombuffer(live, np.bool_))


@dataclass(frozen=True, eq=False)
class Joint:
    """The signal's rows run from `first` to `stop`, and those of its block from `start` to `end`."""

    first: int
    stop: int
    start: int
    end: int
    values: Matrix  # as `FlawedSwitch` has them
    doubt: Floats  # the covariance of the live slots' phases, then their levels
    power: Floats  # P in each of the rows

    def phasors(self, live: NDArray[np.bool_]) -> Matrix:
        return self.values[:-2][live]


class JointFitter:
    """One switch serves every signal, so once a strong one has shown its flaws they are held for the faint ones.

    Left free, a faint signal's flaws would stretch to take in its neighbours.
    """

    def __init__(self, live: NDArray[np.bool_], cycles: float, sigma_slots: float) -> None:
        self._live, self._cycles, self._sigma_slots = live, cycles, sigma_slots
        self._flaws, self._weight = np.zeros(2, np.complex128), 0.0  # summed, by the signals' powers

    def fit(
        self, covariance: Matrix, start: int, rows: tuple[int, int], seed: Matrix, noise: float, rank: float
    ) -> Joint | None:
        """`covariance` is of the rows from `start`, and `rank` the seed's power over the noise. None if no h fits."""
        whitener = whitener_of(covariance) * math.sqrt(1 - len(covariance) / self._cycles)
        if rank > _STRONG or not self._weight:
            joint = self._climb(whitener, start, rows, seed, noise, None)
            if joint and (weight := float(joint.power.max() / noise / len(joint.power) ** 2)) > _STRONG / 8:
                self._flaws, self._weight = self._flaws + weight * joint.values[-2:], self._weight + weight
            if joint:
                return joint
        return self._climb(whitener, start, rows, seed, noise, self._flaws / (self._weight or 1))

    def _climb(
        self, whitener: Matrix, start: int, rows: tuple[int, int], seed: Matrix, noise: float, flaws: Matrix | None
    ) -> Joint | None:
        (first, stop), live, spare = rows, self._live, self._cycles - len(whitener)
        switch = flawed_switch(len(whitener), first - start, stop - start, live.tobytes())
        values, prior = switch.start(seed, self._sigma_slots)
        prior[:-2] += _LOOSE
        held = np.zeros_like(values)
        if flaws is not None:
            held[-2:], prior[-2:] = flaws, _HELD**-2
        own, power, doubt = np.arange(stop - first), np.empty(stop - first), np.empty((len(prior), len(prior)))
        mirrored = np.zeros((len(values), len(values)), np.complex128)
        for _ in range(_MOST_ROUNDS):
            slopes = switch.steer(own, values + held)[1]
            score, information = _derivatives(slopes, whitener @ slopes, values, noise, spare, power)
            square = take_step(score, information, mirrored, live, prior, values, doubt)
            if 0 <= square < len(prior):  # no more than the noise would ask for
                return Joint(
                    first, stop, start, start + len(whitener), values + held, switch.of_live_slots(doubt), power
                )
            if square < 0:  # far from the peak, where the curvature may be of either sign
                square = take_step(score, information, mirrored, live, prior + np.abs(information).max(), values, doubt)
            if square < 0 or max(abs(values[-2]), abs(values[-1])) > _WORST_FLAW + 4 * self._sigma_slots:
                break
        return None


@compiled
def _derivatives(
    slopes: Matrix, white: Matrix, values: Matrix, noise: float, snapshots: float, power: Floats
) -> tuple[Matrix, Matrix]:
    """Of M·Σ γ·(|a|²/|a₀|² − |W·a|²/|W·a₀|²), which has the slope of the log-likelihood. It fills in `power`."""
    count = len(values)
    score, information = np.zeros(count, np.complex128), np.zeros((count, count), np.complex128)
    plain, form = np.empty_like(information), np.empty_like(information)
    parts = np.empty((2, count, len(slopes)))
    for row in range(len(power)):
        gram(slopes[:, row * count : (row + 1) * count].T, parts, plain)
        gram(white[:, row * count : (row + 1) * count].T, parts, form)
        size = nulled = 0.0
        for p in range(count - 2):
            for q in range(count - 2):
                size += (values[p].conjugate() * plain[p, q] * values[q]).real
                nulled += (values[p].conjugate() * form[p, q] * values[q]).real
        power[row] = size / nulled
        weight = snapshots * max(0.0, 1 - noise / power[row])
        for p in range(count):
            for q in range(count):
                term = (form[p, q] * (1 / nulled) - plain[p, q] * (1 / size)) * weight
                information[p, q] += term
                score[p] -= term * values[q] * (q < count - 2)
    return score, information
