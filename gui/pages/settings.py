"""The settings, all of which can be changed while the source runs."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QFormLayout, QFrame, QScrollArea, QVBoxLayout, QWidget

from cdf.array.geometry import Array
from cdf.base.units import format_frequency
from cdf.display import words
from cdf.engine.backend.messages import SetGain, Status
from cdf.model.settings import DEFAULT_DIFFERENCES, METHODS, OPTIONS, Settings

from ..dialogs.forms import ARRAY_FILES, CALIBRATION_FILES, CHANNEL_FILES, ask_path
from ..parts import theme
from ..parts.panel import Page
from ..parts.typed import compass_from, ranges_from, setting_from
from ..parts.widgets import Choice, Field, Text, offer
from ..state.controller import Controller

_FILE = "From a file…"
_WINDOWS_S = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
_AVERAGES_S = (0.5, 1.0, 2.0, 5.0, 10.0)
# These rows are shown only for a method that takes them.
_TAKING = {"Law": Settings(law="linear"), "Harmonic": Settings(harmonic=3), "Differences": Settings(differences=3)}
_DECLARED = {
    "Array": "array",
    "Calibration": "calibration",
    "Law": "law",
    "Harmonic": "harmonic",
    "Differences": "differences",
    "Window": "window_s",
    "Bandwidth": "bandwidth_hz",
    "Squelch": "squelch_db",
    "Transmitters": "emitters",
    "Scan": "hold",
}
_HINTS = {title: OPTIONS[name].sentence for title, name in _DECLARED.items()} | {
    "Method": f"{OPTIONS['method'].sentence} M goes to the next. Those in grey need another kind of array.",
    "Gain": "In dB; or track, for cdf to turn it down and up (G); or auto, the tuner's own. + and - step it.",
    "Band": "Find every signal in a range like 144-148M, or type all. A receiver scans a range wider than it hears.",
    "Locked out": "Frequencies or ranges to ignore, with semicolons between them.",
    "Channel list": OPTIONS["channels"].sentence,
    "Averaging": "It steadies the pointer, and starts afresh with each transmission.",
    "Heading": "Where the array's north points, in degrees true. Leave it empty for bearings relative to the array.",
}


class SettingsPage(Page):
    def __init__(self, controller: Controller) -> None:
        super().__init__("Settings")
        self._controller = controller
        self.setMinimumWidth(250)
        self._array = Choice("array", {**controller.origins.presets, _FILE: _FILE}, self._set_array)
        self._calibration = Choice("calibration", {"None": None, _FILE: _FILE}, self._set_calibration)
        self._method = Choice("method", {name: name for name in METHODS}, controller.use_method)
        laws: dict[str, object] = {"its own": None, **{law: law for law in OPTIONS["law"].choices}}
        orders: dict[str, object] = {str(order): order for order in _whole("harmonic")[::2]}
        depths: dict[str, object] = {str(depth): depth for depth in _whole("differences")}
        self._law = Choice("law", laws, lambda law: controller.change(law=law))
        self._harmonic = Choice("harmonic", orders, lambda order: controller.change(harmonic=order))
        self._differences = Choice("differences", depths, lambda depth: controller.change(differences=depth))
        self._window = Choice("window", {f"{s:g} s": s for s in _WINDOWS_S}, lambda s: controller.change(window_s=s))
        self._bandwidth = Field("bandwidth", self._typed(self._set_bandwidth))
        self._squelch = Field("squelch", self._typed(self._set_squelch), "auto")
        counts: dict[str, object] = {f"{n} a channel": n for n in _whole("emitters")}
        self._emitters = Choice("emitters", counts, lambda count: controller.change(emitters=count))
        self._band = Field("band", self._typed(lambda text: controller.watch_band(ranges_from(text, "band"))), "none")
        self._lockout = Field(
            "lockout", self._typed(lambda text: controller.lock_out(ranges_from(text, "lockout"))), "none"
        )
        self._channels = Choice("channel list", {"None": None, _FILE: _FILE}, self._set_channels)
        holding: dict[str, object] = {"Keep moving": False, "Hold on a signal": True}
        self._hold = Choice("scan", holding, lambda hold: controller.change(hold=hold))
        self._average = Choice("averaging", {"Off": 0.0} | {f"{s:g} s": s for s in _AVERAGES_S}, self._set_average)
        self.heading = Field("heading", self._typed(self._set_heading), "not set")
        self._gain_db = Field("gain", self._typed(self._set_gain), "the receiver's default")
        self._about_array, self._why = Text("about array", wrap=True), Text("why fixed", wrap=True)
        self._signal: dict[str, QWidget] = {
            "Array": self._array,
            "Calibration": self._calibration,
            "Gain": self._gain_db,
            "Method": self._method,
            "Law": self._law,
            "Harmonic": self._harmonic,
            "Differences": self._differences,
            "Window": self._window,
            "Bandwidth": self._bandwidth,
            "Squelch": self._squelch,
            "Transmitters": self._emitters,
            "Band": self._band,
            "Channel list": self._channels,
            "Locked out": self._lockout,
            "Scan": self._hold,
        }
        sheet = QWidget()
        self._form = form = QFormLayout(sheet)
        form.setContentsMargins(13, 6, 12, 8)
        form.setVerticalSpacing(8)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        form.addRow(self._why)
        for title, control in self._signal.items():
            form.addRow(title, control)
            if control is self._array:
                form.addRow(self._about_array)
        form.addRow(Text(text="\nOn this display only"))
        form.addRow("Averaging", self._average)
        form.addRow("Heading", self.heading)
        offer(self._average, _HINTS["Averaging"])
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(sheet)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(scroll)

    def show_status(self, status: Status) -> None:
        settings, fixed = status.settings, self._controller.why_fixed()
        for title, control in self._signal.items():
            needs_iq = status.is_audio and title in (
                "Method",
                "Bandwidth",
                "Transmitters",
                "Band",
                "Channel list",
                "Locked out",
            )
            offer(control, _HINTS[title], fixed or "This needs IQ, and the source is audio." * needs_iq)
        for title, taking in _TAKING.items():
            self._form.setRowVisible(self._signal[title], not fixed and taking.suits(status.method))
        self._form.setRowVisible(self._hold, settings.scanning)
        self._form.setRowVisible(self._gain_db, status.has_gain)
        self._gain_db.show_value("" if status.gain_setting is None else str(status.gain_setting).removesuffix(".0"))
        self._why.say(fixed, theme.TEXT)
        self._why.setVisible(bool(fixed))
        self._about_array.say("" if fixed else _described(status.array))
        self._about_array.setVisible(not fixed)
        self._average.show_value(self._controller.situation.average_s, f"{self._controller.situation.average_s:g} s")
        self.show_heading()
        if status.kind == "remote":  # this station's own settings would pass for the remote one's
            for control in self._signal.values():
                if isinstance(control, Choice):
                    control.show_value("", "")
            self._bandwidth.show_value("")
            for field in (self._squelch, self._band, self._lockout):
                field.show_value(" ")
            return
        origins = self._controller.origins
        self._array.show_value(
            status.array, origins.name(settings.array) or ("The source's own" if status.array else "None")
        )
        is_stored = status.has_own_settings and "calibration" not in settings.names_given()
        named = "The recording's own" if is_stored else origins.name(settings.calibration)
        self._calibration.show_value(settings.calibration, settings.learn.name if settings.learn else named)
        for title, loaded in (("Array", settings.array), ("Calibration", settings.calibration)):
            if loaded:
                offer(self._signal[title], f"{origins.full_name(loaded)}. {_HINTS[title]}", fixed)
        self._method.show_value(status.method, status.method)
        self._method.allow(status.methods)
        self._law.show_value(settings.law)
        self._harmonic.show_value(settings.harmonic)
        self._differences.show_value(settings.differences or DEFAULT_DIFFERENCES)
        self._window.show_value(status.window_s, f"{status.window_s:g} s")
        self._bandwidth.show_value(format_frequency(status.bandwidth_hz))
        self._squelch.show_value("" if settings.squelch_db is None else f"{settings.squelch_db:g} dB")
        self._emitters.show_value(settings.emitters)
        self._band.show_value(words.ranges(settings.band))
        self._lockout.show_value(words.ranges(settings.lockout))
        self._channels.show_value(settings.channels, settings.channels.name if settings.channels else "")
        self._hold.show_value(settings.hold)

    def show_heading(self) -> None:
        situation = self._controller.situation
        offer(self.heading, _HINTS["Heading"], "The station gives its own heading." * situation.stream_has_heading)
        self.heading.show_value("" if situation.heading_deg is None else f"{round(situation.heading_deg, 1):g}°")

    def _typed(self, use: Callable[[str], None]) -> Callable[[str], None]:
        def entered(text: str) -> None:
            with self._controller.errors_shown():
                use(text)

        return entered

    def _set_array(self, choice: Array | str | None) -> None:
        if isinstance(choice, str):
            self.show_status(self._controller.status)
            ask_path(self, self._controller, "Choose an array file", ARRAY_FILES, self.use_array)
        elif choice != self._controller.status.array:
            self._controller.use_array(choice)

    def use_array(self, path: Path) -> None:
        self._controller.use_array(self._controller.origins.load_array(path))

    def _set_calibration(self, choice: object) -> None:
        if choice == _FILE:
            self.show_status(self._controller.status)
            ask_path(self, self._controller, "Choose a calibration", CALIBRATION_FILES, self.use_calibration)
        else:
            self._controller.change(calibration=choice)

    def use_calibration(self, path: Path) -> None:
        self._controller.change(calibration=self._controller.origins.load_calibration(path))

    def _set_channels(self, choice: object) -> None:
        controller = self._controller
        if choice == _FILE:
            self.show_status(controller.status)
            ask_path(self, controller, "Choose a list of channels", CHANNEL_FILES, controller.use_channels)
        elif choice is None and controller.status.settings.channels:
            controller.change(channels=None, frequencies_hz=tuple(filter(None, [controller.channel_hz])))

    def _set_gain(self, text: str) -> None:
        self._controller.send(SetGain(setting_from(text, "a gain", "gain_db")))

    def _set_bandwidth(self, text: str) -> None:
        self._controller.change(bandwidth_hz=setting_from(text, "a bandwidth", "bandwidth_hz"))

    def _set_squelch(self, text: str) -> None:
        self._controller.change(squelch_db=setting_from(text, "a squelch level", "squelch_db"))

    def _set_average(self, average_s: float) -> None:
        self._controller.situation.average_s = self._controller.memory.average_s = average_s

    def _set_heading(self, text: str) -> None:
        self._controller.situation.type_heading(compass_from(text, "a heading"))
        self.show_heading()


def _whole(setting: str) -> range:
    least, most, _ = OPTIONS[setting].within
    return range(int(least), int(most) + 1)


def _described(array: Array | None) -> str:
    if array is None:
        return "This source does not describe its aerials: choose an array."
    if array.aerials.moving:
        return f"One aerial moving round a {array.aerials.diameter_m:g} m ring; {array.switch.sync}"
    size = f" on a {array.aerials.diameter_m:g} m ring" if array.aerials.diameter_m else ""
    turned = f", the first at {words.degrees(array.aerials.orientation_deg, 0)}" * bool(
        size and array.aerials.orientation_deg
    )
    return f"{array.aerials.total} aerials{size}{turned}; {array.switch.sync}"
