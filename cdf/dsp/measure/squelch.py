"""The squelch, which is also the paper's off-tune muting (§6.4).

With the switching undone, a signal that belongs to the channel gathers inside its own bandwidth. Noise, a
neighbour, a neighbour's switching sidebands and the switch's own clicks do not. The noise floor is measured
afresh in every window, beside the signal.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.condition.channel import TUNING_ROOM, Baseband, Channel
from cdf.dsp.measure.strength import Strength, occupied_hz
from cdf.dsp.search.blocks import Block
from cdf.dsp.timing.folding import fold_channel, rows_of
from cdf.dsp.timing.slots import Timing
from cdf.numeric.compiled import compiled
from cdf.numeric.spectra import rounded_ends

_OWN_BANDS = 8
_LEAST_STRENGTH = 8.0  # standard deviations of the noise's power in the channel
_LEAST_LINE = 36.0  # times the noise in a bin; e^−36 leaves room for every bin, direction and window of a year
_GLANCE, _LEAST_GLANCE_ROWS, _GLANCE_SNR = 4, 10, 10.0
_SPLATTER = 0.02  # of the strongest band: what undoing blurred edges leaves in the others
_SPLATTER_DB = 20.0  # over this, what the edges splatter beside a signal is much of the floor
_DOMINANCE = 2.0  # over the strongest stretch of the same width beside the channel


class Squelch:
    def __init__(self, channel: Channel, least_snr_db: float | None = None) -> None:
        """`least_snr_db` replaces the automatic threshold. Off-tune signals are muted either way."""
        self._channel = channel
        self._least_snr_db = least_snr_db
        band_hz = channel.bandwidth_hz * TUNING_ROOM / _OWN_BANDS
        self._size = 1 << math.ceil(math.log2(2 * channel.rate_hz / band_hz))
        # Short transforms are quick. Rounding their ends keeps a strong signal from raising the floor.
        taper = rounded_ends(self._size, 0, self._size, 1 / 8)
        self._taper = np.repeat(taper / math.sqrt(np.mean(taper**2)), 2).astype(np.float32)
        reach = max(_OWN_BANDS // 2, int(0.95 * channel.cutoff_hz / band_hz))
        self._reach_hz = reach * band_hz
        frequency_hz = np.fft.fftfreq(self._size, 1 / channel.rate_hz)
        bin_hz = channel.rate_hz / self._size
        middles_hz = (np.arange(-reach, reach) + 0.5) * band_hz
        overlap = np.clip(((band_hz + bin_hz) / 2 - np.abs(frequency_hz - middles_hz[:, None])) / bin_hz, 0, 1)
        self._bins = band_hz / bin_hz
        self._to_bands = (overlap / (self._bins * channel.gain(middles_hz)[:, None] ** 2)).astype(np.float32)
        band = np.arange(len(middles_hz))
        self._to_stretches = (np.abs(band[:, None] - band + 0.5) < _OWN_BANDS / 2).astype(np.float64)
        self._own = slice(reach - _OWN_BANDS // 2, reach + _OWN_BANDS // 2)
        self._flat = np.flatnonzero(channel.receiver_gain(middles_hz) > 0.95)  # elsewhere noise would read low
        if len(self._flat) < 4:
            self._flat = np.arange(len(middles_hz))

    def strength(self, baseband: Baseband, timing: Timing, slot_phasors: NDArray[np.complex128]) -> Strength | None:
        """None if the squelch is shut.

        `slot_phasors` is the wave that was found: its value in each slot, and zero in an all-off one.
        """
        glanced = (
            self._judge(baseband, timing, slot_phasors, _GLANCE)
            if len(baseband.samples) > _LEAST_GLANCE_ROWS * _GLANCE * self._size
            else None
        )
        found = glanced or self._judge(baseband, timing, slot_phasors, 1)
        rows = rows_of(self._channel)
        foldable = timing.slots == rows.slots and rows.serve(baseband.stop_s - baseband.start_s)
        if found and found.snr_db > _SPLATTER_DB and foldable and (fold := fold_channel(baseband, timing)):
            noise = Block.of(fold).noise * self._channel.bandwidth_hz * fold.cycle_s / fold.gain
            found = replace(found, snr_db=(found.level_dbfs or 0) - 10 * math.log10(noise))
        return found if found is None or self._least_snr_db is None or found.snr_db >= self._least_snr_db else None

    def _judge(
        self, baseband: Baseband, timing: Timing, slot_phasors: NDArray[np.complex128], every: int
    ) -> Strength | None:
        """On one row of samples in `every`. Such a glance is quick, but can only pass a plainly strong signal."""
        steady = np.zeros((math.ceil(len(baseband.samples) / (self._size * every)), self._size), np.complex64)
        step = 1 / (timing.dwell_s * self._channel.rate_hz)
        undo = slot_phasors.conj().astype(np.complex64)
        used = _undo_switching(baseband.samples, undo, timing.position(baseband.start_s), step, every, steady)
        tapered = (steady.view(np.float32) * self._taper).view(np.complex64)
        spectra = scipy.fft.fft(tapered, overwrite_x=True).view(np.float32)
        squares = np.einsum("rf,rf->f", spectra, spectra)
        power = (self._to_bands @ (squares[::2] + squares[1::2])).astype(np.float64)
        bins = 0.88 * self._bins * used / self._size  # independent ones, in each band
        quartile = np.sort(power[self._flat])[len(self._flat) // 4]
        floor = float(quartile) / max(0.3, 1 - 0.674 / math.sqrt(bins)) + 1e-35
        excess = power - floor
        own = float(excess[self._own].sum())
        inside = np.maximum(excess[self._own], 0)
        excess[self._own] = 0
        beside = float((self._to_stretches @ excess).max())
        scatter = floor * math.sqrt(_OWN_BANDS / bins)
        if every > 1 and own < max(_GLANCE_SNR * floor * _OWN_BANDS, 2 * _DOMINANCE * beside):
            return None
        if own < _LEAST_STRENGTH * scatter:
            lenient = self._least_snr_db is not None and own > 3 * scatter
            line = self._line(steady.ravel(), floor) * floor / bins
            if not (line or lenient) or beside > own / _DOMINANCE + 4 * scatter:
                return None
            own = max(own, line)
        elif own < _DOMINANCE * beside:
            return None
        powers = np.abs(slot_phasors) ** 2  # undoing the switch has multiplied the signal by their mean
        level = own * self._bins / (self._size * used) * powers[powers > 0].mean() / powers.mean() ** 2
        inside *= inside >= min(max(3 * scatter / math.sqrt(_OWN_BANDS), _SPLATTER * inside.max()), inside.max())
        band_hz = self._channel.bandwidth_hz * TUNING_ROOM / _OWN_BANDS
        return Strength(
            10 * math.log10(own / (floor * _OWN_BANDS / TUNING_ROOM)),
            10 * math.log10(level * baseband.scale**2),
            *occupied_hz(inside, -(_OWN_BANDS - 1) / 2 * band_hz, band_hz),
            spills=beside > own / 4,
        )

    def _line(self, steady: NDArray[np.complex64], noise: float) -> float:
        """The height over the noise of a carrier too weak to raise the channel's power, or zero."""
        power = np.abs(scipy.fft.fft(steady)) ** 2
        frequency_hz = np.abs(np.fft.fftfreq(len(steady), 1 / self._channel.rate_hz))
        on_tune = frequency_hz < self._channel.bandwidth_hz * TUNING_ROOM / 2
        noise = max(noise, float(np.median(power[on_tune])) / math.log(2))
        own, beside = power[on_tune].max(), power[~on_tune & (frequency_hz < self._reach_hz)].max(initial=0)
        return float(own / noise) if own > max(_LEAST_LINE * noise, _DOMINANCE * beside) else 0.0


@compiled
def _undo_switching(
    samples: NDArray[np.complex64],
    undo: NDArray[np.complex64],
    begin: float,
    step: float,
    every: int,
    out: NDArray[np.complex64],
) -> int:
    """Fills the rows of `out` from one row's worth of samples in `every`. Gives how many it used."""
    used = 0
    for row in range(len(out)):
        first = row * every * out.shape[1]
        position = (begin + first * step) % len(undo)
        for n in range(min(out.shape[1], len(samples) - first)):
            while position >= len(undo):
                position -= len(undo)
            out[row, n] = samples[first + n] * undo[int(position)]
            position += step
            used += 1
    return used
