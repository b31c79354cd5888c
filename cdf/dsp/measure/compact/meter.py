"""The compact spectrum from end to end: what the slots hear in each stretch of a window that holds one signal."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import InputError
from cdf.dsp.condition.channel import TUNING_ROOM, Baseband
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.change import find_change, step_rad
from cdf.dsp.measure.compact.first_guess import Guesser
from cdf.dsp.measure.compact.response import Trial
from cdf.dsp.measure.compact.slicer import Slicer
from cdf.dsp.measure.keying import MOST_RUNS, keyed_runs
from cdf.dsp.measure.measurement import LEAST_CYCLES, Guess, Measurement, in_all_slots
from cdf.dsp.measure.squelch import Squelch
from cdf.dsp.measure.strength import Strength
from cdf.dsp.timing.slots import Timing
from cdf.numeric.spectra import powers_of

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

    @property
    def is_spark(self) -> bool:
        """Whether its energy lies in so few of its dwells, (Σe)²/Σe², that it cannot have reached every aerial."""
        energies = powers_of(self.cells, self.cells.shape[2])
        return bool(energies.sum() ** 2 < min(2 * self.timing.slots, len(energies) / 8) * (energies @ energies))

    def part(self, first: int, stop: int) -> "Stretch":
        if stop - first == len(self.cells):
            return self
        cycle_s = self.timing.dwell_s * self.timing.slots
        start_s = self.start_s + first * cycle_s
        baseband = self.baseband.between(start_s, self.start_s + stop * cycle_s)
        return Stretch(baseband, self.timing, self.fine[first:stop], self.cells[first:stop], start_s, False)


@dataclass(frozen=True, eq=False)
class _Compacted(Measurement):
    meter: "CompactMeter"
    stretch: Stretch

    def again(self, phases_rad: NDArray[np.float64]) -> Measurement | None:
        return self.meter.measure(self.stretch, [Guess(phases_rad, 0.0)])


class CompactMeter:
    """`stretches` finds what to measure, `guesses` the rough phases in each, and `measure` the likeliest."""

    def __init__(self, setup: Setup) -> None:
        array, channel = setup.array, setup.channel
        self._live = array.live
        self._slicer = Slicer(channel)
        if self._slicer.cells * np.count_nonzero(~self._live) > _MOST_MISSING_CELLS:
            raise InputError("the all-off slots are too long for so wide a signal; narrow --bandwidth")
        self.guesser = Guesser(self._live, TUNING_ROOM / 2 * channel.bandwidth_hz * channel.cycle_s)
        self._squelch = Squelch(channel, setup.settings.squelch_db)
        self._step_rad = step_rad(array, channel.frequency_hz)

    def stretches(self, baseband: Baseband, timing: Timing) -> Iterator[Stretch]:
        """The whole window, or each burst in it."""
        fine, start_s = self._slicer.cycles(baseband, timing)
        whole = Stretch(baseband, timing, fine, self._slicer.coarse(fine), start_s)
        if len(fine) < LEAST_CYCLES:
            return
        for first, stop in self._on_the_air(whole.cells, timing.dwell_s * timing.slots):
            cycles = stop - first
            if cycles >= LEAST_CYCLES:
                count = min(math.ceil(whole.cells[first:stop].size * timing.slots / _MOST_VALUES), max(1, cycles // 8))
                for piece in range(count):
                    yield whole.part(first + cycles * piece // count, first + cycles * (piece + 1) // count)

    def guesses(self, stretch: Stretch) -> tuple[Stretch, list[Guess]]:
        """The stretch as far as any change of bearing in it, and the guesses for that; there are none on noise."""
        sums, noise = self.guesser.step_sums(stretch.cells)
        ends = int(len(stretch.cells) < _MANY_CYCLES)  # the first and last cycles may lack a few slots
        if change := find_change(sums[ends : len(sums) - ends], self._step_rad):
            # What follows may be another transmitter, or samples lost; the next window will tell.
            stop = (ends + change - 1) * len(stretch.cells) // len(sums)
            if stop < LEAST_CYCLES:
                return stretch, []
            stretch = stretch.part(0, stop)
            sums, noise = self.guesser.step_sums(stretch.cells)
        if not (stretch.cells[0].any() and stretch.cells[-1].any()):
            return stretch, []
        return stretch, self.guesser.guesses(stretch.fine, stretch.cells, sums, noise)

    def measure(self, stretch: Stretch, guesses: list[Guess]) -> Measurement | None:
        """From the best of these. None if the squelch is shut."""
        if not guesses:
            return None
        trial = Trial(stretch.cells, self._live)
        guess = max(guesses, key=lambda each: trial.compactness(each.phases_rad)) if guesses[1:] else guesses[0]
        response = trial.measure(guess.phases_rad)
        if response is None:
            return None
        slot_phasors = in_all_slots(response.phasors, self._live)
        if (strength := self.strength(stretch, slot_phasors)) is None:
            return None

        centre_hz, band_hz = trial.occupied_hz(stretch.timing.dwell_s * stretch.timing.slots)
        strength = replace(strength, centre_hz=centre_hz, band_hz=band_hz)
        response = replace(response, timing_sigma_slots=stretch.timing.sigma_slots)
        return _Compacted(response, slot_phasors, strength, stretch.bounds_s, guess.sigma_turns, self, stretch)

    def strength(self, stretch: Stretch, slot_phasors: NDArray[np.complex128]) -> Strength | None:
        return self._squelch.strength(stretch.baseband, stretch.timing, slot_phasors)

    def _on_the_air(self, cells: NDArray[np.complex64], cycle_s: float) -> list[tuple[int, int]]:
        """The first and stop cycles of each burst in [cycle, slot, cell]; all the cycles if none stands out."""
        count, samples = len(cells), np.count_nonzero(self._live) * cells.shape[2]
        power = powers_of(cells, cells[0].size)
        noise = _noise_between_bursts(cells, power, min(math.ceil(32 / samples), count // 2))
        keyed = noise and keyed_runs(power, noise, samples, cycle_s)
        if not keyed:
            return [(0, count)]
        runs = [run[2:] for run in keyed if run.sure_stop - run.sure_first >= LEAST_CYCLES]
        if not runs:  # only clicks; something weak may lie between them
            ends = [0, *(end for run in keyed for end in (run.first - 1, run.stop + 1)), count]
            runs = [max(zip(ends[::2], ends[1::2], strict=True), key=lambda run: run[1] - run[0])]
        return sorted(sorted(runs, key=lambda run: -power[slice(*run)].sum())[:MOST_RUNS])


def _noise_between_bursts(cells: NDArray[np.complex64], power: NDArray[np.float64], span: int) -> float:
    """Its power in a cycle, or zero if the channel is never quiet. `span` cycles hold enough cells to judge by."""
    smooth = np.convolve(power, np.full(span, 1 / span), "valid")
    ordered = np.sort(smooth)
    least = float(ordered[len(ordered) // 25])
    if ordered[-1] <= 4 * least:
        return 0.0
    # The troughs of AM are quiet too, but there each cell still follows from the last.
    off = np.flatnonzero(smooth <= 2.5 * least) + span // 2
    lull = cells[off].reshape(len(off), -1)
    following = np.abs((lull[:, 1:] * lull[:, :-1].conj()).sum(axis=0)).sum()
    return 0.0 if following > (0.3 + 1.5 / math.sqrt(len(off))) * power[off].sum() else float(power[off].mean()) + 1e-35
