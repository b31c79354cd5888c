"""How strongly each slot hears the signal."""

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.spectra import powers_of


class Levels:
    def __init__(self, cells: NDArray[np.complex64], order: NDArray[np.intp]) -> None:
        """Of whole cycles. Each slot is compared with its own cycle's mean, so that slow fading cancels."""
        power = powers_of(cells, cells.shape[2]).reshape(cells.shape[:2])[:, order] / cells.shape[2]
        mean = power @ np.full(len(order), 1 / len(order))
        power -= mean[:, None]
        cycles = max(1, len(cells))
        self._power, self._excess = float(mean.sum()) / cycles, np.full(len(cells), 1 / cycles) @ power
        squares = float(np.vdot(power, power)) / (cycles * len(order))
        self._spread = float(self._excess @ self._excess) / len(order)
        self._variance = max(squares - self._spread, 0) / max(1, len(cells) - 1)

    def given(self, noise: float) -> tuple[NDArray[np.float64], float]:
        """Each amplitude, drawn towards one as far as chance explains the differences, and its variance."""
        signal = max(self._power - noise, 0.05 * self._power) + 1e-35
        belief = max(0.0, 1 - 2 * self._variance / (self._spread + 1e-70))
        return np.sqrt(np.maximum(1 + belief / signal * self._excess, 1e-4)), self._variance / (2 * signal) ** 2
