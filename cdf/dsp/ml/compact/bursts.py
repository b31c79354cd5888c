"""Finding the parts of a window in which something is on the air."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.measure.measurement import LEAST_CYCLES

_CONTRAST = 4.0  # in power, between on and off
_BRIDGED_S = 0.008  # a shorter pause is part of the transmission
_NEARLY_ALL = 0.92
_MOST_RUNS = 6


def active_runs(cells: NDArray[np.complex64], live: NDArray[np.bool_], cycle_s: float) -> list[tuple[int, int]]:
    """The first and stop cycles of each burst in [cycle, slot, cell]; all the cycles if none stands out."""
    count = len(cells)
    whole = [(0, count)]
    parts = cells.view(np.float32).reshape(count, -1)
    power = np.einsum("cn,cn->c", parts, parts)
    span = min(math.ceil(32 / (np.count_nonzero(live) * cells.shape[2])), count // 2)
    smooth = np.convolve(power, np.full(span, 1 / span, np.float32), "valid")
    ordered = np.sort(smooth)
    quiet, loud = float(ordered[len(ordered) // 25]), float(ordered[-1])
    if loud <= _CONTRAST * quiet:
        return whole
    # The troughs of AM are quiet too, but there each cell still follows from the last.
    off = np.flatnonzero(smooth <= 2.5 * quiet) + span // 2
    lull = cells[off].reshape(len(off), -1)
    following = np.abs((lull[:, 1:] * lull[:, :-1].conj()).sum(axis=0)).sum()
    if following > (0.3 + 1.5 / math.sqrt(len(off))) * power[off].sum():
        return whole

    threshold = max(_CONTRAST * quiet, 0.02 * loud)
    on = np.zeros(count, bool)
    for shift in range(span):
        on[shift : shift + len(smooth)] |= smooth > threshold
    on = np.flatnonzero(on & (power > threshold))
    breaks = np.flatnonzero(np.diff(on) > max(2, _BRIDGED_S / cycle_s))
    runs = []
    for first, last in zip(on[np.append(0, breaks + 1)].tolist(), on[np.append(breaks, -1)].tolist(), strict=True):
        # The cycles in which a burst starts and stops are only partly in it.
        first, stop = first + (first > 0), last + (last == count - 1)
        if stop - first >= LEAST_CYCLES:
            runs.append((first, stop))
    if sum(stop - first for first, stop in runs) > _NEARLY_ALL * count:
        return whole
    if not runs:  # only clicks; something weak may lie between them
        bounds = np.concatenate([[-1], on, [count]])
        widest = int(np.diff(bounds).argmax())
        runs = [(int(bounds[widest]) + 2, int(bounds[widest + 1]) - 1)]
    return sorted(sorted(runs, key=lambda run: -power[slice(*run)].sum())[:_MOST_RUNS])
