"""A button for each transmitter on the channel, which shows whose turn it is and chooses the one to follow."""

from functools import partial

from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHBoxLayout, QToolButton, QWidget

from cdf.display.hunt import Hunt, Transmitter

from ..parts import theme
from ..parts.widgets import Text, button


def colour_of(transmitter: Transmitter) -> QColor:
    return theme.HELD if transmitter.is_found else QColor(transmitter.colour)


def name_of(transmitter: Transmitter) -> str:
    return f"{transmitter.number}{' ✓' * transmitter.is_found}"


class RollBar(QWidget):
    """It is hidden until there is more than one, or the only one has been found."""

    def __init__(self, hunt: Hunt) -> None:
        super().__init__()
        self._hunt, self._buttons = hunt, dict[int, QToolButton]()
        self._on_air = Text("on the air")
        self._found = button("Found", self._mark, "Mark the one that you follow as found, or take the mark off")
        self._found.setCheckable(True)
        self._layout = QHBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.addWidget(self._on_air, 1)
        self._layout.addWidget(self._found)
        self.hide()

    def redraw(self, now_s: float) -> None:
        hunt, shown = self._hunt, {each.number: each for each in self._hunt.transmitters}
        self.setVisible(len(shown) > 1 or any(each.is_found for each in shown.values()))
        on_air = hunt.on_air(now_s)
        for number in range(len(self._buttons) + 1, max(shown, default=0) + 1):
            self._buttons[number] = button("", partial(hunt.follow, number), f"Follow transmitter {number}")
            self._buttons[number].setCheckable(True)
            self._buttons[number].setAccessibleName(f"Transmitter {number}")
            self._layout.insertWidget(number - 1, self._buttons[number])
        for number, choice in self._buttons.items():
            choice.setVisible(number in shown)
            if each := shown.get(number):
                choice.setText(name_of(each))
                choice.setChecked(each is hunt.followed)
                colour = colour_of(each).name()
                lit = f"background: {colour}; color: black;" * (each is on_air)
                edge = f"border: 2px solid {theme.TEXT.name()};" * (each is hunt.followed)
                style = f"QToolButton {{ {edge} border-bottom: 4px solid {colour}; {lit} }}"
                if style != choice.styleSheet():
                    choice.setStyleSheet(style)
        self._on_air.say(f"{on_air.number} is on the air" if on_air else "", theme.TEXT)
        self._found.setChecked(bool(hunt.followed and hunt.followed.is_found))

    def _mark(self) -> None:
        if followed := self._hunt.followed:
            self._hunt.mark_found(followed.number, not followed.is_found)
