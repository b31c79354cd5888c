"""The all-off slot, which shows where the cycle begins."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.condition.channel import Baseband
from cdf.dsp.timing.slots import Timing, dwell_cells, segments
from cdf.numeric.compiled import compiled

_SURE = 4.5  # standard deviations
_LEAST_CONTRAST = 0.1  # of the dip's depth: an aerial darker than this could pass for the all-off slot


@dataclass(frozen=True)
class MarkerReading:
    shifts: frozenset[int]  # each shift of the timing, in slots, that could put the all-off slot in place
    broken: bool  # the dark slot lit up for part of the window


@lru_cache(maxsize=8)
def _patterns(live: bytes) -> NDArray[np.float32]:
    """[slot, shift]: weights for the mean of the all-off slots at each shift, then for that of the live ones."""
    lit = np.frombuffer(live, np.bool_)
    shifted = lit[np.subtract.outer(np.arange(len(lit)), np.arange(len(lit)))]
    return np.hstack([~shifted / np.count_nonzero(~lit), shifted / np.count_nonzero(lit)]).astype(np.float32)


def read_marker(baseband: Baseband, timing: Timing, live: NDArray[np.bool_]) -> MarkerReading:
    """Compare the slots' levels with the pattern of live and all-off slots, at every shift."""
    cells, slots = dwell_cells(baseband, timing), len(live)
    power = np.empty(cells.shape[:2], np.float32)
    cycles = _whole_cycles(cells, power)
    if cycles < 2:
        return MarkerReading(frozenset(range(slots)), broken=False)
    levels = power[:cycles] @ _patterns(live.tobytes())
    means = np.einsum("cs->s", levels) / cycles
    best = int(means[:slots].argmin())
    excess, above = levels[:, :slots] - levels[:, best, None], means[:slots] - means[best]
    variance = np.maximum(np.einsum("cs,cs->s", excess, excess) - cycles * above**2, 0) / (cycles * (cycles - 1))
    least = _LEAST_CONTRAST * float(means[slots + best] - means[best]) / (slots - np.count_nonzero(live))
    shifts = frozenset((above <= np.maximum(_SURE * np.sqrt(variance), least)).nonzero()[0].tolist())

    # Lost samples let the signal into the dark slot for a while, even if they leave the edges in place.
    parts = segments(cycles, 24)
    count = cycles / len(parts)
    in_dark, in_lit = (parts @ levels[:, best::slots] / np.einsum("sc->s", parts)[:, None]).T.tolist()
    quiet = sorted(in_dark)[len(in_dark) // 4]
    allowed = quiet * (1 + 8 / math.sqrt(count * cells.shape[2]))
    return MarkerReading(
        shifts, any(d > allowed + 0.2 * max(lit - quiet, 0) for d, lit in zip(in_dark, in_lit, strict=True))
    )


@compiled
def _whole_cycles(cells: NDArray[np.complex64], power: NDArray[np.float32]) -> int:
    """Fills `power` with each slot's, for the cycles that have no slot missing. Gives how many those are."""
    count = 0
    for cycle in range(len(cells)):
        is_whole = True
        for slot in range(cells.shape[1]):
            total = np.float32(0)
            for cell in cells[cycle, slot]:
                total += cell.real * cell.real + cell.imag * cell.imag
            power[count, slot] = total
            is_whole = is_whole and bool(total > 0)
        count += is_whole
    return count
