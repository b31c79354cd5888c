"""Bearings from an FM receiver's audio, as amateur Doppler kits take them.

The receiver is the limiter and one linear discriminator (§2.2): each phase step at an edge comes out as an
impulse of that size. What is left to do is extract the tone and compare its phase with the reference.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.array.steering import bearing_rad, electrical_rad
from cdf.base.errors import InputError
from cdf.base.units import wrap
from cdf.dsp.condition.windows import Window
from cdf.dsp.measure.strength import Strength
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.estimate import Estimate
from cdf.model.records import AMBIGUOUS

_NOISE_BINS = 20  # on each side of the tone
_PAUSE_S = 0.15  # a longer silence ends a transmission
_SETTLING_S = (0.19, 1.0)  # after key-up: always flagged, and flagged while it drifts
_DRIFT_DEG = 5.0
_FALSE_ALARMS = 1e-8  # a window, on hiss


class FmAudio:
    def __init__(
        self,
        array: Array,
        sample_rate_hz: float,
        frequency_hz: float | None,
        turn_deg: float,
        squelch_db: float | None,
        notes: list[str],
    ) -> None:
        self._turn_deg = turn_deg
        self._squelch_db = squelch_db
        self._notes = notes
        self._keyed_s = -math.inf
        self._earlier: list[tuple[float, float]] = []  # when each recent window ended, and its bearing
        slots = len(array.sequence)
        stepping = array.live & np.roll(array.live, 1)
        steps_m = (array.slot_positions_m - np.roll(array.slot_positions_m, 1, axis=0)) * stepping[:, None]
        # Harmonic h of the cycle is Σ_k (step_k·u)·e^{−j2πhk/slots}: a linear map of the direction u.
        # Use the one that is strongest in its weakest direction, which for a plain ring is the first.
        maps = [np.stack([line.real, line.imag]) for line in np.fft.fft(steps_m, axis=0)[1 : slots // 2 + 1]]
        weakest = [np.linalg.svd(matrix, compute_uv=False)[-1] for matrix in maps]
        self._harmonic = 1 + int(np.argmax(weakest))
        if max(weakest) < 1e-3 * np.abs(array.positions_m).max():
            raise InputError("this switching order puts no bearing in an FM receiver's audio; use 1, 2, 3, ...")
        tone_hz = self._harmonic / (array.dwell_s(sample_rate_hz) * slots)
        if tone_hz > 0.4 * sample_rate_hz:
            raise InputError(f"the switching tone at {tone_hz:.0f} Hz is too high for this audio; slow the switch")
        self._to_direction = np.linalg.inv(maps[self._harmonic - 1])
        # The receiver takes a step of more than half a turn the short way round.
        largest_rad = np.linalg.norm(electrical_rad(steps_m, frequency_hz or 0.0), axis=1).max()
        self._flags = frozenset([AMBIGUOUS] if largest_rad >= math.pi else [])

    def estimate(self, window: Window, timing: Timing) -> list[Estimate]:
        found = self._measure(window, timing)
        if found is None:
            return []
        last_heard_s = self._earlier[-1][0] if self._earlier else 0.0
        if window.start_s - last_heard_s > _PAUSE_S:
            self._keyed_s = window.start_s
        earlier = [(at_s, old_deg) for at_s, old_deg in self._earlier if window.start_s - at_s < _PAUSE_S]
        self._earlier = [*earlier, (window.start_s + window.duration_s, found.bearing_deg)]
        # A receiver's gain and tuning loops move the tone's phase for a while after a transmitter keys up.
        drift_deg = max((abs(wrap(found.bearing_deg - old_deg, 360)) for _, old_deg in earlier), default=0)
        keyed_for_s = window.start_s - self._keyed_s
        if keyed_for_s < _SETTLING_S[0] or (keyed_for_s < _SETTLING_S[1] and drift_deg > _DRIFT_DEG):
            return [replace(found, flags=found.flags | {AMBIGUOUS})]
        return [found]

    def _measure(self, window: Window, timing: Timing) -> Estimate | None:
        audio = window.info.format.to_float(window.data[:, 0, 0])
        audio -= audio.mean()
        time_s = window.start_s - timing.origin_s + np.arange(len(audio)) / window.info.sample_rate_hz
        cycle_s = timing.dwell_s * timing.slots
        spectrum = scipy.fft.fft(audio * np.exp(-2j * np.pi * self._harmonic * time_s / cycle_s))
        tone = complex(spectrum[0])
        bins = max(1, min(_NOISE_BINS, int(window.duration_s / cycle_s) - 2))
        beside = np.abs(np.append(spectrum[1 : bins + 1], spectrum[-bins:])) ** 2
        noise = float(beside.mean()) + 1e-30
        # On noise, tone power over the mean of n bins passes t with probability (1 + t/n)^−n.
        automatic_db = 10 * math.log10(len(beside) * (_FALSE_ALARMS ** (-1 / len(beside)) - 1))
        snr_db = 10 * math.log10(abs(tone) ** 2 / noise + 1e-30)
        if snr_db < (automatic_db if self._squelch_db is None else self._squelch_db):
            return None
        if _is_the_reference(audio, window, time_s / cycle_s, timing.slots):
            self._notes.append(
                "the left channel holds the reference, not a Doppler tone: the channels are swapped or the same, "
                "or the reference leaks into the audio"
            )
            return None
        direction = self._to_direction @ np.array([tone.real, tone.imag])
        across = np.array([direction[1], -direction[0]]) / (direction @ direction)
        sigma_rad = math.sqrt(noise / 2) * float(np.linalg.norm(across @ self._to_direction))
        return Estimate(
            math.degrees(bearing_rad(direction)) + self._turn_deg,
            math.degrees(sigma_rad),
            Strength(snr_db),
            self._flags,
        )


def _is_the_reference(audio: NDArray[np.float32], window: Window, cycles: NDArray[np.float64], slots: int) -> bool:
    """Whether the audio is a copy of the reference, or a tick.

    Phase steps add up to nothing round the cycle, so they cannot give a tick's even run of harmonics.
    """
    reference = window.info.format.to_float(window.data[:, 1, 0])
    reference -= reference.mean()
    once = np.exp(-2j * np.pi * cycles)
    energy = float(reference @ reference) + 1e-30
    sine_share = min(0.999, 2 * abs(reference @ once) ** 2 / (len(once) * energy))  # all that a true tone could match
    if float(audio @ reference) ** 2 > max(0.8, (1 + sine_share) / 2) * energy * float(audio @ audio):
        return True
    harmonics = [h for h in sorted({1, 2, 3, 4, slots}) if h * (cycles[1] - cycles[0]) < 0.4]
    lines = [abs(audio @ once**harmonic) for harmonic in harmonics]
    return bool(len(lines) >= 4 and min(lines) > 0.5 * max(lines))
