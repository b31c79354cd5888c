"""Finding where a repeating shape lies in a noisy signal, and whether it stayed there."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_LEAST_STRENGTH = 6.5  # standard deviations of noise; it is reached by chance in under 1e-7 of windows
_BREAK_STRENGTH = 5.0


@dataclass(frozen=True)
class Fold:
    """lines[s, h] = Σ v(t)·e^{−j2πht/period} over segment s of a window, for harmonics h = 1, 2, ..."""

    lines: NDArray[np.complex128]
    noise: NDArray[np.float64]  # the variance of a segment's lines, were there no shape
    time_s: NDArray[np.float64]  # the middle of each segment


@dataclass(frozen=True)
class Sighting:
    """At `time_s` the shape came `lag` periods late, modulo one; `drift` is in periods a second."""

    time_s: float
    lag: float
    lag_sigma: float
    drift: float
    drift_sigma: float
    strength: float  # in standard deviations of noise
    broken: bool  # part of the window has the shape somewhere else

    def lag_at(self, time_s: float) -> float:
        return self.lag + self.drift * (time_s - self.time_s)


@lru_cache(maxsize=8)
def _probes(length: int, period_samples: float, harmonics: int) -> NDArray[np.float32]:
    turns = np.outer(np.arange(length) / period_samples, np.arange(1, harmonics + 1))
    return np.exp(-2j * np.pi * turns).astype(np.complex64).view(np.float32)


def fold(
    values: NDArray[np.float32],
    start_s: float,
    rate_hz: float,
    period_s: float,
    harmonics: int,
    segments: int,
    correlation_samples: float = 1.0,
) -> Fold:
    length = len(values) // segments
    rows = values[: length * segments].reshape(segments, length)
    rows = rows - rows.mean(axis=1, keepdims=True)
    lines = (rows @ _probes(length, period_s * rate_hz, harmonics)).view(np.complex64)
    starts_s = start_s + np.arange(segments) * (length / rate_hz)
    return Fold(
        lines=lines * np.exp(-2j * np.pi * np.outer(starts_s / period_s % 1, np.arange(1, harmonics + 1))),
        noise=np.einsum("sn,sn->s", rows, rows).astype(np.float64) * correlation_samples + 1e-30,
        time_s=starts_s + (length - 1) / (2 * rate_hz),
    )


def sight(folded: Fold, shape: NDArray[np.complex128], most_drift: float, tolerance: float) -> Sighting | None:
    """Maximise C = Re Σ conj(shape[h])·lines[s, h]·e^{j2πh·(lag + drift·t_s)}; None if it could be noise.

    `shape` holds the harmonics of the shape with no lag. A part of the window that strays from the rest by
    more than `tolerance` periods makes the sighting broken.
    """
    matched = folded.lines * shape.conj()
    omega = 2 * np.pi * np.arange(1, len(shape) + 1)
    weight = np.abs(shape) ** 2 / 2
    middle_s = float(folded.time_s.mean())
    time_s = folded.time_s - middle_s
    grid = max(32, 8 * len(shape))

    steps = math.ceil(most_drift * np.ptp(time_s) * 4 * len(shape))
    drifts = np.linspace(-most_drift, most_drift, 2 * steps + 1)
    once = np.exp(2j * np.pi * np.outer(drifts, time_s))
    powers = np.cumprod(np.broadcast_to(once[:, :, None], (*once.shape, len(shape))), axis=2)
    scores = _correlations(np.einsum("dsh,sh->dh", powers, matched), grid)
    best_drift, best_lag = divmod(int(scores.argmax()), grid)
    strength = float(scores.max() / math.sqrt(folded.noise.sum() * weight.sum()))
    if strength < _LEAST_STRENGTH:
        return None

    # Newton's method on each segment's slope and curvature, about the time at which the signal is centred.
    lag, drift = best_lag / grid, float(drifts[best_drift])
    for _ in range(3):
        aligned = matched * np.exp(1j * np.outer(lag + drift * time_s, omega))
        slope, curvature = -aligned.imag @ omega, aligned.real @ omega**2
        if curvature.sum() <= 0:
            return None
        presence = np.maximum(curvature, 0) ** 2
        centre_s = float(np.average(time_s, weights=presence))
        spread_s = math.sqrt(np.average((time_s - centre_s) ** 2, weights=presence)) + 1e-9
        stiffness = max(curvature @ (time_s - centre_s) ** 2, curvature.sum() * spread_s**2)
        turn = np.clip(drift + slope @ (time_s - centre_s) / stiffness, -most_drift, most_drift) - drift
        lag += float(slope.sum() / curvature.sum() - turn * centre_s)
        drift += float(turn)
    lag_sigma = math.sqrt(folded.noise.sum() * (weight @ omega**2)) / float(curvature.sum())
    return Sighting(
        time_s=middle_s + centre_s,
        lag=lag + drift * centre_s,
        lag_sigma=lag_sigma,
        drift=drift,
        drift_sigma=lag_sigma / spread_s,
        strength=strength,
        broken=_strays(aligned, folded.noise, weight, grid, tolerance),
    )


def _correlations(lines: NDArray[np.complex128], grid: int) -> NDArray[np.float64]:
    """Re Σ lines[..., h]·e^{j2πh·lag} at evenly spaced lags."""
    padded = np.zeros((*lines.shape[:-1], lines.shape[-1] + 1), np.complex128)
    padded[..., 1:] = lines
    return np.fft.irfft(padded, grid) * (grid / 2)


def _strays(
    aligned: NDArray[np.complex128],
    noise: NDArray[np.float64],
    weight: NDArray[np.float64],
    grid: int,
    tolerance: float,
) -> bool:
    """Whether some run of segments fits clearly better at another lag.

    A run prefers lag δ to lag 0 once its true lag passes δ/2, so δ starts at twice the tolerance.
    """
    reach = min(math.ceil(2 * tolerance * grid), grid // 2)
    far = slice(reach, grid - reach + 1)
    correlation = _correlations(aligned, grid)
    gain = correlation[:, far] - correlation[:, :1]
    # The variance of that gain is noise·Σ weight[h]·|e^{j2πhδ} − 1|².
    variance = 2 * (weight.sum() - _correlations(weight.astype(np.complex128), grid)[far])
    run = 1
    while len(gain):
        if np.any(gain > _BREAK_STRENGTH * np.sqrt(np.outer(noise, np.maximum(variance, 1e-12)))):
            return True
        gain, noise = gain[run:] + gain[:-run], noise[run:] + noise[:-run]
        run *= 2
    return False
