"""The waterfall's past, and its picture for whatever part of the spectrum is in view. It has no Qt widgets."""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cdf.display.hues import WHEEL
from cdf.display.sector import Sector
from cdf.engine.backend.messages import Spotted

ROWS = 150
_SHADES = 64
_GREY, _DIMMED, _HEAT = 360, 361, 362  # after the hues, in the table of colours
_SPAN_DB, _HUED_SPAN_DB = 50.0, 36.0


def _colours() -> NDArray[np.uint8]:
    """[kind, shade, RGB]. Even a faint signal is bright enough to show its hue."""
    shade, dark = np.linspace(0, 1, _SHADES), np.array([11, 16, 20])
    hued = dark + (WHEEL[:, None] - dark) * np.minimum(1, 0.4 + 0.9 * shade)[:, None]
    hued += (255 - hued) * (0.35 * np.maximum(0, 3 * shade - 2))[:, None]
    grey = dark + (np.array([205, 215, 218]) - dark) * shade[:, None]
    stops = np.array([dark, (15, 34, 51), (31, 95, 143), (108, 184, 240), (244, 247, 255)])
    heat = np.array([np.interp(shade, [0, 0.18, 0.45, 0.75, 1], part) for part in stops.T]).T
    return np.concatenate([hued, [grey, dark + (grey - dark) / 5, heat]]).astype(np.uint8)


_COLOURS = _colours()


@dataclass(frozen=True, eq=False)
class Line:
    """One spectrum. Only a band's has signals, and their bearings are turned by the heading that there was."""

    ends_hz: tuple[float, float]
    levels_db: NDArray[np.float32]
    floor_db: float
    heard_s: float
    owners: NDArray[np.int32] | None = None
    signals: dict[int, Spotted] = field(default_factory=dict)

    @cached_property
    def kinds(self) -> NDArray[np.int32]:
        """The hue of each bin, or grey where there is no bearing to trust."""
        kinds = np.full(len(self.levels_db), _GREY, np.int32)
        if self.owners is not None:
            hues = {number: int(each.bearing_deg) % 360 for number, each in self.signals.items() if each.usable}
            owned = self.owners.nonzero()[0]
            kinds[owned] = [hues.get(number, _GREY) for number in self.owners[owned].tolist()]
        return kinds


@dataclass(frozen=True)
class View:
    left_hz: float
    right_hz: float
    pixels: int
    is_hued: bool
    is_scan: bool
    sector: Sector | None


class Fall:
    """A scan's line covers a part of the view, and the rest stays as it was last heard."""

    def __init__(self) -> None:
        self.lines: deque[Line] = deque(maxlen=ROWS)
        self.levels_db: NDArray[np.float32] = np.empty(0, np.float32)  # the latest in each pixel
        self._view: View | None = None
        self._rows: deque[NDArray[np.uint8]] = deque(maxlen=ROWS)
        self._undrawn = 0

    def add(self, line: Line) -> None:
        self.lines.append(line)
        self._undrawn = min(self._undrawn + 1, len(self.lines))

    def image(self, view: View) -> NDArray[np.uint8]:
        """[line, pixel, RGB], the oldest first."""
        return np.array(self.rows(view))

    def rows(self, view: View) -> deque[NDArray[np.uint8]]:
        if view != self._view:
            self._view, self._undrawn = view, len(self.lines)
            self._rows.clear()
            self.levels_db = np.full(view.pixels, np.nan, np.float32)
        for line in list(self.lines)[len(self.lines) - self._undrawn :]:
            self._rows.append(self._row(line, view))
        self._undrawn = 0
        return self._rows

    def signal_at(self, frequency_hz: float, back: int, room_hz: float, rows: int) -> tuple[Spotted, Line] | None:
        """The nearest to a place that is so many lines back, within this much to either side and up or down."""
        lines, nearest, least = list(reversed(self.lines)), None, math.inf
        covering = [n for n, line in enumerate(lines) if line.ends_hz[0] <= frequency_hz <= line.ends_hz[1]]
        back = next((n for n in covering if n >= back), back)
        sector = self._view.sector if self._view else None
        for n in (n for n in covering if abs(n - back) <= rows):
            for each in lines[n].signals.values():
                apart = max(0.0, abs(each.frequency_hz - frequency_hz) - each.width_hz / 2) / room_hz
                cost = apart + abs(n - back) / (rows + 1)
                if apart <= 1 and cost < least and (sector is None or sector.holds(each.bearing_deg)):
                    nearest, least = (each, lines[n]), cost
        return nearest

    def _row(self, line: Line, view: View) -> NDArray[np.uint8]:
        """Of several bins in a pixel, the highest is drawn, so that no carrier is lost."""
        if view.is_scan and self._rows:
            row = self._rows[-1].copy()
        else:
            row, self.levels_db[:] = np.tile(_COLOURS[_GREY, 0], (view.pixels, 1)), np.nan
        edges = np.linspace(view.left_hz, view.right_hz, view.pixels + 1) - line.ends_hz[0]
        edges = np.floor(edges * (len(line.levels_db) / (line.ends_hz[1] - line.ends_hz[0]))).astype(np.int64)
        pixels = np.flatnonzero((edges[1:] >= 0) & (edges[:-1] < len(line.levels_db)))
        if not len(pixels):
            return row
        starts, stop = np.maximum(edges[pixels], 0), max(edges[pixels[-1] + 1], edges[pixels[-1]] + 1)
        self.levels_db[pixels] = np.maximum.reduceat(line.levels_db[:stop], starts)
        span_db = _HUED_SPAN_DB if view.is_hued else _SPAN_DB
        shades = np.clip((line.levels_db[:stop] - line.floor_db + 3) * (_SHADES / span_db), 0, _SHADES - 1).astype(
            np.int32
        )
        kinds = line.kinds[:stop] if view.is_hued else np.full(len(shades), _HEAT, np.int32)
        if view.is_hued and view.sector:
            kinds = np.where((kinds < _GREY) & view.sector.holds(kinds + 0.5), kinds, _DIMMED)
        best = np.maximum.reduceat(((kinds < _GREY) << 15) | (shades << 9) | kinds, starts)
        row[pixels] = _COLOURS[best & 511, best >> 9 & _SHADES - 1]
        return row
