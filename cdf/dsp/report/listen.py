"""AM and FM audio with the switching undone."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.condition.channel import TUNING_ROOM, Baseband, Channel
from cdf.dsp.condition.windows import Window
from cdf.dsp.measure.compact.gates import bridge_gaps
from cdf.dsp.measure.compact.slicer import Slicer
from cdf.dsp.measure.fit import Fitter, Place
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.search.blocks import Block, modes_of, row_products
from cdf.dsp.timing.folding import RAMP_CYCLES, Fold, fold_channel, rows_of
from cdf.dsp.timing.slots import Timing

AUDIO_RATE_HZ = 16_000
_AUDIO_EDGE_HZ = 3600.0
_OVERLAP_S = 0.008  # with the window before, so that no filter's ends are heard
_LONGEST_SILENCE_S = 10.0  # written for a gap in the source
_LEAST_CYCLES_TO_NOTCH = 40
_AIRBAND_HZ = (108e6, 137e6)

_Stream = tuple[NDArray[np.complex64], float, int]  # with the switching undone; when it starts; its samples a cycle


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
        voices = self._voices
        self._voices = {channel: voices.get(channel) or _Voice(channel, self._demodulation) for channel in channels}
        if not (last and last.stop == window.index and last.info == window.info):
            if list(voices) != channels:  # a new stream
                self._next_sample = round(window.start_s * AUDIO_RATE_HZ)
        else:
            tail = last.data[-round(overlap_s * window.info.sample_rate_hz) :]
            window = replace(window, index=window.index - len(tail), data=np.concatenate([tail, window.data]))
        first = max(self._next_sample, round((window.start_s - _LONGEST_SILENCE_S) * AUDIO_RATE_HZ))
        self._next_sample = max(first, round((window.start_s + window.duration_s - overlap_s / 2) * AUDIO_RATE_HZ))
        time_s = np.arange(first, self._next_sample) / AUDIO_RATE_HZ
        audio = np.zeros((len(time_s), len(channels)), np.float32)
        for column, (voice, estimates) in enumerate(zip(self._voices.values(), analysis.estimates, strict=True)):
            strongest = max(estimates, key=lambda estimate: estimate.strength.snr_db, default=None)
            if analysis.timing and strongest and strongest.slot_phasors is not None:
                audio[:, column] = voice.sound(window, analysis.timing, strongest.slot_phasors, time_s)
        return np.clip(audio, -1, 1)


def _low_pass(frequency_hz: NDArray[np.floating], edge_hz: float) -> NDArray[np.float64]:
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
        self._products: NDArray[np.complex128] = np.zeros((1, 1), np.complex128)
        self._cycles = 0.0
        self._automatic = demodulation == "auto"
        usually_am = channel.frequency_hz < 30e6 or _AIRBAND_HZ[0] <= channel.frequency_hz <= _AIRBAND_HZ[1]
        self._is_am = usually_am if self._automatic else demodulation == "am"

    def sound(
        self, window: Window, timing: Timing, slot_phasors: NDArray[np.complex128], time_s: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        baseband = self._channel.select(window)
        if rows_of(self._channel).serve(baseband.stop_s - baseband.start_s) and (
            fold := fold_channel(baseband, timing)
        ):
            stream, start_s, per_cycle = self._by_beam(fold, slot_phasors)
        else:
            stream, start_s, per_cycle = self._by_cells(baseband, timing, slot_phasors)
        rate_hz = per_cycle / (timing.dwell_s * timing.slots)
        size = scipy.fft.next_fast_len(len(stream) + 64)
        gain = _low_pass(np.fft.fftfreq(size, 1 / rate_hz), self._channel.bandwidth_hz * TUNING_ROOM / 2)
        audio = self._demodulate(scipy.fft.ifft(scipy.fft.fft(stream, size) * gain)[: len(stream)], rate_hz)
        if len(stream) / per_cycle >= _LEAST_CYCLES_TO_NOTCH:
            audio = _without_whine(audio, per_cycle)
        gain = _low_pass(np.fft.rfftfreq(size, 1 / rate_hz), _AUDIO_EDGE_HZ)
        fine = 4 * scipy.fft.irfft(scipy.fft.rfft(audio, size) * gain, 4 * size)[: 4 * len(audio)]
        return np.interp(time_s, start_s + (0.5 + np.arange(len(fine)) / 4) / rate_hz, fine, 0, 0)

    def _by_beam(self, fold: Fold, slot_phasors: NDArray[np.complex128]) -> _Stream:
        """With the neighbours nulled. Their covariance is averaged, or its errors would be heard 20 dB down."""
        products = row_products(fold, len(fold)) * (fold.cycles / fold.gain)
        self._products, self._cycles = products + 0.9 * self._products, fold.cycles + 0.9 * self._cycles  # ten or so
        modes = modes_of(self._products * (fold.gain / self._cycles), [0], self._cycles)
        block = replace(Block.among(fold, modes, 0), cycles=self._cycles)
        place, live = Place.of_channel(self._channel), slot_phasors != 0
        own = Fitter(live).undone(block, slot_phasors[live], place).ravel()
        columns, per_cycle = fold.spectrum.shape[1], 2 * len(place.usual)
        padded = np.roll(np.append(own, np.zeros(len(own))), (place.usual.start - place.peak) * columns - columns // 2)
        stream = scipy.fft.ifft(padded)[RAMP_CYCLES * per_cycle : (fold.count - RAMP_CYCLES) * per_cycle]
        return stream.astype(np.complex64), fold.time_s(RAMP_CYCLES), per_cycle

    def _by_cells(self, baseband: Baseband, timing: Timing, slot_phasors: NDArray[np.complex128]) -> _Stream:
        cells, start_s = self._slicer.cut(baseband, timing)
        level = np.abs(slot_phasors)
        stream = (cells * (slot_phasors.conj() / np.maximum(level, 0.1) ** 2).astype(np.complex64)[:, None]).ravel()
        first, last = np.flatnonzero(stream)[[0, -1]].tolist()
        return (
            bridge_gaps(stream[first : last + 1]),
            start_s + (first + 0.5) * timing.dwell_s / cells.shape[2],
            cells[0].size,
        )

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
