"""The map, worked as a user works it, on bearings that stations send."""

import sqlite3
import threading
import time
import uuid
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from xml.etree import ElementTree

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from support import unavailable

try:
    from PySide6.QtCore import QBuffer, QPoint
    from PySide6.QtGui import QColor, QImage
except ImportError as error:
    unavailable(f"needs Qt: {error}")

from cdf.display.mercator import Viewport, to_world
from cdf.net.sockets import Publisher
from cdf_gui.parts import theme
from made import report
from seat import compass, direction_deg, near

FOX = 52.2, 5.1
EARTH = Geodesic.WGS84


def heard(way_deg, range_m=1000, fox=FOX, heading_deg=0.0, **more):
    """The arguments of a report from this side of the transmitter."""
    line = EARTH.Direct(*fox, way_deg, range_m)
    place = {"latitude_deg": line["lat2"], "longitude_deg": line["lon2"]}
    return {"deg": line["azi2"] + 180, "about": place | {"heading_deg": heading_deg}, "sigma_deg": 1.0} | place | more


def png(colour):
    image, buffer = QImage(256, 256, QImage.Format.Format_RGB32), QBuffer()
    image.fill(QColor(colour))
    image.save(buffer, "PNG")
    return bytes(buffer.data().data())


def ground(seat):
    """Which of red and blue there is more of, in the map's top right corner."""
    chart = seat.console.map.chart
    colour = chart.grab().toImage().pixelColor(chart.width() - 7, 7)
    return "red" if colour.red() > 100 else "blue" if colour.blue() > 100 else "none"


def set_up(seat, **fields):
    seat.click("Set up…")
    for title, text in fields.items():
        seat.type(title.replace("_", " "), text, enter=False)
    seat.click("Use")


@pytest.fixture
def seat(remote):
    remote.click("Map")
    return remote


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked.append((self.path, self.headers["User-Agent"]))
            served.answering.wait(10)
            self.send_response(served.status)
            self.send_header("Content-Type", "image/png")
            self.end_headers()
            self.wfile.write(tile)

        def log_message(self, *_):
            pass

    tile = png("red")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as served:
        served.asked, served.status, served.answering = [], 200, threading.Event()
        served.address = f"http://127.0.0.1:{served.server_port}/{{z}}/{{x}}/{{y}}.png"
        threading.Thread(target=served.serve_forever, daemon=True).start()
        yield served
        served.answering.set()
        served.shutdown()


def test_a_place_falls_on_the_tile_that_every_other_map_gives_it():
    assert (to_world(51.5074, -0.1278) * 2**12).astype(int).tolist() == [2046, 1362]  # London


def test_the_date_line_is_no_edge():
    view = Viewport(width_px=400, height_px=400)
    view.fit(world := to_world([-17, -17], [179.99, -179.99]), 18)
    (west_px, _), (east_px, _) = view.pixels(world)
    assert 0 < west_px < 100 < 300 < east_px < 400


def test_a_drive_closes_on_the_transmitter(seat, tmp_path):
    seat.send(heard(180), heard(180, 900))
    seat.reads("fix detail", "do not cross yet")
    seat.send(heard(220), heard(270, 500, heading_deg=30.0))
    seat.reads("fix", "500 m at 090°, 60° right")
    assert list(map(float, seat.text("fix detail").split(";")[1].split(","))) == pytest.approx(FOX, abs=1e-4)
    seat.click("Follow")
    seat.send(heard(270, 500))
    chart = seat.console.map.chart
    seat.until(lambda: abs(chart.view.x - to_world(*FOX)[0]) * chart.view.world_px * chart.view.metres_a_pixel > 495)
    assert near(direction_deg(compass(chart.grab().toImage(), theme.GOOD)), 90, 2)
    seat.click("Save…")
    seat.name_file(tmp_path / "fox.gpx")
    assert float(ElementTree.parse(tmp_path / "fox.gpx").find("{*}wpt").get("lat")) == pytest.approx(FOX[0], abs=1e-4)


def test_the_vehicle_moves_on_while_nothing_is_heard(seat):
    seat.send(heard(180), heard(220), heard(270), {"about": heard(0, 200)["about"]})
    seat.reads("fix", "200 m at 180°")


