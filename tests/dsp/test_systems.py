"""Each of the paper's systems, on its example scene and all round the compass."""

import json
import re

import numpy as np
import pytest
from msgspec.structs import replace

import cdf
from cdf.base.errors import InputError
from cdf.dsp.systems.comparator import Comparator
from cdf.files.sigmf import write_sigmf
from cdf.model.settings import METHODS, Settings
from cdf.sim.scene import Loss, Site, load_scene
from cdf.sim.source import SceneSource
from support import (
    BLANK,
    CHANNEL_HZ,
    ROOT,
    bearings,
    emitter,
    errors_deg,
    reports,
    rms,
    run_cdf,
    scene,
    shared,
    trusted,
    truth,
    worst_deg,
)

FOLDER = ROOT / "recordings/systems"
EXAMPLES = sorted(path.stem for path in FOLDER.glob("*.toml") if path.stem != "mast")
TWO_AERIALS = ["centre", "pairs", "pairs-shifted", "crossed-lines"]
WAVELENGTH_M = 299_792_458 / CHANNEL_HZ
NOISE = {"modulation": "noise", "width_hz": 120e3}


def command(name):
    return re.search(r"#   cdf (.*)", (FOLDER / f"{name}.toml").read_text("utf-8"))[1].split()


def options(name):
    words = command(name)[2:]
    return {key[2:]: int(value) if value.isdigit() else value for key, value in zip(*[iter(words)] * 2, strict=True)}


def example(name, duration_s=0.2, faults=None, **changes):
    made = load_scene(FOLDER / f"{name}.toml")
    emitters = (replace(made.emitters[0], **changes),)
    return replace(made, duration_s=duration_s, emitters=emitters, switch=replace(made.switch, **faults or {}))


def limit_deg(name):
    return 2.5 if name == "adcock" else 1.5  # the Adcock's spacing error is 2°


@pytest.mark.parametrize("name", EXAMPLES)
def test_all_round_the_compass(name):
    for true_deg in np.arange(0, 360, 22.3).tolist():
        found = trusted(bearings(example(name, 0.05, bearing_deg=true_deg), window_s=0.05, **options(name)))
        assert len(found) == 1
        assert worst_deg(found, true_deg) < limit_deg(name)


def test_every_method_has_an_example():
    used = {bearings(example(name, 0.1), **options(name))[0].method for name in EXAMPLES}
    assert used == set(METHODS) - {"ml"}


@pytest.mark.parametrize("name", ["multi-delay", "harmonic", "pairs"])
def test_an_examples_own_command(name):
    done = run_cdf(*command(name), "--format", "jsonl", cwd=ROOT)
    found = [json.loads(line)["bearing_deg"] for line in done.stdout.splitlines()]
    assert found == pytest.approx([example(name).emitters[0].bearing_deg] * 10, abs=1.5)
    assert done.stderr == ""


@pytest.mark.parametrize("name", EXAMPLES)
def test_noise_alone_gives_no_bearing(name):
    assert bearings(replace(example(name, 0.5), emitters=()), frequencies_hz=(CHANNEL_HZ,), **options(name)) == []


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("away_hz", [-25e3, 50e3])
def test_a_neighbour_gives_no_bearing_on_this_channel(name, away_hz):
    made = example(name, frequency_hz=CHANNEL_HZ + away_hz, modulation="am", cn0_dbhz=80)
    assert bearings(made, frequencies_hz=(CHANNEL_HZ,), **options(name)) == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_recording_replays_with_no_array_given(name, tmp_path):
    source = SceneSource(example(name, 0.1))
    write_sigmf(tmp_path / "take", source.info, source.blocks(source.info), "synthetic")
    assert list(cdf.find_bearings(tmp_path / "take", **options(name))) == bearings(example(name, 0.1), **options(name))


@pytest.mark.parametrize("wavelengths", [0.3, 1.22, 3.3, 10, 24])
@pytest.mark.parametrize("clockwise", [True, False])
def test_a_moving_aerial_has_no_repetitive_error_at_any_aperture(wavelengths, clockwise):
    aerials = {"moving": True, "count": 1, "diameter_m": wavelengths * WAVELENGTH_M, "clockwise": clockwise}
    for true_deg in (3, 11, 130.5, 247):
        made = scene(
            emitter(true_deg, cn0_dbhz=120),
            aerials=aerials | {"orientation_deg": 33},
            plan={"rotation_hz": 400},
            receiver={"datatype": "cf32_le", "dc_dbfs": -200},
            duration_s=0.1,
        )
        (found,) = trusted(bearings(made))
        assert worst_deg([found], true_deg) < 0.003


