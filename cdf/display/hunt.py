"""What a map knows: where each station has been, and each transmitter's fix, which it works out on a thread."""

import math
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date
from weakref import WeakKeyDictionary

import numpy as np

from cdf.base.earth import Floats, to_space
from cdf.base.errors import InputError
from cdf.base.places import parse_bearing, parse_position
from cdf.display.drawing import HEAT_STEPS, Drawing, lines
from cdf.display.mercator import to_world
from cdf.display.transmitters import Roll, Transmitter
from cdf.locate.locator import Locator, Quarry
from cdf.model.fixes import by_hand
from cdf.model.records import Bearing, Report
from cdf.sources.magnetism import variation_deg

__all__ = ["HEAT_STEPS", "Drawing", "Hunt", "Station", "Transmitter", "lines"]

_LEAST_PAUSE_S, _PAUSE = 1.0, 4.0  # between fixes; and in times the last one's cost, to leave the core to the signal
_MOST_STATIONS, _MOST_TRACK, _MOST_TYPED = 32, 3000, 200
_STEP_M = 10.0  # of a track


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
    """Use it from one thread."""

    def __init__(self) -> None:
        self.stations: dict[str, Station] = {}  # by address; the console's own source is ""
        self.quarry: Quarry | None = None  # whose fixes are shown
        self._forget_s: float | None = None
        self._locator = Locator()
        self._roll = Roll()
        self._rolls = WeakKeyDictionary[Quarry, Roll]()  # so that a look at another channel forgets nothing
        self._typed: list[tuple[Quarry | None, Bearing]] = []
        self._worker = ThreadPoolExecutor(1, "cdf fix")
        self._work: Future[list[Drawing]] | None = None
        self._solved = 0  # how many bearings the last fix had; or −1 if it is out of date whatever they are
        self._due_s = 0.0

    @property
    def transmitters(self) -> list[Transmitter]:
        """Those of the channel that is shown, by number. A display need tell them apart only if there are several."""
        return self._roll.shown

    @property
    def followed(self) -> Transmitter | None:
        return self._roll.followed

    @property
    def drawing(self) -> Drawing | None:
        """That of the one that is followed."""
        return self.followed.drawing if self.followed else None

    @property
    def typed(self) -> list[Bearing]:
        """The channel's typed bearings, the oldest first."""
        return [bearing for quarry, bearing in self._typed if quarry is self.quarry]

    @property
    def is_solving(self) -> bool:
        """A later `update` will bring new fixes."""
        return self._work is not None

    def on_air(self, now_s: float) -> Transmitter | None:
        """None if the channel is quiet, or the bearings do not tell. `now_s` is on the clock that `hear` is given."""
        return self._roll.on_air(now_s)

    def follow(self, number: int) -> None:
        """A number that is no longer shown changes nothing, here and in `mark_found`."""
        self._roll.follow(number)

    def mark_found(self, number: int, is_found: bool = True) -> None:
        """The next is followed in its place. It still takes its own bearings, which would otherwise spoil the rest."""
        self._roll.mark_found(number, is_found)

    def add_typed(self, place: str, bearing: str) -> Bearing:
        """As people write them, such as `N51 28.8 W0 0.6` and `045 magnetic ±10`. With no place it is from here."""
        if not place.strip() and "" not in self.stations:
            raise InputError("this station has no position; type where the bearing was taken")
        if len(self._typed) >= _MOST_TYPED:
            raise InputError(f"the map keeps {_MOST_TYPED} typed bearings at most; take one back, or clear the map")
        at = parse_position(place) if place.strip() else self.stations[""].place
        bearing_deg, is_magnetic, sigma_deg = parse_bearing(bearing)
        if (turn_deg := variation_deg(*at, date.today()) if is_magnetic else 0.0) is None:
            raise InputError("a compass cannot be trusted so near the magnetic pole; give a true bearing")
        taken = by_hand(*at, bearing_deg + turn_deg, sigma_deg, offset_s=self._locator.now_s)
        self._typed.append((self.quarry, taken))
        self._solved, self._due_s = -1, 0.0
        return taken

    def take_back_typed(self) -> Bearing | None:
        """The channel's latest, if it has any."""
        for number, (quarry, bearing) in reversed(list(enumerate(self._typed))):
            if quarry is self.quarry:
                del self._typed[number]
                self._solved, self._due_s = -1, 0.0
                return bearing
        return None

    def clear(self) -> None:
        self.stations, self._locator, self._typed = {}, Locator(self._forget_s), []
        self._rolls.clear()
        self._turn_to(None)

    def forget_after(self, forget_s: float | None) -> None:
        self._forget_s, self._solved = forget_s, -1
        self._locator.forget_after(forget_s)

    def hear(self, address: str, report: Report, now_s: float) -> None:
        for bearing in report.bearings:
            if (quarry := self._locator.add(bearing)) and quarry is self.quarry:
                self._roll.hear(bearing, now_s)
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
        """The fixes are those of this bearing's channel. With none it stays, or goes to the one that is heard most."""
        quarries = self._locator.quarries
        if followed:
            quarry = self._locator.quarry_of(followed)
        else:
            quarry = self.quarry if self.quarry in quarries else max(quarries, key=lambda q: q.bearings, default=None)
        if quarry is not self.quarry:
            self._turn_to(quarry)
        if self._work and self._work.done():
            done, self._work = self._work, None
            self._roll.renew(done.result())
        heard = quarry.bearings if quarry else 0
        if self._work or heard == self._solved or time.monotonic() < self._due_s:
            return
        self._solved = heard
        if not (quarry or self.typed):
            self._roll = Roll()
            return
        job = self._locator.job(quarry, "auto", self.typed)

        def work() -> list[Drawing]:
            began_s, drawings = time.monotonic(), list(map(Drawing.of, job()))
            self._due_s = time.monotonic() + max(_LEAST_PAUSE_S, _PAUSE * (time.monotonic() - began_s))
            return drawings

        self._work = self._worker.submit(work)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def _turn_to(self, quarry: Quarry | None) -> None:
        if self._work:
            self._work.cancel()
        # What was typed before anything was heard goes to the first channel that is.
        self._typed = [(whose or quarry, bearing) for whose, bearing in self._typed]
        self._roll = self._rolls.setdefault(quarry, Roll()) if quarry else Roll()
        self.quarry, self._work, self._solved = quarry, None, -1
