"""Places on WGS 84 as vectors from the earth's centre, in which no longitude and no pole is special."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

_EQUATOR_M, _SQUASH = 6378137.0, (1 - 1 / 298.257223563) ** 2

Floats = NDArray[np.float64]


def to_space(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
    """[..., xyz] in metres."""
    up = axes(latitude_deg, longitude_deg)[2]
    stretched = up * [1, 1, _SQUASH]
    return np.asarray(_EQUATOR_M * stretched / np.sqrt(np.vecdot(stretched, up))[..., None])


def to_degrees(points_m: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(points_m, -1, 0)
    return np.degrees(np.arctan2(z / _SQUASH, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def axes(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """East, north and up, each as [..., xyz]."""
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    east = np.stack([-np.sin(longitude), np.cos(longitude), 0 * longitude], axis=-1)
    up = np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], axis=-1
    )
    return east, np.cross(up, east), up


class Plane:
    """Metres east and north of a place. Lengths on it are right to 0.1% out to 300 km."""

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        self._origin_m = to_space(latitude_deg, longitude_deg)
        self._axes = np.array(axes(latitude_deg, longitude_deg)[:2])

    @classmethod
    def amid(cls, points_m: Floats) -> "Plane":
        """At whichever of these points is nearest their median."""
        middle = points_m[np.linalg.norm(points_m - np.median(points_m, axis=0), axis=1).argmin()]
        return cls(*map(float, to_degrees(middle)))

    def flat(self, points_m: Floats) -> Floats:
        return np.asarray((points_m - self._origin_m) @ self._axes.T)

    def ground(self, flat_m: Floats) -> Floats:
        """The points on the ellipsoid that lie straight below [..., (east, north)]."""
        above, up = self._origin_m + flat_m @ self._axes, np.cross(*self._axes)
        weights = np.array([1, 1, 1 / _SQUASH])
        a, b, c = up @ (up * weights), above @ (up * weights), np.vecdot(above, above * weights) - _EQUATOR_M**2
        return np.asarray(above - (c / (b + np.sqrt(np.maximum(b * b - a * c, 0))))[..., None] * up)

    def degrees(self, flat_m: Floats) -> tuple[Floats, Floats]:
        return to_degrees(self.ground(flat_m))
