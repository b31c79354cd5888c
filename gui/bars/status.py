"""The state of things: lamps along the bottom, and a banner for what needs words."""

import time

from PySide6.QtGui import QColor
from PySide6.QtWidgets import QFrame, QHBoxLayout, QStatusBar

from cdf.display import states, words
from cdf.display.situation import Situation
from cdf.engine.backend.messages import Glance, Status
from cdf.model.records import OVERLOAD

from ..parts import theme, tips
from ..parts.widgets import Text, button

_BUSY = 0.8
_LINGER_S = 1.0  # an overload stays lit, since one window of it is too brief to see
_NOTE_S = 12.0
_MOST_LINES = 3
_NOTICEABLE = 5e-4  # of the switch's rate; two crystals differ by less
_LOCKS = {
    "searching": ("○ Looking for the switch", theme.SCALE),
    "locked": ("● Switch locked", theme.TEXT),
    "resync": ("▲ Switch timing in doubt", theme.FLAGGED),
    "relative": ("▲ First aerial unknown", theme.FLAGGED),
}
_SPARE = ("lost", "load", "level", "gain")  # the first to go is the least missed
_GAP_PX = 6  # that Qt puts between lamps
_TIMED = ("locked", "relative")
_HINTS = {
    "aerials": "These hear too little, so bearings are taken without them: check their whips and leads.",
    "lock": "Whether it is known which samples belong to which aerial; the switch's turns a second, as measured; and "
    "how far that is from the array file's rate, if it is 0.05% or more.",
    "level": "Overload means that samples reach the converter's limit: lower the gain, or press G to have it tracked.",
    "gain": "The receiver's gain. + and - change it, and G lets cdf track it.",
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
            lamp.setToolTip(tips.tip(_HINTS.get(name, "")))
            self.addPermanentWidget(lamp)
        self._clipped_s = -_LINGER_S

    def set_size(self, scale: float) -> None:
        for lamp in self.findChildren(Text):
            lamp.setFont(theme.font(13 * max(1, scale)))

    def show_state(self, status: Status, situation: Situation, glance: Glance | None, now_s: float) -> None:
        report, lamps = situation.report, self._lamps
        state, colour = source_state(status, situation, now_s)
        self._source.say("  ·  ".join(filter(None, [state, status.name, status.method])), colour)
        self._source.setToolTip(tips.tip(status.failure or status.name))
        doing = ["◉ Recording"] * bool(status.recording) + ["◉ Logging"] * bool(status.logging)
        doing += [] if status.calibrated is None else [f"◉ Calibrating {status.calibrated:.0%}"]
        self._doing.say("   ".join(doing), theme.ACCENT)
        self._doing.setToolTip(tips.tip("\n".join(str(path) for path in (status.recording, status.logging) if path)))

        running = report is not None and not (situation.ended or situation.is_silent(now_s))
        if report and running and report.lock == "resync" and not report.bearings:  # as in any silence
            lamps["lock"].say("○ Switch not heard", theme.SCALE)
        elif report and running:
            text, colour = _LOCKS[report.lock]
            lamps["lock"].say(text + _rate(status, situation.rotation_hz) * (report.lock in _TIMED), colour)
        else:
            lamps["lock"].say("○ Switch", theme.SCALE)
        lamps["aerials"].say(states.faults(report.faulty_aerials if report else ()), theme.FLAGGED)
        lamps["gain"].say(*_gain(status, situation.gain_db))
        if running and ((glance and glance.clipped) or (report and any(OVERLOAD in b.flags for b in report.bearings))):
            self._clipped_s = now_s
        if now_s - self._clipped_s < _LINGER_S:
            lamps["level"].say("▲ Overload" + ": fit an attenuator" * status.gain_is_lowest, theme.FLAGGED)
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
        self._fit()

    def _fit(self) -> None:
        """Where there is not room for all, lamps that show no problem make way."""
        shown = {name: lamp for name, lamp in {"doing": self._doing, **self._lamps}.items() if lamp.text()}
        room_px = self.width() - self._source.fontMetrics().horizontalAdvance("● Simulated  ")
        for name in _SPARE:
            is_crowded = sum(lamp.sizeHint().width() + _GAP_PX for lamp in shown.values()) > room_px
            if is_crowded and name in shown and not shown[name].text().startswith("▲"):
                del shown[name]
        for name, lamp in self._lamps.items():
            lamp.setVisible(name in shown)


def _rate(status: Status, rotation_hz: float | None) -> str:
    """A remote station does not send its array file, so there is nothing to compare with."""
    if not rotation_hz:
        return ""
    array, info = status.array, status.info
    error = rotation_hz * array.dwell_s(info.sample_rate_hz) * len(array.sequence) - 1 if array and info else 0.0
    off = f", {abs(error):.{1 + (abs(error) < 0.01)}%} {'fast' if error > 0 else 'slow'}" * (abs(error) >= _NOTICEABLE)
    return f", {rotation_hz:,.{int(rotation_hz < 1000)}f} Hz{off}"


def _gain(status: Status, gain_db: float | None) -> tuple[str, QColor]:
    if gain_db is None:
        return "○ Gain auto" * (status.gain_setting == "auto"), theme.SCALE
    return f"● Gain {gain_db:.0f} dB{', tracking' * (status.gain_setting == 'track')}".replace("-", "−"), theme.TEXT


def source_state(status: Status, situation: Situation, now_s: float) -> tuple[str, QColor]:
    state, is_alarm = states.source(status, situation, now_s)
    return state, theme.ALARM if is_alarm else theme.SCALE if status.kind == "nothing" else theme.TEXT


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
