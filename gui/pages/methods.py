"""Every method's error on the demo, side by side."""

from collections import defaultdict, deque

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPen

from cdf.base.units import wrap
from cdf.engine.backend.messages import Compared

from ..parts import theme, tips
from ..parts.panel import Page

_REMEMBERED = 70  # windows: a whole fade of the reflection
_SPANS_DEG = (2, 5, 10, 20, 45, 90, 180)
_LEFT, _RIGHT = Qt.AlignmentFlag.AlignVCenter, Qt.AlignmentFlag.AlignVCenter | Qt.AlignmentFlag.AlignRight


class MethodsPage(Page):
    """A dot for the error now, on a bar for its range of late."""

    def __init__(self) -> None:
        super().__init__("Methods")
        self.setMinimumHeight(90)
        self.setToolTip(tips.tip("Each method's error. The dot is the latest, and the bar is the recent range."))
        self.errors_deg: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._latest: Compared | None = None

    def add(self, compared: Compared) -> None:
        self._latest = compared
        for method, found in compared.found.items():
            if compared.truth_deg is not None and not isinstance(found, str):
                self.errors_deg[method].append(wrap(found.bearing_deg - compared.truth_deg, 360))
        self.update()

    def forget(self) -> None:
        self.errors_deg.clear()
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._latest is None:
            return
        found = self._latest.found
        sizes_deg = sorted(abs(error) for errors in self.errors_deg.values() for error in errors) or [0]
        span_deg = next(span for span in _SPANS_DEG if span >= sizes_deg[int(0.97 * (len(sizes_deg) - 1))])
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            row_px = min(34.0, (self.height() - 26) / len(found))
            painter.setFont(theme.font(min(13, max(9, row_px - 3))))
            names_px = max(map(painter.fontMetrics().horizontalAdvance, found)) + 26
            axis = QRectF(names_px, 22, self.width() - names_px - 84, row_px * len(found))
            painter.setPen(QPen(theme.SCALE, 1))
            painter.drawLine(QPointF(axis.center().x(), axis.top()), QPointF(axis.center().x(), axis.bottom()))
            above = QRectF(axis.left(), 2, axis.width(), 18)
            for align, text in (
                (_LEFT, f"−{span_deg}°"),
                (Qt.AlignmentFlag.AlignCenter, "truth"),
                (_RIGHT, f"+{span_deg}°"),
            ):
                painter.drawText(above, align, text)
            painter.drawText(QRectF(0, 2, self.width() - 12, 18), _RIGHT, "error")
            for number, method in enumerate(found):
                self._draw_row(
                    painter, method, QRectF(axis.left(), axis.top() + number * row_px, axis.width(), row_px), span_deg
                )

    def _draw_row(self, painter: QPainter, method: str, axis: QRectF, span_deg: float) -> None:
        def at(error_deg: float) -> QPointF:
            return axis.center() + QPointF(max(-1, min(1, error_deg / span_deg)) * axis.width() / 2, 0)

        assert self._latest
        found, errors_deg = self._latest.found[method], self.errors_deg[method]
        whole = QRectF(12, axis.top(), self.width() - 24, axis.height())
        painter.setPen(theme.TEXT)
        painter.drawText(whole, _LEFT, method)
        if isinstance(found, str) and not errors_deg:
            painter.setPen(theme.SCALE)
            rest = QRectF(axis.topLeft(), whole.bottomRight())
            painter.fillRect(rest, theme.PANEL)
            painter.drawText(
                rest, _LEFT, painter.fontMetrics().elidedText(found, Qt.TextElideMode.ElideRight, int(rest.width()))
            )
            return
        painter.setPen(QPen(theme.CONTROL, 1))
        painter.drawLine(at(-span_deg), at(span_deg))
        if errors_deg:
            painter.setPen(QPen(theme.faded(theme.ACCENT, 0.4), min(8, axis.height() / 2), c=Qt.PenCapStyle.RoundCap))
            painter.drawLine(at(min(errors_deg)), at(max(errors_deg)))
        if errors_deg and not isinstance(found, str) and self._latest.truth_deg is not None:
            colour = theme.GOOD if found.usable else theme.FLAGGED
            painter.setPen(QPen(colour, 1.5))
            painter.setBrush(colour if found.usable else theme.PANEL)
            painter.drawEllipse(at(errors_deg[-1]), 4.5, 4.5)
            painter.drawText(whole, _RIGHT, "▲ " * (not found.usable) + f"{errors_deg[-1]:+.1f}°".replace("-", "−"))
