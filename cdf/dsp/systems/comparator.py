"""From a discriminator's stepped output to a bearing, by either law and on any odd harmonic (§3, §6.10)."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.steering import bearing_rad, steering
from cdf.dsp.systems.harmonics import HarmonicFilter
from cdf.theory.bessel import harmonic_amplitude

_LEAST_FUNDAMENTAL = 0.3  # of the 2·J₁ ≈ β of a small array, or of one if that is less
_LEAST_HARMONIC = 0.05
MOST_REPETITIVE_RAD = math.radians(3)


class Comparator:
    """Reads outputs e^{j·b·u}, given as [..., output], for baselines b and a wave from about the direction u."""

    def __init__(
        self,
        baselines_rad: NDArray[np.float64],
        law: str = "sine",
        harmonic: int = 1,
        most_repetitive_rad: float = MOST_REPETITIVE_RAD,
    ) -> None:
        self._baselines_rad = baselines_rad
        self._is_linear = law == "linear"
        self._most_repetitive_rad = most_repetitive_rad
        self._wanted = HarmonicFilter(baselines_rad, harmonic)
        self._fundamental = HarmonicFilter(baselines_rad) if harmonic > 1 else self._wanted
        self._serves: dict[int, bool] = {}

    def serves(self, cos_elevation: float) -> bool:
        """Whether the circuit can be believed for this array, frequency and elevation.

        The sine law cannot where its harmonic vanishes, or where few aerials or an uneven layout or order give
        a large repetitive error.
        """
        percent = round(100 * cos_elevation)
        if percent not in self._serves:
            self._serves[percent] = self._is_linear or (
                _is_strong(self._wanted, percent / 100)
                and self._wanted.repetitive_error_rad(percent / 100) < self._most_repetitive_rad
            )
        return self._serves[percent]

    def read(self, outputs: NDArray[np.complex128], direction: NDArray[np.float64]) -> NDArray[np.float64]:
        if self._is_linear:
            phases = linear_law(outputs, self._baselines_rad, direction)
            return bearing_of(phases @ np.linalg.pinv(self._baselines_rad).T)
        cos_elevation, order = math.hypot(*direction), self._wanted.order
        fine = self._wanted.read(outputs, cos_elevation)
        if order == 1:
            return fine
        lobe = math.tau / order  # harmonic m gives the bearing m ways (§3.2)
        return np.asarray(fine + lobe * np.rint((self._coarse(outputs, fine, cos_elevation) - fine) / lobe))

    def _coarse(
        self, outputs: NDArray[np.complex128], fine: NDArray[np.float64], cos_elevation: float
    ) -> NDArray[np.float64]:
        """The fundamental's bearing or, where J₁ vanishes, that of a beat: mθ − (m − 1)θ, or (m + 1)θ − mθ."""
        order = self._wanted.order
        if _is_strong(self._fundamental, cos_elevation):
            return self._fundamental.read(outputs, cos_elevation)
        step_rad = self._wanted.largest_step_rad * cos_elevation
        beside = [m for m in (order - 1, order + 1) if m < directions(self._baselines_rad)]
        other = max(beside, key=lambda m: abs(harmonic_amplitude(m, step_rad)))
        phase = other * HarmonicFilter(self._baselines_rad, other).read(outputs, cos_elevation)
        return (order * fine - phase) * (order - other)


def _is_strong(harmonic: HarmonicFilter, cos_elevation: float) -> bool:
    step_rad = harmonic.largest_step_rad * cos_elevation
    least = _LEAST_FUNDAMENTAL * min(1, step_rad) if harmonic.order == 1 else _LEAST_HARMONIC
    return abs(harmonic_amplitude(harmonic.order, step_rad)) > least


def directions(baselines: NDArray[np.float64]) -> int:
    """How many ways the baselines lie, counting opposites as one. Only harmonics below this can be told apart."""
    return len({round(math.degrees(bearing_rad(baseline)) + 0.123) % 180 for baseline in baselines})


def linear_law(
    outputs: NDArray[np.complex128], baselines_rad: NDArray[np.float64], direction: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The outputs' phases, of any size: the whole turns are those of a wave from this direction."""
    return np.asarray(baselines_rad @ direction + np.angle(outputs * steering(baselines_rad, direction).conj()))


def bearing_of(vectors: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of [..., (east, north)], in radians."""
    return np.asarray(np.arctan2(vectors[..., 0], vectors[..., 1]))
