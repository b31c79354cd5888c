"""What each slot hears of a signal. Nothing here knows where the aerials stand, or what the samples were."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.measure.strength import Strength

LEAST_CYCLES = 3
SEGMENTS = 24
SURE_TURNS = 0.125  # four standard deviations from the next whole turn's halfway point


@dataclass(frozen=True)
class Guess:
    phases_rad: NDArray[np.float64]  # of each slot
    sigma_turns: float  # of the ramp in them
    phase_variance: float = 0.0  # of each, if known


@dataclass(frozen=True)
class Response:
    """Of the live slots."""

    phasors: NDArray[np.complex128]  # with a mean power of about one
    covariance: NDArray[np.float64]  # of their phases, from the likelihood's curvature
    level_variance: float  # of each level, from noise and modulation
    scatter: NDArray[np.float64] | None = None  # [segment, slot]: what each part of the window adds to the errors
    timing_sigma_slots: float = 0.0  # if the covariance leaves the timing's doubt out
    hidden_rad: NDArray[np.float64] | None = None  # [error, slot]: standard deviations of errors that are no noise
    level_bias: float = 0.0  # the rms error of the levels that is no noise

    @classmethod
    def of(cls, phasors: NDArray[np.complex128], covariance: NDArray[np.float64]) -> "Response":
        """From the covariance of their phases and then their levels."""
        count = len(phasors)
        return cls(phasors, covariance[:count, :count], float(covariance[count:, count:].trace()) / count)

    def sigma_rad(self, weights: NDArray[np.float64]) -> float:
        """Of a weighted sum of the phases. The curvature is the steadier guide, the scatter the franker."""
        variance = float(weights @ self.covariance @ weights)
        if self.scatter is not None:
            parts = self.scatter @ weights
            variance = max(float(parts @ parts), variance if len(parts) < SEGMENTS // 2 else variance / 3)
        if self.hidden_rad is not None:
            variance += float(np.square(self.hidden_rad @ weights).sum())
        return math.sqrt(max(variance, 0))

    @property
    def phase_variance(self) -> float:
        """Of a typical slot."""
        by_scatter = 0.0 if self.scatter is None else float(np.vdot(self.scatter, self.scatter))
        return max(float(self.covariance.trace()), by_scatter) / len(self.phasors)


@dataclass(frozen=True, eq=False)
class Measurement:
    """Of one stretch of a window."""

    response: Response
    slot_phasors: NDArray[np.complex128]  # the response, with zero in all-off slots
    strength: Strength
    bounds_s: tuple[float, float] | None  # None for the whole window
    sigma_turns: float  # the carrier may be a rotation rate away, with a ramp in the phases to match

    @property
    def guess(self) -> Guess:
        return Guess(np.angle(self.slot_phasors), self.sigma_turns, self.response.phase_variance)

    def again(self, phases_rad: NDArray[np.float64]) -> "Measurement | None":
        """The same stretch, measured from these phases, which have another ramp. None if they do not suit it."""
        raise NotImplementedError


def in_all_slots(phasors: NDArray[np.complex128], live: NDArray[np.bool_]) -> NDArray[np.complex128]:
    slot_phasors = np.zeros(len(live), np.complex128)
    slot_phasors[live] = phasors
    return slot_phasors
