"""The map: the track, the bearings, and the fix with its region. Places are [latitude, longitude]."""

import math
from itertools import takewhile
from typing import Any

import numpy as np

from cdf.base.earth import Floats
from cdf.display.directions import is_placed, way_to
from cdf.display.hunt import Drawing, Hunt
from cdf.display.mercator import from_world
from cdf.display.situation import Pointer
from cdf.display.tiles import Tiles
from cdf.model.records import subject
from cdf.web.pages import State

_REST_S = 3.0  # between fixes, which are most of what a page costs the station
_MOST_LINES, _MOST_PARTS, _MOST_CORNERS = 60, 4, 48  # so that a fix is a few kilobytes
_FAR_POINT = 4  # of those along a line: it is 20 km out, and so far a line is straight on the map
_DECIMALS = 5  # a metre


class ChartView:
    def __init__(self, tiles: Tiles | None) -> None:
        self.hunt = Hunt()
        self._tiles = {"credit": tiles.credit, "most_zoom": tiles.most_zoom} if tiles else None
        self._drawing: Drawing | None = None
        self._drawn = _drawn(None)
        self._subject: float | None = None
        self._due_s = 0.0
        self._sent: Floats | None = None  # the last point of the track that the pages have
        self._is_cleared = False

    def clear(self) -> None:
        self.hunt.clear()
        self._sent, self._is_cleared = None, True

    def state(self, pointer: Pointer | None, now_s: float) -> State:
        self._update(pointer, now_s)
        here = self.hunt.stations.get("")
        way, detail = way_to(self._drawing.fix if self._drawing else None, here)
        return self._drawn | {
            "tiles": self._tiles,
            "here": _rounded(here.place) if here else None,
            "way": way,
            "way_detail": detail if here else "The map needs a position.",
        }

    def whole_track(self) -> State:
        """Up to the last point that the other pages were sent, so that what is sent next follows on."""
        track = self._track()
        return {"is_whole": True, "places": _places(track[: len(track) - len(self._unsent(track))])}

    def new_track(self) -> State | None:
        unsent, is_whole = self._unsent(self._track()), self._is_cleared
        self._sent, self._is_cleared = unsent[-1] if unsent else self._sent, False
        return {"is_whole": is_whole, "places": _places(unsent)} if unsent or is_whole else None

    def _track(self) -> list[Floats]:
        return list(here.track) if (here := self.hunt.stations.get("")) else []

    def _unsent(self, track: list[Floats]) -> list[Floats]:
        return list(takewhile(lambda point: point is not self._sent, reversed(track)))[::-1]

    def _update(self, pointer: Pointer | None, now_s: float) -> None:
        bearing = pointer.bearing if pointer and pointer.bearing.latitude_deg is not None else None
        whose = subject(bearing) if bearing else self._subject
        if now_s > self._due_s or whose != self._subject:
            self._subject = whose
            self.hunt.update(bearing)
        if self.hunt.drawing is not self._drawing:
            self._drawing, self._drawn = self.hunt.drawing, _drawn(self.hunt.drawing)
            self._due_s = now_s + _REST_S * (self._drawing is not None)


def _drawn(drawing: Drawing | None) -> State:
    if drawing is None:
        return {"fix": None, "lines": []}
    fix, lines = drawing.fix, drawing.lines[:: -max(1, math.ceil(len(drawing.lines) / _MOST_LINES))]
    state: State = {"fix": None, "lines": _rounded(from_world(lines[:, [0, _FAR_POINT]]))}
    if is_placed(fix):
        state["fix"] = {
            "place": _rounded((fix.latitude_deg, fix.longitude_deg)),
            "radius_m": round(fix.radius_m or 0),
            "is_sure": not fix.flags,
            "region": [_rounded(part[:: math.ceil(len(part) / _MOST_CORNERS)]) for part in fix.region[:_MOST_PARTS]],
        }
    return state


def _places(world: list[Floats]) -> Any:
    return _rounded(from_world(np.array(world).reshape(-1, 2)))


def _rounded(degrees: Any) -> Any:
    return np.round(degrees, _DECIMALS).tolist()
