"""A window's spectrum with the switching undone, for a waterfall."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.band.capture import CELLS, Capture, Grid
from cdf.dsp.band.signals import Extent, Steady
from cdf.numeric.spectra import powers_of

_BINS = 4  # in a row


@dataclass(frozen=True, eq=False)
class Picture:
    ends_hz: tuple[float, float]
    levels_db: NDArray[np.float32]  # against full scale, in each bin
    owners: NDArray[np.int32]  # the number of the signal in each, or 0
    floor_db: float


def picture_of(
    grid: Grid,
    capture: Capture,
    centre_hz: float,
    rest: NDArray[np.complex64],
    noise: NDArray[np.float64],
    signals: Sequence[tuple[int, Steady | Extent]],
) -> Picture:
    """What no signal explains, and over it each signal in its own place. A burst is drawn flat."""
    floor = noise.repeat(_BINS) / _BINS
    power = np.maximum(
        powers_of(rest, rest.shape[1] // _BINS), 0.7 * floor
    )  # a beam takes the noise away with its signal
    owners, bin_hz = np.zeros(len(power), np.int32), grid.rotation_hz / _BINS
    for number, signal in signals[::-1]:
        if isinstance(signal, Steady):
            first, own = signal.first * _BINS, signal.excess.reshape(-1, CELLS // _BINS).sum(axis=1)
            own = own * (own > 1e-4 * own.max())  # further down lie the model's own flaws
        else:
            first = max(0, int((signal.low_hz - grid.offset_hz(0)) / bin_hz))
            count = min(int(signal.width_hz / bin_hz) + 1, len(power) - first)
            own = np.full(max(count, 0), signal.power * capture.gain / max(count, 1))
        bins = first + np.flatnonzero(own)
        power[bins], owners[bins] = own[own > 0] + floor[bins], number
    ends_hz = centre_hz + grid.offset_hz(0), centre_hz + grid.offset_hz(grid.rows)
    floor_db = 10 * float(np.log10(np.median(floor) / capture.gain))
    return Picture(ends_hz, (10 * np.log10(power / capture.gain)).astype(np.float32), owners, floor_db)
