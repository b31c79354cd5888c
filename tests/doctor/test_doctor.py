"""`cdf doctor` on simulated faults, healthy set-ups and the shared captures."""

import math
import re

import pytest
from doctor_faults import BUILDS, FAULTS, Trial, judge

import support
from cdf.array.geometry import load_array
from cdf.doctor.capture import gather
from cdf.doctor.evidence import Evidence
from cdf.doctor.examine import examine
from cdf.model.settings import Settings
from cdf.sources.opening import open_source

SCENES = "ham4-fm hf12-skywave star5-am vhf8-am vhf8-blank vhf8-bursts vhf8-fm vhf8-miswired vhf8-reflection"
SCENES += " vhf8-survey vhf8-three-channels vhf8-two-emitters vhf8-weak"


def about(findings, topic):
    """Everything said on a topic."""
    return " ".join(f"{f.verdict} {f.text} {f.cure}" for f in findings if f.topic == topic)


def faults(findings):
    return [finding.topic for finding in findings if finding.verdict == "FAULT"]


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"([-+]?[\d.]*\d(?:e-?\d+)?)"), text)[1])


def trial(build, seed=0, bearing_deg=None, **emitter):
    made = Trial(build, seed, duration_s=0.45, cn0_dbhz=70)
    made.bearing_deg = made.emitter["bearing_deg"] = made.bearing_deg if bearing_deg is None else bearing_deg
    made.emitter |= emitter
    return made


def shared_findings(name, frequency_hz, bearing_deg=None, with_array=True):
    array = load_array(support.shared(f"scenes/{name}.toml")) if with_array else None
    capture = gather(open_source(str(support.shared(f"scenes/{name}"))).events(), 5)
    return examine(Evidence.of(capture, Settings(array=array, frequencies_hz=(frequency_hz,)), bearing_deg))


@pytest.mark.parametrize("build", BUILDS)
def test_a_healthy_set_up_has_no_fault(build):
    findings = Trial(build, 0).findings()
    assert not faults(findings)
    assert number("is #° from the known", about(findings, "bearing")) < 6


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_each_fault_is_named_and_no_other(fault):
    builds = ["pico-2m", "earp-vhf", "reference-8", "slow-4"]
    trials = (Trial(builds[seed % 4], seed, duration_s=0.45) for seed in range(40))
    faulty = ((made, expected) for made in trials if (expected := fault(made)))
    for _ in range(4):
        made, expected = next(faulty)
        assert judge(made.findings(), expected) == (True, [])


@pytest.mark.parametrize("name", SCENES.split())
def test_the_shared_scenes_get_no_false_diagnosis(name):
    first = support.truth(name)[0]
    findings = shared_findings(name, first["frequency_hz"], first["bearing_deg"])
    assert not faults(findings)
    assert "Switching is seen" in about(findings, "switching")


def test_the_shared_faults_are_found():
    findings = shared_findings("vhf8-dropouts", 145.5e6)
    assert faults(findings) == ["samples"]
    assert number("at about # s", about(findings, "samples")) == pytest.approx(0.73, abs=0.02)
    assert faults(shared_findings("vhf8-empty", 100e6)) == ["signal"]


@pytest.mark.parametrize("name", ["ham4-fm", "hf12-skywave", "star5-am", "vhf8-blank", "vhf8-two-emitters"])
def test_the_switch_is_measured_with_no_array_file(name):
    findings = shared_findings(name, support.truth(name)[0]["frequency_hz"], with_array=False)
    array, said = load_array(support.shared(f"scenes/{name}.toml")), about(findings, "switching")
    assert number("with # slots", said) == len(array.sequence)
    assert number("dwell_s = #", said) == pytest.approx(array.switch.dwell_s, rel=110e-6)
    assert ("One slot is" in about(findings, "sync")) == array.has_marker
    assert not faults(findings)


