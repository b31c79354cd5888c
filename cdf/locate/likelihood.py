"""How likely each place is, on squares that are small only where that matters.

A spot's bearing is right with the chance 1 − f, and otherwise says nothing. Against one that says nothing, a place at
which its miss is δ has the odds u = (1 − f)/f·2π·N(δ; σ). Given that at least two spots are right, the likelihood is

    L = Π(1 + u) − 1 − Σu.

Bearings also share errors, which no number of them averages away: all have the turn of the array's mounting and of the
heading, and those that arrive on one side of the array have that of the roof and the street on that side.
With r = u/(1 + u) as the chance that each is right, g = Σrδ/σ² and h = Σr/σ², allowing a turn of N(0, σ_b²) adds

    g²/(2(h + 1/σ_b²)) − ½·ln(1 + hσ_b²)

to ln L.

Before any bearing, each doubling of the range is as likely as the last. The far field is so large that two rough
bearings which happen to run side by side would then outweigh the place where all of them cross. But people take
bearings round what they seek, so beyond twice the *extent* of the hunt the density falls as range⁻⁴. The extent takes
in the place that fits best as well as the spots, so a transmitter that really is far away is not pulled in.
"""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from cdf.base.earth import Floats, Plane, axes, to_space

REACH_M = 2.0**19  # from the middle of the spots
_GPS_M = 3.0
_LEAST_SIGMA_DEG = 1.0  # no site is set up better
_SHARED_DEG = 1.5  # a ring put on a roof by eye, and a GPS's course
_SIDES, _SIDE_DEG = 8, 2.0  # a roof leaves about 1° if it is calibrated, and 4° if not
SITE_DEG = math.hypot(_LEAST_SIGMA_DEG, _SHARED_DEG, _SIDE_DEG)  # all that a site adds to one bearing
NEAR_M = 300.0  # beyond this from the nearest spot, each doubling of the range is as likely as the last
_COARSE = 0.35  # of its distance from the nearest spot: a first square is no larger
_SMALLEST_FIRST_M, _SMALLEST_M = 64.0, 1.0
_ROUNDS, _SPLIT_A_ROUND = 11, 160
_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4
_AT_ONCE = 1 << 18  # rays × squares


@dataclass(frozen=True, eq=False)
class Rays:
    """Those of one spot are together."""

    latitude_deg: Floats
    longitude_deg: Floats
    bearing_deg: Floats
    relative_deg: Floats
    sigma_deg: Floats
    odds: Floats  # (1 − f)/f, times the ray's share of its spot
    astray: Floats  # f
    heard_s: Floats  # when it was last heard; NaN if that is not known
    since_s: Floats  # when that transmission began
    frequency_hz: Floats
    bearings: Floats  # how many went into it
    overs: Floats  # how many transmissions began with it
    starts: NDArray[np.intp]  # of each spot

    @property
    def spot_of(self) -> NDArray[np.intp]:
        return self.starts.searchsorted(np.arange(len(self.odds)), "right") - 1

    def only(self, kept: NDArray[np.intp]) -> "Rays":
        columns = {each.name: getattr(self, each.name)[kept] for each in fields(self) if each.name != "starts"}
        return Rays(**columns, starts=np.flatnonzero(np.diff(self.spot_of[kept], prepend=-1)))


@dataclass(frozen=True, eq=False)
class Squares:
    """The densest first."""

    plane: Plane
    centres_m: Floats  # [square, (east, north)]
    sides_m: Floats
    chances: Floats  # that the transmitter is in each; they sum to one
    fits: Floats  # ln L, in which the prior has no part

    def holding(self, chance: float) -> int:
        """How many of the first hold this much."""
        return min(int(self.chances.cumsum().searchsorted(chance)) + 1, len(self.chances))


