"""Colours and type."""

from PySide6.QtGui import QColor, QFont

BACKGROUND = QColor("#0b1014")
FACE = QColor("#0e1a1b")
GRID = QColor("#1f3636")
SCALE = QColor("#7f9c9c")
TEXT = QColor("#dce8e6")
GOOD = QColor("#5cf2a5")
FLAGGED = QColor("#ffb545")
HELD = QColor("#8b9a9a")


def faded(colour: QColor, opacity: float) -> QColor:
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result


def font(size_px: float, bold: bool = False) -> QFont:
    result = QFont()
    result.setPixelSize(max(1, round(size_px)))
    result.setBold(bold)
    return result
