"""Where and when there is power, judged with no knowledge of the switch. Each such place is a *patch*.

A patch is only a hint of where to tune, for timing the switch or for a signal too wide or too short to be nulled.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, NDArray

from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import Floats

WIDEST_SHIFT_HZ = 140e3  # between the two tones of FSK
BIN_HZ, STEP_S = 2500.0, 0.0015  # about the size of a cell: well inside a narrow channel, and inside the shortest burst
_BOX_BINS, _BOX_STEPS = np.array([2, 8, 32]), np.array([2, 8, 24, 64])  # the sizes that are tried
_LEAST_RISE = 1.4  # since the floor itself is known only roughly
_SKIRT = 0.12  # of the strongest part's power: a switch's sidebands lie mostly below this
_MOST_PATCHES = 8


@dataclass(frozen=True)
class Patch:
    """Frequencies count from the capture's centre."""

    centre_hz: float
    peak_hz: float
    low_hz: float
    high_hz: float
    power: float  # in the spectrogram's units, while it is on the air
    bounds_s: tuple[float, float] | None  # None for the whole window

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz


def sideband_shares(rows_away: ArrayLike) -> Floats:
    """The most of a signal's power that switching can put in one rotation rate, so many of them from its edge.

    Each sideband of a ring a wavelength across is under 3/m².
    """
    return np.asarray(3 / np.maximum(np.square(np.maximum(rows_away, 0.0)), 3))


