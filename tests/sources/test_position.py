"""Position and heading: fixed, from NMEA, and from the real gpsd on loopback."""

import functools
import itertools
import json
import math
import os
import shutil
import socket
import subprocess
import threading
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sigmf import sigmffile

import cdf
from cdf.base.errors import InputError
from cdf.base.places import parse_position
from cdf.files.sigmf import write_sigmf
from cdf.model.pose import Pose
from cdf.model.stream import Block
from cdf.net import frames
from cdf.sim.scene import load_scene
from cdf.sim.source import SceneSource
from cdf.sources import position as posed
from cdf.sources.navigator import Compass, GpsFix, Navigator, NoFix
from cdf_hardware.position import gpsd, lines, nmea
from support import (
    ROOT,
    bearings,
    emitter,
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


def sentence(body):
    return f"${body}*{functools.reduce(lambda total, letter: total ^ ord(letter), body, 0):02X}\r\n".encode()


def rmc(tenths=0, knots=20.0, course="250.0", status="A", variation=","):
    clock = f"12{tenths // 600:02}{tenths % 600 / 10:05.2f}"
    return sentence(f"GPRMC,{clock},{status},3354.0000,S,07039.0000,W,{knots},{course},010326,{variation},A")


class Gps:
    """Talks ten times a second. A test changes what it says."""

    def __init__(self, write):
        self.says = rmc
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(write,))
        self._thread.start()

    def _run(self, write):
        for tenths in itertools.count():
            if self._stopping.wait(0.1):
                return
            with suppress(OSError):
                write(self.says(tenths))

    def close(self):
        self._stopping.set()
        self._thread.join()


@contextmanager
def gps_on_a_serial_port():
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    with closing(Gps(lambda data: os.write(ours, data))) as gps:
        yield gps, os.ttyname(theirs)
    os.close(ours), os.close(theirs)


@contextmanager
def gps_on_a_socket(port):
    clients = []

    def write(data):
        with suppress(BlockingIOError):
            clients.append(server.accept()[0])
        if clients:
            clients[-1].sendall(data)

    with socket.create_server(("127.0.0.1", port)) as server:
        server.setblocking(False)
        with closing(Gps(write)) as gps:
            yield gps
    for client in clients:
        client.close()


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


def driven(cuts=()):
    """Blocks whose pose changes at set samples, cut also at others."""
    source = SceneSource(scene(emitter(), duration_s=0.4))
    data = np.concatenate([block.data for block in source.blocks(source.info)])
    turns = range(0, len(data), 9000)
    for start, stop in itertools.pairwise(sorted({*turns, *cuts, len(data)})):
        number = start // 9000
        pose = Pose(latitude_deg=50 + number / 1e4, longitude_deg=0.0, heading_deg=number * 30.0, stale=number == 4)
        yield Block(source.info, start, data[start:stop], pose=pose)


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


def drive(*legs):
    """The pose after fixes a second apart, each a speed and a course."""
    navigator = Navigator(None)
    for second, (speed_m_s, course_deg) in enumerate(legs):
        navigator.hear(GpsFix(50, 0, speed_m_s, course_deg, second), second)
        navigator.hear(GpsFix(50, 0, speed_m_s, course_deg, second), second + 0.05)  # as gpsd repeats it
    return navigator.pose(len(legs) - 0.5)


CRUISE = [(12, 80)] * 3
STOP = [(6, 80), (3, 80), (1.2, 88), *[(0.1, 300), (0.2, 170)] * 300]


