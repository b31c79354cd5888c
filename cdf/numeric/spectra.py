"""Tapering a stretch before its spectrum is taken, and finding power and lines in that spectrum."""

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled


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


def powers_of(runs: NDArray[np.complex64], length: int) -> NDArray[np.float64]:
    """Σ|x|² over each run of this length."""
    parts = runs.reshape(-1).view(np.float32).reshape(-1, 2 * length)
    return np.asarray(np.einsum("rn,rn->r", parts, parts), np.float64)


def rounded_ends(size: int, first: int, stop: int, share: float) -> NDArray[np.float64]:
    """Zero outside first to stop; inside, it rises as sin² over this share of the length and falls likewise."""
    edge = np.minimum(np.arange(size) + 0.5 - first, stop - 0.5 - np.arange(size)) / (stop - first)
    return np.asarray(np.sin(np.pi / 2 * np.clip(edge / share, 0, 1)) ** 2)