@dataclass(frozen=True, eq=False)
class Spectrogram:
    power: NDArray[np.float32]  # [bin, step]
    looks: float  # independent samples in each of those cells
    low_hz: float
    bin_hz: float
    start_s: float
    step_s: float

    def noise(self) -> float:
        """In a cell, by the quietest fifth of the bins."""
        means = np.sort(self.power.mean(axis=1))
        return float(means[len(means) // 5]) / max(0.3, 1 - 0.84 / math.sqrt(self.looks * self.power.shape[1])) + 1e-30

    def patches(self, floor: ArrayLike, rotation_hz: float, near_hz: tuple[float, float]) -> Iterator[Patch]:
        """Those that reach between these frequencies, the strongest first. `floor` is what they must stand over."""
        power, (bins, steps) = self.power, self.power.shape
        floors = np.empty_like(power)
        floors[:] = floor
        first, stop = (min(max((hz - self.low_hz) / self.bin_hz, 0), bins) for hz in near_hz)
        first, stop, lengths = int(first), math.ceil(stop), np.minimum(_BOX_STEPS, steps)
        steady = None
        for _ in range(_MOST_PATCHES):
            ratio = power[first:stop] / floors[first:stop]
            low, height, step, length = _best_box(ratio, _BOX_BINS, lengths, _least_means(round(self.looks, 1), steps))
            if not height:
                return
            box = slice(first + low, first + low + height)
            begin, end = _when((power[box] - floors[box]).sum(axis=0), step, length, float(floors[box, step].sum()))
            is_burst = end - begin < 0.9 * steps  # the window's own ends are tapered
            steady = self._steady() if steady is None else steady
            under = np.minimum(floors[:, begin:end].mean(axis=1), 1e30)
            under = np.maximum(under, steady) if end - begin < steps / 2 else under
            heard = power[:, begin:end].mean(axis=1) - under
            heard *= heard > under * (2 / math.sqrt((end - begin) * self.looks) + 0.15)
            low, high = self._where(heard, box, is_burst, rotation_hz)
            inside = heard[low:high] + 1e-30
            middle = low + 0.5 + float(inside @ np.arange(high - low) / inside.sum())
            bounds_s = (self.start_s + begin * self.step_s, self.start_s + end * self.step_s) if is_burst else None
            peak = low + 0.5 + int(inside.argmax())
            middle_hz, peak_hz, low_hz, high_hz = (self.low_hz + n * self.bin_hz for n in (middle, peak, low, high))
            if heard[box].any():
                yield Patch(middle_hz, peak_hz, low_hz, high_hz, float(inside.sum()), bounds_s)

            # Its sidebands are no patches. Those of a steady one can be no stronger than what is always there.
            away = np.maximum(low - np.arange(bins), np.arange(bins) + 1 - high) * (self.bin_hz / rotation_hz)
            shares = sideband_shares(away) * inside.sum() * max(1.0, self.bin_hz / rotation_hz)
            shares = np.minimum(shares, inside.max() if is_burst else 2 * steady)
            ringing = 0.05 / np.maximum(np.maximum(begin - 1 - np.arange(steps), np.arange(steps) - end), 0.05)
            floors += np.outer(shares, ringing).astype(np.float32)
            floors[low:high, begin:end] += 2 * power[low:high, begin:end]
            floors[box, step : step + length] += 2 * power[box, step : step + length]

    def _steady(self) -> NDArray[np.float32]:
        """Each bin's power without its bursts: the lower quartile of sums over four steps."""
        bins, steps = self.power.shape
        run = min(4, steps)
        sums = np.sort(self.power[:, : steps // run * run].reshape(bins, -1, run).sum(axis=2))
        return np.asarray(sums[:, sums.shape[1] // 4] / (run - 0.72 * math.sqrt(run / self.looks)))

    def _where(self, heard: NDArray[np.floating], box: slice, is_burst: bool, rotation_hz: float) -> tuple[int, int]:
        """The bins round the box that are not skirts. A burst takes in whatever else near it comes and goes with it."""
        width = min(round(2 * rotation_hz / self.bin_hz) | 3, len(heard))  # this joins a signal to its own sidebands
        smooth = np.convolve(heard, np.ones(width), "same")
        top = box.start + int(smooth[box].argmax())
        lumps = np.flatnonzero(np.diff(smooth >= _SKIRT * smooth[top], prepend=False, append=False)).reshape(-1, 2)
        reach = WIDEST_SHIFT_HZ / self.bin_hz * is_burst
        near = lumps[(lumps[:, 0] <= top + reach) & (lumps[:, 1] > top - reach)]
        return (int(near[0, 0]), int(near[-1, 1])) if smooth[top] else (box.start, box.stop)


@lru_cache(maxsize=16)
def _least_means(looks: float, steps: int) -> Floats:
    """For each size of box, what noise reaches once in 10⁸ tries. A false patch only costs time."""
    counts = np.outer(_BOX_BINS, np.minimum(_BOX_STEPS, steps)) * looks
    return np.asarray(np.maximum(scipy.special.gammainccinv(counts, 1e-8) / counts, _LEAST_RISE))


def _when(excess: NDArray[np.floating], step: int, length: int, floor: float) -> tuple[int, int]:
    """The steps round the box that add most to the sum of the excess less a third of its height there."""
    top = step + int(excess[step : step + length].argmax())
    height = float(np.sort(excess[step : step + length])[-max(2, length // 3) :].mean())
    gain = excess - min(height / 3, 0.05 * height + floor)
    return top - int(gain[top::-1].cumsum().argmax()), top + 1 + int(gain[top:].cumsum().argmax())


@compiled
def _best_box(
    ratio: NDArray[np.float32], heights: NDArray[np.int64], lengths: NDArray[np.int64], least: Floats
) -> tuple[int, int, int, int]:
    """Its first bin, bins, first step and steps; or no bins if none stands out."""
    bins, steps = ratio.shape
    sums = np.empty((bins + 1, steps + 1))
    for step in range(steps + 1):
        sums[0, step] = 0
    for low in range(bins):
        run = sums[low + 1, 0] = 0.0
        for step in range(steps):
            run += ratio[low, step]
            sums[low + 1, step + 1] = sums[low, step + 1] + run
    best, found = 0.0, (0, 0, 0, 0)
    for h in range(len(heights)):
        for n in range(len(lengths)):
            height, length = heights[h], lengths[n]
            cells = height * length
            for low in range(0, bins - height + 1, 1 + height // 5):
                for step in range(0, steps - length + 1, 1 + length // 5):
                    total = sums[low + height, step + length] - sums[low, step + length]
                    total += sums[low, step] - sums[low + height, step]
                    if total > least[h, n] * cells and (total - cells) ** 2 > best * cells:
                        best, found = (total - cells) ** 2 / cells, (low, height, step, length)
    return found
