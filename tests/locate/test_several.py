"""Several transmitters on one channel, and one that only seems to be several."""

import itertools
import json
import socket
from xml.etree import ElementTree

import numpy as np
import pytest
from foxes import away_m, drive, taken
from geographiclib.geodesic import Geodesic

import cdf
from cdf.cli import main
from cdf.locate.turns import follow
from support import shared

TWO_FOXES = (50.0027, 8.0070), (50.0081, 8.0049)


def misses_m(fixes, places):
    """Of the nearest fix to each place."""
    return [
        min(Geodesic.WGS84.Inverse(fix.latitude_deg, fix.longitude_deg, *place)["s12"] for fix in fixes)
        for place in places
    ]


def test_the_chain_agrees_with_a_sum_over_every_path():
    rng = np.random.default_rng(0)
    fits, stays, shares = rng.uniform(0.1, 9, (5, 3)), np.array([0, 0.9, 0.2, 0.98, 0.5]), np.array([0.5, 0.3, 0.2])
    chances = np.zeros((5, 3))
    for path in itertools.product(range(3), repeat=5):
        steps = [(stays[n] * (k == path[n - 1]) + (1 - stays[n]) * shares[k]) * fits[n, k] for n, k in enumerate(path)]
        chances[range(5), path] += np.prod(steps)
    turns, blind = follow(fits, stays, shares), chances / fits
    assert turns.steps.sum() == pytest.approx(np.log(chances[0].sum()))
    assert turns.expected == pytest.approx(blind / blind.sum(axis=1, keepdims=True))


def test_by_default_two_foxes_are_one_ambiguous_fix_that_says_why(capsys):
    (fix,) = cdf.find_fixes(path := shared("cases/two-foxes.csv"))
    assert (fix.flags, fix.transmitters, fix.transmitter) == (("ambiguous",), 2, None)
    assert max(misses_m([fix], TWO_FOXES)) < fix.radius_m
    assert main(["locate", str(path)]) == 0
    assert "there seem to be 2 transmitters" in capsys.readouterr().out


def test_the_map_files_and_tak_carry_each(tmp_path, capsys):
    with socket.socket(type=socket.SOCK_DGRAM) as tak:
        tak.bind(("127.0.0.1", 0))
        tak.settimeout(30)
        words = ["--transmitters", "auto", "--format", "jsonl", "--cot", f"127.0.0.1:{tak.getsockname()[1]}"]
        words += [f"--output={tmp_path / 'fix'}.{ending}" for ending in ("kml", "geojson")]
        assert main(["locate", str(shared("cases/two-foxes.csv")), *words]) == 0
        assert len({ElementTree.fromstring(tak.recv(4096)).get("uid") for _ in range(2)}) == 2
    fixes = [cdf.Fix(**json.loads(line)) for line in capsys.readouterr().out.splitlines()]
    assert [(fix.transmitter, fix.bearings, fix.flags) for fix in fixes] == [(1, 24, []), (2, 24, [])]
    assert max(misses_m(fixes, TWO_FOXES)) < 20
    features = json.loads((tmp_path / "fix.geojson").read_text())["features"]
    assert [each["properties"]["name"] for each in features[:2]] == ["145.5 MHz #1", "145.5 MHz #2"]
    assert len(ElementTree.parse(tmp_path / "fix.kml").findall(".//{*}Point")) == 2


def test_three_foxes_from_another_simulator():
    truth = np.loadtxt(shared("scenes/star-foxes.truth.csv"), delimiter=",", skiprows=1)
    scene = shared("scenes/star-foxes.sigmf-meta")
    fixes = cdf.find_fixes(scene, array="pico-star", frequencies_hz=145.5e6, transmitters="auto")
    assert [fix.flags for fix in fixes] == [()] * 3
    assert max(misses_m(fixes, truth)) < 80


