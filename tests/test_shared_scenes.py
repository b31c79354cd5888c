"""Captures made apart from the project's simulator, and a real recording."""

import json

import numpy as np
import pytest
import soundfile

import cdf
from cdf.array.geometry import load_array
from cdf.theory.bounds import cramer_rao_deg
from support import errors_deg, plain_demodulation, rms, run_cdf, shared, trusted, truth, usable, whine_db, worst_deg


def log(name, method, **options):
    frequencies_hz = sorted({row["frequency_hz"] for row in truth(name)}) or [100e6]
    stem = shared(f"scenes/{name}")
    return list(cdf.find_bearings(stem, array=f"{stem}.toml", frequencies_hz=frequencies_hz, method=method, **options))


def judged(name, found):
    """Each bearing that lies wholly inside a transmission, with its error against the nearest such."""
    pairs = []
    for bearing in found:
        errors = [
            errors_deg([bearing], row["bearing_deg"])[0]
            for row in truth(name)
            if row["frequency_hz"] == bearing.frequency_hz
            and row["start_s"] - 1e-6 <= bearing.offset_s
            and bearing.offset_s + bearing.duration_s <= row["stop_s"] + 1e-6
        ]
        if errors:
            pairs.append((bearing, min(errors, key=abs)))
    return pairs


@pytest.mark.parametrize(
    ("name", "windows", "limit_deg"),
    [
        ("vhf8-am", 20, 0.5),
        ("vhf8-blank", 20, 1.0),
        ("hf12-skywave", 40, 1.5),
        ("star5-am", 20, 0.5),  # J₁ is inverted
        ("vhf8-three-channels", 30, 0.5),
    ],
)
def test_every_window_gives_a_true_bearing(method, name, windows, limit_deg):
    pairs = judged(name, trusted(log(name, method)))
    assert len(pairs) == windows
    assert rms([error for _, error in pairs]) <= limit_deg


def test_a_silent_loss_costs_at_most_three_windows(method):
    good = trusted(log("vhf8-dropouts", method))
    assert len(good) >= 20 - 3
    assert worst_deg(good, truth("vhf8-dropouts")[0]["bearing_deg"]) <= 3


def test_noise_gives_no_bearing(method):
    assert log("vhf8-empty", method) == []


@pytest.mark.parametrize(
    "name", ["ham4-fm", "vhf8-weak", "vhf8-reflection", "vhf8-miswired", "vhf8-two-emitters", "pico-roof"]
)
def test_hard_scenes_give_no_confident_wrong_bearing(method, name):
    wrong = [
        (bearing, error)
        for bearing, error in judged(name, usable(log(name, method)))
        if abs(error) > max(3, 4 * bearing.sigma_deg)
    ]
    assert wrong == []


def on_pico(name):
    stem = shared(f"scenes/{name}")
    return list(cdf.find_bearings(stem, array="pico-rtlsdr", frequencies_hz=145.5e6))


def test_neighbours_are_nulled_and_give_no_bearing_alone():
    found = on_pico("pico-neighbours")
    pairs = judged("pico-neighbours", trusted(found))
    assert len(judged("pico-neighbours", found)) == len(found)
    assert len(pairs) >= 0.9 * 24
    scatter_deg = rms([error for _, error in pairs])
    assert scatter_deg <= 0.8
    assert 1 / 1.5 < rms([bearing.sigma_deg for bearing, _ in pairs]) / scatter_deg < 1.5


def test_a_faint_carrier_on_a_free_running_switch():
    pairs = judged("pico-faint", trusted(on_pico("pico-faint")))
    assert len(pairs) >= 0.8 * 40
    assert rms([error for _, error in pairs]) <= 1.3 * bound_deg("pico-faint")


