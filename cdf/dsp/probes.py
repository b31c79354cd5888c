"""Channels that cdf opens for itself, wherever in the capture something seems to be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.dsp.condition.channel import TUNING_ROOM, Baseband, Channel
from cdf.dsp.condition.windows import Window
from cdf.dsp.humps import Hump
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.estimate import Estimate, Estimator
from cdf.model.stream import StreamInfo

_MOST_PROBES = 16  # kept, since setting one up takes a few milliseconds


@dataclass(eq=False)
class Probe:
    channel: Channel
    make: Callable[[Channel], Estimator]
    window: Window | None = None
    baseband: Baseband | None = None

    @cached_property
    def estimator(self) -> Estimator | None:
        try:
            return self.make(self.channel)
        except InputError:  # the method cannot take so wide a signal from this switch
            return None

    def select(self, window: Window) -> Baseband:
        if window is not self.window or self.baseband is None:
            self.window, self.baseband = window, self.channel.select(window)
        return self.baseband

    def estimate(self, window: Window, timing: Timing) -> list[Estimate]:
        return self.estimator.estimate(self.select(window), timing) if self.estimator else []


class Probes:
    """Frequencies count from the capture's centre. Near ones share a probe."""

    def __init__(self, info: StreamInfo, array: Array, least_hz: float, make: Callable[[Channel], Estimator]) -> None:
        self._info, self._array, self._make = info, array, make
        self.least_hz = least_hz  # the narrowest that they are made
        self._kept: dict[tuple[float, float], Probe] = {}

    def on(self, hump: Hump) -> Probe | None:
        """The switch's own sidebands widen a narrow signal's hump by up to a slot rate."""
        width_hz = hump.high_hz - hump.low_hz
        is_narrow = width_hz < self.least_hz + 1 / self._array.dwell_s(self._info.sample_rate_hz)
        return self.near(hump.centre_hz, 0 if is_narrow else width_hz)

    def near(self, offset_hz: float, width_hz: float = 0) -> Probe | None:
        step_hz = self.least_hz / 4 * 2 ** int(math.log2(max(1, width_hz / self.least_hz / 4)))
        return self.at(round(offset_hz / step_hz) * step_hz, width_hz)

    def at(self, offset_hz: float, width_hz: float) -> Probe | None:
        """Widths go up in half octaves, as far as the capture has room."""
        steps = math.ceil(2 * math.log2(max(1, width_hz / self.least_hz)))
        room_hz = self._info.sample_rate_hz - 2 * abs(offset_hz)
        key = offset_hz, min(self.least_hz * 2 ** (steps / 2), room_hz / TUNING_ROOM)
        if key[1] < self.least_hz or self._info.centre_hz is None:
            return None
        probe = self._kept.pop(key, None) or Probe(
            Channel(self._info, self._array, self._info.centre_hz + offset_hz, key[1]), self._make
        )
        self._kept = dict([*list(self._kept.items())[1 - _MOST_PROBES :], (key, probe)])
        return probe
