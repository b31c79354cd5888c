"""Sorting bearings from any number of stations by their channel, and giving a fix for each transmitter."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import datetime
from functools import partial

import numpy as np

from cdf.locate.likelihood import Rays
from cdf.locate.several import Count, solve_each
from cdf.locate.solution import Solution
from cdf.locate.spots import Spots, astray
from cdf.model.fixes import HAND, Fix
from cdf.model.records import Bearing

_SAME_HZ = 3000.0  # between two stations' measurements of one signal
_DRIFT_HZ = 15e3  # that a signal may move between two of its records
_MOST_QUARRIES = 500


@dataclass(eq=False)
class Quarry:
    """What is heard on one channel, or as one signal of a band."""

    frequency_hz: float | None
    is_measured: bool  # its frequency, which is then not exactly any channel's
    spots: Spots
    latest: Bearing
    bearings: int = 0


class Locator:
    def __init__(self, forget_s: float | None = None) -> None:
        """With `forget_s`, bearings older than that are dropped, so that the fix can follow a transmitter."""
        self.quarries: list[Quarry] = []
        self.unplaced = 0  # bearings that said nothing about a place
        self._forget_s = forget_s or math.inf
        self._known: dict[tuple[str | None, float | None], Quarry] = {}  # by channel, or by station and signal
        self.now_s = 0.0  # of the latest bearing

    def forget_after(self, forget_s: float | None) -> None:
        self._forget_s = forget_s or math.inf
        for quarry in self.quarries:
            quarry.spots.forget_s = self._forget_s

    def add(self, bearing: Bearing) -> Quarry | None:
        if (chance := astray(bearing)) is None:
            self.unplaced += 1
            return None
        key = (bearing.station, -bearing.signal) if bearing.signal else (_name(bearing), bearing.frequency_hz)
        quarry, hz = self._known.get(key), bearing.frequency_hz or 0
        if quarry is None or abs(hz - (quarry.latest.frequency_hz or 0)) > _DRIFT_HZ:
            quarry = self._known[key] = self.quarry_of(bearing) or self._start(bearing)
        at_s = _time_s(bearing)
        self.now_s = max(self.now_s, at_s)
        quarry.spots.add(bearing, at_s, chance)
        quarry.latest, quarry.bearings = bearing, quarry.bearings + 1
        quarry.is_measured &= bool(bearing.signal)
        quarry.frequency_hz = bearing.frequency_hz if quarry.is_measured or not bearing.signal else quarry.frequency_hz
        return quarry

    def quarry_of(self, bearing: Bearing) -> Quarry | None:
        """Two named channels are never one, however near."""

        def apart_hz(quarry: Quarry) -> float:
            if (
                quarry.frequency_hz is None
                or bearing.frequency_hz is None
                or not (quarry.is_measured or bearing.signal)
            ):
                return 0.0 if quarry.frequency_hz == bearing.frequency_hz else math.inf
            return abs(quarry.frequency_hz - bearing.frequency_hz)

        name = _name(bearing)
        nearest = min((each for each in self.quarries if _name(each.latest) == name), key=apart_hz, default=None)
        return nearest if nearest and apart_hz(nearest) < _SAME_HZ else None

    def solutions(self, transmitters: Count = 1) -> list[Solution]:
        """In order of frequency, and on one channel the best supported first."""
        ordered = sorted(self.quarries, key=lambda each: each.frequency_hz or 0)
        return [solution for quarry in ordered for solution in self.job(quarry, transmitters)()]

    def job(
        self, quarry: Quarry | None, transmitters: Count = 1, typed: Sequence[Bearing] = ()
    ) -> Callable[[], list[Solution]]:
        """It holds a copy of the bearings, so another thread may run it while more are added.

        Those that are `typed` count this time only, and are dated by `now_s`. Nobody knows in whose turn they fell.
        """
        rows, starts, bearings, told = list[tuple[float, ...]](), [], 0, Spots(self._forget_s)
        for bearing in typed:
            told.add(bearing, bearing.offset_s or self.now_s, astray(bearing) or 1)
        for spots, unknown_s in [(quarry.spots if quarry else Spots(), 0), (told, math.nan)]:
            for spot, rays in spots.current(self.now_s):
                shares = [spots.share(ray, self.now_s) for ray in rays]
                odds = (1 - spot.astray) / spot.astray / sum(shares)
                starts.append(len(rows))
                bearings += sum(ray.bearings for ray in rays)
                rows += [
                    (ray.latitude_deg, ray.longitude_deg, ray.bearing_deg, ray.relative_deg, ray.sigma_deg,
                     odds * share, spot.astray, ray.heard_s + unknown_s, ray.since_s, ray.frequency_hz, ray.bearings,
                     ray.overs)
                    for ray, share in zip(rays, shares, strict=True)
                ]  # fmt: skip
        names = [each.name for each in fields(Rays) if each.name != "starts"]
        columns = dict(zip(names, np.array(rows).reshape(-1, len(names)).T, strict=True))
        taken = Rays(**columns, starts=np.array(starts, np.intp))
        about = Fix(
            frequency_hz=quarry.frequency_hz if quarry else None,
            bearings=bearings,
            flags=(),
            places=len(starts),
            time=quarry.latest.time if quarry else None,
            channel=quarry.latest.channel if quarry else None,
        )
        return partial(solve_each, about, taken, transmitters)

    def _start(self, bearing: Bearing) -> Quarry:
        if len(self.quarries) >= _MOST_QUARRIES:
            self.quarries.remove(min(self.quarries, key=lambda each: each.bearings))
            self._known.clear()
        self.quarries.append(Quarry(bearing.frequency_hz, bool(bearing.signal), Spots(self._forget_s), bearing))
        return self.quarries[-1]


def _name(bearing: Bearing) -> str | None:
    """A person's name for a transmitter keeps it apart. A station's is only of the channel, which others may share."""
    return bearing.channel if bearing.method == HAND else None


def _time_s(bearing: Bearing) -> float:
    """When it ended."""
    if bearing.time:
        with suppress(ValueError, OverflowError):
            return datetime.fromisoformat(bearing.time).timestamp() + bearing.duration_s
    return bearing.offset_s + bearing.duration_s
