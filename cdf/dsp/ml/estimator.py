"""The maximum-likelihood method's stages, put together."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cdf.array.steering import electrical_rad
from cdf.dsp.change import CHANGE_RAD, find_change
from cdf.dsp.channel import Baseband
from cdf.dsp.dwells import Timing
from cdf.dsp.estimate import Estimate, Setup
from cdf.dsp.ml.beamformer import Beamformer
from cdf.dsp.ml.bursts import LEAST_CYCLES, active_runs
from cdf.dsp.ml.first_guess import Guesser
from cdf.dsp.ml.response import Stream
from cdf.dsp.ml.slicer import Slicer
from cdf.dsp.squelch import TUNING_ROOM, Squelch
from cdf.errors import InputError
from cdf.records import AMBIGUOUS
from cdf.units import wrap

_MOST_VALUES = 1 << 21  # slots × cells held at once; a longer stretch is taken in pieces
_MOST_CELLS = 512  # in all-off slots of a cycle


class MaximumLikelihood:
    def __init__(self, setup: Setup) -> None:
        array, channel = setup.array, setup.channel
        self._live = array.live
        self._slicer = Slicer(channel)
        if self._slicer.cells * np.count_nonzero(~self._live) > _MOST_CELLS:
            raise InputError("the all-off slots are too long for so wide a signal; narrow --bandwidth or shorten the dwell")
        self._guesser = Guesser(self._live, TUNING_ROOM / 2 * channel.bandwidth_hz * channel.cycle_s)
        self._beamformer = Beamformer(setup)
        self._squelch = Squelch(channel, setup.squelch_db)
        slots_rad = electrical_rad(array.slot_positions_m[self._live], channel.frequency_hz)
        self._step_rad = math.sqrt(np.mean((slots_rad - np.roll(slots_rad, 1, axis=0)) ** 2))

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        fine, start_s = self._slicer.cycles(baseband, timing)
        cells = self._slicer.coarse(fine)
        cycle_s = timing.dwell_s * timing.slots
        found: list[Estimate] = []
        for first, stop in self._pieces(cells, cycle_s):
            sums, noise = self._guesser.step_sums(cells[first:stop])
            if change := find_change(sums, self._step_rad):
                # What follows may be another transmitter, or samples lost; the next window will tell.
                stop = first + (change - 1) * (stop - first) // len(sums)
                if stop - first < LEAST_CYCLES:
                    continue
                sums, noise = self._guesser.step_sums(cells[first:stop])
            stretch_s = None
            if stop - first < len(cells):
                stretch_s = max(baseband.start_s, start_s + first * cycle_s), min(baseband.stop_s, start_s + stop * cycle_s)
            heard = baseband.between(*stretch_s) if stretch_s else baseband
            estimate = self._estimate(heard, timing, fine[first:stop], cells[first:stop], sums, noise)
            if estimate:
                _merge(found, replace(estimate, stretch_s=stretch_s) if stretch_s else estimate)
        return found

    def _pieces(self, cells: NDArray[np.complex64], cycle_s: float) -> Iterator[tuple[int, int]]:
        for first, stop in active_runs(cells, self._live, cycle_s):
            if stop - first >= LEAST_CYCLES:
                count = min(math.ceil(cells[first:stop].size * len(self._live) / _MOST_VALUES), max(1, (stop - first) // 8))
                for piece in range(count):
                    yield first + (stop - first) * piece // count, first + (stop - first) * (piece + 1) // count

    def _estimate(
        self,
        baseband: Baseband,
        timing: Timing,
        fine: NDArray[np.complex64],
        cells: NDArray[np.complex64],
        sums: NDArray[np.complex128],
        noise: NDArray[np.float64],
    ) -> Estimate | None:
        guesses = self._guesser.guesses(fine, cells, sums, noise)
        if not (guesses and cells[0].any() and cells[-1].any()):
            return None
        stream = Stream(cells, self._live)
        choices = [self._beamformer.untwisted(guess.phases_rad, guess.sigma_turns) for guess in guesses]
        phases_rad, *rivals = choices[0] if len(choices) == 1 else max(choices, key=lambda c: stream.compactness(c[0]))
        response = stream.measure(phases_rad)
        reading = response and self._beamformer.read(response, timing.sigma_slots)
        if not response or not reading:
            return None
        slot_phasors = np.zeros(len(self._live), np.complex128)
        slot_phasors[self._live] = response.phasors
        snr_db = self._squelch.snr_db(baseband, timing, slot_phasors)
        if snr_db is None:
            return None
        flags = reading.flags
        for rival_rad in rivals:  # the carrier may be a rotation rate away, and the bearing something else
            other = self._beamformer.wave(np.exp(1j * rival_rad[self._live]))[0]
            if abs(wrap(math.degrees(other.bearing_rad) - reading.bearing_deg, 360)) > 3 * reading.sigma_deg + 2:
                flags |= {AMBIGUOUS}
        return Estimate(reading.bearing_deg, reading.sigma_deg, snr_db, flags, reading.elevation_deg, None, slot_phasors)


def _merge(found: list[Estimate], new: Estimate) -> None:
    """Pieces of a window that agree are one transmitter, and give one record."""
    for number, old in enumerate(found):
        apart_deg = wrap(new.bearing_deg - old.bearing_deg, 360)
        variance = old.sigma_deg**2 + new.sigma_deg**2 + 1e-18
        if old.stretch_s and new.stretch_s and abs(apart_deg) < math.degrees(CHANGE_RAD) / 2 + 3 * math.sqrt(variance):
            better = min(old, new, key=lambda estimate: (bool(estimate.flags), estimate.sigma_deg))
            if old.flags == new.flags:
                bearing_deg = old.bearing_deg + apart_deg * old.sigma_deg**2 / variance
                sigma_deg = max(old.sigma_deg * new.sigma_deg / math.sqrt(variance), abs(apart_deg) * better.sigma_deg**2 / variance)
                better = replace(better, bearing_deg=bearing_deg, sigma_deg=sigma_deg, stretch_s=(old.stretch_s[0], new.stretch_s[1]))
            found[number] = better
            return
    found.append(new)
