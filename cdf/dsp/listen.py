"""AM and FM audio with the switching undone."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.analysis import Analysis
from cdf.dsp.channel import Channel
from cdf.dsp.dwells import Timing
from cdf.dsp.ml.gates import bridge_gaps
from cdf.dsp.ml.slicer import Slicer
from cdf.dsp.squelch import TUNING_ROOM
from cdf.dsp.windows import Window

AUDIO_RATE_HZ = 16_000
_AUDIO_EDGE_HZ = 3600.0
_OVERLAP_S = 0.008  # with the window before, so that no filter's ends are heard
_LONGEST_SILENCE_S = 10.0  # written for a gap in the source
_LEAST_CYCLES_TO_NOTCH = 40
_AIRBAND_HZ = (108e6, 137e6)


class Listener:
    """Gives each window's audio as [sample, channel], in step with the source. A shut squelch is silence."""

    def __init__(self, demodulation: str) -> None:
        self._demodulation = demodulation
        self._voices: dict[Channel, _Voice] = {}
        self._last: Window | None = None
        self._next_sample = 0

    def hear(self, analysis: Analysis) -> NDArray[np.float32]:
        window, last, channels = analysis.window, self._last, [baseband.channel for baseband in analysis.basebands]
        self._last = window
        overlap_s = _OVERLAP_S + 2 * channels[0].dwell_s
        if list(self._voices) != channels:  # a new stream
            self._voices = {channel: _Voice(channel, self._demodulation) for channel in channels}
            self._next_sample = round(window.start_s * AUDIO_RATE_HZ)
        elif last and last.stop == window.index:
            tail = last.data[-round(overlap_s * window.info.sample_rate_hz) :]
            window = replace(window, index=window.index - len(tail), data=np.concatenate([tail, window.data]))
        first = max(self._next_sample, round((window.start_s - _LONGEST_SILENCE_S) * AUDIO_RATE_HZ))
        self._next_sample = max(first, round((window.start_s + window.duration_s - overlap_s / 2) * AUDIO_RATE_HZ))
        time_s = np.arange(first, self._next_sample) / AUDIO_RATE_HZ
        audio = np.zeros((len(time_s), len(channels)), np.float32)
        for column, (voice, estimates) in enumerate(zip(self._voices.values(), analysis.estimates, strict=True)):
            strongest = max(estimates, key=lambda estimate: estimate.snr_db, default=None)
            if analysis.timing and strongest and strongest.slot_phasors is not None:
                audio[:, column] = voice.sound(window, analysis.timing, strongest.slot_phasors, time_s)
        return np.clip(audio, -1, 1)


def _low_pass(frequency_hz: NDArray[np.float64], edge_hz: float) -> NDArray[np.float64]:
    return np.asarray(np.sin(np.pi / 2 * np.clip((1.1 - np.abs(frequency_hz) / edge_hz) / 0.2, 0, 1)) ** 2)


def _without_whine(audio: NDArray[np.float64], per_cycle: int) -> NDArray[np.float64]:
    """What is left of the whine repeats every cycle and changes slowly, as speech does not. Fit it and drop it."""
    cycles = len(audio) // per_cycle
    trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, cycles + 1), 2)
    fit = np.linalg.pinv(trend[:-1]) @ audio[: cycles * per_cycle].reshape(cycles, per_cycle)
    return np.asarray(audio - (trend @ fit).ravel()[: len(audio)])


class _Voice:
    def __init__(self, channel: Channel, demodulation: str) -> None:
        self._channel = channel
        self._slicer = Slicer(channel)
        self._automatic = demodulation == "auto"
        usually_am = channel.frequency_hz < 30e6 or _AIRBAND_HZ[0] <= channel.frequency_hz <= _AIRBAND_HZ[1]
        self._is_am = usually_am if self._automatic else demodulation == "am"

    def sound(
        self, window: Window, timing: Timing, slot_phasors: NDArray[np.complex128], time_s: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        cells, start_s = self._slicer.cut(self._channel.select(window), timing)
        per_cycle = cells.shape[1] * cells.shape[2]
        rate_hz = cells.shape[2] / timing.dwell_s
        level = np.abs(slot_phasors)
        stream = (cells * (slot_phasors.conj() / np.maximum(level, 0.1) ** 2).astype(np.complex64)[:, None]).ravel()
        heard = np.flatnonzero(stream)
        stream = bridge_gaps(stream[heard[0] : heard[-1] + 1])
        size = scipy.fft.next_fast_len(len(stream) + 64)
        gain = _low_pass(np.fft.fftfreq(size, 1 / rate_hz), self._channel.bandwidth_hz * TUNING_ROOM / 2)
        audio = self._demodulate(scipy.fft.ifft(scipy.fft.fft(stream, size) * gain)[: len(stream)], rate_hz)
        if len(cells) >= _LEAST_CYCLES_TO_NOTCH:
            audio = _without_whine(audio, per_cycle)
        gain = _low_pass(np.fft.rfftfreq(size, 1 / rate_hz), _AUDIO_EDGE_HZ)
        fine = 4 * scipy.fft.irfft(scipy.fft.rfft(audio, size) * gain, 4 * size)[: 4 * len(audio)]
        return np.interp(time_s, start_s + (heard[0] + 1 + np.arange(len(fine)) / 4) / rate_hz, fine, 0, 0)

    def _demodulate(self, steady: NDArray[np.complex128], rate_hz: float) -> NDArray[np.float64]:
        """Between each cell and the next. Full modulation, or a deviation of 0.4 × bandwidth, gives about 0.7."""
        turns = steady[1:] * steady[:-1].conj()
        turns *= np.exp(-1j * np.angle(turns.sum()))
        level = np.abs(steady)
        if self._automatic:  # noise shakes level and phase alike, so a clear winner is the modulation
            by_level, by_phase = np.std(np.diff(level) * level[1:]), np.std(turns.imag)
            if max(by_level, by_phase) > 1.3 * min(by_level, by_phase):
                self._is_am = bool(by_level > by_phase)
        if self._is_am:
            return np.asarray(0.7 * ((level[1:] + level[:-1]) / (2 * level.mean()) - 1))
        return np.asarray(0.7 * np.angle(turns) * rate_hz / (math.tau * 0.4 * self._channel.bandwidth_hz))
