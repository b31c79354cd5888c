"""Finding where a repeating shape lies in a noisy signal, and whether it stayed there."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled

DECISIVE = 12.0  # in log-likelihood: wrong once in 160,000 times
_LEAST_STRENGTH = 6.5  # standard deviations of noise; it is reached by chance in under 1e-7 of windows
_BREAK_STRENGTH = 5.0


@dataclass(frozen=True)
class Harmonics:
    """lines[s, h] = Σ v(t)·e^{−j2πht/period} over segment s of a window, for harmonics h = 1, 2, ..."""

    lines: NDArray[np.complex128]
    noise: NDArray[np.float64]  # the variance of a segment's lines, were there no shape
    time_s: NDArray[np.float64]  # the middle of each segment


@dataclass(frozen=True, eq=False)
class Sighting:
    """At `time_s` the shape came `lag` periods late, modulo one; `drift` is in periods a second."""

    time_s: float
    lag: float
    lag_sigma: float
    drift: float
    drift_sigma: float
    strength: float  # in standard deviations of noise
    broken: bool  # part of the window has the shape somewhere else
    counts: NDArray[np.float64] | None = None  # log-likelihoods that the first slot is 0, 1, ... periods later still

    @property
    def period(self) -> int:
        """The lag is known modulo this many periods."""
        return len(self.counts) if self.counts is not None and np.count_nonzero(self.counts > -DECISIVE) == 1 else 1

    def lag_at(self, time_s: float) -> float:
        return self.lag + self.drift * (time_s - self.time_s)


@lru_cache(maxsize=8)
def _probes(length: int, period_samples: float, harmonics: int) -> NDArray[np.float32]:
    """[sample, harmonic] as pairs of floats. Harmonic 0 gives a segment's sum; the rest ignore its mean."""
    probes = np.exp(-2j * np.pi * np.outer(np.arange(length) / period_samples, np.arange(harmonics + 1)))
    probes[:, 1:] -= probes[:, 1:].mean(axis=0)
    return probes.astype(np.complex64).view(np.float32)


@lru_cache(maxsize=32)
def _lag_waves(harmonics: int) -> NDArray[np.complex128]:
    """[harmonic, lag]: e^{j2πh·lag} at evenly spaced lags."""
    grid = max(32, 8 * harmonics)
    return np.exp(2j * np.pi * np.outer(np.arange(1, harmonics + 1), np.arange(grid) / grid))


def harmonics_of(
    values: NDArray[np.float32],
    start_s: float,
    rate_hz: float,
    period_s: float,
    harmonics: int,
    segments: int,
    correlation_samples: float = 1.0,
) -> Harmonics:
    length = len(values) // segments
    rows = values[: length * segments].reshape(segments, length)
    lines = (rows @ _probes(length, period_s * rate_hz, harmonics)).view(np.complex64)
    energy = np.einsum("sn,sn->s", rows, rows).astype(np.float64)
    starts_s = start_s + np.arange(segments) * (length / rate_hz)
    return Harmonics(
        lines=lines[:, 1:].astype(np.complex128)
        * np.exp((starts_s / period_s % 1)[:, None] * (np.arange(1, harmonics + 1) * -2j * np.pi)),
        noise=(np.maximum(energy - lines[:, 0].real ** 2 / length, 1e-5 * energy) + 1e-35) * correlation_samples,
        time_s=starts_s + (length - 1) / (2 * rate_hz),
    )


