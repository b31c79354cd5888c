"""The state of things: lamps along the bottom, and a banner for what needs words."""

import time

from PySide6.QtGui import QColor
from PySide6.QtWidgets import QFrame, QHBoxLayout, QStatusBar

from cdf.engine.backend.messages import Glance, Status
from cdf.model.records import OVERLOAD

from ..parts import theme, words
from ..parts.widgets import Text, button
from ..state.situation import Situation

_BUSY = 0.8
_LINGER_S = 1.0  # an overload stays lit, since one window of it is too brief to see
_NOTE_S = 12.0
_MOST_LINES = 3
_LOCKS = {
    "searching": ("○ Looking for the switch", theme.SCALE),
    "locked": ("● Switch locked", theme.TEXT),
    "resync": ("▲ Switch timing in doubt", theme.FLAGGED),
    "relative": ("▲ First aerial unknown", theme.FLAGGED),
}
_HINTS = {
    "lock": "Whether it is known which samples belong to which aerial.",
    "level": "Overload means that samples reach the converter's limit: lower the receiver's gain.",
    "lost": "Samples known to be missing since the source was opened.",
    "load": "The share of one processor core that the signal takes. Near 100%, cdf skips some windows.",
}


class Lamps(QStatusBar):
    """Each has a sign as well as a colour: ● well, ▲ not, ○ not known."""

    def __init__(self) -> None:
        super().__init__()
        self.setSizeGripEnabled(False)
        self._source, self._doing = Text("source"), Text("doing", rigid=True)
        self.setContentsMargins(8, 1, 2, 1)
        self.addWidget(self._source, 1)
        self._lamps = {name: Text(name, rigid=True) for name in _HINTS}
        for name, lamp in {"doing": self._doing, **self._lamps}.items():
            lamp.setContentsMargins(6, 0, 8, 0)
            lamp.setMinimumWidth(1)
            lamp.setToolTip(words.tip(_HINTS.get(name, "")))
            self.addPermanentWidget(lamp)
        self._clipped_s = -_LINGER_S

    def set_size(self, scale: float) -> None:
        for lamp in self.findChildren(Text):
            lamp.setFont(theme.font(13 * max(1, scale)))

    def show_state(self, status: Status, situation: Situation, glance: Glance | None, now_s: float) -> None:
        report, lamps = situation.report, self._lamps
        state, colour = source_state(status, situation, now_s)
        self._source.say("  ·  ".join(filter(None, [state, status.name, status.method])), colour)
        self._source.setToolTip(words.tip(status.failure or status.name))
        doing = ["◉ Recording"] * bool(status.recording) + ["◉ Logging"] * bool(status.logging)
        doing += [] if status.calibrated is None else [f"◉ Calibrating {status.calibrated:.0%}"]
        self._doing.say("   ".join(doing), theme.ACCENT)
        self._doing.setToolTip(words.tip("\n".join(str(path) for path in (status.recording, status.logging) if path)))

        running = report is not None and not (situation.ended or situation.is_silent(now_s))
        if report and running and report.lock == "resync" and not report.bearings:  # as in any silence
            lamps["lock"].say("○ Switch not heard", theme.SCALE)
        else:
            lamps["lock"].say(*_LOCKS[report.lock] if report and running else ("○ Switch", theme.SCALE))
        if running and ((glance and glance.clipped) or (report and any(OVERLOAD in b.flags for b in report.bearings))):
            self._clipped_s = now_s
        if now_s - self._clipped_s < _LINGER_S:
            lamps["level"].say("▲ Overload", theme.FLAGGED)
        else:
            lamps["level"].say(*("● No overload", theme.TEXT) if running else ("○ Overload", theme.SCALE))
        if report and report.lost_samples:
            lamps["lost"].say(f"▲ {report.lost_samples:,} samples lost", theme.FLAGGED)
        else:
            lamps["lost"].say(*("● No samples lost", theme.TEXT) if report else ("○ Samples", theme.SCALE))
        if glance and glance.load and running:
            is_skipping = situation.is_skipping(now_s)
            busy, load = is_skipping or glance.load > _BUSY, f"Load {glance.load:.0%}{', skipping' * is_skipping}"
            lamps["load"].say(f"{'▲' if busy else '●'} {load}", theme.FLAGGED if busy else theme.TEXT)
        else:
            lamps["load"].say("○ Load")


def source_state(status: Status, situation: Situation, now_s: float) -> tuple[str, QColor]:
    if status.failure:
        return "▲ Stopped", theme.ALARM
    if status.kind == "nothing":
        return "○ No source", theme.SCALE
    if status.prepared is not None:
        return f"○ Preparing {status.prepared:.0%}", theme.TEXT
    if status.ended or (situation.ended and status.kind != "recording"):
        return "○ Ended" if situation.report else "▲ Ended before one window", theme.TEXT
    if status.paused:
        return "○ Paused", theme.TEXT
    if situation.report is None:
        return "○ Waiting for the source", theme.TEXT
    if situation.is_silent(now_s) and status.duration_s is None:
        return "▲ Source lost; waiting for it", theme.ALARM
    names = {"demo": "Simulated", "recording": "Playing", "remote": "Remote station"}
    return f"● {names.get(status.kind, 'Live')}", theme.TEXT


class Banner(QFrame):
    """An error stays until it is dismissed or the operator does something else. A note goes by itself."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.past: list[str] = []
        self._lines: dict[str, float | None] = {}  # and when each note is due to go
        self._text = Text("message", wrap=True)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(14, 6, 8, 6)
        layout.addWidget(self._text, 1)
        layout.addWidget(button("Dismiss", self.clear, "Esc"))
        self.hide()

    def say(self, message: str, is_error: bool = False) -> None:
        line = ("▲ " if is_error else "") + words.sentence(message)
        self.past = [*self.past[-199:], f"{time.strftime('%H:%M:%S')}  {line}"]
        self._keep({**self._lines, words.shortened(line): None if is_error else time.monotonic() + _NOTE_S})

    def expire(self) -> None:
        self._keep({line: due_s for line, due_s in self._lines.items() if due_s is None or due_s > time.monotonic()})

    def clear_errors(self) -> None:
        self._keep({line: due_s for line, due_s in self._lines.items() if due_s is not None})

    def clear(self) -> None:
        self._keep({})

    def _keep(self, lines: dict[str, float | None]) -> None:
        if lines == self._lines:
            return
        self._lines = dict(
            sorted(lines.items(), key=lambda line: line[1] is None)[-_MOST_LINES:]
        )  # errors stay longest
        edge, ground = (theme.ALARM, theme.WARNING) if None in self._lines.values() else (theme.ACCENT, theme.NOTICE)
        self.setStyleSheet(f"#banner {{ background: {ground.name()}; border-left: 3px solid {edge.name()}; }}")
        self._text.say("\n".join(self._lines), theme.TEXT)
        self.setVisible(bool(lines))
