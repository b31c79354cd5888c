"""Gain, tones, daylight, feeds and the doctor, from the window."""

import re
import socket
import sys
import types

import numpy as np
import pytest

from support import unavailable, write_scene

try:
    from PySide6.QtCore import QSettings
    from PySide6.QtWidgets import QPlainTextEdit
except ImportError as error:
    unavailable(f"needs Qt: {error}")

import stand_ins
from cdf.model.settings import from_given
from cdf_gui.driving.cue import RATE_HZ, tune
from cdf_gui.parts import theme
from seat import compass


def pitch_hz(sound):
    return np.abs(np.fft.rfft(sound.sum(axis=1), RATE_HZ)).argmax()


def gains_db(folder):
    return [float(line.split()[1]) for line in (folder / "calls").read_text().splitlines() if line.startswith("gain")]


def test_the_gain_is_stepped_typed_and_tracked_while_the_receiver_runs(dongle, tmp_path):
    address = dongle.status.address
    dongle.reads("level figures", "Input −4")
    dongle.press("-")
    dongle.reads("gain", "Gain 14 dB")
    assert gains_db(tmp_path)[-1] == 14.4
    dongle.click("Settings")
    dongle.type("gain", "49")
    dongle.reads("level", "▲ Overload")
    dongle.press("G")
    dongle.reads("gain", "tracking")
    (tmp_path / "louder").write_text("52")
    dongle.reads("message", "time for an attenuator")
    dongle.reads("level", "fit an attenuator")
    dongle.until(lambda: re.match(r"Input \d dBFS", dongle.text("level figures")))
    dongle.sees_pointer(theme.GOOD, stand_ins.TRUE_DEG, 2)
    dongle.press("+")
    dongle.until(lambda: dongle.status.gain_setting == 7.7)
    dongle.type("gain", "60")
    dongle.reads("message", "has no gain of 60 dB")
    assert dongle.status.address == address


def test_the_meter_allows_for_the_gain_and_waits_while_it_changes(remote):
    remote.send({"deg": 10, "level_dbfs": -10.0, "input_dbfs": -40.0, "about": {"gain_db": 30.0}})
    remote.send({"deg": 10, "level_dbfs": -20.0, "about": {"gain_changing": True}})
    assert remote.text("level figures").startswith("Input −40 dBFS") and remote.text("gain") == "● Gain 30 dB"
    remote.send({"deg": 10, "level_dbfs": -20.0})
    assert remote.text("level figures") == "−20 dBFS  ·  peak −20" and not remote.text("gain")


def test_a_faulty_aerial_is_named_for_as_long_as_it_is_faulty(remote):
    for aerials, text in (((3,), "▲ Aerial 3 faulty"), ((3, 7), "▲ Aerials 3 and 7 faulty"), ((), "")):
        remote.send({"about": {"faulty_aerials": aerials, "rotation_hz": 502.34}})
        assert (remote.text("aerials"), remote.text("lock")) == (text, "● Switch locked, 502.3 Hz")
    remote.console.resize(800, 480)
    remote.send({"about": {"faulty_aerials": (1, 2, 3, 4), "rotation_hz": 502.34, "gain_db": 30.0}})
    assert remote.text("aerials") and remote.text("gain") and not remote.text("lost")  # which makes way


@pytest.mark.parametrize(("error_ppm", "text"), [(100, "3,704 Hz"), (-12_000, "3,659 Hz, 1.2% slow")])
def test_the_switchs_rate_is_shown_and_its_error_if_that_is_noticeable(sit, tmp_path, error_ppm, text):
    path = write_scene(tmp_path, None)
    path.write_text(path.read_text().replace("earp-vhf", "pico-rtlsdr") + f"\n[switch]\nclock_error_ppm = {error_ppm}")
    seat = sit(path)
    seat.until(lambda: seat.text("lock") == f"● Switch locked, {text}")


@pytest.mark.parametrize(("turn_deg", "octaves"), [(90, 1), (45, 0.5), (270, -1), (5, 0), (180, 0)])
def test_a_tune_rises_for_right_and_falls_for_left(turn_deg, octaves):
    sound = tune(turn_deg)
    assert np.log2(pitch_hz(sound[-4000:]) / pitch_hz(sound[:4000])) == pytest.approx(octaves, abs=0.02)
    left, right = np.abs(sound).max(axis=0)
    assert not octaves or (right > left) == (octaves > 0)


def test_tones_count_from_ahead_and_are_silent_for_a_doubtful_bearing(remote, monkeypatch):
    pulls = []

    def stream(*_, callback, **__):
        pulls.append(callback)
        return types.SimpleNamespace(start=lambda: None, close=pulls.clear)

    def played():
        pulls[0](out := np.empty((RATE_HZ, 2), np.float32), RATE_HZ)
        return out[out.any(axis=1)]

    stereo = {"query_devices": lambda kind: {"max_output_channels": 2}, "PortAudioError": OSError}
    monkeypatch.setitem(sys.modules, "sounddevice", types.SimpleNamespace(OutputStream=stream, **stereo))
    remote.press("T")
    remote.send({"deg": 10, "flags": ("ambiguous",), "about": {"heading_deg": 100.0}})
    assert not len(played())
    remote.send({"deg": 10, "about": {"heading_deg": 100.0}})
    assert pitch_hz(played()[-4000:]) == 350  # 90° left
    remote.press("T")
    assert not pulls


def test_daylight_leaves_nothing_of_the_night_and_is_remembered(sit, tmp_path):
    store = QSettings(str(tmp_path / "console.ini"), QSettings.Format.IniFormat)
    seat = sit(write_scene(tmp_path), store)
    seat.sees_pointer(theme.HELD, 100)
    night = [theme.faded(colour, 1) for colour in (theme.PANEL, theme.FACE, theme.GOOD, theme.ACCENT, theme.CONTROL)]
    seat.press("D")
    seat.sees_pointer(theme.HELD, 100)
    seat.settle()
    assert max(len(compass(seat.console.grab().toImage(), colour)) for colour in night) < 50
    seat.console.close()
    theme.use_daylight(False)
    assert sit("demo", store).console.palette().window().color().lightness() > 200


def test_silence_lights_no_warning(remote):
    remote.send({"about": {"lock": "resync"}})
    assert remote.text("lock").startswith("○")
    remote.send({"deg": 10, "flags": ("resync",), "about": {"lock": "resync"}})
    assert remote.text("lock").startswith("▲")


def test_a_feed_starts_and_stops(sit, tmp_path):
    seat = sit(write_scene(tmp_path, None), options=from_given({"position": "51.5,-0.1"})[0])
    with socket.socket(type=socket.SOCK_DGRAM) as tak:
        tak.bind(("127.0.0.1", 0))
        tak.settimeout(30)
        seat.press("Ctrl+F")
        seat.type("TAK", address := f"127.0.0.1:{tak.getsockname()[1]}")
        assert b'lat="51.5000000"' in tak.recv(4096)
        seat.until(lambda: seat.status.feeds.cot == address)
        seat.press("Ctrl+F")
        seat.type("TAK", "")
        seat.until(lambda: seat.status.feeds.cot is None)


def test_the_doctor_examines_the_running_source(sit, tmp_path):
    seat = sit(write_scene(tmp_path, 1), loop=True)
    seat.press("F2")
    seat.type("Its bearing", "260")
    seat.until(lambda: seat.front().findChild(QPlainTextEdit))
    assert "FAULT" in (said := seat.front().findChild(QPlainTextEdit).toPlainText())
    assert "260" in said
