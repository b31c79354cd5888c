"""Each output for another program, decoded as that program does, on a vehicle that does not face north."""

import json
import math
import os
import re
import socket
import subprocess
import time
from contextlib import ExitStack, closing
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdf.base.errors import InputError
from cdf.model.records import Report
from cdf.net.hosts import host_and_port
from cdf.outputs import agrelo, kraken_server
from cdf.outputs.cot import CotFeed
from cdf.outputs.feeds import FeedSetup
from cdf.outputs.kraken_server import KrakenFeed
from made import placed
from support import CDF, fetch, free_port, posix_only, run_cdf, wait_for, write_scene

RELATIVE_DEG, HEADING_DEG, TRUE_DEG = 100, 295, 35
HERE = (-33.9, 151.2)
NAME = "Hill <top> & co, =1"
PLACED = ["--position", "-33.9,151.2", "--heading", HEADING_DEG, "--name", NAME]
SETUP = FeedSetup("cdf", (121.5e6, 121.6e6), live=True)


def report_of(*bearings, offset_s=0.0):
    return Report(offset_s=offset_s, duration_s=0.1, lock="locked", bearings=bearings)


def azimuth_deg(start, end):
    """On a plane that touches WGS 84 midway, less the meridians' convergence back to the start."""
    latitude = math.radians((start[0] + end[0]) / 2)
    flattening = (1 - 0.00669438) / (1 - 0.00669438 * math.sin(latitude) ** 2)
    east_deg = math.remainder(end[1] - start[1], 360)
    midway_deg = math.degrees(math.atan2(east_deg * math.cos(latitude), (end[0] - start[0]) * flattening))
    return (midway_deg - east_deg / 2 * math.sin(latitude)) % 360


def as_df_aggregator_reads(document):
    root = ElementTree.fromstring(document)
    return {
        "station": root.find("STATION_ID").text,
        "time_ms": int(root.find("TIME").text),
        "frequency_mhz": float(root.find("FREQUENCY").text),
        "place": (float(root.find("LOCATION/LATITUDE").text), float(root.find("LOCATION/LONGITUDE").text)),
        "true_deg": (float(root.find("LOCATION/HEADING").text) + 360 - float(root.find("DOA").text)) % 360,
        "is_crossed": float(root.find("PWR").text) >= 10 and int(root.find("CONF").text) >= 10,
    }


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    """A live station on a steady transmitter."""
    port = free_port()
    words = ["log", write_scene(tmp_path_factory.mktemp("station"), duration_s=None), *PLACED, "--kraken", port]
    with subprocess.Popen([*CDF, *map(str, words)], stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: fetch(port, "/DOA_value.html"))
            yield port
        finally:
            process.kill()


@pytest.fixture
def kraken():
    port = free_port()
    with closing(KrakenFeed(str(port), SETUP)) as feed:
        feed.read = lambda: as_df_aggregator_reads(fetch(port, "/doa.xml"))
        feed.port = port
        yield feed


def test_df_aggregator_recovers_the_true_bearing(station):
    read = as_df_aggregator_reads(document := fetch(station, "/doa.xml"))
    assert read.pop("true_deg") == pytest.approx(TRUE_DEG, abs=0.5)
    assert read.pop("time_ms") == pytest.approx(1000 * time.time(), abs=5000)
    assert read == {"station": NAME, "frequency_mhz": 121.5, "place": HERE, "is_crossed": True}
    tags = "STATION_ID TIME GPS_TIME FREQUENCY LOCATION DOA PWR CONF LATENCY PROCESSING_TIME ADC_OVERDRIVE"
    assert [child.tag for child in ElementTree.fromstring(document)] == [
        *tags.split(),
        "NUM_CORRELATED_SOURCES",
        "SNR_DB",
    ]


def test_the_kraken_app_recovers_it_from_the_bearing_and_from_the_mirrored_spectrum(station):
    (line,) = fetch(station, "/DOA_value.html").decode().splitlines()
    fields = [field.strip() for field in line.split(",")]
    spectrum_db = np.array(fields[17:], float)
    assert (len(fields), spectrum_db.min()) == (377, 0)
    assert (float(fields[1]) + float(fields[10])) % 360 == pytest.approx(TRUE_DEG, abs=0.5)
    assert (float(fields[10]) - spectrum_db.argmax()) % 360 == pytest.approx(TRUE_DEG, abs=1)
    power = 10 ** (spectrum_db / 10)
    assert float(fields[2]) == pytest.approx(10 * np.log10(power.max() / power.mean()), abs=0.02)
    assert fields[4:6] + fields[12:17] == ["121500000", "UCA", "GPS", "R", "R", "R", "R"]
    assert tuple(map(float, fields[8:10])) == HERE


