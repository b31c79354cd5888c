"""Asking for a file, a calibration's bearing, and the rest. None of them stops the display."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QFrame,
    QLayout,
    QLineEdit,
    QPlainTextEdit,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from cdf.base.errors import InputError
from cdf.base.places import parse_position
from cdf.display import words
from cdf.engine.backend.messages import Calibrate, FixCount

from ..parts import theme
from ..parts.typed import compass_from
from ..parts.widgets import Text
from ..state.controller import Controller

ARRAY_FILES = "Array files (*.toml);;All files (*)"
CHANNEL_FILES = "CHIRP's lists (*.csv *.txt *.tsv)"
CALIBRATION_FILES = "Calibrations (*.json);;All files (*)"
_FRAME_PX, _LEAST_SHEET_PX = 36, 60  # for a dialog's title bar; and of its fields
_Button = QDialogButtonBox.StandardButton


def ask_path(
    parent: QWidget,
    controller: Controller,
    title: str,
    kinds: str,
    use: Callable[[Path], None],
    save_as: str = "",
    replaces: bool = True,
) -> None:
    """For a file to read or, given a name to suggest, one to write."""
    dialog = QFileDialog(parent.window(), title, controller.memory.folder, kinds)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setFileMode(QFileDialog.FileMode.AnyFile if save_as else QFileDialog.FileMode.ExistingFile)
    if save_as:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite, not replaces)
        dialog.setDefaultSuffix(Path(save_as).suffix[1:])
        dialog.selectFile(save_as)

    def chosen() -> None:
        path = Path(dialog.selectedFiles()[0])
        controller.memory.folder = str(path.parent)
        with controller.errors_shown():
            use(path)

    dialog.accepted.connect(chosen)
    dialog.resize(min(780, parent.window().width()), min(480, parent.window().height()))
    dialog.open()


class Form(QDialog):
    """It stays open, with the reason, until what was typed is accepted. On a low screen its fields scroll."""

    def __init__(self, parent: QWidget, title: str, verb: str, about: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(520)
        self._sheet, self._scroll = QWidget(), QScrollArea(widgetResizable=True)
        self.form = QFormLayout(self._sheet)
        self.form.setContentsMargins(0, 0, 4, 0)
        self._scroll.setFrameShape(QFrame.Shape.NoFrame)
        self._scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._scroll.setWidget(self._sheet)
        self.form.setVerticalSpacing(8)
        self.form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._problem = Text("problem", wrap=True)
        self._problem.hide()
        buttons = QDialogButtonBox(_Button.Ok | _Button.Cancel)
        buttons.button(_Button.Ok).setText(verb)
        buttons.accepted.connect(self._try)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(16, 14, 16, 14)
        layout.setSpacing(12)
        layout.addWidget(Text("about", about, wrap=True))
        layout.setSizeConstraint(QLayout.SizeConstraint.SetNoConstraint)
        layout.addWidget(self._scroll, 1)
        layout.addWidget(self._problem)
        layout.addWidget(buttons)

    def line(self, title: str, hint: str = "", text: str = "") -> QLineEdit:
        line = QLineEdit(text, placeholderText=hint)
        line.setObjectName(title)
        self.form.addRow(title, line)
        return line

    def complain(self, message: str) -> None:
        self._problem.say(f"▲ {words.shortened(words.sentence(message))}", theme.ALARM)
        self._problem.show()
        self.fit()

    def wait(self, doing: str = "Opening…") -> None:
        self._problem.say(doing, theme.TEXT)
        self._problem.show()
        self.fit()

    def fit(self) -> None:
        """As tall as it needs, but never taller than the window or off the screen."""
        layout, parent, screen = self.layout(), self.parentWidget(), self.screen().availableGeometry()
        assert layout and parent
        width_px = max(self.width() * self.isVisible(), self.minimumWidth())
        self._scroll.setFixedHeight(self._sheet.sizeHint().height())
        layout.activate()
        wanted_px = layout.heightForWidth(width_px)
        self._scroll.setMinimumHeight(min(_LEAST_SHEET_PX, self._sheet.sizeHint().height()))
        self.resize(width_px, min(wanted_px, min(screen.height(), parent.window().height()) - _FRAME_PX))
        layout.activate()
        if self.isVisible():
            lowest_px = min(screen.bottom(), parent.window().geometry().bottom())
            self.move(self.x(), max(screen.top(), self.y() - max(0, self.frameGeometry().bottom() - lowest_px)))

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        lines = [line for line in self.findChildren(QLineEdit) if line.isVisible()]
        first = min(lines, key=lambda line: (bool(line.text()), line.mapTo(self, QPoint()).y()))
        first.setFocus()
        self._scroll.ensureWidgetVisible(first)

    def submit(self) -> None:
        raise NotImplementedError

    def _try(self) -> None:
        try:
            self.submit()
        except InputError as error:
            self.complain(str(error))


class CalibrateDialog(Form):
    """With the count of the slots lost there is nothing to calibrate, and the same transmitter finds it instead."""

    def __init__(self, parent: QWidget, controller: Controller) -> None:
        report, heading_deg = controller.situation.report, controller.situation.heading_deg
        self._counting = report is not None and report.lock == "relative"
        where = "on the receiver" if controller.channel_hz is None else f"on {words.channel(controller.channel_hz)}"
        about = f"Have a transmitter {where} on the air, in clear view, at a bearing that you know. "
        if self._counting:
            about += "The first aerial is not known, and this finds it. The bearing need be right only to within 15°."
        else:
            about += "Three seconds of it measure the cables. The result is saved, and used at once."
        can_drive = controller.situation.stream_has_heading and not self._counting
        about += (
            " Or give its position and drive until it has been on every side, which measures the whole vehicle."
            * can_drive
        )
        super().__init__(parent, "Calibrate", "Find the first aerial" if self._counting else "Calibrate…", about)
        self._controller, self._turn_deg = (
            controller,
            0.0 if controller.situation.stream_has_heading else heading_deg or 0.0,
        )
        self._bearing = self.line(
            "Its bearing", "degrees from the array's north" if heading_deg is None else "degrees true"
        )
        self._place = self.line("Or its position", "latitude, longitude") if can_drive else None
        self._confirm = QCheckBox("Accept a correction that reverses the bearings")
        if not self._counting:
            self.form.addRow("Large turn", self._confirm)
        self.fit()

    def submit(self) -> None:
        controller, parent = self._controller, self.parentWidget()
        place = parse_position(self._place.text()) if self._place and self._place.text().strip() else None
        given_deg = 0.0 if place else compass_from(self._bearing.text(), "a bearing")
        if given_deg is None:
            raise InputError("the transmitter's bearing is missing; type a number from 0 to 360")
        bearing_deg, confirmed = (given_deg - self._turn_deg) % 360, self._confirm.isChecked()
        self.accept()
        if self._counting:
            controller.send(FixCount(bearing_deg))
        elif parent:
            title, name = "Save the calibration", "calibration.json"
            ask_path(
                parent,
                controller,
                title,
                CALIBRATION_FILES,
                lambda path: controller.send(Calibrate(bearing_deg, path, place, confirmed)),
                name,
            )


def show_text(parent: QWidget, title: str, text: str) -> QPlainTextEdit:
    dialog = QDialog(parent)
    dialog.setWindowTitle(title)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    page = QPlainTextEdit(text, readOnly=True)
    page.setTabStopDistance(110)
    buttons = QDialogButtonBox(_Button.Close)
    buttons.rejected.connect(dialog.reject)
    layout = QVBoxLayout(dialog)
    layout.addWidget(page)
    layout.addWidget(buttons)
    dialog.resize(min(680, parent.width() - 40), min(600, parent.height() - 40))
    dialog.open()
    return page