@pytest.mark.parametrize("differences", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("law", ["sine", "linear"])
@pytest.mark.parametrize("plan", [{}, BLANK])
def test_any_number_of_differences_by_either_law(differences, law, plan):
    made = scene(emitter(203, cn0_dbhz=85), aerials={"diameter_m": 2.4}, plan=plan, duration_s=0.1)
    (found,) = trusted(bearings(made, differences=differences, law=law))
    assert found.method == "multi-delay"
    assert worst_deg([found], 203) < 1


def test_the_linear_law_has_none_of_the_sine_laws_repetitive_error():
    made = scene(emitter(22.5 / 2, cn0_dbhz=100), aerials={"diameter_m": 3.3}, duration_s=0.1)
    sine, linear = (worst_deg(bearings(made, method="single-delay", law=law), 22.5 / 2) for law in ("sine", "linear"))
    assert sine == pytest.approx(0.9, abs=0.15)  # arcsin(J₇/J₁) at S = 3.2
    assert linear < 0.05


@pytest.mark.parametrize("offset_hz", [-5500, 2500, 5500])
def test_a_carrier_offset_does_not_reverse_single_delay(offset_hz):
    made = scene(emitter(carrier_offset_hz=offset_hz), aerials={"diameter_m": 1.9}, plan={"dwell_s": 70e-6})
    found = trusted(bearings(made, method="single-delay"))  # 5500 Hz turns each step by 139°
    assert len(found) == 3
    assert worst_deg(found, 100) < 1


@pytest.mark.parametrize("name", TWO_AERIALS)
def test_two_aerials_find_wide_noise(name):
    found = trusted(bearings(example(name, bearing_deg=70, **NOISE)))
    assert len(found) == 2
    assert worst_deg(found, 70) < 1.5


@pytest.mark.parametrize("method", ["single-delay", "double-delay", "multi-delay"])
@pytest.mark.parametrize("bandwidth_hz", [12.5e3, 120e3])
def test_no_delay_can_find_that_noise(method, bandwidth_hz):
    made = example("pairs", 0.5, **NOISE)
    assert bearings(made, method=method, bandwidth_hz=bandwidth_hz) == []
    assert len(trusted(bearings(made, method="pairs", bandwidth_hz=bandwidth_hz))) == 5


@pytest.mark.parametrize("name", TWO_AERIALS)
@pytest.mark.parametrize("modulation", ["cw", "fm", "usb"])
def test_two_aerials_need_not_agree_in_phase_or_frequency(name, modulation):
    faults = {"second_phase_deg": 163, "second_error_hz": -85}
    found = trusted(bearings(example(name, faults=faults, bearing_deg=70, modulation=modulation)))
    assert len(found) == 2
    assert worst_deg(found, 70) < 1


def test_a_shift_that_is_out_by_a_rotation_rate_is_withheld():
    made = example("crossed-lines", faults={"second_error_hz": 166})
    made = replace(made, array=replace(made.array, switch=replace(made.array.switch, dwell_s=300e-6)))
    found = reports(made)
    assert not any(report.bearings for report in found)
    assert "shift_hz" in found[0].notes[0]


@pytest.mark.parametrize("true_deg", [0, 90, 180, 270])
def test_a_slot_miscounted_cannot_turn_the_axes_of_crossed_lines_as_it_does_a_rings(true_deg):
    late = {"start_slot": -1}
    lines, ring = (
        bearings(example(name, 0.1, late, bearing_deg=true_deg, modulation="cw"))
        for name in ("crossed-lines", "centre")
    )
    assert len(lines) == len(ring) == 1
    assert worst_deg(ring, true_deg) == pytest.approx(45, abs=1)
    assert min(worst_deg(lines, true_deg), worst_deg(lines, true_deg + 180)) < 0.5
    assert worst_deg(trusted(lines), true_deg) < 0.5  # the sense can go, but not unnoticed


def test_complex_commutation_on_a_capture_from_another_simulator():
    stem = shared("scenes/star5-am")
    found = trusted(cdf.find_bearings(stem, array=f"{stem}.toml", frequencies_hz=121.5e6, method="complex"))
    true_deg = [next(r["bearing_deg"] for r in truth("star5-am") if r["stop_s"] > b.offset_s + 0.05) for b in found]
    assert len(found) == 20
    assert rms(errors_deg(found, np.array(true_deg))) <= 2


def test_complex_commutation_reads_what_two_held_channels_would():
    """Built as §2.4 says, from the aerials' phases alone, at an aperture with a repetitive error to match."""
    radius_rad, true_rad, order = np.pi * 0.85, np.radians(9), np.array([0, 3, 1, 4, 2])
    aerial = order[np.arange(-1, 10) % 5]
    first, second = np.repeat(aerial[1::2], 2), np.repeat(aerial[::2], 2)[1:-1]
    places = radius_rad * np.exp(2j * np.pi * np.arange(5) / 5)
    baselines = places[first] - places[second]
    output = np.sin((baselines * np.exp(-1j * true_rad)).real)
    expected_deg = np.degrees(np.angle(-output @ baselines))  # J₁ is inverted here
    made = scene(
        emitter(9, cn0_dbhz=100),
        aerials={"count": 5, "diameter_m": 0.85 * WAVELENGTH_M},
        plan={"sequence": (order + 1).tolist(), "dwell_s": 300e-6},
        duration_s=0.1,
    )
    assert abs(expected_deg - 9) > 0.9
    assert bearings(made, method="complex")[0].bearing_deg == pytest.approx(expected_deg, abs=0.05)


@pytest.mark.parametrize("name", ["complex", "complex-eleven"])
def test_ripple_in_level_does_not_move_a_complex_bearing(name):
    count = example(name).array.aerials.total
    ripple_db = tuple(4 * np.cos(2 * np.pi * 2 * np.arange(count) / count + 1))  # once a cycle, in the order switched
    for true_deg in range(5, 180, 35):
        flat, rippled = (
            bearings(example(name, 0.1, {"cable_gains_db": gains}, bearing_deg=true_deg, cn0_dbhz=95), method="complex")
            for gains in ((), ripple_db)
        )
        assert worst_deg(rippled, flat[0].bearing_deg) < 0.1


@pytest.mark.parametrize("step_rad", [2.0, 3.8317, 5.0])
@pytest.mark.parametrize("harmonic", [3, 5])
def test_a_harmonics_ambiguity_is_resolved_whether_or_not_j1_vanishes(step_rad, harmonic):
    baselines_rad = step_rad * np.column_stack([f(2 * np.pi * np.arange(11) / 11) for f in (np.sin, np.cos)])
    true_rad = np.radians(np.arange(0.5, 360, 7))
    outputs = np.exp(1j * np.column_stack([np.sin(true_rad), np.cos(true_rad)]) @ baselines_rad.T)
    read_rad = Comparator(baselines_rad, harmonic=harmonic).read(outputs, np.array([0.0, 1.0]))
    assert np.exp(1j * read_rad) == pytest.approx(np.exp(1j * true_rad), abs=1e-4)


def test_a_harmonic_that_is_too_faint_gives_way_and_says_so():
    (report,) = reports(scene(emitter(), aerials={"diameter_m": 0.6}, duration_s=0.1), harmonic=3)
    assert worst_deg(report.bearings, 100) < 2
    assert "harmonic 3 is too faint" in report.notes[0]


def test_the_table_gives_a_beacons_radial():
    lines = run_cdf("log", FOLDER / "beacon.toml", "--duration", 0.1).stdout.splitlines()
    assert float(re.search(r"radial ([\d.]+)", lines[1])[1]) == pytest.approx(175, abs=1)


def test_a_beacon_is_read_afresh_after_a_silent_loss():
    found = trusted(bearings(replace(example("beacon", 0.6), losses=(Loss(at_s=0.25, samples=23),))))
    assert len(found) >= 4
    assert worst_deg(found, 355) < 1


def test_switching_with_no_modulation_is_no_radial():
    beacon = example("beacon")
    plain = replace(beacon, array=replace(beacon.array, switch=replace(beacon.array.switch, sync="free")))
    assert {b.flags for b in bearings(plain, array=beacon.array)} == {("relative",)}


def test_a_survey_takes_out_the_simulated_mast_and_coupling(tmp_path):
    site = Site(mast_db=-14, coupling_db=-14)
    legs = [
        emitter(15 * n, start_s=n / 10, stop_s=(n + 1) / 10, carrier_offset_hz=20 * n, cn0_dbhz=80) for n in range(24)
    ]
    source = SceneSource(replace(scene(*legs, duration_s=2.4), site=site))
    write_sigmf(tmp_path / "walk", source.info, source.blocks(source.info), "synthetic")
    rows = [f"{leg['start_s']},{leg['stop_s']},{leg['bearing_deg']}" for leg in legs]
    (tmp_path / "walk.csv").write_text("\n".join(["start_s,stop_s,bearing_deg", *rows]))
    assert run_cdf("calibrate", "walk", "--survey", "walk.csv", "--output", "c.json", cwd=tmp_path).returncode == 0
    source = SceneSource(replace(scene(emitter(101, cn0_dbhz=80)), site=site))
    write_sigmf(tmp_path / "take", source.info, source.blocks(source.info), "synthetic")
    before, after = (list(cdf.find_bearings(tmp_path / "take", calibration=c)) for c in (None, tmp_path / "c.json"))
    assert worst_deg(before, 101) < 2 * min(bearing.sigma_deg for bearing in before)
    assert len(trusted(after)) == 3
    assert worst_deg(after, 101) < 0.05 < worst_deg(before, 101)


@pytest.mark.parametrize(
    ("name", "method", "able"),
    [
        ("mast", "adcock", "ml or double-delay or single-delay or multi-delay"),
        ("mast", "complex", "ml or"),
        ("mast", "pairs", "ml or"),
        ("mast", "rotating", "ml or"),
        ("mast", "beacon", "ml or"),
        ("complex", "adcock", "or complex"),
        ("rotating", "ml", "--method rotating"),
        ("beacon", "double-delay", "--method beacon"),
        ("crossed-lines", "ml", "--method crossed-lines"),
        ("pairs", "centre", "--method pairs or ml"),
        ("pairs", "crossed-lines", "--method pairs or ml"),
    ],
)
def test_a_method_that_cannot_serve_an_array_says_which_can(name, method, able):
    with pytest.raises(InputError, match=f"{method} cannot serve this array, since it needs .*{able}"):
        bearings(example(name), method=method)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "ml", "harmonic": 3}, "ml has no choice"),
        ({"method": "double-delay", "differences": 3}, "multi-delay"),
        ({"harmonic": 2}, "odd"),
        ({"harmonic": 3, "law": "linear"}, "sine law"),
        ({"harmonic": 3, "emitters": 2}, "--emitters"),
        ({"differences": 0}, "1 to 16"),
        ({"law": "cubic"}, "no law"),
    ],
)
def test_options_that_make_no_sense_together(settings, cause):
    with pytest.raises(InputError, match=cause):
        Settings(**settings)


