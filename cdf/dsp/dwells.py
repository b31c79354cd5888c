"""Sorting a channel's samples by slot, once the switch's timing is known."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.channel import Baseband

_MOST_GUARD = 0.2  # of a dwell, left out at each end


@dataclass(frozen=True)
class Timing:
    """The switch during one window: slot k of the cycle opens at origin + k·dwell, give or take cycles."""

    origin_s: float
    dwell_s: float
    slots: int
    flags: frozenset[str] = frozenset()

    def shifted(self, slots: float) -> "Timing":
        return replace(self, origin_s=self.origin_s + slots * self.dwell_s)

    def flagged(self, *flags: str) -> "Timing":
        return replace(self, flags=self.flags.union(flags))

    def position(self, time_s: float) -> float:
        """In slots from the origin."""
        return (time_s - self.origin_s) / self.dwell_s


def dwell_cells(baseband: Baseband, timing: Timing) -> NDArray[np.complex64]:
    """The signal as [cycle, slot, cell], zero where a cycle runs outside the window.

    A cell is an average as long as the signal's own bandwidth allows: one to a dwell if the switch is fast,
    several if it is slow. The ends of each dwell, where the filters mix two aerials, are left out.
    """
    channel = baseband.channel
    guard = min(_MOST_GUARD, 0.4 / (channel.cutoff_hz * timing.dwell_s))
    cells = math.ceil((1 - 2 * guard) * timing.dwell_s * channel.bandwidth_hz)
    begin = timing.position(baseband.start_s)
    first, stop = math.ceil(begin), math.floor(timing.position(baseband.stop_s))
    per_dwell = timing.dwell_s * channel.rate_hz
    bounds = np.arange(first, stop)[:, None] - begin + np.linspace(guard, 1 - guard, cells + 1)
    bounds = bounds * per_dwell + 0.5  # sample n stands for the stretch from n − ½ to n + ½
    whole = bounds.astype(np.intp)
    area = baseband.running_sum[whole] + baseband.samples[whole] * (bounds - whole)
    skipped = first % timing.slots
    result = np.zeros((math.ceil((skipped + len(area)) / timing.slots) * timing.slots, cells), np.complex64)
    result[skipped : skipped + len(area)] = np.diff(area) * (cells / ((1 - 2 * guard) * per_dwell))
    return result.reshape(-1, timing.slots, cells)


def edge_steps(cells: NDArray[np.complex64]) -> NDArray[np.complex128]:
    """The mean of x·conj(x before) across the edge that opens each slot."""
    flat = cells.reshape(-1, cells.shape[2])
    steps = (flat[:, 0] * np.roll(flat[:, -1], 1).conj()).reshape(cells.shape[:2])
    return np.asarray(steps.sum(axis=0) / np.maximum(np.count_nonzero(steps, axis=0), 1), np.complex128)


def segment_starts(cycles: int, most: int) -> NDArray[np.intp]:
    """Where to cut a window's cycles into at most this many nearly equal segments."""
    count = min(cycles, most)
    return np.arange(count) * cycles // count


def slot_of_sample(baseband: Baseband, timing: Timing) -> NDArray[np.intp]:
    step = 1 / (timing.dwell_s * baseband.channel.rate_hz)
    begin = timing.position(baseband.start_s) % timing.slots
    return (begin + step * np.arange(len(baseband.samples))).astype(np.intp) % timing.slots
