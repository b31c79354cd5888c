"""The all-off slot, which shows where the cycle begins."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.channel import Baseband
from cdf.dsp.dwells import Timing, dwell_cells, segments

_SURE = 4.5  # standard deviations
_LEAST_CONTRAST = 0.1  # of the dip's depth: an aerial darker than this could pass for the all-off slot


@dataclass(frozen=True)
class MarkerReading:
    shifts: frozenset[int]  # each shift of the timing, in slots, that could put the all-off slot in place
    broken: bool  # the dark slot lit up for part of the window


def read_marker(baseband: Baseband, timing: Timing, live: NDArray[np.bool_]) -> MarkerReading:
    """Compare the slots' levels with the pattern of live and all-off slots, at every shift."""
    cells = dwell_cells(baseband, timing)
    power = (cells.real**2 + cells.imag**2).mean(axis=2)
    power = power[(power > 0).all(axis=1)]  # whole cycles only
    slots = len(live)
    if len(power) < 2:
        return MarkerReading(frozenset(range(slots)), broken=False)
    dark = np.stack([np.roll(~live, shift) for shift in range(slots)], axis=1) / np.count_nonzero(~live)
    darkness = power @ dark.astype(np.float32)  # [cycle, shift]: mean power in the supposedly dark slots
    best = int(darkness.mean(axis=0).argmin())
    excess = darkness - darkness[:, [best]]
    lit = power[:, np.roll(live, best)].mean(axis=1)
    depth = float((lit - darkness[:, best]).mean())
    margin = np.maximum(
        _SURE * excess.std(axis=0, ddof=1) / math.sqrt(len(power)), _LEAST_CONTRAST * depth / np.count_nonzero(~live)
    )
    shifts = frozenset(np.flatnonzero(excess.mean(axis=0) <= margin).tolist())

    # Lost samples let the signal into the dark slot for a while, even if they leave the edges in place.
    parts = segments(len(power), 24)
    counts = parts.sum(axis=1)
    in_dark, in_lit = parts @ darkness[:, best] / counts, parts @ lit / counts
    quiet = float(np.sort(in_dark)[len(in_dark) // 4])
    allowed = quiet * (1 + 8 / np.sqrt(counts * cells.shape[2])) + 0.2 * np.maximum(in_lit - quiet, 0)
    return MarkerReading(shifts, broken=bool(np.any(in_dark > allowed)))
