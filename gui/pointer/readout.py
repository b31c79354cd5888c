"""The bearing in figures."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontMetrics
from PySide6.QtWidgets import QGridLayout, QWidget

from cdf.display import states, words
from cdf.display.situation import Pointer

from ..parts import theme
from ..parts.widgets import Text
from ..state.controller import Controller
from .meter import Meter
from .ppi import PpiView, colour_of

_MOST_LISTED = 4
_DESIGN_PX = 440, 720  # the panel's width and the window's height for which the sizes below are given


class Readout(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setMinimumWidth(300)
        self._caption, self._bearing, self._sigma = Text("caption"), Text("bearing", rigid=True), Text("sigma")
        self._other_way, self._detail, self._frame = Text("other way"), Text("detail"), Text("frame")
        self._flags, self._others = Text("flags", wrap=True), Text("others")
        self._turn, self.meter = Text("turn"), Meter()
        self._flags.setContentsMargins(0, 3, 0, 0)
        self._flags.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._sigma.setAlignment(Qt.AlignmentFlag.AlignBottom)
        self._other_way.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._scale = 0.0
        layout = QGridLayout(self)
        layout.setContentsMargins(14, 8, 10, 4)
        layout.setVerticalSpacing(1)
        layout.setHorizontalSpacing(10)
        layout.addWidget(self._caption, 0, 0, 1, 2)
        layout.addWidget(self._bearing, 1, 0, 2, 1)
        layout.addWidget(self._sigma, 1, 1)
        layout.addWidget(self._other_way, 2, 1)
        for number, line in enumerate(
            (self._turn, self._detail, self.meter, self._frame, self._flags, self._others), 3
        ):
            layout.addWidget(line, number, 0, 1, 2)
        layout.setColumnStretch(1, 1)
        layout.setRowStretch(9, 1)

    def show_view(self, view: PpiView, controller: Controller) -> None:
        status, channel_hz = controller.status, controller.channel_hz
        self._fit()
        self._turn.setVisible(view.heading_up)
        self._list(view, max(len(controller.situation.channels()) * status.settings.emitters, len(view.pointers)))
        if status.is_audio and status.settings.calibration is None:
            self._frame.say(states.UNCALIBRATED_AUDIO, theme.FLAGGED)
        elif view.heading_deg is None:
            self._frame.say("Relative to the array's north; no heading is set")
        else:
            place = next((p.bearing for p in view.pointers if not p.held and p.bearing.latitude_deg is not None), None)
            at = f", at {place.latitude_deg:.4f}, {place.longitude_deg or 0:.4f}" if place else ""
            self._frame.say(f"True, with the array heading {words.degrees(view.heading_deg, 0)}{at}")
        if not view.pointers:
            self._caption.say("No signal yet" if controller.situation.report else "No bearing yet")
            self._bearing.say("–––.–°", theme.EDGE)
            self._detail.say("" if channel_hz is None else words.channel(channel_hz))
            for line in (self._sigma, self._other_way, self._turn, self._flags):
                line.say("")
            self.meter.show_level(None)
            return
        pointer = min(
            view.pointers,
            key=lambda each: (each.held, -each.heard_s * each.held, each.bearing.frequency_hz != channel_hz),
        )
        self._show_pointer(pointer, view, status.paused)
        self.meter.show_level(controller.situation.levels.of(pointer.bearing), pointer.held)

    def _show_pointer(self, pointer: Pointer, view: PpiView, paused: bool) -> None:
        bearing, plain = pointer.bearing, theme.HELD if pointer.held else theme.TEXT
        what = "QDM, from the transmitter to here" if view.reciprocal else "Bearing to transmitter"
        if pointer.held:
            what = f"Last {'QDM' if view.reciprocal else 'bearing'}, {words.age(view.now_s - pointer.heard_s)} ago"
        what += " (paused)" * paused + f"  ·  {bearing.station}" * bool(bearing.station)
        self._caption.say(what, theme.TEXT if pointer.held or view.reciprocal else theme.SCALE)
        shown_deg = bearing.bearing_deg + 180 * view.reciprocal
        self._bearing.say(words.degrees(shown_deg), colour_of(pointer))
        self._sigma.say(words.sigma(bearing.sigma_deg), plain)
        self._other_way.say(f"{'Bearing' if view.reciprocal else 'QDM'} {words.degrees(shown_deg + 180, 0)}")
        turn = words.turn(bearing.bearing_deg - view.up_deg)
        self._turn.say(f"Transmitter {turn.lower()}" if view.reciprocal else turn, colour_of(pointer))
        details = [
            f"{pointer.label}: " * bool(pointer.label) + words.named_channel(bearing),
            f"SNR {bearing.snr_db:.0f} dB",
        ]
        details += [] if bearing.elevation_deg is None else [f"elevation {bearing.elevation_deg:.0f}°"]
        self._detail.say("  ·  ".join(details), plain)
        self._flags.say(states.caution(bearing), theme.SCALE if bearing.usable else theme.FLAGGED)

    def _list(self, view: PpiView, room: int) -> None:
        """Live ones first, if there is not room for all."""
        rows = min(room, _MOST_LISTED) if room > 1 else 0
        fitting = sorted(view.pointers, key=lambda each: each.held)[: rows - (len(view.pointers) > rows)]
        lines = []
        for pointer in filter(fitting.__contains__, view.pointers if rows else ()):
            bearing = pointer.bearing
            figures = f"{words.degrees(bearing.bearing_deg + 180 * view.reciprocal)}  {words.sigma(bearing.sigma_deg)}"
            state = (
                "▲ flagged  " * (not bearing.usable) + f"{words.age(view.now_s - pointer.heard_s)} ago" * pointer.held
            )
            lines.append(f"{pointer.label}    {figures}    {words.named_channel(bearing)}    {state}".strip())
        if rows and len(view.pointers) > rows:
            lines.append(f"and {len(view.pointers) - len(lines)} more")
        self._others.say("\n".join(lines + [""] * (rows - len(lines))), theme.TEXT)
        self._others.setVisible(bool(rows))

    def _fit(self) -> None:
        """The type grows with the window, so that a large screen can be read from further off."""
        scale = round(min(self.width() / _DESIGN_PX[0], self.window().height() / _DESIGN_PX[1]), 2)
        if scale == self._scale:
            return
        self._scale = scale
        sizes_px = {self._caption: 16, self._sigma: 26, self._other_way: 15, self._detail: 16, self._frame: 13}
        for line, size_px in (sizes_px | {self._others: 14, self.meter.figures: 14}).items():
            line.setFont(theme.font(max(11, size_px * scale)))
        self._turn.setFont(theme.font(max(11, 28 * scale), bold=True))
        self._flags.setFont(theme.font(max(11, 14 * scale), bold=True))
        self._flags.setFixedHeight(2 * self._flags.fontMetrics().lineSpacing() + 5)
        large = theme.font(76 * scale, bold=True)
        self._bearing.setFont(large)
        self._bearing.setFixedHeight(round(84 * scale))
        self._bearing.setMinimumWidth(1)
        self._bearing.setMaximumWidth(QFontMetrics(large).horizontalAdvance("000.0°") + 2)
        self._sigma.setFixedHeight(round(50 * scale))
