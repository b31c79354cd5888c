"""Taking new samples between the old ones, so that each turn of the switch has a whole number."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.timing.slots import Timing
from cdf.numeric.compiled import compiled

_KAISER_BETA = 6.2  # images are 65 dB down
_FRACTIONS = 2048  # places between two samples; rounding to one leaves noise 70 dB or more under a signal


class Resampler:
    """It is flat to 0.5 − 2/taps of the sample rate."""

    def __init__(self, taps: int) -> None:
        self._taps = taps
        offset = np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS + (taps // 2 - 1) - np.arange(taps)
        table = np.sinc(offset) * np.i0(_KAISER_BETA * np.sqrt(1 - (2 * offset / taps) ** 2))
        self._table = np.asarray(table / table.sum(axis=1, keepdims=True), np.float32)

    def whole_cycles(self, timing: Timing, start_s: float, stop_s: float, rate_hz: float) -> tuple[float, int]:
        """When the first opens, and how many there are, between the times of the first and the last sample."""
        cycle_s, margin_s = timing.dwell_s * timing.slots, self._taps / 2 / rate_hz
        first_s = timing.origin_s + math.ceil((start_s + margin_s - timing.origin_s) / cycle_s) * cycle_s
        return first_s, max(0, math.floor((stop_s - margin_s - first_s) / cycle_s))

    def fill(
        self, out: NDArray[np.complex64], parts: NDArray[Any], start: float, step: float, zero: float = 0.0
    ) -> None:
        """From [sample, I and Q], less `zero`. `start` and `step` are in samples."""
        _resample(parts.reshape(-1), zero, self._table, start - (self._taps // 2 - 1), step, out)


@compiled
def _resample(
    parts: NDArray[Any], zero: float, table: NDArray[np.float32], start: float, step: float, out: NDArray[np.complex64]
) -> None:
    real, imaginary = np.empty(len(parts) // 2, np.float32), np.empty(len(parts) // 2, np.float32)
    for n in range(len(real)):
        real[n] = np.float32(parts[2 * n]) - np.float32(zero)
        imaginary[n] = np.float32(parts[2 * n + 1]) - np.float32(zero)
    for n in range(len(out)):
        place = np.uint64(np.int64((start + n * step) * _FRACTIONS + 0.5))
        whole, row = place // np.uint64(_FRACTIONS), place % np.uint64(_FRACTIONS)
        x = y = np.float32(0)
        for tap in range(table.shape[1]):
            x += real[whole + np.uint64(tap)] * table[row, tap]
            y += imaginary[whole + np.uint64(tap)] * table[row, tap]
        out[n] = complex(x, y)
