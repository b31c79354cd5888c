"""Drawing the map, and moving it with the mouse. North is up."""

import math
from itertools import chain

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF, QWheelEvent
from PySide6.QtWidgets import QWidget

from cdf.base.earth import Floats
from cdf.base.units import format_distance
from cdf.display.hunt import HEAT_STEPS, Drawing, Hunt, Station, Transmitter, lines
from cdf.display.mercator import Viewport, to_world
from cdf.model.fixes import UNCROSSED

from ..parts import theme
from .background import Background
from .roll import colour_of, name_of

_LIVE_S = 1.5  # for which a station's last bearing is drawn as its pointer
_NEAREST_ZOOM, _ALONE_ZOOM = 18.0, 15.0
_FEW_LINES = 8  # of a transmitter that is not followed
_GRID_PX = 70  # at least
_Align = Qt.AlignmentFlag


class Chart(QWidget):
    moved = Signal()  # by hand

    def __init__(self, hunt: Hunt) -> None:
        super().__init__()
        self.setAccessibleName("Map")
        self.setMinimumSize(160, 120)
        self.view = Viewport()
        self.background: Background | None = None
        self.now_s = 0.0
        self._hunt = hunt
        self._held: QPointF | None = None

    def follow(self, with_fix: bool) -> None:
        """Keep the vehicle in the middle; or with the fix, keep every station and fix in view."""
        stations, places = self._hunt.stations, self._places()
        self.view.width_px, self.view.height_px = self.width(), self.height()
        if places and not with_fix:
            self.view.x, self.view.y = to_world(*(stations[""].place if "" in stations else places[0])).tolist()
        elif places:
            sought = (each for each in self._hunt.transmitters if not each.is_found or each is self._hunt.followed)
            for fix in (each.drawing.fix for each in sought):
                places += chain(*fix.region) if UNCROSSED not in fix.flags else ()
            self.view.fit(to_world(*np.transpose(places)), _NEAREST_ZOOM if len(places) > 1 else _ALONE_ZOOM)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._held = event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._held is not None:
            step, self._held = self._held - event.position(), event.position()
            self.view.move(step.x(), step.y())
            self.moved.emit()
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._held = None

    def wheelEvent(self, event: QWheelEvent) -> None:
        at = event.position() - QRectF(self.rect()).center()
        self.view.magnify(event.angleDelta().y() / 240, at.x(), at.y())
        self.moved.emit()
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        self.view.width_px, self.view.height_px = self.width(), self.height()
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), theme.FACE)
            painter.setFont(theme.font(12))
            if not self._places():
                painter.setPen(theme.SCALE)
                said = "The map needs a position.\nGive a GPS or a fixed place under Connect, or try Menu, Demo hunt."
                painter.drawText(self.rect(), _Align.AlignCenter | Qt.TextFlag.TextWordWrap, said)
                return
            step_m = _round_up(_GRID_PX * self.view.metres_a_pixel)
            self._grid(painter, step_m / self.view.metres_a_pixel)
            if self.background:
                painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                self.background.paint(painter, self.view)
                painter.fillRect(self.rect(), theme.faded(theme.FACE, 0.55))  # so that our marks stand out
            transmitters, followed = self._hunt.transmitters, self._hunt.followed
            are_several = len(transmitters) > 1
            if followed:
                self._heat(painter, followed.drawing, colour_of(followed) if are_several else theme.HEAT)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for each in (each for each in transmitters if not each.is_found or each is followed):
                self._lines(painter, each.drawing, colour_of(each) if are_several else theme.ACCENT, each is followed)
            self._typed(painter)
            for station in self._hunt.stations.values():
                self._station(painter, station)
            for each in transmitters:
                self._fix(painter, each, are_several)
            self._key(painter, step_m)

    def _places(self) -> list[tuple[float, float]]:
        """Of the stations, and then of the typed bearings."""
        typed = [(each.latitude_deg or 0.0, each.longitude_deg or 0.0) for each in self._hunt.typed]
        return [station.place for station in self._hunt.stations.values()] + typed

    def _polygon(self, world: Floats) -> QPolygonF:
        return QPolygonF([QPointF(x, y) for x, y in self.view.pixels(world).tolist()])

    def _point(self, latitude_deg: float, longitude_deg: float) -> QPointF:
        return QPointF(*self.view.pixels(to_world(latitude_deg, longitude_deg)).tolist())

    def _grid(self, painter: QPainter, step_px: float) -> None:
        """It is pinned to the ground, where a track began."""
        first = next(iter(self._hunt.stations.values()), None)
        x_px, y_px = self.view.pixels(first.track[0] if first else to_world(*self._places()[0])) % step_px
        painter.setPen(theme.GRID)
        for x in np.arange(x_px, self.width(), step_px).round().astype(int).tolist():
            painter.drawLine(x, 0, x, self.height())
        for y in np.arange(y_px, self.height(), step_px).round().astype(int).tolist():
            painter.drawLine(0, y, self.width(), y)

    def _heat(self, painter: QPainter, drawing: Drawing, colour: QColor) -> None:
        painter.setPen(Qt.PenStyle.NoPen)
        for step, squares in enumerate(drawing.heat, 1):
            corners_px = self.view.pixels(squares).round().clip(-1, max(self.width(), self.height()))
            boxes = np.concatenate([corners_px[:, 0], corners_px[:, 1] - corners_px[:, 0]], axis=1)
            painter.setBrush(theme.faded(colour, 0.8 * step / HEAT_STEPS))
            if boxes_px := boxes[(boxes[:, 2:] > 0).all(axis=1)].tolist():
                painter.drawRects([QRectF(*box) for box in boxes_px])

    def _lines(self, painter: QPainter, drawing: Drawing, colour: QColor, is_followed: bool) -> None:
        for age, line in enumerate(drawing.lines[::-1][: None if is_followed else _FEW_LINES]):
            painter.setPen(QPen(theme.faded(colour, (0.06 + 0.5 * 0.93**age) * (1 if is_followed else 0.6)), 0))
            painter.drawPolyline(self._polygon(line))

    def _typed(self, painter: QPainter) -> None:
        painter.setBrush(theme.FACE)
        for bearing in self._hunt.typed:
            place = bearing.latitude_deg or 0.0, bearing.longitude_deg or 0.0
            (line,) = lines(*np.array([*place, bearing.bearing_deg])[:, None])
            painter.setPen(QPen(theme.TEXT, 0))
            painter.drawPolyline(self._polygon(line))
            painter.setPen(QPen(theme.TEXT, 2))
            painter.drawRect(QRectF(-4, -4, 8, 8).translated(self._point(*place)))

    def _station(self, painter: QPainter, station: Station) -> None:
        at = self._point(*station.place)
        painter.setPen(QPen(theme.SCALE, 0))
        painter.drawPolyline(self._polygon(np.array([*station.track, to_world(*station.place)])))
        is_live = self.now_s - station.heard_s < _LIVE_S
        for bearing in station.bearings if is_live else ():
            if bearing.usable and self._hunt.is_quarrys(bearing):
                (line,) = lines(*np.array([*station.place, bearing.bearing_deg])[:, None])
                painter.setPen(QPen(theme.GOOD, 2))
                painter.drawPolyline(self._polygon(line))
        painter.save()
        painter.translate(at)
        painter.setPen(QPen(theme.FACE, 1.5))
        painter.setBrush(theme.TEXT if is_live else theme.HELD)
        if len(station.track) > 1 and station.heading_deg is not None:
            painter.rotate(station.heading_deg)
            painter.drawPolygon([QPointF(0, -13), QPointF(9, 10), QPointF(0, 5), QPointF(-9, 10)])
        else:
            painter.drawEllipse(QPointF(), 7, 7)
        painter.restore()
        if len(self._hunt.stations) > 1:
            self._label(painter, at + QPointF(12, -9), station.name or "Here")

    def _fix(self, painter: QPainter, transmitter: Transmitter, is_one_of_several: bool) -> None:
        """Bearings that do not cross get no mark, since someone would drive to it."""
        fix = transmitter.drawing.fix
        if UNCROSSED in fix.flags:
            return
        colour = theme.FLAGGED if fix.flags else colour_of(transmitter) if is_one_of_several else theme.TEXT
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.setPen(QPen(colour, 1.5, Qt.PenStyle.DashLine if fix.flags else Qt.PenStyle.SolidLine))
        for outline in fix.region:
            painter.drawPolygon(self._polygon(to_world(*np.transpose(outline))))
        for north, east in ((fix.latitude_deg, fix.longitude_deg), (fix.other_latitude_deg, fix.other_longitude_deg)):
            if north is not None and east is not None:
                at = self._point(north, east)
                for pen in (QPen(theme.FACE, 5), QPen(colour, 2.5)):
                    painter.setPen(pen)
                    for way in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
                        painter.drawLine(at + way * 5, at + way * 14)
                if is_one_of_several:
                    is_on = transmitter is self._hunt.on_air(self.now_s)
                    self._label(painter, at + QPointF(12, -28), name_of(transmitter) + " on the air" * is_on)

    def _key(self, painter: QPainter, step_m: float) -> None:
        length_px, y_px = step_m / self.view.metres_a_pixel, self.height() - 30
        painter.setPen(QPen(theme.TEXT, 2))
        ticks = (10, y_px - 5), (10, y_px), (10 + length_px, y_px), (10 + length_px, y_px - 5)
        painter.drawPolyline([QPointF(*tick) for tick in ticks])
        self._label(painter, QPointF(14, y_px - 22), format_distance(step_m))
        self._label(painter, QPointF(8, 6), "↑ North")
        if self.background and (credit := self.background.credit):
            width_px = painter.fontMetrics().horizontalAdvance(credit)
            self._label(painter, QPointF(max(0, self.width() - width_px - 8), self.height() - 19), credit)

    def _label(self, painter: QPainter, corner: QPointF, text: str) -> None:
        box = QRectF(corner.x(), corner.y(), painter.fontMetrics().horizontalAdvance(text) + 8, 18)
        painter.fillRect(box, theme.faded(theme.FACE, 0.8))
        painter.setPen(theme.TEXT)
        painter.drawText(box, _Align.AlignCenter, text)


def _round_up(metres: float) -> float:
    decade = 10.0 ** math.floor(math.log10(metres))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= metres)