def test_a_tags_pulses_each_give_a_bearing_and_add_up_to_a_better_one():
    pairs = judged("pico-tags", trusted(on_pico("pico-tags")))
    assert len(pairs) >= 8
    assert rms([error for _, error in pairs]) <= 3
    words = ["--array", "pico-rtlsdr", "--frequency", "145.5M", "--per-transmission", "--format", "jsonl"]
    (train,) = map(json.loads, run_cdf("log", shared("scenes/pico-tags"), *words).stdout.splitlines())
    assert abs(train["bearing_deg"] - truth("pico-tags")[0]["bearing_deg"]) < 2 * train["sigma_deg"] < 3


def test_lone_blips_need_no_earlier_lock():
    assert sum(abs(error) <= 2 for _, error in judged("pico-blips", trusted(on_pico("pico-blips")))) >= 9


def test_real_recording_is_steady_and_silent_on_hiss():
    stem = shared("real/rotaryclub-ft70d")
    found = list(cdf.find_bearings(f"{stem}.wav", array=f"{stem}.toml", audio_input=True))
    transmissions_s = [(3.2, 5.1), (7.7, 9.4)]

    def between(start_s, stop_s):
        return [b for b in found if start_s - 1e-6 <= b.offset_s and b.offset_s + b.duration_s <= stop_s + 1e-6]

    assert sum(len(between(*stretch)) for stretch in transmissions_s) == len(found)
    settled = [trusted(between(stop_s - 1, stop_s)) for _, stop_s in transmissions_s]
    assert min(map(len, settled)) >= 8
    assert worst_deg(trusted(found), settled[0][-1].bearing_deg) < 8  # the swing at key-up is flagged
    assert np.std(errors_deg(settled[0] + settled[1], settled[0][0].bearing_deg)) <= 4


@pytest.mark.parametrize("window_s", [0.02, 0.05, 0.2])
def test_the_real_receivers_swing_at_key_up_is_flagged_at_any_window(window_s):
    stem = shared("real/rotaryclub-ft70d")
    found = trusted(cdf.find_bearings(f"{stem}.wav", array=f"{stem}.toml", audio_input=True, window_s=window_s))
    assert len(found) * window_s > 1
    assert np.all(np.abs(errors_deg(found, found[-1].bearing_deg)) < [10 + 3 * b.sigma_deg for b in found])


def test_real_valued_sigmf_is_named_as_such():
    with pytest.raises(cdf.InputError, match=r"real-valued \(ri16_le\), not IQ"):
        cdf.find_bearings(shared("real/sigmf_logo.sigmf-meta"), array="earp-vhf")


def bound_deg(name):
    row = truth(name)[0]
    diameter_m = load_array(shared(f"scenes/{name}.toml")).aerials.diameter_m
    return cramer_rao_deg(
        np.pi * diameter_m * row["frequency_hz"] / 299_792_458, row["cn0_dbhz"], 0.1, row["elevation_deg"]
    )


def test_the_bound_is_the_one_quoted_for_the_weak_scene():
    assert bound_deg("vhf8-weak") == pytest.approx(0.58, abs=0.01)


@pytest.mark.parametrize(
    ("name", "times_bound"),
    [("vhf8-am", 1.5), ("hf12-skywave", 1.5), ("vhf8-weak", 1.6), ("vhf8-fm", 2), ("ham4-fm", None)],
)
def test_ml_comes_near_the_bound_and_knows_it(name, times_bound):
    pairs = judged(name, trusted(log(name, "ml")))
    assert len(pairs) == round(truth(name)[-1]["stop_s"] / 0.1)
    scatter_deg = rms([error for _, error in pairs])
    assert scatter_deg <= (times_bound * bound_deg(name) if times_bound else 0.7)
    assert 1 / 1.5 < rms([bearing.sigma_deg for bearing, _ in pairs]) / scatter_deg < 1.5


def test_ml_site_error():
    pairs = judged("vhf8-reflection", log("vhf8-reflection", "ml"))
    assert len(pairs) >= 16
    assert max(abs(error) for _, error in pairs) <= 0.5


