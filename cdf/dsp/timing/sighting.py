"""Finding where a repeating shape lies in a noisy signal, and whether it stayed there."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.timing.count import DECISIVE, Count
from cdf.numeric.compiled import compiled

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
    count: Count | None = None

    @property
    def is_counted(self) -> bool:
        """Whether it alone shows which period is the first."""
        return self.count is not None and len(self.count.rivals(DECISIVE)) == 1

    def lag_at(self, time_s: float) -> float:
        return self.lag + self.drift * (time_s - self.time_s)


@lru_cache(maxsize=8)
def _probes(length: int, period_samples: float, harmonics: int) -> NDArray[np.float32]:
    """[harmonic, real and imaginary, sample]. They ignore a segment's mean."""
    probes = np.exp(-2j * np.pi * np.outer(np.arange(1, harmonics + 1), np.arange(length) / period_samples))
    probes -= probes.mean(axis=1, keepdims=True)
    return np.stack([probes.real, probes.imag], axis=1).astype(np.float32)


@lru_cache(maxsize=32)
def _lag_waves(harmonics: int) -> NDArray[np.complex128]:
    """[lag, harmonic]: e^{j2πh·lag} at evenly spaced lags."""
    grid = max(32, 8 * harmonics)
    return np.exp(2j * np.pi * np.outer(np.arange(grid) / grid, np.arange(1, harmonics + 1)))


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
    lines, noise = np.empty((segments, harmonics), np.complex128), np.empty(segments)
    probes, span_s = _probes(length, period_s * rate_hz, harmonics), length / rate_hz
    _correlate(values, probes, start_s / period_s % 1, span_s / period_s, float(correlation_samples), lines, noise)
    return Harmonics(lines, noise, np.arange(segments) * span_s + (start_s + (length - 1) / (2 * rate_hz)))


def sight(measured: Harmonics, shape: NDArray[np.complex128], most_drift: float, tolerance: float) -> Sighting | None:
    """Maximise C = Re Σ conj(shape[h])·lines[s, h]·e^{j2πh·(lag + drift·t_s)}; None if it could be noise.

    `shape` holds the harmonics of the shape with no lag. A part of the window that strays from the rest by
    more than `tolerance` periods makes the sighting broken.
    """
    matched, weight = measured.lines * shape.conj(), (shape * shape.conj()).real / 2
    noise, middle_s = sum(measured.noise.tolist()), float(measured.time_s[0] + measured.time_s[-1]) / 2
    time_s, waves, weights = measured.time_s - middle_s, _lag_waves(len(shape)), weight.tolist()

    steps, most_drift = math.ceil(most_drift * time_s[-1] * 8 * len(shape)), float(most_drift)
    aligned, room = np.empty_like(matched), np.zeros((2, len(time_s) + 1))
    score, lag, drift = _search(matched, time_s, most_drift / max(steps, 1), steps, waves, aligned[0])
    if (strength := score / math.sqrt(noise * sum(weights))) < _LEAST_STRENGTH:
        return None
    lag, drift, centre_s, spread_s, curvature = _settle(matched, time_s, lag, drift, most_drift, aligned)
    if not curvature > 0:
        return None
    lag_sigma = math.tau * math.sqrt(noise * sum(w * h * h for h, w in enumerate(weights, 1))) / curvature
    # A run of segments prefers lag δ to lag 0 once its own lag passes δ/2, so δ starts at twice the tolerance.
    reach = min(math.ceil(2 * tolerance * len(waves)), len(waves) // 2)
    broken = _some_run_prefers(aligned, measured.noise, weight, waves[reach : len(waves) - reach + 1], room)
    return Sighting(middle_s + centre_s, lag, lag_sigma, drift, lag_sigma / spread_s, strength, broken)


@compiled
def _correlate(
    values: NDArray[np.float32], probes: NDArray[np.float32], start: float, span: float, correlation_samples: float,
    lines: NDArray[np.complex128], noise: NDArray[np.float64],
) -> None:  # fmt: skip
    """`start` and each segment's `span` are in periods."""
    length = probes.shape[2]
    for s in range(len(lines)):
        row, total, energy = values[s * length :], np.float32(0), np.float32(0)
        for n in range(length):
            total, energy = total + row[n], energy + row[n] * row[n]
        varying = energy - total / length * total  # rounding leaves a steady row a little of its energy
        noise[s] = (max(varying, 1e-5 * energy) + 1e-35) * correlation_samples
        once = turn = complex(math.cos(math.tau * (start + s * span)), -math.sin(math.tau * (start + s * span)))
        for h in range(len(probes)):
            x = y = np.float32(0)
            for n in range(length):
                x, y = x + row[n] * probes[h, 0, n], y + row[n] * probes[h, 1, n]
            lines[s, h], turn = complex(x, y) * turn, turn * once


@compiled
def _search(
    matched: NDArray[np.complex128], time_s: NDArray[np.float64], step: float, steps: int,
    waves: NDArray[np.complex128], sums: NDArray[np.complex128],
) -> tuple[float, float, float]:  # fmt: skip
    """The greatest C on a grid, with its lag and drift. `sums` is room for Σ_s matched[s, h]·e^{j2πh·drift·t_s}."""
    best, best_lag, best_drift = -np.inf, 0.0, 0.0
    for d in range(-steps, steps + 1):
        for s in range(len(time_s)):
            once = turn = complex(math.cos(math.tau * d * step * time_s[s]), math.sin(math.tau * d * step * time_s[s]))
            for h in range(len(sums)):
                sums[h], turn = matched[s, h] * turn + (sums[h] if s else 0j), turn * once
        for lag in range(len(waves)):
            score = 0.0
            for h in range(len(sums)):
                score += (sums[h] * waves[lag, h]).real
            if score > best:
                best, best_lag, best_drift = score, lag / len(waves), d * step
    return best, best_lag, best_drift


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
def _some_run_prefers(
    aligned: NDArray[np.complex128], noise: NDArray[np.float64], weight: NDArray[np.float64],
    waves: NDArray[np.complex128], so_far: NDArray[np.float64],
) -> bool:  # fmt: skip
    """Whether any run of 1, 2, 4, ... segments clearly prefers one of these lags δ to none.

    That preference has the variance noise·Σ weight[h]·|e^{j2πhδ} − 1|². `so_far` is room for running sums of both.
    """
    for lag in range(len(waves)):
        for s in range(len(noise)):
            preference = variance = 0.0
            for h in range(len(weight)):
                preference += (aligned[s, h] * (waves[lag, h] - 1)).real
                variance += noise[s] * weight[h] * 2 * (1 - waves[lag, h].real)
            so_far[0, s + 1], so_far[1, s + 1] = so_far[0, s] + preference, so_far[1, s] + variance
            first = s
            while first >= 0:
                preference, variance = so_far[0, s + 1] - so_far[0, first], so_far[1, s + 1] - so_far[1, first]
                if preference > 0 and preference * preference > _BREAK_STRENGTH * _BREAK_STRENGTH * variance:
                    return True
                first -= s + 1 - first
    return False
