"""`cdf locate` on logs, scenes and a capture, and what it writes."""

import json
import socket
from xml.etree import ElementTree

import pytest
from geographiclib.geodesic import Geodesic

import cdf
from cdf.cli import main
from cdf.outputs.formats import format_for
from made import placed
from support import shared

FOX = (52.2, 5.1)


def miss_m(latitude_deg, longitude_deg, fox=FOX):
    return Geodesic.WGS84.Inverse(float(latitude_deg), float(longitude_deg), *fox)["s12"]


def write_log(path, way_deg, fox=FOX, **more):
    line = Geodesic.WGS84.Direct(*fox, way_deg, 2000)
    record = placed(line["azi2"] + 180, latitude_deg=line["lat2"], longitude_deg=line["lon2"], **more)
    form = format_for(None, path)
    path.write_text(form.header + form.line(record) + "\n" + form.footer, "utf-8")
    return path


def locate(capsys, *words):
    status = main(["locate", *map(str, words)])
    return status, *capsys.readouterr()


@pytest.fixture
def logs(tmp_path):
    endings = ("csv", "jsonl", "geojson", "txt")
    return [write_log(tmp_path / f"site.{ending}", 80 * n, channel="Fox <1>") for n, ending in enumerate(endings)]


def test_logs_of_every_format_cross_together(logs, capsys):
    status, out, _ = locate(capsys, *logs, "--format", "jsonl")
    fix = json.loads(out)
    assert (status, fix["bearings"], fix["flags"], fix["frequency_hz"]) == (0, 4, [], 121.5e6)
    assert miss_m(fix["latitude_deg"], fix["longitude_deg"]) < 5


def test_a_log_that_a_spreadsheet_saved_again(logs):
    text = logs[0].read_text().replace("2026-03-01T12:00:00.000000Z", "01/03/2026 12:00")
    logs[0].write_text(text.replace(",", ";").replace(".", ","), "utf-16")
    (fix,) = cdf.find_fixes(*logs[:2])
    assert miss_m(fix.latitude_deg, fix.longitude_deg) < 10


def test_a_torn_line_is_counted_and_the_rest_is_used(logs, caplog):
    logs[1].write_text(logs[1].read_text() + '{"time":"20')
    assert cdf.find_fixes(*logs)[0].bearings == 4
    assert "1 record(s)" in caplog.text


def test_maps_a_picture_and_a_marker(logs, tmp_path, capsys):
    with socket.socket(type=socket.SOCK_DGRAM) as tak:
        tak.bind(("127.0.0.1", 0))
        tak.settimeout(5)
        outputs = [f"--output={tmp_path / 'fix'}.{ending}" for ending in ("geojson", "kml", "gpx")]
        words = *logs[::-1], *outputs, "--plot", tmp_path / "fix.png", "--cot", f"127.0.0.1:{tak.getsockname()[1]}"
        assert locate(capsys, *words)[0] == 0
        marker = ElementTree.fromstring(tak.recv(4096))
    point, region = json.loads((tmp_path / "fix.geojson").read_text())["features"]
    kml, gpx = (ElementTree.parse(tmp_path / f"fix.{ending}") for ending in ("kml", "gpx"))
    places = [
        point["geometry"]["coordinates"][::-1],
        kml.findtext(".//{*}Point/{*}coordinates").split(",")[::-1],
        *([each.get("lat"), each.get("lon")] for each in (gpx.find("{*}wpt"), marker.find("point"))),
    ]
    assert max(miss_m(*place) for place in places) < 5
    (ring,) = region["geometry"]["coordinates"]
    assert ring[0] == ring[-1]
    assert gpx.findtext("{*}wpt/{*}name") == "Fox <1> 121.5 MHz"
    assert (tmp_path / "fix.png").read_bytes().startswith(b"\x89PNG")


def test_a_printed_map_is_utf_8_in_any_code_page(tmp_path, capsys):
    logs = [write_log(tmp_path / f"{way_deg}.csv", way_deg, channel="Höhe λ") for way_deg in (0, 90)]
    printed = locate(capsys, *logs, "--format", "gpx")[1].encode("cp1252")
    assert ElementTree.fromstring(printed).findtext("{*}wpt/{*}name").startswith("Höhe λ")


def test_a_region_across_the_date_line_is_cut_in_two(tmp_path, capsys):
    logs = [write_log(tmp_path / f"{way_deg}.csv", way_deg, (-17, 180)) for way_deg in (20, 110, 250)]
    _, *parts = json.loads(locate(capsys, *logs, "--format", "geojson")[1])["features"]
    spans = [[east for east, _ in part["geometry"]["coordinates"][0]] for part in parts]
    assert sorted((round(min(span)), round(max(span))) for span in spans) == [(-180, -180), (180, 180)]


def test_a_log_is_never_replaced_by_a_fix(logs, capsys):
    for log in logs:
        before = log.read_bytes()
        assert locate(capsys, *logs, "--output", log)[0] == 2
        assert log.read_bytes() == before


def test_bearings_with_no_position_are_named_as_the_cause(capsys):
    status, _, said = locate(capsys, "demo", "--duration", 1)
    assert (status, "--position" in said) == (2, True)


def test_a_scene_with_a_route(tmp_path):
    (scene := tmp_path / "drive.toml").write_text(
        'array = "pico-rtlsdr"\nduration_s = 2\n[receiver]\nsample_rate_hz = 200e3\ncentre_hz = 145.47e6\n'
        "[route]\nspeed_m_s = 200\npoints = [[52.198, 5.097], [52.198, 5.103]]\n"
        f"[[emitter]]\nfrequency_hz = 145.5e6\nposition = {list(FOX)}\ncn0_dbhz = 50\n"
    )
    (fix,) = cdf.find_fixes(scene)
    assert not fix.flags
    assert miss_m(fix.latitude_deg, fix.longitude_deg) < min(fix.radius_m, 20)


def test_the_built_in_hunt_begins_with_bearings_towards_its_transmitter():
    found = cdf.find_bearings("hunt")
    first = next(bearing for bearing in found if bearing.usable)
    found.close()
    true_deg = Geodesic.WGS84.Inverse(first.latitude_deg, first.longitude_deg, 52.2052, 5.1106)["azi1"]
    assert abs(first.bearing_deg - true_deg) < 3 * first.sigma_deg


def test_a_drive_from_another_simulator():
    (fix,) = cdf.find_fixes(shared("scenes/pico-drive.sigmf-meta"), array="pico-rtlsdr", frequencies_hz=145.5e6)
    assert miss_m(fix.latitude_deg, fix.longitude_deg, (50.0074192, 8.0084511)) <= min(40, fix.radius_m)
    assert (fix.radius_m <= 100, fix.flags) == (True, ())