@pytest.mark.parametrize("modulation", ["cw", "fm"])
def test_the_table_has_each_aerials_level_and_phase(modulation):
    made = trial("pico-2m", modulation=modulation, reflection=[])
    gains_db, leads_deg = [0, 0, -3, 0, 0, 1.5, 0, 0], [0, 20, 0, 0, 0, 0, -15, 0]
    made.switch |= {"cable_gains_db": gains_db, "cable_phases_deg": leads_deg, "clock_error_ppm": 123}
    findings = made.findings()
    assert number("# ppm fast", about(findings, "switching")) == pytest.approx(123, abs=2)
    _, *rows, off = (row.split() for row in next(f.table for f in findings if f.table))
    assert off[0] == "off" and float(off[1]) < -15
    for aerial, (name, level_db, phase_deg, _) in enumerate(rows, 1):
        assert int(name) == aerial
        assert float(level_db) == pytest.approx(gains_db[aerial - 1], abs=0.6)
        true_deg = made.phase_deg(aerial) + leads_deg[aerial - 1] - made.phase_deg(1)
        assert abs(math.remainder(float(phase_deg) - true_deg, 360)) < 6


@pytest.mark.parametrize("bearing_deg", [20, 130, 250])
def test_a_dead_aerial_beside_the_marker_takes_a_known_bearing_to_name(bearing_deg):
    made = trial("pico-2m", bearing_deg=bearing_deg)
    made.switch["cable_gains_db"][7] = -40
    assert "Aerial 8 is dead, or in a deep null. That mimics" in about(made.findings(), "aerials")
    made.bearing_deg = None
    assert re.search(r"Aerial (1 .* as well be 8|8 .* as well be 1)", about(made.findings(), "aerials"))


def test_one_bearing_is_not_said_to_tell_reversal_from_a_turn():
    made = trial("pico-2m", bearing_deg=60)
    made.true["aerials"]["clockwise"] = False
    said = about(made.findings(), "bearing")
    assert "one bearing cannot tell" in said and "clockwise = false" in said and "moves anticlockwise" in said
    assert number("orientation_deg = #", said) == pytest.approx(120, abs=5)
    made.bearing_deg = made.emitter["bearing_deg"] = 181
    assert re.match("note .*mirror image", about(made.findings(), "bearing"))


@pytest.mark.parametrize(("delay_samples", "topic"), [(2.5, "sync"), (9.5, "bearing"), (-17.5, "bearing")])
def test_a_clocked_switchs_offset_is_measured(delay_samples, topic):
    """Beyond half a slot, it takes the known bearing."""
    made = trial("earp-vhf", bearing_deg=100)
    made.true["switch"]["offset_samples"] = delay_samples
    offset_samples = number("offset_samples = #", about(made.findings(), topic))
    assert offset_samples == pytest.approx(delay_samples, abs=0.2)
    made.told["switch"]["offset_samples"] = offset_samples
    assert not faults(made.findings())


@pytest.mark.parametrize(("delay_samples", "verdict"), [(1.5, "note"), (2.5, "FAULT")])
def test_a_loose_start_is_forgiven_what_the_finder_forgives(delay_samples, verdict):
    made = trial("earp-vhf")
    made.true["switch"]["offset_samples"], made.info = delay_samples, {"loose_start": True}
    assert about(made.findings(), "sync").startswith(verdict)


def test_a_wrong_sample_rate_is_named():
    made = trial("pico-2m")
    made.receiver |= {"sample_rate_hz": 2.048e6, "centre_hz": made.frequency_hz - 250e3}
    made.scene["duration_s"], made.info = 0.2, {"sample_rate_hz": 2.4e6}
    findings = made.findings()
    assert faults(findings) == ["signal", "switching"]
    assert "--sample-rate 2.048M" in about(findings, "switching")
    assert "ok" in about(findings, "sync")


def test_a_free_switch_that_is_called_clocked_is_named():
    made = trial("earp-vhf")
    made.switch["clock_error_ppm"] = 25
    findings = made.findings()
    assert faults(findings) == ["switching"] and "crystal of its own" in about(findings, "switching")


