"""The first stage from end to end: what the slots hear in each stretch of a window that holds one signal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.array.steering import electrical_rad
from cdf.base.errors import InputError
from cdf.dsp.change import find_change
from cdf.dsp.channel import Baseband
from cdf.dsp.dwells import Timing
from cdf.dsp.estimate import Setup
from cdf.dsp.ml.bursts import LEAST_CYCLES, active_runs
from cdf.dsp.ml.first_guess import Guess, Guesser
from cdf.dsp.ml.response import Response, Stream
from cdf.dsp.ml.slicer import Slicer
from cdf.dsp.squelch import TUNING_ROOM, Squelch

_MOST_VALUES = 1 << 21  # slots × cells held at once; a longer stretch is taken in pieces
_MANY_CYCLES = 200
_SURE_TURNS = 0.125
_MOST_MISSING_CELLS = 512  # in the all-off slots of one cycle

Untwist = Callable[[Guess], list[NDArray[np.float64]]]  # a guess's phases with the right ramp, then any rival's


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some cycles of a window."""

    baseband: Baseband
    timing: Timing
    fine: NDArray[np.complex64]  # [cycle, slot, cell]
    cells: NDArray[np.complex64]  # the same in as few cells as hold the signal
    start_s: float
    is_whole: bool = True

    @property
    def bounds_s(self) -> tuple[float, float] | None:
        """None for the whole window."""
        return None if self.is_whole else (self.baseband.start_s, self.baseband.stop_s)

    def part(self, first: int, stop: int) -> "Stretch":
        if stop - first == len(self.cells):
            return self
        cycle_s = self.timing.dwell_s * self.timing.slots
        start_s = self.start_s + first * cycle_s
        baseband = self.baseband.between(start_s, self.start_s + stop * cycle_s)
        return Stretch(baseband, self.timing, self.fine[first:stop], self.cells[first:stop], start_s, False)


@dataclass(frozen=True, eq=False)
class Measurement:
    stretch: Stretch
    response: Response
    slot_phasors: NDArray[np.complex128]  # the response, with zero in all-off slots
    snr_db: float
    rivals_rad: list[NDArray[np.float64]]  # phases that another choice of carrier would give


class Meter:
    def __init__(self, setup: Setup) -> None:
        array, channel = setup.array, setup.channel
        self._live = array.live
        self._slicer = Slicer(channel)
        if self._slicer.cells * np.count_nonzero(~self._live) > _MOST_MISSING_CELLS:
            raise InputError("the all-off slots are too long for so wide a signal; narrow --bandwidth")
        self.guesser = Guesser(self._live, TUNING_ROOM / 2 * channel.bandwidth_hz * channel.cycle_s)
        self._squelch = Squelch(channel, setup.settings.squelch_db)
        slots_rad = electrical_rad(array.slot_positions_m[self._live], channel.frequency_hz)
        self._step_rad = math.sqrt(np.mean((slots_rad - np.roll(slots_rad, 1, axis=0)) ** 2))

    def stretches(self, baseband: Baseband, timing: Timing) -> Iterator[Stretch]:
        """The whole window, or each burst in it."""
        fine, start_s = self._slicer.cycles(baseband, timing)
        whole = Stretch(baseband, timing, fine, self._slicer.coarse(fine), start_s)
        if len(fine) < LEAST_CYCLES:
            return
        for first, stop in active_runs(whole.cells, self._live, timing.dwell_s * timing.slots):
            cycles = stop - first
            if cycles >= LEAST_CYCLES:
                count = min(math.ceil(whole.cells[first:stop].size * timing.slots / _MOST_VALUES), max(1, cycles // 8))
                for piece in range(count):
                    yield whole.part(first + cycles * piece // count, first + cycles * (piece + 1) // count)

    def measure(self, stretch: Stretch, untwist: Untwist) -> Measurement | None:
        """None if the squelch is shut."""
        sums, noise = self.guesser.step_sums(stretch.cells)
        ends = int(len(stretch.cells) < _MANY_CYCLES)  # the first and last cycles may lack a few slots
        if change := find_change(sums[ends : len(sums) - ends], self._step_rad):
            # What follows may be another transmitter, or samples lost; the next window will tell.
            stop = (ends + change - 1) * len(stretch.cells) // len(sums)
            if stop < LEAST_CYCLES:
                return None
            stretch = stretch.part(0, stop)
            sums, noise = self.guesser.step_sums(stretch.cells)
        guesses = self.guesser.guesses(stretch.fine, stretch.cells, sums, noise)
        if not (guesses and stretch.cells[0].any() and stretch.cells[-1].any()):
            return None
        stream = Stream(stretch.cells, self._live)
        choices = [(untwist(guess)[0], guess.sigma_turns) for guess in guesses]
        phases_rad, sigma_turns = (
            choices[0] if len(choices) == 1 else max(choices, key=lambda c: stream.compactness(c[0]))
        )
        response = stream.measure(phases_rad)
        rivals: list[NDArray[np.float64]] = []
        if response and sigma_turns > _SURE_TURNS:  # the measured phases can settle what the guess could not
            measured_rad = np.angle(self.in_all_slots(response.phasors))
            phases_rad, *rivals = untwist(Guess(measured_rad, sigma_turns, response.phase_variance))
            if not np.allclose(phases_rad, measured_rad):
                response = stream.measure(phases_rad)
        if response is None:
            return None
        slot_phasors = self.in_all_slots(response.phasors)
        snr_db = self.snr_db(stretch, slot_phasors)
        return None if snr_db is None else Measurement(stretch, response, slot_phasors, snr_db, rivals)

    def in_all_slots(self, phasors: NDArray[np.complex128]) -> NDArray[np.complex128]:
        slot_phasors = np.zeros(len(self._live), np.complex128)
        slot_phasors[self._live] = phasors
        return slot_phasors

    def snr_db(self, stretch: Stretch, slot_phasors: NDArray[np.complex128]) -> float | None:
        return self._squelch.snr_db(stretch.baseband, stretch.timing, slot_phasors)
