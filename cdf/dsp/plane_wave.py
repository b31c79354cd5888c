"""Which plane wave explains a set of phases, and whether a second one explains them as well."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.array.steering import bearing_rad, steering
from cdf.errors import InputError
from cdf.units import wrap

_LONGEST_BASELINE_RAD = 130.0  # twenty wavelengths
_GRID_RAD = 0.6  # the most that any phase changes from one point of the search to the next
_OTHER_BEARING_RAD = math.radians(10)


@dataclass(frozen=True)
class Wave:
    direction: NDArray[np.float64]
    score: float

    @property
    def bearing_rad(self) -> float:
        return bearing_rad(self.direction)

    @property
    def cos_elevation(self) -> float:
        return math.hypot(*self.direction)


class PlaneWaveFit:
    """Maximises Re Σ v_k·e^{−j·b_k·u} over the directions u of the whole sky, for baselines b_k.

    With `free_phase` it maximises the magnitude instead, for values that share an unknown phase.
    """

    def __init__(self, baselines_rad: NDArray[np.float64], free_phase: bool = False) -> None:
        self.baselines_rad = baselines_rad - baselines_rad.mean(axis=0) if free_phase else baselines_rad
        self._free_phase = free_phase
        longest_rad = float(np.linalg.norm(self.baselines_rad, axis=1).max())
        if longest_rad > _LONGEST_BASELINE_RAD:
            raise InputError(
                f"the array is too large for this frequency: its phase steps reach {longest_rad / math.tau:.0f} "
                f"wavelengths and the limit is {_LONGEST_BASELINE_RAD / math.tau:.0f}; check --array and --frequency"
            )
        steps = max(4, math.ceil(longest_rad / _GRID_RAD))
        axis = np.linspace(-1, 1, 2 * steps + 1)
        square = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        radius = np.linalg.norm(square, axis=1, keepdims=True)
        self._grid = (square / np.maximum(radius, 1))[radius[:, 0] < 1 + 1 / steps]
        self._probes = steering(self.baselines_rad, self._grid).conj().astype(np.complex64)
        self._lobe = self.baselines_rad.T @ self.baselines_rad / len(baselines_rad)

    def fit(self, values: NDArray[np.complex128]) -> tuple[Wave, Wave | None]:
        """The best wave, and the best from another bearing if any comes near it."""
        sums = self._probes @ values.astype(np.complex64)
        scores = np.abs(sums) if self._free_phase else sums.real.copy()
        least = 0.7 * scores.max()
        waves: list[Wave] = []
        for _ in range(4):
            peak = int(scores.argmax())
            if waves and scores[peak] <= least:
                break
            waves.append(self.refine(values, self._grid[peak]))
            away = self._grid - self._grid[peak]
            scores[np.einsum("gi,ij,gj->g", away, self._lobe, away) < 1.0] = -np.inf
        best, *others = sorted(waves, key=lambda wave: -wave.score)
        rivals = (w for w in others if abs(wrap(w.bearing_rad - best.bearing_rad, math.tau)) > _OTHER_BEARING_RAD)
        return best, next(rivals, None)

    def refine(self, values: NDArray[np.complex128], direction: NDArray[np.float64]) -> Wave:
        """Climb to the nearest peak, going no lower than the horizon."""
        baselines = self.baselines_rad
        normal = (baselines.T * np.abs(values)) @ baselines + 1e-30 * np.eye(2)
        inverse = np.linalg.pinv(normal, hermitian=True)
        for _ in range(12):
            slope = baselines.T @ self.residual(values, direction).imag
            moved = direction + inverse @ slope
            if moved @ moved > 1:
                outward = moved / math.hypot(*moved) if direction @ direction < 0.999 else direction
                along = np.array([outward[1], -outward[0]])
                moved = outward + along * (along @ slope) / (along @ normal @ along) * (outward is direction)
                moved /= math.hypot(*moved)
            direction, change = moved, math.dist(moved, direction)
            if change < 1e-5:
                break
        return Wave(direction, float(self.residual(values, direction).real.sum()))

    def residual(self, values: NDArray[np.complex128], direction: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The values with this wave's phases taken out: real and positive where it fits."""
        left = values * steering(self.baselines_rad, direction).conj()
        return np.asarray(left * np.exp(-1j * np.angle(left.sum()))) if self._free_phase else left

    def bearing_weights(self, wave: Wave) -> NDArray[np.float64]:
        """How far the fitted bearing moves for a radian of error in each phase."""
        east, north = wave.direction
        across = np.array([north, -east]) / max(wave.cos_elevation**2, 1e-12)
        return np.asarray(across @ np.linalg.solve(self._lobe, self.baselines_rad.T) / len(self.baselines_rad))