@pytest.mark.parametrize("seed", range(4))
def test_buildings_are_not_transmitters(seed):
    (place_m,), found = drive(np.random.default_rng(seed), buildings=4)
    (fix,) = cdf.find_fixes(found, transmitters="auto")
    assert (fix.flags, fix.bearings) == ((), 150)
    assert away_m(fix, place_m) < 2 * fix.radius_m


def test_bearings_that_point_anywhere_are_not_several_transmitters():
    (fix,) = cdf.find_fixes(drive(np.random.default_rng(0), wild=1, looks=400)[1], transmitters="auto")
    assert (fix.transmitters, bool(fix.flags)) == (1, True)


def test_five_foxes_that_have_a_minute_each():
    places_m, found = drive(np.random.default_rng(2), foxes=5, turn_s=60, looks=300)
    fixes = cdf.find_fixes(found, transmitters="auto")
    assert len(fixes) == 5
    assert max(min(away_m(fix, place_m) for fix in fixes) for place_m in places_m) < 120


def test_a_number_gives_the_best_first_and_doubts_those_that_it_cannot_show():
    places_m, found = drive(np.random.default_rng(2), foxes=3)
    two, four = (cdf.find_fixes(found, transmitters=count) for count in (2, 4))
    assert two == four[:2]
    assert [bool(fix.flags) for fix in four] == [False, False, False, True]
    assert all(any(away_m(fix, place_m) < 2 * fix.radius_m < 400 for fix in four[:3]) for place_m in places_m)


JAMMER_M, USER_M = [300, -400], [-200, 500]


def overs(stations_m):
    """Fixed stations hear two take turns, and each keeps a log of its own."""
    return [
        taken(station_m, (JAMMER_M, USER_M)[over % 2], at_s=20 * over + n / 10, sigma_deg=2.0)
        for station_m in stations_m
        for over in range(6)
        for n in range(5)
    ]


def test_three_fixed_stations_tell_a_jammer_from_a_user():
    fixes = cdf.find_fixes(overs([[2000, 200], [-1500, -700], [1200, 1700]]), transmitters="auto")
    assert [fix.flags for fix in fixes] == [(), ()]
    assert max(min(away_m(fix, place_m) for fix in fixes) for place_m in (JAMMER_M, USER_M)) < 60


def test_two_stations_pair_their_bearings_by_the_transmission():
    """Their four lines cross in four places, and only the times tell which two are real."""
    fixes = cdf.find_fixes(overs([[-1800, -900], [-2000, 600]]), transmitters=2)
    assert max(min(away_m(fix, place_m) for fix in fixes) for place_m in (JAMMER_M, USER_M)) < 60


@pytest.mark.parametrize("clue", ["cycle", "frequency"])
def test_where_two_are_in_line_a_look_goes_by_its_other_clues(clue):
    """For the last third, the road runs straight at both. Every look has a turn to itself."""
    rng, places_m = np.random.default_rng(0), ([0, 0], [700, 0])
    road_m = [[1500 - 60 * n, 900] for n in range(40)] + [[-600 - 60 * n, 0] for n in range(20)]
    whose = np.arange(60) % 3 // 2 if clue == "cycle" else rng.permuted(np.arange(60).reshape(-1, 3) % 3 // 2, axis=1)
    found = []
    for look, (at_m, fox) in enumerate(zip(road_m, whose.ravel().tolist(), strict=True)):
        tuning = {"signal": 1, "frequency_hz": 145.5e6 + 600 * fox} if clue == "frequency" else {}
        found.append(taken(at_m, places_m[fox], rng.normal(0, 2), 10.0 * look, **tuning))
    assert [fix.bearings for fix in cdf.find_fixes(found, transmitters="auto")] == [40, 20]


@pytest.mark.parametrize("count", ["0", "9", "2.5", "many"])
def test_a_count_that_is_none_is_refused(count, capsys):
    assert main(["locate", "demo", "--transmitters", count]) == 2
    assert "1 to 8, or auto" in capsys.readouterr().err
