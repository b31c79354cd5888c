"""The all-off slot, which shows where the cycle begins."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.condition.channel import Baseband
from cdf.dsp.timing.count import DECISIVE, Count
from cdf.dsp.timing.slots import Timing, dwell_cells
from cdf.numeric.compiled import compiled

_SURE = 4.5  # standard deviations
_LEAST_CYCLES = 32  # in fewer, taking the clicks away would take too much of a signal
_RULED_OUT = 4 * DECISIVE  # in log-likelihood, for a slot that is so much lighter. Less counts for nothing.


@dataclass(frozen=True)
class MarkerReading:
    count: Count
    broken: bool  # the dark slot lit up for part of the window


def read_marker(baseband: Baseband, timing: Timing, live: NDArray[np.bool_]) -> MarkerReading:
    """Compare the slots' levels with the pattern of live and all-off slots, at every shift."""
    cells, contrasts, parts = dwell_cells(baseband, timing), np.zeros(len(live)), np.zeros((3, 24))
    if len(cells) >= _LEAST_CYCLES:
        step_rad = -math.tau * baseband.channel.offset_hz * timing.dwell_s * timing.slots
        _take_away_clicks(cells, cmath.rect(1, step_rad), np.zeros(cells.shape[1:], np.complex128))
    cycles = _compare_shifts(cells, (~live).nonzero()[0], np.empty((len(live) + 1, len(cells))), contrasts, parts)
    count = Count.of([_RULED_OUT] * len(live), contrasts.tolist())
    if cycles < 2:
        return MarkerReading(count, broken=False)

    # Lost samples let the signal into the dark slot for a while, even if they leave the edges in place.
    in_dark, in_lit = (parts[:2, :cycles] / parts[2, :cycles]).tolist()
    quiet = sorted(in_dark)[len(in_dark) // 4]
    allowed = quiet * (1 + 8 / math.sqrt(cycles / len(in_dark) * cells.shape[2]))
    in_lit = map(max, in_lit, in_lit[:1] + in_lit, in_lit[1:] + in_lit[-1:])  # a burst's end may ring into the dark
    is_lit = [d > allowed and d > allowed + 0.2 * (lit - quiet) for d, lit in zip(in_dark, in_lit, strict=True)]
    return MarkerReading(count, any(is_lit))


@compiled
def _take_away_clicks(cells: NDArray[np.complex64], turn: complex, sums: NDArray[np.complex128]) -> None:
    """Clicks repeat exactly, so in a channel they only `turn` from cycle to cycle. An empty cell stays empty."""
    for taking in range(2):
        phasor = 1 + 0j
        for cycle in range(len(cells)):
            for slot in range(cells.shape[1]):
                for n in range(cells.shape[2]):
                    if cells[cycle, slot, n] != 0:
                        if taking:
                            cells[cycle, slot, n] -= sums[slot, n] * phasor * (1 / len(cells))
                        else:
                            sums[slot, n] += cells[cycle, slot, n] * phasor.conjugate()
            phasor *= turn


@compiled
def _compare_shifts(
    cells: NDArray[np.complex64], dark: NDArray[np.intp], levels: NDArray[np.float64],
    contrasts: NDArray[np.float64], parts: NDArray[np.float64],
) -> int:  # fmt: skip
    """Gives how many cycles miss no slot, and the contrast of each shift that is clearly lighter than the darkest.

    `levels` is room for [shift, cycle]: the power in the `dark` slots, and in a last row that in all slots. For each
    part of the window, `parts` gets the sums of a dark slot's and a lit slot's power at the best shift, and its cycles.
    """
    slots, cycles = len(contrasts), 0
    for cycle in range(len(cells)):
        is_whole = True
        for shift in range(slots + 1):
            levels[shift, cycles] = 0.0
        for slot in range(slots):
            power = 0.0
            for n in range(cells.shape[2]):
                cell = cells[cycle, slot, n]
                power += cell.real * cell.real + cell.imag * cell.imag
            for n in range(len(dark)):
                levels[slot - dark[n] + slots * (slot < dark[n]), cycles] += power
            levels[slots, cycles] += power
            is_whole &= power > 0
        cycles += is_whole
    best, darkest, total, lit = 0, np.inf, 0.0, slots - len(dark)
    for shift in range(slots + 1):
        total = 0.0
        for cycle in range(cycles):
            total += levels[shift, cycle]
        if total < darkest and shift < slots:
            best, darkest = shift, total
    depth = max((total - darkest) / lit - darkest / len(dark), 1e-30)
    for shift in range(slots * (cycles > 1)):
        above = squares = 0.0
        for cycle in range(cycles):
            excess = levels[shift, cycle] - levels[best, cycle]
            above, squares = above + excess, squares + excess * excess
        variance = (cycles * squares - above * above) / (cycles - 1)
        contrasts[shift] = above / depth if above > 0 and above * above > _SURE * _SURE * variance else 0.0
    for cycle in range(cycles):
        part = cycle * parts.shape[1] // cycles if cycles > parts.shape[1] else cycle
        parts[0, part] += levels[best, cycle] / len(dark)
        parts[1, part] += (levels[slots, cycle] - levels[best, cycle]) / lit
        parts[2, part] += 1
    return cycles
