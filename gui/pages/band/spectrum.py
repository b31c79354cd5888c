"""The spectrum and the waterfall, where channels are tuned and the squelch is set."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QVBoxLayout

from cdf.display import words
from cdf.display.fall import ROWS, Fall, Line
from cdf.engine.backend.messages import Glance, Panorama, Status
from cdf.model.options import WHOLE_CAPTURE

from ...parts import theme, tips
from ...parts.panel import Page
from ...parts.plots import Plots, note, pen, put
from ...parts.widgets import Field, button, offer, row
from ...state.controller import Controller
from .waterfall import Waterfall

_GRIP_PX = 5
_AUTO_DB = 1.0  # over the noise, where the automatic squelch is drawn and where a dragged one becomes automatic
_HINT = "Click a signal to tune to it. Drag a channel's edge for its width, or the dashed line for the squelch."
_STALE_S = 0.35  # with no panorama for this long, the switch is not being followed, so the plain spectrum is drawn
_SKIPPED_S = 3.0  # the same on a slow computer, whose waterfall would otherwise be striped with sidebands
_MOST_BANDS = 64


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
        self._field.setFixedWidth(108)
        self._adder = button("Add", lambda: None)
        self._adder.setCheckable(True)
        self._remover = button("Remove", lambda: controller.remove_channel(controller.channel_hz))
        self._band = button(
            "Band", lambda: controller.watch_band(() if controller.status.settings.band else (WHOLE_CAPTURE,))
        )
        self._band.setCheckable(True)
        self.tools = row(self._band, self._field, self._adder, self._remover)
        self.plots = Plots("spectrum")
        self.plots.view.setToolTip(tips.tip(_HINT))
        self.trace = self.plots.add(6, bottom=False, box=_Box(self._click, self._drag))
        self.fall = self.plots.add(6, box=_Box(self._click, self._drag))
        self.fall.setXLink(self.trace)
        self.waterfall = Waterfall(controller, self.fall)
        self.fall.getAxis("bottom").tickStrings = self._frequency_ticks
        self.fall.getAxis("bottom").tickSpacing = lambda low, high, size_px: [
            (_round_up((high - low) * 85 / size_px), 0)
        ]
        self.trace.getAxis("left").tickStrings = lambda values, *_: [f"{value:.0f} dB" for value in values]
        self.trace.getAxis("left").setTickSpacing(levels=[(20, 0)])
        for plot in (self.trace, self.fall):
            plot.setMouseEnabled(True, False)
            plot.getAxis("left").setWidth(50)
        self._curve = put(self.trace, pg.PlotCurveItem(pen=pen(theme.ACCENT), connect="finite"))
        self._squelch = put(self.trace, pg.InfiniteLine(angle=0, pen=pen(theme.TEXT, 1, Qt.PenStyle.DashLine)))
        self._squelch_note = put(self.trace, note("", theme.TEXT, (0, 0)))
        self._levels = put(self.trace, pg.PlotCurveItem(pen=pen(theme.TEXT, 2), connect="pairs"))
        self._bands: list[tuple[Any, Any]] = []
        self._ends_hz = (0.0, 0.0)
        self._floor_db = self._top_db = 0.0
        self._swept_s = -math.inf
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
        offer(self._band, "Find every signal that the receiver hears, and colour the waterfall by bearing.", fixed)
        self._band.setChecked(bool(status.settings.band))
        self.plots.view.ci.layout.setRowStretchFactor(1, 14 if status.settings.band else 6)
        last = "The last channel cannot be removed." * (len(status.channels_hz) < 2 and not status.settings.band)
        last = last if status.channels_hz else "There is no channel."
        offer(self._remover, "Remove the selected channel. Right-clicking one does the same.", fixed or last)
        self._field.show_value(
            "" if self._controller.channel_hz is None else words.channel(self._controller.channel_hz)
        )
        if status.kind == "remote":
            self.plots.excuse("A remote station sends its bearings, but not its spectrum.")
        elif self._controller.glance is None:
            self._ends_hz, self.waterfall.fall = (0.0, 0.0), Fall()
            self.plots.excuse("No samples yet.")
        if not self._held:
            self._draw_channels(() if status.is_audio else status.channels_hz, status.bandwidth_hz)
            self._draw_squelch(status.settings.squelch_db)

    def add(self, seen: Glance | Panorama) -> None:
        controller, info = self._controller, self._controller.status.info
        if isinstance(seen, Panorama):
            self._swept_s, turn_deg = controller.now_s, controller.situation.heading_deg or 0
            signals = {n: replace(s, bearing_deg=(s.bearing_deg + turn_deg) % 360) for n, s in seen.signals.items()}
            self._add(Line(seen.ends_hz, seen.levels_db, seen.floor_db, controller.now_s, seen.owners, signals))
            return
        stale_s = _SKIPPED_S if controller.situation.is_skipping(controller.now_s) else _STALE_S
        if not (
            controller.status.settings.band and controller.now_s < self._swept_s + stale_s + controller.status.window_s
        ):
            centre_hz = 0.0 if info is None or info.is_audio else info.centre_hz or controller.channel_hz or 0.0
            ends_hz = centre_hz + seen.offsets_hz[0], centre_hz + seen.offsets_hz[1]
            self._add(Line(ends_hz, seen.levels_db, seen.floor_db, controller.now_s))

    def _add(self, line: Line) -> None:
        """A scan's view grows to hold all its steps. Any other source that moves starts afresh."""
        (low_hz, high_hz), (old_low_hz, old_high_hz) = line.ends_hz, self._ends_hz
        if not old_low_hz - 1 < low_hz < high_hz < old_high_hz + 1:
            is_wider = low_hz < old_low_hz < old_high_hz < high_hz
            if self.waterfall.fall.lines and (self._controller.status.settings.scanning or is_wider):
                low_hz, high_hz = min(low_hz, old_low_hz), max(high_hz, old_high_hz)
            else:
                self.waterfall.fall, self._floor_db, self._top_db = Fall(), line.floor_db, -math.inf
            self._ends_hz, least_hz = (low_hz, high_hz), (line.ends_hz[1] - line.ends_hz[0]) / 40
            for plot in (self.trace, self.fall):
                plot.setLimits(xMin=low_hz, xMax=high_hz, minXRange=least_hz)
            self.trace.setXRange(low_hz, high_hz, padding=0)
        self.waterfall.fall.add(line)
        self._floor_db += 0.1 * (line.floor_db - self._floor_db)

    def redraw(self) -> None:
        if not (lines := self.waterfall.fall.lines):
            return
        self.plots.excuse("")
        self._curve.setData(*self.waterfall.redraw())
        least_db = self._floor_db + max(35, (self._controller.status.settings.squelch_db or 0) + 12)
        wanted_db = max(least_db, float(lines[-1].levels_db.max()) + 8)
        has_room = len(lines) == ROWS and wanted_db < self._top_db - 20
        if wanted_db > self._top_db or (has_room and max(line.levels_db.max() for line in lines) < self._top_db - 28):
            self._top_db = 10 * math.ceil(wanted_db / 10)
        self.trace.setYRange(4 * round(self._floor_db / 4) - 10, self._top_db, padding=0)
        self._draw_levels()
        self.show_status(self._controller.status)

    def _draw_channels(self, channels_hz: tuple[float, ...], bandwidth_hz: float) -> None:
        channels_hz = channels_hz[:_MOST_BANDS]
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
            if bearing.frequency_hz and not bearing.signal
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
            return
        adds = self._adder.isChecked() or bool(event.modifiers() & Qt.KeyboardModifier.ControlModifier)
        self._adder.setChecked(False)
        if found := self.waterfall.signal_at(event.scenePos()):
            signal, lines = found[0], self.waterfall.fall.lines
            alike = (
                each for line in lines for each in line.signals.values() if each.frequency_hz == signal.frequency_hz
            )
            controller.snap(signal.frequency_hz, float(np.quantile([each.width_hz for each in alike], 0.9)), adds)
        elif not adds and under_hz is not None and under_hz != controller.channel_hz:
            controller.select(under_hz)
        else:
            controller.tune(None if adds else controller.channel_hz, self._on_raster(self._middle_hz(frequency_hz)))

    def _middle_hz(self, frequency_hz: float) -> float:
        """Switching spreads a signal into a comb, and its carrier is at the comb's centre of power."""
        status, lines = self._controller.status, list(self.waterfall.fall.lines)[-8:]
        if not (lines and status.array and status.info) or status.settings.band or status.settings.scanning:
            return frequency_hz
        power = np.mean([10 ** ((line.levels_db - line.floor_db) / 10) for line in lines], axis=0)
        bins_hz = np.linspace(*lines[-1].ends_hz, len(power))
        power = np.where(
            (power > 4) & (np.abs(bins_hz - (status.info.centre_hz or 0)) > 2 * np.diff(bins_hz[:2])), power, 0
        )
        reach_hz = status.bandwidth_hz / 2 + 0.4 / status.array.dwell_s(status.info.sample_rate_hz)
        for _ in range(4):
            near = power * (np.abs(bins_hz - frequency_hz) < reach_hz)
            frequency_hz = float(bins_hz @ near / near.sum()) if near.any() else frequency_hz
        return frequency_hz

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
