"""Finding, keeping and regaining the switch's timing in each sync mode."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from cdf.model.stream import Block, End
from cdf.sim.source import SceneSource
from support import BLANK, CHANNEL_HZ, MAIN_METHODS, bearings, emitter, errors_deg, reports, scene, trusted, worst_deg

FREE = {"sync": "free"}
REFERENCE = {"sync": "reference"}
free_running = st.fixed_dictionaries({"clock_error_ppm": st.floats(-200, 200), "start_slot": st.floats(0, 9)})
methods = st.sampled_from(MAIN_METHODS)


@given(methods, free_running, st.floats(0, 360), st.sampled_from(["am", "fm"]))
def test_blank_locks_in_the_first_window(method, faults, true_deg, modulation):
    made = scene(emitter(true_deg, modulation=modulation), plan=BLANK, faults=faults, duration_s=0.2)
    found = trusted(bearings(made, method=method))
    assert len(found) == 2
    assert worst_deg(found, true_deg) < 1


@pytest.mark.parametrize("plan", [BLANK, FREE])
def test_a_warming_clock_is_tracked(method, plan):
    faults = {"clock_error_ppm": 150, "clock_drift_ppm_per_s": 3, "start_slot": 4.4}
    made = scene(emitter(modulation="fm"), plan=plan, faults=faults, duration_s=3)
    found = trusted(bearings(made, method=method, known_bearing_deg=100))
    assert len(found) == 30
    assert worst_deg(found, 100) < 1


@given(methods, st.sampled_from([BLANK, REFERENCE]), free_running, st.floats(0.2, 0.3), st.integers(1, 20_000))
def test_a_marked_switch_locks_again_after_a_silent_loss(method, plan, faults, at_s, samples):
    loss = [{"at_s": at_s, "samples": samples}]
    made = scene(emitter(modulation="fm"), plan=plan, faults=faults, loss=loss, duration_s=0.7 + samples / 256e3)
    found = trusted(bearings(made, method=method))
    assert len(found) >= 7 - 3
    assert found[-1].offset_s > 0.55
    assert worst_deg(found, 100) < 3


@pytest.mark.parametrize("at_s", [0.203, 0.25, 0.296])
def test_blank_notices_a_loss_of_whole_slots(method, at_s):
    made = scene(emitter(), plan=BLANK, loss=[{"at_s": at_s, "samples": 192}], duration_s=0.6)  # 25 slots
    found = trusted(bearings(made, method=method))
    assert len(found) >= 4
    assert worst_deg(found, 100) < 1


def test_an_aerial_in_a_null_is_not_taken_for_the_all_off_slot(method):
    """An equal reflection from the opposite side, phased to cancel at aerial 1."""
    phase_deg = 180 + 2 * np.degrees(np.pi * 3 * CHANNEL_HZ / 299_792_458)
    echo = [{"bearing_deg": 180, "level_db": 0, "phase_deg": phase_deg}]
    locks = reports(scene(emitter(0, reflection=echo), plan=BLANK, faults={"start_slot": 3.3}), method=method)
    assert "locked" not in {report.lock for report in locks}


@pytest.mark.parametrize("samples", [3, 4, 23, 37, 100, 192, 1000, 4096])
def test_clocked_notices_a_silent_loss(method, samples):
    made = scene(emitter(modulation="am"), loss=[{"at_s": 0.23, "samples": samples}], duration_s=0.8)
    found = bearings(made, method=method)
    assert any({"resync", "relative"} & set(bearing.flags) for bearing in found)
    assert len(trusted(found)) >= 2
    assert worst_deg(trusted(found), 100) < 1


def test_clocked_recounts_on_a_signal_that_stays_the_same(method):
    made = scene(emitter(stop_s=0.7), emitter(222, start_s=0.8), loss=[{"at_s": 0.23, "samples": 1000}], duration_s=1.1)
    last = bearings(made, method=method)[-1]
    assert last.flags == ()
    assert worst_deg([last], 222) < 1


def test_clocked_stays_relative_after_a_loss_in_silence(method):
    made = scene(emitter(stop_s=0.2), emitter(222, start_s=0.9), loss=[{"at_s": 0.5, "samples": 1000}], duration_s=1.4)
    heard = reports(made, method=method)
    later = [bearing for report in heard[5:] for bearing in report.bearings]
    assert len(later) >= 4
    assert trusted(later) == []
    assert later[-1].flags == ("relative",)
    assert any("samples were lost" in note for report in heard for note in report.notes)


def test_a_reported_gap_is_flagged_and_keeps_the_count(method):
    made = scene(emitter(), loss=[{"at_s": 0.13, "samples": 1000, "reported": True}], duration_s=0.4)
    heard = reports(made, method=method)
    found = [bearing for report in heard for bearing in report.bearings]
    assert [bearing.flags for bearing in found] == [(), ("gap",), (), ()]
    assert worst_deg(found, 100) < 1
    assert heard[-1].lost_samples == 1000
    assert found[1].offset_s >= 0.13 + 1000 / 256e3 - 1e-9


def test_nan_samples_are_a_gap(method):
    source = SceneSource(scene(emitter(), receiver={"datatype": "cf32_le"}))
    data = np.concatenate([block.data for block in source.blocks(source.info)])
    data[30_000:30_010], data[30_500] = np.nan, np.inf
    found = bearings([Block(source.info, 0, data), End()], method=method)
    assert [bearing.flags for bearing in found] == [(), ("gap",), ()]
    assert worst_deg(found, 100) < 1


def test_offset_samples_places_the_first_slot(method):
    found = trusted(bearings(scene(emitter(), plan={"offset_samples": 19.5}), method=method))
    assert len(found) == 3
    assert worst_deg(found, 100) < 0.5


def test_edges_away_from_the_stated_offset_are_flagged_and_measured(method):
    heard = reports(scene(emitter(), faults={"start_slot": -2 / 7.68}), method=method)
    assert all(bearing.flags for report in heard for bearing in report.bearings)
    assert "+2.0 samples" in heard[0].notes[0]


def loose_start(*delays_samples, plan=None, gap_cycles=500, **signal):
    """A receiver that is started once for each delay, and whose switch starts with it. A dwell is 8 samples."""
    plan = {"dwell_samples": 8} | (plan or {})
    blocks, first = [], 0
    for delay in delays_samples:
        faults = {"start_slot": (plan.get("offset_samples", 0) - delay) / 8}
        source = SceneSource(scene(emitter(**{"modulation": "fm"} | signal), plan=plan, faults=faults))
        info = replace(source.info, loose_start=True)
        blocks += [Block(info, first + block.index, block.data) for block in source.blocks(info)]
        cycle = 8 * len(info.array.sequence)
        first = (blocks[-1].stop // cycle + gap_cycles) * cycle
    return [*blocks, End()]


def notes(heard):
    return " ".join(note for report in heard for note in report.notes)


@pytest.mark.parametrize("delay", [-1.7, 0, 1.8])
def test_a_loose_start_measures_a_short_delay(method, delay):
    heard = reports(loose_start(delay), method=method)
    found = trusted([bearing for report in heard for bearing in report.bearings])
    assert len(found) == 3
    assert worst_deg(found, 100) < 1
    assert float(re.search(r"(\S+) samples from", notes(heard))[1]) == pytest.approx(delay, abs=0.15)
    assert "check it once with --known-bearing" in notes(heard)


@pytest.mark.parametrize("delay", [2.5, 4, 13])
def test_a_loose_start_with_a_long_delay_is_not_trusted(method, delay):
    heard = reports(loose_start(delay), method=method)
    assert all(bearing.flags for report in heard for bearing in report.bearings)
    assert heard[-1].lock == "relative"
    assert "--known-bearing" in notes(heard)


@pytest.mark.parametrize("delay", [17, 27])  # the first looks like a delay of one sample
def test_a_known_transmitter_gives_the_whole_delay_to_keep(method, delay):
    heard = reports(loose_start(delay, delay + 1), method=method, known_bearing_deg=103)
    found = trusted([bearing for report in heard for bearing in report.bearings])
    assert len(found) >= 5
    assert worst_deg(found, 100) < 1
    offset_samples = float(re.search(r"offset_samples = (\S+)", notes(heard))[1])
    assert offset_samples == pytest.approx(delay, abs=0.15)

    again = reports(loose_start(delay, plan={"offset_samples": offset_samples}), method=method)
    assert [report.lock for report in again] == ["locked"] * 3
    assert worst_deg(again[0].bearings, 100) < 1
    assert notes(again) == ""


def test_a_known_transmitter_that_fits_no_count_ends_the_presumption(method):
    assert {report.lock for report in reports(loose_start(1), method=method, known_bearing_deg=122)} == {"relative"}


def test_a_restart_is_measured_afresh_and_keeps_the_count(method):
    found = bearings(loose_start(1.5, -1.5), method=method)
    assert {flag for bearing in found for flag in bearing.flags} == {"gap"}
    assert len(found) >= 5
    assert worst_deg(found, 100) < 1


@pytest.mark.parametrize("real_samples", [4, 16])
def test_a_timer_that_counts_at_half_or_twice_the_rate_is_not_trusted(method, real_samples):
    found = bearings(
        loose_start(0, plan={"dwell_samples": real_samples}),
        method=method,
        array=scene(plan={"dwell_samples": 8}).array,
    )
    assert trusted(found) == []


def test_a_delay_once_seen_to_be_long_is_never_trusted_again(method):
    found = bearings(loose_start(1, 11, 9), method=method)
    assert [bearing.offset_s for bearing in trusted(found)] == pytest.approx([0, 0.1, 0.2], abs=0.01)


def test_a_loose_start_is_flagged_until_the_edges_are_seen(monkeypatch):
    faint = loose_start(1.8, modulation="cw", cn0_dbhz=41)
    found = trusted(bearings(faint))
    assert len(found) == 3 and worst_deg(found, 100) < 2
    monkeypatch.setattr("cdf.dsp.timing.choosing.sight_pattern", lambda *_: None)
    found = bearings(faint)
    assert found
    assert all("resync" in bearing.flags for bearing in found)


def test_an_all_off_slot_counts_a_loose_start_with_any_delay(method):
    heard = reports(loose_start(27, 41, plan={"sequence": BLANK["sequence"]}), method=method)
    found = trusted([bearing for report in heard for bearing in report.bearings])
    assert len(found) >= 4
    assert worst_deg(found, 100) < 1
    assert notes(heard) == ""


def test_a_source_that_knows_its_switch_runs_free_overrules_clocked(method):
    made = scene(emitter(), plan=FREE, faults={"start_slot": 3})
    assert {report.lock for report in reports(made, method=method, array=scene().array)} == {"relative"}


def test_a_free_running_switch_declared_clocked_is_flagged(method):
    found = bearings(scene(emitter(), faults={"clock_error_ppm": 80}, duration_s=2), method=method)
    assert len(found) >= 15
    assert worst_deg(trusted(found), 100) < 3


@given(methods, free_running)
def test_free_is_relative_and_out_by_whole_slots(method, faults):
    found = bearings(scene(emitter(modulation="fm"), plan=FREE, faults=faults), method=method)
    assert [bearing.flags for bearing in found] == [("relative",)] * 3
    assert worst_deg(found, 100 + 45 * round(errors_deg(found, 100)[0] / 45)) < 1


@given(methods, free_running)
def test_a_known_transmitter_fixes_free_for_those_that_follow(method, faults):
    made = scene(emitter(stop_s=0.4), emitter(317, start_s=1.0), plan=FREE, faults=faults, duration_s=1.2)
    found = trusted(bearings(made, method=method, known_bearing_deg=103))
    assert len(found) == 6
    assert worst_deg(found[:4], 100) < 1
    assert worst_deg(found[4:], 317) < 1


def test_free_forgets_its_count_in_a_long_silence(method):
    made = scene(emitter(stop_s=0.2), emitter(145, start_s=12), plan=FREE, duration_s=12.2)
    found = bearings(made, method=method, known_bearing_deg=100)
    assert [bearing.flags for bearing in found] == [(), (), ("relative",), ("relative",)]


def test_a_beacon_fixes_the_count_for_another_channel(method):
    beacon = emitter(20, frequency_hz=CHANNEL_HZ - 400e3)
    made = scene(
        emitter(), beacon, plan=FREE, faults={"start_slot": 5.5}, receiver={"sample_rate_hz": 1.024e6}, duration_s=0.2
    )
    settings = {"frequencies_hz": (CHANNEL_HZ,), "known_bearing_deg": 20, "known_frequency_hz": CHANNEL_HZ - 400e3}
    found = [b for b in trusted(bearings(made, method=method, **settings)) if b.frequency_hz == CHANNEL_HZ]
    assert len(found) == 2
    assert worst_deg(found, 100) < 1


def test_a_known_bearing_that_fits_no_count_fixes_nothing(method):
    heard = reports(scene(emitter(), plan=FREE), method=method, known_bearing_deg=122)
    assert {report.lock for report in heard} == {"relative"}
    assert "check --known-bearing" in heard[0].notes[0]


@pytest.mark.parametrize("shape", ["tick", "square", "sine"])
@pytest.mark.parametrize("clock_error_ppm", [-120, 40_000])
def test_reference(method, shape, clock_error_ppm):
    faults = {"reference": shape, "clock_error_ppm": clock_error_ppm, "start_slot": 6.3}
    found = trusted(bearings(scene(emitter(modulation="fm"), plan=REFERENCE, faults=faults), method=method))
    assert len(found) == 3
    assert worst_deg(found, 100) < 1


def test_a_missing_reference_gives_no_bearing(method):
    source = SceneSource(scene(emitter(), plan=REFERENCE, duration_s=2))
    data = np.concatenate([block.data for block in source.blocks(source.info)])
    data[:, 1] = np.random.default_rng(0).integers(120, 136, data[:, 1].shape)
    data[:50_000, 1] = 128
    assert {report.lock for report in reports([Block(source.info, 0, data)], method=method)} == {"searching"}
