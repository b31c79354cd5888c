"""Why there is no bearing, when something is heard all the same."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.dsp.condition.channel import FLAT_CAPTURE
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.belief import MOST_OSCILLATOR_ERROR
from cdf.dsp.timing.folding import drop_clicks, fold_capture
from cdf.dsp.timing.slots import Timing

NO_BEARING = (
    "a switched signal is heard but gives no bearing: it may be off the channel or wider than "
    "--bandwidth, or the array file may not describe the aerials"
)
WIDE_NOISE = "noise from the aerials fills the whole capture"

_FIRST_LOOK, _LOOK_EVERY = 10, 50  # windows in a row: a second, which no key-up or fade lasts, and then seldom
_BINS = 64  # so coarse that noise is the same in each
_STANDS_OUT = 3.0  # times the usual row's power; a signal that shows the switch's edges has far more
_MOSTLY = 0.7  # of the power, that is left once the clicks are taken out of anything that has a signal
_CHANCE = 6.0  # times the usual line, which a few sparks at random never reach
_LEAST_DARKENING = 0.75  # of the power, that goes in the all-off slot: the noise is 6 dB over the receiver's own
_LEAST_BUZZ = 0.3  # of the mean power, at twice the mains frequency. Arcing on each peak of the voltage gives over 0.6.
_MAINS_HZ = (50, 60)


class Silence:
    def __init__(self, array: Array) -> None:
        self._array, self._windows = array, 0

    def explain(self, window: Window, timing: Timing | None, has_bearings: bool, has_lost_signal: bool) -> str | None:
        """`has_lost_signal` if the switch's edges have been seen for some time, with no bearing to show for them."""
        self._windows = 0 if has_bearings else self._windows + 1
        if not (has_lost_signal or self._windows % _LOOK_EVERY == _FIRST_LOOK):
            return None
        has_signal = True
        if timing and (fold := fold_capture(window, timing)):
            with_clicks = np.square(np.abs(fold.spectrum)).sum()
            drop_clicks(fold.spectrum, timing.slots)
            rows = np.square(np.abs(fold.spectrum)).sum(axis=1)
            has_signal = bool(rows.max() > _STANDS_OUT * np.median(rows))
            if rows.sum() < _MOSTLY * with_clicks:  # the edges are the switch's own clicks
                return None
        return self._wide_noise(window) or (NO_BEARING if has_lost_signal and has_signal else None)

    def _wide_noise(self, window: Window) -> str | None:
        """Such noise is the same whatever phases the switch gives it, but it still goes off in the all-off slot."""
        samples = window.info.format.to_float(window.data[:, 0]).view(np.complex64)[:, 0]
        if len(samples) < _BINS**2:
            return None
        samples = (samples - samples.mean()) / (np.abs(samples).max() + np.float32(1e-30))
        spectrum = np.square(np.abs(scipy.fft.fft(samples[: len(samples) // _BINS * _BINS].reshape(-1, _BINS))))
        spectrum = spectrum.mean(axis=0)[np.abs(np.fft.fftfreq(_BINS)) < FLAT_CAPTURE]
        if np.median(spectrum) <= spectrum.mean() / 2:
            return None
        size, rate_hz = scipy.fft.next_fast_len(2 * len(samples), real=True), window.info.sample_rate_hz
        power = np.square(np.abs(samples))
        lines = np.abs(scipy.fft.rfft(power - power.mean(), size)) / power.sum()

        def line(frequency_hz: float, error: float) -> float:
            low, high = (round(frequency_hz * (1 + side * error) / rate_hz * size) for side in (-1, 1))
            top = float(lines[low : high + 1].max(initial=0))
            return top if top > _CHANCE * np.median(lines[: len(lines) // 8]) else 0.0

        live, mains_hz = self._array.live, max(_MAINS_HZ, key=lambda hz: line(2 * hz, 0.02))
        buzzes = window.duration_s > 2 / mains_hz and line(2 * mains_hz, 0.02) > _LEAST_BUZZ
        turning = line(1 / (self._array.dwell_s(rate_hz) * len(live)), MOST_OSCILLATOR_ERROR)
        if not (buzzes if live.all() else turning > _LEAST_DARKENING * _turning_line(live)):
            return None
        buzz = f", and buzzes at {2 * mains_hz} Hz as noise from power lines does" if buzzes else ""
        return (
            f"{WIDE_NOISE}{buzz}; a switched receiver cannot give the bearing of anything so wide, so use a beam aerial"
        )


def _turning_line(live: NDArray[np.bool_]) -> float:
    """The power's line at the rotation rate, against its mean, if the all-off slots are quite dark."""
    return float(abs(np.fft.fft(live)[1]) * np.sinc(1 / len(live)) / live.sum()) or np.inf
