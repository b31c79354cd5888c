"""What has been heard on one channel, by the *spot* that it was heard from.

Bearings from one spot share their error, since they share its reflections. So an hour parked there counts as a moment
does, and takes no more memory.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from cdf.model.fixes import MOST_TRANSMITTERS
from cdf.model.records import GAP, RELATIVE, STALE, UNCALIBRATED, Bearing, usable

SPOT_M = 25.0  # about the width of a building
_M_PER_DEG = 111_200.0
_MOST_SPOTS, _NEWEST_KEPT = 600, 150
_MOST_RAYS = MOST_TRANSMITTERS
_PAUSE_S = 0.25  # a longer silence ends a transmission
_SAME_DEG = 4.0  # beyond the noise, between two bearings of one ray
# The chance that a bearing points somewhere else altogether: at about 3 places in 10 of a town only a reflection
# arrives, and a flag adds its own cause.
_ASTRAY, _MARRED, _DOUBTFUL = 0.3, 0.45, 0.7


def astray(bearing: Bearing) -> float | None:
    """That chance; or None if the bearing says nothing about a place."""
    flags = bearing.flags
    if bearing.latitude_deg is None or bearing.longitude_deg is None:
        return None
    if not math.isfinite(bearing.sigma_deg + bearing.offset_s + bearing.duration_s + (bearing.frequency_hz or 0)):
        return None
    if bearing.usable:
        return _ASTRAY
    if RELATIVE in flags or UNCALIBRATED in flags or (STALE in flags and bearing.heading_deg is None):
        return None  # every such bearing is turned alike, so they would agree on a wrong place
    return _MARRED if usable(set(flags) - {GAP}) else _DOUBTFUL


@dataclass(slots=True)
class Ray:
    """The mean of a spot's bearings that agree, and of the places that they were taken from."""

    latitude_deg: float
    longitude_deg: float
    bearing_deg: float
    relative_deg: float  # of the first
    heard_s: float
    weight: float = 0.0  # Σ 1/σ²
    count: float = 0.0  # which fades with the weight, if old bearings are forgotten
    bearings: int = 0
    since_s: float = 0.0  # when the transmission began in which it was last heard
    frequency_hz: float = 0.0  # as it was then
    overs: int = 0  # how many transmissions began with it

    @property
    def sigma_deg(self) -> float:
        """That of a typical one of them."""
        return math.sqrt(self.count / self.weight)


@dataclass(slots=True)
class Spot:
    latitude_deg: float
    longitude_deg: float
    astray: float
    rays: list[Ray] = field(default_factory=list)
    since_s: float = math.nan  # when the transmission began that it last heard


class Spots:
    def __init__(self, forget_s: float = math.inf) -> None:
        self.forget_s = forget_s
        self._spots: dict[tuple[int, int], Spot] = {}  # by square, the latest last
        self._last: Spot | None = None
        self._since_s = self._until_s = -math.inf  # the latest transmission

    def add(self, bearing: Bearing, at_s: float, astray: float) -> None:
        latitude, longitude = bearing.latitude_deg or 0.0, bearing.longitude_deg or 0.0
        spot = self._last if self._last and _is_near(self._last, latitude, longitude) else self._at(latitude, longitude)
        self._last = spot
        if not self._since_s <= at_s <= self._until_s + bearing.duration_s + _PAUSE_S:
            self._since_s, self._until_s = at_s - bearing.duration_s, at_s
        self._until_s = max(self._until_s, at_s)
        if astray < spot.astray or (astray > spot.astray and all(at_s - r.heard_s > self.forget_s for r in spot.rays)):
            spot.astray, spot.rays = astray, []
        elif astray > spot.astray:  # it has better ones
            return
        sigma_deg, deg = min(max(bearing.sigma_deg, 1e-3), 180), bearing.bearing_deg
        for ray in spot.rays:
            if abs(math.remainder(deg - ray.bearing_deg, 360)) < _SAME_DEG + 3 * math.hypot(sigma_deg, ray.sigma_deg):
                break
        else:
            if len(spot.rays) == _MOST_RAYS:
                spot.rays.remove(min(spot.rays, key=lambda ray: self.share(ray, at_s)))
            spot.rays.append(ray := Ray(latitude, longitude, deg, deg - (bearing.heading_deg or 0), at_s))
        kept = self._fading(at_s - ray.heard_s)
        ray.weight, ray.count = kept * ray.weight + sigma_deg**-2, kept * ray.count + 1
        share = sigma_deg**-2 / ray.weight
        ray.bearing_deg += share * math.remainder(deg - ray.bearing_deg, 360)
        ray.latitude_deg += share * (latitude - ray.latitude_deg)
        ray.longitude_deg += share * math.remainder(longitude - ray.longitude_deg, 360)
        ray.overs += spot.since_s != self._since_s
        spot.since_s = self._since_s
        if at_s >= ray.heard_s:
            ray.since_s, ray.frequency_hz = self._since_s, bearing.frequency_hz or 0.0
        ray.heard_s, ray.bearings = max(at_s, ray.heard_s), ray.bearings + 1

    def share(self, ray: Ray, now_s: float) -> float:
        return ray.count * self._fading(now_s - ray.heard_s)

    def current(self, now_s: float) -> Iterator[tuple[Spot, list[Ray]]]:
        """Each spot, with its rays that are not forgotten."""
        for spot in self._spots.values():
            if rays := [ray for ray in spot.rays if now_s - ray.heard_s <= self.forget_s]:
                yield spot, rays

    def _fading(self, age_s: float) -> float:
        return math.exp(-4 * max(age_s, 0) / self.forget_s)

    def _at(self, latitude: float, longitude: float) -> Spot:
        row = math.floor(latitude * _M_PER_DEG / SPOT_M)
        for near_row in (row, row - 1, row + 1):
            columns, column = _column(near_row, longitude)
            for key in ((near_row, (column + step) % columns) for step in (0, -1, 1)):
                if (spot := self._spots.get(key)) and (key == (row, column) or _is_near(spot, latitude, longitude)):
                    self._spots[key] = self._spots.pop(key)
                    return spot
        if len(self._spots) >= _MOST_SPOTS:  # every other old one goes, so that the start of a long drive still counts
            items = list(self._spots.items())
            self._spots = dict(items[:-_NEWEST_KEPT:2] + items[-_NEWEST_KEPT:])
        return self._spots.setdefault((row, _column(row, longitude)[1]), Spot(latitude, longitude, 1.0))


def _column(row: int, longitude: float) -> tuple[int, int]:
    """How many squares go round the earth in this row, and which has this longitude."""
    columns = max(1, int(360 * _M_PER_DEG / SPOT_M * math.cos(math.radians(row * SPOT_M / _M_PER_DEG))))
    return columns, int(longitude % 360 / 360 * columns) % columns


def _is_near(spot: Spot, latitude: float, longitude: float) -> bool:
    east = math.remainder(longitude - spot.longitude_deg, 360) * math.cos(math.radians(latitude))
    return math.hypot(east, latitude - spot.latitude_deg) * _M_PER_DEG < SPOT_M
