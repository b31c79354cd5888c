"""What the map knows: where each station has been, and the fix. It has no Qt, and works fixes out on a thread."""

import math
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from cdf.base.earth import Floats, axes, to_degrees, to_space
from cdf.display.mercator import to_world
from cdf.locate.locator import Locator, Quarry
from cdf.locate.solution import Solution
from cdf.model.fixes import Fix
from cdf.model.records import Bearing, Report

HEAT_STEPS = 8
_HEAT_DECADES = 3.0
_LEAST_PAUSE_S, _PAUSE = 1.0, 4.0  # between fixes; and in times the last one's cost, to leave the core to the signal
_MOST_LINES, _MOST_STATIONS, _MOST_TRACK = 150, 32, 3000
_STEP_M = 10.0  # of a track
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


@dataclass
class Station:
    name: str = ""
    place: tuple[float, float] = 0.0, 0.0
    heading_deg: float | None = None
    bearings: tuple[Bearing, ...] = ()  # of its latest window
    heard_s: float = 0.0
    track: deque[Floats] = field(default_factory=lambda: deque(maxlen=_MOST_TRACK))
    mark_m: Floats = field(default_factory=lambda: np.zeros(3))  # the track's last point, in space


class Hunt:
    def __init__(self) -> None:
        self.stations: dict[str, Station] = {}  # by address; the console's own source is ""
        self.drawing: Drawing | None = None
        self.quarry: Quarry | None = None  # whose fix is shown
        self._forget_s: float | None = None
        self._locator = Locator()
        self._worker = ThreadPoolExecutor(1, "cdf fix")
        self._work: Future[Drawing] | None = None
        self._solved = self._due_s = 0.0

    def clear(self) -> None:
        self.stations, self._locator = {}, Locator(self._forget_s)
        self._turn_to(None)

    def forget_after(self, forget_s: float | None) -> None:
        self._forget_s, self._solved = forget_s, 0
        self._locator.forget_after(forget_s)

    def hear(self, address: str, report: Report, now_s: float) -> None:
        for bearing in report.bearings:
            self._locator.add(bearing)
        # A station of an older release gives its place only with its bearings.
        telling: list[Report | Bearing] = [report, *report.bearings]
        placed = next((each for each in telling if each.latitude_deg is not None), None)
        if placed is None or (address not in self.stations and len(self.stations) >= _MOST_STATIONS):
            return
        station = self.stations.setdefault(address, Station())
        station.place = placed.latitude_deg or 0.0, placed.longitude_deg or 0.0
        station.heading_deg, station.bearings, station.heard_s = report.heading_deg, report.bearings, now_s
        station.name = next((each.station for each in report.bearings if each.station), station.name or address)
        if math.dist(place_m := to_space(*station.place), station.mark_m) > _STEP_M:
            station.mark_m = place_m
            station.track.append(to_world(*station.place))

    def is_quarrys(self, bearing: Bearing) -> bool:
        return self._locator.quarry_of(bearing) is self.quarry

    def update(self, followed: Bearing | None) -> None:
        """The fix is that of this bearing's transmitter. With none it stays, or goes to the one that is heard most."""
        quarries = self._locator.quarries
        if followed:
            quarry = self._locator.quarry_of(followed)
        else:
            quarry = self.quarry if self.quarry in quarries else max(quarries, key=lambda q: q.bearings, default=None)
        if quarry is not self.quarry:
            self._turn_to(quarry)
        if self._work and self._work.done():
            self.drawing, self._work = self._work.result(), None
        if quarry and not self._work and quarry.bearings != self._solved and time.monotonic() > self._due_s:
            self._solved, job = quarry.bearings, self._locator.job(quarry)

            def work() -> Drawing:
                began_s, drawing = time.monotonic(), Drawing.of(job())
                self._due_s = time.monotonic() + max(_LEAST_PAUSE_S, _PAUSE * (time.monotonic() - began_s))
                return drawing

            self._work = self._worker.submit(work)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def _turn_to(self, quarry: Quarry | None) -> None:
        if self._work:
            self._work.cancel()
        self.quarry, self.drawing, self._work, self._solved = quarry, None, None, 0
