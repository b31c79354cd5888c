"""A likelihood over bearing as a sum of Gaussian peaks, and the bearing and sigma that sum it up."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special
from numpy.typing import NDArray

_FAR_RAD = math.radians(30)  # a peak further off is another answer, and no sigma could cover it
_MOST_FAR = 0.05  # of the likelihood
_TAILS = {2: 0.0455, 4: 0.01}  # the most that may lie beyond so many sigmas: a Gaussian's share, and one in a hundred
# Times the sum of two peaks' sigmas. Any wider, and the faint paths that modulation fakes pull the mean.
_OVERLAP = 1.5
_RADII = np.geomspace(1, 1000, 31)  # in sigmas of the narrowest peak that matters

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Peaks:
    weight: Floats  # they sum to one
    bearing_rad: Floats
    variance: Floats
    array_error: Floats | float = 0.0  # ε² of each
    unexplained: float = 0.0  # the power of all else but noise, over the direct wave's
    reflection_rad: float | None = None

    def summary(self) -> tuple[float, float, bool]:
        """The bearing and its sigma in radians, and whether a quite different bearing may be the true one."""
        if len(self.weight) == 1:
            return float(self.bearing_rad[0]), math.sqrt(self.variance[0]), False
        matters = self.weight > 1e-3 / len(self.weight)
        weight, bearing_rad, sigma = self.weight[matters], self.bearing_rad[matters], np.sqrt(self.variance[matters])
        strongest = bearing_rad[np.argsort(-weight)[:16], None]
        centre = float(strongest[((np.abs(_apart(bearing_rad, strongest)) < _FAR_RAD / 2) @ weight).argmax(), 0])
        apart = _apart(bearing_rad, centre)
        near = weight * (np.abs(apart) < _FAR_RAD)
        order = apart.argsort()
        median = order[near[order].cumsum().searchsorted(near.sum() / 2)]
        # The mean of the peaks that overlap the median: steadier than it, and no tail can pull it.
        overlap = near * (np.abs(apart - apart[median]) <= _OVERLAP * (sigma + sigma[median]))
        shift = float(overlap @ apart / overlap.sum())
        radii = _RADII * (float(sigma.min()) + 1e-12)
        sides = np.array([1, -1])[:, None, None] * (apart - shift)
        beyond = scipy.special.ndtr((sides - radii[:, None]) / (sigma + 1e-12)).sum(axis=0) @ near / near.sum()
        rarity = np.sqrt(-np.log(np.clip(beyond, 1e-300, 1)))  # nearly in proportion to the radius
        width = max(float(np.interp(math.sqrt(-math.log(share)), rarity, radii)) / n for n, share in _TAILS.items())
        return centre + shift, width, bool(near.sum() < 1 - _MOST_FAR)

    def density(self, bearings_rad: Floats, blur_rad: float) -> Floats:
        """With peaks no narrower than the blur, so that none falls between the bearings."""
        variance = self.variance + blur_rad**2
        return np.asarray(
            np.exp(-(_apart(bearings_rad[:, None], self.bearing_rad) ** 2) / (2 * variance))
            @ (self.weight / np.sqrt(variance))
        )


def _apart(angles_rad: Floats, from_rad: Floats | float) -> Floats:
    return np.asarray((angles_rad - from_rad + math.pi) % math.tau - math.pi)