@pytest.mark.parametrize(("name", "median_deg"), [("pico-street-2m", 3.5), ("pico-street-70cm", 2)])
def test_streets(name, median_deg):
    errors, sigmas = np.transpose([(abs(error), b.sigma_deg) for b, error in judged(name, usable(log(name, "ml")))])
    assert len(errors) >= 0.8 * 60
    assert np.median(errors) <= median_deg
    assert np.mean(errors <= 2 * sigmas) >= 0.85
    assert rms(sigmas) <= 2 * rms(errors)
    assert np.mean(errors > np.maximum(3, 4 * sigmas)) <= 0.03


def test_one_strong_reflection():
    pairs = judged("pico-echo", usable(on_pico("pico-echo")))
    assert sum(abs(error) <= 2 for _, error in pairs) >= 0.9 * 32
    assert all(abs(error) <= max(3, 4 * bearing.sigma_deg) for bearing, error in pairs)


def test_a_circle_calibrates_a_cars_roof(tmp_path):
    (place,), path = truth("pico-circles"), tmp_path / "car.json"
    words = ["--array", "pico-rtlsdr", "--frequency", "145.5M", "--transmitter", ",".join(map(str, place.values()))]
    assert run_cdf("calibrate", shared("scenes/pico-circles"), *words, "--output", path).returncode == 0
    pairs = judged("pico-roof", usable(log("pico-roof", "ml", calibration=path)))
    assert len(pairs) == 32
    assert rms([error for _, error in pairs]) <= 1.2
    assert all(abs(error) < 3 * bearing.sigma_deg < 6 for bearing, error in pairs)


def learnt_from(name, path, *words):
    done = run_cdf("calibrate", shared(f"scenes/{name}"), "--array", "pico-star", "--output", path, *words)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.parametrize("is_told", [False, True], ids=["told nothing", "told the place"])
def test_an_ordinary_hunt_teaches_the_car(tmp_path, is_told):
    place = ["--transmitter", ",".join(map(str, truth("star-hunt")[0].values()))] * is_told
    learnt_from("star-hunt", path := tmp_path / "car.json", "--frequency", "145.5M", *place)
    pairs = judged("star-open-ground", trusted(log("star-open-ground", "ml", calibration=path)))
    assert len(pairs) == 24
    assert rms([error for _, error in pairs]) <= 2
    assert np.median([bearing.sigma_deg for bearing, _ in pairs]) < 2.5
    assert np.mean([abs(error) < 2 * bearing.sigma_deg for bearing, error in pairs]) >= 0.8


def test_signals_from_all_round_teach_the_coupling(tmp_path):
    """It learns from the first five sixths of them, and is judged on the rest."""
    learnt_from("star-coupled", path := tmp_path / "c.json", "--duration", 6, "--plot", tmp_path / "c.png")
    pairs = judged("star-coupled", trusted(log("star-coupled", "ml", calibration=path)))
    pairs = [(bearing, error) for bearing, error in pairs if bearing.offset_s >= 6]
    assert len(pairs) == 8
    assert rms([error for _, error in pairs]) <= 0.4
    assert np.median([bearing.sigma_deg for bearing, _ in pairs]) < 1
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


def test_ml_elevation_where_the_array_can_tell():
    assert rms([bearing.elevation_deg - 30 for bearing in log("hf12-skywave", "ml")]) <= 1
    assert {bearing.elevation_deg for name in ("ham4-fm", "vhf8-weak") for bearing in log(name, "ml")} == {None}


def test_ml_times_every_burst():
    found = log("vhf8-bursts", "ml")
    pairs = judged("vhf8-bursts", trusted(found))
    assert len(pairs) == len(found) == len(truth("vhf8-bursts"))
    assert max(abs(error) for _, error in pairs) <= 2
    assert min(bearing.duration_s for bearing in found) > 0.004


