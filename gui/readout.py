"""The bearing in figures, and the state of things in words."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QLabel, QVBoxLayout, QWidget

from cdf.records import AMBIGUOUS, GAP, MULTIPATH, OVERLOAD, RELATIVE, RESYNC
from cdf.units import compass_deg, format_frequency

from . import theme
from .picture import Picture, Pointer
from .ppi import colour_of

_MOST_LISTED = 6
_FLAG_WORDS = {
    GAP: "samples are missing",
    RESYNC: "switch timing is in doubt",
    OVERLOAD: "the receiver is overloaded",
    RELATIVE: "the first aerial is not known",
    AMBIGUOUS: "more than one bearing fits",
    MULTIPATH: "reflections or another signal",
}
_LOCK_WORDS = {
    "searching": "Looking for the switch",
    "locked": "Switch timing good",
    "resync": "Switch timing in doubt",
    "relative": "Switch found; first aerial unknown",
}


class Line(QLabel):
    def __init__(self, name: str, size_px: int, bold: bool = False) -> None:
        super().__init__()
        self.setObjectName(name)
        self.setTextFormat(Qt.TextFormat.PlainText)  # a file's name is not markup
        self.setFont(theme.font(size_px, bold))
        self.setWordWrap(True)

    def say(self, text: str, colour: QColor = theme.SCALE) -> None:
        self.setText(text)
        self.setVisible(bool(text))
        palette = self.palette()
        palette.setColor(QPalette.ColorRole.WindowText, colour)
        self.setPalette(palette)


def _degrees(pointer: Pointer) -> str:
    return f"{compass_deg(pointer.bearing.bearing_deg, 1):05.1f}°"


def _channel(pointer: Pointer) -> str:
    frequency_hz = pointer.bearing.frequency_hz
    return "Receiver audio" if frequency_hz is None else format_frequency(frequency_hz)


class Readout(QWidget):
    def __init__(self, source_name: str) -> None:
        super().__init__()
        self.setFixedWidth(350)
        self._source_name = source_name
        self._heading = Line("heading", 18)
        self._bearing = Line("bearing", 84, bold=True)
        self._detail = Line("detail", 20)
        self._flags = Line("flags", 18, bold=True)
        self._others = Line("others", 16)
        self._note = Line("note", 14)
        self._state = Line("state", 16)
        self._source = Line("source", 14)
        layout = QVBoxLayout(self)
        for line in (self._heading, self._bearing, self._detail, self._flags, self._others):
            layout.addWidget(line)
        layout.addStretch()
        for line in (self._note, self._state, self._source):
            layout.addWidget(line)

    def show_picture(self, picture: Picture, now_s: float, error: str | None) -> None:
        self._show_bearings(picture.pointers(now_s))
        report = picture.report
        if error:
            self._state.say(f"Stopped: {error}", theme.FLAGGED)
        elif report is None:
            self._state.say("Source ended before one window" if picture.ended else "Waiting for the source")
        elif picture.ended:
            self._state.say("The source has ended", theme.TEXT)
        elif picture.is_silent(now_s):
            self._state.say("Source lost; waiting for it", theme.FLAGGED)
        else:
            lost = f"\n{report.lost_samples:,} samples lost" if report.lost_samples else ""
            self._state.say(_LOCK_WORDS[report.lock] + lost, theme.TEXT if report.lock == "locked" else theme.FLAGGED)
        self._note.say(f"Note: {picture.note}." if picture.note else "")
        name = self._source.fontMetrics().elidedText(self._source_name, Qt.TextElideMode.ElideMiddle, 240)
        self._source.say(name + (f"  ·  {report.offset_s + report.duration_s:.1f} s" if report else ""))

    def _show_bearings(self, pointers: list[Pointer]) -> None:
        listed = [
            f"{number}   {_degrees(pointer)}   {_channel(pointer)}"
            + ("  held" if pointer.held else "  flagged" if pointer.bearing.flags else "")
            for number, pointer in enumerate(pointers[:_MOST_LISTED], 1)
        ]
        more = [f"and {len(pointers) - _MOST_LISTED} more"] if len(pointers) > _MOST_LISTED else []
        self._others.say("\n".join(["", *listed, *more]) if len(pointers) > 1 else "", theme.TEXT)
        if not pointers:
            self._heading.say("No signal yet")
            self._bearing.say("–––°", theme.HELD)
            self._detail.say("")
            self._flags.say("")
            return
        pointer = min(pointers, key=lambda pointer: (pointer.held, pointer.age_s))
        bearing = pointer.bearing
        self._heading.say(f"Last bearing, {pointer.age_s:.0f} s ago" if pointer.held else "Bearing to transmitter")
        self._bearing.say(_degrees(pointer), colour_of(pointer))
        detail = f"± {max(bearing.sigma_deg, 0.1):.1f}°   SNR {bearing.snr_db:.0f} dB\n{_channel(pointer)}"
        if bearing.elevation_deg is not None:
            detail += f"\nElevation {bearing.elevation_deg:.0f}°"
        self._detail.say(detail, theme.HELD if pointer.held else theme.TEXT)
        reasons = [_FLAG_WORDS.get(flag, flag) for flag in bearing.flags]
        self._flags.say("\n".join(["Do not trust:", *reasons]) if reasons else "", theme.FLAGGED)
