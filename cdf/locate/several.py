"""How many transmitters share a channel, and a fix for each.

Places are added while each explains more than it costs. A building that reflects earns its place too, but from one
stretch of road. So a place is a transmitter's only if the looks from outside any one stretch would pay for it alone, or
give a fair part of all that it explains. If it has its own turn in a cycle, or frequency, they need only favour it.
"""

import math
from dataclasses import replace as changed
from functools import partial
from typing import Literal

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from cdf.base.earth import Floats, to_space
from cdf.base.errors import InputError
from cdf.locate.likelihood import Rays
from cdf.locate.mixture import Looks, Mixture
from cdf.locate.solution import Solution, solve
from cdf.model.fixes import AMBIGUOUS, MOST_TRANSMITTERS, UNCROSSED, Fix

Count = int | Literal["auto"]

_LEAST_LOOKS, _LEAST_IF_TOLD = 6, 4  # any two lines cross, so it takes three bearings to show each of two places
_MOST_LOOKS = 1000  # every pair of them is compared; those that most of their spot agrees with are kept
_LEAST_GAIN = 3.0  # of ln L; chance gives as much
# A station that stands still hears one transmitter from one way. So a second way, which comes back in three
# transmissions and in a twentieth of all, speaks for a second transmitter: by 20 to 1 at each of two stations.
_STEADY_OVERS, _STEADY_PART, _STEADY_COST = 3, 0.05, 2 * math.log(20)
# A stretch is this much of the road as it was driven, or all the road within the radius, however often it was passed.
_STRETCH_M, _STRETCH_RADIUS_M = 1000.0, 300.0
_MOST_IN_STRETCH = 2 / 3  # of the looks, or a short drive would be all one stretch
_MOST_STRETCHES = 150
_FAIR_PART = 0.4  # of a place's gain. Three fixed stations have no more to give: one is a stretch, with a third of it.
_OWN_TURN = 0.6  # a place whose looks are foretold as well as this has a turn in a cycle, or a frequency, of its own
_LEAST_CLAIM = 0.1  # of a look's odds; with less it is left to the other transmitters


def checked(count: object) -> Count:
    """From a flag or a keyword."""
    word = str(count).strip().lower()
    if word == "auto":
        return "auto"
    if word in map(str, range(1, MOST_TRANSMITTERS + 1)):
        return int(word)
    raise InputError(f"{count!r} is not a number of transmitters; give 1 to {MOST_TRANSMITTERS}, or auto")


def solve_each(about: Fix, rays: Rays, count: Count) -> list[Solution]:
    """The best supported first. It is safe to call from another thread.

    Asked for one where there are several, it gives the best as `ambiguous`. Asked for more than it can show, it gives
    the next likeliest places as `ambiguous`, as far as any bearings are left to cross.
    """
    if len(rays.odds) < (_LEAST_LOOKS if count in (1, "auto") else _LEAST_IF_TOLD) or len(rays.starts) < 2:
        return [solve(about, rays)]
    kept = rays.only(np.sort(np.argsort(-rays.odds, kind="stable")[:_MOST_LOOKS]))
    looks = Looks(kept)
    mixture = _worthwhile(looks, steady := _steady_ways(rays))
    if mixture is None or len(mixture.places_m) == 1:
        found = [solve(about, rays)]
    else:
        sorted_out = looks.recognised(mixture)
        proven = _transmitters(looks, sorted_out, steady)
        found = _apart(about, kept, looks, sorted_out, proven or _ranked(looks, mixture)[:1])
        if len(found) == 1:  # the rest are its reflections; but if none is proven, any of them may be the one
            fix = replace(found[0].fix, bearings=about.bearings, places=about.places)
            found = [Solution(fix if proven else _doubted(fix), rays, found[0].squares)]
    seeming = len(found)
    if count == 1 and seeming > 1:
        return [_as_one(about, rays, found)]
    if mixture and count != "auto" and count > seeming:
        found = _with_guesses(
            about, kept, looks, mixture, found if seeming > 1 or not found[0].fix.flags else [], count
        )
    return [
        changed(each, fix=replace(each.fix, transmitter=number if len(found) > 1 else None, transmitters=seeming))
        for number, each in enumerate(found[: None if count == "auto" else count], 1)
    ]


