"""Bearing against time."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QVBoxLayout

from ..parts import theme, tips
from ..parts.panel import Page
from ..parts.plots import Plots, pen, put, rules
from ..parts.widgets import Choice, row
from ..state.controller import Controller

_SPANS_S = {"30 s": 30.0, "2 min": 120.0, "10 min": 600.0}
_HINT = "Green: the selected channel. Grey: the other channels. Amber crosses: flagged bearings."
_MOST_DOTS = 1000


class HistoryPage(Page):
    """Dots, since a line would cross the whole plot on the way from 359° to 0°. A flagged bearing is a cross."""

    def __init__(self, controller: Controller) -> None:
        super().__init__("History")
        self._controller = controller
        self._span_s = 30.0
        self._drawn: object = None
        span = Choice("span", dict(_SPANS_S), self._set_span)
        span.setMinimumWidth(82)
        self.tools = row(span)
        self.plots = Plots("history")
        self.plots.view.setToolTip(tips.tip(_HINT))
        self.plot = self.plots.add(axis_px=50)
        self.plot.setYRange(-12, 372, padding=0)
        self.plot.getAxis("left").setTicks([[(degrees, f"{degrees:03d}°") for degrees in range(0, 361, 90)]])
        rules(self.plot, (0, 90, 180, 270, 360))
        self._others = put(self.plot, pg.ScatterPlotItem(size=3, pen=None, brush=theme.HELD))
        self._flagged = put(self.plot, pg.ScatterPlotItem(size=6, symbol="x", pen=None, brush=theme.FLAGGED))
        self._good = put(self.plot, pg.ScatterPlotItem(size=4, pen=pen(theme.GOOD), brush=theme.GOOD))
        self._set_span(self._span_s)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.plots)

    def redraw(self) -> None:
        """Trusted bearings on channels other than the selected one are small and grey."""
        situation, channel_hz = self._controller.situation, self._controller.channel_hz
        state = situation.signal_s, situation.heading_deg, channel_hz, self._span_s
        if state == self._drawn:
            return
        self._drawn = state
        recent = situation.trail.since(situation.signal_s - self._span_s, situation.heading_deg)
        flagged, chosen = recent["flagged"], (recent["frequency_hz"] == channel_hz) | (channel_hz is None)
        for item, which in (
            (self._others, ~flagged & ~chosen),
            (self._flagged, flagged),
            (self._good, ~flagged & chosen),
        ):
            points = np.column_stack([recent["at_s"][which], recent["bearing_deg"][which]])
            if len(points) > _MOST_DOTS:  # keep one of those that would be drawn on top of each other
                cells = np.floor(points / (self._span_s / 300, 3)) @ (1000, 1)
                points = points[np.unique(cells, return_index=True)[1]]
            item.setData(points[:, 0] - situation.signal_s, points[:, 1])

    def _set_span(self, span_s: float) -> None:
        self._span_s = span_s
        self.plot.setXRange(-span_s, 0.02 * span_s, padding=0)
        step_s = {30: 10, 120: 30, 600: 120}[round(span_s)]
        ticks = [
            (-ago, f"{ago // 60} min ago" if step_s > 60 else f"{ago} s ago")
            for ago in range(step_s, round(span_s), step_s)
        ]
        self.plot.getAxis("bottom").setTicks([[(0, "now"), *ticks]])