@pytest.mark.parametrize(
    ("made", "settings", "cause"),
    [
        (lambda: scene(emitter(), aerials={"count": 6}), {"harmonic": 3}, "cannot tell harmonic 3"),
        (lambda: scene(emitter()), {"array": example("pairs").array}, "one channel"),
        (lambda: example("pairs-shifted"), {"bandwidth_hz": 100e3}, "overlap"),
        (lambda: scene(emitter()), {"array": example("pairs-shifted").array}, "not inside the capture"),
        (lambda: example("beacon"), {"frequencies_hz": (121.5e6, 121.45e6)}, "once"),
        (lambda: scene(aerials={"moving": True, "count": 1}), {}, "rotation_hz"),
        (lambda: scene(aerials={"moving": True}), {}, "one aerial"),
    ],
)
def test_set_ups_that_cannot_work(made, settings, cause):
    with pytest.raises(InputError, match=cause):
        bearings(made(), **settings)


def test_a_one_sample_tick_times_a_slow_moving_aerial():
    made = scene(emitter(), aerials={"moving": True, "count": 1}, plan={"rotation_hz": 100, "sync": "reference"})
    found = trusted(bearings(made))
    assert len(found) == 3
    assert worst_deg(found, 100) < 0.3


@pytest.mark.parametrize("off_hz", [0, 0.5, 3, 20])
def test_a_tone_near_a_beacons_rotation_rate_gives_no_confident_wrong_radial(off_hz):
    made = example("beacon", 2, tone_hz=1 / 240e-6 + off_hz)
    assert worst_deg(trusted(bearings(made)), 355) < 2