def test_a_switch_with_no_marker_still_has_its_aerials_checked():
    made = trial("earp-vhf")
    made.true["switch"]["sync"] = made.told["switch"]["sync"] = "free"
    made.switch |= {"start_slot": 3.3, "clock_error_ppm": 90}
    findings = made.findings()
    assert not faults(findings) and "relative" in about(findings, "sync")
    assert "cannot be checked" in about(findings, "bearing")
    made.switch["cable_gains_db"][2] = -30
    assert "An aerial is dead" in about(made.findings(), "aerials")


@pytest.mark.parametrize("every_s", [0.05, 0.008])
def test_frequent_silent_losses_are_not_taken_for_another_fault(every_s):
    made = trial("pico-2m", modulation="fm")
    made.scene["loss"] = [
        {"at_s": (n + 0.5) * every_s, "samples": int(made.rng.integers(50, 300))} for n in range(int(0.45 / every_s))
    ]
    assert faults(made.findings()) == ["samples"]


@pytest.mark.parametrize(("build", "modulation"), [("pico-2m", "fm"), ("earp-vhf", "cw")])
def test_a_loss_of_whole_slots_is_seen(build, modulation):
    made = trial(build, modulation=modulation)
    made.scene["loss"] = [{"at_s": 0.31, "samples": 192}]  # 25 slots
    assert faults(made.findings()) == ["samples"]


@pytest.mark.parametrize(("modulation", "tone_hz"), [("am", None), ("am", 2900), ("fm", 1750), ("usb", None)])
def test_modulation_is_not_taken_for_switching(modulation, tone_hz):
    made = trial("slow-4", modulation=modulation, tone_hz=tone_hz, cn0_dbhz=90)
    made.true["switch"], made.switch["start_slot"], made.told = {"dwell_s": 1.0, "sync": "clocked"}, 0.1, None
    assert "No switching" in about(made.findings(), "switching")


def test_neighbours_and_a_late_key_up_make_no_fault():
    made = trial("pico-70cm", bearing_deg=40, start_s=0.2)
    for apart_hz, cn0_dbhz in ((-100e3, 70), (200e3, 80)):
        other = {"frequency_hz": made.frequency_hz + apart_hz, "bearing_deg": 200, "cn0_dbhz": cn0_dbhz}
        made.scene["emitter"].append(other)
    findings = made.findings()
    assert not faults(findings) and about(findings, "bearing").startswith("ok")


def test_a_wrong_diameter_and_a_leaky_switch_are_noticed():
    made = trial("pico-2m", reflection=[])
    made.true["aerials"]["diameter_m"], made.switch["cable_phases_deg"] = 1.6, []
    assert number("is # times as large", about(made.findings(), "phases")) == pytest.approx(2, abs=0.15)
    made.true["aerials"]["diameter_m"] = 0.4
    assert "check diameter_m" in about(made.findings(), "phases")
    made.true["aerials"]["diameter_m"], made.switch["leakage_db"] = 0.8, -20
    assert "shallow" in about(made.findings(), "sync")


def test_a_missing_reference_is_named():
    made = trial("earp-vhf")
    made.told["switch"]["sync"] = "reference"
    assert "no second channel" in about(made.findings(), "reference")


@pytest.mark.parametrize(
    ("gains_db", "words"), [([0] + [-90] * 7, "Only 1 of the 8 aerials carries"), ([0] * 8, "right in a bench test")]
)
def test_on_the_bench_it_sees_the_switch_and_gives_no_bearing(gains_db, words):
    made = trial("pico-star-2m", modulation="cw", cn0_dbhz=90, elevation_deg=90, reflection=[])  # a generator
    made.switch |= {"cable_gains_db": gains_db, "cable_phases_deg": [0, 2, -1, 1, 0, 3, -2, 0]}
    said = {finding.topic: finding for finding in made.findings()}
    assert said["switching"].verdict == "ok"
    assert any(words in finding.text for finding in said.values())
    assert "bearing" not in said
