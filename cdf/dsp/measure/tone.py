"""A steady tone on FM that keeps step with the switch, so that each slot always hears the same part of it.

From slot to slot it looks like a difference between the aerials. But the switch does nothing inside a dwell, so the
slope of the phase there is the tone's alone. For a phase β·sin(ωt + φ) that slope is βω·cos(ωt + φ).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.condition.channel import Baseband, per_channel
from cdf.dsp.measure.measurement import Measurement
from cdf.dsp.timing.slots import Cutter, Timing
from cdf.numeric.spectra import peak_offset

_GUARD = 0.15  # of a dwell at each end, where the filters mix two aerials
_REPEATING = 0.6  # correlation after two turns. A voice has far less, and a signal so faint shows no slopes.
_STEADY = 0.3  # of a slot's level, its standard deviation; noise at 53 dB-Hz leaves this much
_IN_STEP_BINS = 4.0  # further from a multiple of half the rotation rate, the fitter tells a tone from the switch
_SURE = 5.0  # standard deviations
_RINGING = 0.1  # the error that the filters leave in β, as a share of β and of the aerials' own phases together
_LEAST_RAD = 0.3  # of β, on a small array

_halves = per_channel(lambda channel: Cutter(channel, 2, _GUARD))


@dataclass(frozen=True)
class Tone:
    frequency_hz: float
    phasor_rad: complex  # β·e^{jφ}, with time counted from the timing's origin
    sigma_rad: float  # of each of its parts

    def taken_from(self, baseband: Baseband, timing: Timing) -> Baseband:
        time_s = baseband.start_s - timing.origin_s + np.arange(len(baseband.samples)) / baseband.channel.rate_hz
        phases_rad = (self.phasor_rad * np.exp(1j * math.tau * self.frequency_hz * time_s)).imag
        return replace(baseband, samples=baseband.samples * np.exp(-1j * phases_rad).astype(np.complex64))

    def allowed_for(self, measured: Measurement, timing: Timing, live: NDArray[np.bool_]) -> Measurement:
        """What is left of a tone on a whole multiple of the rotation rate is still taken for the aerials' phases."""
        centre_hz, reach_hz = measured.strength.centre_hz, (abs(self.phasor_rad) + 1) * self.frequency_hz  # by Carson
        strength = replace(measured.strength, band_hz=(centre_hz - reach_hz, centre_hz + reach_hz))
        measured, halves = (
            replace(measured, strength=strength),
            round(2 * self.frequency_hz * timing.dwell_s * timing.slots),
        )
        if halves % 2:
            return measured
        left = self.sigma_rad * np.exp(1j * math.pi * halves * np.flatnonzero(live) / timing.slots)
        return replace(measured, response=replace(measured.response, hidden_rad=np.array([left.real, left.imag])))


def tone_in_step(baseband: Baseband, timing: Timing, live: NDArray[np.bool_], aerials_rad: float) -> Tone | None:
    """`aerials_rad` is the most that a wave's phase at an aerial can differ from that at the middle of the array."""
    channel, samples, cycle_s = baseband.channel, baseband.samples, timing.dwell_s * timing.slots
    lag = round(2 * cycle_s * channel.rate_hz)
    if channel.bandwidth_hz * timing.dwell_s > 1 or len(samples) < 16 * lag:
        return None
    some = samples[len(samples) // 2 :][: 8 * lag]
    if abs(np.vdot(some[:-lag], some[lag:])) <= _REPEATING * np.vdot(some[lag:], some[lag:]).real:
        return None
    cells, start_s = _halves(channel).cut(baseband, timing)
    turns = (cells[:, :, 1] * cells[:, :, 0].conj() * live).ravel()
    if not (heard := np.flatnonzero(turns)).size or not (mean := turns.sum()):
        return None
    sizes, apart_s = np.abs(turns[heard]), (0.5 - _GUARD) * timing.dwell_s
    # A neighbour's beat can pass for a tone. It swells the level, or if the neighbour is the stronger it is off tune.
    by_cycle = np.abs(cells[1:-1, live]).mean(axis=2)
    if (
        abs(np.angle(mean)) > math.pi * channel.bandwidth_hz * apart_s
        or by_cycle.std(axis=0).mean() > _STEADY * by_cycle.mean()
    ):
        return None
    slopes = (turns * (abs(mean) / mean)).imag / (sizes.mean() * apart_s)

    size = scipy.fft.next_fast_len(4 * len(slopes), real=True)
    lines = np.abs(scipy.fft.rfft(slopes, size))
    low, high = (round(hz * size * timing.dwell_s) for hz in (0.4 / cycle_s, channel.bandwidth_hz / 2))
    if (high := min(high, len(lines) - 1)) <= low:
        return None
    peak = low + int(lines[low:high].argmax())
    frequency_hz = (peak + peak_offset(*lines[peak - 1 : peak + 2].tolist())) / (size * timing.dwell_s)
    if abs(math.remainder(frequency_hz, 0.5 / cycle_s)) * len(slopes) * timing.dwell_s > _IN_STEP_BINS:
        return None

    angles = math.tau * frequency_hz * (start_s - timing.origin_s + (heard + 0.5) * timing.dwell_s)
    terms = np.column_stack([np.cos(angles), -np.sin(angles), np.ones(len(heard))])
    values = slopes[heard] / (math.tau * frequency_hz)
    fitted = np.linalg.lstsq(terms, values)[0]
    phasor_rad, noise_rad = complex(*fitted[:2]), float(np.std(values - terms @ fitted)) * math.sqrt(2 / len(heard))
    if abs(phasor_rad) < max(_LEAST_RAD, 2 * _RINGING * aerials_rad, _SURE * noise_rad):
        return None
    return Tone(frequency_hz, phasor_rad, math.hypot(noise_rad, _RINGING * (abs(phasor_rad) + aerials_rad)))
