"""The console on real sources, worked as an operator would work it."""

import json
import sys

import pytest

from driving import CABLES_DEG, TRANSMITTER, drive
from support import CHANNEL_HZ, emitter, scene, unavailable, worst_deg, write_scene

try:
    from PySide6.QtCore import QPoint, QSettings
    from PySide6.QtTest import QTest
    from PySide6.QtWidgets import QAbstractButton, QComboBox, QLabel, QSlider
except ImportError as error:
    unavailable(f"needs Qt: {error}")

import msgspec

import cdf
import stand_ins
from cdf.files.sigmf import write_sigmf
from cdf.model.settings import Settings
from cdf.sim.source import SceneSource
from cdf_gui.parts import theme
from seat import LEFT, PLAIN, compass, direction_deg, near

OTHER_HZ = CHANNEL_HZ - 100e3
SLOW = {"dwell_s": 120e-6}  # so that two channels fit in the capture


def recorded(path, *emitters, bare=False, **more):
    source = SceneSource(scene(*emitters, **more))
    info = msgspec.structs.replace(source.info, array=None) if bare else source.info
    write_sigmf(path, info, source.blocks(info), "synthetic")
    return path.with_suffix(".sigmf-meta")


@pytest.fixture(scope="module")
def two_channels(tmp_path_factory):
    path = tmp_path_factory.mktemp("console") / "two"
    other = emitter(250.0, frequency_hz=OTHER_HZ, cn0_dbhz=62.0)
    return recorded(path, emitter(cn0_dbhz=62.0), other, plan=SLOW, duration_s=2.0)


@pytest.fixture
def tuned(sit, two_channels):
    seat = sit(two_channels, loop=True, settings=Settings(frequencies_hz=(CHANNEL_HZ,)))
    seat.sees_pointer(theme.GOOD, 100)
    seat.until(seat.console.spectrum.plots.view.isVisible)
    seat.settle()
    return seat


def test_click_to_tune_and_add_and_remove_channels(tuned):
    view = tuned.console.spectrum.plots.view.viewport()
    QTest.mouseClick(view, LEFT, PLAIN, tuned.on_spectrum(OTHER_HZ))
    tuned.sees_pointer(theme.GOOD, 250)
    assert tuned.status.channels_hz == (OTHER_HZ,)
    tuned.click("Add")
    QTest.mouseClick(view, LEFT, PLAIN, tuned.on_spectrum(CHANNEL_HZ))
    tuned.until(lambda: "250." in tuned.text("others") or "249." in tuned.text("others"))
    assert tuned.status.channels_hz == (OTHER_HZ, CHANNEL_HZ)
    tuned.click("Remove")
    tuned.until(lambda: tuned.status.channels_hz == (OTHER_HZ,))
    tuned.type("channel", "145")
    tuned.reads("message", "outside the receiver's span")
    tuned.type("channel", "121.5")
    tuned.sees_pointer(theme.GOOD, 100)
    assert "outside" not in tuned.text("message")


def test_drag_the_bandwidth_and_the_squelch(tuned):
    view = tuned.console.spectrum.plots.view.viewport()
    tuned.drag(view, tuned.on_spectrum(CHANNEL_HZ + 6250), tuned.on_spectrum(CHANNEL_HZ + 12_000))
    tuned.until(lambda: tuned.status.bandwidth_hz != 12_500)
    assert tuned.status.bandwidth_hz == pytest.approx(24_000, abs=2000)
    floor_db, empty_hz = tuned.console.controller.glance.floor_db, CHANNEL_HZ - 50e3
    tuned.drag(view, tuned.on_spectrum(empty_hz, floor_db + 1), tuned.on_spectrum(empty_hz, floor_db + 28))
    tuned.until(lambda: tuned.status.settings.squelch_db)
    assert tuned.status.settings.squelch_db == pytest.approx(28, abs=2)  # and the signal has 18 dB
    tuned.reads("caption", "2 s ago")
    image, line = view.grab().toImage(), tuned.on_spectrum(empty_hz, floor_db + tuned.status.settings.squelch_db)
    rows = [[image.pixel(x, line.y() + dy) for x in range(line.x() - 30, line.x() + 30)] for dy in range(-2, 3)]
    assert max(row.count(theme.TEXT.rgb()) for row in rows) > 25


