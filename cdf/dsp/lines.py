"""Finding lines in a spectrum."""

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.compiled import compiled


def peak_offset(before: float, top: float, after: float) -> float:
    """In bins from the highest, by the parabola through it and its neighbours."""
    return float((before - after) / (2 * (before - 2 * top + after) - 1e-30))


def best_runs(power: NDArray[np.float32], widths: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """For each width, where the run of so many bins that holds most power starts, and that power."""
    starts, sums = np.zeros(len(widths), np.int64), np.zeros(len(widths))
    _best_runs(np.cumsum(power, dtype=np.float64), widths, starts, sums)
    return starts, sums


@compiled
def _best_runs(
    total: NDArray[np.float64], widths: NDArray[np.int64], starts: NDArray[np.int64], sums: NDArray[np.float64]
) -> None:
    for n in range(len(widths)):
        width = min(widths[n], len(total))
        start, best = 0, total[width - 1]
        for before in range(len(total) - width):
            if total[before + width] - total[before] > best:
                start, best = before + 1, total[before + width] - total[before]
        starts[n], sums[n] = start, best
