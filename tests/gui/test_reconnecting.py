"""What lasts when a source is opened again or changed, and what must not."""

import socket
from dataclasses import replace

import pytest

from support import unavailable, write_scene

try:
    from PySide6.QtCore import QSettings
    from PySide6.QtWidgets import QComboBox, QLabel, QLineEdit
except ImportError as error:
    unavailable(f"needs Qt: {error}")

import cdf
import stand_ins
from cdf.array.calibration import Band, Calibration
from cdf.array.geometry import load_array
from cdf_gui.parts import theme

ARRAY = '[aerials]\ncount = 8\ndiameter_m = 2.9\n[switch]\ndwell_s = 30e-6\nsync = "clocked"\n'


def form(seat, *titles):
    return [seat.front().findChild(QLineEdit, title).text() for title in titles]


def chosen(seat, name):
    return seat.console.findChild(QComboBox, name).currentText()


def listed(seat):
    seat.settle()
    model = seat.console.transmissions.table.model()
    return [round(float(model.index(row, 2).data()[:5])) for row in range(model.rowCount())]


def test_a_gain_splits_no_recording_a_reconnection_keeps_all_else_and_the_replay_is_as_heard(dongle, tmp_path):
    situation, before = dongle.console.controller.situation, dongle.status.settings
    for action, name, doing in (("Record", "take.sigmf-meta", "Recording"), ("Log", "log.jsonl", "Logging")):
        dongle.click(action)
        dongle.name_file(tmp_path / name)
        dongle.reads("doing", doing)
    first_row, address = situation.rows[0], dongle.status.address
    dongle.click("Connect…")
    assert form(dongle, "Address", "Array", "Gain", "Crystal error") == ["rtlsdr", "pico-rtlsdr", "20", "0"]
    dongle.type("Gain", "auto")
    dongle.reads("gain", "Gain auto")
    assert (dongle.status.address, dongle.status.recording.name) == (address, "take.sigmf-meta")
    heard_s, dots = situation.signal_s, len(situation.trail.since(0, None))
    dongle.until(lambda: situation.signal_s > heard_s + 0.3)
    dongle.click("Connect…")
    assert form(dongle, "Gain") == ["auto"]
    dongle.type("Crystal error", "1")
    dongle.reads("message", f"the recording goes on in {tmp_path / 'take-2.sigmf-meta'}")
    assert len(situation.trail.since(0, None)) >= dots > 0 and situation.rows[0] is first_row
    assert dongle.status.settings == before and before.calibration
    dongle.until(lambda: situation.report)
    dongle.sees_pointer(theme.GOOD, stand_ins.TRUE_DEG, 2)
    assert "Recording" in dongle.text("doing") and "Logging" in dongle.text("doing")
    assert dongle.status.gain_setting == "auto"
    dongle.click("Demo")
    dongle.reads("message", f"Recording has stopped; it is in {tmp_path / 'take-2.sigmf-meta'}")
    dongle.until(lambda: not dongle.text("doing"))
    assert list(cdf.find_bearings(tmp_path / "take.sigmf-meta"))

    dongle.console.controller.change(squelch_db=50.0)  # which would carry over to any other recording
    dongle.until(lambda: dongle.status.settings.squelch_db)
    dongle.drop(tmp_path / "take.sigmf-meta")
    dongle.until(lambda: dongle.status.kind == "recording")
    assert dongle.status.settings == replace(before, array=None)
    assert chosen(dongle, "calibration") == "The recording's own"


def test_a_calibration_made_here_is_named_and_outlasts_another_source(sit, tmp_path):
    seat = sit("demo")
    seat.click("Connect…")
    seat.type("Address", write_scene(tmp_path, duration_s=None))
    seat.sees_pointer(theme.GOOD, 100)
    seat.until(lambda: not seat.in_dialog())
    seat.click("Calibrate…")
    seat.type("Its bearing", "100")
    seat.name_file(tmp_path / "site.json")
    seat.until(lambda: chosen(seat, "calibration") == "site.json")
    seat.click("Demo")
    seat.until(lambda: chosen(seat, "calibration") == "None")
    seat.click("Connect…")
    assert form(seat, "Calibration") == [str(tmp_path / "site.json")]


def test_settings_names_the_files_in_use(sit, recording, tmp_path):
    seat = sit(recording, loop=True)
    (tmp_path / "mast.toml").write_text(ARRAY)
    band = Band(frequency_hz=121.5e6, gains=((1.0, 0.0),) * 8)
    seat.drop(tmp_path / "mast.toml")
    seat.until(lambda: seat.status.settings.array)
    for name in ("monday.json", "copy.json"):
        (tmp_path / name).write_text(Calibration.of(load_array(tmp_path / "mast.toml"), band).text())
        seat.drop(tmp_path / name)
        seat.until(lambda name=name: chosen(seat, "calibration") == name)
    assert chosen(seat, "array") == "mast.toml"


def test_each_source_has_its_own_transmissions(sit, recording):
    seat = sit(recording, speed=8)
    seat.press("3")
    seat.reads("source", "Ended")
    assert listed(seat) == [100]
    seat.click("Demo")
    seat.reads("source", "Simulated")
    seat.until(lambda: listed(seat))
    assert 100 not in listed(seat)
    seat.drop(recording)
    seat.reads("source", "Ended")
    assert listed(seat) == [100]


def test_a_stray_key_is_forgotten_and_a_choice_is_not(sit, recording, tmp_path):
    def start():
        seat = sit(recording, QSettings(str(tmp_path / "console.ini"), QSettings.Format.IniFormat), loop=True)
        seat.console.recall_settings(given=set())
        return seat

    (tmp_path / "console.ini").write_text('[General]\nmemory="{\\"reciprocal\\":true,\\"average_s\\":2}"\n')
    first = start()
    first.reads("caption", "Bearing to transmitter")
    assert chosen(first, "averaging") == "2 s"
    first.click("Settings")
    first.choose("method", "double-delay")
    first.reads("source", "double-delay")
    first.press("M")
    first.press("Q")
    first.reads("source", "single-delay")
    first.console.close()
    second = start()
    second.reads("source", "double-delay")
    second.reads("caption", "Bearing to transmitter")


@pytest.mark.parametrize("scheme", ["rtl_tcp", "tcp"])
def test_a_connection_that_fails_changes_nothing(dongle, tmp_path, scheme):
    with socket.create_server(("127.0.0.1", 0)) as closed:
        address = f"{scheme}://127.0.0.1:{closed.getsockname()[1]}"
    situation, before = dongle.console.controller.situation, dongle.status.address
    dongle.click("Log")
    dongle.name_file(tmp_path / "log.jsonl")
    dongle.reads("doing", "Logging")
    first_row = situation.rows[0]
    dongle.click("Connect…")
    dongle.type("Heading", "90", enter=False)
    dongle.type("Address", address)
    dongle.until(lambda: any("127.0.0.1" in label.text() for label in dongle.front().findChildren(QLabel, "problem")))
    dongle.click("Cancel")
    heard_s = situation.signal_s
    dongle.until(lambda: situation.signal_s > heard_s + 0.3)
    dongle.sees_pointer(theme.GOOD, stand_ins.TRUE_DEG, 2)
    assert "no heading" in dongle.text("frame") and "Logging" in dongle.text("doing")
    assert dongle.status.address == before and situation.rows[0] is first_row
