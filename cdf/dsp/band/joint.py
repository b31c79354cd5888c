"""What the slots hear of one signal, from all its rows together.

With γ_l the share of row l that is signal, the log-likelihood of h is about M·Σ_l γ_l·log P_l(h), for M snapshots.
Each step holds the denominators of P still, which keeps it going uphill from a poor start.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.band.capture import Capture, Grid
from cdf.dsp.band.power_map import covariance_of, whitener_of
from cdf.dsp.compiled import compiled
from cdf.dsp.folding import CYCLES_A_ROW
from cdf.dsp.ml.folded.beams import Floats, Matrix
from cdf.dsp.ml.folded.flaws import FlawedSwitch
from cdf.dsp.ml.folded.scoring import take_step

_MOST_ROUNDS = 8
_LOOSE = 4.0  # a prior on each phase and level, so slight that it matters only where the rows say nothing


@lru_cache(maxsize=64)
def _switch(rows: int, first: int, stop: int, live: bytes) -> FlawedSwitch:
    return FlawedSwitch(np.arange(rows)[:, None] - np.arange(first, stop), np.frombuffer(live, np.bool_))


def most_rows(grid: Grid, capture: Capture) -> int:
    """Of one signal, so that its block still has enough snapshots."""
    return max(grid.block // 2, int(capture.cycles / (CYCLES_A_ROW - 1)) - 2 * _margin(grid))


def _margin(grid: Grid) -> int:
    return grid.block // 3


@dataclass(frozen=True, eq=False)
class Joint:
    """The signal's rows run from `first` to `stop`, and those of its block from `start`."""

    first: int
    stop: int
    start: int
    covariance: Matrix  # of the block; the lower half
    values: Matrix  # as `FlawedSwitch` has them
    doubt: Floats  # the covariance of the live slots' phases, then their levels
    power: Floats  # P in each of the rows
    steering: Matrix  # A, for the rows and one more at each end

    def phasors(self, live: NDArray[np.bool_]) -> Matrix:
        return self.values[:-2][live]


def fit_rows(
    grid: Grid, capture: Capture, first: int, stop: int, phasors: Matrix, noise: float, sigma_slots: float
) -> Joint | None:
    """None if the rows do not settle on any h."""
    start, end = max(0, first - _margin(grid)), min(grid.rows, stop + _margin(grid))
    covariance = covariance_of(capture.spectrum[start:end])
    spare = capture.cycles - len(covariance)
    whitener = whitener_of(covariance) * np.sqrt(spare / capture.cycles)
    switch = _switch(end - start, first - start - 1, stop - start + 1, grid.live.tobytes())
    values, prior = switch.start(phasors, sigma_slots)
    prior[:-2] += _LOOSE
    own, power, doubt = np.arange(1, stop - first + 1), np.empty(stop - first), np.empty((len(prior), len(prior)))
    mirrored = np.zeros((len(values), len(values)), np.complex128)
    for _ in range(_MOST_ROUNDS):
        slopes = switch.steer(own, values)[1]
        score, information = _derivatives(slopes, whitener @ slopes, values, noise, spare, power)
        square = take_step(score, information, mirrored, grid.live, prior, values, doubt)
        if 0 <= square < len(prior):  # no more than the noise would ask for
            steering = switch.steer(np.arange(len(own) + 2), values)[0]
            return Joint(first, stop, start, covariance, values, switch.of_live_slots(doubt), power, steering)
        if square < 0:  # far from the peak, where the curvature may be of either sign
            damped = prior + np.abs(information).max()
            if take_step(score, information, mirrored, grid.live, damped, values, doubt) < 0:
                break
    return None


@compiled
def _derivatives(
    slopes: Matrix, white: Matrix, values: Matrix, noise: float, snapshots: float, power: Floats
) -> tuple[Matrix, Matrix]:
    """Of M·Σ γ·(|a|²/|a₀|² − |W·a|²/|W·a₀|²), which has the slope of the log-likelihood. It fills in `power`."""
    count = len(values)
    score, information = np.zeros(count, np.complex128), np.zeros((count, count), np.complex128)
    for row in range(len(power)):
        own, whitened = (
            slopes[:, row * count : (row + 1) * count].copy(),
            white[:, row * count : (row + 1) * count].copy(),
        )
        plain, form = np.dot(own.conj().T, own), np.dot(whitened.conj().T, whitened)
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
