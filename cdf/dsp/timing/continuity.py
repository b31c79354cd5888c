"""Recognising the same signal on both sides of a slip."""

import cmath
import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cdf.base.units import wrap
from cdf.dsp.condition.channel import Baseband, Channel
from cdf.dsp.timing.sighting import Sighting
from cdf.dsp.timing.slots import Timing, dwell_cells, edge_steps

_SAME_LEVEL_DB = 2.0
_SAME_CARRIER_HZ = 1.0

FAINT_SLIP_SLOTS = 0.012  # a move of the edges that counts if a bearing jumps with it
_MEMORY_WINDOWS = 4
_JUMP_DEG = 3.0

Timed = tuple[Baseband, Timing]


class _Followed(NamedTuple):
    number: int  # of the window
    baseband: Baseband
    timing: Timing
    seen: Sighting


class History:
    """The last few windows in which the edges were followed. With no all-off slot, only they can show what was lost."""

    def __init__(self, nominal_s: float) -> None:
        self._nominal_s, self._number = nominal_s, 0
        self._windows: deque[_Followed] = deque(maxlen=_MEMORY_WINDOWS - 1)
        self._recent_deg: dict[object, list[float]] = {}  # each signal's last two bearings

    @property
    def channel(self) -> Channel | None:
        return self._windows[-1].baseband.channel if self._windows else None

    def next_window(self) -> None:
        self._number += 1
        while self._windows and self._number - self._windows[0].number > _MEMORY_WINDOWS:
            self._windows.popleft()

    def add(self, baseband: Baseband, timing: Timing, seen: Sighting) -> None:
        self._windows.append(_Followed(self._number, baseband, timing, seen))

    def clear(self, with_bearings: bool = False) -> None:
        self._windows.clear()
        if with_bearings:
            self._recent_deg.clear()

    def shift_to(self, now: Timed) -> int | None:
        """By how many slots this window must be shifted to show the very signal that an earlier one did."""
        shifts = (same_signal_shift((each.baseband, each.timing), now, 0.002) for each in self._on_channel(now[0]))
        return next((shift for shift in shifts if shift is not None), None)

    def shows_loss(self, bearings_deg: Mapping[object, float]) -> bool:
        """Whether a bearing has just jumped because samples were lost.

        A loss of whole slots, or nearly, leaves the edges in place but hands each aerial's phase to another.
        """
        recent, jumped = self._recent_deg, False
        for signal, new_deg in bearings_deg.items():
            old_deg = recent.pop(signal, [])
            jumped |= any(abs(wrap(new_deg - old, 360)) > _JUMP_DEG for old in old_deg)
            recent[signal] = [*old_deg[-1:], new_deg]
        self._recent_deg = dict(list(recent.items())[-2 * max(len(bearings_deg), 16) :])  # those heard lately
        if not (jumped and self._windows and self._windows[-1].number == self._number):
            return False
        *earlier, latest = self._on_channel(self._windows[-1].baseband)
        now = latest.baseband, latest.timing
        for each in earlier:
            then = each.baseband, each.timing
            drift = 1 / self._nominal_s - 1 / each.timing.dwell_s  # as known then; since, it may have absorbed the loss
            expected = each.seen.lag + drift * (latest.seen.time_s - each.seen.time_s)
            least = max(FAINT_SLIP_SLOTS, 2 * (latest.seen.lag_sigma + each.seen.lag_sigma))
            have_moved = abs(wrap(latest.seen.lag - expected, 1)) > least
            if (have_moved or same_carrier(then, now)) and same_signal_shift(then, now, 0.05 if have_moved else 0.002):
                return True
        return False

    def _on_channel(self, baseband: Baseband) -> list[_Followed]:
        return [each for each in self._windows if each.baseband.channel.tuning == baseband.channel.tuning]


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
