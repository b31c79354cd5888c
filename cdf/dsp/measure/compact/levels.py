"""How strongly each slot hears the signal."""

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled


class Levels:
    def __init__(self, cells: NDArray[np.complex64], order: NDArray[np.intp]) -> None:
        """Of whole cycles. Each slot is compared with its own cycle's mean, so that slow fading cancels."""
        self._excess = np.zeros(len(order))
        self._power, squares = _compare_slots(cells, order, self._excess)
        self._spread = float(self._excess @ self._excess) / len(order)
        self._variance = max(squares - self._spread, 0) / max(1, len(cells) - 1)

    def given(self, noise: float) -> tuple[NDArray[np.float64], float]:
        """Each amplitude, drawn towards one as far as chance explains the differences, and its variance."""
        signal = max(self._power - noise, 0.05 * self._power) + 1e-35
        belief = max(0.0, 1 - 2 * self._variance / (self._spread + 1e-70))
        return np.sqrt(np.maximum(1 + belief / signal * self._excess, 1e-4)), self._variance / (2 * signal) ** 2


@compiled
def _compare_slots(
    cells: NDArray[np.complex64], order: NDArray[np.intp], excess: NDArray[np.float64]
) -> tuple[float, float]:
    """Fills in each slot's mean power above its cycle's. Gives the mean power and the mean squared excess."""
    cycles, count, width = len(cells), len(order), cells.shape[2]
    power = np.empty(count)
    total = squares = 0.0
    for cycle in range(cycles):
        mean = 0.0
        for k in range(count):
            power[k] = 0.0
            for n in range(width):
                power[k] += (cells[cycle, order[k], n].real ** 2 + cells[cycle, order[k], n].imag ** 2) / width
            mean += power[k] / count
        total += mean / cycles
        for k in range(count):
            excess[k] += (power[k] - mean) / cycles
            squares += (power[k] - mean) ** 2 / (cycles * count)
    return total, squares
