"""Taking looks from a stream: one of each signal whenever the car has moved or turned, or the signal has."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdf.array.calibration import Look
from cdf.array.geometry import Array
from cdf.base.earth import Plane, to_space
from cdf.base.units import wrap
from cdf.calibration.learning.looks import APART_M
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.finder import on_channel
from cdf.dsp.waves.estimate import Estimate
from cdf.model.pose import MOST_HEADING_SIGMA_DEG, Pose

_MOST_NOISE = 0.02  # of each aerial's power: a signal about 4 dB over the noise of its channel
_TURNED_DEG, _ANOTHER_DEG, _AGAIN_S = 5.0, 20.0, 2.0
_FRESH_S = 0.25  # a car that circles in 40 s has turned 2° since its last fix
_LOST_S = 900.0  # after such a silence, whoever speaks may be elsewhere
_MOST_TRAILS = 1000
_METRES_A_DEGREE = 111e3


class Taken(NamedTuple):
    frequency_hz: float
    look: Look
    has_moved: bool  # or turned, since the last look at this signal


@dataclass
class _Followed:
    trail: int
    begun_s: float
    plane: Plane | None
    heard_s: float
    taken_s: float = -math.inf
    bearing_deg: float = 0.0
    pose: Pose | None = None


class Gatherer:
    def __init__(self, array: Array, first_trail: int = 0, transmitter: Plane | None = None) -> None:
        """Given the `transmitter`, every place is counted from there."""
        self.doubts: Counter[str] = Counter()  # why signals were passed over
        self._live, self._to_aerials, self._transmitter = array.live, array.slots_to_aerials, transmitter
        self._trails = itertools.count(first_trail)
        self._followed: dict[float, _Followed] = {}  # by the channel's frequency, or minus a signal's number
        self._pose: Pose | None = None
        self._now_s = self._posed_s = self._last_s = 0.0

    def looks(self, heard: Analysis) -> Iterator[Taken]:
        window, pose = heard.window, heard.window.pose
        self._now_s += max(window.start_s - self._last_s, window.duration_s)  # a new run begins again at zero
        self._last_s = window.start_s
        if pose != self._pose:
            self._pose, self._posed_s = pose, self._now_s
        if heard.timing is None or (pose and pose.speed_m_s and not pose.stale and self._is_overtaken()):
            return
        signals = [
            (baseband.channel.frequency_hz, baseband.channel.frequency_hz, found)
            for baseband, estimates in zip(heard.basebands, heard.estimates, strict=False)
            for found in estimates[:1]
        ]
        listed = (each for each in heard.band.signals if on_channel(each, heard) is None) if heard.band else ()
        signals += [(-each.number, each.frequency_hz, each.estimate) for each in listed]
        for subject, frequency_hz, found in signals:
            followed = self._follow(subject)
            if (has_moved := self._has_moved(followed, found)) is None:
                continue
            if doubt := _doubt(heard, found):
                self.doubts[doubt] += 1
                continue
            followed.taken_s, followed.bearing_deg, followed.pose = self._now_s, found.bearing_deg, pose
            yield Taken(frequency_hz, self._look(followed, found), has_moved)

    def _is_overtaken(self) -> bool:
        """Whether the latest fix is too old to use, and another will soon come."""
        return _FRESH_S < self._now_s - self._posed_s < _AGAIN_S

    def _follow(self, subject: float) -> _Followed:
        followed = self._followed.pop(subject, None)
        if followed is None or (self._now_s - followed.heard_s > _LOST_S and not self._transmitter):
            followed = _Followed(next(self._trails), self._now_s, self._transmitter, self._now_s)
        if len(self._followed) >= _MOST_TRAILS:
            del self._followed[next(iter(self._followed))]
        self._followed[subject], followed.heard_s = followed, self._now_s
        return followed

    def _has_moved(self, followed: _Followed, found: Estimate) -> bool | None:
        """None if it is too soon for another look."""
        old, new = followed.pose, self._pose
        swung_deg, is_due = abs(wrap(found.bearing_deg - followed.bearing_deg, 360)), self._now_s - followed.taken_s
        if not (new and new.latitude_deg is not None and new.longitude_deg is not None and not new.stale):
            return False if swung_deg > _TURNED_DEG or is_due > _AGAIN_S else None
        if not (old and old.latitude_deg is not None and old.longitude_deg is not None):
            return False
        east = wrap(new.longitude_deg - old.longitude_deg, 360) * math.cos(math.radians(new.latitude_deg))
        gone_m = math.hypot(east, new.latitude_deg - old.latitude_deg) * _METRES_A_DEGREE
        if gone_m > APART_M or abs(wrap((new.heading_deg or 0) - (old.heading_deg or 0), 360)) > _TURNED_DEG:
            return True
        return False if swung_deg > _ANOTHER_DEG and not new.speed_m_s else None

    def _look(self, followed: _Followed, found: Estimate) -> Look:
        assert found.slot_phasors is not None and found.noise is not None
        heard = self._to_aerials @ found.slot_phasors[self._live]
        heard *= math.sqrt(len(heard)) / np.linalg.norm(heard)
        place_m = heading_deg = None
        if (pose := self._pose) and not pose.stale and pose.latitude_deg is not None and pose.longitude_deg is not None:
            followed.plane = followed.plane or Plane(pose.latitude_deg, pose.longitude_deg)
            east_m, north_m = followed.plane.flat(to_space(pose.latitude_deg, pose.longitude_deg)).round(1).tolist()
            place_m = east_m, north_m
            is_fresh = not pose.speed_m_s or self._now_s - self._posed_s <= _FRESH_S
            if pose.heading_deg is not None and pose.heading_sigma_deg <= MOST_HEADING_SIGMA_DEG and is_fresh:
                heading_deg = round(pose.heading_deg, 2), round(pose.heading_sigma_deg, 2)
        values, time_s = tuple(heard.view(np.float64).tolist()), round(self._now_s - followed.begun_s, 1)
        noise = float(f"{found.noise:.2g}")
        return Look(round(found.bearing_deg % 360, 1), noise, values, followed.trail, time_s, place_m, heading_deg)


def _doubt(heard: Analysis, found: Estimate) -> str:
    if heard.timing and heard.timing.flags:
        return f"it was flagged {', '.join(sorted(heard.timing.flags))}"
    if found.noise is None or not found.noise < _MOST_NOISE:
        return "it was too weak"
    if found.faulty:
        return f"aerial {found.faulty[0]} heard too little; mend it first"
    return "the receiver was overloaded; lower the gain" if heard.window.is_clipped() else ""