def test_settings_change_while_running_and_a_refused_one_springs_back(tuned):
    situation = tuned.console.controller.situation
    tuned.click("Settings")
    tuned.choose("method", "double-delay")
    tuned.choose("window", "0.2 s")
    tuned.until(lambda: [(b.method, b.duration_s) for b in situation.report.bearings] == [("double-delay", 0.2)])
    tuned.choose("emitters", "Two")
    tuned.reads("message", "“Transmitters” needs")
    tuned.until(lambda: tuned.console.findChild(QComboBox, "emitters").currentText() == "One")
    tuned.press("M")
    tuned.reads("source", "single-delay")
    method = tuned.console.findChild(QComboBox, "method")
    assert not method.model().item(method.findText("rotating")).isEnabled()
    tuned.type("squelch", "loud")
    tuned.reads("message", "not a number of dB")
    tuned.sees_pointer(theme.GOOD, 100)


def test_the_scope_shows_steps_and_harmonics(tuned):
    tuned.click("Scope")
    scope = tuned.console.scope
    tuned.until(lambda: len(scope.measured.opts["height"]) == 3)
    tuned.settle()
    assert len(compass(scope.grab().toImage(), theme.ACCENT)) > 2000
    phase_deg = scope.steps[0][0].getData()[1][::2]
    assert phase_deg.argmax() == 2  # the third aerial, at 090°, is nearest the transmitter


