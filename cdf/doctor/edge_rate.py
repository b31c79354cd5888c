"""How often the switch steps, found with no help from the array file.

The slope of the signal, squared, has a pulse at every switching edge. The pulses differ in height, so its spectrum
has lines at every multiple of the rotation rate; but only at multiples of the slot rate do they all add in phase.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal
from numpy.typing import NDArray

from cdf.doctor.capture import channel_values
from cdf.dsp.condition.windows import Window
from cdf.numeric.spectra import peak_offset

LEAST_BAND = 2.6  # over the slot rate: what it takes to tell one edge from the next
_MOST_BAND = 24  # over the slot rate; slower switches are left to a narrower band
_LEAST_LINE = 25.0  # over the noise beside it; chance gives it once in 10¹¹ bins
_LEAST_SLOTS = 40
_MOST_LINES = 12
_PADDING = 2
_BINS = 48


@dataclass(frozen=True)
class Line:
    rate_hz: float
    clarity: float  # its power over the noise's, for each second heard
    sharp: bool  # the edges are far shorter than the slots


class Excerpt:
    """A short run of samples, as a spectrum about a signal."""

    def __init__(self, window: Window, offset_hz: float) -> None:
        iq = channel_values(window).view(np.complex64)[:, 0]
        iq = iq[: scipy.fft.prev_fast_len(len(iq))]
        self.duration_s = len(iq) / window.info.sample_rate_hz
        self._spectrum = scipy.fft.fft(iq / (np.abs(iq).max() + np.float32(1e-30)))
        self._middle = round(offset_hz * self.duration_s)

    def slope_power(self, band_hz: float) -> NDArray[np.float32]:
        """|dx/dt|² within a Hann band, at a little over two samples for each hertz of it."""
        reach = max(2, int(band_hz * self.duration_s / 2))
        bins = np.arange(-reach, reach + 1)
        shaped = np.take(self._spectrum, self._middle + bins, mode="wrap") * (np.hanning(len(bins)) * bins / reach)
        return np.abs(scipy.fft.ifft(shaped.astype(np.complex64), scipy.fft.next_fast_len(4 * reach))) ** 2


class EdgeSpectrum:
    def __init__(self, stretch: Excerpt, band_hz: float) -> None:
        self._band_hz = band_hz
        self._duration_s = stretch.duration_s
        self._pulses = pulses = stretch.slope_power(band_hz)
        tapered = (pulses - pulses.mean()) * np.hanning(len(pulses)).astype(np.float32)
        self._height = np.abs(scipy.fft.rfft(tapered, _PADDING * len(pulses))).astype(np.float64) + 1e-30
        self._step_hz = 1 / (_PADDING * stretch.duration_s)
        width = min(128, len(self._height))
        medians = np.median(self._height[: len(self._height) // width * width].reshape(-1, width), axis=1)
        floor = np.interp(np.arange(len(self._height)), (np.arange(len(medians)) + 0.5) * width, medians)
        self._power_ratio = (self._height / floor) ** 2 * math.log(2)
        peaks = scipy.signal.find_peaks(self._height, distance=3 * _PADDING)[0]
        self._peaks = peaks[(self._power_ratio[peaks] > _LEAST_LINE) & (peaks >= _LEAST_SLOTS * _PADDING)]

    def near(self, rate_hz: float, error: float) -> Line | None:
        """Edges at this rate, give or take that share of it."""
        close = self._peaks[np.abs(self._peaks - rate_hz / self._step_hz) <= error * self._peaks + _PADDING]
        best = max(close, key=lambda peak: self._height[peak], default=None)
        return self._line(best) if best is not None and self._is_one_pulse(best) else None

    def best(self, narrowest: bool) -> Line | None:
        """The line at which the pulses add up best."""
        rates_hz = self._peaks * self._step_hz
        usable = (rates_hz < self._band_hz / LEAST_BAND) & (narrowest | (rates_hz > self._band_hz / _MOST_BAND))
        peaks = sorted(self._peaks[usable], key=lambda peak: -self._unblurred(peak))[:_MOST_LINES]
        good = (peak for peak in peaks if self._unblurred(peak) > 0.5 * self._unblurred(peaks[0]))
        best = next(filter(self._is_one_pulse, good), None)
        return None if best is None else self.fundamental(self._line(best))

    def fundamental(self, line: Line) -> Line:
        """The lowest rate of which this line is only a harmonic."""
        top = line.rate_hz / self._step_hz
        for peak in self._peaks[self._peaks < 0.6 * top]:
            harmonic = round(top / peak)
            if (
                abs(top / harmonic - peak) <= 1
                and self._unblurred(peak) > 0.7 * self._unblurred(round(top))
                and self._is_one_pulse(peak)
            ):
                return self._line(peak)
        return line

    def _line(self, peak: int) -> Line:
        before, top, after = np.log(self._height[peak - 1 : peak + 2])
        rate_hz = float(peak + peak_offset(before, top, after)) * self._step_hz
        return Line(rate_hz, float(self._power_ratio[peak]) / self._duration_s, self._band_hz > 8 * rate_hz)

    def _unblurred(self, peak: int) -> float:
        """The line's height, over the autocorrelation of the Hann band at that shift."""
        shift = peak * self._step_hz / self._band_hz
        angle = math.tau * shift
        return float(self._height[peak]) / ((1 - shift) * (2 + math.cos(angle)) / 3 + math.sin(angle) / math.tau)

    def _is_one_pulse(self, peak: int) -> bool:
        """Folded at the slot rate there is one pulse. A share of that rate gives several, and a tone gives a wave."""
        rate_hz = self._line(peak).rate_hz
        per_sample = _BINS * rate_hz * self._duration_s / len(self._pulses)
        bins = (np.arange(len(self._pulses)) * per_sample).astype(np.intp) % _BINS
        sums, counts = (
            scipy.ndimage.gaussian_filter1d(
                np.bincount(bins, weights, _BINS) * 1.0, max(1.5, per_sample / 2), mode="wrap"
            )
            for weights in (self._pulses, None)
        )
        profile = sums / counts
        profile = np.roll(profile, -int(profile.argmax()))
        reach = min(round(_BINS * max(0.17, 1.9 * rate_hz / self._band_hz)), _BINS // 2 - 1)
        rest = profile[reach : _BINS - reach + 1]
        noise = 4 * self._height[peak] / len(self._pulses) / math.sqrt(self._power_ratio[peak])  # in each harmonic
        return bool(rest.max() - profile.min() < 0.3 * np.ptp(profile) + 10 * noise)
