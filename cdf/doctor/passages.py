"""Cutting the capture wherever samples were lost or the bearing changed."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cdf.doctor.capture import Capture
from cdf.doctor.slips import Course
from cdf.doctor.switching import Look, Switching
from cdf.dsp.timing.continuity import FAINT_SLIP_SLOTS

_LONGEST_S = 1.0  # of a passage that is averaged
_CHANGE = 0.02  # square radians
_SPLATTER = 0.2  # of the greatest power; a fainter passage may be only a neighbour's sidebands


@dataclass
class Passage:
    """Looks, each with the number of its first slot, through which the switch kept step and the signal its bearing."""

    looks: list[tuple[int, Look]]
    slots: int
    in_step: bool  # with the start of the capture, as far as could be seen
    pattern: NDArray[np.complex128] = field(init=False)  # of the latest look
    place: float = field(init=False)  # of its edges, in slots, less the switch's drift

    @property
    def stop_s(self) -> float:
        return self.looks[-1][1].stop_s


def by_slot(
    values: NDArray[np.complex128], first: int, slots: int
) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """The mean for each slot of the cycle, and the part of its variance that blurs its phase."""
    rows = np.roll(values[: len(values) // slots * slots].reshape(-1, slots), first, axis=1)
    mean = rows.mean(axis=0)
    return mean, (rows * np.exp(-1j * np.angle(mean))).imag.var(axis=0) / len(rows)


def steps_across(
    look: Look, first: int, slots: int, skip: int = 1
) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """x·conj(x before), from the end of one slot to the start of the one `skip` later."""
    return by_slot(look.cells[skip:, 0] * look.cells[:-skip, -1].conj(), first + skip, slots)


def _misfit(old: NDArray[np.complex128], new: NDArray[np.complex128]) -> float:
    """How far two patterns' phases differ, whatever the tuning. Levels are left out, since AM moves them."""
    products = new * old.conj()
    return float(1 - (abs(products.sum()) / (np.abs(products).sum() + 1e-200)) ** 2)


def passages(capture: Capture, switching: Switching, course: Course) -> tuple[list[Passage], list[float]]:
    """Also gives the times of silent losses."""
    slots, found = switching.slots, list[Passage]()
    losses_s: list[float] = []
    in_step, fresh, last_s = True, True, 0.0
    for look, lag, slipped, joined in zip(switching.whole, course.lags, course.slipped, course.joined, strict=False):
        reported = capture.breaks_between(last_s, look.stop_s)
        if slipped and not reported:
            losses_s.append((last_s + look.start_s) / 2)
        in_step &= not (slipped or reported)
        fresh, last_s = reported or not joined, look.stop_s
        first = round(look.first_s / switching.channel.dwell_s - lag - course.drift * (look.first_s - look.seen.time_s))
        pattern, variance = steps_across(look, first, slots)
        allowed = _CHANGE + 10 * variance.sum() / (np.vdot(pattern, pattern).real + 1e-200)
        place = lag - course.drift * look.seen.time_s
        if fresh or _misfit(found[-1].pattern, pattern) > allowed:
            earlier = [] if fresh else [old for old in found[-2:] if look.start_s - old.stop_s < 1.5 * look.duration_s]
            if any(_is_rolled(old, look, pattern, place, allowed) for old in earlier):
                losses_s.append(look.start_s)
                in_step = False
            found.append(Passage([], slots, in_step))
        found[-1].looks.append((first, look))
        found[-1].pattern, found[-1].place = pattern, place
    return found, losses_s + [look.seen.time_s for look in switching.looks if look.seen.broken]


def _is_rolled(old: Passage, look: Look, pattern: NDArray[np.complex128], place: float, allowed: float) -> bool:
    """Whether whole slots were lost, which leaves the edges in place but moves the pattern round."""
    misfits = [_misfit(old.pattern, np.roll(pattern, shift)) for shift in range(old.slots)]
    if misfits[0] < allowed or min(misfits) > 0.01 * misfits[0] + (allowed - _CHANGE) / 2:
        return False
    if np.abs(pattern).min() < 0.2 * np.median(np.abs(pattern)):  # a dark slot has moved, as no transmitter could do
        return True
    if abs(place - old.place) > max(FAINT_SLIP_SLOTS, 4 * look.seen.lag_sigma):
        return True
    # Another transmitter, a whole number of aerials away, would hardly have the same level and carrier too.
    before, after = (
        complex(np.vdot(cells[: -old.slots], cells[old.slots :])) / len(cells)
        for cells in (old.looks[-1][1].cells, look.cells)
    )
    return min(misfits) < 0.002 * misfits[0] and abs(after - before) < 0.05 * abs(before)


def clearest(found: list[Passage]) -> Passage:
    """The first passage that is nearly as good as any."""
    power = [float(np.mean([np.mean(np.abs(look.cells) ** 2) for _, look in passage.looks])) for passage in found]
    worth = [
        math.hypot(*(look.seen.strength for _, look in middle_looks(passage))) * min(1, own / (_SPLATTER * max(power)))
        for passage, own in zip(found, power, strict=True)
    ]
    return next(passage for passage, own in zip(found, worth, strict=True) if own >= 0.45 * max(worth))


def middle_looks(passage: Passage) -> list[tuple[int, Look]]:
    """The looks at its ends may hold a little of another signal."""
    looks = passage.looks[1:-1] if len(passage.looks) > 4 else passage.looks
    return [(first, look) for first, look in looks if look.start_s - looks[0][1].start_s < _LONGEST_S]
