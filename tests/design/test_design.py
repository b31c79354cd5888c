"""`cdf design`, as a user runs it."""

import json
import math
import tomllib

import matplotlib.image
import numpy as np
import pytest
import scipy.special

from cdf.array.geometry import Array, load_array, preset_names
from cdf.base.documents import convert
from cdf.cli import main
from cdf.design import report, sizing, table
from cdf.design.figures import Conditions
from cdf.sim.scene import load_scene
from cdf.theory.ambiguity import first_twin_hz
from support import ROOT, bearings, emitter, errors_deg, rms, run_cdf, scene

LIGHT_M_S = 299_792_458
CONDITIONS = {"cn0_dbhz": 50, "window_s": 0.1, "bandwidth_hz": 12.5e3, "mast_db": -20}


def designed(array, frequency_hz, **conditions):
    design = report.design(array, [frequency_hz], [], Conditions(**CONDITIONS | conditions))
    assert "Usable band" in table.as_table(design)
    return json.loads(report.as_json(design))


def test_the_papers_example():
    done = run_cdf("design", "--array", "earp-vhf", "--frequency", "108.6M", "--format", "json")
    found = json.loads(done.stdout)
    assert done.stderr == ""
    assert found["aperture_wavelengths"] == pytest.approx(1.087, abs=0.001)
    assert found["spacing_wavelengths"] == pytest.approx(0.416, abs=0.001)
    assert found["largest_step_deg"] == pytest.approx(360 * 0.416, abs=0.4)
    assert found["harmonic_amplitudes"]["3"] == pytest.approx(2 * scipy.special.jv(3, 2), rel=0.001)
    assert found["repetitive_error_deg"] == pytest.approx({"1": 0.0176, "3": 1.043}, rel=0.005)
    assert found["noise_bound_deg"] == pytest.approx(math.degrees(1 / (math.pi * 1.087 * 100)), rel=0.001)
    assert found["switching"]["bandwidth_hz"] == pytest.approx(5 / 30e-6, rel=1e-5)
    assert found["switching"]["sidebands"] == 40


@pytest.mark.parametrize(
    ("preset", "wavelengths", "expected_deg"),
    [
        ("earp-vhf", 1, {"double-delay": 7.5, "ml": 2.04, "adcock": 5.87}),
        ("earp-hf", 3, {"double-delay": 7.3, "ml": 0.70, "adcock": 5.87}),
    ],
)
def test_site_error_by_method(preset, wavelengths, expected_deg):
    array = load_array(preset)
    found = designed(array, wavelengths * LIGHT_M_S / array.aerials.diameter_m)["site_error_deg"]
    assert {name: found[name] for name in expected_deg} == pytest.approx(expected_deg, rel=0.01)


def test_a_band_gives_a_column_for_each_frequency_and_a_plot(tmp_path):
    done = run_cdf("design", "--array", "earp-vhf", "--band", "30-125MHz", "--plot", tmp_path / "p.png")
    heading = done.stdout.splitlines()[0].split()
    assert (heading[2], heading[-1], len(heading)) == ("30", "125", 7)
    assert "§5.1" in done.stdout
    assert "0.899 m" in done.stdout  # 3λ/8 at the top of the band
    pixels = matplotlib.image.imread(tmp_path / "p.png")[..., :3]
    coloured = np.ptp(pixels, axis=2) > 0.3
    assert all(third.sum() > 1000 for third in np.array_split(coloured, 3, axis=1))


def test_the_band_ends_where_a_square_first_mistakes_one_wave_for_another():
    # Half a wavelength along each side gives waves from opposite ends the same phases; 0.9 alike comes sooner.
    square_m = np.array([[0.0, 0], [0, 1], [1, 1], [1, 0]])
    assert first_twin_hz(square_m) == pytest.approx(LIGHT_M_S / 2 * (1 - math.acos(0.9) / math.pi), rel=0.005)


def test_j1s_zero_is_listed():
    found = designed(load_array("earp-vhf"), 121.5e6)["ambiguities"]
    (zero_hz,) = (each["frequency_hz"] for each in found if "J₁" in each["effect"])
    step_rad = math.pi * 3 * zero_hz / LIGHT_M_S * (2 * math.sin(math.pi / 8)) ** 2
    assert scipy.special.j1(step_rad) == pytest.approx(0, abs=1e-4)


