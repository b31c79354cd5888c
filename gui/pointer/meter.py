"""The level meter: a bar with a mark at its peak, and the same in words."""

from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from cdf.display.level import HOLD_S, Level

from ..parts import theme, tips
from ..parts.widgets import Text

_STEP_DB = 10
_BAR_PX = 7
_HINT = (
    f"The signal's level, up to 0 dBFS in steps of {_STEP_DB} dB. “Input” means that the gain is taken off, "
    f"so it goes on rising as the gain comes down. The mark is its peak in {HOLD_S:g} s, and the trend compares the "
    "last second with the rest. Neither means much with a gain of auto."
)


class Meter(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Level meter")
        self.setToolTip(tips.tip(_HINT))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.figures = Text("level figures")
        self._level: Level | None = None
        self._held = False
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, _BAR_PX + 6, 0, 0)
        layout.addWidget(self.figures)

    def show_level(self, level: Level | None, held: bool = False) -> None:
        if (level, held) != (self._level, self._held):
            self._level, self._held = level, held
            self.figures.say(level.described(held) if level else "", theme.HELD if held else theme.TEXT)
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._level is None:
            return
        with QPainter(self) as painter:
            painter.fillRect(QRectF(0, 3, self.width(), _BAR_PX), theme.EDGE)
            colour = theme.FAINT if self._held else theme.ACCENT
            painter.fillRect(QRectF(0, 3, self._x_px(self._level.now_dbfs), _BAR_PX), colour)
            for level_dbfs in range(int(self._level.floor_dbfs) + _STEP_DB, 0, _STEP_DB):
                painter.fillRect(QRectF(self._x_px(level_dbfs), 3, 1, _BAR_PX), theme.BACKGROUND)
            peak = QRectF(self._x_px(self._level.peak_dbfs), 1, 2, _BAR_PX + 4)
            painter.fillRect(peak, theme.HELD if self._held else theme.TEXT)

    def _x_px(self, level_dbfs: float) -> int:
        return round((self.width() - 2) * self._level.share(level_dbfs)) if self._level else 0
