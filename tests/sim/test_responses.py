"""Tables of what real whips hear, and the NEC-2 model that makes them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import cdf
from cdf.sim.responses import find_responses, load_responses, responses_text
from cdf_hardware.aerials import car
from hunts import ARRAY, whips
from support import shared, unavailable, usable, worst_deg

PLANE = whips(None, 0)
SCENE = """array = "pico-star"
duration_s = 0.2
[receiver]
sample_rate_hz = 256e3
centre_hz = 145.46e6
[site]
responses = "{}"
[[emitter]]
frequency_hz = 145.5e6
bearing_deg = 359.5
"""


def bearings(folder, name, more=""):
    (folder / "scene.toml").write_text(SCENE.format(name) + more)
    return usable(cdf.find_bearings(folder / "scene.toml"))


def test_a_scene_hears_what_its_table_says(tmp_path):
    (tmp_path / "turned.csv").write_text(responses_text(np.roll(PLANE, -40, axis=0)))
    found = bearings(tmp_path, "turned.csv")
    assert len(found) == 2
    assert worst_deg(found, 39.5) < 0.3


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    header, *rows = responses_text(PLANE).splitlines()
    lines = ["My car", header.upper() + ",note", *rows[::-5], ",,,"]
    (tmp_path / "t.csv").write_text("\r\n".join(lines).replace(",", ";").replace(".", ","), "utf-16")
    assert load_responses(tmp_path / "t.csv").at(np.arange(360.0)) == pytest.approx(PLANE, abs=0.003)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[: len(text) // 2].rpartition("\n")[0], "no row for"),
        (lambda text: text.replace("\n7,", "\n7,x"), "line 9: re1"),
        (lambda text: text.replace("re8", "other"), "table for 7 fixed aerials"),
        (lambda text: text.partition("\n")[2], "no header"),
    ],
)
def test_a_bad_table(tmp_path, change, cause):
    (tmp_path / "t.csv").write_text(change(responses_text(PLANE)))
    with pytest.raises(cdf.InputError, match=cause):
        bearings(tmp_path, "t.csv")


def test_an_unknown_name_and_an_elevation_are_refused(tmp_path):
    with pytest.raises(cdf.InputError, match="car-2m-quarter-wave"):
        bearings(tmp_path, "van")
    with pytest.raises(cdf.InputError, match="level waves"):
        bearings(tmp_path, "car-2m", "elevation_deg = 20")


def test_the_model_gives_the_table_that_comes_with_cdf(tmp_path):
    if not shutil.which("nec2c"):
        unavailable("needs Debian's nec2c")
    car.main(["--frequency", "145.5M", "--whip", "34 cm", "--output", str(tmp_path / "t.csv")])
    assert load_responses(tmp_path / "t.csv").volts == pytest.approx(
        whips(leads_deg=0)[np.arange(-1, 361) % 360], abs=1e-3
    )
    with pytest.raises(cdf.InputError, match="off the roof"):
        car.Car(ARRAY.positions_m, 145.5e6, 0.34, width_m=0.7).deck()


@pytest.mark.parametrize("name", ["car-2m", "car-70cm"])
def test_it_is_much_like_another_model_of_another_car(name):
    ours, theirs = (
        load_responses(path).volts for path in (find_responses(name, Path()), shared(f"aerials/{name}.csv"))
    )
    match = np.abs(np.vecdot(ours, theirs)) ** 2 / (np.vecdot(ours, ours) * np.vecdot(theirs, theirs)).real
    assert match.mean() > 0.9
