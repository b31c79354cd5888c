"""A strip that says why the first start is slow, and how far it has got."""

from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QHBoxLayout, QWidget

from cdf.engine.backend.messages import Status
from cdf.engine.preparing import PREPARING

from ..parts import theme
from ..parts.widgets import Text

_BAR_PX = 5


class PreparingBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._share = 0.0
        self._text = Text("preparing", wrap=True)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(14, 10, 14, 10 + _BAR_PX)
        layout.addWidget(self._text)
        self.hide()

    def show_status(self, status: Status) -> None:
        self.setVisible(status.prepared is not None)
        if status.prepared is not None:
            self._share = status.prepared
            self._text.say(f"{PREPARING}: {self._share:.0%}. Bearings will follow.", theme.TEXT)
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        top_px = self.height() - _BAR_PX
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), theme.NOTICE)
            painter.fillRect(0, top_px, self.width(), _BAR_PX, theme.EDGE)
            painter.fillRect(0, top_px, round(self._share * self.width()), _BAR_PX, theme.ACCENT)
