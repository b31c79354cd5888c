"""Setting up a receiver, a network address, or a file that does not describe itself."""

from dataclasses import replace
from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QSizePolicy, QWidget

from cdf.array.calibration import load_calibration
from cdf.array.geometry import load_array, preset_names
from cdf.base.errors import InputError
from cdf.base.units import parse_frequency_hz
from cdf.engine.backend.messages import Open
from cdf.model.settings import SourceOptions

from ..parts.widgets import button, row
from ..state.controller import Controller, channel_from, number_from, ranges_from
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
            f"Say what {Path(file).name[:60]} does not say of itself."
            if file
            else "Choose a receiver, its array, and a channel or a band."
        )
        super().__init__(parent, "Open a recording" if file else "Connect", "Open" if file else "Connect", about)
        self._controller, self._file = controller, file
        self.request: Open | None = None  # what the backend has been asked
        self._lines: dict[str, QLineEdit] = {}
        self._rows: dict[str, QWidget] = {}  # where a line has a button beside it
        if not file:
            self._kind = QComboBox()
            self._kind.setObjectName("Receiver")
            self._kind.addItems(list(_ADDRESSES))
            self.form.addRow("Receiver", self._kind)
            self._add("Address", "")
        self._add_file("Array", "a preset, or an array file", ARRAY_FILES, preset_names())
        self._add("Channel", "like 121.5M; part several with commas")
        self._add("Band", "none; or like 144-148M, to find every signal there")
        self._add_file("Calibration", "none", CALIBRATION_FILES, [])
        self._add("Sample rate", f"like 2.4M; else {_OWN}")
        self._add("Centre", _OWN if file else "a little off the channel")
        self._add("Sample format", f"cu8, cs8, cs16 or cf32; else {_OWN}")
        if not file:
            self._add("Gain", "dB, or auto")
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
            for title, text in controller.memory.receiver.items():
                if title in self._lines:
                    self._lines[title].setText(text)
            typed_deg = controller.situation.typed_heading_deg  # today's, and never one that was remembered
            self._lines["Heading"].setText("" if typed_deg is None else f"{typed_deg:g}")
            self._swap.setChecked(bool(controller.memory.receiver.get("swap")))
            self._audio.setChecked(bool(controller.memory.receiver.get("audio")))
            scheme = self._lines["Address"].text().partition(":")[0]
            known = [address.partition(":")[0] for address in _ADDRESSES.values()]
            self._kind.setCurrentIndex(known.index(scheme) if scheme in known else 0)
            self._lines["Address"].setText(self._lines["Address"].text() or "rtlsdr")
            self._kind.textActivated.connect(lambda kind: self._lines["Address"].setText(_ADDRESSES[kind]))
            self._lines["Address"].textChanged.connect(self._offer_what_applies)
            self._offer_what_applies()
        controller.opened.connect(self._opened)
        self.fit()

    def submit(self) -> None:
        typed = {title: line.text().strip() if line.isEnabled() else "" for title, line in self._lines.items()}
        name, gain, ppm = self._file or typed["Address"], typed.get("Gain", "").lower(), typed.get("Crystal error")
        if not name:
            raise InputError("the address is empty; choose a receiver from the list")
        heading_deg = number_from(typed["Heading"], "a heading", "heading_deg") % 360 if typed.get("Heading") else None
        options = SourceOptions(
            audio_input=(self._audio.isChecked() and self._audio.isEnabled())
            or typed.get("Address", "").startswith("soundcard"),
            sample_rate_hz=parse_frequency_hz(typed["Sample rate"]) if typed["Sample rate"] else None,
            centre_hz=channel_from(typed["Centre"]) if typed["Centre"] else None,
            datatype=typed.get("Sample format") or None,
            swap_iq=self._swap.isChecked() and self._swap.isEnabled(),
            gain_db="auto" if gain == "auto" else number_from(gain, "a gain", "gain_db") if gain else None,
            ppm=number_from(ppm, "a crystal's error", "ppm") if ppm else None,
            bias_tee=self._bias.isChecked() and self._bias.isEnabled(),
            key=Path(_expanded(typed["Key"])) if typed.get("Key") else None,
            position=typed.get("Position") or None,
            heading_deg=heading_deg if typed.get("Position") else None,
            array=load_array(_expanded(typed["Array"])) if typed["Array"] else None,
            frequencies_hz=tuple(channel_from(part) for part in typed["Channel"].split(",") if part.strip()),
            band=ranges_from(typed["Band"], "band"),
        )
        calibration = load_calibration(Path(_expanded(typed["Calibration"]))) if typed["Calibration"] else None
        request = self._controller.request(name, options, calibration=calibration)
        if self.request is not None or self._file:  # the settings in use may be what was wrong, and cannot be seen here
            request = replace(request, settings=replace(request.settings, method=None, window_s=None))
        if not self._file:
            self._controller.situation.type_heading(heading_deg)
            self._controller.memory.receiver = {title: line.text() for title, line in self._lines.items()}
            self._controller.memory.receiver |= {
                "swap": "yes" * options.swap_iq,
                "audio": "yes" * self._audio.isChecked(),
            }
        self.request = request
        self.wait()
        self._controller.send(request)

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
            field = choice = QComboBox()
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


def _expanded(name: str) -> str:
    return str(Path.home() / name[2:]) if name.startswith("~/") else name
