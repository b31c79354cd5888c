"""Fitting several places to one channel's bearings, by expectation and maximisation.

A look belongs to one transmitter, as `turns` tells, and is right with the chance 1 − f. Against a bearing that says
nothing, its likelihood for the place that it misses by δ is

    e = f + (1 − f)·2π·N(δ − g; σ² + x²),

where x is a scatter that the bearings' own sigmas leave out, and g is the array's error on the side that heard it.
They are fitted too, and f may be raised, so that one transmitter which is heard badly is not taken for two.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from cdf.base.earth import Floats, Plane, axes, to_space
from cdf.locate.likelihood import NEAR_M, REACH_M, SITE_DEG, Rays
from cdf.locate.turns import Turns, follow, habits, likenesses

_SCATTERS_DEG = (0.0, 3.0, 6.0, 12.0)
_WILD_PARTS = (0.0, 0.4, 0.8)  # of the looks that their flags would trust
_BLUR_M = 10.0  # a place beside the road cannot explain a bearing by standing a step to one side
_SIDES, _RIPPLE_DEG = 12, 4.0  # g runs straight between sides; a roof that is not calibrated leaves this much
_MOST_CROSSINGS = 1200
_FEW_CROSSINGS = 4  # as two stations give of two transmitters. Only their times can pair them, so every pair is tried.
_ROUNDS = 6
_MOST_SHARED = 0.75  # of the looks that point at a crossing, with those of one known place
_NEIGHBOURS = 2  # on each side, which are likely to share a look's turn


@dataclass(frozen=True, eq=False)
class Mixture:
    places_m: Floats  # [transmitter, (east, north)]
    shares: Floats  # of the looks; [transmitter], or [look, transmitter]
    stays: Floats
    scatter_deg: float
    astray: Floats  # f, as [look, 1]
    ripple: Floats  # g on each side, in radians
    hits: Floats  # e − f, as [look, transmitter]
    turns: Turns

    @property
    def log_likelihood(self) -> float:
        return float(self.turns.steps.sum() - self.ripple @ self.ripple / (2 * math.radians(_RIPPLE_DEG) ** 2))


class Looks:
    """The rays, laid on a plane in order of time."""

    def __init__(self, rays: Rays) -> None:
        self.order = order = np.argsort(rays.heard_s, kind="stable")
        latitude_deg, longitude_deg = rays.latitude_deg[order], rays.longitude_deg[order]
        places_m, angle = to_space(latitude_deg, longitude_deg), np.radians(rays.bearing_deg[order])[:, None]
        east, north, _ = axes(latitude_deg, longitude_deg)
        self.plane = Plane.amid(places_m)
        self.from_m = self.plane.flat(places_m)
        ways = self.plane.flat(places_m + np.sin(angle) * east + np.cos(angle) * north) - self.from_m
        self._ways = ways / np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-9)
        self._variance = np.radians(rays.sigma_deg[order]) ** 2 + math.radians(SITE_DEG) ** 2
        self._astray = rays.astray[order][:, None]
        self._heard_s, self._frequency_hz = rays.heard_s[order], rays.frequency_hz[order]
        self._habits = habits(self._heard_s, rays.since_s[order])
        off = (rays.relative_deg[order, None] * _SIDES / 360 - np.arange(_SIDES) + _SIDES / 2) % _SIDES - _SIDES / 2
        self._sides = np.maximum(1 - np.abs(off), 0)  # [look, side]
        self._nearest = KDTree(self.from_m)
        self._crossings_m = self._crossings()
        self._crossing_hits = (1 - self._astray) * self._misses(
            self._crossings_m.astype(np.float32), 0, np.zeros(_SIDES)
        )[0]

    def grown(self, known: Mixture | None, may_halve: bool = True) -> Mixture | None:
        """With one more place, begun at the crossing that explains the most of what is left. None if none cross."""
        if not len(self._crossings_m):
            return None
        old_m = np.zeros((0, 2)) if known is None else known.places_m
        so_far = known.astray + np.vecdot(known.turns.expected, known.hits)[:, None] if known else self._astray
        ratios = np.log((self._astray + self._crossing_hits) / so_far).astype(np.float32)
        # Each look is judged alone, and with its neighbours; whichever way suits the channel finds the better start.
        sums = np.pad(ratios, ((_NEIGHBOURS + 1, _NEIGHBOURS), (0, 0))).cumsum(axis=0)
        share = 1 / (len(old_m) + 2)
        together = np.minimum(sums[2 * _NEIGHBOURS + 1 :] - sums[: len(ratios)], 60)
        gains = [np.log1p(share * np.expm1(each)).sum(axis=0) for each in (ratios, together)]
        if known:  # a copy of a known place loses nothing, and would hide a start that gains only once it is fitted
            pointing = self._crossing_hits / (self._astray + self._crossing_hits)
            is_copy = self.right(known).T @ pointing > _MOST_SHARED * pointing.sum(axis=0)
            gains = [np.where(is_copy.any(axis=0), -np.inf, each) for each in gains]
        starts_m = [np.vstack([old_m, self._crossings_m[start]]) for start in sorted({g.argmax() for g in gains})]
        starts_m += [self._halved_m(known)] if known and may_halve else []
        if len(old_m) == 1 and len(self._crossings_m) <= _FEW_CROSSINGS:
            starts_m += map(np.array, combinations(self._crossings_m, 2))
        return max(map(self.fitted, starts_m), key=lambda each: each.log_likelihood)

    def _halved_m(self, known: Mixture) -> Floats:
        """The busiest place may stand for two in line. It gives way to the two crossings that best share its looks."""
        whose = self.whose(known)
        own = whose[:, (busiest := whose.sum(axis=0).argmax())]
        fits = np.log(self._astray + self._crossing_hits) * own[:, None]
        fits = np.add.reduceat(fits, np.arange(0, len(fits), _NEIGHBOURS + 1))
        pair = [0, int(fits.sum(axis=0).argmax())]
        for _ in range(4):  # each in turn is the best partner for the other
            pair = [pair[1], int(np.logaddexp(fits, fits[:, pair[1], None]).sum(axis=0).argmax())]
        return np.vstack([np.delete(known.places_m, busiest, axis=0), self._crossings_m[pair]])

    def fitted(self, places_m: Floats) -> Mixture:
        even, alone = np.full(len(places_m), 1 / len(places_m)), self._habits[0]
        hits = (1 - self._astray) * self._misses(places_m, 0, ripple := np.zeros(_SIDES))[0]
        mixture = Mixture(
            places_m, even, alone, 0, self._astray, ripple, hits, follow(self._astray + hits, alone, even)
        )
        for number in range(_ROUNDS):
            if number in (1, _ROUNDS - 2):
                mixture = self._tuned(mixture)
            mixture = self._stepped(mixture)
        return mixture

    def without(self, mixture: Mixture, number: int) -> Mixture:
        """The others stay where they are."""
        shares = np.delete(mixture.shares, number, axis=-1)
        places_m = np.delete(mixture.places_m, number, axis=0)
        return self._with(mixture, places_m=places_m, shares=shares / shares.sum(axis=-1, keepdims=True))

    def recognised(self, mixture: Mixture) -> Mixture:
        """With each look's shares taken from those like it in frequency or in a cycle, if that explains more."""
        whose, best, least = self.whose(mixture), mixture, mixture.log_likelihood
        for alike, cost in likenesses(self._heard_s, self._frequency_hz, whose):
            shares = alike @ whose + mixture.shares / 2  # half a look, for one that is like no other
            shares /= shares.sum(axis=1, keepdims=True)
            for stays in self._habits:
                tried = self._with(mixture, shares=shares, stays=stays)
                if tried.log_likelihood - cost > least:
                    best, least = tried, tried.log_likelihood - cost
        return best

    def whose(self, mixture: Mixture) -> Floats:
        """The chance that each look is of each transmitter, whether its bearing is right or not."""
        chances = mixture.turns.expected * (mixture.astray + mixture.hits)
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def right(self, mixture: Mixture) -> Floats:
        """The chance that each look is of each transmitter, and points at it."""
        return self.whose(mixture) * mixture.hits / (mixture.astray + mixture.hits)

    def costs(self, mixture: Mixture) -> Floats:
        """Occam's factor for each place, −ln(2π·√det C·p), where C is its covariance and p the prior's density there.

        Its share of the looks costs ½·ln n more.
        """
        range_m = self._nearest.query(mixture.places_m)[0]
        density = 1 / ((range_m**2 + NEAR_M**2) * math.tau * math.log(REACH_M / NEAR_M))
        whole = self._slopes(mixture)[1]
        firmness = np.linalg.det([whole[n : n + 2, n : n + 2] for n in range(0, len(whole) - _SIDES, 2)])
        return np.asarray(np.log(firmness) / 2 - np.log(math.tau * density) + math.log(len(self.order)) / 2)

    def _with(self, mixture: Mixture, **changes: Any) -> Mixture:
        new = replace(mixture, **changes)
        hits = (1 - new.astray) * self._misses(new.places_m, new.scatter_deg, new.ripple)[0]
        return replace(new, hits=hits, turns=follow(new.astray + hits, new.stays, new.shares))

    def _tuned(self, mixture: Mixture) -> Mixture:
        """With the habit, then the scatter and then the f that explain the most."""
        best = max((self._with(mixture, stays=s) for s in self._habits), key=lambda each: each.log_likelihood)
        best = max((self._with(best, scatter_deg=deg) for deg in _SCATTERS_DEG), key=lambda each: each.log_likelihood)
        raised = (self._with(best, astray=self._astray + part * (1 - self._astray)) for part in _WILD_PARTS)
        return max(raised, key=lambda each: each.log_likelihood)

    def _misses(self, places_m: Floats, scatter_deg: float, ripple: Floats) -> tuple[Floats, Floats, Floats]:
        """2π·N, δ − g (anticlockwise) and the variance, as [look, place]."""
        east_m, north_m = (places_m[:, n] - self.from_m[:, n, None].astype(places_m.dtype) for n in (0, 1))
        east, north = self._ways.T[:, :, None].astype(places_m.dtype)
        miss = np.arctan2(east * north_m - north * east_m, east * east_m + north * north_m)
        miss -= (self._sides @ ripple)[:, None]
        variance = (self._variance[:, None] + math.radians(scatter_deg) ** 2).astype(places_m.dtype)
        variance = np.minimum(variance + _BLUR_M**2 / (east_m**2 + north_m**2 + 1), math.tau)
        peak = np.exp(np.maximum(miss**2 / (-2 * variance), -30)) * np.sqrt(math.tau / variance)
        return peak, miss, variance

    def _slopes(self, mixture: Mixture) -> tuple[Floats, Floats]:
        """Σw·δ·∇δ and Σw·∇δ·∇δᵀ with w = r/σ², over each place's east and north and then the ripple.

        Both count the ripple's prior. The second also holds each place within about its own range.
        """
        _, miss, variance = self._misses(mixture.places_m, mixture.scatter_deg, mixture.ripple)
        (looks, count), to_m = miss.shape, mixture.places_m - self.from_m[:, None]
        squared_m2 = np.vecdot(to_m, to_m) + _BLUR_M**2
        by_place = (to_m[..., ::-1] * [-1, 1] / squared_m2[..., None])[:, :, None] * np.eye(count)[:, :, None]
        by_side = np.broadcast_to(-self._sides[:, None], (looks, count, _SIDES))
        slope = np.concatenate([by_place.reshape(looks, count, -1), by_side], axis=2).reshape(looks * count, -1)
        weighed = slope.T * (self.right(mixture) / variance).ravel()
        held = 1 / np.r_[(squared_m2.min(axis=0) + NEAR_M**2).repeat(2), [math.radians(_RIPPLE_DEG) ** 2] * _SIDES]
        pull = weighed @ miss.ravel() + held * np.r_[np.zeros(2 * count), mixture.ripple]
        return pull, weighed @ slope + np.diag(held)

    def _stepped(self, mixture: Mixture) -> Mixture:
        """One step of Gauss and Newton, with the shares brought up to date."""
        pull, firmness = self._slopes(mixture)
        step, shares = np.linalg.solve(firmness, pull), self.whose(mixture).sum(axis=0) + 1
        places_m = (mixture.places_m - step[:-_SIDES].reshape(-1, 2)).clip(-REACH_M, REACH_M)
        ripple = mixture.ripple - step[-_SIDES:]
        return self._with(mixture, places_m=places_m, ripple=ripple, shares=shares / shares.sum())

    def _crossings(self) -> Floats:
        """Where pairs of rays meet in front of both. Of many, the same even sample is taken each time."""
        count = len(self.order)
        if count * (count - 1) // 2 <= 3 * _MOST_CROSSINGS:
            first, second = np.triu_indices(count, 1)
        else:
            first, second = np.random.default_rng(0).integers(count, size=(2, 3 * _MOST_CROSSINGS))

        def cross(a: Floats, b: Floats) -> Floats:
            return np.asarray(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])

        apart_m, sine = self.from_m[second] - self.from_m[first], cross(self._ways[first], self._ways[second])
        with np.errstate(divide="ignore", invalid="ignore"):
            along_m = np.array([cross(apart_m, self._ways[each]) / sine for each in (second, first)])
        met = np.flatnonzero(((along_m > _BLUR_M) & (along_m < REACH_M)).all(axis=0))[:_MOST_CROSSINGS]
        return np.asarray(self.from_m[first[met]] + along_m[0, met, None] * self._ways[first[met]])
