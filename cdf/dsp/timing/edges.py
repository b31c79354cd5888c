"""The switching edges, as the signal shows them. They give the timing up to a whole slot."""

import cmath
import math
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.condition.channel import Baseband
from cdf.dsp.timing.sighting import Sighting, harmonics_of, sight
from cdf.dsp.timing.slots import Timing
from cdf.numeric.compiled import compiled

LEAST_SAMPLES_PER_DWELL = 2.5  # below this the slot rate is too near the Nyquist frequency
STRAY_SLOTS = 0.05
_MOST_HARMONICS = 12
_LEAST_LINE = 25.0  # times the median power; noise reaches it in about one search of 100,000, which only wastes work


def segments_for(baseband: Baseband, period_s: float, most_drift: float) -> int:
    """Enough segments to place a slip and to follow the drift, each a few periods long."""
    duration_s = baseband.stop_s - baseband.start_s
    return max(2, min(24, int(duration_s / (4 * period_s))), math.ceil(6 * most_drift * duration_s))


def sight_edges(baseband: Baseband, most_drift: float, dwell_s: float) -> Sighting | None:
    """Where the edges lie against slots of this length that start at sample 0, in slots."""
    channel = baseband.channel
    per_dwell = dwell_s * channel.rate_hz
    if per_dwell < LEAST_SAMPLES_PER_DWELL:
        return None
    steps, span = _steps(baseband, per_dwell)
    blur = max(span, channel.oversampling)
    pulse = _pulse(per_dwell, blur)
    measured = harmonics_of(
        steps,
        baseband.start_s + (span - 0.5) / channel.rate_hz,
        channel.rate_hz,
        dwell_s,
        len(pulse),
        segments_for(baseband, dwell_s, most_drift),
        correlation_samples=1.3 * blur,
    )
    return sight(measured, pulse, most_drift, STRAY_SLOTS)


def rough_slot_rate_hz(baseband: Baseband, nominal_s: float, most_error: float) -> float | None:
    """Where the edges make their strongest line, with its harmonics, this near the nominal rate; or None."""
    rate_hz = baseband.channel.rate_hz
    steps, span = _steps(baseband, nominal_s * rate_hz)
    size = scipy.fft.next_fast_len(4 * len(steps), real=True)
    power = np.abs(scipy.fft.rfft(steps - steps.mean(), size)) ** 2
    harmonics = np.arange(1, 1 + len(_pulse(nominal_s * rate_hz, max(span, baseband.channel.oversampling))))
    middle = size / (nominal_s * rate_hz)
    trials = np.arange(middle * (1 - most_error), middle * (1 + most_error), 1 / len(harmonics))
    lines = power.take(np.rint(np.outer(harmonics, trials)).astype(np.intp), mode="clip")
    around = power[int(0.5 * middle) : int(1.5 * middle) + 2]
    sums = np.sqrt(lines).sum(axis=0)
    if not len(trials) or lines[0, sums.argmax()] < _LEAST_LINE * np.median(around):
        return None
    return float(trials[sums.argmax()]) * rate_hz / size


def _steps(baseband: Baseband, per_dwell: float) -> tuple[NDArray[np.float32], int]:
    """|mean of the next few samples − mean of the last few|², which peaks at every edge whatever the bearing.

    Those few, whose number comes with it, are half a dwell, or less if the signal itself would change meanwhile.
    """
    channel, samples = baseband.channel, baseband.samples
    span = max(1, int(min(per_dwell / 2, channel.rate_hz / (3 * channel.bandwidth_hz))))
    # Off tune the signal turns between the two means, and edges would show as dips. Turn it back.
    turn = np.complex64(cmath.rect(1, span * cmath.phase(np.vdot(samples[:-1], samples[1:]))))
    steps = np.empty(len(samples) - 2 * span + 1, np.float32)
    _detect_steps(samples, span, turn, steps)
    return steps, span


@lru_cache(maxsize=32)
def _pulse(per_dwell: float, blur: float) -> NDArray[np.complex128]:
    """The harmonics of what the detector makes of an edge. Both arguments are in samples."""
    harmonic = np.arange(1, max(1, min(_MOST_HARMONICS, int(per_dwell / (2.5 * blur)))) + 1)
    return np.asarray(np.exp(-2 * (np.pi * 0.45 * blur / per_dwell * harmonic) ** 2), np.complex128)


def timing_of(seen: Sighting, nominal_dwell_s: float, slots: int) -> Timing:
    """From the edges alone, so any slot may be the first."""
    dwell_s = 1 / (1 / nominal_dwell_s - seen.drift)
    return Timing(seen.time_s - (seen.time_s / nominal_dwell_s - seen.lag) % 1 * dwell_s, dwell_s, slots)


@compiled
def _detect_steps(samples: NDArray[np.complex64], span: int, turn: np.complex64, out: NDArray[np.float32]) -> None:
    change = np.empty(len(samples) - span, np.complex64)
    later = samples[span:]
    for n in range(len(change)):
        change[n] = later[n] - samples[n] * turn
    for n in range(len(out)):
        total = change[n]
        for k in range(1, span):
            total += change[n + k]
        out[n] = total.real * total.real + total.imag * total.imag