class Likelihood:
    def __init__(self, rays: Rays) -> None:
        self._rays, places_m = rays, to_space(rays.latitude_deg, rays.longitude_deg)
        self.plane = Plane.amid(places_m)
        self.spots_m = self.plane.flat(places_m[rays.starts])
        self._nearest = KDTree(self.spots_m)
        east, north, _ = axes(rays.latitude_deg, rays.longitude_deg)
        sine, cosine = (f(np.radians(rays.bearing_deg))[:, None] for f in (np.sin, np.cos))
        self._frames = np.stack([sine * east + cosine * north, cosine * east - sine * north])  # along, and across
        self._origins_m = np.vecdot(self._frames, places_m)[:, :, None]
        self._variance = (np.radians(rays.sigma_deg) ** 2 + math.radians(_LEAST_SIGMA_DEG) ** 2).astype(np.float32)
        self._spot_of = rays.spot_of
        side_of = np.rint(rays.relative_deg * _SIDES / 360) % _SIDES
        self._sides = (side_of == np.arange(_SIDES)[:, None]).astype(np.float32)  # [side, ray]
        self._weights = (rays.odds * math.sqrt(math.tau)).astype(np.float32)

    def odds(self, centres_m: Floats, sides_m: Floats) -> NDArray[np.float32]:
        """u as [spot, square]."""
        return np.add.reduceat(self._misses(centres_m, sides_m)[0], self._rays.starts)

    def _misses(self, centres_m: Floats, sides_m: Floats) -> tuple[NDArray[np.float32], ...]:
        """u, δ and σ² as [ray, square]. A square's own size blurs each bearing, so that none falls between squares."""
        along, across = (self._frames @ self.plane.ground(centres_m).T - self._origins_m).astype(np.float32)
        blur = (_GPS_M**2 + sides_m**2 / 12).astype(np.float32) / (along * along + across * across + 1)
        variance = np.minimum(self._variance[:, None] + blur, math.tau)
        miss = np.arctan2(across, along)
        exponent = np.maximum(miss**2 / (-2 * variance), -30)
        return self._weights[:, None] * np.exp(exponent) / np.sqrt(variance), miss, variance

    def squares(self) -> Squares:
        centres_m, sides_m = np.zeros((1, 2)), np.array([2 * REACH_M])
        while (coarse := sides_m > np.maximum(_COARSE * self._nearest.query(centres_m)[0], _SMALLEST_FIRST_M)).any():
            if len(sides_m) > 6000:  # a long track; the rounds below find what matters
                break
            centres_m, sides_m = _split(centres_m, sides_m, coarse)
        logs = self._log_likelihoods(centres_m, sides_m)
        middle_m, best_m = self.spots_m.mean(axis=0), centres_m[logs.argmax()]
        extent_m = np.linalg.norm(np.vstack([self.spots_m, best_m]) - middle_m, axis=1).max() + _GPS_M

        def log_priors(centres_m: Floats, sides_m: Floats) -> Floats:
            range_m = self._nearest.query(centres_m)[0]
            beyond = np.maximum(np.linalg.norm(centres_m - middle_m, axis=1) / (2 * extent_m), 1)
            return np.asarray(np.log(sides_m**2 / (range_m**2 + NEAR_M**2) / beyond**2))

        logs += log_priors(centres_m, sides_m)
        for _ in range(_ROUNDS):
            chosen = np.zeros(len(logs), np.bool_)
            chosen[np.argsort(np.where(sides_m > _SMALLEST_M, -logs, np.inf))[:_SPLIT_A_ROUND]] = True
            centres_m, sides_m = _split(centres_m, sides_m, chosen)
            kept = logs[~chosen]
            new = centres_m[len(kept) :], sides_m[len(kept) :]
            logs = np.concatenate([kept, self._log_likelihoods(*new) + log_priors(*new)])
        order, chances = np.argsort(2 * np.log(sides_m) - logs), np.exp(logs - logs.max())
        fits = logs - log_priors(centres_m, sides_m)
        return Squares(self.plane, centres_m[order], sides_m[order], chances[order] / chances.sum(), fits[order])

    def _log_likelihoods(self, centres_m: Floats, sides_m: Floats) -> Floats:
        logs, step = np.empty(len(sides_m)), max(1, _AT_ONCE // len(self._weights))
        for first in range(0, len(logs), step):
            part = slice(first, first + step)
            each, miss, variance = self._misses(centres_m[part], sides_m[part])
            odds = np.add.reduceat(each, self._rays.starts).astype(np.float64)
            total, singly = np.log1p(odds).sum(axis=0), odds.sum(axis=0)
            logs[part] = total + np.log(np.maximum(-np.expm1(-total) - singly * np.exp(-total), 1e-14))
            firmness = each / variance / (1 + odds.astype(np.float32))[self._spot_of]
            by_side, g, h = _sharing(self._sides @ (firmness * miss), self._sides @ firmness, _SIDE_DEG)
            logs[part] += by_side.sum(axis=0) + _sharing(g.sum(axis=0), h.sum(axis=0), _SHARED_DEG)[0]
        return logs


def _sharing(g: Floats, h: Floats, sigma_deg: float) -> tuple[Floats, Floats, Floats]:
    """What a shared turn adds to ln L; and what is left of g and h, for a turn that is shared more widely."""
    variance = math.radians(sigma_deg) ** 2
    left = 1 / (1 + h * variance)
    return (g**2 * variance * left + np.log(left)) / 2, g * left, h * left


def _split(centres_m: Floats, sides_m: Floats, chosen: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The quarters come last."""
    quarters_m = (centres_m[chosen, None] + sides_m[chosen, None, None] * _CORNERS).reshape(-1, 2)
    return np.concatenate([centres_m[~chosen], quarters_m]), np.concatenate(
        [sides_m[~chosen], sides_m[chosen].repeat(4) / 2]
    )
