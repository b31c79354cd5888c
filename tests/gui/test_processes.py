"""The console as a program: starting it, its backend, and stations that run elsewhere."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import uuid
from contextlib import closing
from pathlib import Path

import pytest

from support import CDF, emitter, run_cdf, scene, shared, trusted, unavailable, worst_deg

try:
    from PySide6.QtGui import QImage
except ImportError as error:
    unavailable(f"needs Qt: {error}")

import msgspec

import cdf
from cdf.array.geometry import load_array
from cdf.model.settings import Settings, SourceOptions
from cdf.net.sockets import Publisher
from cdf.sim.source import SceneSource
from cdf_gui.parts import theme
from seat import compass, direction_deg, near

NO_SCREEN = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}


def test_a_station_that_dies_is_said_and_can_be_restarted_and_none_is_left(sit, recording):
    threads = threading.active_count()
    seat = sit(recording, threaded=False, loop=True)
    backend = seat.console.controller.backend
    seat.sees_pointer(theme.GOOD, 100)
    os.kill(backend.pid, signal.SIGKILL)
    seat.reads("message", "stopped unexpectedly")
    assert len(seat.drawn(theme.GOOD)) == 0
    seat.press("F5")
    seat.sees_pointer(theme.GOOD, 100)
    folder = Path(seat.status.address.removeprefix("ipc://")).parent
    assert folder.stat().st_mode & 0o077 == 0
    seat.press("Ctrl+Q")
    assert not backend.alive and not folder.exists() and threading.active_count() == threads


def test_two_consoles_attach_to_a_headless_station(sit, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    (tmp_path / "live.toml").write_text(
        'array = "earp-vhf"\n[receiver]\nsample_rate_hz = 256e3\ncentre_hz = 121.46e6\n'
        "[[emitter]]\nfrequency_hz = 121.5e6\nbearing_deg = 90\n"
    )
    with subprocess.Popen(
        [*CDF, "log", tmp_path / "live.toml", "--publish", address], stdout=subprocess.DEVNULL
    ) as log:
        try:
            first, second = sit(address), sit("demo")
            first.reads("source", "Remote station")
            second.click("Connect…")
            second.choose("Receiver", "Another cdf station, or its samples")
            second.type("Address", address)
            for seat in (first, second):
                seat.reads("source", "Remote station")
                seat.sees_pointer(theme.GOOD, 90)
        finally:
            log.terminate()
    first.reads("source", "Source lost")


def test_a_stream_that_does_not_name_its_array_waits_for_one(sit):
    source = SceneSource(scene(emitter(), duration_s=0.4))
    blocks = list(source.blocks(msgspec.structs.replace(source.info, array=None)))
    with closing(Publisher(f"inproc://{uuid.uuid4().hex}")) as publisher:
        seat = sit(publisher.address)
        seat.until(lambda: publisher.has_subscriber(0))
        publisher.send(blocks[0])
        seat.reads("message", "does not describe its aerials")
        seat.reads("source", "Stopped")
        seat.click("Settings")
        seat.choose("array", "earp-vhf")
        seat.until(lambda: seat.status.array)
        for block in blocks[1:]:
            publisher.send(block)
        seat.until(lambda: seat.console.controller.situation.rows)
        assert worst_deg([seat.console.controller.situation.rows[0].transmission.summary()], 100) < 1


def saved_deg(path, colour=theme.GOOD):
    """The PPI is what lies left of the panels, between the toolbar and the strip beneath it."""
    return direction_deg(compass(QImage(str(path)).copy(0, 41, 813, 617), colour))


def test_replay_in_a_real_window(recording):
    if not shutil.which("xvfb-run"):
        unavailable("needs xvfb-run")
    path, home = recording.with_name("window.png"), recording.with_name("home")
    command = ["xvfb-run", "-a", "-s", "-screen 0 1400x900x24", *CDF, "gui", recording, "--screenshot", path]
    subprocess.run(command, env=NO_SCREEN | {"XDG_CONFIG_HOME": str(home)}, check=True, timeout=120)
    assert near(saved_deg(path, theme.HELD), 100, 3)
    assert not list(home.rglob("*.ini"))


def test_the_demo_is_shown(tmp_path):
    done = run_cdf("gui", "--screenshot", tmp_path / "demo.png", env=NO_SCREEN)
    assert (done.returncode, done.stderr) == (0, "")
    arrow = compass(QImage(str(tmp_path / "demo.png")).copy(0, 262, 532, 400), theme.GOOD)  # under the figures
    assert arrow.imag.mean() > 0  # and its length lies along 40° and 7° a second, after five
    assert 65 < direction_deg((arrow - arrow.mean()) ** 2) / 2 < 83


def test_the_real_recording_is_shown_and_scoped(sit):
    stem = shared("real/rotaryclub-ft70d")
    found = trusted(cdf.find_bearings(f"{stem}.wav", array=f"{stem}.toml", audio_input=True))
    array = load_array(f"{stem}.toml")
    options, settings = SourceOptions(audio_input=True), Settings(array=array)
    seat = sit(f"{stem}.wav", options=options, settings=settings, speed=8, loop=True)
    seat.click("Scope")
    seat.sees_pointer(theme.FLAGGED, found[len(found) // 2].bearing_deg, 4)
    seat.reads("flags", "until it is calibrated")
    seat.until(lambda: len(compass(seat.console.scope.grab().toImage(), theme.ACCENT)) > 500)


@pytest.mark.skipif(sys.platform != "linux", reason="it looks in /proc")
def test_a_console_that_is_killed_takes_its_station_with_it(tmp_path):
    environment = NO_SCREEN | {"QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": str(tmp_path)}
    with subprocess.Popen(CDF, env=environment, stdout=subprocess.PIPE) as console:
        children, until_s = Path(f"/proc/{console.pid}/task/{console.pid}/children"), time.monotonic() + 60
        while not children.read_text() and time.monotonic() < until_s:
            time.sleep(0.05)
        assert children.read_text()
        console.kill()
        console.communicate(timeout=60)  # the pipe closes only when the station, which shares it, has gone


def test_a_bad_source_on_the_command_line_is_one_line(tmp_path):
    done = run_cdf("gui", tmp_path / "nothing.wav", "--screenshot", tmp_path / "x.png", env=NO_SCREEN)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "does not exist" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="others always have a screen")
@pytest.mark.parametrize("screen", [{}, {"QT_QPA_PLATFORM": "no-such-screen"}])
def test_with_no_screen_it_points_to_the_log(screen):
    done = run_cdf(env=NO_SCREEN | screen)
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
    assert "cdf log" in done.stderr
