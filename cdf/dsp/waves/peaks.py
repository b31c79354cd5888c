"""A likelihood over bearing as a sum of Gaussian peaks, and the bearing and sigma that sum it up."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled

_FAR_RAD = math.radians(30)  # a peak further off is another answer, and no sigma could cover it
_MOST_FAR = 0.05  # of the likelihood
# Times the sum of two peaks' sigmas. Any wider, and the faint paths that modulation fakes pull the mean.
_OVERLAP = 1.5
_TAIL = scipy.special.ndtr(4 - (np.arange(1024) + 0.5) / 128)  # a Gaussian's share beyond −4σ to 4σ

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Peaks:
    weight: Floats  # they sum to one
    bearing_rad: Floats
    variance: Floats
    broken: float = 0.0  # the share of the likelihood in which the array hears no wave at all
    unexplained: float = 0.0  # the power of all else but noise, over the direct wave's
    reflection_rad: float | None = None
    own: float = 0.0  # the part of `unexplained` that an uncalibrated array could have made by itself

    def summary(self) -> tuple[float, float, bool]:
        """The bearing and its sigma in radians, and whether a quite different bearing may be the true one."""
        if len(self.weight) == 1:
            return float(self.bearing_rad[0]), math.sqrt(self.variance[0]), False
        return _summary(self.weight, self.bearing_rad, self.variance, _TAIL)

    def density(self, bearings_rad: Floats, blur_rad: float) -> Floats:
        """With peaks no narrower than the blur, so that none falls between the bearings."""
        variance = self.variance + blur_rad**2
        apart_rad = (bearings_rad[:, None] - self.bearing_rad + math.pi) % math.tau - math.pi
        return np.asarray(np.exp(-(apart_rad**2) / (2 * variance)) @ (self.weight / np.sqrt(variance)))


@compiled
def _summary(weight: Floats, bearing_rad: Floats, variance: Floats, tail: Floats) -> tuple[float, float, bool]:
    count = len(weight)
    centre = most = passed = 0.0
    for n in range(count):  # the centre is the peak with most weight about it, trying one for each sixteenth of it
        passed -= weight[n]
        if passed < 0:
            about, passed = 0.0, 1 / 16
            for m in range(count):
                turns = (bearing_rad[m] - bearing_rad[n]) / math.tau
                about += weight[m] * (abs(turns - np.rint(turns)) < _FAR_RAD / 2 / math.tau)
            if about > most:
                centre, most = bearing_rad[n], about
    apart, near, sigma, total = np.empty(count), np.empty(count), np.empty(count), 0.0
    for n in range(count):
        apart[n] = bearing_rad[n] - centre - math.tau * np.rint((bearing_rad[n] - centre) / math.tau)
        near[n], sigma[n] = weight[n] * (abs(apart[n]) < _FAR_RAD), math.sqrt(variance[n]) + 1e-12
        total += near[n]

    median = 0.0
    for halving in range(1, 18):
        below = 0.0
        for n in range(count):
            below += near[n] * (apart[n] < median)
        median += _FAR_RAD / (1 << halving) * (1 if below < total / 2 else -1)
    middle = 0
    for n in range(count):
        if abs(apart[n] - median) < abs(apart[middle] - median):
            middle = n
    shift = overlap = 0.0  # the mean of the peaks that overlap the median: steadier than it, and no tail can pull it
    for n in range(count):
        if abs(apart[n] - apart[middle]) <= _OVERLAP * (sigma[n] + sigma[middle]):
            shift, overlap = shift + near[n] * apart[n], overlap + near[n]
    shift /= overlap

    # The least width that leaves a Gaussian's share beyond two of it, and one in a hundred beyond four.
    width, factor = sigma[middle], 64.0
    for _ in range(11):
        twice = four_times = 0.0
        for n in range(count):
            off, radius = 128 * (apart[n] - shift) / sigma[n], 256 * width / sigma[n]
            for side in range(-1, 2, 2):
                twice += near[n] * tail[int(min(1023.0, max(0.0, 512 + side * off + radius)))]
                four_times += near[n] * tail[int(min(1023.0, max(0.0, 512 + side * off + 2 * radius)))]
        width *= factor if twice > 0.0455 * total or four_times > 0.01 * total else 1 / factor
        factor = math.sqrt(factor)
    return centre + shift, width, total < 1 - _MOST_FAR
