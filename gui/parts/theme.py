"""Colours and type. Green is a bearing to trust and amber one to doubt; nothing else is either."""

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QColor, QFont, QPalette
from PySide6.QtWidgets import QApplication

BACKGROUND = QColor("#0b1014")
PANEL = QColor("#10181e")
CONTROL = QColor("#1a252d")
EDGE = QColor("#293944")
FACE = QColor("#0e1a1b")
GRID = QColor("#1f3636")
SCALE = QColor("#86a0a4")
FAINT = QColor("#55686e")
TEXT = QColor("#dce8e6")
GOOD = QColor("#5cf2a5")
FLAGGED = QColor("#ffb545")
HELD = QColor("#8b9a9a")
ACCENT = QColor("#6cb8f0")
ALARM = QColor("#ff8a80")
TRUTH = QColor("#f4f7ff")
HEAT = QColor("#f0569b")
CHOSEN = QColor("#1b3346")
CHOSEN_EDGE = QColor("#34607f")
NOTICE = QColor("#132431")
WARNING = QColor("#2b1a1b")

_COLOURS = {name: value for name, value in globals().items() if isinstance(value, QColor)}
_NIGHT = {name: colour.name() for name, colour in _COLOURS.items()}
_DAY = {
    "BACKGROUND": "#fdfdfb",
    "PANEL": "#eef1f2",
    "CONTROL": "#dfe5e8",
    "EDGE": "#bcc7cd",
    "FACE": "#f5f8f6",
    "GRID": "#cbd8d5",
    "SCALE": "#3c5056",
    "FAINT": "#788a90",
    "TEXT": "#0c1418",
    "GOOD": "#00783c",
    "FLAGGED": "#a85400",
    "HELD": "#627070",
    "ACCENT": "#0b5fa8",
    "ALARM": "#b3261e",
    "TRUTH": "#141a30",
    "HEAT": "#d81b74",
    "CHOSEN": "#cfe3f4",
    "CHOSEN_EDGE": "#8ab8de",
    "NOTICE": "#dcecf9",
    "WARNING": "#fbe0de",
}


class _Switch(QObject):
    turned = Signal(object)  # the new name of each colour, by its old one; for whatever keeps a copy


switch = _Switch()

_STYLE = """
QToolBar, QStatusBar {{ background: {PANEL}; border: 0; }}
QToolBar {{ padding: 3px 6px; spacing: 2px; }}
QToolBar::separator {{ background: {EDGE}; width: 1px; margin: 6px 4px; }}
QDialog {{ border: 1px solid {FAINT}; }}
QDialogButtonBox {{ dialogbuttonbox-buttons-have-icons: 0; }}
QStatusBar::item {{ border: 0; }}
QMainWindow::separator {{ background: {BACKGROUND}; width: 6px; height: 6px; }}
QMainWindow::separator:hover {{ background: {EDGE}; }}
QToolButton {{ border: 1px solid transparent; border-radius: 4px; padding: 4px 2px; }}
QToolButton[framed="true"], QPushButton {{ background: {CONTROL}; border: 1px solid {EDGE}; border-radius: 4px; }}
QToolButton[framed="true"] {{ padding: 2px 5px; }}
QPushButton {{ padding: 5px 14px; }}
QToolButton:hover, QPushButton:hover {{ background: {EDGE}; }}
QToolButton:checked {{ background: {CHOSEN}; border-color: {CHOSEN_EDGE}; }}
QPushButton:default, QPushButton:focus {{ border-color: {ACCENT}; }}
QToolButton:disabled, QPushButton:disabled {{ color: {FAINT}; }}
QToolButton::menu-indicator {{ image: none; }}
QTabBar::tab {{ color: {SCALE}; padding: 5px 9px; border: 0; border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {TEXT}; border-bottom-color: {ACCENT}; }}
QTabBar::tab:only-one {{ border-bottom-color: transparent; }}
QHeaderView::section {{ background: {PANEL}; color: {SCALE}; font-size: 12px; border: 0; padding: 3px; }}
QTableView {{ background: {PANEL}; border: 0; }}
QMenu {{ background: {PANEL}; border: 1px solid {EDGE}; padding: 4px; }}
QMenu::item {{ padding: 5px 22px 5px 10px; }}
QMenu::item:selected {{ background: {EDGE}; }}
QMenu::item:disabled {{ color: {FAINT}; }}
QToolTip {{ background: {CONTROL}; color: {TEXT}; border: 1px solid {EDGE}; padding: 4px; }}
QSlider::groove:horizontal {{ height: 4px; background: {EDGE}; border-radius: 2px; }}
QSlider::handle:horizontal {{ width: 14px; margin: -5px 0; border-radius: 7px; background: {ACCENT}; }}
QSlider::handle:horizontal:disabled {{ background: {FAINT}; }}
QCheckBox::indicator:unchecked {{ background: {CONTROL}; border: 1px solid {FAINT}; border-radius: 2px; }}
"""


def apply(application: QApplication) -> None:
    if application.styleSheet():
        return
    application.setStyle("Fusion")
    application.setFont(font(13))
    _dress(application)


def use_daylight(is_day: bool) -> None:
    """The colours above are changed in place."""
    wanted, application = _DAY if is_day else _NIGHT, QApplication.instance()
    changes = {colour.name(): wanted[name] for name, colour in _COLOURS.items() if colour.name() != wanted[name]}
    if changes and isinstance(application, QApplication):
        for name, colour in _COLOURS.items():
            colour.setRgb(QColor(wanted[name]).rgb())
        _dress(application)
        switch.turned.emit(changes)


def _dress(application: QApplication) -> None:
    palette, role = QPalette(CONTROL, PANEL), QPalette.ColorRole
    colours = {
        role.Base: CONTROL,
        role.AlternateBase: PANEL,
        role.PlaceholderText: SCALE,
        role.Highlight: CHOSEN_EDGE,
    }
    for each, colour in colours.items():
        palette.setColor(each, colour)
    for each in (role.WindowText, role.Text, role.ButtonText, role.HighlightedText):
        palette.setColor(each, TEXT)
        palette.setColor(QPalette.ColorGroup.Disabled, each, FAINT)
    application.setPalette(palette)
    application.setStyleSheet(_STYLE.format(**{name: colour.name() for name, colour in _COLOURS.items()}))


def faded(colour: QColor, opacity: float) -> QColor:
    result = QColor(colour)
    result.setAlphaF(min(1.0, max(0.0, opacity)))
    return result


def on_face(colour: QColor, share: float) -> QColor:
    """As `faded` would look on the PPI's face, but opaque."""
    pairs = (FACE.red(), colour.red()), (FACE.green(), colour.green()), (FACE.blue(), colour.blue())
    return QColor(*(round(under + share * (over - under)) for under, over in pairs))


def font(size_px: float, bold: bool = False) -> QFont:
    result = QFont()
    result.setPixelSize(max(1, round(size_px)))
    result.setBold(bold)
    return result
