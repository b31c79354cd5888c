"""A window's spectrum with the switching undone, for a waterfall."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.measure.band import rows_in
from cdf.dsp.measure.leftover import Leftover
from cdf.dsp.measure.signal import Signal

_BINS = 4  # in a row


@dataclass(frozen=True, eq=False)
class Picture:
    ends_hz: tuple[float, float]
    levels_db: NDArray[np.float32]  # against full scale, in each bin
    owners: NDArray[np.int32]  # the number of the signal in each, or 0
    floor_db: float


def _in_bins(power: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.add.reduceat(power, np.arange(_BINS) * power.shape[1] // _BINS, axis=1).ravel()


def picture_of(leftover: Leftover, centre_hz: float, signals: Sequence[tuple[int, Signal]]) -> Picture:
    """What no signal explains, and over it each signal in its own place. A wide one is drawn flat."""
    fold, floor = leftover.fold, leftover.noise.repeat(_BINS) / _BINS
    power = _in_bins(np.square(fold.spectrum.view(np.float32)))
    power = np.maximum(power, 0.7 * floor)  # a beam takes the noise away with its signal
    owners = np.zeros(len(power), np.int32)
    for number, signal in signals[::-1]:
        for fit in signal.fits:
            own = _in_bins(fit.excess)
            bins = (rows_in(fold, fit)[:, None] * _BINS + np.arange(_BINS)).ravel()
            lit = own > 1e-4 * own.max()  # further down lie the model's own flaws
            power[bins[lit]], owners[bins[lit]] = own[lit] + floor[bins[lit]], number
        if not signal.fits:
            ends_hz = np.array([signal.extent.low_hz, signal.extent.high_hz])
            first, last = np.clip((ends_hz - fold.low_hz) * fold.cycle_s * _BINS, 0, len(power) - 1).astype(int)
            power[first : last + 1] = signal.extent.power * fold.gain / (last + 1 - first) + floor[first : last + 1]
            owners[first : last + 1] = number
    floor_db = 10 * float(np.log10(np.median(floor) / fold.gain))
    levels_db = (10 * np.log10(power / fold.gain)).astype(np.float32)
    return Picture((centre_hz + fold.low_hz, centre_hz + fold.offset_hz(len(fold))), levels_db, owners, floor_db)
