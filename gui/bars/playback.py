"""The strip under the PPI: a transport for a recording, and the stage for the demo."""

from dataclasses import replace

from PySide6.QtCore import Signal
from PySide6.QtGui import QAction, QResizeEvent
from PySide6.QtWidgets import QHBoxLayout, QWidget

from cdf.display import words
from cdf.engine.backend.messages import Direct, Play, Stage, Status

from ..parts import theme
from ..parts.widgets import Choice, Slider, Text, button, button_for, offer
from ..pointer.ppi import Marker
from ..state.controller import Controller

SPEEDS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_STEPS = 10_000
_ECHO_APART_DEG = 120.0


class _Bar(QWidget):
    spare: dict[QWidget, int]  # parts that are put away when the strip is narrower than so many pixels

    def resizeEvent(self, event: QResizeEvent) -> None:
        for part, least_px in self.spare.items():
            part.setVisible(self.width() >= least_px)

    def _lay_out(self, *parts: QWidget) -> None:
        self.setAutoFillBackground(True)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(10, 5, 10, 5)
        layout.setSpacing(8)
        for part in parts:
            layout.addWidget(part, isinstance(part, Slider))
        layout.setSizeConstraint(QHBoxLayout.SizeConstraint.SetNoConstraint)
        self.setMinimumWidth(215)
        self.setFixedHeight(layout.sizeHint().height())


class Transport(_Bar):
    def __init__(self, controller: Controller, play: QAction, loop: QAction) -> None:
        super().__init__()
        self._controller = controller
        self._place = Slider("position", 0, _STEPS)
        self._place.sliderReleased.connect(self._seek)
        self._place.actionTriggered.connect(lambda _: None if self._place.isSliderDown() else self._seek())
        self._place.setSingleStep(_STEPS // 50)
        self._time = Text("time", rigid=True)
        self._speed = Choice(
            "speed", {f"{speed:g}×": speed for speed in SPEEDS}, lambda speed: controller.send(Play(speed=speed))
        )
        offer(self._speed, "Speed. [ and ] change it.")
        player = button_for(play)
        player.setFixedWidth(player.fontMetrics().horizontalAdvance("Replay") + 26)
        self.spare = {self._time: 400, self._speed: 290}
        self._lay_out(player, self._place, self._time, self._speed, button_for(loop))

    @property
    def position_s(self) -> float:
        status, glance = self._controller.status, self._controller.glance
        return (
            status.duration_s
            if status.ended and status.duration_s and not status.failure
            else glance.position_s
            if glance
            else 0.0
        )

    def show_status(self, status: Status) -> None:
        self._speed.show_value(status.speed, f"{status.speed:g}×")
        offer(self._place, "← and → skip by 5 s.", "" if status.duration_s else "This source cannot be rewound.")

    def redraw(self) -> None:
        duration_s, at_s = self._controller.status.duration_s, self.position_s
        if duration_s and self._place.isSliderDown():
            at_s = self._chosen_s()
        elif duration_s:
            self._place.setValue(round(_STEPS * min(1, at_s / duration_s)))
        self._time.say(words.clock(at_s) + (f" / {words.clock(duration_s)}" if duration_s else ""), theme.TEXT)

    def _chosen_s(self) -> float:
        return (self._controller.status.duration_s or 0) * self._place.sliderPosition() / _STEPS

    def _seek(self) -> None:
        self._controller.send(Play(from_s=self._chosen_s()))


class StageBar(_Bar):
    """The demo follows its script until the operator touches it."""

    restaged = Signal()
    echoed = Signal()

    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self._controller = controller
        self._stage: Stage | None = None
        self._truth_deg = 0.0  # where the script last had a transmitter
        self._strength, self._level = Slider("strength", 30, 76), Slider("reflection level", -30, -1)
        offer(self._strength, "The transmitter's strength, from 30 to 76 dB-Hz.")
        self._echo = button("Add a reflection", self.toggle_echo, "A second path, as off a hangar (X).")
        self._echo.setFixedWidth(self._echo.fontMetrics().horizontalAdvance("Remove reflection") + 18)
        self._level_text, title = Text(rigid=True), Text(text="Strength", rigid=True)
        self._resetter = button("Reset", self.reset)
        self.spare = {title: 470, self._strength: 470, self._level_text: 350, self._level: 300}
        self._lay_out(title, self._strength, self._echo, self._level, self._level_text, self._resetter)
        self._show()
        self._strength.valueChanged.connect(lambda value: self._direct(cn0_dbhz=value))
        self._level.valueChanged.connect(lambda value: self._direct(echo_db=value))
        controller.opened.connect(self._forget)

    def markers(self) -> tuple[Marker, ...]:
        """The scene counts from the array's north, so a heading turns them with the bearings."""
        controller, stage = self._controller, self._stage
        if controller.status.kind != "demo" or controller.glance is None:
            return ()
        turn_deg, truth_deg = controller.situation.heading_deg or 0, controller.glance.truth_deg
        if stage:
            return tuple(Marker(at + turn_deg) for at in (stage.bearing_deg, stage.echo_deg) if at is not None)
        self._truth_deg = self._truth_deg if truth_deg is None else truth_deg
        return (Marker(self._truth_deg + turn_deg, truth_deg is not None),)

    def drag(self, marker: int, bearing_deg: float) -> None:
        bearing_deg = (bearing_deg - (self._controller.situation.heading_deg or 0)) % 360
        self._direct(**{"echo_deg" if marker else "bearing_deg": bearing_deg})

    def toggle_echo(self) -> None:
        stage = self._stage or Stage(self._truth_deg)
        self._direct(echo_deg=(stage.bearing_deg + _ECHO_APART_DEG) % 360 if stage.echo_deg is None else None)
        if stage.echo_deg is None:
            self.echoed.emit()

    def reset(self) -> None:
        self._controller.send(Direct(None))
        self._forget()

    def _forget(self) -> None:
        self._stage = None
        self._show()

    def _direct(self, **fields: float | None) -> None:
        self._stage = replace(self._stage or Stage(self._truth_deg), **fields)  # type: ignore[arg-type]
        self._controller.send(Direct(self._stage))
        self._show()

    def _show(self) -> None:
        stage = self._stage or Stage(0)
        echoing = stage.echo_deg is not None
        for slider, value in ((self._strength, stage.cn0_dbhz), (self._level, stage.echo_db)):
            slider.blockSignals(True)
            slider.setValue(round(value))
            slider.blockSignals(False)
        self._echo.setText("Remove reflection" if echoing else "Add a reflection")
        self._level_text.say(f"−{-stage.echo_db:.0f} dB", theme.TEXT if echoing else theme.FAINT)
        offer(
            self._level, "The reflection's level against the direct wave.", "" if echoing else "Add a reflection first."
        )
        offer(
            self._resetter, "Go back to the airfield's four stations.", "" if self._stage else "Nothing has been moved."
        )
        self.restaged.emit()
