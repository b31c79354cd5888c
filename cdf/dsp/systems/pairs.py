"""Two aerials heard at once: one against a fixed centre aerial (§2.3, §12.1 A), or commutated pairs (§2.4).

Whatever the transmitter does to its own phase reaches both together, and is gone from their product. So these
systems find even wide noise, which no delay can. The second aerial comes on the receiver's second channel, or
shifted in frequency on the same one.
"""

import cmath
import math
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.array.geometry import Array, Second
from cdf.array.steering import electrical_rad, steering
from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.dsp.condition.channel import Baseband, Channel
from cdf.dsp.condition.setup import Setup
from cdf.dsp.systems.coherence import CoherenceSquelch
from cdf.dsp.systems.discriminator import limit
from cdf.dsp.systems.reading import Reading
from cdf.dsp.systems.verdict import Judge, Reader
from cdf.dsp.timing.slots import Timing, cell_dwells, edge_steps, unblurred_cells
from cdf.dsp.waves.estimate import Estimate
from cdf.dsp.waves.plane_wave import Wave
from cdf.model.records import AMBIGUOUS
from cdf.model.stream import StreamInfo
from cdf.numeric.spectra import peak_offset

_IMPERFECTION_RAD = 0.025
_COHERENT = 0.3


def second_channel(info: StreamInfo, array: Array, second: Second, first: Channel) -> Channel:
    if not second.shift_hz:
        if info.channels < 2:
            raise InputError("this source has one channel and [second] needs two, or a shift_hz; --method ml needs one")
        return Channel(info, array, first.frequency_hz, first.bandwidth_hz, port=1)
    least_hz = 2 / first.dwell_s + 2 * first.bandwidth_hz
    if abs(second.shift_hz) < least_hz:
        raise InputError(
            f"the two aerials' sidebands overlap; make shift_hz at least {format_frequency(least_hz)}, "
            "slow the switch or narrow --bandwidth"
        )
    if info.centre_hz is None or abs(first.offset_hz + second.shift_hz) + least_hz / 4 > info.sample_rate_hz / 2:
        raise InputError(
            f"the second aerial's signal, at {format_frequency(first.frequency_hz + second.shift_hz)}, is not inside "
            "the capture; tune between the two with --centre, or raise the sample rate"
        )
    return Channel(info, array, first.frequency_hz + second.shift_hz, first.bandwidth_hz)


class Pairs:
    def __init__(self, setup: Setup) -> None:
        array, frequency_hz = setup.array, setup.channel.frequency_hz
        self._live = array.pair_live
        self._places_rad = electrical_rad(np.stack([array.slot_positions_m, array.second_positions_m]), frequency_hz)
        self._baselines_rad = electrical_rad(array.pair_baselines_m[self._live], frequency_hz)
        # The two paths differ in phase by an amount that nobody knows, but it is the same in every slot.
        self._judge = Judge(self._baselines_rad, free_phase=True, imperfection_rad=_IMPERFECTION_RAD)
        self._reading = Reading(setup, self._baselines_rad)
        self._squelch = CoherenceSquelch(setup.channel, setup.settings.squelch_db)
        self._notes = setup.notes

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        second = baseband.second
        assert second is not None
        limited = limit(unblurred_cells(baseband, timing))

        def products(second: Baseband) -> NDArray[np.complex64]:
            return np.asarray((limited * limit(unblurred_cells(second, timing)).conj())[:, self._live])

        beating = products(second)
        beat = _beat(beating.mean(axis=2))
        turns = beat / (timing.slots * timing.dwell_s * baseband.channel.rate_hz)  # a sample
        in_step = np.exp(2j * np.pi * turns * np.arange(len(second.samples))).astype(np.complex64)
        second = replace(second, samples=second.samples * in_step)
        hearing = self._judge.hear(products(second).mean(axis=2), limited.shape[2])
        if hearing is None:
            return []
        if _misses_whole_turns(beating, beat, cell_dwells(baseband.channel) / timing.slots):
            self._notes.append(
                "the second aerial's signal is off its frequency by more than half the rotation rate, so there is "
                "no bearing; correct shift_hz, or run both channels from one oscillator"
            )
            return []
        heard, other = (steering(places, hearing.wave.direction) * self._live for places in self._places_rad)
        strength = self._squelch.strength(baseband, second, timing, heard, other / hearing.shared_phase)
        if strength is None:
            return []
        found = hearing.verdict(self._reader(hearing.wave), strength, heard, [])
        if found.flags or not _disowns(edge_steps(limited), heard):
            return [found]
        self._notes.append(
            "the first aerial's own phase steps are not those of the bearing that the pair gives; check that the two "
            "channels are not exchanged, and the sequence in [second]"
        )
        return [replace(found, flags=frozenset([AMBIGUOUS]))]

    def _reader(self, wave: Wave) -> Reader | None:
        return self._reading.reader(wave)


def _disowns(steps: NDArray[np.complex128], heard: NDArray[np.complex128]) -> bool:
    """Whether the steps at the first switch's edges are plainly another wave's. Wide noise shows none."""
    expected = heard * np.roll(heard, 1).conj()
    steps, expected = steps[expected != 0], expected[expected != 0]
    if len(steps) < 3 or np.abs(steps).mean() < _COHERENT:
        return False
    # Both are half the variance of a phase, while they are small.
    mismatch, spread = 1 - abs(np.vdot(expected, steps)) / np.abs(steps).sum(), 1 - abs(expected.mean())
    return bool(mismatch > spread / 4 + 0.02)


def _beat(products: NDArray[np.complex64]) -> float:
    """By how much of a turn the products move each cycle: the error of the oscillator that shifts the second."""
    size = scipy.fft.next_fast_len(4 * len(products))
    power = (np.abs(scipy.fft.fft(products, size, axis=0)) ** 2).sum(axis=1)
    peak = int(power.argmax())
    before, top, after = np.log(power.take([peak - 1, peak, peak + 1], mode="wrap") + 1e-30).tolist()
    return math.remainder((peak + peak_offset(before, top, after)) / size, 1)


def _misses_whole_turns(products: NDArray[np.complex64], beat: float, cell_cycles: float) -> bool:
    """A turn more each cycle would pass for another bearing. Only the slope within a long dwell shows it."""
    lag = products.shape[2] // 2
    if not lag:
        return False
    radians_a_turn = math.tau * lag * cell_cycles
    slopes = (products[:, :, lag:] * products[:, :, :-lag].conj()).sum(axis=(1, 2)) * np.exp(
        -1j * beat * radians_a_turn
    )
    total = complex(slopes.sum())
    noise_rad = math.sqrt(len(slopes)) * float((slopes * total.conjugate()).imag.std()) / (abs(total) ** 2 + 1e-30)
    return bool(abs(cmath.phase(total)) > radians_a_turn / 2 + 3 * noise_rad)