@posix_only
def test_it_is_served_on_loopback_alone(station):
    with open("/proc/net/tcp") as table:  # noqa: PTH123
        listening = [
            row.split()[1] for row in table if row.split()[3] == "0A" and row.split()[1].endswith(f":{station:04X}")
        ]
    assert listening == [f"0100007F:{station:04X}"]


def test_the_document_is_whole_but_not_crossed_before_a_bearing_and_long_after_one(kraken, monkeypatch):
    assert not kraken.read()["is_crossed"]
    kraken.send(report_of(placed()))
    kraken.send(report_of())
    assert kraken.read()["is_crossed"]
    monkeypatch.setattr(kraken_server, "_FRESH_S", 0.0)
    assert not kraken.read()["is_crossed"]
    assert fetch(kraken.port, "/DOA_value.html").count(b"\n") == 1  # the app keeps the last line


def test_a_bearing_among_reflections_is_crossed_with_less_confidence(kraken):
    confidences = []
    for change in ({"sigma_deg": 0.2}, {"sigma_deg": 6.0, "flags": ("multipath",)}):
        kraken.send(report_of(placed(**change)))
        assert kraken.read()["is_crossed"]
        confidences.append(float(fetch(kraken.port, "/DOA_value.html").split(b",")[2]))
    assert confidences[1] < confidences[0] - 5


@pytest.mark.parametrize(
    "change", [{"flags": ("ambiguous", "multipath")}, {"flags": ("stale",)}, {"latitude_deg": None}]
)
def test_a_flagged_or_unplaced_bearing_is_never_crossed(kraken, change):
    kraken.send(report_of(placed(**change)))
    assert not kraken.read()["is_crossed"]


def test_of_several_channels_the_first_is_served_and_the_app_gets_all(kraken):
    kraken.send(report_of(placed(frequency_hz=121.6e6, snr_db=30.0), placed(snr_db=-15.0)))
    assert (kraken.read()["frequency_mhz"], kraken.read()["is_crossed"]) == (121.5, True)
    assert fetch(kraken.port, "/DOA_value.html").count(b"\n") == 2


def test_idle_and_babbling_clients_lock_nobody_out(kraken, capfd):
    kraken.send(report_of(placed()))
    with ExitStack() as clients:
        for number in range(50):
            client = clients.enter_context(socket.create_connection(("127.0.0.1", kraken.port)))
            client.sendall([b"", b"GET /doa", b"\xff\0 rubbish\r\n\r\n"][number % 3])
        assert kraken.read()["is_crossed"]
    assert fetch(kraken.port, "/other") is None
    assert capfd.readouterr().err == ""


@pytest.fixture
def tak():
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(0.2)
        yield listener


def received(listener):
    events = []
    while True:
        try:
            events.append(ElementTree.fromstring(listener.recv(65536)))
        except TimeoutError:
            return events


def test_tak_draws_the_true_bearing_once_a_second(tak, tmp_path):
    scene = write_scene(tmp_path, duration_s=2.5, start_time="2026-03-01T12:00:00Z")
    assert run_cdf("log", scene, *PLACED, "--cot", "{}:{}".format(*tak.getsockname())).stderr == ""
    events = received(tak)
    assert [event.get("time") for event in events] == [f"2026-03-01T12:00:0{n}.100Z" for n in range(3)]
    assert len({event.get("uid") for event in events}) == 1
    event = events[0]
    assert [event.get(key) for key in ("version", "type", "how")] == ["2.0", "u-d-f", "h-e"]
    assert datetime.fromisoformat(event.get("stale")) > datetime.fromisoformat(event.get("start"))
    start, end = (tuple(map(float, link.get("point").split(","))) for link in event.findall("detail/link"))
    assert start == HERE == tuple(float(event.find("point").get(key)) for key in ("lat", "lon"))
    assert azimuth_deg(start, end) == pytest.approx(TRUE_DEG, abs=0.2)
    assert event.find("detail/contact").get("callsign").startswith(NAME)


def test_tak_gets_no_flagged_bearing(tak):
    with closing(CotFeed("{}:{}".format(*tak.getsockname()), SETUP)) as feed:
        feed.send(report_of(placed(flags=("ambiguous",))))
    assert received(tak) == []


