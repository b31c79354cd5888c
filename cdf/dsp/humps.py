"""Where in the whole capture there is power, and roughly how wide it is."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

from cdf.dsp.condition.channel import FLAT_CAPTURE
from cdf.dsp.condition.windows import Window

_BIN_HZ = 2500.0  # or finer: it need only place a signal well inside a narrow channel
_MOST_SEGMENTS = 40  # spread over the window: no gap is longer than a blip
_CLEAR = 6.0  # standard deviations of the smoothed floor
_SKIRT = 0.1  # of the peak: where a hump is taken to end. A switch's sidebands lie mostly below this.
_MOST_HUMPS = 3


@dataclass(frozen=True)
class Hump:
    """Frequencies count from the capture's centre."""

    centre_hz: float
    low_hz: float
    high_hz: float


@lru_cache(maxsize=4)
def _taper(size: int) -> NDArray[np.complex64]:
    return np.hanning(size).astype(np.complex64)


def find_humps(window: Window, smoothing_hz: float) -> list[Hump]:
    """The strongest first. Smoothing over the rotation rate joins a signal to its own sidebands."""
    rate_hz = window.info.sample_rate_hz
    size = 1 << max(6, math.ceil(math.log2(rate_hz / _BIN_HZ)))
    count = len(window.data) // size
    if not count:
        return []
    stored = window.data[: count * size, 0].reshape(count, size, 2)[:: math.ceil(count / _MOST_SEGMENTS)]
    samples = window.info.format.to_float(stored).view(np.complex64)[:, :, 0]
    samples -= samples.mean()  # the receiver's own line
    samples *= _taper(size) * np.float32(10 ** min(30, -window.power_dbfs() / 20))
    parts = scipy.fft.fft(samples, overwrite_x=True).view(np.float32)
    squares = np.einsum("sf,sf->f", parts, parts)
    edge = round((0.5 - FLAT_CAPTURE) * size)
    power = np.fft.fftshift(squares[::2] + squares[1::2])[edge:-edge].astype(np.float64)
    frequency_hz = (np.arange(edge, size - edge) - size // 2) * rate_hz / size
    width = round(smoothing_hz * size / rate_hz) | 1
    smooth = scipy.ndimage.uniform_filter1d(power, width)
    scatter = 1 / math.sqrt(len(samples) * max(1, width / 2))
    floor = float(np.partition(smooth, len(smooth) // 5)[len(smooth) // 5]) / max(0.3, 1 - 0.84 * scatter)
    excess, humps = smooth - floor, []
    for _ in range(_MOST_HUMPS):
        top = int(excess.argmax())
        if not excess[top] > _CLEAR * scatter * floor:
            break
        beyond = np.flatnonzero(excess < max(_SKIRT * excess[top], 2 * scatter * floor))
        first, stop = int(beyond[beyond < top].max(initial=-1)) + 1, int(beyond[beyond > top].min(initial=len(power)))
        inside = np.maximum(power[first:stop] - floor, 1e-30)
        centre_hz = float(frequency_hz[first:stop] @ inside / inside.sum())
        humps.append(Hump(centre_hz, float(frequency_hz[first]), float(frequency_hz[stop - 1])))
        excess[max(0, first - width) : stop + width] = 0
    return humps
