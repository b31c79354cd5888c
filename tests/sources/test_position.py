"""Position and heading: fixed, from NMEA, and from the real gpsd on loopback."""

import itertools
import json
import math
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sigmf import sigmffile
from talking_gps import driven, gps_on_a_serial_port, gps_on_a_socket, rmc, sentence

import cdf
from cdf.base.errors import InputError
from cdf.base.places import parse_position
from cdf.files.sigmf import write_sigmf
from cdf.model.pose import Pose
from cdf.net import frames
from cdf.sim.scene import load_scene
from cdf.sim.source import SceneSource
from cdf.sources import position as posed
from cdf_hardware.position import gpsd, nmea
from support import (
    ROOT,
    bearings,
    free_port,
    posix_only,
    run_cdf,
    scene,
    unavailable,
    wait_for,
    worst_deg,
    write_scene,
)

RELATIVE_DEG = 100
HERE = (-33.9, -70.65)


@contextmanager
def real_gpsd(port, gps_port):
    program = shutil.which("gpsd", path=os.environ["PATH"] + ":/usr/sbin") or unavailable("needs Debian's gpsd")
    command = [program, "-N", "-n", "-b", "-S", str(port), f"tcp://127.0.0.1:{gps_port}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as daemon:
        try:
            wait_for(lambda: is_listening(port))
            yield
        finally:
            daemon.terminate()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def hunt(tmp_path):
    """Starts a live station with a position, and gives a way to wait for a bearing of some kind."""
    started = []

    def start(position, **options):
        started.append(found := cdf.find_bearings(write_scene(tmp_path, duration_s=None), position=position, **options))
        return lambda wanted: next(bearing for bearing in itertools.islice(found, 400) if wanted(bearing))

    yield start
    for found in started:
        found.close()


def assert_true(bearing, heading_deg):
    assert bearing.heading_deg == pytest.approx(heading_deg)
    assert worst_deg([bearing], RELATIVE_DEG + heading_deg) < 0.5
    assert bearing.relative_deg == pytest.approx(RELATIVE_DEG, abs=0.5)
    assert (bearing.latitude_deg, bearing.longitude_deg) == pytest.approx(HERE)


def test_a_drive_through_the_real_gpsd(hunt, caplog):
    port, gps_port = free_port(), free_port()
    with gps_on_a_socket(gps_port) as gps:
        with real_gpsd(port, gps_port):
            until = hunt(f"gpsd://127.0.0.1:{port}")
            assert_true(until(lambda b: not b.flags), 250)
            gps.says = lambda tenths: rmc(tenths, knots=0.1, course=tenths * 37 % 360)  # parked, so the course is noise
            for _ in range(12):
                assert_true(until(lambda b: True), 250)
            gps.says = lambda tenths: rmc(tenths, knots=0.1) + sentence("GPHDT,31.5,T")
            assert_true(until(lambda b: not b.flags and b.heading_deg != 250), 31.5)
            gps.says = lambda tenths: rmc(tenths, status="V")
            assert until(lambda b: b.flags).flags == ("stale",)
        gps.says = lambda tenths: rmc(tenths, course=10.0)
        until(lambda b: "trying again" in caplog.text)
        with real_gpsd(port, gps_port):
            assert_true(until(lambda b: not b.flags), 10)


@posix_only
def test_nmea_on_a_serial_port_goes_stale_when_it_falls_silent(hunt, caplog):
    with gps_on_a_serial_port() as (gps, name):
        until = hunt(f"nmea:{name},4800")
        good = until(lambda b: not b.flags)
        assert_true(good, 250)
        gps.says = lambda tenths: b""
        stale = until(lambda b: b.flags)
        assert (stale.flags, stale.heading_deg) == (("stale",), 250)
        until(lambda b: "no fix" in caplog.text)


def test_a_parked_station_takes_its_place_from_nmea_and_its_heading_from_the_user(hunt):
    with gps_on_a_socket(port := free_port()) as gps:
        gps.says = lambda tenths: rmc(tenths, knots=0.0, course="")
        unknown = hunt(f"nmea://127.0.0.1:{port}")(lambda b: b.latitude_deg)
        assert (unknown.flags, unknown.heading_deg) == (("stale",), None)
        assert_true(hunt(f"nmea://127.0.0.1:{port}", heading_deg=77)(lambda b: not b.flags), 77)


def test_a_recording_of_a_drive_replays_the_true_bearings(tmp_path):
    with gps_on_a_socket(port := free_port()) as gps:
        gps.says = lambda tenths: rmc(tenths, course=round(tenths / 10 % 360, 1))
        words = ["--position", f"nmea://127.0.0.1:{port}", "--duration", 1.5, "--output", tmp_path / "drive"]
        assert run_cdf("record", write_scene(tmp_path, duration_s=None), *words).returncode == 0
    found = [bearing for bearing in cdf.find_bearings(tmp_path / "drive") if not bearing.flags]
    assert len({bearing.heading_deg for bearing in found}) > 5
    for bearing in found:
        assert_true(bearing, bearing.heading_deg)
    recording = sigmffile.fromfile(tmp_path / "drive")
    recording.validate()
    assert recording.get_captures()[-1]["core:geolocation"]["coordinates"] == list(HERE[::-1])


def test_samples_take_the_pose_of_their_own_moment_through_stalls_bursts_and_silent_losses(monkeypatch):
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(posed, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    block = next(driven())
    tracked = posed.Tracked(SceneSource(scene()), None, None)

    def events():
        for number in range(200):  # of 0.1 s each
            clock.true_s = (number + 1) / 10 + 4 * (number >= 50)  # 4 s are lost, and nothing says so
            arrives_s = math.ceil(clock.true_s - 1e-9) if number >= 150 else clock.true_s  # then they come in bursts
            clock.now_s = max(clock.now_s, arrives_s)
            yield replace(block, index=number * 25_600, data=np.zeros((25_600, 1, 2)))

    errors_s = []
    for number, _ in enumerate(tracked.timed(events())):
        errors_s.append(tracked.received_s - clock.true_s)
        clock.now_s += 2.5 * (number == 100)  # the consumer stalls
    assert errors_s[:50] + errors_s[63:] == pytest.approx([0] * 187, abs=0.01)


@given(st.lists(st.integers(0, 102_400), max_size=20))
def test_true_bearings_do_not_depend_on_the_blocks(cuts):
    found = bearings(driven(cuts))
    assert [(b.heading_deg, b.flags) for b in found] == [(30, ()), (120, ("stale",)), (210, ()), (270, ())]


def test_the_track_survives_a_recording_and_the_wire(tmp_path):
    live = bearings(driven())
    write_sigmf(tmp_path / "take", next(driven()).info, driven(), "synthetic")
    assert list(cdf.find_bearings(tmp_path / "take")) == live
    assert bearings(frames.decode(frames.encode(block)) for block in driven()) == live
    moved = list(cdf.find_bearings(tmp_path / "take", heading_deg=5))
    assert [(b.heading_deg, b.latitude_deg) for b in moved] == [(5, b.latitude_deg) for b in live]


def test_a_fixed_station_faces_north_unless_told(recording):
    (row, *_) = map(
        json.loads, run_cdf("log", recording, "--position", "33.9S 70.65W", "--format", "jsonl").stdout.splitlines()
    )
    assert (row["latitude_deg"], row["longitude_deg"], row["heading_deg"]) == (*HERE, 0)
    assert row["bearing_deg"] == row["relative_deg"] == pytest.approx(RELATIVE_DEG, abs=0.5)


def test_a_beacons_bearing_is_true_whichever_way_the_receiver_faces():
    source = SceneSource(load_scene(ROOT / "recordings/systems/beacon.toml"))
    found = bearings(replace(block, pose=Pose(heading_deg=90.0)) for block in source.blocks(source.info))
    assert worst_deg(found, 355) < 1
    assert found[0].relative_deg == pytest.approx(265, abs=1)


@settings(max_examples=100)
@given(st.floats(-90, 90), st.floats(-180, 180))
def test_a_position_reads_the_same_signed_or_lettered(latitude, longitude):
    lettered = f"{abs(latitude):.6f}°{'NS'[latitude < 0]} {abs(longitude):.6f}{'ew'[longitude < 0]}"
    for text in (f"{latitude:.6f}, {longitude:.6f}", lettered):
        assert parse_position(text) == pytest.approx((latitude, longitude), abs=1e-6)


@pytest.mark.parametrize("text", ["", "51", "91,0", "0,181", "-33S,1E", "nan,0"])
def test_other_text_is_not_a_position(text):
    with pytest.raises(InputError, match="not a position"):
        parse_position(text)


def test_a_gps_that_is_not_ready_is_waited_for(hunt, caplog):
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        until = hunt(f"nmea://127.0.0.1:{port}")
        early = [until(lambda b: True) for _ in range(4)]
    assert {(b.flags, b.latitude_deg, b.heading_deg) for b in early} == {(("stale",), None, None)}
    with gps_on_a_socket(port):
        assert_true(until(lambda b: not b.flags), 250)
    waiting, good, *_ = caplog.messages
    assert ("Waiting for the GPS" in waiting, good) == (True, "the position and heading are good")


@pytest.mark.parametrize(
    "position", ["gpsd://127.0.0.1:{port}", "nmea:{folder}/ttyUSB0", "nmea:/dev/serial/by-id/usb-no-such-gps"]
)
@posix_only
def test_a_gps_that_may_yet_come(tmp_path, position):
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        name = position.format(port=holder.getsockname()[1], folder=tmp_path)
        with pytest.raises(posed.NotReadyError):
            next((gpsd if name.startswith("gpsd") else nmea).open_device(name)())


@pytest.mark.parametrize(
    ("source", "position", "cause"),
    [
        ("demo", "nmea:ttyUSB0", "check the name"),
        ("demo", "nmea:/dve/ttyUSB0", "check the name"),
        ("demo", "nmea:/dev/ttyusb0", "check the name"),
        ("demo", "nmea:", "names no port"),
        ("demo", "gpds", "not a position"),
        ("demo", "gpsd://127.0.0.300:1", "from 0 to 255"),
        ("demo", "gpsd://lcoalhost:1", "no computer has that name"),
        (ROOT / "recordings/airband", "gpsd://127.0.0.1:1", "not made here and now"),
    ],
)
def test_a_gps_that_is_plainly_mistyped(monkeypatch, source, position, cause):
    def unknown(*_):
        raise socket.gaierror(socket.EAI_NONAME, "unknown")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    with pytest.raises(InputError, match=cause):
        next(cdf.find_bearings(source, position=position))
