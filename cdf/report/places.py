"""Where each station stood. Only bearings from one place can tell two transmitters on a frequency apart."""

import math
from dataclasses import dataclass

_M_PER_DEG = 111_200.0
_PLACE_M = 100.0  # a parked GPS wanders less, and a transmitter a few kilometres off keeps its bearing across it
_STILL_M = 30.0
_STAY_S = 600.0  # a shorter stop is part of a drive
_MOST_PLACES = 20_000  # beyond that, a station is on the move


@dataclass(slots=True)
class Place:
    station: str | None
    is_true: bool  # its bearings; if not, they count from the array's north
    latitude_deg: float | None
    longitude_deg: float | None
    first_s: float
    last_s: float
    is_moving: bool = False
    wander_m: float = 0.0


class Places:
    def __init__(self) -> None:
        self.all: list[Place] = []
        self._by_square: dict[tuple[object, ...], int] = {}
        self._latest: dict[tuple[str | None, bool], int] = {}

    def number(
        self, station: str | None, is_true: bool, latitude: float | None, longitude: float | None, at_s: float
    ) -> int:
        who = station, is_true
        if latitude is None or longitude is None:
            return self._at((*who, None), Place(*who, None, None, at_s, at_s))
        number = self._latest.get(who)
        if number is None or (away_m := _away_m(self.all[number], latitude, longitude)) > _PLACE_M:
            number = self._latest[who] = self._nearest(Place(*who, latitude, longitude, at_s, at_s))
            away_m = _away_m(self.all[number], latitude, longitude)
        self.all[number].wander_m = max(self.all[number].wander_m, away_m)
        return number

    def settle(self) -> None:
        """Once all are known. A station that wandered anywhere was on the move, except where it stayed."""
        wanderers = {(each.station, each.is_true) for each in self.all if each.wander_m > _STILL_M}
        counts: dict[tuple[str | None, bool], int] = {}
        for place in self.all:
            who = place.station, place.is_true
            counts[who] = counts.get(who, 0) + (place.latitude_deg is not None)
        for place in self.all:
            who = place.station, place.is_true
            is_brief = place.latitude_deg is not None and place.last_s - place.first_s < _STAY_S
            place.is_moving |= is_brief and (counts[who] > 2 or (counts[who] > 1 and who in wanderers))

    def _nearest(self, new: Place) -> int:
        latitude, longitude, who = new.latitude_deg or 0.0, new.longitude_deg or 0.0, (new.station, new.is_true)
        side_deg = _PLACE_M / _M_PER_DEG
        row, column = int(latitude // side_deg), int(longitude * math.cos(math.radians(round(latitude))) // side_deg)
        for key in ((*who, row + north, column + east) for north in (0, -1, 1) for east in (0, -1, 1)):
            if (found := self._by_square.get(key)) is not None and (
                key[2:] == (row, column) or _away_m(self.all[found], latitude, longitude) <= _PLACE_M
            ):
                return found
        new.is_moving = len(self.all) >= _MOST_PLACES
        return self._at((*who, "beyond") if new.is_moving else (*who, row, column), new)

    def _at(self, key: tuple[object, ...], new: Place) -> int:
        if key not in self._by_square:
            self._by_square[key] = len(self.all)
            self.all.append(new)
        return self._by_square[key]


def _away_m(place: Place, latitude: float, longitude: float) -> float:
    east = math.remainder(longitude - (place.longitude_deg or 0), 360) * math.cos(math.radians(latitude))
    return math.hypot(east, latitude - (place.latitude_deg or 0)) * _M_PER_DEG
