"""The map: the track, the bearings, and the fix with its region. Places are [latitude, longitude]."""

import math
from itertools import takewhile
from typing import Any

import numpy as np

from cdf.base.earth import Floats
from cdf.base.errors import InputError
from cdf.display.directions import is_placed, way_to
from cdf.display.drawing import Drawing, lines
from cdf.display.hunt import Hunt
from cdf.display.mercator import from_world
from cdf.display.situation import Pointer
from cdf.display.tiles import Tiles
from cdf.model.records import subject
from cdf.web import orders
from cdf.web.pages import State

# Between fixes, which are most of what a page costs the station; and more, in times what the last one took.
_LEAST_REST_S, _MOST_REST_S, _REST = 3.0, 15.0, 10.0
_MOST_TYPED = 30  # that are drawn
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
        self._due_s = self._began_s = self._busy_s = 0.0  # of the next fix; and of the last, as far as was seen
        self._sent: Floats | None = None  # the last point of the track that the pages have
        self._is_cleared = False

    def obey(self, order: orders.ForMap) -> None:
        hunt = self.hunt
        if isinstance(order, orders.Clear):
            hunt.clear()
            self._sent, self._is_cleared = None, True
        elif isinstance(order, orders.Bearing):
            hunt.add_typed(order.place, order.bearing)
        elif isinstance(order, orders.Retract):
            if hunt.take_back_typed() is None:
                raise InputError("no bearing has been typed for this channel")
        elif all(each.number != order.number for each in hunt.transmitters):
            raise InputError(f"there is no transmitter {order.number} on the map now")
        elif isinstance(order, orders.Choose):
            hunt.follow(order.number)
        else:
            hunt.mark_found(order.number, order.is_found)
        self._due_s = 0.0

    def on_air(self, now_s: float) -> int | None:
        """Its number, if there are several to tell apart."""
        speaking = self.hunt.on_air(now_s)
        return speaking.number if speaking and len(self.hunt.transmitters) > 1 else None

    def state(self, pointer: Pointer | None, now_s: float) -> State:
        self._update(pointer, now_s)
        here = self.hunt.stations.get("")
        way, detail = way_to(self._drawing.fix if self._drawing else None, here)
        typed = np.array([(b.latitude_deg, b.longitude_deg, b.bearing_deg) for b in self.hunt.typed[-_MOST_TYPED:]])
        return self._drawn | {
            "tiles": self._tiles,
            "here": _rounded(here.place) if here else None,
            "transmitters": self._transmitters(),
            "typed": _ends(lines(*typed.reshape(-1, 3).T)),
            "way": way,
            "way_detail": detail if here or detail else "The map needs a position.",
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
        hunt = self.hunt
        bearing = pointer.bearing if pointer and pointer.bearing.latitude_deg is not None else None
        whose = subject(bearing) if bearing else self._subject
        was_solving = hunt.is_solving
        if was_solving or now_s > self._due_s or whose != self._subject:
            self._subject = whose
            hunt.update(bearing)
        if hunt.is_solving and not was_solving:
            self._began_s = self._busy_s = now_s
        elif hunt.is_solving:
            self._busy_s = now_s
        elif was_solving:
            self._due_s = now_s + min(_LEAST_REST_S + _REST * (self._busy_s - self._began_s), _MOST_REST_S)
        if hunt.drawing is not self._drawing:
            self._drawing, self._drawn = hunt.drawing, _drawn(hunt.drawing)

    def _transmitters(self) -> list[State]:
        """None while there is only one, which is still sought."""
        shown = self.hunt.transmitters
        return [
            {
                "number": each.number,
                "colour": each.colour,
                "place": _rounded((fix.latitude_deg, fix.longitude_deg)) if is_placed(fix) else None,
                "is_sure": not fix.flags,
                "is_found": each.is_found,
                "is_followed": each is self.hunt.followed,
            }
            for each in shown
            if len(shown) > 1 or each.is_found
            for fix in [each.drawing.fix]
        ]


def _drawn(drawing: Drawing | None) -> State:
    if drawing is None:
        return {"fix": None, "lines": []}
    fix, thinned = drawing.fix, drawing.lines[:: -max(1, math.ceil(len(drawing.lines) / _MOST_LINES))]
    state: State = {"fix": None, "lines": _ends(thinned)}
    if is_placed(fix):
        state["fix"] = {
            "place": _rounded((fix.latitude_deg, fix.longitude_deg)),
            "radius_m": round(fix.radius_m or 0),
            "is_sure": not fix.flags,
            "region": [_rounded(part[:: math.ceil(len(part) / _MOST_CORNERS)]) for part in fix.region[:_MOST_PARTS]],
        }
    return state


def _ends(drawn: Floats) -> Any:
    return _rounded(from_world(drawn[:, [0, _FAR_POINT]]))


def _places(world: list[Floats]) -> Any:
    return _rounded(from_world(np.array(world).reshape(-1, 2)))


def _rounded(degrees: Any) -> Any:
    return np.round(degrees, _DECIMALS).tolist()
