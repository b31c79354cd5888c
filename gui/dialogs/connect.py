"""Setting up a receiver, a network address, or a file that does not describe itself."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QSizePolicy, QWidget

from cdf.array.calibration import Calibration
from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import format_frequency, parse_dial_hz, split_frequencies
from cdf.display import words
from cdf.engine.backend.messages import Open, SetGain
from cdf.model.settings import SourceOptions

from ..parts.typed import compass_from, ranges_from, setting_from
from ..parts.widgets import Combo, button, row
from ..state.controller import Controller
from ..state.origins import UNNAMED, Origins
from .forms import ARRAY_FILES, CALIBRATION_FILES, Form, ask_path

_ADDRESSES = {
    "RTL-SDR dongle": "rtlsdr",
    "RTL-SDR over the network (rtl_tcp)": "rtl_tcp://127.0.0.1:1234",
    "HackRF": "hackrf",
    "Another SDR, through SoapySDR": "soapy:driver=",
    "GNU Radio (ZeroMQ PUB sink)": "gnuradio://127.0.0.1:5555",
    "FM receiver on the sound card": "soundcard",
    "Another cdf station, or its samples": "tcp://127.0.0.1:19470",
}
_TUNER = {"Sample rate", "Centre", "Gain", "Crystal error", "swap", "bias"}
_TAKES: dict[str, set[str]] = {
    "gnuradio": {"Sample rate", "Centre", "Sample format", "audio", "swap"},
    "soundcard": {"Sample rate"},
    "tcp": {"Key"},
    "ipc": {"Key"},
}
_OWN = "the source's own"


class SourceDialog(Form):
    """For a receiver or, given its name, a file. Whatever is left empty is left to the source."""

    def __init__(self, parent: QWidget, controller: Controller, file: str = "") -> None:
        about = (
            f"Fill in what {Path(file).name[:60]} does not state."
            if file
            else "Choose a receiver, its array, and a channel or a band."
        )
        super().__init__(parent, "Open a recording" if file else "Connect", "Open" if file else "Connect", about)
        self._controller, self._file = controller, file
        self.request: Open | None = None  # what the backend has been asked
        status = controller.status
        is_connected = not file and status.kind in ("receiver", "stream", "remote") and status.source != "-"
        self._present = status.request if is_connected else None
        self._lines: dict[str, QLineEdit] = {}
        self._rows: dict[str, QWidget] = {}  # where a line has a button beside it
        if not file:
            self._kind = Combo()
            self._kind.setObjectName("Receiver")
            self._kind.addItems(list(_ADDRESSES))
            self.form.addRow("Receiver", self._kind)
            self._add("Address", "")
        self._add_file("Array", "a preset, or an array file", ARRAY_FILES, list(controller.origins.presets))
        self._add("Channel", "like 145.5; or several, as 145.5; 145.6")
        self._add("Band", "none; or like 144-148M, to find every signal there")
        self._add_file("Calibration", "none", CALIBRATION_FILES, [])
        self._add("Sample rate", f"like 2.4M; else {_OWN}")
        self._add("Centre", _OWN if file else "a little off the channel")
        self._add("Sample format", f"cu8, cs8, cs16 or cf32; else {_OWN}")
        if not file:
            self._add("Gain", "dB, track or auto")
            self._add("Crystal error", "ppm")
            self._add_file("Key", "the subscriber's, for a private stream", "Keys (*.key)", [])
            self._add("Position", "none; or gpsd, nmea:/dev/ttyUSB0, or like 51.48,-0.01")
            self._add("Heading", "of an array that stands still; else the GPS's, or 0")
        self._audio, self._swap = QCheckBox("FM audio and a reference, not IQ"), QCheckBox("Exchange I and Q")
        self._bias = QCheckBox("Power on the aerial socket (bias tee)")
        for box in (self._audio, self._swap) if file else (self._audio, self._swap, self._bias):
            self.form.addRow("", box)
        if file and (beside := Path(file).with_suffix(".toml")).is_file():
            self._lines["Array"].setText(str(beside))
        if not file:
            self._fill()
        self._as_filled = self._entries()
        controller.opened.connect(self._opened)
        self.fit()

    def submit(self) -> None:
        controller = self._controller
        typed = {title: line.text().strip() if line.isEnabled() else "" for title, line in self._lines.items()}
        name = self._file or typed["Address"]
        if not name:
            raise InputError("the address is empty; choose a receiver from the list")
        present = self._present if self._present and self._present.name == name else None
        heading_deg = compass_from(typed.get("Heading", ""), "a heading")
        is_posed = typed.get("Position") or (present and present.options.heading_deg is not None)
        options = self._options(typed)
        options["heading_deg"] = heading_deg if is_posed else None
        changed = {title for title, entry in self._entries().items() if entry != self._as_filled[title]}
        if present and changed == {"Gain"} and controller.status.has_gain and not controller.status.ended:
            controller.memory.receiver["Gain"] = typed["Gain"]
            controller.send(SetGain(options["gain_db"]))  # which needs no reopening
            self.accept()
            return
        calibration = self._calibration(typed["Calibration"])
        if present:
            request = controller.request_again(present, options, calibration)
        else:
            request = controller.request(name, SourceOptions(**options), calibration=calibration)
        is_retry = self.request is not None and not present
        if is_retry or self._file:  # the settings in use may be what was wrong, and cannot be seen here
            request = replace(request, settings=replace(request.settings, method=None, window_s=None))
        if not self._file:
            controller.situation.type_heading(heading_deg)
            kept = {title: line.text().strip() for title, line in self._lines.items() if line.text() != UNNAMED}
            boxes = {"swap": "yes" * options["swap_iq"], "audio": "yes" * self._audio.isChecked()}
            controller.memory.receiver = kept | boxes
        self.request = request
        self.wait()
        controller.send(request)

    def _entries(self) -> dict[str, object]:
        boxes = {box.text(): box.isChecked() for box in (self._audio, self._swap, self._bias)}
        return {**boxes, **{title: line.text().strip() for title, line in self._lines.items()}}

    def _fill(self) -> None:
        """With the source that is connected, however it was chosen; or else as the form was last left."""
        controller, present = self._controller, self._present
        texts = _texts(present, controller.origins) if present else controller.memory.receiver
        for title, text in texts.items():
            if title in self._lines:
                self._lines[title].setText(text)
                self._lines[title].setCursorPosition(len(text) * (title != "Channel"))
        heading_deg = present.options.heading_deg if present else None  # today's, and never one that was remembered
        heading_deg = controller.situation.typed_heading_deg if heading_deg is None else heading_deg
        self._lines["Heading"].setText("" if heading_deg is None else f"{heading_deg:g}")
        self._swap.setChecked(bool(texts.get("swap")))
        self._audio.setChecked(bool(texts.get("audio")))
        self._bias.setChecked(present is not None and present.options.bias_tee)
        address = self._lines["Address"]
        scheme, known = address.text().partition(":")[0], [each.partition(":")[0] for each in _ADDRESSES.values()]
        self._kind.setCurrentIndex(known.index(scheme) if scheme in known else -1 if scheme else 0)
        address.setText(address.text() or "rtlsdr")
        self._kind.textActivated.connect(lambda kind: address.setText(_ADDRESSES[kind]))
        address.textChanged.connect(self._offer_what_applies)
        self._offer_what_applies()

    def _options(self, typed: dict[str, str]) -> dict[str, Any]:
        """Fields of `SourceOptions`."""
        is_sound_card = typed.get("Address", "").startswith("soundcard")
        return {
            "audio_input": (self._audio.isChecked() and self._audio.isEnabled()) or is_sound_card,
            "sample_rate_hz": setting_from(typed["Sample rate"], "a sample rate", "sample_rate_hz"),
            "centre_hz": parse_dial_hz(typed["Centre"]) if typed["Centre"] else None,
            "datatype": typed.get("Sample format") or None,
            "swap_iq": self._swap.isChecked() and self._swap.isEnabled(),
            "gain_db": setting_from(typed.get("Gain", ""), "a gain", "gain_db"),
            "ppm": setting_from(typed.get("Crystal error", ""), "a crystal's error", "ppm"),
            "bias_tee": self._bias.isChecked() and self._bias.isEnabled(),
            "key": Path(_expanded(typed["Key"])) if typed.get("Key") else None,
            "position": typed.get("Position") or None,
            "array": self._array(typed["Array"]),
            "frequencies_hz": tuple(map(parse_dial_hz, split_frequencies(typed["Channel"]))),
            "band": ranges_from(typed["Band"], "band"),
        }

    def _array(self, text: str) -> Array | None:
        if self._present and text == UNNAMED:
            return self._present.settings.array
        return self._controller.origins.load_array(_expanded(text)) if text else None

    def _calibration(self, text: str) -> Calibration | None:
        if self._present and text == UNNAMED:
            return self._present.settings.calibration
        return self._controller.origins.load_calibration(Path(_expanded(text))) if text else None

    def _opened(self) -> None:
        if self.request:
            self.accept()

    def _offer_what_applies(self) -> None:
        """What this kind of source does not take is put away."""
        takes = _TAKES.get(self._lines["Address"].text().strip().partition(":")[0].lower(), _TUNER)
        optional = {**self._lines, "audio": self._audio, "swap": self._swap, "bias": self._bias}
        for name in _TUNER.union(*_TAKES.values()):
            optional[name].setEnabled(name in takes)
            self.form.setRowVisible(self._rows.get(name, optional[name]), name in takes)
        self.fit()

    def _add(self, title: str, hint: str) -> None:
        self._lines[title] = self.line(title, hint)

    def _add_file(self, title: str, hint: str, kinds: str, presets: list[str]) -> None:
        line = self._lines[title] = QLineEdit(placeholderText=hint)
        line.setObjectName(title)
        field: QWidget = line
        if presets:
            field = choice = Combo()
            choice.addItems(presets)
            choice.setLineEdit(line)
            choice.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            choice.setCurrentIndex(-1)
        browse = button(
            "Browse…", lambda: ask_path(self, self._controller, title, kinds, lambda path: line.setText(str(path)))
        )
        self._rows[title] = row(field, browse)
        self.form.addRow(title, self._rows[title])
        field.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)


def _texts(request: Open, origins: Origins) -> dict[str, str]:
    """What would be typed in the form to ask for this."""
    options, settings = request.options, request.settings
    return {
        "Address": request.name,
        "Array": origins.full_name(settings.array),
        "Channel": ", ".join(f"{hz / 1e6:.12g} MHz" for hz in settings.frequencies_hz),
        "Band": words.ranges(settings.band),
        "Calibration": origins.full_name(settings.calibration),
        "Sample rate": format_frequency(options.sample_rate_hz) if options.sample_rate_hz else "",
        "Centre": f"{options.centre_hz / 1e6:.12g} MHz" if options.centre_hz else "",
        "Sample format": options.datatype or "",
        "Gain": "" if options.gain_db is None else str(options.gain_db).removesuffix(".0"),
        "Crystal error": "" if options.ppm is None else f"{options.ppm:g}",
        "Key": str(options.key or ""),
        "Position": options.position or "",
        "swap": "yes" * options.swap_iq,
        "audio": "yes" * options.audio_input,
    }


def _expanded(name: str) -> str:
    return str(Path.home() / name[2:]) if name.startswith("~/") else name
