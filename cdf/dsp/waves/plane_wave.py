"""Which plane wave explains a set of phases, and whether a second one explains them as well."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.array.steering import bearing_rad, steering
from cdf.base.errors import InputError
from cdf.base.units import wrap
from cdf.numeric.compiled import compiled

LEAST_COS_ELEVATION = 0.1  # steeper than this is a signal that the switch does not touch
_LONGEST_BASELINE_RAD = 130.0  # twenty wavelengths
_GRID_RAD = 0.6  # the most that any phase changes from one point of the search to the next
_MOST_PEAKS = 4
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
        return math.hypot(*self.direction.tolist())

    def differs_from(self, other: "Wave") -> bool:
        return abs(wrap(self.bearing_rad - other.bearing_rad, math.tau)) > _OTHER_BEARING_RAD


class PlaneWaveFit:
    """Maximises Re Σ v_k·e^{−j·b_k·u} over the directions u of the whole sky, for baselines b_k.

    With `free_phase` it maximises the magnitude instead, for values that share an unknown phase.
    """

    def __init__(self, baselines_rad: NDArray[np.float64], free_phase: bool = False) -> None:
        self.baselines_rad = np.array(baselines_rad - baselines_rad.mean(axis=0) * free_phase, order="C")
        self.rms_rad = math.sqrt(np.mean(self.baselines_rad**2))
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
        self.grid = (square / np.maximum(radius, 1))[radius[:, 0] < 1 + 1 / steps]
        self._probes = steering(self.baselines_rad, self.grid).conj().astype(np.complex64)
        self._lobe = self.baselines_rad.T @ self.baselines_rad / len(baselines_rad)
        self._to_direction = np.linalg.pinv(self.baselines_rad)

    def rough_scores(self, values: NDArray[np.complex128]) -> NDArray[np.float32]:
        """At each point of the grid, for values given as [baseline, ...]."""
        sums: NDArray[np.complex64] = self._probes.dot(values.astype(np.complex64))
        return np.abs(sums) if self._free_phase else sums.real.copy()

    def fit(self, values: NDArray[np.complex128]) -> tuple[Wave, Wave | None]:
        """The best wave, and the best from another bearing if any comes near it."""
        peaks = np.empty((_MOST_PEAKS, 2))
        count = _find_peaks(self.rough_scores(values), self.grid, self._lobe, peaks)
        if count == 1:
            return self.refine(values, peaks[0]), None
        best, *others = sorted([self.refine(values, peaks[n]) for n in range(count)], key=lambda wave: -wave.score)
        return best, next(filter(best.differs_from, others), None)

    def refine(self, values: NDArray[np.complex128], direction: NDArray[np.float64]) -> Wave:
        """Climb to the nearest peak, going no lower than the horizon."""
        east, north = direction.tolist()
        east, north, score = _climb(np.ascontiguousarray(values), self.baselines_rad, self._free_phase, east, north)
        return Wave(np.array([east, north]), score)

    def residual(self, values: NDArray[np.complex128], direction: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The values with this wave's phases taken out: real and positive where it fits."""
        left = values * steering(self.baselines_rad, direction).conj()
        return left * cmath.rect(1, -cmath.phase(left.sum())) if self._free_phase else left

    def weights(self, wave: Wave) -> NDArray[np.float64]:
        """How far the bearing (first row) and cos(elevation) move for a radian of error in each phase."""
        size = max(wave.cos_elevation, 1e-6)
        east, north = wave.direction.tolist()
        axes = np.array([[north / size**2, -east / size**2], [east / size, north / size]])
        return np.asarray(axes.dot(self._to_direction))


@compiled
def _find_peaks(
    scores: NDArray[np.float32], grid: NDArray[np.float64], lobe: NDArray[np.float64], peaks: NDArray[np.float64]
) -> int:
    """The highest points that are a lobe apart and near the highest of all. It spoils `scores`."""
    least = 0.0
    for count in range(len(peaks)):
        top = 0
        for g in range(len(scores)):
            if scores[g] > scores[top]:
                top = g
        if count == 0:
            least = 0.7 * scores[top]
        elif scores[top] <= least:
            return count
        peaks[count, 0], peaks[count, 1] = grid[top, 0], grid[top, 1]
        for g in range(len(scores)):
            x, y = grid[g, 0] - grid[top, 0], grid[g, 1] - grid[top, 1]
            if lobe[0, 0] * x * x + 2 * lobe[0, 1] * x * y + lobe[1, 1] * y * y < 1:
                scores[g] = -1e30
    return len(peaks)


@compiled
def _climb(
    values: NDArray[np.complex128], baselines: NDArray[np.float64], free_phase: bool, east: float, north: float
) -> tuple[float, float, float]:
    """Gauss–Newton steps on the direction; one that would pass the horizon goes along it instead."""
    xx = xy = yy = score = 0.0
    for k in range(len(values)):
        x, y, size = baselines[k, 0], baselines[k, 1], abs(values[k]) + 1e-30
        xx, xy, yy = xx + size * x * x, xy + size * x * y, yy + size * y * y
    determinant = xx * yy - xy * xy + 1e-12 * ((xx + yy) * (xx + yy))
    for _ in range(30):
        total = by_x = by_y = 0j
        for k in range(len(values)):
            x, y = baselines[k, 0], baselines[k, 1]
            left = values[k] * complex(math.cos(x * east + y * north), -math.sin(x * east + y * north))
            total, by_x, by_y = total + left, by_x + x * left, by_y + y * left
        turn = total.conjugate() * (1 / (abs(total) + 1e-300)) if free_phase else 1 + 0j
        score, slope_x, slope_y = (total * turn).real, (by_x * turn).imag, (by_y * turn).imag
        x, y = east + (yy * slope_x - xy * slope_y) / determinant, north + (xx * slope_y - xy * slope_x) / determinant
        if x * x + y * y > 1:
            if east * east + north * north > 0.999999:
                stiffness = xx * north * north - 2 * xy * north * east + yy * east * east
                along = (north * slope_x - east * slope_y) / stiffness
                x, y = east + along * north, north - along * east
            size = math.hypot(x, y)
            x, y = x / size, y / size
        moved = abs(x - east) + abs(y - north)
        east, north = x, y
        if moved < 1e-7:
            break
    return east, north, score
