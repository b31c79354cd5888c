"""Switch timing from a reference on a second channel (§6.2): the `reference` mode.

The first slot opens at the middle of a tick too short to resolve, or else where the reference rises through
half its height. A tick that goes negative is turned over first.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import wrap
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.survey import Survey
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.clock import Clock
from cdf.dsp.timing.edges import sight_edges
from cdf.dsp.timing.sighting import Sighting, harmonics_of, sight
from cdf.dsp.timing.slots import Timing
from cdf.model.records import RESYNC
from cdf.model.stream import StreamInfo
from cdf.numeric.spectra import peak_offset

MOST_RATE_ERROR = 0.1  # the RC oscillator of a simple kit
_LEAST_PEAK = 80.0  # over the low points of the spectrum near it
MOST_DISAGREEMENT_SLOTS = 0.35
_LEAST_HEIGHT = 14.0  # of the averaged reference, in standard deviations of its noise
_PROFILE_POINTS = 4096
_SMEAR_SLOTS = 0.1  # over a window


class ReferenceClock(Clock):
    def __init__(self, array: Array, info: StreamInfo, notes: list[str]) -> None:
        if info.channels < 2:
            raise InputError('sync = "reference" needs a second channel with the reference; this source has one')
        self._slots = len(array.sequence)
        self._cycle_s = array.dwell_s(info.sample_rate_hz) * self._slots
        self._offset_s = array.switch.offset_samples / info.sample_rate_hz
        self._thinning = max(1, int(self._cycle_s * info.sample_rate_hz / (16 * self._slots)))
        self._rate_hz = info.sample_rate_hz / self._thinning
        self._notes = notes

    def update(self, window: Window, basebands: Sequence[Baseband], survey: Survey | None = None) -> Timing | None:
        """The timing of this window, from its own samples alone; None if the reference is missing."""
        values = window.info.format.to_float(window.data[:, 1, 0])
        values = values[: len(values) // self._thinning * self._thinning].reshape(-1, self._thinning).mean(axis=1)
        values -= values.mean()
        start_s = (self._thinning - 1) / 2 / window.info.sample_rate_hz  # counted from the window's start
        cycle_s = self._find_cycle_s(values)
        if cycle_s is None:
            return None
        seen, opening = self._sight(values, start_s, cycle_s, window.duration_s)
        if seen and abs(seen.drift) * window.duration_s * self._slots > _SMEAR_SLOTS:
            cycle_s = 1 / (1 / cycle_s - seen.drift)  # the first period was too rough for a sharp tick
            seen, opening = self._sight(values, start_s, cycle_s, window.duration_s)
        if seen is None or opening is None:
            return None
        late = seen.lag_at(window.duration_s / 2) + opening
        origin_s = (round(window.duration_s / 2 / cycle_s) + late) * cycle_s + window.start_s + self._offset_s
        timing = Timing(origin_s, 1 / (1 / cycle_s - seen.drift) / self._slots, self._slots)
        return self._on_edges(timing.flagged(RESYNC) if seen.broken else timing, basebands)

    def _sight(
        self, values: NDArray[np.float32], start_s: float, cycle_s: float, duration_s: float
    ) -> tuple[Sighting | None, float | None]:
        """Where the reference's own shape lies, and where in that shape the first slot opens."""
        harmonics = max(1, min(4 * self._slots, int(0.4 * cycle_s * self._rate_hz)))
        segments = max(2, min(24, int(duration_s / (2 * cycle_s))))
        measured = harmonics_of(values, start_s, self._rate_hz, cycle_s, harmonics, segments)
        # The shape is that of the most typical segments, and noise is how one segment differs from the next.
        likeness = (measured.lines @ measured.lines.conj().T).real
        distance = likeness.diagonal() + likeness.diagonal()[:, None] - 2 * likeness
        typical = np.argsort(distance[distance.sum(axis=1).argmin()])[: (segments + 2) // 3]
        shape = measured.lines[typical].mean(axis=0)
        jitter = float(np.median(distance.diagonal(1))) / harmonics
        noise = min(jitter, float(measured.noise.mean())) + 1e-3 * np.mean(np.abs(shape) ** 2)
        seen = sight(replace(measured, noise=np.full(segments, noise)), shape, 0.1 / duration_s, 0.1 / self._slots)
        return seen, _opening(shape, min(jitter / 2, float(measured.noise.mean())) / len(typical))

    def _find_cycle_s(self, values: NDArray[np.float32]) -> float | None:
        """The reference's period, from the peak of its spectrum near the nominal rate."""
        size = scipy.fft.next_fast_len(4 * len(values), real=True)
        power = np.abs(scipy.fft.rfft(values * np.hanning(len(values)), size)) ** 2 + 1e-60
        nominal = size / (self._cycle_s * self._rate_hz)
        low = math.floor(nominal * (1 - MOST_RATE_ERROR))
        peak = low + int(power[low : math.ceil(nominal * (1 + MOST_RATE_ERROR)) + 1].argmax())
        floor = np.quantile(power[int(nominal / 2) : int(nominal * 1.5)], 0.3)
        before, top, after = np.log(power[peak - 1 : peak + 2])
        if power[peak] < _LEAST_PEAK * floor or top <= max(before, after):
            return None
        return size / self._rate_hz / float(peak + peak_offset(before, top, after))

    def _on_edges(self, timing: Timing, basebands: Sequence[Baseband]) -> Timing:
        """The reference and the signal take different paths, so the signal's own edges have the last word."""
        sightings = (sight_edges(baseband, 0.0, timing.dwell_s) for baseband in basebands)
        seen = max(filter(None, sightings), key=lambda seen: seen.strength, default=None)
        if seen is None:
            return timing
        miss = wrap(seen.lag - timing.origin_s / timing.dwell_s, 1)
        if abs(miss) > MOST_DISAGREEMENT_SLOTS and not seen.broken:
            self._notes.append(
                "the switching edges fall midway between those that the reference gives; "
                "set offset_samples to the signal's delay behind the reference"
            )
        timing = timing.shifted(miss)
        return timing.flagged(RESYNC) if seen.broken or abs(miss) > MOST_DISAGREEMENT_SLOTS else timing


def _opening(shape: NDArray[np.complex128], noise: float) -> float | None:
    """Where the first slot opens, as a fraction of the cycle; None if these harmonics are too noisy to say."""
    taper = np.sinc(np.arange(1, len(shape) + 1) / (len(shape) + 1))  # against ringing
    profile = np.fft.irfft(np.append(0, shape * taper), _PROFILE_POINTS) * (_PROFILE_POINTS / 2)
    if np.ptp(profile) <= _LEAST_HEIGHT * math.sqrt(noise / 2 * (taper @ taper)):
        return None
    rise, width, tick = _pulse(profile, len(shape))
    turned_over = _pulse(-profile, len(shape))
    if turned_over[2] > max(tick, 0.5):
        rise, width, tick = turned_over
    return rise + tick * width / 2


def _pulse(profile: NDArray[np.float64], harmonics: int) -> tuple[float, float, float]:
    """The highest pulse's rise and width at half height, in cycles, and from 0 to 1 how like a tick it is."""
    peak = int(profile.argmax())
    low = np.flatnonzero(np.roll(profile, -peak) < (profile.max() + profile.min()) / 2)
    rise, fall = (low[-1] + 0.5) / _PROFILE_POINTS - 1, (low[0] - 0.5) / _PROFILE_POINTS
    # An impulse comes out one resolution wide. From 1.5 to 2 of those, the rule passes smoothly to the rise.
    resolutions = (fall - rise) * (harmonics + 1)
    tick = np.clip((2 - resolutions) / 0.5, 0, 1) if fall - rise < 0.4 else 0.0
    return float(peak / _PROFILE_POINTS + rise), float(fall - rise), float(tick)
