"""The plan position indicator: a compass rose, and a pointer from its centre (§6.10)."""

import math

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QWidget

from cdf.records import Bearing

from . import theme
from .picture import AFTERGLOW_S, Pointer

_FULL_SCALE_DB = 30.0
_SHORTEST = 0.45  # of the full length, so that a weak signal's pointer can still be read
_CARDINALS = {0: "N", 90: "E", 180: "S", 270: "W"}


def colour_of(pointer: Pointer) -> QColor:
    return theme.HELD if pointer.held else theme.FLAGGED if pointer.bearing.flags else theme.GOOD


def _towards(bearing_deg: float, distance: float) -> QPointF:
    """North is up, and the screen's y runs down."""
    angle = math.radians(bearing_deg)
    return QPointF(distance * math.sin(angle), -distance * math.cos(angle))


def _length(bearing: Bearing, radius: float) -> float:
    strength = min(1.0, max(0.0, bearing.snr_db / _FULL_SCALE_DB))
    return 0.94 * radius * (_SHORTEST + (1 - _SHORTEST) * strength)


class Ppi(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(320, 320)
        self.setAccessibleName("Bearing display")
        self._pointers: list[Pointer] = []
        self._afterglow: list[Pointer] = []

    def show_pointers(self, pointers: list[Pointer], afterglow: list[Pointer]) -> None:
        self._pointers, self._afterglow = pointers, afterglow
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        radius = 0.43 * min(self.width(), self.height())
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.translate(self.width() / 2, self.height() / 2)
            self._draw_rose(painter, radius)
            for glow in self._afterglow:
                colour = theme.FLAGGED if glow.bearing.flags else theme.GOOD
                painter.setPen(QPen(theme.faded(colour, 0.22 * (1 - glow.age_s / AFTERGLOW_S) ** 2), radius / 130))
                painter.drawLine(QPointF(), _towards(glow.bearing.bearing_deg, _length(glow.bearing, radius)))
            for number, pointer in enumerate(self._pointers, 1):
                self._draw_pointer(painter, radius, pointer, str(number) if len(self._pointers) > 1 else "")
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(theme.SCALE)
            painter.drawEllipse(QPointF(), radius / 60, radius / 60)

    def _draw_rose(self, painter: QPainter, radius: float) -> None:
        painter.setPen(QPen(theme.SCALE, radius / 200))
        painter.setBrush(theme.FACE)
        painter.drawEllipse(QPointF(), radius, radius)
        painter.setPen(QPen(theme.GRID, 1))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for ring in (1 / 3, 2 / 3):
            painter.drawEllipse(QPointF(), radius * ring, radius * ring)
        for degrees in range(0, 360, 30):
            painter.drawLine(QPointF(), _towards(degrees, radius))
        for degrees in range(0, 360, 2):
            inner = 0.94 if degrees % 30 == 0 else 0.96 if degrees % 10 == 0 else 0.982
            painter.setPen(QPen(theme.SCALE, radius / (200 if degrees % 10 == 0 else 400)))
            painter.drawLine(_towards(degrees, inner * radius), _towards(degrees, radius))
        for degrees in range(0, 360, 30):
            cardinal = degrees in _CARDINALS
            painter.setPen(theme.TEXT if cardinal else theme.SCALE)
            painter.setFont(theme.font(radius * (0.085 if cardinal else 0.055), bold=cardinal))
            self._label(painter, _towards(degrees, 1.085 * radius), _CARDINALS.get(degrees, f"{degrees:03d}"))

    def _draw_pointer(self, painter: QPainter, radius: float, pointer: Pointer, label: str) -> None:
        """A flagged pointer is dashed and hollow, so that it differs by more than colour."""
        bearing, colour = pointer.bearing, colour_of(pointer)
        degrees, length = bearing.bearing_deg, _length(bearing, radius)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(theme.faded(colour, 0.16))
        spread = min(2 * bearing.sigma_deg, 90)
        disc = QRectF(-radius, -radius, 2 * radius, 2 * radius)
        painter.drawPie(disc, round(16 * (90 - degrees % 360 - spread)), round(32 * spread))
        pen = QPen(colour, radius / (110 if pointer.held else 55), c=Qt.PenCapStyle.FlatCap)
        if bearing.flags:
            pen.setStyle(Qt.PenStyle.DashLine)
        neck = _towards(degrees, length - 0.1 * radius)
        painter.setPen(pen)
        painter.drawLine(QPointF(), neck)
        barb = _towards(degrees + 90, 0.03 * radius)
        painter.setPen(QPen(colour, radius / 160))
        painter.setBrush(theme.FACE if bearing.flags else colour)
        painter.drawPolygon(QPolygonF([_towards(degrees, length), neck + barb, neck - barb]))
        painter.setFont(theme.font(0.06 * radius, bold=True))
        self._label(painter, neck + barb * 2.4, label)

    @staticmethod
    def _label(painter: QPainter, centre: QPointF, text: str) -> None:
        painter.drawText(QRectF(centre.x() - 200, centre.y() - 200, 400, 400), Qt.AlignmentFlag.AlignCenter, text)