@pytest.mark.parametrize(
    ("legs", "heading_deg", "stale"),
    [
        (CRUISE, 80, False),
        (CRUISE + STOP, 80, False),  # held at the lights
        (CRUISE + STOP + [(1.5, 10)] * 6, 80, True),  # parking, too slowly for a course
        ([*CRUISE, (2.5, 80), (1.7, 97), (0.8, 107), *STOP[3:]], 80, True),  # into a lay-by
        (CRUISE + STOP + [(0.6, 82), (1.3, 98)], 80, True),  # pulling away into a turn
        ([*CRUISE, (12, 84)], 84, False),  # a bend
        ([*CRUISE, (8, 105)], 105, True),  # a corner, which the GPS reports a second late
        ([*CRUISE, (8, 105), (8, 106)], 106, False),
        ([(12, 358), (12, 1)], 1, False),
        (CRUISE + STOP + [(2.5, 260)] * 4, 80, True),  # reversing
        (CRUISE + STOP + [(2.5, 260), (2.5, 220), (2.5, 180), (2.5, 180)], 80, True),  # round a corner
        (CRUISE + STOP + [(2.5, 260), (0, 0), (3, 82), (3, 82)], 82, False),
        (CRUISE + STOP + [(1.5, 0)] * 9 + [(4, 260), (7, 260), (7, 260)], 260, False),  # a turn in the road
        ([(0.1, 33)] * 5, None, True),
    ],
)
def test_when_the_course_is_the_heading(legs, heading_deg, stale):
    pose = drive(*legs)
    assert (pose.heading_deg, pose.stale) == (heading_deg, stale)


def test_a_bend_widens_sigma():
    pose = drive(*CRUISE, (12, 84))
    source = SceneSource(scene(emitter(), duration_s=0.1))
    (found,) = bearings(replace(block, pose=pose) for block in source.blocks(source.info))
    assert 4 < found.sigma_deg < 6


def test_a_turn_shows_in_the_signal_before_the_gps_has_it():
    source = SceneSource(scene(emitter(turn_deg_per_s=-22), duration_s=1))
    driving, parked = (
        bearings(replace(block, pose=pose) for block in source.blocks(source.info))
        for pose in (Pose(heading_deg=80.0, heading_sigma_deg=2.0, speed_m_s=speed_m_s) for speed_m_s in (4.0, 0.0))
    )
    assert [bearing.flags for bearing in driving[:3] + driving[4:]] == [()] * 3 + [("stale",)] * 6  # under 5°; over 8°
    assert [bearing.flags for bearing in parked] == [()] * 10  # so it is the transmitter that moves


def test_a_heading_is_not_carried_through_a_tunnel():
    navigator = Navigator(None)
    navigator.hear(GpsFix(50, 0, 12, 80), 0)
    assert [navigator.pose(at_s).stale for at_s in (2.9, 3.1)] == [False, True]
    navigator.hear(GpsFix(50.01, 0, 0, 0), 60)
    assert (navigator.pose(60).heading_deg, navigator.pose(60).stale) == (None, True)


def test_a_compass_comes_before_the_course_until_it_falls_silent():
    navigator = Navigator(None)
    navigator.hear(Compass(200), 0)
    navigator.hear(GpsFix(50, 0, 0, 0), 2)
    assert (navigator.pose(2).heading_deg, navigator.pose(2).stale, navigator.pose(4).stale) == (200, False, True)
    navigator.hear(GpsFix(50, 0, 12, 80), 4)
    assert (navigator.pose(4).heading_deg, navigator.pose(4).stale) == (80, False)


@pytest.mark.parametrize(
    ("sentences", "expected"),
    [
        ([sentence("HCHDG,98.3,1.0,E,12.6,W")], 86.7),
        ([sentence("HCHDG,355.0,,,7.0,E")], 2),
        ([rmc(variation="3.0,W"), sentence("HCHDG,98.0,,,,")], 95),
        ([sentence("GPTHS,77.5,A")], 77.5),
        ([sentence("GPTHS,77.5,E")], None),  # estimated
        ([rmc(variation="3.0,W"), sentence("HCHDM,98.0,M")], 95),
        ([b"\xff\x00" + sentence("IIHDT,12.5,T")], 12.5),
        ([sentence("IIHDT,12.5,T").replace(b"12", b"13")], None),
        ([sentence("IIHDT,nan,T")], None),
    ],
)
def test_compass_sentences(sentences, expected):
    *_, reading = map(nmea.Parser().parse, sentences)
    assert (reading and reading.heading_deg) == pytest.approx(expected)
    assert not (reading and reading.is_magnetic)


