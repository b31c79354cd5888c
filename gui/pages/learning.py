"""How far the array has been learnt: which directions, what that has gained, and what would help."""

from pathlib import Path

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget

from cdf.array.calibration import SECTORS, Progress
from cdf.base.units import format_frequency
from cdf.calibration.learning.advice import advice, learnt, outcome
from cdf.display import words
from cdf.engine.backend.messages import Status

from ..dialogs.forms import CALIBRATION_FILES, ask_path
from ..parts import theme
from ..parts.panel import Page
from ..parts.widgets import Text, button, offer, row
from ..state.controller import Controller

_ABOUT = (
    "A car and its whips bend bearings by several degrees. cdf can learn this from whatever it hears while you drive, "
    "and correct it. Choose a file, and the same one each day."
)


class LearningPage(Page):
    def __init__(self, controller: Controller) -> None:
        super().__init__("Learning")
        self._controller = controller
        self._switch = button("Learn…", self._toggle)
        self.dial = _Dial()
        self._where, self._outcome, self._advice = (Text(name, wrap=True) for name in ("learning", "outcome", "advice"))
        sheet, scroll = QWidget(), QScrollArea(widgetResizable=True)
        layout = QVBoxLayout(sheet)
        layout.setSpacing(10)
        for part in (self._where, self.dial, self._advice, self._outcome, row(self._switch, None)):
            layout.addWidget(part)
        layout.addStretch()
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(sheet)
        QVBoxLayout(self).addWidget(scroll)
        self.layout().setContentsMargins(0, 0, 0, 0)  # type: ignore[union-attr]

    def show_status(self, status: Status) -> None:
        path, progress = status.settings.learn, status.learning[1] if status.learning else None
        self._switch.setText("Stop learning" if path else "Learn…")
        offer(self._switch, "", self._controller.why_fixed() or "This needs IQ." * status.is_audio)
        band = f" on {format_frequency(status.learning[0])}" if status.learning else ""
        self._where.say(f"Learning{band}, into {path.name}" if path else _ABOUT, theme.TEXT)
        self.dial.show_progress(progress)
        for part in (self.dial, self._outcome, self._advice):
            part.setVisible(bool(path))
        self._outcome.say(f"{words.sentence(outcome(progress))}." if progress else "")
        self._advice.say(f"{words.sentence(advice(progress))}." if progress else "No signal yet.", theme.ACCENT)

    def _toggle(self) -> None:
        controller = self._controller
        if controller.status.settings.learn:
            controller.change(learn=None)
        else:
            title = "Learn the array into"
            ask_path(self, controller, title, CALIBRATION_FILES, self._start, "learnt.json", replaces=False)

    def _start(self, path: Path) -> None:
        self._controller.change(learn=path)


class _Dial(QWidget):
    """The car from above, with a sector for each direction round it."""

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(190)
        self.setAccessibleName("Directions that are learnt")
        self._progress: Progress | None = None

    def show_progress(self, progress: Progress | None) -> None:
        self._progress = progress
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        progress, radius = self._progress, 70.0
        states = [
            2 if is_learnt else int(bool(looks))
            for is_learnt, looks in (zip(learnt(progress), progress.looks, strict=True) if progress else ())
        ] or [0] * SECTORS
        styles = [(theme.EDGE, 2, "not heard"), (theme.SCALE, 6, "heard"), (theme.ACCENT, 14, "learnt")]
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(theme.font(12))
            painter.translate(radius + 12, self.height() / 2 + 8)
            ring, width_deg = QRectF(-radius, -radius, 2 * radius, 2 * radius), 360 / SECTORS
            for number, state in enumerate(states):
                painter.setPen(QPen(*styles[state][:2], c=Qt.PenCapStyle.FlatCap))
                painter.drawArc(ring, round(16 * (89 - number * width_deg)), round(-16 * (width_deg - 2)))
            for number, (colour, width, name) in enumerate(reversed(styles)):
                painter.setPen(QPen(colour, width, c=Qt.PenCapStyle.FlatCap))
                painter.drawLine(QPointF(radius + 18, 24 * number - 24), QPointF(radius + 30, 24 * number - 24))
                painter.setPen(theme.SCALE)
                painter.drawText(QPointF(radius + 36, 24 * number - 20), name)
            painter.drawText(QRectF(-40, -radius - 27, 80, 16), Qt.AlignmentFlag.AlignCenter, "ahead")
            painter.drawRoundedRect(QRectF(-17, -36, 34, 72), 10, 12)
            painter.drawRoundedRect(QRectF(-13, -14, 26, 36), 4, 4)
