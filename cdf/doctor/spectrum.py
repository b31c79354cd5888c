"""Where in the capture the signals are."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

from cdf.doctor.capture import GLIMPSE_S, Capture, channel_values

_BIN_HZ = 500.0
_MOST_BINS = 1 << 15
_SPREAD_HZ = 30e3  # what a fast switch makes of a narrow signal
_LEAST_EXCESS = 0.2  # over the floor, which in a real receiver is never quite flat
_SURE = 7.0  # standard deviations


@dataclass(frozen=True)
class SpectralPeak:
    offset_hz: float  # of its power's centre, from the centre of the capture
    power: float  # in its best glimpse
    cn0_dbhz: float
    by_glimpse: NDArray[np.float64]  # its power in each


class Spectrum:
    def __init__(self, capture: Capture, bandwidth_hz: float) -> None:
        rate_hz = capture.info.sample_rate_hz
        size = min(max(1 << round(math.log2(rate_hz / _BIN_HZ)), 32), _MOST_BINS)
        taper = np.hanning(size + 1)[:-1].astype(np.float32)
        rows, times_s, frames = [], [], []
        for window in capture.windows(GLIMPSE_S):
            if len(window.data) >= size:
                iq = channel_values(window).view(np.complex64)[: len(window.data) // size * size].reshape(-1, size)
                rows.append(np.mean(np.abs(scipy.fft.fft(iq * taper)).astype(np.float64) ** 2, axis=0))
                times_s.append(window.middle_s)
                frames.append(len(iq))
        self.times_s = np.array(times_s)
        self._power = np.fft.fftshift(np.array(rows or [np.zeros(size)]), axes=1) / (size * float(taper @ taper))
        self._frequency_hz = np.fft.fftshift(np.fft.fftfreq(size, 1 / rate_hz))
        self._bin_hz = rate_hz / size
        self._reach_hz = min(max(_SPREAD_HZ, bandwidth_hz) / 2, rate_hz / 8)
        self._frames = min(frames, default=1)
        mean = self._power.mean(axis=0)
        inside = mean[np.abs(self._frequency_hz) < 0.35 * rate_hz]  # the receiver's filter falls away beyond
        # The tenth centile of a mean of n frames of noise lies about 1.28/√n below the true floor.
        self._floor = float(np.quantile(inside, 0.1)) / max(0.2, 1 - 1.28 / math.sqrt(sum(frames) or 1)) + 1e-60
        self._excess = np.maximum(mean - self._floor, 0)

    @property
    def noise_per_hz(self) -> float:
        return self._floor / self._bin_hz

    def near(self, offset_hz: float) -> SpectralPeak | None:
        """Whatever has its power here or close by; None if there is only noise."""
        band = self._band(offset_hz, self._reach_hz)
        if not band.any():
            return None
        noise = self._floor * np.count_nonzero(band)
        scatter = math.sqrt(2 / (self._frames * np.count_nonzero(band)))
        if self._power[:, band].sum(axis=1).max() < noise * (1 + max(_LEAST_EXCESS, _SURE * scatter)):
            return None
        for _ in range(4):
            band = self._band(offset_hz, 1.5 * self._reach_hz)
            offset_hz = float(np.average(self._frequency_hz[band], weights=self._excess[band] + 1e-90))
        by_glimpse = (self._power[:, band] - self._floor).sum(axis=1)
        power = max(float(by_glimpse.max()), 0.1 * noise)
        return SpectralPeak(offset_hz, power, 10 * math.log10(power / self.noise_per_hz), by_glimpse)

    def strongest(self) -> SpectralPeak | None:
        smooth = scipy.ndimage.uniform_filter1d(self._excess, max(1, round(2 * self._reach_hz / self._bin_hz)))
        return self.near(float(self._frequency_hz[smooth.argmax()]))

    def _band(self, offset_hz: float, reach_hz: float) -> NDArray[np.bool_]:
        return np.abs(self._frequency_hz - offset_hz) <= reach_hz
