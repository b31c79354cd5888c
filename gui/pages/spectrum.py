"""The spectrum and the waterfall, where channels are tuned and the squelch is set."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtWidgets import QVBoxLayout

from cdf.engine.backend.messages import Glance, Status

from ..parts import theme, words
from ..parts.panel import Page
from ..parts.plots import Plots, note, pen, put
from ..parts.widgets import Field, button, offer, row
from ..state.controller import Controller

_ROWS, _LEAST_ROWS = 150, 50  # of the waterfall, which is stretched to fill its plot once it has the lesser number
_GRIP_PX = 5
_AUTO_DB = 1.0  # over the noise, where the automatic squelch is drawn and where a dragged one becomes automatic
_HINT = "Click to tune. Drag a channel's edge for its bandwidth, and the dashed line for the squelch. Scroll to zoom."
_HEAT = pg.ColorMap([0, 0.18, 0.45, 0.75, 1], ["#0b1014", "#0f2233", "#1f5f8f", "#6cb8f0", "#f4f7ff"]).getLookupTable()


class _Box(pg.ViewBox):  # type: ignore[misc]
    """It hands clicks and drags to the page, and pans if the page does not want them."""

    def __init__(self, clicked: Callable[[Any, Any], None], dragged: Callable[[Any, Any], bool]) -> None:
        super().__init__(enableMenu=False)
        self._clicked, self._dragged = clicked, dragged

    def mouseClickEvent(self, event: Any) -> None:
        event.accept()
        self._clicked(self, event)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        event.accept() if self._dragged(self, event) else super().mouseDragEvent(event, axis)


class SpectrumPage(Page):
    """Its x is in hertz."""

    def __init__(self, controller: Controller) -> None:
        super().__init__("Spectrum")
        self._controller = controller
        self._field = Field("channel", controller.type_channel, "Channel")
        self._field.setFixedWidth(118)
        self._adder = button("Add", lambda: None)
        self._adder.setCheckable(True)
        self._remover = button("Remove", lambda: controller.remove_channel(controller.channel_hz))
        self.tools = row(self._field, self._adder, self._remover)
        self.plots = Plots("spectrum")
        self.plots.view.setToolTip(words.tip(_HINT))
        self.trace = self.plots.add(6, bottom=False, box=_Box(self._click, self._drag))
        self.fall = self.plots.add(6, box=_Box(self._click, self._drag))
        self.fall.setXLink(self.trace)
        self.fall.setYRange(0, _ROWS, padding=0)
        self.fall.getAxis("left").setTicks([[(_ROWS * 0.9, "now"), (_ROWS * 0.1, "older")]])
        self.fall.getAxis("bottom").tickStrings = self._frequency_ticks
        self.fall.getAxis("bottom").tickSpacing = lambda low, high, size_px: [
            (_round_up((high - low) * 85 / size_px), 0)
        ]
        self.trace.getAxis("left").tickStrings = lambda values, *_: [f"{value:.0f} dB" for value in values]
        self.trace.getAxis("left").setTickSpacing(levels=[(20, 0)])
        for plot in (self.trace, self.fall):
            plot.setMouseEnabled(True, False)
            plot.getAxis("left").setWidth(50)
        self._curve = put(self.trace, pg.PlotCurveItem(pen=pen(theme.ACCENT)))
        self._image = put(self.fall, pg.ImageItem(axisOrder="row-major"))
        self._image.setLookupTable(_HEAT)
        self._squelch = put(self.trace, pg.InfiniteLine(angle=0, pen=pen(theme.TEXT, 1, Qt.PenStyle.DashLine)))
        self._squelch_note = put(self.trace, note("", theme.TEXT, (0, 0)))
        self._levels = put(self.trace, pg.PlotCurveItem(pen=pen(theme.TEXT, 2), connect="pairs"))
        self._bands: list[tuple[Any, Any]] = []
        self._ends_hz = (0.0, 0.0)
        self._floor_db = self._top_db = 0.0
        self._glances: list[Glance] = []
        self._held: tuple[str, float] | None = None  # what is being dragged, and of which channel
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.plots)

    def show_status(self, status: Status) -> None:
        fixed = self._controller.why_fixed() or (
            "Audio has one channel, set on the receiver." if status.is_audio else ""
        )
        offer(self._field, "The selected channel, like 121.5M.", fixed)
        offer(self._adder, "Then click the spectrum to add a channel. Ctrl-click does the same.", fixed)
        last = "The last channel cannot be removed." * (len(status.channels_hz) < 2)
        offer(self._remover, "Remove the selected channel. Right-clicking one does the same.", fixed or last)
        self._field.show_value(
            "" if self._controller.channel_hz is None else words.channel(self._controller.channel_hz)
        )
        if status.kind == "remote":
            self.plots.excuse("A remote station sends its bearings, but not its spectrum.")
        elif self._controller.glance is None:
            self._glances.clear()
            self.plots.excuse("No samples yet.")
        if not self._held:
            self._draw_channels(() if status.is_audio else status.channels_hz, status.bandwidth_hz)
            self._draw_squelch(status.settings.squelch_db)

    def add(self, glance: Glance) -> None:
        info = self._controller.status.info
        centre_hz = 0.0 if info is None or info.is_audio else info.centre_hz or self._controller.channel_hz or 0.0
        ends_hz = centre_hz + glance.offsets_hz[0], centre_hz + glance.offsets_hz[1]
        if ends_hz != self._ends_hz or not self._glances:
            self._ends_hz, self._glances, self._floor_db, self._top_db = ends_hz, [], glance.floor_db, -math.inf
            for plot in (self.trace, self.fall):
                plot.setLimits(xMin=ends_hz[0], xMax=ends_hz[1], minXRange=(ends_hz[1] - ends_hz[0]) / 40)
            self.trace.setXRange(*ends_hz, padding=0)
        self._glances = [*self._glances[1 - _ROWS :], glance]
        self._floor_db += 0.1 * (glance.floor_db - self._floor_db)

    def redraw(self) -> None:
        if not self._glances:
            return
        self.plots.excuse("")
        latest, (low_hz, high_hz) = self._glances[-1].levels_db, self._ends_hz
        # Only the bins in view, and about one to a pixel; of several, the highest, so that no carrier is lost.
        bin_hz, (left_hz, right_hz) = (high_hz - low_hz) / len(latest), self.trace.viewRange()[0]
        step = max(1, int((right_hz - left_hz) / bin_hz / max(200, self.trace.getViewBox().width())))
        first = max(0, int((left_hz - low_hz) / bin_hz))
        count = (min(len(latest), math.ceil((right_hz - low_hz) / bin_hz)) - first) // step
        rows = np.array([glance.levels_db[first : first + count * step] for glance in self._glances])
        rows = np.maximum.reduce([rows[:, n::step] for n in range(step)])
        self._curve.setData(low_hz + bin_hz * (first + step * (np.arange(count) + 0.5)), rows[-1])
        self._image.setImage(rows, levels=(self._floor_db - 3, max(self._floor_db + 42, self._top_db - 20)))
        height = _ROWS * min(1, len(rows) / _LEAST_ROWS)
        self._image.setRect(QRectF(low_hz + first * bin_hz, _ROWS - height, count * step * bin_hz, height))
        wanted_db = max(
            self._floor_db + max(35, (self._controller.status.settings.squelch_db or 0) + 12), latest.max() + 8
        )
        if wanted_db > self._top_db or (len(rows) == _ROWS and max(wanted_db, rows.max() + 8) < self._top_db - 20):
            self._top_db = 10 * math.ceil(wanted_db / 10)
        self.trace.setYRange(4 * round(self._floor_db / 4) - 10, self._top_db, padding=0)
        self._draw_levels()
        self.show_status(self._controller.status)

    def _draw_channels(self, channels_hz: tuple[float, ...], bandwidth_hz: float) -> None:
        while len(self._bands) < len(channels_hz):
            band = put(self.trace, pg.LinearRegionItem(movable=False, pen=pen(theme.SCALE)))
            self._bands.append((band, put(self.trace, note("", theme.TEXT, (0.5, 0)))))
        for number, (band, name) in enumerate(self._bands):
            band.setVisible(number < len(channels_hz))
            name.setVisible(number < len(channels_hz) and len(channels_hz) > 1)
            if number < len(channels_hz):
                middle_hz = channels_hz[number]
                band.setRegion((middle_hz - bandwidth_hz / 2, middle_hz + bandwidth_hz / 2))
                band.setBrush(theme.faded(theme.TEXT, 0.16 if middle_hz == self._controller.channel_hz else 0.04))
                name.setText(str(number + 1))
                name.setPos(middle_hz, self.trace.viewRange()[1][1])

    def _height_db(self, snr_db: float) -> float:
        """The mean level in a channel that has this much signal: noise × (1 + SNR)."""
        return self._floor_db + 10 * math.log10(1 + 10 ** (snr_db / 10))

    def _draw_squelch(self, squelch_db: float | None) -> None:
        at_db = self._floor_db + _AUTO_DB if squelch_db is None else self._height_db(squelch_db)
        self._squelch.setPos(at_db)
        self._squelch_note.setText(f"┄ squelch {'auto' if squelch_db is None else f'{squelch_db:g} dB'}  ━ signal")
        self._squelch_note.setPos(self.trace.viewRange()[0][0], self.trace.viewRange()[1][1])
        for item in (self._squelch, self._squelch_note):
            item.setVisible(not self._controller.status.is_audio)

    def _draw_levels(self) -> None:
        """A bar across each open channel, on the squelch's own scale."""
        report, status = self._controller.situation.report, self._controller.status
        bars = [
            (bearing.frequency_hz + side * status.bandwidth_hz / 2, self._height_db(bearing.snr_db))
            for bearing in (report.bearings if report and not status.is_audio else ())
            for side in (-1, 1)
            if bearing.frequency_hz
        ]
        self._levels.setData(*np.array(bars).reshape(-1, 2).T)

    def _frequency_ticks(self, values: list[float], _: float, spacing: float) -> list[str]:
        unit, scale = ("MHz", 1e6) if self._ends_hz[1] > 2e6 else ("kHz", 1e3)
        decimals = max(0, math.ceil(-math.log10(spacing / scale) - 1e-9))
        return [
            f"{value / scale:.{decimals}f}" + f" {unit}" * (n == len(values) // 2) for n, value in enumerate(values)
        ]

    def _channel_at(self, box: Any, frequency_hz: float) -> float | None:
        status = self._controller.status
        nearest_hz = min(status.channels_hz, key=lambda hz: abs(hz - frequency_hz), default=math.inf)
        reach_hz = status.bandwidth_hz / 2 + _GRIP_PX * box.viewPixelSize()[0]
        return nearest_hz if abs(nearest_hz - frequency_hz) <= reach_hz else None

    def _click(self, box: Any, event: Any) -> None:
        controller, frequency_hz = self._controller, box.mapSceneToView(event.scenePos()).x()
        under_hz = self._channel_at(box, frequency_hz)
        if controller.status.is_audio:
            return
        if event.button() == Qt.MouseButton.RightButton:
            controller.remove_channel(under_hz)
        elif self._adder.isChecked() or event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self._adder.setChecked(False)
            controller.tune(None, self._on_raster(frequency_hz))
        elif under_hz is not None and under_hz != controller.channel_hz:
            controller.select(under_hz)
        else:
            controller.tune(controller.channel_hz, self._on_raster(frequency_hz))

    def _drag(self, box: Any, event: Any) -> bool:
        controller, status, at = self._controller, self._controller.status, box.mapSceneToView(event.scenePos())
        if event.isStart():
            self._held = None if status.is_audio else self._grip(box, box.mapSceneToView(event.buttonDownScenePos()))
        if self._held is None:
            return False
        (what, channel_hz), done = self._held, event.isFinish()
        self._held = None if done else self._held
        if what == "squelch":
            over_db = min(at.y() - self._floor_db, 100)
            squelch_db = round(10 * math.log10(10 ** (over_db / 10) - 1)) if over_db > 2 * _AUTO_DB else None
            controller.change(squelch_db=squelch_db) if done else self._draw_squelch(squelch_db)
        elif what == "edge":
            bandwidth_hz = float(f"{max(100, 2 * abs(at.x() - channel_hz)):.2g}")
            controller.change(bandwidth_hz=bandwidth_hz) if done else self._draw_channels(
                status.channels_hz, bandwidth_hz
            )
        else:
            to_hz = self._on_raster(at.x())
            moved = tuple(to_hz if hz == channel_hz else hz for hz in status.channels_hz)
            controller.tune(channel_hz, to_hz) if done else self._draw_channels(moved, status.bandwidth_hz)
        return True

    def _grip(self, box: Any, at: Any) -> tuple[str, float] | None:
        pixel_hz, pixel_db = box.viewPixelSize()
        if (channel_hz := self._channel_at(box, at.x())) is not None:
            half_hz = self._controller.status.bandwidth_hz / 2
            return "edge" if abs(at.x() - channel_hz) > max(
                half_hz / 2, half_hz - _GRIP_PX * pixel_hz
            ) else "band", channel_hz
        on_line = box is self.trace.getViewBox() and abs(at.y() - self._squelch.value()) < (_GRIP_PX + 2) * pixel_db
        return ("squelch", 0.0) if on_line else None

    def _on_raster(self, frequency_hz: float) -> float:
        step_hz = max(step for step in (10, 100, 500, 1000, 2500) if step <= self._controller.status.bandwidth_hz / 5)
        return float(step_hz * round(frequency_hz / step_hz))


def _round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(max(value, 1e-9)))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value or step == 10)