def test_dragging_takes_the_map_over(seat):
    seat.send(heard(180))
    chart = seat.console.map.chart
    seat.until(lambda: chart.view.zoom == 15)
    before = chart.view.x
    seat.drag(chart, QPoint(100, 100), QPoint(180, 100))
    seat.send(heard(180))
    assert (before - chart.view.x) * chart.view.world_px == pytest.approx(80)
    assert not seat.button("Fit").isChecked()


def test_other_stations_cross_with_this_one(seat):
    with closing(Publisher(f"inproc://{uuid.uuid4().hex}")) as other:
        set_up(seat, Other_stations=other.address)
        seat.until(lambda: other.has_subscriber(0))
        seat.send(heard(180, 3000))
        other.send(report(**heard(90, 4000, station="Hill <b>top")))
        seat.reads("fix", "3.0 km at 000°")
    assert {station.name for station in seat.console.map.hunt.stations.values()} == {"", "Hill <b>top"}


def test_the_map_can_take_the_compasss_place(seat):
    seat.press("8")
    assert (seat.console.ppi.isVisible(), seat.console.map.isVisible()) == (False, True)
    seat.press("7")
    assert (seat.console.ppi.isVisible(), seat.console.map.isVisible()) == (True, False)


def write_mbtiles(path, kind="png"):
    """The north-east of the world is red, and the rest blue. Its rows count from the south."""
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("CREATE TABLE metadata (name, value)")
        file.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        about = [("format", kind), ("attribution", '<a href="x">&copy; Surveyors</a>')]
        file.executemany("INSERT INTO metadata VALUES (?, ?)", about)
        tiles = [(x, y, png("red" if x and y else "blue")) for x in (0, 1) for y in (0, 1)]
        file.executemany("INSERT INTO tiles VALUES (1, ?, ?, ?)", tiles)
    return path


def test_an_offline_map_is_the_right_way_up(seat, tmp_path):
    set_up(seat, Background=write_mbtiles(tmp_path / "my map #1.mbtiles"))
    seat.send(heard(180))
    seat.until(lambda: ground(seat) == "red")
    assert seat.console.map.chart.background.credit == "© Surveyors"
    seat.send(heard(180, fox=(-33.9, 18.4)))
    seat.until(lambda: ground(seat) == "blue")


def test_a_background_that_cannot_be_used_is_refused_by_its_cause(seat, tmp_path):
    (tmp_path / "text.mbtiles").write_text("not a database, whatever its name may say")
    seat.click("Set up…")
    for name, cause in (
        (write_mbtiles(tmp_path / "vector.mbtiles", "pbf"), "vector tiles"),
        (tmp_path / "text.mbtiles", "as an MBTiles map"),
        (tmp_path / "absent.mbtiles", "no map file"),
        ("http://127.0.0.1/tiles.png", "{z}, {x} and {y}"),
        ("http://127.0.0.1/{z}/{x}/{y}.png", "credit"),
    ):
        seat.type("Background", name)
        seat.reads("problem", cause)
    assert not (tmp_path / "absent.mbtiles").exists()


def test_a_slow_server_holds_nothing_up_and_each_tile_is_asked_for_once(seat, server):
    set_up(seat, Background=server.address, Credit="Surveyors")
    seat.send(heard(180))
    seat.until(lambda: server.asked)
    seat.send(*[heard(180) | {"deg": 77.0}] * 3)
    seat.sees_pointer(theme.GOOD, 77)
    assert len(server.asked) == 1
    server.answering.set()
    seat.until(lambda: ground(seat) == "red")
    frame = seat.console.frame
    seat.until(lambda: seat.console.frame > frame + 30)
    paths, agents = map(list, zip(*server.asked, strict=True))
    x, y = np.floor(to_world(52.191, 5.1) * 2**15).astype(int)
    assert (paths[0], len(set(paths))) == (f"/15/{x}/{y}.png", len(paths))
    assert all(agent.startswith("cdf/") for agent in agents)
    server.status = 500
    set_up(seat)  # afresh, so that they come from the disk
    seat.until(lambda: ground(seat) == "red")
    assert len(server.asked) == len(paths)


def test_a_server_that_says_too_many_is_left_alone(seat, server):
    server.status = 429
    server.answering.set()
    set_up(seat, Background=server.address, Credit="Surveyors")
    seat.send(heard(180))
    seat.reads("message", "429")
    until_s = time.monotonic() + 1
    seat.until(lambda: time.monotonic() > until_s)
    assert len(server.asked) == 1
