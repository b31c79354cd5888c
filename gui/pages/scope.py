"""The paper's monitor scope (§6.4, Fig. 6): one turn of the switch at each stage of the discriminator."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QVBoxLayout

from cdf.engine.backend.messages import Status, Trace

from ..parts import theme, tips
from ..parts.panel import Page
from ..parts.plots import Plots, pen, put, rules

_STEPS = ("Phase at each aerial", "First difference", "Second difference")
_HINT = (
    "One turn of the switch. Delaying the signal by a dwell and mixing gives the first difference, and doing so again "
    "the second. The discriminator gives its sine, and the fundamental of that lags the reference by the bearing. "
    "On a healthy array the steps pass through the dots, which show an ideal wave from the same bearing."
)


def _keyed(title: str, *keys: tuple[str, Any]) -> str:
    return "&nbsp;&nbsp; ".join(
        [title, *(f'<span style="color: {colour.name()}">{key}</span>' for key, colour in keys)]
    )


class ScopePage(Page):
    def __init__(self) -> None:
        super().__init__("Scope")
        self.setMinimumSize(260, 330)
        self._iq, self._audio = Plots("scope"), Plots("audio scope")
        self._iq.view.setToolTip(tips.tip(_HINT))
        self.steps = []
        self._step_plots = []
        for number, title in enumerate(_STEPS):
            self._iq.heading(_keyed(title, *[("• plane wave", theme.TEXT)] * (not number)))
            plot = self._iq.add(4, bottom=False)
            rules(plot, (0,))
            ideal = put(plot, pg.ScatterPlotItem(size=4, pen=None, brush=theme.TEXT))
            ideal.setZValue(1)
            self.steps.append((put(plot, pg.PlotCurveItem(pen=pen(theme.ACCENT, 2), connect="finite")), ideal))
            self._step_plots.append(plot)
        self._outputs = {self._iq: _Output(self._iq, "Output"), self._audio: _Output(self._audio, "Audio")}
        self._iq.heading(_keyed("Harmonics", ("■ measured", theme.ACCENT), ("□ 2·Jₘ(β)", theme.TEXT)))
        self._harmonics = self._iq.add(5)
        self._harmonics.setYRange(0, 1.3, padding=0)
        self._harmonics.getAxis("left").setTicks([[(0, "0"), (1, "1")]])
        self.measured = put(self._harmonics, pg.BarGraphItem(x=[], height=[], width=0.26, pen=None, brush=theme.ACCENT))
        self._bessel = put(
            self._harmonics, pg.BarGraphItem(x=[], height=[], width=0.26, pen=pen(theme.TEXT), brush=theme.PANEL)
        )
        self._harmonics.getAxis("bottom").setHeight(34)
        self._is_audio = False
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 0, 0)
        layout.addWidget(self._iq, 1)
        layout.addWidget(self._audio, 1)
        layout.addStretch()
        self._audio.setMaximumHeight(300)
        self._address: str | None = None

    def show_status(self, status: Status) -> None:
        self._is_audio = status.is_audio
        self._iq.setVisible(not status.is_audio)
        self._audio.setVisible(status.is_audio)
        if status.kind == "remote":
            self._iq.excuse("A remote station sends its bearings, but not its signal.")
        elif status.array and not status.array.is_plain:
            self._iq.excuse("The scope is for one receiver switched among fixed aerials.")
        elif status.address != self._address:
            for plots in self._outputs:
                plots.excuse("Waiting for a switched signal.")
        self._address = status.address

    def show_trace(self, trace: Trace) -> None:
        plots = self._audio if self._is_audio else self._iq
        self._outputs[plots].show(trace)
        quiet = not len(trace.output)
        if not quiet:
            plots.excuse("")
        slots = len(trace.aerials)
        for number, (plot, (stairs, ideal)) in enumerate(zip(self._step_plots, self.steps, strict=True)):
            if not trace.steps_deg:
                stairs.setData([], [])
                ideal.setData([], [])
                continue
            measured_deg, ideal_deg = trace.steps_deg[number]
            stairs.setData(*_stairs(measured_deg))
            known = np.isfinite(ideal_deg)
            ideal.setData(((np.arange(slots) + 0.5) / slots)[known], ideal_deg[known])
            most_deg = 90 * max(1, math.ceil(np.nanmax(np.abs(measured_deg), initial=0) / 90))
            if not most_deg <= plot.viewRange()[1][1] <= 2.6 * most_deg:
                plot.setRange(xRange=(0, 1), yRange=(-1.2 * most_deg, 1.2 * most_deg), padding=0)
                plot.getAxis("left").setTicks([[(level, f"{level}°") for level in (-most_deg, 0, most_deg)]])
        orders, measured, bessel = np.array(trace.harmonics).reshape(-1, 3).T
        self.measured.setOpts(x=orders - 0.15, height=measured)
        self._bessel.setOpts(x=orders + 0.15, height=bessel)
        if trace.harmonics:
            figures = len(orders) < 4
            self._harmonics.setXRange(0.5, len(orders) + 0.5, padding=0)
            ticks = [(m, f"m = {m}\n{size:.2f} | {due:.2f}" if figures else f"{m}") for m, size, due in trace.harmonics]
            self._harmonics.getAxis("bottom").setTicks([ticks])


class _Output:
    """The discriminator's output, its fundamental and the reference, over the aerials' numbers."""

    def __init__(self, plots: Plots, title: str) -> None:
        plots.heading(_keyed(title, ("— fundamental", theme.TEXT), ("┄ reference", theme.SCALE)))
        self._plot = plot = plots.add(6)
        plot.setRange(xRange=(0, 1), yRange=(-1.35, 1.35), padding=0)
        plot.getAxis("left").setTicks([[(-1, "−1"), (0, "0"), (1, "1")]])
        rules(plot, (0,))
        pens = pen(theme.SCALE, 1, Qt.PenStyle.DashLine), pen(theme.TEXT), pen(theme.ACCENT, 2)
        self._curves = [put(plot, pg.PlotCurveItem(pen=each, connect="finite", antialias=True)) for each in pens]
        self._aerials: tuple[int, ...] = ()

    def show(self, trace: Trace) -> None:
        for curve, values in zip(self._curves, (trace.reference, trace.fundamental, trace.output), strict=True):
            values = np.empty(0) if values is None else values
            stepped = values is trace.output and trace.steps_deg
            curve.setData(
                *_stairs(values) if stepped else ((np.arange(len(values)) + 0.5) / max(1, len(values)), values)
            )
        if trace.aerials != self._aerials:
            self._aerials, slots = trace.aerials, len(trace.aerials)
            ticks = [((n + 0.5) / slots, str(aerial or "off")) for n, aerial in enumerate(trace.aerials)]
            self._plot.getAxis("bottom").setTicks([ticks[:: math.ceil(slots / 13)]])


def _stairs(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    return np.repeat(np.linspace(0, 1, len(values) + 1), 2)[1:-1], np.repeat(values, 2)