def _steady_ways(rays: Rays) -> int:
    """How many directions each of two spots hears again and again, in transmissions of their own."""
    overs = np.add.reduceat(rays.overs, rays.starts)[rays.spot_of]
    ways = np.add.reduceat((rays.overs >= np.maximum(_STEADY_OVERS, _STEADY_PART * overs)).astype(int), rays.starts)
    return min(int(np.sort(ways)[-2]), MOST_TRANSMITTERS)


def _worthwhile(looks: Looks, least: int) -> Mixture | None:
    """Halving a place parts two that lie in line, but may also swap their looks. So it searches with and without."""
    if (first := looks.grown(None)) is None:
        return None
    best = _searched(looks, first, least, may_halve=True)
    if len(best.places_m) == 1:
        return best
    return max(best, _searched(looks, first, least, may_halve=False), key=partial(_evidence, looks, least))


def _evidence(looks: Looks, least: int, mixture: Mixture) -> float:
    unexplained = max(0, least - len(mixture.places_m))
    return mixture.log_likelihood - float(looks.costs(mixture).sum()) - _STEADY_COST * unexplained


def _searched(looks: Looks, best: Mixture, least: int, may_halve: bool) -> Mixture:
    evidence, tried = partial(_evidence, looks, least), best
    # Among many, one more place may not pay until the next has taken its own looks away. So it looks one step ahead,
    # unless the last explained next to nothing.
    while len(tried.places_m) < min(len(best.places_m) + 2, MOST_TRANSMITTERS + 2):
        before, tried = tried, looks.grown(tried, may_halve) or tried
        best = max(best, tried, key=evidence)
        if tried is not best and tried.log_likelihood - before.log_likelihood < _LEAST_GAIN:
            break
    # An early place may have stood between two that were found later, and the two nearest may be halves of one.
    while len(best.places_m) > 1:
        fewer = [looks.without(best, number) for number in range(len(best.places_m))]
        apart_m = np.linalg.norm(best.places_m - best.places_m[:, None], axis=2) + np.diag([np.inf] * len(fewer))
        first, second = np.unravel_index(apart_m.argmin(), apart_m.shape)
        joined_m = np.vstack([np.delete(best.places_m, [first, second], 0), best.places_m[[first, second]].mean(0)])
        starts_m = max(fewer, key=evidence).places_m, joined_m
        tried = max((looks.fitted(start_m) for start_m in starts_m), key=evidence)
        if evidence(tried) < evidence(best):
            break
        best = tried
    return best


def _ranked(looks: Looks, mixture: Mixture) -> list[int]:
    """The places, by how many looks point at each."""
    return [int(number) for number in np.argsort(-looks.right(mixture).sum(axis=0))]


def _transmitters(looks: Looks, mixture: Mixture, steady: int) -> list[int]:
    """Which of the places are not reflections, the best supported first."""
    costs, right = looks.costs(mixture), looks.right(mixture)
    foretold = (right * mixture.shares).sum(axis=0) / (right.sum(axis=0) + 1e-9) * (mixture.shares.ndim - 1)
    nearest, within = _stretches(looks.from_m)

    def is_heard_elsewhere(number: int) -> bool:
        gains = mixture.turns.steps - looks.without(mixture, number).turns.steps
        elsewhere = gains.sum() - (gains[nearest] * within).cumsum(axis=1).max()
        needed = 0 if foretold[number] > _OWN_TURN else min(costs[number], _FAIR_PART * gains.sum())
        return bool(elsewhere > max(0, needed))

    ranked = _ranked(looks, mixture)
    crossed_by_three = [number for number in ranked[:steady] if np.count_nonzero(right[:, number] > 0.5) >= 3]
    return [number for number in ranked if number in crossed_by_three or is_heard_elsewhere(number)][:MOST_TRANSMITTERS]


