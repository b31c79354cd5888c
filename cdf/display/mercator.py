"""Web Mercator, which every tile set uses. The *world* is a unit square, with x to the east and y to the south."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cdf.base.earth import Floats

TILE_PX = 256
LEAST_ZOOM, MOST_ZOOM = 2.0, 20.0
_EQUATOR_M = 40_075_017.0
_EDGE_DEG = 85.05112878  # where the square ends


def to_world(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
    """[..., xy]."""
    north = np.arcsinh(np.tan(np.radians(np.clip(np.asarray(latitude_deg), -_EDGE_DEG, _EDGE_DEG))))
    return np.stack([np.asarray(longitude_deg) / 360 + 0.5, 0.5 - north / math.tau], axis=-1)


def from_world(world: Floats) -> Floats:
    """[..., (latitude, longitude)]."""
    latitude_deg = np.degrees(np.arctan(np.sinh((0.5 - world[..., 1]) * math.tau)))
    return np.stack([latitude_deg, (world[..., 0] - 0.5) * 360], axis=-1)


@dataclass
class Viewport:
    x: float = 0.5
    y: float = 0.5
    zoom: float = LEAST_ZOOM
    width_px: int = 1
    height_px: int = 1

    @property
    def world_px(self) -> float:
        return float(TILE_PX * 2**self.zoom)

    @property
    def metres_a_pixel(self) -> float:
        return _EQUATOR_M / math.cosh((0.5 - self.y) * math.tau) / self.world_px

    def pixels(self, world: Floats) -> Floats:
        """The short way round, so that 180° is no edge."""
        apart = (world - [self.x, self.y] + [0.5, 0]) % [1, np.inf] - [0.5, 0]
        apart[..., 1] = world[..., 1] - self.y
        return np.asarray(apart * self.world_px + [self.width_px / 2, self.height_px / 2])

    def move(self, right_px: float, down_px: float) -> None:
        self.x = (self.x + right_px / self.world_px) % 1
        self.y = min(max(self.y + down_px / self.world_px, 0), 1)

    def magnify(self, steps: float, right_px: float = 0, down_px: float = 0) -> None:
        """About a point that is this far from the middle."""
        self.move(right_px, down_px)
        self.zoom = min(max(self.zoom + steps, LEAST_ZOOM), MOST_ZOOM)
        self.move(-right_px, -down_px)

    def fit(self, world: Floats, most_zoom: float) -> None:
        """In steps of a half, so that the picture does not creep."""
        xs, ys = (world[:, 0] - world[0, 0] + 0.5) % 1 - 0.5 + world[0, 0], world[:, 1]
        self.x, self.y = float(xs.min() + xs.max()) / 2 % 1, float(ys.min() + ys.max()) / 2
        room = 0.75 * min(self.width_px / (np.ptp(xs) + 1e-12), self.height_px / (np.ptp(ys) + 1e-12))
        self.zoom = min(max(math.floor(2 * math.log2(room / TILE_PX)) / 2, LEAST_ZOOM), most_zoom)
