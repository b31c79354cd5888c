"""Every bearing of late, in a ring of fixed size, so that a long run takes no more memory than a short one."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.model.records import Bearing

_MOST_POINTS = 24_000  # ten minutes of four channels
_POINT = np.dtype(
    [(name, "f8") for name in ("at_s", "bearing_deg", "frequency_hz", "heading_deg")] + [("flagged", "?")]
)


class Trail:
    def __init__(self) -> None:
        self.first_s: float | None = None
        self._points = np.full(_MOST_POINTS, np.array((-math.inf, 0, 0, 0, False), _POINT))
        self._next = 0

    def add(self, at_s: float, bearing: Bearing, heading_deg: float | None) -> None:
        """No heading is kept as NaN, and no frequency as zero."""
        self.first_s = at_s if self.first_s is None else self.first_s
        heading_deg = math.nan if heading_deg is None else heading_deg
        self._points[self._next] = (
            at_s,
            bearing.bearing_deg,
            bearing.frequency_hz or 0,
            heading_deg,
            not bearing.usable,
        )
        self._next = (self._next + 1) % _MOST_POINTS

    def since(self, from_s: float, heading_deg: float | None) -> NDArray[np.void]:
        """In no order. The bearings are true if there is a heading, and else relative, however they were heard."""
        points = self._points[self._points["at_s"] > from_s]
        then_deg = points["heading_deg"]
        turn_deg = -np.nan_to_num(then_deg) if heading_deg is None else np.isnan(then_deg) * heading_deg
        points["bearing_deg"] = (points["bearing_deg"] + turn_deg) % 360
        return points
