"""The squelch, which is also the paper's off-tune muting (§6.4).

With the switching undone, a signal that belongs to the channel gathers inside its own bandwidth. Noise, a
neighbour, a neighbour's switching sidebands and the switch's own clicks do not.
"""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.channel import Baseband, Channel
from cdf.dsp.dwells import Timing, slot_of_sample

_TUNING_ROOM = 1.2  # times the bandwidth counts as on tune
_BANDS_PER_CHANNEL = 8
_LEAST_STRENGTH = 8.0  # standard deviations of the noise's power in the channel
_DOMINANCE = 2.0  # over the strongest stretch of the same width beside the channel


class Squelch:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        band_hz = channel.bandwidth_hz * _TUNING_ROOM / _BANDS_PER_CHANNEL
        reach = max(_BANDS_PER_CHANNEL // 2, int(0.95 * channel.cutoff_hz / band_hz))
        edges_hz = np.clip(np.arange(-reach, reach + 1) * band_hz, -channel.rate_hz / 2, channel.rate_hz / 2)
        middles_hz = (edges_hz[1:] + edges_hz[:-1]) / 2
        self._edges_hz = edges_hz
        self._gain = channel.power_gain(middles_hz)
        self._own = slice(reach - _BANDS_PER_CHANNEL // 2, reach + _BANDS_PER_CHANNEL // 2)
        # The receiver's own filter falls away at the ends of the capture, where noise would read low.
        self._flat = np.abs(middles_hz + channel.offset_hz) < 0.42 * channel.input_rate_hz

    def snr_db(self, baseband: Baseband, timing: Timing, slot_phasors: NDArray[np.complex128]) -> float | None:
        """Signal over noise in the channel's bandwidth, or None if the squelch is shut.

        `slot_phasors` is the wave that was found: its value in each slot, and zero in an all-off one.
        """
        steady = baseband.samples * slot_phasors.conj().astype(np.complex64)[slot_of_sample(baseband, timing)]
        size = scipy.fft.next_fast_len(len(steady))
        spectrum = scipy.fft.fftshift(scipy.fft.fft(steady, size))
        total = np.append(0, np.cumsum(spectrum.real**2 + spectrum.imag**2, dtype=np.float64))
        edges = self._edges_hz / self._channel.rate_hz * size + size // 2 + 0.5
        whole = np.clip(edges.astype(np.intp), 0, size - 1)
        power = np.diff(total[whole] + (total[whole + 1] - total[whole]) * (edges - whole)) / self._gain
        bins = float(np.diff(edges).max())
        floor = float(np.quantile(power[self._flat], 0.25)) / max(0.3, 1 - 0.674 / math.sqrt(bins)) + 1e-30
        excess = power - floor
        own = float(excess[self._own].sum())
        if own < _LEAST_STRENGTH * floor * math.sqrt(_BANDS_PER_CHANNEL / bins):
            return None
        excess[self._own] = 0
        if own < _DOMINANCE * np.convolve(excess, np.ones(_BANDS_PER_CHANNEL)).max():
            return None
        return 10 * math.log10(own / (floor * _BANDS_PER_CHANNEL / _TUNING_ROOM))
