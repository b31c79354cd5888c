"""The plan position indicator: a compass rose, and a pointer from its centre (§6.10)."""

import math
from dataclasses import dataclass, field

from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPixmap
from PySide6.QtWidgets import QWidget

from cdf.base.units import wrap
from cdf.display import words
from cdf.display.sector import Sector
from cdf.display.situation import AFTERGLOW_S, Pointer

from ..parts import theme
from . import band, rose

_EASE_S = 0.05  # the pointer glides between the windows of one transmission, and leaps to a new one
_MOST_LOBES = 3
_LEAST_SECTOR_DEG = 3.0  # less is a click


@dataclass(frozen=True)
class Marker:
    """Where the demo's transmitter or its reflection really is."""

    bearing_deg: float
    on_air: bool = True


@dataclass(frozen=True)
class PpiView:
    now_s: float = 0.0
    pointers: list[Pointer] = field(default_factory=list)
    afterglow: list[Pointer] = field(default_factory=list)
    markers: tuple[Marker, ...] = ()  # the transmitter, then any reflection
    heading_deg: float | None = None
    heading_up: bool = False
    reciprocal: bool = False
    covered: tuple[bool, ...] = ()  # the directions that a calibration has heard, clockwise from ahead
    spokes: list[Pointer] | None = None  # the band's signals; None if there is no band
    sector: Sector | None = None

    @property
    def up_deg(self) -> float:
        return (self.heading_deg or 0.0) if self.heading_up else 0.0


def colour_of(pointer: Pointer) -> QColor:
    return theme.HELD if pointer.held else theme.GOOD if pointer.bearing.usable else theme.FLAGGED


