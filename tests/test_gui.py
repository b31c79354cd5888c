"""The display, judged by what it draws."""

import os
import shutil
import subprocess
import sys
import time
import uuid
from contextlib import closing

import numpy as np
import pytest

from cdf.net.sockets import Publisher
from cdf.records import Bearing, Report
from cdf.stream import End
from support import CDF, run_cdf, shared, unavailable

try:
    from PySide6.QtGui import QImage
    from PySide6.QtWidgets import QApplication, QLabel
except ImportError as error:
    unavailable(f"needs Qt: {error}")

from cdf_gui import theme
from cdf_gui.picture import Picture
from cdf_gui.window import Console

NO_SCREEN = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}
READOUT_PX = 360


@pytest.fixture(scope="module")
def application():
    return QApplication.instance() or QApplication(["test", "-platform", "offscreen"])


@pytest.fixture
def show(application):
    """Sends events to a console, and gives it back once it has drawn them."""
    address = f"inproc://{uuid.uuid4().hex}"
    with closing(Publisher(address)) as publisher, closing(Console(address, "<b>a name</b>")) as console:
        console.show()
        assert publisher.has_subscriber(10)

        def send(*events):
            for event in events:
                publisher.send(event)
            for _ in range(10):
                time.sleep(0.01)
                application.processEvents()
            return console

        yield send


def report(bearing_deg=None, flags=(), snr_db=30.0):
    fields = {"time": None, "offset_s": 0.0, "duration_s": 0.1, "frequency_hz": 121.5e6, "sigma_deg": 0.4}
    fields |= {"elevation_deg": None, "snr_db": snr_db, "method": "double-delay", "flags": flags}
    found = () if bearing_deg is None else (Bearing(bearing_deg=bearing_deg, **fields),)
    return Report(offset_s=0, duration_s=0.1, lock="locked", bearings=found)


def pointer(image, colour, width=None):
    """The bearing, reach and area of the pixels of this colour, from the middle of the PPI."""
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    pixels = np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), -1, 4)[:, :width]
    y, x = np.nonzero((pixels == colour.getRgb()).all(axis=2))
    compass = (pixels.shape[0] / 2 - y) + 1j * (x - pixels.shape[1] / 2)
    return np.degrees(np.angle(compass.sum())) % 360, np.abs(compass).max(initial=0), len(x)


def drawn(console, colour):
    return pointer(console.ppi.grab().toImage(), colour)


def text(console, name):
    return console.findChild(QLabel, name).text()


def saved_bearing(path):
    image = QImage(str(path))
    return pointer(image, theme.GOOD, image.width() - READOUT_PX)[0]


@pytest.mark.parametrize("bearing_deg", [3.0, 90.0, 180.0, 237.5])
def test_the_pointer_and_the_figures_show_the_bearing(show, bearing_deg):
    console = show(report(bearing_deg))
    assert drawn(console, theme.GOOD)[0] == pytest.approx(bearing_deg, abs=1)
    assert text(console, "bearing") == f"{bearing_deg:05.1f}°"


def test_a_stronger_signal_has_a_longer_pointer(show):
    weak, strong = (drawn(show(report(90.0, snr_db=snr_db)), theme.GOOD)[1] for snr_db in (3.0, 30.0))
    assert strong > 1.5 * weak


def test_a_flagged_bearing_differs_in_more_than_colour(show):
    solid_px = drawn(show(report(90.0)), theme.GOOD)[2]
    console = show(report(90.0, ("resync",)))
    assert drawn(console, theme.GOOD)[2] == 0
    assert 0 < drawn(console, theme.FLAGGED)[2] < 0.8 * solid_px
    assert "timing is in doubt" in text(console, "flags")


@pytest.mark.parametrize("then", [report(), End()])
def test_an_old_bearing_is_held_dimmed_with_its_age(show, then):
    console = show(report(90.0), then)
    assert drawn(console, theme.GOOD)[2] == 0
    assert text(console, "bearing") == "090.0°"
    assert "s ago" in text(console, "heading")


def test_a_dead_source_does_not_leave_a_live_pointer():
    picture = Picture()
    picture.add(report(90.0), now_s=100)
    assert [picture.pointers(now_s)[0].held for now_s in (100.5, 103)] == [False, True]


def test_replay_in_a_real_window(recording):
    if not shutil.which("xvfb-run"):
        unavailable("needs xvfb-run")
    path = recording.with_name("window.png")
    command = ["xvfb-run", "-a", *CDF, "gui", recording, "--loop", "--screenshot", path]
    subprocess.run(command, env=NO_SCREEN, check=True, timeout=120)
    image = QImage(str(path))
    # At the instant that the loop starts again, the pointer is held.
    shown = max((pointer(image, c, image.width() - READOUT_PX) for c in (theme.GOOD, theme.HELD)), key=lambda p: p[2])
    assert shown[0] == pytest.approx(100, abs=3)


def test_the_demo_is_shown(tmp_path):
    assert run_cdf("gui", "--screenshot", tmp_path / "demo.png", env=NO_SCREEN).returncode == 0
    assert 40 < saved_bearing(tmp_path / "demo.png") < 80


def test_the_real_recording_is_shown(tmp_path):
    stem = shared("real/rotaryclub-ft70d")
    words = [f"{stem}.wav", "--array", f"{stem}.toml", "--audio-input"]
    logged_deg = float(run_cdf("log", *words, "--duration", 4.8).stdout.splitlines()[-1].split()[3])
    assert run_cdf("gui", *words, "--speed", 0.9, "--screenshot", tmp_path / "real.png", env=NO_SCREEN).returncode == 0
    assert saved_bearing(tmp_path / "real.png") == pytest.approx(logged_deg, abs=4)


@pytest.mark.skipif(sys.platform != "linux", reason="others always have a screen")
@pytest.mark.parametrize("screen", [{}, {"QT_QPA_PLATFORM": "no-such-screen"}])
def test_with_no_screen_it_points_to_the_log(screen):
    done = run_cdf(env=NO_SCREEN | screen)
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
    assert "cdf log" in done.stderr
