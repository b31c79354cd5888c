"""What a transmitter sends, as a function of time with a mean power of one."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cdf.sim.scene import Emitter

_VOICE_RATE_HZ = 48_000
_VOICE_S = 4.0
_SYMBOLS = 1 << 14
_NOISE_POINTS, _NOISE_OVERSAMPLING = 1 << 19, 8


def phasor(turns: NDArray[np.float64]) -> NDArray[np.complex64]:
    """e^{j2π·turns}. Whole turns go first, so that single precision is enough."""
    angle = ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


@lru_cache(maxsize=16)
def _voice(seed: int) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """A loop of something like speech, 300–3000 Hz: its analytic signal, and its integral in seconds.

    A buzz of wandering pitch, with a little breath, is cut into syllables and compressed to a peak of one.
    """
    rng = np.random.default_rng(seed)
    count = round(_VOICE_S * _VOICE_RATE_HZ)
    frequency_hz = np.fft.rfftfreq(count, 1 / _VOICE_RATE_HZ)

    def wander(rate_hz: float) -> NDArray[np.float64]:
        curve = np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * (frequency_hz < rate_hz))
        return np.asarray((curve - curve.mean()) / curve.std())

    pitch_hz = rng.uniform(110, 200) * np.exp(0.15 * wander(3))
    buzz = np.diff(np.floor(np.cumsum(pitch_hz) / _VOICE_RATE_HZ), prepend=0)
    syllables = np.clip(0.7 + 0.5 * wander(5), 0.03, 1.2)
    band = (frequency_hz > 300) & (frequency_hz < 3000)
    formants = sum(1 / (1 + ((frequency_hz - rng.normal(f, f / 10)) / 250) ** 2) for f in (550, 1400, 2400))
    tilt = band / np.hypot(1, frequency_hz / 1200)
    speech = np.fft.irfft(np.fft.rfft(syllables * (buzz + 0.03 * rng.standard_normal(count))) * formants * tilt)
    spectrum = np.fft.rfft(np.tanh(speech / (1.5 * speech.std()))) * band
    analytic = np.fft.ifft(spectrum, count)
    analytic /= np.abs(analytic.real).max()
    return analytic, np.cumsum(analytic.real) / _VOICE_RATE_HZ


@lru_cache(maxsize=4)
def _noise(seed: int) -> NDArray[np.complex64]:
    """A loop of Gaussian noise with a flat spectrum, finely sampled."""
    lines = np.random.default_rng(seed).standard_normal(2 * _NOISE_POINTS).view(np.complex128)
    noise = np.fft.ifft(lines * (np.abs(np.fft.fftfreq(_NOISE_POINTS)) < 0.5 / _NOISE_OVERSAMPLING))
    return np.asarray(noise / noise.std(), np.complex64)


@lru_cache(maxsize=16)
def _symbols(seed: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A loop of values in (0, 1), half of them over a half; and the sum of the ±1 bits that they make, before each."""
    values = np.random.default_rng(seed).permutation((np.arange(_SYMBOLS) + 0.5) / _SYMBOLS)
    bits = np.sign(values - 0.5)
    return values, np.cumsum(bits) - bits


def _data(emitter: Emitter, seed: int, symbols: NDArray[np.float64]) -> NDArray[np.complex64]:
    """Random data, with no jump in phase. A chirp starts anywhere in its width and wraps round, as LoRa's does."""
    whole, part = np.divmod(symbols, 1)
    value, bits_before = (each[whole.astype(np.int64) % _SYMBOLS] for each in _symbols(seed))
    if emitter.modulation == "ook":
        return np.asarray(value > 0.5, np.complex64)
    if emitter.modulation == "fsk":
        return phasor((bits_before + np.sign(value - 0.5) * part) * (emitter.deviation_hz / emitter.symbol_hz))
    swept = part * (part / 2 + value - 0.5) - np.maximum(part + value - 1, 0)
    return phasor(swept * (emitter.width_hz / emitter.symbol_hz))


def envelope(emitter: Emitter, seed: int, time_s: NDArray[np.float64]) -> NDArray[np.complex64]:
    """The complex envelope. For AM the carrier alone has a power of one, and OOK has that while it is on."""
    if emitter.modulation == "cw":
        return np.ones(len(time_s), np.complex64)
    if emitter.modulation == "noise":
        whole, part = np.divmod(time_s * emitter.width_hz * _NOISE_OVERSAMPLING, 1)
        before, after = (_noise(seed).take((whole.astype(np.int64) + n) % _NOISE_POINTS) for n in (0, 1))
        return np.asarray(before + (after - before) * part.astype(np.float32))
    if emitter.modulation in ("chirp", "ook", "fsk"):
        return _data(emitter, seed, time_s * emitter.symbol_hz)
    if emitter.tone_hz is not None:
        audio = phasor(emitter.tone_hz * time_s)
        if emitter.modulation == "fm":
            return phasor(audio.imag.astype(np.float64) * emitter.deviation_hz / (2 * np.pi * emitter.tone_hz))
        rms = 1.0
    else:
        analytic, integral_s = _voice(seed)
        position = time_s * _VOICE_RATE_HZ
        near = np.arange(np.floor(position[0]), position[-1] + 2).astype(np.int64)
        if emitter.modulation == "fm":
            return phasor(emitter.deviation_hz * np.interp(position, near, integral_s[near % len(analytic)]))
        audio = np.interp(position, near, analytic[near % len(analytic)]).astype(np.complex64)
        rms = 1.0 if emitter.modulation == "am" else float(analytic[::97].std())
    if emitter.modulation == "am":
        return (1 + emitter.depth * audio.real).astype(np.complex64)
    return ((audio.conj() if emitter.modulation == "lsb" else audio) / rms).astype(np.complex64)
