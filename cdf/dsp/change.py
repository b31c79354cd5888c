"""Noticing that the start and the end of a window hold different bearings, so that their mean is neither."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.compiled import compiled

CHANGE_RAD = math.radians(8)  # of bearing
_FAINT = 0.3  # a segment this much weaker than the strongest has no say
_SURE = 8.0  # times the variance


@compiled
def find_change(sums: NDArray[np.complex128], baselines_rad: float) -> int:
    """The first segment of [segment, baseline] whose pattern of phases is a new one, or 0 if none is.

    `baselines_rad` is the rms of the baselines' components. The noise is judged from one segment to the next,
    which a single change hardly raises.
    """
    count, width = sums.shape
    sizes = np.zeros(count)
    largest = 0.0
    for s in range(count):
        for k in range(width):
            sizes[s] += sums[s, k].real ** 2 + sums[s, k].imag ** 2
        sizes[s] = math.sqrt(sizes[s])
        largest = max(largest, sizes[s])
    total = np.zeros(width, np.complex128)
    heard, last, jitter = 0, -1, 0.0
    for s in range(count):
        if sizes[s] > _FAINT * largest:
            for k in range(width):
                total[k] += sums[s, k] / sizes[s]
                if last >= 0:
                    jitter += abs(sums[s, k] / sizes[s] - sums[last, k] / sizes[last]) ** 2
            heard, last = heard + 1, s
    before = np.zeros(width, np.complex128)
    passed, best, most = 0, 0, 0.0
    for s in range(count):
        if sizes[s] > _FAINT * largest:
            if passed:
                change = 0.0
                for k in range(width):
                    change += abs(before[k] / passed - (total[k] - before[k]) / (heard - passed)) ** 2
                share = 1 / passed + 1 / (heard - passed)
                noise = jitter / (2 * (heard - 1)) * share
                if change > (baselines_rad * CHANGE_RAD) ** 2 + min(_SURE, heard / 2) * noise and change / share > most:
                    best, most = s, change / share
            for k in range(width):
                before[k] += sums[s, k] / sizes[s]
            passed += 1
    return best
