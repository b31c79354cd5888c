"""The small parts that the panels are made of."""

from collections.abc import Callable, Container

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QAction, QColor, QMouseEvent, QPainter, QPaintEvent, QPalette, QStandardItemModel, QWheelEvent
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QLabel, QLineEdit, QSizePolicy, QSlider, QToolButton, QWidget

from . import theme, tips


class Text(QLabel):
    """Plain text, since a file's name is not markup. Unless it wraps or is rigid, it is cut short to fit."""

    def __init__(self, name: str = "", text: str = "", wrap: bool = False, rigid: bool = False) -> None:
        super().__init__()
        self.setObjectName(name)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(wrap)
        self._elides = not (wrap or rigid)
        self._colour = QColor()
        if not rigid:
            policy = self.sizePolicy()
            policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
            self.setSizePolicy(policy)
        self.say(text)
        theme.switch.turned.connect(self._recolour)

    def say(self, text: str, colour: QColor = theme.SCALE) -> None:
        self.setText(text)
        if colour != self._colour:
            self._colour = colour
            self._recolour()

    def _recolour(self, *_: object) -> None:
        palette = self.palette()
        palette.setColor(QPalette.ColorRole.WindowText, self._colour)
        self.setPalette(palette)
        self.setStyleSheet(f"QLabel {{ color: {self._colour.name()}; }}")

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self._elides:
            super().paintEvent(event)
            return
        with QPainter(self) as painter:
            painter.setPen(self._colour)
            metrics, mode = self.fontMetrics(), Qt.TextElideMode.ElideRight
            lines = [metrics.elidedText(line, mode, self.width()) for line in self.text().split("\n")]
            painter.drawText(self.rect(), self.alignment(), "\n".join(lines))


class Field(QLineEdit):
    """It shows what is in force, except while it is being typed in. Enter, or leaving it, hands the text over."""

    def __init__(self, name: str, entered: Callable[[str], None], hint: str = "") -> None:
        super().__init__()
        self.setObjectName(name)
        self.setAccessibleName(name)
        self.setPlaceholderText(hint)
        self.setMaxLength(200)
        self._entered, self._in_force = entered, ""
        self.editingFinished.connect(self._finish)

    def show_value(self, text: str) -> None:
        self._in_force = text
        if not self.isModified():
            self.setText(text)

    def _finish(self) -> None:
        text, typed = self.text().strip(), self.isModified()
        self.setText(self._in_force)
        self.clearFocus()  # or the single-key shortcuts would be typed into it
        if typed:
            self._entered(text)


class Combo(QComboBox):
    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # scrolling past a setting must not change it


class Choice(Combo):
    def __init__(self, name: str, choices: dict[str, object], chosen: Callable[..., None]) -> None:
        super().__init__()
        self.setObjectName(name)
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(4)
        self._values = list(choices.values())
        self._listed = len(choices)
        self.setMaxVisibleItems(20)
        self.addItems(list(choices))
        self.activated.connect(lambda index: chosen(self._values[index]))

    def show_value(self, value: object, otherwise: str = "") -> None:
        """A value that is not on the list is added to it for now, under the name `otherwise`."""
        if self.view().isVisible():
            return
        if self._values[self._listed :] != [value]:
            del self._values[self._listed :]
            self.removeItem(self._listed)
        if value not in self._values:
            self._values.append(value)
            self.addItem(otherwise)
        self.setItemText(self._listed, otherwise)
        self.setCurrentIndex(self._values.index(value))

    def allow(self, values: Container[object]) -> None:
        """The rest are greyed."""
        model = self.model()
        assert isinstance(model, QStandardItemModel)
        for index, value in enumerate(self._values[: self._listed]):
            model.item(index).setEnabled(value in values)


class Slider(QSlider):
    """It goes straight to where it is clicked."""

    def __init__(self, name: str, least: int, most: int) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setObjectName(name)
        self.setAccessibleName(name)
        self.setRange(least, most)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setMinimumWidth(40)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(True)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.isSliderDown():
            share = (event.position().x() - 7) / max(1, self.width() - 14)
            self.setValue(round(self.minimum() + share * (self.maximum() - self.minimum())))

    def mouseReleaseEvent(self, event: QEvent) -> None:
        self.setSliderDown(False)


def button(text: str, pressed: Callable[[], object], hint: str = "") -> QToolButton:
    result = QToolButton()
    result.setText(text)
    result.setToolTip(tips.tip(hint))
    result.setProperty("framed", True)
    result.clicked.connect(lambda: pressed())
    return result


def button_for(action: QAction) -> QToolButton:
    result = QToolButton()
    result.setDefaultAction(action)
    result.setProperty("framed", True)
    return result


def row(*parts: QWidget | None, margin: int = 0) -> QWidget:
    """Side by side. None is room to spare."""
    result = QWidget()
    layout = QHBoxLayout(result)
    layout.setContentsMargins(margin, margin // 2, margin, margin // 2)
    layout.setSpacing(6)
    for part in parts:
        layout.addStretch() if part is None else layout.addWidget(part)
    return result


def offer(control: QWidget | QAction, hint: str, unless: str = "") -> None:
    """Enable a control, or disable it with the reason in its tooltip."""
    control.setEnabled(not unless)
    control.setToolTip(tips.tip(unless or hint))
