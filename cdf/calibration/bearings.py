"""Where the transmitter lies from the array's north, at each moment of a survey."""

import math
from dataclasses import dataclass, field

from cdf.array.calibration import Leg
from cdf.base.units import wrap
from cdf.dsp.condition.windows import Window
from cdf.model.pose import MOST_HEADING_SIGMA_DEG, Pose, from_front_deg

_MOST_TURN_DEG = 2.0
_LEAST_RANGE_M = 100.0  # a GPS's 3 m is then under 2°
_STEP_DEG = 2  # bearings this close count as one, which keeps a long drive quick to fit
_FRESH_S = 0.25  # a car that circles in 40 s has turned 2° since its last fix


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


@dataclass
class Driven:
    """A transmitter at a known place, and the array's own track and heading."""

    latitude_deg: float
    longitude_deg: float
    _fix: tuple[Pose, float] | None = field(default=None, init=False)  # and when it came
    _legs: dict[int, Leg] = field(default_factory=dict, init=False)

    def during(self, window: Window) -> list[Leg] | str:
        from geographiclib.geodesic import Geodesic

        pose = window.pose
        if not pose or pose.latitude_deg is None or pose.longitude_deg is None or pose.heading_deg is None:
            return "the source gave no position and heading; record with a GPS, or give --position"
        if pose.stale or pose.heading_sigma_deg > MOST_HEADING_SIGMA_DEG:
            return "the position or heading was in doubt"
        if not self._fix or self._fix[0] != pose:
            self._fix = pose, window.start_s
        if pose.speed_m_s and window.start_s - self._fix[1] > _FRESH_S:
            return []
        line = Geodesic.WGS84.Inverse(pose.latitude_deg, pose.longitude_deg, self.latitude_deg, self.longitude_deg)
        if line["s12"] < _LEAST_RANGE_M:
            return f"the transmitter was within {_LEAST_RANGE_M:g} m, too near for a GPS to give its bearing"
        relative_deg = from_front_deg(line["azi1"], pose)
        return [self._legs.setdefault(int(relative_deg // _STEP_DEG), Leg(0, math.inf, relative_deg))]


Known = Listed | Held | Driven