class Ppi(QWidget):
    dragged = Signal(int, float)  # which marker, and to what bearing
    swept = Signal(object)  # a sector, or None for the whole compass

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(215, 215)
        self.setAccessibleName("Bearing display")
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setMouseTracking(True)
        self._view = PpiView()
        self._shown_deg: dict[object, float] = {}  # for each transmission, where its pointer has got to
        self._backdrop: tuple[object, QPixmap] | None = None
        self._dragging: int | None = None
        self._sweep_deg: tuple[float, float] | None = None  # where a drag of a sector began, and how far it has gone

    @property
    def radius(self) -> float:
        """The figures at the sides do not shrink with the rose, so a narrow one leaves them more room."""
        return min(0.425 * min(self.width(), self.height()) - 2, 0.455 * self.width() - 13)

    def show_view(self, view: PpiView) -> None:
        old, self._view = self._view, view
        # A paused clock or a new heading must not leave a pointer part of the way there.
        gliding = view.now_s > old.now_s and view.heading_deg == old.heading_deg
        lag = math.exp((old.now_s - view.now_s) / _EASE_S) if gliding else 0.0
        shown_deg: dict[object, float] = {}
        for pointer in view.pointers:
            to_deg = pointer.bearing.bearing_deg
            behind_deg = wrap(self._shown_deg.get(pointer.transmission, to_deg) - to_deg, 360) * lag
            shown_deg[pointer.transmission] = to_deg + (round(behind_deg, 2) if pointer.bearing.usable else 0)
        moved, self._shown_deg = shown_deg != self._shown_deg, shown_deg
        fading = bool(view.afterglow) and view.now_s != old.now_s
        if moved or fading or vars(old) | {"now_s": view.now_s} != vars(view):
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        view, radius = self._view, self.radius
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._backdrop_now())
            self._centre(painter)
            lobed = [pointer for pointer in view.pointers if pointer.lobe_db and not pointer.held]
            for pointer in lobed[:_MOST_LOBES]:
                rose.lobe(painter, radius, pointer.lobe_db, pointer.lobe_from_deg - view.up_deg, colour_of(pointer))
            rose.coverage(painter, radius, view.covered, (view.heading_deg or 0) - view.up_deg)
            self._draw_afterglow(painter)
            pointed = [pointer.bearing for pointer in view.pointers]
            others = [pointer for pointer in view.spokes or () if pointer.bearing not in pointed]
            band.spokes(painter, radius, view.up_deg, others, view.now_s)
            for pointer in sorted(view.pointers, key=lambda pointer: not pointer.held):
                self._draw_pointer(painter, pointer)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(theme.SCALE)
            painter.drawEllipse(QPointF(), radius / 55, radius / 55)
            for number, marker in enumerate(view.markers):
                colour = theme.TRUTH if marker.on_air else theme.FAINT
                rose.marker(painter, self._place(marker), max(6, 0.028 * radius), colour, is_echo=bool(number))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._dragging = self._marker_at(event)
            sweeps = self._dragging is None and self._view.spokes is not None
            self._sweep_deg = (self._bearing_at(event), 0.0) if sweeps else None

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._dragging is not None:
            self.dragged.emit(self._dragging, self._bearing_at(event))
        elif self._sweep_deg:
            from_deg, gone_deg = self._sweep_deg
            gone_deg += wrap(self._bearing_at(event) - from_deg - gone_deg, 360)
            self._sweep_deg = from_deg, gone_deg
            if abs(gone_deg) > _LEAST_SECTOR_DEG:
                self.swept.emit(Sector((from_deg + min(gone_deg, 0)) % 360, min(abs(gone_deg), 360)))
        else:
            self.setCursor(
                Qt.CursorShape.ArrowCursor if self._marker_at(event) is None else Qt.CursorShape.OpenHandCursor
            )

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._sweep_deg and abs(self._sweep_deg[1]) <= _LEAST_SECTOR_DEG:
            self.swept.emit(None)
        self._dragging = self._sweep_deg = None

    def _bearing_at(self, event: QMouseEvent) -> float:
        at = event.position() - QRectF(self.rect()).center()
        return (math.degrees(math.atan2(at.x(), -at.y())) + self._view.up_deg) % 360

    def _place(self, marker: Marker) -> QPointF:
        return rose.towards(marker.bearing_deg - self._view.up_deg, self.radius)

    def _marker_at(self, event: QMouseEvent) -> int | None:
        """The nearest, from anywhere near the rim: the demo's stations do not keep still to be caught."""
        at = event.position() - QRectF(self.rect()).center()
        if not (0.75 if self._view.spokes is None else 0.92) < math.hypot(at.x(), at.y()) / self.radius < 1.2:
            return None
        distances = [(at - self._place(marker)).manhattanLength() for marker in self._view.markers]
        return distances.index(min(distances)) if distances else None

    def _centre(self, painter: QPainter) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(self.width() / 2, self.height() / 2)

    def _draw_afterglow(self, painter: QPainter) -> None:
        """Strokes do not add up, or a steady transmitter's would stay as bright as a live pointer."""
        view, radius = self._view, self.radius
        painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Lighten)
        for glow in view.afterglow:
            colour = theme.GOOD if glow.bearing.usable else theme.FLAGGED
            left = 1 - (view.now_s - glow.heard_s) / AFTERGLOW_S
            angle_deg, length = glow.bearing.bearing_deg - view.up_deg, radius * rose.reach(glow.bearing.snr_db)
            painter.setPen(QPen(theme.on_face(colour, 0.34 * left**1.5), radius / 70, c=Qt.PenCapStyle.FlatCap))
            painter.drawLine(QPointF(), rose.towards(angle_deg, length))
        painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_SourceOver)

    def _draw_pointer(self, painter: QPainter, pointer: Pointer) -> None:
        """An unusable pointer is dashed and hollow, and a held one thin, so that they differ by more than colour."""
        bearing, colour, radius = pointer.bearing, colour_of(pointer), self.radius
        angle_deg = self._shown_deg[pointer.transmission] - self._view.up_deg
        rose.wedge(painter, radius, angle_deg, min(2 * bearing.sigma_deg, 90), colour)
        if self._view.reciprocal:
            painter.setPen(QPen(theme.faded(colour, 0.7), radius / 160, Qt.PenStyle.DotLine))
            painter.drawLine(QPointF(), rose.towards(angle_deg + 180, 0.72 * radius))
            painter.drawLine(rose.towards(angle_deg + 180, 0.88 * radius), rose.towards(angle_deg + 180, radius))
            painter.setFont(theme.font(max(10, 0.048 * radius)))
            rose.label(painter, rose.towards(angle_deg + 180, 0.8 * radius), "QDM")
        if bearing.reflection_deg is not None and not pointer.held:
            faint = QPen(theme.faded(colour, 0.45), radius / 110, c=Qt.PenCapStyle.FlatCap)
            length = 0.6 * radius * rose.reach(bearing.snr_db)
            beside = rose.arrow(painter, radius, bearing.reflection_deg - self._view.up_deg, length, faint, True)
            painter.setFont(theme.font(max(10, 0.042 * radius)))
            rose.label(painter, beside, "reflection")
        pen = QPen(colour, radius / (120 if pointer.held else 52), c=Qt.PenCapStyle.FlatCap)
        if not bearing.usable:
            pen.setStyle(Qt.PenStyle.DashLine)
        beside = rose.arrow(painter, radius, angle_deg, radius * rose.reach(bearing.snr_db), pen, not bearing.usable)
        if pointer.label:
            painter.setFont(theme.font(max(11, 0.06 * radius), bold=True))
            rose.label(painter, beside, pointer.label)

    def _backdrop_now(self) -> QPixmap:
        """All that stands still, which is most of the cost of a frame."""
        view, ratio = self._view, self.devicePixelRatioF()
        key: tuple[object, ...] = (
            self.size(),
            ratio,
            view.heading_up,
            view.heading_deg,
            len(view.markers),
            view.spokes is None,
            view.sector,
        )
        key = *key, theme.FACE.rgb()
        if self._backdrop is None or self._backdrop[0] != key:
            pixmap = QPixmap(math.ceil(self.width() * ratio), math.ceil(self.height() * ratio))
            pixmap.setDevicePixelRatio(ratio)
            pixmap.fill(theme.BACKGROUND)
            with QPainter(pixmap) as painter:
                self._centre(painter)
                rose.face(painter, self.radius)
                rose.scale(painter, self.radius, view.up_deg, view.heading_deg is not None)
                if view.spokes is not None:
                    band.ring(painter, self.radius, view.up_deg)
                if view.sector:
                    band.sector(painter, self.radius, view.up_deg, view.sector)
                if view.heading_deg is not None or view.heading_up:
                    rose.heading_mark(painter, self.radius, (view.heading_deg or 0) - view.up_deg)
                self._draw_keys(painter)
            self._backdrop = key, pixmap
        return self._backdrop[1]

    def _draw_keys(self, painter: QPainter) -> None:
        """What the marks mean, in whichever corners have room."""
        view = self._view
        up = "Heading up" if view.heading_up else "North up"
        frame = ["Relative to the array"] if view.heading_deg is None else [up, "True bearings"]
        ahead = ["Blue mark: ahead"] * (view.heading_up or view.heading_deg is not None)
        corners = {
            (-1, -1): [*frame, *ahead],
            (-1, 1): ["Length: SNR", "Wedge: ±2σ", "Glow: the last 3 s", "Lobe: likely bearings"],
            (1, 1): ["◉ Transmitter", "◇ Reflection"][: len(view.markers)]
            + ["Drag round the rim"] * bool(view.markers),
        }
        if chosen := view.sector:
            ends = (words.degrees(chosen.from_deg + turn_deg, 0) for turn_deg in (0, chosen.width_deg))
            corners[1, -1] = ["Only signals from {} to {}".format(*ends), "Click to show all"]
        elif view.spokes is not None:
            corners[1, -1] = ["Ring: the waterfall's colours", "Drag to pick a sector"]
        painter.setFont(theme.font(max(11, min(15, self.radius * 0.042))))
        painter.setPen(theme.SCALE)
        area = QRectF(-self.width() / 2, -self.height() / 2, self.width(), self.height()).adjusted(12, 10, -12, -8)
        for (side, end), lines in corners.items():
            align = Qt.AlignmentFlag.AlignLeft if side < 0 else Qt.AlignmentFlag.AlignRight
            align |= Qt.AlignmentFlag.AlignTop if end < 0 else Qt.AlignmentFlag.AlignBottom
            metrics = painter.fontMetrics()
            inner_corners = [
                (area.right() - metrics.horizontalAdvance(line), area.bottom() - (n + 1) * metrics.height())
                for n, line in enumerate(lines if end < 0 else lines[::-1])
            ]
            if all(corner[0] > 8 and math.hypot(*corner) > 1.16 * self.radius for corner in inner_corners):
                painter.drawText(area, align, "\n".join(lines))