@pytest.mark.parametrize(
    ("parser", "line"),
    [
        (nmea, sentence("HCHDG,98.0,,,,")),
        (nmea, sentence("HCHDM,98.0,M")),
        (gpsd, sentence("HCHDM,98.0,M")),
        (gpsd, b'{"class":"ATT","mheading":98.0}'),
        (gpsd, b'{"class":"ATT","heading":98.0,"mag_st":"N"}'),
    ],
)
def test_a_magnetic_heading_is_never_taken_for_true(parser, line):
    navigator, reading = Navigator(None), parser.Parser().parse(line)
    navigator.hear(reading, 0)
    assert navigator.pose(0).heading_deg is None
    navigator.hear(GpsFix(47.6, -122.3, 0, 0), 1)
    navigator.hear(reading, 1)
    assert navigator.pose(1).heading_deg == pytest.approx(98 + 14.8, abs=0.5)  # Seattle, from 2025 to 2030


def assert_sane(reading):
    navigator = Navigator(None)
    if reading:
        navigator.hear(reading, 0)
    block = replace(next(BLOCKS), pose=navigator.pose(0))
    assert frames.decode(frames.encode(block)).pose == block.pose  # which checks every range


BLOCKS = itertools.cycle([replace(block := next(driven()), data=block.data[:1])])
FIELDS = st.sampled_from(["", *"AVNSEWx", "120000", "010326", "3354.00", "9999.9", "-5", "nan", "inf", "1e9", "360"])


@settings(max_examples=300)
@given(st.sampled_from(["GNRMC", "HCHDG", "GPHDT"]), st.dictionaries(st.integers(0, 11), FIELDS), st.integers(0, 13))
def test_no_nmea_sentence_gives_an_error_or_an_impossible_pose(kind, changes, length):
    fields = [changes.get(place, field) for place, field in enumerate(rmc().decode()[7:-5].split(","))]
    assert_sane(nmea.Parser().parse(sentence(",".join([kind, *fields[:length]]))))


@settings(max_examples=300)
@given(
    st.dictionaries(
        st.sampled_from(["class", "mode", "lat", "lon", "speed", "track", "heading", "time"]),
        st.sampled_from(["ATT", None, 1, 3, -1, 360, 91.0, 1e300, math.nan, [], "x"]),
    ),
    st.integers(0, 200),
)
def test_no_gpsd_line_gives_an_error_or_an_impossible_pose(changes, length):
    fields = {"class": "TPV", "mode": 3, "lat": 1.0, "lon": 2.0, "speed": 9.0, "track": 4.0} | changes
    assert_sane(gpsd.Parser().parse(json.dumps(fields).encode()[:length]))


def test_a_second_device_without_a_fix_does_not_spoil_the_first():
    parse = gpsd.Parser().parse
    assert isinstance(parse(b'{"class":"TPV","device":"gps","mode":2,"lat":1,"lon":2}'), GpsFix)
    assert parse(b'{"class":"TPV","device":"compass","mode":1}') is None
    assert isinstance(parse(b'{"class":"TPV","device":"gps","mode":1}'), NoFix)


@given(st.lists(st.integers(0, 40)))
def test_lines_do_not_depend_on_how_they_arrive(cuts):
    text = b"one\r\ntwo\n\nthree\r" + b"x" * 20 + b"\n"
    pieces = [b"y" * (lines.MAX_LINE_BYTES + 1), *(text[a:b] for a, b in itertools.pairwise([0, *sorted(cuts), 99]))]
    found = []
    with pytest.raises(TimeoutError):
        found.extend(lines.split(functools.partial(next, iter(pieces), b"")))
    assert list(filter(None, found)) == [b"one", b"two", b"three", b"x" * 20]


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


@pytest.mark.parametrize(
    ("source", "position", "cause"),
    [
        ("demo", "gpsd://127.0.0.1:{port}", "check that gpsd is running"),
        ("demo", "nmea:absent", "no such file"),
        ("demo", "nmea:", "names no port"),
        ("recordings/airband", "gpsd://127.0.0.1:{port}", "not made here and now"),
    ],
)
def test_a_gps_that_is_not_there(source, position, cause):
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        done = run_cdf("log", source, "--position", position.format(port=holder.getsockname()[1]), cwd=ROOT)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr
