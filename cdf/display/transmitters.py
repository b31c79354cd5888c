"""The transmitters of one channel as a hunter knows them: each keeps its number and colour while its fix improves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np
from geographiclib.geodesic import Geodesic
from scipy.optimize import linear_sum_assignment

from cdf.base.earth import to_space
from cdf.base.units import wrap
from cdf.display.drawing import Drawing
from cdf.locate.likelihood import SITE_DEG
from cdf.locate.spots import astray
from cdf.model.fixes import UNCROSSED, Fix
from cdf.model.records import Bearing

# They show on both a dark and a light map. None is the green of a live bearing or the amber of a doubt.
COLOURS = ("#f0569b", "#3f9bf0", "#9db01c", "#a678f2", "#12b0b0", "#f0603c", "#b8875a", "#8092c0")
_SAME_M = 100.0  # beyond their radii, between two fixes of one transmitter
_TURN_S, _SUREST = 10.0, 0.9  # of staying on the air from one bearing to the next; ten a second share their errors
_SURE = 0.75
_HELD_S = 4.0  # after its last bearing, so that a tag's pulses do not blink


@dataclass(eq=False)
class Transmitter:
    number: int  # from 1
    drawing: Drawing
    is_found: bool = False

    @property
    def colour(self) -> str:
        return COLOURS[(self.number - 1) % len(COLOURS)]


class Roll:
    def __init__(self) -> None:
        self.shown: list[Transmitter] = []  # by number
        self.followed: Transmitter | None = None
        self._chosen: Transmitter | None = None
        self._known: list[Transmitter] = []  # those shown, the best supported first; then those that have dropped out
        self._belief = np.ones(1)  # whose turn it is: each one shown, and last one that is not
        self._heard_s = -math.inf

    def renew(self, drawings: Sequence[Drawing]) -> None:
        """With the latest fixes, the best supported first."""
        owners = self._owners([each.fix for each in drawings])
        current: list[Transmitter] = []
        for owner, drawing in zip(owners, drawings, strict=True):
            kept = [*owners, *current, self._chosen]
            spare = [each for each in self._known if each not in kept and not each.is_found]
            owner = owner or min(spare, key=lambda each: each.number, default=None)
            if owner is None:
                self._known.append(owner := Transmitter(len(self._known) + 1, drawing))
            owner.drawing = drawing
            current.append(owner)
        self._known = current + [each for each in self._known if each not in current]
        shown = sorted((each for each in self._known if each in current or each.is_found), key=lambda t: t.number)
        for each in shown:
            fix = msgspec.structs.replace(each.drawing.fix, transmitter=each.number if len(shown) > 1 else None)
            each.drawing = replace(each.drawing, fix=fix)
        if shown != self.shown:
            self.shown, self._belief = shown, np.full(len(shown) + 1, 1 / (len(shown) + 1))
        self._choose()

    def follow(self, number: int) -> None:
        self._chosen = next((each for each in self.shown if each.number == number), self._chosen)
        self._choose()

    def mark_found(self, number: int, is_found: bool) -> None:
        for each in self.shown:
            if each.number == number:
                each.is_found = is_found
                self._chosen = None if is_found and each is self._chosen else self._chosen
        self._choose()

    def hear(self, bearing: Bearing, now_s: float) -> None:
        """One step of the chain in `cdf.locate.turns`, so that the answer need not wait for the next fix."""
        if (chance := astray(bearing)) is None:
            return
        stay = _SUREST * math.exp(-max(now_s - self._heard_s, 0) / _TURN_S)
        fits = [chance + (1 - chance) * _fit(bearing, each.drawing.fix) for each in self.shown]
        belief = (stay * self._belief + (1 - stay) / len(self._belief)) * [*fits, 1]
        self._belief, self._heard_s = belief / belief.sum(), now_s

    def on_air(self, now_s: float) -> Transmitter | None:
        likeliest = int(self._belief.argmax())
        is_known = likeliest < len(self.shown) and self._belief[likeliest] > _SURE
        return self.shown[likeliest] if is_known and now_s - self._heard_s < _HELD_S else None

    def _choose(self) -> None:
        """The hunter's choice; or else the same as before, until that is found, and then the best supported."""
        wanted = (each for each in (self.followed, *self._known) if each and not each.is_found)
        in_turn = (self._chosen, *wanted, self.followed, *self.shown)
        self.followed = next((each for each in in_turn if each in self.shown), None)

    def _owners(self, fixes: list[Fix]) -> list[Transmitter | None]:
        """Whose each fix was before, by pairing off those that lie nearest."""
        apart = np.array([[_apart(fix, each.drawing.fix) for each in self._known] for fix in fixes])
        owners: list[Transmitter | None] = [None] * len(fixes)
        for new, old in zip(*linear_sum_assignment(apart.clip(0, 1).reshape(len(fixes), -1)), strict=True):
            owners[new] = self._known[old] if apart[new, old] < 1 else None
        if len(fixes) == len(self.shown) == 1 and not (owners[0] or self.shown[0].is_found):
            return [self.shown[0]]  # however far its fix has jumped
        return owners


def _apart(first: Fix, second: Fix) -> float:
    """Below 1 if they may be one."""
    if first.radius_m is None or second.radius_m is None:
        return 1.0
    away_m = math.dist(*(to_space(fix.latitude_deg or 0, fix.longitude_deg or 0) for fix in (first, second)))
    return away_m / (away_m + _SAME_M) if away_m < first.radius_m + second.radius_m + _SAME_M else 1.0


def _fit(bearing: Bearing, fix: Fix) -> float:
    """2π·N(δ; σ), where σ counts the fix's own doubt. A fix with no place is as good as any."""
    if fix.radius_m is None or UNCROSSED in fix.flags:
        return 1.0
    line = Geodesic.WGS84.Inverse(bearing.latitude_deg, bearing.longitude_deg, fix.latitude_deg, fix.longitude_deg)
    sigma = math.hypot(math.radians(math.hypot(bearing.sigma_deg, SITE_DEG)), math.atan2(fix.radius_m / 2, line["s12"]))
    miss = math.radians(wrap(bearing.bearing_deg - line["azi1"], 360))
    return math.sqrt(math.tau) / sigma * math.exp(-((miss / sigma) ** 2) / 2)
