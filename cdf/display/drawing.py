"""A fix and its bearings, laid out for a map."""

from dataclasses import dataclass

import numpy as np

from cdf.base.earth import Floats, axes, to_degrees, to_space
from cdf.display.mercator import to_world
from cdf.locate.solution import Solution
from cdf.model.fixes import Fix

HEAT_STEPS = 8
_HEAT_DECADES = 3.0
_MOST_LINES = 150
_REACHES_M = np.array([0, 1e2, 1e3, 5e3, 2e4, 5e4, 1e5, 2e5, 3e5, 5e5])  # a long line curves on the map


def lines(latitude_deg: Floats, longitude_deg: Floats, bearing_deg: Floats) -> Floats:
    """Great circles, as [line, point, xy] in the world."""
    east, north, _ = axes(latitude_deg, longitude_deg)
    way = np.sin(np.radians(bearing_deg))[:, None] * east + np.cos(np.radians(bearing_deg))[:, None] * north
    return to_world(*to_degrees(to_space(latitude_deg, longitude_deg)[:, None] + way[:, None] * _REACHES_M[:, None]))


@dataclass(frozen=True, eq=False)
class Drawing:
    """A solution, in the world."""

    fix: Fix
    lines: Floats  # the oldest first
    heat: tuple[Floats, ...] = ()  # [square, corner, xy] for each step, the faintest first

    @classmethod
    def of(cls, solution: Solution) -> "Drawing":
        rays, squares, last = solution.rays, solution.squares, slice(-_MOST_LINES, None)
        drawn = lines(rays.latitude_deg[last], rays.longitude_deg[last], rays.bearing_deg[last])
        if squares is None:
            return cls(solution.fix, drawn)
        kept = slice(squares.holding(0.995))
        centres_m, sides_m = squares.centres_m[kept], squares.sides_m[kept]
        corners_m = centres_m[:, None] + sides_m[:, None, None] * np.array([[-0.5, 0.5], [0.5, -0.5]])
        corners, density = to_world(*squares.plane.degrees(corners_m)), squares.chances[kept] / sides_m**2
        steps = np.ceil(HEAT_STEPS * (1 + np.log10(density / density.max() + 1e-30) / _HEAT_DECADES)).clip(1)
        return cls(solution.fix, drawn, tuple(corners[steps == step + 1] for step in range(HEAT_STEPS)))
