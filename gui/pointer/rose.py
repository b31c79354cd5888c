"""The compass rose and the marks on it. The painter's origin is the centre, and angles are clockwise from up."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen, QPolygonF, QRadialGradient

from ..parts import theme

_CARDINALS = {0: "N", 90: "E", 180: "S", 270: "W"}
_FULL_SCALE_DB = 30.0
_SHORTEST = 0.45  # of the full length, so that a weak signal's pointer can still be read
_NO_PEN, _NO_BRUSH = Qt.PenStyle.NoPen, Qt.BrushStyle.NoBrush


def towards(angle_deg: float, distance: float) -> QPointF:
    """The screen's y runs down."""
    angle = math.radians(angle_deg)
    return QPointF(distance * math.sin(angle), -distance * math.cos(angle))


def reach(snr_db: float) -> float:
    """A pointer's length, in radii (§6.10)."""
    return 0.93 * (_SHORTEST + (1 - _SHORTEST) * min(1.0, max(0.0, snr_db / _FULL_SCALE_DB)))


def label(painter: QPainter, centre: QPointF, text: str) -> None:
    painter.drawText(QRectF(centre.x() - 200, centre.y() - 200, 400, 400), Qt.AlignmentFlag.AlignCenter, text)


def face(painter: QPainter, radius: float) -> None:
    glass = QRadialGradient(QPointF(), radius)
    glass.setColorAt(0, theme.FACE.lighter(125))
    glass.setColorAt(1, theme.FACE)
    painter.setPen(QPen(theme.SCALE, radius / 200))
    painter.setBrush(glass)
    painter.drawEllipse(QPointF(), radius, radius)
    painter.setPen(QPen(theme.GRID, 1))
    painter.setBrush(_NO_BRUSH)
    for snr_db in (0, 15):
        painter.drawEllipse(QPointF(), radius * reach(snr_db), radius * reach(snr_db))


def scale(painter: QPainter, radius: float, up_deg: float, has_north: bool) -> None:
    names = _CARDINALS if has_north else {0: "Ahead"}
    painter.setPen(QPen(theme.GRID, 1))
    for degrees in range(0, 360, 30):
        painter.drawLine(QPointF(), towards(degrees - up_deg, radius))
    for degrees in range(0, 360, 1 if radius > 350 else 2 if radius > 150 else 10):
        inner = 0.935 if degrees % 30 == 0 else 0.955 if degrees % 10 == 0 else 0.98
        painter.setPen(QPen(theme.SCALE if degrees % 10 == 0 else theme.FAINT, radius / (400 if degrees % 10 else 200)))
        painter.drawLine(towards(degrees - up_deg, inner * radius), towards(degrees - up_deg, radius))
    for degrees in range(0, 360, 30):
        cardinal = degrees in names
        painter.setPen(theme.TEXT if cardinal else theme.SCALE)
        painter.setFont(theme.font(max(10, radius * (0.085 if cardinal else 0.056)), bold=cardinal))
        text = names[degrees] if cardinal else f"{degrees:03d}"
        label(painter, towards(degrees - up_deg, 1.09 * radius + 2), text)
    painter.setPen(theme.FAINT)
    painter.setFont(theme.font(max(10, radius * 0.036)))
    for snr_db in (0, 15) if radius > 150 else ():
        label(painter, towards(195, radius * (reach(snr_db) + 0.035)), f"{snr_db} dB")


def heading_mark(painter: QPainter, radius: float, angle_deg: float) -> None:
    painter.setPen(QPen(theme.faded(theme.ACCENT, 0.55), 1, Qt.PenStyle.DashLine))
    painter.drawLine(QPointF(), towards(angle_deg, 0.93 * radius))
    base, wing = towards(angle_deg, 0.92 * radius), towards(angle_deg + 90, 0.035 * radius)
    painter.setPen(_NO_PEN)
    painter.setBrush(theme.ACCENT)
    painter.drawPolygon(
        QPolygonF([towards(angle_deg, radius), base + wing, towards(angle_deg, 0.945 * radius), base - wing])
    )


def lobe(painter: QPainter, radius: float, levels_db: tuple[float, ...], from_deg: float, colour: QColor) -> None:
    """Its radius is power, which keeps the side lobes small."""
    distance = 0.88 * radius * 10 ** (np.array(levels_db[::2]) / 10)
    angle = np.radians(from_deg + np.arange(0, 360, 2))
    east, south = (distance * np.sin(angle)).tolist(), (-distance * np.cos(angle)).tolist()
    painter.setPen(QPen(theme.faded(colour, 0.3), 0))
    painter.setBrush(theme.faded(colour, 0.06))
    painter.drawPolygon(QPolygonF(list(map(QPointF, east, south))))


def wedge(painter: QPainter, radius: float, angle_deg: float, spread_deg: float, colour: QColor) -> None:
    painter.setPen(_NO_PEN)
    painter.setBrush(theme.faded(colour, 0.09 + 0.6 / (4 + spread_deg)))
    disc = QRectF(-radius, -radius, 2 * radius, 2 * radius)
    painter.drawPie(disc, round(16 * (90 - angle_deg % 360 - spread_deg)), round(32 * spread_deg))


def arrow(painter: QPainter, radius: float, angle_deg: float, length: float, pen: QPen, hollow: bool) -> QPointF:
    """Gives a place beside the head for a label."""
    neck, barb = towards(angle_deg, length - 0.1 * radius), towards(angle_deg + 90, 0.032 * radius)
    painter.setPen(pen)
    painter.drawLine(QPointF(), neck)
    painter.setPen(QPen(pen.color(), radius / 160))
    painter.setBrush(theme.FACE if hollow else pen.color())
    painter.drawPolygon(QPolygonF([towards(angle_deg, length), neck + barb, neck - barb]))
    return neck + barb * 2.6


def marker(painter: QPainter, centre: QPointF, size: float, colour: QColor, is_echo: bool) -> None:
    """The demo's transmitter is a ringed dot, and its reflection a diamond."""
    painter.setPen(QPen(colour, max(1.5, size / 6)))
    painter.setBrush(theme.BACKGROUND)
    if is_echo:
        painter.drawPolygon(QPolygonF([centre + towards(angle_deg, 1.15 * size) for angle_deg in range(0, 360, 90)]))
        return
    painter.drawEllipse(centre, size, size)
    painter.setBrush(colour)
    painter.drawEllipse(centre, size / 3, size / 3)


def coverage(painter: QPainter, radius: float, covered: tuple[bool, ...], from_deg: float) -> None:
    """A ring of sectors, which are thick and bright once they are done."""
    ring = QRectF(-0.93 * radius, -0.93 * radius, 1.86 * radius, 1.86 * radius)
    for number, done in enumerate(covered):
        width_deg = 360 / len(covered)
        painter.setPen(
            QPen(theme.ACCENT if done else theme.FAINT, radius / (24 if done else 110), c=Qt.PenCapStyle.FlatCap)
        )
        painter.drawArc(ring, round(16 * (89 - from_deg - number * width_deg)), round(-16 * (width_deg - 2)))
