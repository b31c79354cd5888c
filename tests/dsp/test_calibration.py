import json
import re

import numpy as np
import pytest

import cdf
from cdf.files.survey import Leg, load_survey
from doppler_kit import doppler_kit
from driving import CABLES_DEG, TRANSMITTER, drive
from support import ROOT, errors_deg, rms, run_cdf, trusted, usable, worst_deg

GAINS_DB = [0, -3, 1.5, 0, 2, -1, -2.5, 3]
PHASES_DEG = [0, 140, -60, 25, -170, 80, -110, 45]


def miswired(folder, *bearings_deg, leg_s=0.2, modulation="am", gains_db=GAINS_DB, phases_deg=PHASES_DEG):
    text = f'array = "earp-vhf"\nduration_s = {leg_s * len(bearings_deg)}\n'
    text += "[receiver]\nsample_rate_hz = 256e3\ncentre_hz = 121.46e6\n"
    text += f"[switch]\ncable_gains_db = {gains_db}\ncable_phases_deg = {phases_deg}\n"
    for n, bearing_deg in enumerate(bearings_deg):
        text += f'[[emitter]]\nfrequency_hz = 121.5e6\nbearing_deg = {bearing_deg}\nmodulation = "{modulation}"\n'
        text += f"carrier_offset_hz = {3100 - 400 * n}\nstart_s = {n * leg_s}\nstop_s = {(n + 1) * leg_s}\n"
    (folder / "scene.toml").write_text(text)
    return folder / "scene.toml"


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    done = run_cdf("calibrate", miswired(folder, 33), "--bearing", 33, "--output", folder / "made.json")
    assert done.returncode == 0, done.stderr
    return folder / "made.json"


def test_one_bearing_measures_the_cables(calibration):
    gains = np.array(json.loads(calibration.read_text())["gains"]) @ [1, 1j]
    assert gains / gains[0] == pytest.approx(
        10 ** (np.array(GAINS_DB) / 20) * np.exp(1j * np.radians(PHASES_DEG)), abs=0.03
    )


@pytest.mark.parametrize("modulation", ["am", "fm"])
def test_the_calibration_mends_other_bearings(calibration, tmp_path, method, modulation):
    scene = miswired(tmp_path, 250, modulation=modulation)
    assert usable(cdf.find_bearings(scene, method=method)) == []
    found = trusted(cdf.find_bearings(scene, method=method, calibration=calibration))
    assert len(found) == 2
    assert worst_deg(found, 250) < (0.3 if method == "ml" else 2)


def test_a_survey_whose_rows_cut_across_windows(tmp_path):
    bearings_deg = list(range(5, 360, 30))
    rows = [f"{n * 0.07:.2f},{(n + 1) * 0.07:.2f},{bearing_deg}" for n, bearing_deg in enumerate(bearings_deg)]
    (tmp_path / "survey.csv").write_text("\n".join(["start_s,stop_s,bearing_deg", *rows]))
    scene = miswired(tmp_path, *bearings_deg, leg_s=0.07)
    run_cdf("calibrate", scene, "--survey", tmp_path / "survey.csv", "--output", tmp_path / "c.json")
    assert len(json.loads((tmp_path / "c.json").read_text())["coupling"]) == 8
    found = trusted(cdf.find_bearings(miswired(tmp_path, 111), calibration=tmp_path / "c.json"))
    assert len(found) == 2
    assert worst_deg(found, 111) < 0.3


def calibrate(source, path, *words):
    return run_cdf("calibrate", source, "--output", path, *words)


def test_a_drive_in_a_circle_with_a_poor_heading(tmp_path):
    car = {"cable_phases_deg": CABLES_DEG, "site": {"coupling_db": -18.0, "mast_db": -14.0}}
    done = calibrate(drive(tmp_path / "poor", 1.5, **car), tmp_path / "c.json", "--transmitter", TRANSMITTER)
    before_deg, after_deg = map(float, re.search(r"is (\S+)° rms before and (\S+)° after", done.stderr).groups())
    test = drive(tmp_path / "true", **car)
    assert before_deg == pytest.approx(rms(errors_deg(list(cdf.find_bearings(test)), 0)), rel=0.2)
    assert after_deg < 2.5 < before_deg / 2
    found = usable(cdf.find_bearings(test, calibration=tmp_path / "c.json"))
    assert len(found) >= 28
    assert rms(errors_deg(found, 0)) < min(1, 1.5 * rms([bearing.sigma_deg for bearing in found]))


@pytest.mark.parametrize(
    ("place", "cause"),
    [("49.98,8", "turn bearings by 180°"), ("50.0003,8", "too near"), ("north", "not a position")],
)
def test_a_drive_that_cannot_be_right_is_refused(tmp_path, place, cause):
    assert cause in calibrate(drive(tmp_path / "car"), tmp_path / "c.json", "--transmitter", place).stderr
    assert not (tmp_path / "c.json").exists()


def test_a_drive_needs_a_track(tmp_path):
    done = calibrate(miswired(tmp_path, 33), tmp_path / "c.json", "--transmitter", TRANSMITTER)
    assert "no position and heading" in done.stderr


def test_a_reciprocal_needs_confirming(tmp_path):
    scene = miswired(tmp_path, 33, gains_db=[0] * 8, phases_deg=[0] * 8)
    assert "--confirm" in calibrate(scene, tmp_path / "c.json", "--bearing", 213).stderr
    assert not (tmp_path / "c.json").exists()
    assert calibrate(scene, tmp_path / "c.json", "--bearing", 213, "--confirm").returncode == 0


