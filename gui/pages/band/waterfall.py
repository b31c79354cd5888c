"""The waterfall under the spectrum, and the figures of whichever signal the mouse is over."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, QRectF

from cdf.display import words
from cdf.display.fall import ROWS, Fall, Line, View
from cdf.engine.backend.messages import Spotted

from ...parts import theme
from ...parts.plots import note, put
from ...state.controller import Controller

_LEAST_ROWS = 50  # it is stretched to fill its plot once it has this many
_REACH_PX = 12  # from a signal, within which the mouse is on it
_LATE_ROWS = 30  # on the spectrum itself, a signal that has just paused can still be clicked


class Waterfall:
    def __init__(self, controller: Controller, plot: Any) -> None:
        self._controller, self._plot = controller, plot
        self.fall = Fall()
        plot.setYRange(0, ROWS, padding=0)
        plot.getAxis("left").setTicks([[(ROWS * 0.9, "now"), (ROWS * 0.1, "older")]])
        self._image = put(plot, pg.ImageItem(axisOrder="row-major"))
        self.figures = put(plot, note("", theme.TEXT, (0, 1)))
        self._mouse: QPointF | None = None
        plot.scene().sigMouseMoved.connect(self._follow)

    @property
    def _height(self) -> float:
        return ROWS * min(1, len(self.fall.lines) / _LEAST_ROWS)

    def redraw(self) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
        """Gives the latest spectrum, with a frequency and a level for each pixel."""
        (left_hz, right_hz), controller = self._plot.viewRange()[0], self._controller
        pixels, settings = max(200, int(self._plot.getViewBox().width())), controller.status.settings
        view = View(left_hz, right_hz, pixels, bool(settings.band), settings.scanning, controller.situation.sector)
        self._image.setImage(self.fall.image(view), autoLevels=False)
        self._image.setRect(QRectF(left_hz, ROWS - self._height, right_hz - left_hz, self._height))
        self._show_figures()
        return left_hz + (np.arange(pixels) + 0.5) * (right_hz - left_hz) / pixels, self.fall.levels_db

    def signal_at(self, place: QPointF) -> tuple[Spotted, Line] | None:
        """For a place in the scene, on the waterfall or on the spectrum above it."""
        box, count = self._plot.getViewBox(), len(self.fall.lines)
        at, (pixel_hz, pixel_rows) = box.mapSceneToView(place), box.viewPixelSize()
        if not count or at.y() > ROWS:
            return self.fall.signal_at(at.x(), 0, _REACH_PX * pixel_hz, _LATE_ROWS)
        lines = count / self._height  # to a unit of the plot's height
        back, rows = int((ROWS - at.y()) * lines), round(_REACH_PX * pixel_rows * lines)
        return self.fall.signal_at(at.x(), back, _REACH_PX * pixel_hz, rows)

    def _follow(self, place: QPointF) -> None:
        self._mouse = place
        self._show_figures()

    def _show_figures(self) -> None:
        is_over = self._plot.scene().views()[0].underMouse()
        found = self.signal_at(self._mouse) if self._mouse and is_over else None
        self.figures.setVisible(bool(found))
        if found:
            signal, age_s = found[0], self._controller.now_s - found[1].heard_s
            doubt = "" if signal.usable else " ▲ do not trust"
            self.figures.setText(
                f"{words.megahertz(signal.frequency_hz)}  {words.degrees(signal.bearing_deg)} "
                f"{words.sigma(signal.sigma_deg)}{doubt}\n"
                f"{words.width(signal.width_hz)} wide, {signal.level_dbfs:.0f} dBFS, {words.age(age_s)} ago"
            )
            self.figures.setPos(self._plot.viewRange()[0][0], 0)
