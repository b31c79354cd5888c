"""The compact spectrum from end to end: what the slots hear in each stretch of a window that holds one signal."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import InputError
from cdf.dsp.condition.channel import TUNING_ROOM, Baseband
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.change import find_change
from cdf.dsp.measure.measurement import LEAST_CYCLES, SURE_TURNS, Guess, Measurement, Untwist, in_all_slots, step_rad
from cdf.dsp.measure.squelch import Squelch
from cdf.dsp.measure.strength import Strength
from cdf.dsp.ml.compact.bursts import active_runs
from cdf.dsp.ml.compact.first_guess import Guesser
from cdf.dsp.ml.compact.response import Trial
from cdf.dsp.ml.compact.slicer import Slicer
from cdf.dsp.timing.slots import Timing

_MOST_VALUES = 1 << 21  # slots × cells held at once; a longer stretch is taken in pieces
_MANY_CYCLES = 200
_MOST_MISSING_CELLS = 512  # in the all-off slots of one cycle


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


class CompactMeter:
    def __init__(self, setup: Setup) -> None:
        array, channel = setup.array, setup.channel
        self._live = array.live
        self._slicer = Slicer(channel)
        if self._slicer.cells * np.count_nonzero(~self._live) > _MOST_MISSING_CELLS:
            raise InputError("the all-off slots are too long for so wide a signal; narrow --bandwidth")
        self.guesser = Guesser(self._live, TUNING_ROOM / 2 * channel.bandwidth_hz * channel.cycle_s)
        self._squelch = Squelch(channel, setup.settings.squelch_db)
        self._step_rad = step_rad(setup)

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

    def measure(self, baseband: Baseband, timing: Timing, untwist: Untwist) -> Iterator[Measurement]:
        return filter(None, (self.measure_one(stretch, untwist) for stretch in self.stretches(baseband, timing)))

    def measure_one(self, stretch: Stretch, untwist: Untwist) -> Measurement | None:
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
        trial = Trial(stretch.cells, self._live)
        choices = [(untwist(guess)[0], guess.sigma_turns) for guess in guesses]
        phases_rad, sigma_turns = (
            choices[0] if len(choices) == 1 else max(choices, key=lambda c: trial.compactness(c[0]))
        )
        response = trial.measure(phases_rad)
        rivals: list[NDArray[np.float64]] = []
        if response and sigma_turns > SURE_TURNS:  # the measured phases can settle what the guess could not
            measured_rad = np.angle(in_all_slots(response.phasors, self._live))
            phases_rad, *rivals = untwist(Guess(measured_rad, sigma_turns, response.phase_variance))
            if not np.allclose(phases_rad, measured_rad):
                response = trial.measure(phases_rad)
        if response is None:
            return None
        slot_phasors = in_all_slots(response.phasors, self._live)
        if (strength := self.strength(stretch, slot_phasors)) is None:
            return None

        centre_hz, band_hz = trial.occupied_hz(stretch.timing.dwell_s * stretch.timing.slots)
        strength = replace(strength, centre_hz=centre_hz, band_hz=band_hz)
        response = replace(response, timing_sigma_slots=stretch.timing.sigma_slots)
        return Measurement(response, slot_phasors, strength, stretch.bounds_s, rivals)

    def strength(self, stretch: Stretch, slot_phasors: NDArray[np.complex128]) -> Strength | None:
        return self._squelch.strength(stretch.baseband, stretch.timing, slot_phasors)
