"""What each slot hears of a signal. Nothing here knows where the aerials stand, or what the samples were."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.array.steering import electrical_rad
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.strength import Strength

LEAST_CYCLES = 3
SEGMENTS = 24
SURE_TURNS = 0.125  # four standard deviations from the next whole turn's halfway point
_MOST_TURNS = 0.4  # a guess from the folded spectrum is never wrong by more than one


@dataclass(frozen=True)
class Guess:
    phases_rad: NDArray[np.float64]  # of each slot
    sigma_turns: float  # of the ramp in them
    phase_variance: float = 0.0  # of each, if known


Untwist = Callable[[Guess], list[NDArray[np.float64]]]  # a guess's phases with the right ramp, then any rival's


@dataclass(frozen=True)
class Response:
    """Of the live slots."""

    phasors: NDArray[np.complex128]  # with a mean power of about one
    covariance: NDArray[np.float64]  # of their phases, from the likelihood's curvature
    level_variance: float  # of each level, from noise and modulation
    scatter: NDArray[np.float64] | None = None  # [segment, slot]: what each part of the window adds to the errors
    timing_sigma_slots: float = 0.0  # if the covariance leaves the timing's doubt out

    def sigma_rad(self, weights: NDArray[np.float64]) -> float:
        """Of a weighted sum of the phases. The curvature is the steadier guide, the scatter the franker."""
        variance = float(weights @ self.covariance @ weights)
        if self.scatter is not None:
            parts = self.scatter @ weights
            variance = max(float(parts @ parts), variance if len(parts) < SEGMENTS // 2 else variance / 3)
        return math.sqrt(max(variance, 0))

    @property
    def phase_variance(self) -> float:
        """Of a typical slot."""
        by_scatter = 0.0 if self.scatter is None else float(np.vdot(self.scatter, self.scatter))
        return max(float(self.covariance.trace()), by_scatter) / len(self.phasors)


@dataclass(frozen=True, eq=False)
class Measurement:
    response: Response
    slot_phasors: NDArray[np.complex128]  # the response, with zero in all-off slots
    strength: Strength
    bounds_s: tuple[float, float] | None  # None for the whole window
    rivals_rad: list[NDArray[np.float64]]  # phases that another choice of carrier would give


def doubt_turns(margin: float) -> float:
    """The doubt in a guess's ramp, given its margin in log-likelihood over the same with one turn more or less."""
    return min(_MOST_TURNS, float((2 * max(margin, 0) + 1e-9) ** -0.5))


def in_all_slots(phasors: NDArray[np.complex128], live: NDArray[np.bool_]) -> NDArray[np.complex128]:
    slot_phasors = np.zeros(len(live), np.complex128)
    slot_phasors[live] = phasors
    return slot_phasors


def step_rad(setup: Setup) -> float:
    """The rms of the steps from one aerial to the next, which says how large a change in them matters."""
    slots_rad = electrical_rad(setup.array.slot_positions_m[setup.array.live], setup.channel.frequency_hz)
    return math.sqrt(np.mean((slots_rad - np.roll(slots_rad, 1, axis=0)) ** 2))