def _stretches(from_m: Floats) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """For each stretch, the looks in the order in which it takes them in as it grows, and which it may reach."""
    firsts = np.arange(0, len(from_m), 1 + len(from_m) // _MOST_STRETCHES)
    driven_m = np.linalg.norm(np.diff(from_m, axis=0, prepend=from_m[:1]), axis=1).cumsum()
    along = np.where(np.arange(len(from_m)) >= firsts[:, None], driven_m - driven_m[firsts, None], np.inf) / _STRETCH_M
    reaches = np.concatenate([along, np.linalg.norm(from_m - from_m[firsts, None], axis=2) / _STRETCH_RADIUS_M])
    nearest = reaches.argsort(axis=1, kind="stable")[:, : int(_MOST_IN_STRETCH * len(from_m))]
    return nearest, np.take_along_axis(reaches, nearest, axis=1) <= 1


def _apart(about: Fix, rays: Rays, looks: Looks, mixture: Mixture, numbers: list[int]) -> list[Solution]:
    """With the other places held, a look's odds for this one are u·π/(1 + Σπ·u′), where π is whose turn it seems."""
    back = looks.order.argsort()
    expected, whose = mixture.turns.expected[back], looks.whose(mixture)[back]
    others = expected * (mixture.hits / mixture.astray)[back]
    claims = expected / (1 + others.sum(axis=1, keepdims=True) - others)
    solutions = []
    for number in numbers:
        kept = np.flatnonzero((claims[:, number] > _LEAST_CLAIM) | (whose[:, number] > 0.5))
        own = _weighed(rays.only(kept), claims[kept, number], whose[kept, number])
        surely = rays.only(np.flatnonzero(whose.argmax(axis=1) == number))
        counted = replace(about, bearings=int(surely.bearings.sum()), places=len(surely.starts))
        solutions.append(changed(solve(counted, own, is_shared=True), rays=surely))
    return solutions


def _weighed(rays: Rays, claims: Floats, whose: Floats) -> Rays:
    """Each spot still counts once, shared among those of its rays that are this transmitter's."""
    if not len(claims):
        return rays
    shares = rays.odds * whose
    shares /= np.add.reduceat(shares, rays.starts)[rays.spot_of]
    return changed(rays, odds=(1 - rays.astray) / rays.astray * claims * shares)


def _with_guesses(
    about: Fix, rays: Rays, looks: Looks, mixture: Mixture, sure: list[Solution], count: int
) -> list[Solution]:
    """Those that are sure stay as they are. The places that are not theirs make up the number."""
    while len(mixture.places_m) < count:
        mixture = looks.grown(mixture) or mixture
    others = _ranked(looks, mixture)
    for fix in (each.fix for each in sure):
        at_m = looks.plane.flat(to_space(fix.latitude_deg or 0, fix.longitude_deg or 0))
        others.remove(min(others, key=lambda number: math.dist(mixture.places_m[number], at_m)))
    guesses = _apart(about, rays, looks, mixture, others[: count - len(sure)])
    return sure + [changed(each, fix=_doubted(each.fix)) for each in guesses]


def _doubted(fix: Fix) -> Fix:
    return fix if fix.flags else replace(fix, flags=(AMBIGUOUS,))


def _as_one(about: Fix, rays: Rays, found: list[Solution]) -> Solution:
    """The best place, with a radius and a region that hold them all."""
    placed = [each for each in found if each.fix.radius_m]
    placed.sort(key=lambda each: UNCROSSED in each.fix.flags)
    if len(placed) < 2:
        whole = solve(about, rays)
        return changed(whole, fix=replace(_doubted(whole.fix), transmitters=len(found)))
    best, second, *_ = fixes = [each.fix for each in placed]
    places_m = [to_space(fix.latitude_deg or 0, fix.longitude_deg or 0) for fix in fixes]
    radius_m = max(
        math.dist(at_m, places_m[0]) + (fix.radius_m or 0) for at_m, fix in zip(places_m, fixes, strict=True)
    )
    fix = replace(
        about,
        latitude_deg=best.latitude_deg,
        longitude_deg=best.longitude_deg,
        radius_m=float(f"{radius_m:.3g}"),
        flags=(UNCROSSED,) * (UNCROSSED in best.flags) + (AMBIGUOUS,),
        other_latitude_deg=second.latitude_deg,
        other_longitude_deg=second.longitude_deg,
        region=tuple(outline for fix in fixes for outline in fix.region),
        transmitters=len(found),
    )
    return Solution(fix, rays, placed[0].squares)
