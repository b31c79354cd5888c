"""pyqtgraph, set up to match the rest."""

import re
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QBrush, QColor, QPen
from PySide6.QtWidgets import QStackedLayout, QWidget

from . import theme
from .widgets import Text


class Plots(QWidget):
    """A column of plots, or the reason why there is nothing to plot."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.view = pg.GraphicsLayoutWidget()
        self.view.setBackground(theme.PANEL)
        self.view.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.view.setAcceptDrops(False)
        self.view.ci.setContentsMargins(2, 4, 10, 2)
        self.view.ci.setSpacing(2)
        self._excuse = Text(f"{name} excuse", wrap=True)
        self._excuse.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._excuse.setMargin(16)
        self._layout = QStackedLayout(self)
        self._layout.addWidget(self.view)
        self._layout.addWidget(self._excuse)
        self._rows = 0
        theme.switch.turned.connect(self._recolour)

    def _recolour(self, changes: dict[str, str]) -> None:
        self.view.setBackground(theme.PANEL)
        for item in self.view.scene().items():
            _recolour(item, changes)

    def sizeHint(self) -> QSize:
        return QSize(300, 160)

    def minimumSizeHint(self) -> QSize:
        return QSize(220, 90)

    def excuse(self, text: str) -> None:
        """With no text, show the plots."""
        self._excuse.say(text)
        self._layout.setCurrentIndex(bool(text))

    def heading(self, text: str) -> Any:
        label = self.view.addLabel(text, self._rows, 0, justify="left", color=theme.SCALE, size="12px")
        label.setMinimumWidth(1)
        self._rows += 1
        return label

    def add(self, stretch: int = 1, bottom: bool = True, box: Any = None, axis_px: int = 44) -> Any:
        plot = self.view.addPlot(self._rows, 0, viewBox=box, enableMenu=False)
        self.view.ci.layout.setRowStretchFactor(self._rows, stretch)
        self._rows += 1
        plot.hideButtons()
        plot.setMouseEnabled(False, False)
        plot.disableAutoRange()
        plot.setPreferredHeight(10)
        plot.getViewBox().setBackgroundColor(theme.BACKGROUND)
        for side in ("left", "bottom"):
            axis = plot.getAxis(side)
            axis.setPen(theme.EDGE)
            axis.setTextPen(theme.SCALE)
            axis.setStyle(
                tickFont=theme.font(11), tickLength=3, maxTickLevel=0, maxTextLevel=0, hideOverlappingLabels=12
            )
        plot.getAxis("left").setWidth(axis_px)
        plot.showAxis("bottom", bottom)
        return plot


def _recolour(item: Any, changes: dict[str, str]) -> None:
    """pyqtgraph copies every colour that it is given."""

    def colour(old: QColor) -> QColor:
        return theme.faded(QColor(changes.get(old.name(), old.name())), old.alphaF())

    def changed(tool: Any) -> Any:
        tool = QPen(tool) if isinstance(tool, QPen) else QBrush(tool)
        tool.setColor(colour(tool.color()))
        return tool

    if isinstance(item, pg.ViewBox):
        item.setBackgroundColor(theme.BACKGROUND)
    elif isinstance(item, pg.AxisItem):
        item.setPen(theme.EDGE)
        item.setTextPen(theme.SCALE)
    elif isinstance(item, pg.LabelItem):
        item.setText(re.sub("#[0-9a-f]{6}", lambda old: changes.get(old[0], old[0]), item.text), color=theme.SCALE)
    elif isinstance(item, pg.TextItem):
        item.fill = changed(item.fill)
        item.setColor(colour(item.color))
    elif isinstance(item, pg.InfiniteLine):
        item.setPen(changed(item.pen))
    elif isinstance(item, pg.PlotCurveItem):
        item.setPen(changed(item.opts["pen"]))
    elif isinstance(item, pg.ScatterPlotItem):
        item.setPen(changed(item.opts["pen"]))
        item.setBrush(changed(item.opts["brush"]))
    elif isinstance(item, pg.BarGraphItem):
        item.setOpts(pen=changed(pg.mkPen(item.opts["pen"])), brush=changed(pg.mkBrush(item.opts["brush"])))


def pen(colour: QColor, width: float = 1, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> Any:
    return pg.mkPen(colour, width=width, style=style)


def put(plot: Any, item: Any) -> Any:
    plot.addItem(item, ignoreBounds=True)
    return item


def rules(plot: Any, levels: tuple[float, ...]) -> None:
    for level in levels:
        put(plot, pg.InfiniteLine(level, angle=0, pen=pen(theme.CONTROL))).setZValue(-10)


def note(text: str, colour: QColor, anchor: tuple[float, float]) -> Any:
    item = pg.TextItem(text, colour, anchor=anchor, fill=theme.BACKGROUND)
    item.textItem.document().setDocumentMargin(2)
    item.setZValue(20)
    item.setFont(theme.font(11))
    return item
