"""Summing a likelihood up as a place, a radius and a region, with a word on how far to believe them."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree

from cdf.base.earth import Floats
from cdf.locate.likelihood import Likelihood, Rays, Squares
from cdf.model.fixes import AMBIGUOUS, UNCROSSED, Fix, Outline

_SURE = 0.95
# Of the range: with a larger radius the distance is not known. Rough bearings that do cross are allowed the second.
_WIDEST, _WIDEST_IF_CROSSING = 0.5, 4.0
_CROSSING_DEG = 30.0  # the least angle between two lines that navigators will take for a fix
_ROUGH = 0.2  # of the range: across a likelier half as large as this, the prior would draw the peak towards a spot
_LEAST_AGREEING = 0.25  # of the spots; fewer meet somewhere by chance
_LEAST_PART = 0.01
_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 2


@dataclass(frozen=True, eq=False)
class Solution:
    fix: Fix
    rays: Rays
    squares: Squares | None = None  # None until two bearings meet


def solve(about: Fix, rays: Rays, is_shared: bool = False) -> Solution:
    """`about` has all but the place. If the channel `is_shared`, most of the rays may rightly point elsewhere."""
    nowhere = Solution(replace(about, flags=(UNCROSSED,)), rays)
    if len(rays.starts) < 2:
        return nowhere
    likelihood = Likelihood(rays)
    squares = likelihood.squares()
    parts = _parts(squares, squares.holding(0.995))
    chances = np.bincount(parts, squares.chances[: len(parts)])
    ranked = np.argsort(-chances)
    best_m, *others_m = (_peak_m(squares, np.flatnonzero(parts == part)) for part in ranked[:2])
    agree = likelihood.odds(best_m[None], np.zeros(1))[:, 0] > 1
    if np.count_nonzero(agree) < 2:
        return nowhere
    ways_m = (likelihood.spots_m[agree] - best_m) @ [1, 1j]
    range_m = float(np.median(np.abs(ways_m)))
    half = np.flatnonzero(parts[: squares.holding(0.5)] == ranked[0])
    if np.sum(squares.sides_m[half] ** 2) > (_ROUGH * range_m) ** 2:
        best_m = _best_fit_m(squares, half)
    away_m = np.linalg.norm(squares.centres_m - best_m, axis=1) + squares.sides_m / 4

    def holding_m(chance: Floats) -> float:
        order = away_m[: len(chance)].argsort()
        return float(away_m[order[chance[order].cumsum().searchsorted(_SURE * chance.sum())]])

    # |mean e^{2jθ}| is the cosine of the angle between two lines, and measures the same of many.
    do_cross = abs(np.exp(2j * np.angle(ways_m)).mean()) < np.cos(np.radians(_CROSSING_DEG))
    widest_m = (_WIDEST_IF_CROSSING if do_cross else _WIDEST) * range_m
    flags = [UNCROSSED] * (holding_m(squares.chances[: len(parts)] * (parts == ranked[0])) > widest_m)
    has_rival = bool(others_m and chances[ranked[0]] < _SURE * chances.sum())
    flags += [AMBIGUOUS] * bool(has_rival or (agree.mean() < _LEAST_AGREEING and not is_shared))
    inside = squares.holding(_SURE)
    members = (np.flatnonzero(parts[:inside] == part) for part in ranked if chances[part] > _LEAST_PART)
    (latitude_deg, longitude_deg), *other = _in_degrees(squares, np.array([best_m, *others_m[:has_rival]]))
    fix = replace(
        about,
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        radius_m=float(f"{holding_m(squares.chances):.3g}"),
        flags=tuple(flags),
        other_latitude_deg=other[0][0] if other else None,
        other_longitude_deg=other[0][1] if other else None,
        region=tuple(_outline(squares, each) for each in members if len(each)),
    )
    return Solution(fix, rays, squares)


def _parts(squares: Squares, count: int) -> NDArray[np.intp]:
    """For each of the first squares, which connected part it is in."""
    centres_m, sides_m = squares.centres_m[:count], squares.sides_m[:count]
    near = KDTree(centres_m).query_ball_point(centres_m, 1.6 * sides_m, p=np.inf)
    pairs = np.repeat(np.arange(count), list(map(len, near))), np.concatenate(list(near))
    links = coo_array((np.ones(len(pairs[0])), pairs), (count, count))
    return np.asarray(connected_components(links, directed=False)[1], np.intp)


def _peak_m(squares: Squares, members: NDArray[np.intp]) -> Floats:
    """The mean of a part's densest tenth, which does not jump from square to square."""
    chances = squares.chances[members]
    top = slice(int(chances.cumsum().searchsorted(0.1 * chances.sum())) + 1)
    return np.asarray(np.average(squares.centres_m[members[top]], axis=0, weights=chances[top] + 1e-300))


def _best_fit_m(squares: Squares, members: NDArray[np.intp]) -> Floats:
    """The peak of the likelihood alone among these. Its eighth power weighs only the squares round that peak."""
    weights = squares.sides_m[members] ** 2 * np.exp(8 * (squares.fits[members] - squares.fits[members].max()))
    return np.asarray(np.average(squares.centres_m[members], axis=0, weights=weights))


def _outline(squares: Squares, members: NDArray[np.intp]) -> Outline:
    """Anticlockwise."""
    corners_m = (squares.centres_m[members, None] + squares.sides_m[members, None, None] * _CORNERS).reshape(-1, 2)
    return _in_degrees(squares, corners_m[ConvexHull(corners_m).vertices])


def _in_degrees(squares: Squares, flat_m: Floats) -> Outline:
    return tuple(
        (round(north, 7), round(east, 7)) for north, east in np.transpose(squares.plane.degrees(flat_m)).tolist()
    )
