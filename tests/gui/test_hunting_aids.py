"""Gain, tones, daylight, feeds and the doctor, from the window."""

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


def test_the_gain_changes_while_it_runs_and_steps_down_on_overload_if_asked(dongle, tmp_path):
    calibration = dongle.status.settings.calibration
    dongle.press("-")
    dongle.until(lambda: gains_db(tmp_path)[-1] < 17)
    dongle.click("Settings")
    dongle.type("gain", "49")
    dongle.reads("level", "▲ Overload")
    assert gains_db(tmp_path)[-1] > 45
    dongle.choose("overload", "Lower the gain")
    dongle.reads("message", "its gain is now 43 dB")
    dongle.reads("level", "No overload")
    dongle.sees_pointer(theme.GOOD, stand_ins.TRUE_DEG, 2)
    assert dongle.status.settings.calibration == calibration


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
