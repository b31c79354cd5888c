"""Recognising the same signal on both sides of a slip."""

import cmath
import math

import numpy as np

from cdf.dsp.condition.channel import Baseband
from cdf.dsp.timing.slots import Timing, dwell_cells, edge_steps

_SAME_LEVEL_DB = 2.0
_SAME_CARRIER_HZ = 1.0

Timed = tuple[Baseband, Timing]


def same_signal_shift(before: Timed, after: Timed, likeness: float) -> int | None:
    """By how many slots `after` must be shifted to show the very signal that `before` did, if any does.

    The steps across the edges hold a signal's bearing, level and rough frequency, so another transmitter is
    unlikely to match. The best shift must misfit by less than `likeness` times the next best.
    """
    old, new = (edge_steps(dwell_cells(band, timing)) * band.scale**2 for band, timing in (before, after))
    old_size, new_size = np.linalg.norm(old), np.linalg.norm(new)
    if not old_size or not new_size or abs(10 * math.log10(new_size / old_size)) > _SAME_LEVEL_DB:
        return None
    misfit = [1 - np.vdot(old, np.roll(new, -shift)).real / (old_size * new_size) for shift in range(len(old))]
    best, next_best = np.argsort(misfit)[:2]
    return int(best) if misfit[best] < likeness * misfit[next_best] else None


def same_carrier(before: Timed, after: Timed) -> bool:
    """Whether the signal turns by the same angle from cycle to cycle, as two transmitters hardly ever do."""
    old, new = (complex(np.vdot(cells[:-1], cells[1:])) for cells in (dwell_cells(*before), dwell_cells(*after)))
    cycle_s = after[1].dwell_s * after[1].slots
    return abs(cmath.phase(new * old.conjugate())) < math.tau * _SAME_CARRIER_HZ * cycle_s
