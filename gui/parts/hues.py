"""A bearing's colour, for Qt."""

from PySide6.QtGui import QColor

from cdf.display.hues import WHEEL


def hue(bearing_deg: float) -> QColor:
    return QColor(*WHEEL[int(bearing_deg) % 360].tolist())