@pytest.mark.parametrize("position", [HERE, (69.6, 179.5), (0.0, 0.0)])
def test_a_map_draws_the_true_bearing_from_geojson(recording, position):
    words = ["--position", "{},{}".format(*position), "--heading", HEADING_DEG]
    path = recording.with_name("lines.geojson")
    run_cdf("log", recording, *words, "--output", path)
    collection = json.loads(path.read_text("utf-8"))
    assert collection == json.loads(run_cdf("log", recording, *words, "--format", "geojson").stdout)
    assert (collection["type"], len(collection["features"])) == ("FeatureCollection", 5)
    for feature in collection["features"]:
        start, end = (point[::-1] for point in feature["geometry"]["coordinates"])  # longitude comes first
        assert (tuple(start), feature["geometry"]["type"]) == (position, "LineString")
        assert abs(end[1] - start[1]) < 1
        assert azimuth_deg(start, end) == pytest.approx(feature["properties"]["bearing_deg"], abs=0.01)
        assert azimuth_deg(start, end) == pytest.approx(TRUE_DEG, abs=0.2)


def test_a_line_that_is_cut_at_the_date_line_keeps_its_bearing(recording):
    words = "--position", "69.6,179.9", "--heading", HEADING_DEG, "--format", "geojson"
    feature = json.loads(run_cdf("log", recording, *words).stdout)["features"][0]
    (start, west), (east, end) = feature["geometry"]["coordinates"]
    assert (start, west[0], east) == ([179.9, 69.6], 180, [-180, west[1]])
    assert azimuth_deg(start[::-1], end[::-1]) == pytest.approx(feature["properties"]["bearing_deg"], abs=0.01)


def test_a_map_with_no_position_says_so(recording):
    done = run_cdf("log", recording, "--format", "geojson")
    assert json.loads(done.stdout)["features"] == []
    assert done.stderr.count("give --position") == 1


@pytest.fixture
def serial_port():
    ours, theirs = os.openpty()
    yield ours, os.ttyname(theirs)
    os.close(ours), os.close(theirs)


@posix_only
def test_an_agrelo_reader_that_knows_the_heading_recovers_the_true_bearing(recording, serial_port):
    import termios

    ours, name = serial_port
    assert run_cdf("log", recording, *PLACED, "--agrelo", name).stderr == ""
    sentences = os.read(ours, 4096).decode()
    assert re.fullmatch(r"(%\d{3}/[0-8]\r)+", sentences)
    assert (int(sentences[1:4]) + HEADING_DEG) % 360 == TRUE_DEG
    assert termios.tcgetattr(ours)[5] == termios.B4800


@pytest.mark.parametrize(
    ("relative_deg", "sigma_deg", "expected"),
    [(0.2, 0.1, b"%360/8\r"), (359.7, 1.5, b"%360/7\r"), (7, 3.0, b"%007/6\r"), (180, 7.9, b"%180/5\r")],
)
def test_agrelo_sentences(relative_deg, sigma_deg, expected):
    bearing = placed(bearing_deg=(relative_deg + 300) % 360, heading_deg=300.0, sigma_deg=sigma_deg)
    assert agrelo.sentence(bearing) == expected


@posix_only
def test_a_serial_port_that_is_unplugged_is_opened_again(tmp_path, caplog):
    link = tmp_path / "tty"

    def plug_in():
        ours, theirs = os.openpty()
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(theirs))
        os.set_blocking(ours, False)
        return ours, theirs

    def heard():
        feed.send(report_of(placed()))
        try:
            return os.read(ends[0], 100)
        except BlockingIOError:
            return b""

    ends = plug_in()
    with closing(agrelo.AgreloFeed(str(link), SETUP)) as feed:
        wait_for(heard)
        link.unlink()
        list(map(os.close, ends))
        wait_for(lambda: feed.send(report_of(placed())) or "trying again" in caplog.text)
        ends = plug_in()
        wait_for(heard)
    list(map(os.close, ends))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--kraken", "99999"], "not a host and port"),
        (["--cot", "127.0.0.1"], "not a host and port"),
        (["--agrelo", "absent"], "cannot open absent"),
        (["--daily"], "needs a file"),
        (["--output", "a.csv", "--output", "a.csv"], "twice"),
    ],
)
def test_bad_outputs(recording, words, cause):
    done = run_cdf("log", recording, *words, cwd=recording.parent)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


def test_a_port_that_is_taken(kraken):
    with pytest.raises(InputError, match="already in use"):
        KrakenFeed(str(kraken.port), SETUP)


@settings(max_examples=300)
@given(st.text("0123456789.:[]/ac-٣ ", max_size=12))
def test_any_text_is_a_host_and_port_or_a_clear_error(text):
    try:
        host, port = host_and_port(text, "8081")
    except InputError:
        return
    assert host.encode("idna")
    assert 0 < port < 65536
    assert host in text or host == "127.0.0.1"
