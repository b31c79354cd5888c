"""Which windows to work on, when a live source comes faster than the computer can follow.

While it keeps up, all of them. When it does not, the chosen channels are served first, the band has what time is
left, and a window that has waited too long is skipped. Its samples were still read and counted, so nothing is spoilt.
"""

import math
import random
import time
from collections import deque
from collections.abc import Callable
from enum import Enum, auto

_KEEPS_UP = 0.85  # of a window's length; with less to spare, a hiccup would take too long to work off
_HICCUP_S = 3.0  # a computer that keeps up works this much off, and skips nothing
_BEHIND_S = 0.4  # one that does not starts to skip here, before any bearing is a second late
_LATEST_S = 0.7  # from a window's end to its report; that leaves room for the link and the outputs
_CUSHION_S = 0.25  # of work in hand: samples come in bursts, and the wait for the next would be wasted
_CALM_S = 30.0  # of signal with nothing skipped, after which a hiccup is forgiven again
_STARVED_S = 1.0  # however things stand, there is a window about this often, and a look at the band
_BAND_SHARE = 1 / 6  # of the time, which the band gets even when the channels are short of it
_RECENT, _FLUKES = 10, 2  # windows whose cost is kept, and the dearest of them, which may be a stall or the start


class Service(Enum):
    WHOLE = auto()
    CHANNELS = auto()  # and not the band
    NOTHING = auto()


class Triage:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._costs_s: dict[Service, deque[float]] = {each: deque(maxlen=_RECENT) for each in Service}
        self._random = random.Random(0)
        self._luck = 0.0
        self._least_waiting_s = math.inf  # above nothing, this is what piled up while cdf started
        self._calm_s = math.inf  # of signal, since it was last behind
        self._unswept_s = 0.0  # of signal, since the last whole window
        self._begun_s = self._done_s = 0.0
        self._free_s = math.inf  # when the last window was finished with, if the next had come already

    def choose(self, window_s: float, waiting_s: float, may_leave_band: bool) -> Service:
        """For a window with `waiting_s` of newer signal behind it. Unless it is skipped, `done` must follow."""
        now_s = self._clock()
        self._begun_s = min(now_s, self._free_s)  # so reading and recording count in its cost, and idleness does not
        self._free_s = now_s if waiting_s >= window_s else math.inf
        service = Service.WHOLE
        if self._is_behind(window_s, waiting_s):
            service = (self._channels_first if may_leave_band else self._newest)(window_s, waiting_s)
        if service is Service.NOTHING and now_s - self._done_s > _STARVED_S:  # skipping is not catching up
            service = Service.WHOLE
        is_whole = service is Service.WHOLE
        self._calm_s = self._calm_s + window_s if is_whole else 0.0
        self._unswept_s = 0.0 if is_whole else self._unswept_s + window_s
        return service

    def done(self, service: Service) -> None:
        """The window's report has been through every output."""
        self._done_s = self._clock()
        self._free_s = max(self._free_s, self._done_s)
        self._costs_s[service].append(self._done_s - self._begun_s)
        self._luck = self._random.random() ** 2  # mostly small, so that the newest window is the likeliest

    def _cost_s(self, service: Service) -> float:
        usual_s = sorted(self._costs_s[service])[:-_FLUKES]
        return sum(usual_s) / max(1, len(usual_s))

    def _is_behind(self, window_s: float, waiting_s: float) -> bool:
        self._least_waiting_s = min(self._least_waiting_s, waiting_s)
        keeps_up = self._cost_s(Service.WHOLE) < _KEEPS_UP * window_s
        return self._calm_s < _CALM_S or waiting_s > (self._least_waiting_s + _HICCUP_S if keeps_up else _BEHIND_S)

    def _newest(self, window_s: float, waiting_s: float, service: Service = Service.WHOLE) -> Service:
        """Or by chance one a little older, since a steady stride could miss every pulse of a tag."""
        cost_s = self._cost_s(service)
        stride = math.ceil(min(cost_s, _LATEST_S - window_s - cost_s) / window_s)
        older_s = max(window_s * int(self._luck * stride), _CUSHION_S - cost_s, 0.0)
        return service if waiting_s < window_s + older_s else Service.NOTHING

    def _channels_first(self, window_s: float, waiting_s: float) -> Service:
        """The band has a turn whenever the channels have caught up, and now and then if they never do."""
        cost_s = self._cost_s(Service.CHANNELS)
        is_starved = self._unswept_s > max(_STARVED_S, self._cost_s(Service.WHOLE) / _BAND_SHARE)
        keeps_up = cost_s < _KEEPS_UP * window_s
        if (keeps_up or is_starved) and self._newest(window_s, waiting_s) is Service.WHOLE:
            return Service.WHOLE
        if is_starved:
            return Service.NOTHING
        if keeps_up and waiting_s + cost_s < _LATEST_S:
            return Service.CHANNELS
        return self._newest(window_s, waiting_s, Service.CHANNELS)