def test_a_smaller_turn_is_written_with_a_warning(tmp_path):
    done = calibrate(miswired(tmp_path, 33, gains_db=[0] * 8, phases_deg=[0] * 8), tmp_path / "c.json", "--bearing", 63)
    assert (done.returncode, "WARNING: this calibration would turn bearings by 30°" in done.stderr) == (0, True)
    assert (tmp_path / "c.json").exists()


def test_a_known_place_serves_an_array_that_stands_still(tmp_path):
    words = ["--position", "50,8", "--heading", 327, "--transmitter", TRANSMITTER]
    assert calibrate(miswired(tmp_path, 33), tmp_path / "c.json", *words).returncode == 0
    assert worst_deg(trusted(cdf.find_bearings(miswired(tmp_path, 250), calibration=tmp_path / "c.json")), 250) < 0.5


def test_one_file_holds_several_bands(tmp_path):
    path, phases_deg = tmp_path / "c.json", {"121.": PHASES_DEG, "133.": PHASES_DEG[::-1]}

    def on(band, bearing_deg):
        scene = miswired(tmp_path, bearing_deg, phases_deg=phases_deg[band])
        scene.write_text(scene.read_text().replace("121.", band))
        return scene

    for band, version in (("121.", 1), ("133.", 2), ("121.", 2)):
        assert calibrate(on(band, 33), path, "--bearing", 33, "--add-band").returncode == 0
        assert json.loads(path.read_text())["version"] == version
    assert len(json.loads(path.read_text())["other_bands"]) == 1
    for band in phases_deg:
        assert worst_deg(trusted(cdf.find_bearings(on(band, 250), calibration=path)), 250) < 0.3


def test_it_is_refused_for_another_array(calibration):
    with pytest.raises(cdf.InputError, match="another array"):
        cdf.find_bearings(ROOT / "recordings/foxhunt", calibration=calibration)


def test_a_distant_frequency_gets_a_warning(calibration, tmp_path):
    scene = miswired(tmp_path, 250)
    assert run_cdf("log", scene, "--calibration", calibration).stderr == ""
    scene.write_text(scene.read_text().replace("121.", "133."))
    assert "made at a frequency of 121.5 MHz" in run_cdf("log", scene, "--calibration", calibration).stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 4}, "version 4"),
        ({"ripple": [[[0, 0]] * 2] * 8}, "odd length"),
        ({"format": "x"}, "not a calibration"),
        ({"gains": [[1, 0]]}, "all 8"),
        ({"gains": [[0, 0]] * 8}, "dead"),
    ],
)
def test_a_damaged_file_is_refused(calibration, tmp_path, change, cause):
    (tmp_path / "c.json").write_text(json.dumps(json.loads(calibration.read_text()) | change))
    with pytest.raises(cdf.InputError, match=cause):
        cdf.find_bearings("demo", calibration=tmp_path / "c.json")


def test_it_will_not_calibrate_on_the_wrong_thing(tmp_path):
    words = ["--bearing", 33, "--output", tmp_path / "c.json"]
    assert "one direction" in run_cdf("calibrate", miswired(tmp_path, 33, 120), *words).stderr
    assert "no signal" in run_cdf("calibrate", miswired(tmp_path, 33), "--frequency", "121.4M", *words).stderr
    assert "dead" in run_cdf("calibrate", miswired(tmp_path, 33, gains_db=[0, -80, 0, 0, 0, 0, 0, 0]), *words).stderr
    assert not (tmp_path / "c.json").exists()
    (tmp_path / "c.json").write_text("precious")
    assert run_cdf("calibrate", miswired(tmp_path, 33), *words, "--overwrite").returncode == 2
    assert (tmp_path / "c.json").read_text() == "precious"


def test_audio_is_zeroed(tmp_path):
    wav, array = doppler_kit(tmp_path, 70)
    run_cdf("calibrate", wav, "--array", array, "--audio-input", "--bearing", 10, "--output", tmp_path / "c.json")
    wav, array = doppler_kit(tmp_path, 200)
    found = list(cdf.find_bearings(wav, array=array, audio_input=True, calibration=tmp_path / "c.json"))
    assert len(found) == 3
    assert worst_deg(found, 140) < 1.5
    assert {bearing.flags for bearing in found} == {()}
    assert {bearing.flags for bearing in cdf.find_bearings(wav, array=array, audio_input=True)} == {("uncalibrated",)}


@pytest.mark.parametrize(
    "text",
    [
        "note,start_s,stop_s,bearing_deg\nx,0,1.5,10\n\n",
        "\ufeffMy survey\r\nStart_s;Stop_s;Bearing_deg\r\n0;1,5;10\r\n;;\r\n",
        "bearing_deg\tstart_s\tstop_s\n10\t0\t1.5",
    ],
)
def test_surveys_as_people_save_them(tmp_path, text):
    (tmp_path / "s.csv").write_bytes(text.encode())
    assert load_survey(tmp_path / "s.csv") == [Leg(0, 1.5, 10)]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,1,nan", "line 2: bearing_deg"),
        ("1,0,5", "after"),
        ("0,2,5\n1,3,9", "overlap"),
        ("0,1,5,10", "more cells"),
        ("", "0 rows"),
    ],
)
def test_bad_surveys(tmp_path, rows, cause):
    (tmp_path / "s.csv").write_text("start_s,stop_s,bearing_deg\n" + rows)
    with pytest.raises(cdf.InputError, match=cause):
        load_survey(tmp_path / "s.csv")