def test_ml_finds_both_transmitters():
    name = "vhf8-two-emitters"
    found = trusted(log(name, "ml", emitters=2))
    assert len(found) == 30
    for row in truth(name):
        during = [bearing for bearing in found if row["start_s"] <= bearing.offset_s + 0.05 < row["stop_s"]]
        assert np.sum(np.abs(errors_deg(during, row["bearing_deg"])) <= 2) == 5


def test_a_survey_calibrates_the_miswired_array(tmp_path):
    stem, path = shared("scenes/vhf8-survey"), tmp_path / "calibration.json"
    words = ["--array", f"{stem}.toml", "--frequency", "121.5M", "--survey", f"{stem}.truth.csv", "--output", path]
    assert run_cdf("calibrate", stem, *words).returncode == 0
    assert min(bearing.sigma_deg for bearing in log("vhf8-miswired", "ml")) > 2
    pairs = judged("vhf8-miswired", trusted(log("vhf8-miswired", "ml", calibration=path)))
    assert len(pairs) >= 16
    assert rms([error for _, error in pairs]) <= 0.3


@pytest.mark.parametrize(
    ("name", "rotation_hz"), [("ham4-fm", 1000), ("vhf8-am", 1 / 240e-6), ("vhf8-blank", 1 / 270e-6)]
)
def test_listening_takes_30_db_off_the_whine(tmp_path, name, rotation_hz):
    stem, row = shared(f"scenes/{name}"), truth(name)[0]
    run_cdf("log", stem, "--array", f"{stem}.toml", "--frequency", row["frequency_hz"], "--listen", tmp_path / "a.wav")
    ours, rate_hz = soundfile.read(tmp_path / "a.wav")
    stored = np.fromfile(f"{stem}.sigmf-data", np.uint8) - 127.5
    iq = stored.view(complex) * np.exp(-2j * np.pi * 40e3 / 256e3 * np.arange(len(stored) // 2))
    plain = plain_demodulation(iq, 256e3, row["modulation"])
    first = slice(rate_hz // 50, rate_hz * 12 // 25)  # within the first transmission
    assert whine_db(plain[first], rotation_hz) - whine_db(ours[first], rotation_hz) >= 30


def on_star(name, by_band):
    """The usable bearings of true stations, each with its error; and the usable ones of anything else."""
    rows = truth(name)
    where = {"band": "all"} if by_band else {"frequencies_hz": sorted({row["frequency_hz"] for row in rows})}
    pairs, ghosts = [], []
    for bearing in usable(cdf.find_bearings(shared(f"scenes/{name}"), array="pico-star", **where)):
        middle_s = bearing.offset_s + bearing.duration_s / 2
        on_air = [row for row in rows if row["start_s"] < middle_s < row["stop_s"]]
        near = [row for row in on_air if abs(row["frequency_hz"] - bearing.frequency_hz) < 5e3]
        pairs += [(bearing, errors_deg([bearing], row["bearing_deg"])[0]) for row in near]
        ghosts += [bearing] * (not near)
    assert [error for bearing, error in pairs if abs(error) > max(3, 4 * bearing.sigma_deg)] == []
    assert np.mean([abs(error) < 2 * bearing.sigma_deg for bearing, error in pairs]) > 0.85
    return pairs, ghosts


@pytest.mark.parametrize("by_band", [False, True])
@pytest.mark.parametrize(
    ("name", "limit_deg"), [("ignition", 0.6), ("clicks", 1.9), ("clipped", 0.5), ("weak-whip", 1), ("lost-whip", 1)]
)
def test_the_faults_of_a_car_cost_few_bearings(name, limit_deg, by_band):
    pairs, ghosts = on_star(f"star-{name}", by_band)
    assert len(pairs) >= 0.9 * 24
    assert rms([error for _, error in pairs]) <= limit_deg
    assert ghosts == []


def test_a_towns_band_from_the_moving_car():
    pairs, ghosts = on_star("star-town-band", by_band=True)
    assert len(pairs) >= 0.92 * 120
    assert len(ghosts) <= 1
