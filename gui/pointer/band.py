"""A band on the compass: the ring that keys the waterfall's colours, a spoke for each signal, and the sector."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPen

from cdf.display.sector import Sector
from cdf.display.situation import AFTERGLOW_S, Pointer

from ..parts import theme
from ..parts.hues import hue
from . import rose

_ARC_DEG = 3
_MOST_LABELS = 12


def ring(painter: QPainter, radius: float, up_deg: float) -> None:
    circle = QRectF(-1.017 * radius, -1.017 * radius, 2.034 * radius, 2.034 * radius)
    for bearing_deg in range(0, 360, _ARC_DEG):
        painter.setPen(QPen(hue(bearing_deg + _ARC_DEG / 2), radius / 40, c=Qt.PenCapStyle.FlatCap))
        painter.drawArc(circle, round(16 * (90 - bearing_deg + up_deg)), round(-16 * (_ARC_DEG + 0.3)))


def spokes(painter: QPainter, radius: float, up_deg: float, pointers: list[Pointer], now_s: float) -> None:
    """The strongest are labelled in MHz, where there is room. One that is not usable is grey, dashed and hollow."""
    painter.setFont(theme.font(max(10, 0.04 * radius)))
    metrics, taken = painter.fontMetrics(), list[QRectF]()
    for pointer in sorted(pointers, key=lambda each: (each.held, -each.bearing.snr_db)):
        bearing = pointer.bearing
        left = max(0.25, 0.7 - (now_s - pointer.heard_s) / AFTERGLOW_S) if pointer.held else 1
        colour = theme.on_face(hue(bearing.bearing_deg) if bearing.usable else theme.HELD, left)
        tip = rose.towards(bearing.bearing_deg - up_deg, radius * rose.reach(bearing.snr_db))
        painter.setPen(QPen(colour, 1.5, Qt.PenStyle.SolidLine if bearing.usable else Qt.PenStyle.DashLine))
        painter.setBrush(colour if bearing.usable else theme.FACE)
        painter.drawLine(QPointF(), tip)
        painter.drawEllipse(tip, radius / 60, radius / 60)
        if len(taken) < _MOST_LABELS and radius > 120:
            text = f"{(bearing.frequency_hz or 0) / 1e6:.3f}"
            box = QRectF(0, 0, metrics.horizontalAdvance(text) + 6, metrics.height())
            box.moveCenter(tip * (1 - (box.width() / 2 + 8) / (radius * rose.reach(bearing.snr_db))))
            if not any(map(box.intersects, taken)):
                taken.append(box)
                painter.fillRect(box, theme.FACE)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


def sector(painter: QPainter, radius: float, up_deg: float, chosen: Sector) -> None:
    painter.setPen(QPen(theme.faded(theme.TEXT, 0.6), 1))
    painter.setBrush(theme.faded(theme.TEXT, 0.08))
    disc = QRectF(-radius, -radius, 2 * radius, 2 * radius)
    painter.drawPie(disc, round(16 * (90 - chosen.from_deg + up_deg)), round(-16 * chosen.width_deg))
