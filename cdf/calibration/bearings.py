"""Where the transmitter lies from the array's north, at each moment of a survey."""

import math
from dataclasses import dataclass, field

from cdf.array.calibration import Leg
from cdf.base.earth import Plane, to_space
from cdf.base.units import wrap
from cdf.dsp.condition.windows import Window
from cdf.model.pose import MOST_HEADING_SIGMA_DEG, Pose, from_front_deg

_MOST_TURN_DEG = 2.0
_LEAST_RANGE_M = 100.0  # a GPS's 3 m is then under 2°
_SWUNG_DEG = 15.0  # more than a heading's own errors would give


@dataclass(frozen=True)
class Listed:
    """Legs from a survey file."""

    legs: list[Leg]

    def during(self, window: Window) -> list[Leg] | str:
        """The legs that this window may belong to, or why it cannot be used."""
        return self.legs


@dataclass
class Held:
    """One bearing throughout. It is true if the heading is known."""

    bearing_deg: float
    _first: Leg | None = field(default=None, init=False)

    def during(self, window: Window) -> list[Leg] | str:
        pose = window.pose
        if pose and pose.stale and pose.heading_deg is not None:
            return "it was flagged stale"
        relative_deg = from_front_deg(self.bearing_deg, pose)
        self._first = self._first or Leg(0, math.inf, relative_deg)
        has_turned = abs(wrap(relative_deg - self._first.bearing_deg, 360)) > _MOST_TURN_DEG
        return "the array turned" if has_turned else [self._first]


class Placed:
    """A transmitter at a known place, for as long as the array stands still."""

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        self._place_m = to_space(latitude_deg, longitude_deg)
        self._first: Leg | None = None
        self.has_moved = False

    def refusal(self, pose: Pose | None) -> str:
        """Why the transmitter's bearing is not known from here; nothing if it is."""
        return "" if isinstance(found := self._bearing_deg(pose), float) else found

    def during(self, window: Window) -> list[Leg] | str:
        if isinstance(found := self._bearing_deg(window.pose), str):
            return found
        self._first = self._first or Leg(0, math.inf, found)
        self.has_moved |= (swung_deg := abs(wrap(found - self._first.bearing_deg, 360))) > _SWUNG_DEG
        self.has_moved |= bool(window.pose and window.pose.speed_m_s)
        return "the array turned" if swung_deg > _MOST_TURN_DEG else [self._first]

    def _bearing_deg(self, pose: Pose | None) -> float | str:
        if not pose or pose.latitude_deg is None or pose.longitude_deg is None or pose.heading_deg is None:
            return "the source gave no position and heading; record with a GPS, or give --position"
        if pose.stale or pose.heading_sigma_deg > MOST_HEADING_SIGMA_DEG:
            return "the position or heading was in doubt"
        east_m, north_m = Plane(pose.latitude_deg, pose.longitude_deg).flat(self._place_m).tolist()
        if math.hypot(east_m, north_m) < _LEAST_RANGE_M:
            return f"the transmitter was within {_LEAST_RANGE_M:g} m, too near for a GPS to give its bearing"
        return from_front_deg(math.degrees(math.atan2(east_m, north_m)), pose)


Known = Listed | Held | Placed