def sight(measured: Harmonics, shape: NDArray[np.complex128], most_drift: float, tolerance: float) -> Sighting | None:
    """Maximise C = Re Σ conj(shape[h])·lines[s, h]·e^{j2πh·(lag + drift·t_s)}; None if it could be noise.

    `shape` holds the harmonics of the shape with no lag. A part of the window that strays from the rest by
    more than `tolerance` periods makes the sighting broken.
    """
    matched = measured.lines * shape.conj()
    harmonic = np.arange(1, len(shape) + 1)
    weight = np.abs(shape) ** 2 / 2
    noise = float(measured.noise.sum())
    middle_s = float(measured.time_s[0] + measured.time_s[-1]) / 2
    time_s = measured.time_s - middle_s
    waves = _lag_waves(len(shape))

    steps = math.ceil(most_drift * time_s[-1] * 8 * len(shape))
    drifts = np.arange(-steps, steps + 1) * (most_drift / max(steps, 1))
    scores = (_sum_along_drifts(matched, time_s, drifts) @ waves).real
    best_drift, best_lag = divmod(int(scores.argmax()), waves.shape[1])
    strength = float(scores[best_drift, best_lag]) / math.sqrt(noise * weight.sum())
    if strength < _LEAST_STRENGTH:
        return None
    aligned = np.empty_like(matched)
    lag, drift, centre_s, spread_s, curvature = _settle(
        matched, time_s, best_lag / waves.shape[1], drifts[best_drift], float(most_drift), aligned
    )
    if not curvature > 0:
        return None
    lag_sigma = math.tau * math.sqrt(noise * (weight @ harmonic**2)) / curvature
    # A run of segments prefers lag δ to lag 0 once its own lag passes δ/2, so δ starts at twice the tolerance.
    # The variance of that preference is noise·Σ weight[h]·|e^{j2πhδ} − 1|².
    reach = min(math.ceil(2 * tolerance * waves.shape[1]), waves.shape[1] // 2)
    moves = waves[:, reach : waves.shape[1] - reach + 1] - 1
    preference = (aligned @ moves).real / np.sqrt(weight @ np.abs(moves) ** 2 + 1e-300)
    broken = _some_run_prefers(preference, measured.noise)
    return Sighting(middle_s + centre_s, lag, lag_sigma, drift, lag_sigma / spread_s, strength, broken)


@compiled
def _sum_along_drifts(
    matched: NDArray[np.complex128], time_s: NDArray[np.float64], drifts: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """[drift, harmonic]: Σ_s matched[s, h]·e^{j2πh·drift·t_s}."""
    sums = np.zeros((len(drifts), matched.shape[1]), np.complex128)
    for d in range(len(drifts)):
        for s in range(len(time_s)):
            angle = 2 * math.pi * drifts[d] * time_s[s]
            once = turn = complex(math.cos(angle), math.sin(angle))
            for h in range(matched.shape[1]):
                sums[d, h] += matched[s, h] * turn
                turn *= once
    return sums


@compiled
def _settle(
    matched: NDArray[np.complex128],
    time_s: NDArray[np.float64],
    lag: float,
    drift: float,
    most_drift: float,
    aligned: NDArray[np.complex128],
) -> tuple[float, float, float, float, float]:
    """Newton's method on each segment's slope and curvature, about the time at which the signal is centred.

    Gives the lag at that time, the drift, that time, the signal's spread about it, and the curvature of C.
    `aligned` is filled with `matched` less the lag.
    """
    slope, curvature = np.empty(len(time_s)), np.empty(len(time_s))
    centre_s = spread_s = total = 0.0
    for _ in range(3):
        presence, first, second, total = 1e-300, 0.0, 0.0, 0.0
        for s in range(len(time_s)):
            angle = 2 * math.pi * (lag + drift * time_s[s])
            once = turn = complex(math.cos(angle), math.sin(angle))
            slope[s] = curvature[s] = 0.0
            for h in range(matched.shape[1]):
                aligned[s, h] = matched[s, h] * turn
                turn *= once
                slope[s] -= aligned[s, h].imag * 2 * math.pi * (h + 1)
                curvature[s] += aligned[s, h].real * (2 * math.pi * (h + 1)) ** 2
            here = max(curvature[s], 0.0) ** 2
            presence, first, second = presence + here, first + here * time_s[s], second + here * time_s[s] ** 2
            total += curvature[s]
        if total <= 0:
            break
        centre_s = first / presence
        spread_s = math.sqrt(max(second / presence - centre_s**2, 1e-18))
        push = twist = stiffness = 0.0
        for s in range(len(time_s)):
            push += slope[s]
            twist += slope[s] * (time_s[s] - centre_s)
            stiffness += curvature[s] * (time_s[s] - centre_s) ** 2
        change = min(max(drift + twist / max(stiffness, total * spread_s**2), -most_drift), most_drift) - drift
        lag += push / total - change * centre_s
        drift += change
    return lag + drift * centre_s, drift, centre_s, spread_s, total


@compiled
def _some_run_prefers(preference: NDArray[np.float64], noise: NDArray[np.float64]) -> bool:
    """Whether any run of 1, 2, 4, ... segments of [segment, lag] clearly prefers another lag."""
    count, lags = preference.shape
    variance = noise.copy()
    run = 1
    while run <= count:
        for s in range(count - run + 1):
            for lag in range(lags):
                if preference[s, lag] > _BREAK_STRENGTH * math.sqrt(variance[s]):
                    return True
                if s + 2 * run <= count:
                    preference[s, lag] += preference[s + run, lag]
            if s + 2 * run <= count:
                variance[s] += variance[s + run]
        run *= 2
    return False