@pytest.mark.parametrize("name", ["centre", "pairs", "crossed-lines"])
@pytest.mark.parametrize("true_deg", [20, 61, 250])
def test_twin_channels_that_are_exchanged_are_flagged(name, true_deg, tmp_path):
    made = example(name, bearing_deg=true_deg, modulation="am")
    made = replace(made, array=replace(made.array, second=replace(made.array.second, shift_hz=0.0)))
    (path := tmp_path / "array.toml").write_text(re.sub(r"shift_hz.*|array\.", "", array_tables(name)))
    source = SceneSource(made)
    iq = np.concatenate([block.data for block in source.blocks(source.info)]) @ [1, 1j] - 127.5 * (1 + 1j)
    tuned = {"sample_rate_hz": source.info.sample_rate_hz, "centre_hz": source.info.centre_hz, "channels": 2}
    right, wrong = (
        list(cdf.find_bearings(cdf.Samples(each, **tuned), array=path, frequencies_hz=CHANNEL_HZ))
        for each in (iq, iq[:, ::-1])
    )
    assert len(trusted(right)) == 2
    assert worst_deg(right, true_deg) < 1
    assert trusted(wrong) == []


def array_tables(name):
    return re.search(r"\[array\..*(?=\[receiver)", (FOLDER / f"{name}.toml").read_text("utf-8"), re.DOTALL)[0]
