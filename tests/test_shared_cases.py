"""The small inputs in ../shared/cases, each run as its README says."""

import json
import math
import re
import shutil

import pytest

import cdf
from cdf.array.geometry import load_array
from cdf.cli import main
from cdf.dsp.search.band import search_band
from cdf.dsp.timing.folding import fold_capture
from cdf.engine.pipeline import Pipeline
from cdf.files.logs import read_log
from cdf.model.settings import Settings
from cdf.sim.scene import load_scene
from cdf.sim.source import SceneSource
from support import ALL, rms, run_cdf, shared


def log(*words):
    done = run_cdf("log", *words, "--format", "jsonl", cwd=shared("cases"))
    assert done.returncode == 0
    return list(map(json.loads, done.stdout.splitlines())), done.stderr


@pytest.mark.parametrize(
    ("words", "within_deg"),
    [(["neighbour-50k.toml", "--frequency", "145.5M"], 0.5), (["tag-short.toml"], 2), (["tag-weak.toml"], 5)],
)
def test_a_true_unflagged_bearing_from_each_window_or_pulse(words, within_deg):
    found = [(record["bearing_deg"], record["flags"]) for record in log(*words)[0]]
    assert found == [(pytest.approx(73, abs=within_deg), [])] * 3


def test_a_channel_in_a_band_is_heard_throughout_and_listed_once():
    found, _ = log("demo", "--band", "all", "--frequency", "121.375M", "--duration", 2)
    near = [record for record in found if abs(record["frequency_hz"] - 121.375e6) < 10e3]
    assert [(r["bearing_deg"], r["signal"], r["flags"]) for r in near] == [(pytest.approx(285, abs=1), None, [])] * 20


@pytest.mark.parametrize(
    ("name", "keywords", "true_deg", "count"),
    [
        ("wide-packets", {"frequencies_hz": [433.92e6]}, 73, 5),
        ("wide-packets", {"band": "all"}, 73, 5),
        ("time-slots", {}, 250, 20),
        ("time-slots", {"band": "all"}, 250, 20),
        ("narrow-filter", {"band": "all"}, 73, 10),
        ("narrower-filter", {"band": "all"}, 73, 10),
    ],
)
def test_one_bearing_for_each_packet_or_window(name, keywords, true_deg, count, caplog):
    found = list(cdf.find_bearings(shared(f"cases/{name}.toml"), **keywords))
    assert [each.bearing_deg for each in found] == pytest.approx([true_deg] * count, abs=1)
    assert sum(each.usable for each in found) >= 0.95 * count
    assert not caplog.text


@pytest.mark.parametrize("name", ["narrow-filter", "narrower-filter"])
def test_a_receivers_narrow_filter_makes_no_work(name):
    """The rows that it has cut off would make all the rest look like signals, each of which would be fitted."""
    seen = []
    list(Pipeline(Settings(**ALL), tap=seen.append).run(SceneSource(load_scene(shared(f"cases/{name}.toml"))).events()))
    band = seen[-1].band.sweep.leftover
    assert len(search_band(fold_capture(seen[-1].window, seen[-1].timing), load_array("pico-star").live).seeds) <= 3
    assert band.patches(-math.inf, math.inf) == []


def test_a_tag_beside_the_channel_is_named():
    found, said = log("tag-off-channel.toml")
    assert found == []
    assert float(re.search(r"signal at (\S+) MHz", said)[1]) == pytest.approx(150.1095, abs=3e-4)


def test_the_level_and_the_snr_follow_a_rise_of_25_db():
    first, *_, last = log("level.toml")[0]
    assert last["level_dbfs"] == pytest.approx(-12, abs=0.3)  # the scene's level at its busiest
    assert [last[name] - first[name] for name in ("level_dbfs", "snr_db")] == pytest.approx([25, 25], abs=1.5)


def test_a_strong_reflection_is_resolved():
    found = [(record["bearing_deg"], record["reflection_deg"], record["flags"]) for record in log("reflection.toml")[0]]
    assert found == [(pytest.approx(60, abs=0.5), pytest.approx(150, abs=5), ["multipath"])] * 5


def test_a_calibration_spoilt_by_a_wall_is_not_applied_and_replaces_nothing(tmp_path):
    words = ["calibrate", "wall.toml", "--survey", "wall-survey.csv", "--output", tmp_path / "w.json"]
    assert "not applied" in run_cdf(*words, cwd=shared("cases")).stderr
    found = log("wall.toml", "--calibration", tmp_path / "w.json")[0]
    errors_deg = [(r["bearing_deg"] - 15 * int(r["offset_s"] / 0.3 + 0.01) + 180) % 360 - 180 for r in found]
    assert len(found) >= 48 and rms(errors_deg) < 1
    assert "left as it was" in run_cdf(*words, "--overwrite", cwd=shared("cases")).stderr


def test_a_line_of_bearing_is_cut_at_the_date_line():
    done = run_cdf("log", "carrier.toml", "--position=-16.8,179.95", "--format", "geojson", cwd=shared("cases"))
    (start, west), (east, end) = json.loads(done.stdout)["features"][0]["geometry"]["coordinates"]
    assert (start, west[0], east, end[0]) == ([179.95, -16.8], 180, [-180, west[1]], pytest.approx(-179.87, abs=0.01))


def test_a_design_under_a_windows_code_page(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    done = run_cdf("design", "--array", "earp-vhf", "--frequency", "121.5M", encoding="cp1252")
    assert (done.returncode, "lambda" in done.stdout, "°" in done.stdout) == (0, True, True)


def test_the_doctor_tries_the_finder_on_the_signal_that_it_found():
    said = run_cdf("doctor", shared("scenes/vhf8-am.sigmf-meta"), "--array", "earp-vhf").stdout
    assert re.search(r"ok +trial .* gives ([1-9]\d*) bearings, \1 of them usable", said)


@pytest.mark.parametrize("name", ["log-extra-column.csv", "log-no-final-newline.csv"])
def test_a_log_that_was_saved_again_goes_on_and_keeps_its_row(tmp_path, name):
    copy = shutil.copyfile(shared(f"cases/{name}"), tmp_path / name)
    assert main(["log", str(shared("cases/carrier.toml")), "--output", str(copy)]) == 0
    assert copy.read_bytes().startswith(shared(f"cases/{name}").read_bytes())
    found = [(bearing.bearing_deg, bearing.station) for bearing in read_log(copy)]
    assert found == [(73.0304, "Hill top"), *[(pytest.approx(73, abs=1), None)] * 2]
    assert list(tmp_path.iterdir()) == [copy]


def test_a_diameter_in_inches():
    assert load_array(shared("cases/inches.toml")).aerials.diameter_m == 0.8001


def test_a_clipped_signal_is_usable():
    found, _ = log("clipped.toml")
    assert found
    assert [(r["bearing_deg"], r["flags"]) for r in found] == [(pytest.approx(73, abs=0.5), ["overload"])] * len(found)


def test_a_weak_whip_is_named_and_costs_no_bearing():
    found, said = log("weak-whip.toml")
    assert "aerial 4 " in said
    assert [(r["bearing_deg"], r["flags"]) for r in found] == [(pytest.approx(73, abs=1), [])] * len(found)


def test_a_slow_clock_is_followed():
    found, said = log("slow-clock.toml", "--known-bearing", 73)
    assert "from its array file" in said
    assert [(r["bearing_deg"], r["flags"]) for r in found] == [(pytest.approx(73, abs=2), [])] * len(found)