def test_the_noise_bound_of_an_uneven_layout_is_what_ml_achieves_at_its_worst_bearing():
    aerials = {"positions_m": [[-1.0, 0], [-0.4, 0.35], [0.4, 0.35], [1, 0], [0.4, -0.35], [-0.4, -0.35]]}
    made = scene(emitter(90, cn0_dbhz=50), aerials=aerials, duration_s=6)
    bound_deg = designed(made.array, 121.5e6)["noise_bound_deg"]
    assert rms(errors_deg(bearings(made), 90)) == pytest.approx(bound_deg, rel=0.25)


@pytest.mark.parametrize(
    ("frequency_hz", "conditions", "words", "warned"),
    [
        (121.5e6, {"aerial_length_m": 1.2}, "too long", True),
        (121.5e6, {"aerial_length_m": 0.9}, "§5.2", False),
        (121.5e6, {"sample_rate_hz": 100e3}, "Slow the switch", True),
        (121.5e6, {"sample_rate_hz": 250e3}, "Slow the switch", False),
        (121.5e6, {"bandwidth_hz": 200e3}, "within a dwell", True),
        (5e6, {}, "too small", True),
        (433e6, {}, "too far apart", True),
        (121.5e6, {}, "too", False),
    ],
)
def test_warnings(frequency_hz, conditions, words, warned):
    assert (words in " ".join(designed(load_array("earp-vhf"), frequency_hz, **conditions)["warnings"])) == warned


def test_every_preset_and_example_array_has_a_design():
    documents = (tomllib.loads(path.read_text("utf-8"))["array"] for path in ROOT.glob("recordings/systems/*.toml"))
    arrays = [convert(document, Array, "example") for document in documents if isinstance(document, dict)]
    for array in [*arrays, *map(load_array, preset_names())]:
        found = designed(array, 30e6)
        assert 0 < found["site_error_deg"][found["methods"][0]] < 6.5


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "--frequency"),
        (["--frequency", "121.5Hz"], "--frequency is 121.5 Hz"),
        (["--frequency", "121.5G"], "wavelengths across"),
        (["--band", "125M-30M"], "give the lower first"),
        (["--band", "125M"], "not a band"),
        (["--frequency", "1M", "--plot", "absent/p.png"], "folder that exists"),
        (["--frequency", "1M", "--sample-rate", "10k"], "shorter than a sample"),
    ],
)
def test_bad_input(words, cause):
    done = run_cdf("design", "--array", "earp-vhf", *words)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize(("name", "least_hz"), [("rotating", 128 * 500), ("crossed-lines", 200e3 + 5 / 50e-6)])
def test_the_sample_rate_allows_for_a_moving_or_shifted_aerial(name, least_hz):
    array = load_scene(ROOT / f"recordings/systems/{name}.toml").array
    assert designed(array, 121.5e6)["switching"]["least_sample_rate_hz"] == least_hz


def test_a_square_gets_its_own_spacing_error_and_a_sequence_from_zero_a_warning():
    found = designed(scene(aerials={"count": 4, "diameter_m": 1.0}).array, LIGHT_M_S / 3.5)
    assert found["adcock_spacing_error_deg"] == pytest.approx(2.04, abs=0.01)
    from_zero = scene(plan={"sequence": list(range(8))}).array
    assert "leaves out aerial 8" in " ".join(designed(from_zero, 121.5e6)["warnings"])


def test_with_no_array_a_ring_and_whips_are_suggested_for_the_band(capsys):
    assert main(["design", "--band", "430-440", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    best = found["suggestion"]
    assert (best["count"], best["diameter_m"], best["whip_m"]) == (8, 0.8, 0.11)
    assert found["spacing_wavelengths"] == pytest.approx(0.8 * math.sin(math.pi / 8) * 440e6 / LIGHT_M_S, rel=1e-4)
    assert found["usable_band_hz"][0] < 430e6 < 440e6 < found["usable_band_hz"][1]
    assert 2 * best["whip_m"] < 3 / 8 * LIGHT_M_S / 440e6


def test_a_band_too_wide_for_one_ring_is_told_how_many_aerials_it_needs():
    needed = sizing.suggest(8, 50e6, 440e6).count_needed
    fewer, enough = (sizing.suggest(count, 50e6, 440e6) for count in (needed - 1, needed))
    assert fewer.diameter_m <= enough.least_diameter_m <= enough.diameter_m
    design = report.design(load_array("pico-star"), [50e6, 440e6], [], Conditions(**CONDITIONS))
    assert f"Use {needed} aerials or more" in " ".join(table.as_table(design).split())
