"""A glance at the whole capture, and the channels that cdf opens for itself on what it sees there."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.dsp.condition.channel import FLAT_CAPTURE, TUNING_ROOM, Channel
from cdf.dsp.condition.patches import BIN_HZ, STEP_S, Patch, Spectrogram
from cdf.dsp.condition.windows import Window
from cdf.model.stream import StreamInfo


class Tuner:
    """Opens channels. Frequencies count from the capture's centre, and near ones share a channel."""

    def __init__(self, info: StreamInfo, array: Array, least_hz: float) -> None:
        self._info, self._array = info, array
        self.least_hz = least_hz  # the narrowest that they are made
        self.dwell_s = array.dwell_s(info.sample_rate_hz)
        self.rotation_hz = 1 / (self.dwell_s * len(array.sequence))
        self._open = lru_cache(maxsize=16)(self._make)  # since making one takes a few milliseconds

    def width_for(self, patch: Patch) -> float:
        """The switch's own sidebands widen a narrow signal's patch by up to one and a half slot rates."""
        return self.least_hz if patch.width_hz < self.least_hz + 1.5 / self.dwell_s else self.rounded_up(patch.width_hz)

    def rounded_up(self, width_hz: float) -> float:
        """Widths go up in half octaves."""
        return float(self.least_hz * 2 ** (math.ceil(2 * math.log2(max(1, width_hz / self.least_hz)) - 1e-9) / 2))

    def near(self, offset_hz: float, width_hz: float) -> Channel | None:
        step_hz = self.least_hz / 4 * 2 ** int(math.log2(max(1, width_hz / self.least_hz / 4)))
        return self.at(round(offset_hz / step_hz) * step_hz, width_hz)

    def at(self, offset_hz: float, width_hz: float) -> Channel | None:
        """As wide as the capture has room for. None if that is too little."""
        width_hz = min(self.rounded_up(width_hz), (self._info.sample_rate_hz - 2 * abs(offset_hz)) / TUNING_ROOM)
        return None if width_hz < self.least_hz or self._info.centre_hz is None else self._open(offset_hz, width_hz)

    def _make(self, offset_hz: float, width_hz: float) -> Channel:
        return Channel(self._info, self._array, (self._info.centre_hz or 0) + offset_hz, width_hz)


class Survey:
    """Of one window. It costs nothing until it is asked for patches."""

    def __init__(self, window: Window, tuner: Tuner, is_thorough: bool) -> None:
        """Unless it is thorough it takes one short transform a step, which at a high rate leaves most samples out."""
        self.window, self.tuner, self.is_thorough = window, tuner, is_thorough

    def patches(self, low_hz: float = -math.inf, high_hz: float = math.inf) -> Iterator[Patch]:
        """The strongest first."""
        if seen := self._spectrogram:
            yield from seen.patches(seen.noise(), self.tuner.rotation_hz, (low_hz, high_hz))

    @cached_property
    def _spectrogram(self) -> Spectrogram | None:
        window, rate_hz = self.window, self.window.info.sample_rate_hz
        size = 1 << max(6, round(math.log2(rate_hz / BIN_HZ)))
        every = max(1, round(STEP_S * rate_hz / size))
        steps, reach, bin_hz = len(window.data) // (size * every), round(FLAT_CAPTURE * size), rate_hz / size
        if steps < 2:
            return None
        stored = window.data[: steps * every * size, 0].reshape(steps, every, size, 2)
        stored = stored if self.is_thorough else stored[:, every // 2, None]
        samples = window.info.format.to_float(stored).view(np.complex64)[..., 0]
        samples -= samples.mean()  # the receiver's own line
        samples *= _taper(size) * np.float32(10 ** min(30, -window.power_dbfs() / 20))
        power = np.square(np.abs(scipy.fft.fft(samples, overwrite_x=True))).sum(axis=1)
        power = np.ascontiguousarray(np.concatenate([power[:, -reach:], power[:, : reach + 1]], axis=1).T)
        looks = 0.55 * samples.shape[1]  # since the taper makes neighbouring bins alike
        return Spectrogram(power, looks, -(reach + 0.5) * bin_hz, bin_hz, window.start_s, every / bin_hz)


@lru_cache(maxsize=4)
def _taper(size: int) -> NDArray[np.complex64]:
    return np.hanning(size).astype(np.complex64)
