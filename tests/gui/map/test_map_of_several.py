"""Several transmitters on the map, and bearings that are called in."""

from xml.etree import ElementTree

import pytest

from support import unavailable

try:
    from PySide6.QtGui import QColor
except ImportError as error:
    unavailable(f"needs Qt: {error}")

import numpy as np
from foxes import away_m, degrees, drive, taken

from cdf.display.mercator import to_world


def sent(bearing):
    place = {"latitude_deg": bearing.latitude_deg, "longitude_deg": bearing.longitude_deg}
    about = place | {"heading_deg": bearing.heading_deg}
    return {"deg": bearing.bearing_deg, "sigma_deg": bearing.sigma_deg, "about": about} | about


def has_colour(chart, transmitter, colour):
    """On the left arm of its cross."""
    fix = transmitter.drawing.fix
    x, y = chart.view.pixels(to_world(fix.latitude_deg, fix.longitude_deg))
    return chart.grab().toImage().pixelColor(int(x) - 10, int(y)) == QColor(colour)


@pytest.fixture
def seat(remote):
    remote.click("Map")
    return remote


def test_foxes_are_told_apart_followed_and_found(seat, tmp_path):
    places_m, found = drive(np.random.default_rng(2), foxes=3)
    hunt, chart = seat.console.map.hunt, seat.console.map.chart
    seat.send(*map(sent, found))
    seat.until(lambda: len(hunt.transmitters) == 3 and sum(t.drawing.fix.bearings for t in hunt.transmitters) > 130)
    seat.until(lambda: all(has_colour(chart, each, each.colour) for each in hunt.transmitters))
    seat.click("2")
    seat.reads("fix detail", "#2")
    latitude_deg = hunt.drawing.fix.latitude_deg
    second_m = min(places_m, key=lambda place_m: abs(degrees(place_m)[0] - latitude_deg))

    def speaks():
        seat.send(sent(taken(np.mean(places_m, axis=0), second_m)))
        return seat.text("on the air") == "2 is on the air"

    seat.until(speaks)
    seat.click("Found")
    seat.until(lambda: "#2" not in seat.text("fix detail"))
    assert seat.button("2 ✓").isVisible()
    seat.click("Save…")
    seat.name_file(tmp_path / "foxes.gpx")
    names = {each.findtext("{*}name")[-2:] for each in ElementTree.parse(tmp_path / "foxes.gpx").findall("{*}wpt")}
    assert names == {"#1", "#2", "#3"}


def test_a_bearing_that_is_called_in_makes_a_fix_and_can_be_taken_back(seat):
    seat.send(sent(taken([-900, 0], [0, 0])))
    seat.reads("fix detail", "do not cross yet")
    seat.click("Bearing…")
    seat.type("Taken from", "N50 0.0 E7 59.4", enter=False)
    seat.type("Its bearing", "eastish")
    seat.reads("problem", "is not a bearing")
    seat.type("Its bearing", "090 ±3")
    seat.reads("fix detail", "Within")
    assert away_m(seat.console.map.hunt.drawing.fix, [0, 0]) < 20
    seat.click("Bearing…")
    seat.click("Take back the last, 090°")
    seat.reads("fix", "No fix yet")
