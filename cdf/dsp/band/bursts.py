"""Where and when a capture holds something short.

A burst has too few cycles to be nulled or measured by a covariance, so it is found by its energy, in what is left once
the steady signals have been taken away.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from cdf.dsp.band.capture import EDGE_ROWS, Capture, Grid
from cdf.dsp.band.signals import WIDEST_PACKET_HZ, sideband_shares
from cdf.dsp.humps import Hump
from cdf.dsp.ml.folded.beams import Floats
from cdf.numeric.compiled import compiled
from cdf.numeric.spectra import powers_of

_STEP = 4  # cycles that are summed before anything else
_ROWS, _STEPS = np.array([2, 8, 32]), np.array([2, 8, 24])  # the sizes of the boxes that are tried
_FALSE_BOXES = 1e-8  # each; a false one only costs time
_LEAST_RISE = 1.3  # since the floor itself is known only roughly
_TONE = 0.12  # of the strongest part's power: a weaker part is a skirt, not another tone
_MOST_BURSTS = 6


@dataclass(frozen=True)
class Burst:
    hump: Hump
    first: int  # cycles
    stop: int


@lru_cache(maxsize=1)
def _least_means() -> Floats:
    counts = np.outer(_ROWS, _STEPS) * _STEP * 0.9  # the columns are a few more than the cycles
    return np.asarray(np.maximum(scipy.special.gammainccinv(counts, _FALSE_BOXES) / counts, _LEAST_RISE))


def find_bursts(
    grid: Grid, capture: Capture, rest: NDArray[np.complex64], least: Floats | None = None
) -> Iterator[Burst]:
    """The strongest first. `rest` is a spectrum like the capture's, and `least` the floor in each row at its lowest."""
    steps = capture.count // _STEP
    sums = powers_of(scipy.fft.ifft(rest, norm="forward"), _STEP).reshape(len(rest), -1)
    power = sums[:, :steps].astype(np.float32) * np.float32(capture.share / _STEP)
    quarters = power[:, : steps // 4 * 4].reshape(len(power), -1, 4).sum(axis=2)
    floor = np.sort(quarters)[:, quarters.shape[1] // 4] / (4 * 0.82)  # by the lower quartile
    floor = np.maximum(floor, np.median(floor) if least is None else least) + 1e-30
    floors = np.repeat(floor.astype(np.float32)[:, None], steps, axis=1)
    floors[:EDGE_ROWS] = floors[-EDGE_ROWS:] = np.inf
    for _ in range(_MOST_BURSTS):
        row, rows, step, length = _best_box(power / floors, _ROWS, _STEPS, _least_means())
        if not rows:
            return
        excess = power - floor[:, None]
        first, stop = _when(excess[row : row + rows].mean(axis=0), step, length, float(floor[row : row + rows].mean()))
        heard = excess[:, first:stop].mean(axis=1)
        clear = heard > (4 / math.sqrt((stop - first) * _STEP) + 0.15) * floors[:, first:stop].mean(axis=1)
        low, high = _where(grid, heard * clear, row, rows)
        inside = np.maximum(heard[low:high], 1e-30)
        is_narrow = (high - low) * grid.rotation_hz < 1 / grid.dwell_s
        middle = low + 0.5 + inside @ np.arange(high - low) / inside.sum() if is_narrow else (low + high) / 2
        yield Burst(Hump(*map(grid.offset_hz, (middle, low, high))), first * _STEP, stop * _STEP)
        shares = sideband_shares(np.maximum(low - np.arange(len(power)), np.arange(len(power)) + 1 - high))
        peaks = np.maximum(excess[low:high, max(0, first - 1) : stop + 1].sum(axis=0), 0).max()
        floors[:, max(0, first - 1) : stop + 1] += (peaks * shares)[:, None]
        floors[row : row + rows, step : step + length] = np.inf


def _when(excess: NDArray[np.floating], step: int, length: int, floor: float) -> tuple[int, int]:
    """The steps round the box that add most to the sum of the excess less a third of its height there."""
    top = step + int(excess[step : step + length].argmax())
    height = float(np.sort(excess[step : step + length])[-max(2, length // 3) :].mean())
    gain = excess - min(height / 3, 0.05 * height + floor)
    return top - int(gain[top::-1].cumsum().argmax()), top + 1 + int(gain[top:].cumsum().argmax())


def _where(grid: Grid, heard: NDArray[np.floating], row: int, rows: int) -> tuple[int, int]:
    """From the lowest to the highest part that may be a tone of the same packet."""
    smooth = np.convolve(heard, np.ones(3), "same")
    top = row + int(smooth[row : row + rows].argmax())
    reach = math.ceil(WIDEST_PACKET_HZ / grid.rotation_hz) + 2
    near = np.flatnonzero(smooth >= _TONE * smooth[top] + 1e-35)
    near = near[np.abs(near - top) <= reach]
    return (int(near[0]), int(near[-1]) + 1) if len(near) else (row, row + rows)


@compiled
def _best_box(
    ratio: NDArray[np.float32], heights: NDArray[np.int64], lengths: NDArray[np.int64], least: Floats
) -> tuple[int, int, int, int]:
    """Its first row, rows, first step and steps; or no rows if none stands out."""
    rows, steps = ratio.shape
    sums = np.zeros((rows + 1, steps + 1))
    for row in range(rows):
        run = 0.0
        for step in range(steps):
            run += ratio[row, step]
            sums[row + 1, step + 1] = sums[row, step + 1] + run
    best, found = 0.0, (0, 0, 0, 0)
    for h, height in enumerate(heights):
        for n, length in enumerate(lengths):
            for row in range(0, rows - height + 1, max(1, height // 4)):
                for step in range(0, steps - length + 1, max(1, length // 4)):
                    total = sums[row + height, step + length] - sums[row, step + length]
                    mean = (total - sums[row + height, step] + sums[row, step]) / (height * length)
                    if mean > least[h, n] and (mean - 1) * math.sqrt(height * length) > best:
                        best, found = (mean - 1) * math.sqrt(height * length), (row, height, step, length)
    return found