def test_replay_can_be_paused_wound_hurried_and_looped(sit, tmp_path):
    later = emitter(220.0, start_s=2.3, carrier_offset_hz=-90.0)
    seat = sit(recorded(tmp_path / "take", emitter(stop_s=2.0), later, duration_s=4.0), speed=0.25)
    situation = seat.console.controller.situation
    seat.sees_pointer(theme.GOOD, 100)
    seat.click("Pause")
    seat.reads("source", "Paused")
    seat.settle()
    stopped_at = situation.report
    seat.settle()
    assert situation.report is stopped_at
    slider = seat.console.findChild(QSlider, "position")
    QTest.mouseClick(slider, LEFT, PLAIN, QPoint(slider.width() * 3 // 4, 5))
    seat.sees_pointer(theme.GOOD, 220)
    assert situation.report.offset_s == pytest.approx(3, abs=0.2) and seat.status.paused
    assert situation.report.lost_samples == 0
    seat.choose("speed", "8×")
    seat.press("Space")
    seat.reads("source", "Ended")
    seat.click("Loop")
    seat.click("Replay")
    seat.until(lambda: situation.signal_s > 16)
    seat.click("Loop")
    seat.reads("source", "Ended")
    assert [round(row.transmission.summary().bearing_deg) for row in situation.rows] == [100, 220]  # once each


def test_drag_the_demos_transmitter_and_watch_the_methods_differ(sit):
    seat = sit("demo")
    seat.until(lambda: len(seat.drawn(theme.TRUTH)))
    seat.drag(seat.console.ppi, seat.on_rim(direction_deg(seat.drawn(theme.TRUTH))), seat.on_rim(130))
    seat.sees_pointer(theme.GOOD, 130, 2)
    assert near(direction_deg(seat.drawn(theme.TRUTH)), 130, 2)
    seat.click("Add a reflection")
    seat.settle()
    seat.drag(seat.console.ppi, seat.on_rim(250), seat.on_rim(245))
    errors_deg = seat.console.methods.errors_deg
    seat.until(lambda: max(map(abs, errors_deg["double-delay"]), default=0) > 3)
    assert max(map(abs, errors_deg["ml"])) < 2.1  # its worst for any reflection at −20 dB
    seat.until(lambda: len(compass(seat.console.methods.grab().toImage(), theme.GOOD)))


def test_open_and_drop_and_errors_leave_it_usable(sit, recording, tmp_path):
    seat = sit(recording, loop=True)
    (tmp_path / "<b>bad.sigmf-meta").write_text("{")
    seat.drop(tmp_path / "<b>bad.sigmf-meta")
    seat.reads("message", "<b>bad.sigmf-meta")
    seat.sees_pointer(theme.GOOD, 100)
    seat.click("Open…")
    seat.name_file(recorded(tmp_path / "west", emitter(270.0), duration_s=1.0))
    seat.sees_pointer(theme.GOOD, 270)
    assert not seat.text("message")
    seat.drop(recorded(tmp_path / "bare", emitter(45.0), bare=True, duration_s=1.0))
    seat.reads("problem", "does not describe its aerials")
    seat.type("Array", "no-such")
    seat.reads("problem", "no-such")
    seat.type("Array", "earp-vhf")
    seat.sees_pointer(theme.GOOD, 45)
    assert not seat.in_dialog()


def test_record_and_log(sit, tmp_path):
    seat = sit("demo")
    seat.until(seat.console.stage.markers)
    seat.drag(seat.console.ppi, seat.on_rim(50), seat.on_rim(300))
    seat.sees_pointer(theme.GOOD, 300, 2)
    (tmp_path / "notes.csv").write_text("mine")
    seat.click("Log")
    seat.name_file(tmp_path / "notes.csv")
    seat.reads("message", "is not a csv log")
    assert (tmp_path / "notes.csv").read_text() == "mine" and not seat.button("Log").isChecked()
    for action, name, doing in (("Record", "take.sigmf-meta", "Recording"), ("Log", "log.jsonl", "Logging")):
        seat.click(action)
        seat.name_file(tmp_path / name)
        seat.reads("doing", doing)
    seat.until(lambda: len((tmp_path / "log.jsonl").read_text().splitlines()) > 4)
    seat.console.close()  # with both still on
    assert near(json.loads((tmp_path / "log.jsonl").read_text().splitlines()[-1])["bearing_deg"], 300, 2)
    replayed = list(cdf.find_bearings(tmp_path / "take.sigmf-meta"))
    assert len(replayed) > 2 and worst_deg(replayed, 300) < 2 and not any(found.flags for found in replayed)


def test_calibrate_on_a_known_transmitter(sit, tmp_path):
    faults = {"cable_phases_deg": [25, 20, 0, -20, -25, -15, 0, 15]}
    seat = sit(recorded(tmp_path / "site", emitter(), faults=faults, duration_s=2.0), loop=True, speed=2)
    seat.until(lambda: seat.text("bearing")[:1].isdigit())
    assert not near(float(seat.text("bearing")[:-1]), 100, 3)
    seat.click("Pause")
    seat.press("Home")
    seat.click("Calibrate…")
    seat.type("Its bearing", "400")
    seat.reads("problem", "not a bearing")
    seat.type("Its bearing", "100")
    seat.name_file(tmp_path / "site.json")
    seat.reads("doing", "Calibrating")
    seat.click("Play")
    seat.reads("message", "saved as")
    seat.sees_pointer(theme.GOOD, 100)
    assert worst_deg(list(cdf.find_bearings(tmp_path / "site", calibration=tmp_path / "site.json")), 100) < 0.3


def test_calibrate_by_driving_in_a_circle(sit, tmp_path):
    seat = sit(drive(tmp_path / "circle", cable_phases_deg=CABLES_DEG))
    seat.until(lambda: seat.text("bearing")[:1].isdigit())
    seat.click("Pause")
    seat.press("Home")
    seat.click("Calibrate…")
    seat.type("Or its position", TRANSMITTER)
    seat.name_file(tmp_path / "car.json")
    seat.reads("doing", "Calibrating")
    seat.click("Play")
    seat.until(lambda: 8 < sum(seat.console.controller.status.covered) < 24)
    seat.until(lambda: len(compass(seat.console.ppi.grab().toImage(), theme.ACCENT)) > 2000)
    seat.reads("message", "rms before")
    assert worst_deg(list(cdf.find_bearings(tmp_path / "circle", calibration=tmp_path / "car.json")), 0) < 1


def test_a_known_transmitter_finds_the_first_aerial(sit, tmp_path):
    path = recorded(tmp_path / "free", emitter(), plan={"sync": "free"}, faults={"start_slot": 3.3}, duration_s=3.0)
    seat = sit(path, speed=0.25)
    seat.reads("flags", "first aerial is not known")
    seat.click("Calibrate…")
    seat.type("Its bearing", "95")
    seat.sees_pointer(theme.GOOD, 100)


def test_connect_to_a_dongle_and_tune_beyond_its_capture(sit, recording, tmp_path, monkeypatch):
    """The real librtlsdr, over a stand-in for the dongle."""
    air, seat = stand_ins.plug_in_dongle(tmp_path, monkeypatch), sit(recording)
    seat.click("Connect…")
    seat.type("Channel", "440")
    seat.reads("problem", "does not describe its aerials")
    seat.type("Array", "pico-rtlsdr")
    seat.reads("source", "Live")
    seat.type("channel", stand_ins.CHANNEL_HZ)
    seat.sees_pointer(theme.GOOD, stand_ins.TRUE_DEG, 2)
    assert len(air.running()) == 1
    seat.click("Demo")
    seat.reads("source", "Simulated")
    assert not air.running()


def test_listening_with_no_sound_says_so(sit, recording, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    seat = sit(recording, loop=True)
    seat.click("Listen")
    seat.reads("message", "PortAudio")
    seat.until(lambda: not seat.button("Listen").isChecked())
    seat.sees_pointer(theme.GOOD, 100)


def test_layout_and_settings_are_remembered_but_not_the_heading_or_qdm(sit, recording, tmp_path):
    def store():
        return QSettings(str(tmp_path / "console.ini"), QSettings.Format.IniFormat)

    first = sit(recording, store(), loop=True)
    first.press("H")
    first.type("heading", "20")
    first.choose("method", "double-delay")
    first.choose("averaging", "2 s")
    for key in ("Q", "1", "4"):
        first.press(key)
    first.until(lambda: first.status.settings.method)
    first.console.close()
    second = sit(recording, store(), loop=True)
    second.console.recall_settings(given=set())
    second.until(lambda: second.status.settings.method == "double-delay")
    second.reads("caption", "Bearing to transmitter")
    assert second.console.scope.isVisible() and not second.console.spectrum.isVisible()
    assert second.console.controller.situation.average_s == 2 and "Relative" in second.text("frame")
    second.console.close()
    (tmp_path / "console.ini").write_text('[General]\nmemory={"average_s": -1\n')
    assert sit(recording, store()).console.controller.situation.average_s == 0.5


@pytest.mark.parametrize("size", [(1280, 720), (1920, 1080), (1024, 600)])
def test_nothing_is_clipped(sit, two_channels, size):
    seat = sit(two_channels, loop=True)
    window = seat.console
    window.resize(*size)
    seat.click("Settings")
    seat.reads("others", "121.4 MHz")
    seat.settle()
    assert (window.width(), window.height()) == size
    for part in [*window.findChildren(QLabel), *window.findChildren(QAbstractButton)]:
        if part.isVisible() and part.text() and not (isinstance(part, QLabel) and part.wordWrap()):
            widest = max(map(part.fontMetrics().horizontalAdvance, part.text().splitlines()))
            assert widest <= part.width() and part.parentWidget().rect().contains(part.geometry()), part.text()


def test_connect_with_a_position_keeps_the_typed_heading(sit, recording, tmp_path):
    seat = sit(recording, loop=True)
    seat.press("H")
    seat.type("heading", "250")
    seat.click("Connect…")
    seat.type("Address", str(write_scene(tmp_path, duration_s=None)), enter=False)
    seat.type("Channel", "121,5", enter=False)
    seat.type("Position", "54.65,-3.15")
    seat.reads("frame", "heading 250°, at 54.6500, -3.1500")
    assert seat.status.settings.frequencies_hz == (121.5e6,)
    seat.sees_pointer(theme.GOOD, 350)
