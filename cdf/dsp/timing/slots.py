"""Sorting a channel's samples by slot, once the switch's timing is known."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.condition.channel import Baseband, Channel, per_channel
from cdf.numeric.compiled import compiled

_MOST_GUARD = 0.2  # of a dwell, left out at each end
_SPILLED_CELLS = 4  # from each end of a dwell
_FRACTIONS = 256  # places between two samples at which a cell may be centred
_INTERPOLATOR_REACH = 4  # samples


@dataclass(frozen=True)
class Timing:
    """The switch during one window: slot k of the cycle opens at origin + k·dwell, give or take cycles."""

    origin_s: float
    dwell_s: float
    slots: int
    flags: frozenset[str] = frozenset()
    sigma_slots: float = 0.0  # of the slots' places at `surest_s`; it grows by `drift_sigma` slots a second from then
    surest_s: float = 0.0
    drift_sigma: float = 0.0

    def sigma_at(self, time_s: float) -> float:
        return math.hypot(self.sigma_slots, self.drift_sigma * (time_s - self.surest_s))

    def shifted(self, slots: float) -> "Timing":
        return replace(self, origin_s=self.origin_s + slots * self.dwell_s)

    def flagged(self, *flags: str) -> "Timing":
        return replace(self, flags=self.flags.union(flags)) if flags else self

    def position(self, time_s: float) -> float:
        """In slots from the origin."""
        return (time_s - self.origin_s) / self.dwell_s


def _interpolator(offset_samples: NDArray[np.float64]) -> NDArray[np.float64]:
    inside = np.maximum(1 - (offset_samples / _INTERPOLATOR_REACH) ** 2, 0)
    return np.asarray(np.sinc(offset_samples) * np.i0(4 * np.sqrt(inside)) / np.i0(4) * (inside > 0))


def interpolator_gain(cycles_per_sample: NDArray[np.float64]) -> NDArray[np.float64]:
    offset = np.arange(-_INTERPOLATOR_REACH, _INTERPOLATOR_REACH, 1 / 16)
    return np.asarray(np.cos(2 * np.pi * np.outer(cycles_per_sample, offset)) @ _interpolator(offset) / 16)


class Cutter:
    """Averages each dwell, less a guard at its ends, in equal cells. A cell need not be whole samples long."""

    def __init__(self, channel: Channel, cells: int, guard: float, mix: NDArray[np.complex128] | None = None) -> None:
        """With `mix`, each cell becomes that weighted sum of the cells around it, earliest first."""
        mix = np.ones(1, np.complex128) if mix is None else mix
        self.cells = cells
        self.guard = guard
        length = (1 - 2 * guard) * channel.dwell_s * channel.rate_hz / cells
        self._taps = 4 * math.ceil((len(mix) * length + 2 * _INTERPOLATOR_REACH) / 4)
        # A cell is the integral of the interpolated samples, so its taps are a difference of two integrals.
        fine = np.linspace(-_INTERPOLATOR_REACH, _INTERPOLATOR_REACH, 4097)
        area = np.cumsum(_interpolator(fine)) - _interpolator(fine) / 2
        offset = np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS + (self._taps // 2 - 1) - np.arange(self._taps)
        bounds = [np.interp(offset + (n - len(mix) / 2) * length, fine, area) for n in range(len(mix) + 1)]
        taps = np.tensordot(mix, np.diff(bounds, axis=0), 1) / (area[-1] * length)
        # Dotted with interleaved I and Q, these give the real and the imaginary part.
        self._real, self._imaginary = (t.astype(np.complex64).view(np.float32) for t in (taps.conj(), 1j * taps.conj()))

    def cut(self, baseband: Baseband, timing: Timing) -> tuple[NDArray[np.complex64], float]:
        """[cycle, slot, cell], zero where a cycle runs outside the window, and when the first cycle opens."""
        per_dwell = timing.dwell_s * baseband.channel.rate_hz
        begin = timing.position(baseband.start_s)
        margin = (self._taps // 2 + 1) / per_dwell
        first, stop = math.ceil(begin + margin), math.floor(timing.position(baseband.stop_s) - margin)
        skipped = first % timing.slots
        result = np.zeros((math.ceil((skipped + stop - first) / timing.slots) * timing.slots, self.cells), np.complex64)
        cell = (1 - 2 * self.guard) * per_dwell / self.cells
        start = (first - begin + self.guard) * per_dwell + cell / 2 - (self._taps // 2 - 1)
        parts = baseband.samples.view(np.float32)
        _cut(parts, self._real, self._imaginary, start, per_dwell, cell, result[skipped : skipped + stop - first])
        return result.reshape(-1, timing.slots, self.cells), timing.origin_s + (first - skipped) * timing.dwell_s


@compiled
def _cut(
    parts: NDArray[np.float32],
    real: NDArray[np.float32],
    imaginary: NDArray[np.float32],
    start: float,
    per_dwell: float,
    per_cell: float,
    out: NDArray[np.complex64],
) -> None:
    width = real.shape[1]
    for dwell in range(out.shape[0]):
        for cell in range(out.shape[1]):
            position = start + dwell * per_dwell + cell * per_cell
            whole = int(position)
            row = int((position - whole) * _FRACTIONS + 0.5)
            near = parts[2 * whole : 2 * whole + width]
            x = y = np.float32(0)
            for n in range(len(near)):
                x += near[n] * real[row, n]
                y += near[n] * imaginary[row, n]
            out[dwell, cell] = complex(x, y)


@per_channel
def _guarded_cutter(channel: Channel) -> Cutter:
    guard = min(_MOST_GUARD, 0.4 / (channel.cutoff_hz * channel.dwell_s))
    return Cutter(channel, math.ceil((1 - 2 * guard) * channel.dwell_s * channel.bandwidth_hz), guard)


def dwell_cells(baseband: Baseband, timing: Timing) -> NDArray[np.complex64]:
    """The signal as [cycle, slot, cell], less the ends of each dwell, where the filters mix two aerials.

    A cell is as long as the signal's own bandwidth allows: one to a dwell if the switch is fast, else several.
    """
    return _guarded_cutter(baseband.channel).cut(baseband, timing)[0]


def cell_dwells(channel: Channel) -> float:
    """The length of one of those cells."""
    cutter = _guarded_cutter(channel)
    return (1 - 2 * cutter.guard) / cutter.cells


@per_channel
def _spill(channel: Channel) -> NDArray[np.complex64]:
    """[(before, after), cell]: the share of each neighbouring dwell that the filters put into a guarded cell."""
    cutter = _guarded_cutter(channel)
    length = cell_dwells(channel)  # in dwells, as is time below
    middles = cutter.guard + length * (np.arange(min(cutter.cells, _SPILLED_CELLS)) + 0.5)
    per_dwell = channel.rate_hz * channel.dwell_s
    reach = min(1.0, 64 / per_dwell)  # the filters have rung out by then
    turns = np.linspace(-0.5, 0.5, 513)  # a sample
    gain = channel.gain(turns * channel.rate_hz) * channel.receiver_gain(turns * channel.rate_hz)
    f = turns * per_dwell
    spectrum = gain * interpolator_gain(turns) * np.sinc(f * length) * np.sinc(f * reach) * reach * (f[1] - f[0])
    spill = np.zeros(cutter.cells, np.complex64)
    spill[: len(middles)] = np.exp(2j * np.pi * np.outer(middles + reach / 2, f)) @ spectrum
    return np.stack([spill, spill[::-1].conj()])


def unblurred_cells(baseband: Baseband, timing: Timing) -> NDArray[np.complex64]:
    """`dwell_cells`, less the 1 or 2% of each neighbour that rings past the guard, which differencing magnifies."""
    cells = dwell_cells(baseband, timing)
    before, after = _spill(baseband.channel)
    flat = cells.reshape(-1, cells.shape[2])
    heard = np.flatnonzero(flat[:, 0])
    run = flat[heard[0] : heard[-1] + 1] if len(heard) else flat
    steps = run[1:, :1] - run[:-1, -1:]
    run[1:] += before * steps
    run[:-1] -= after * steps
    return cells


def edge_products(cells: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """[cycle, slot]: x·conj(x before) across the edge that opens each slot."""
    flat = cells.reshape(-1, cells.shape[2])
    products = np.zeros(len(flat), np.complex64)
    np.multiply(flat[1:, 0], flat[:-1, -1].conj(), out=products[1:])
    return products.reshape(cells.shape[:2])


def edge_steps(cells: NDArray[np.complex64]) -> NDArray[np.complex128]:
    """The mean of those products for each slot."""
    steps = edge_products(cells)
    return np.asarray(steps.sum(axis=0) / np.maximum(np.count_nonzero(steps, axis=0), 1), np.complex128)


@lru_cache(maxsize=64)
def segments(cycles: int, most: int) -> NDArray[np.float32]:
    """[segment, cycle]: a matrix that sums a window's cycles into at most this many nearly equal segments."""
    count = min(cycles, most)
    return np.asarray(np.arange(cycles) * count // cycles == np.arange(count)[:, None], np.float32)


def summed(by_cycle: NDArray[np.complex64], most: int) -> NDArray[np.complex128]:
    """[cycle, slot] summed into [segment, slot]."""
    parts = np.ascontiguousarray(by_cycle).view(np.float32)
    return (segments(len(by_cycle), most) @ parts).astype(np.float64).view(np.complex128)
