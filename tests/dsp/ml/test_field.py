"""What the air holds besides one clean signal: neighbours, faint carriers, pulses and wide signals."""

import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import cdf
from cdf.engine.pipeline import Pipeline
from cdf.model.settings import Settings
from cdf.sim.source import SceneSource
from cdf.theory.bounds import cramer_rao_deg
from support import PICO_HZ, bearings, emitter, errors_deg, pico, reports, rms, scene, trusted, worst_deg

ON_CHANNEL = {"frequencies_hz": (PICO_HZ,)}
SEMI_APERTURE_RAD = np.pi * 0.8 * PICO_HZ / 299_792_458
REAL_SWITCH = {"settle_s": 1.4e-6, "leakage_db": -35}
compass = st.floats(0, 360)


def voice(bearing_deg, cn0_dbhz=65, apart_hz=0, **more):
    return {
        "bearing_deg": bearing_deg,
        "cn0_dbhz": cn0_dbhz,
        "frequency_hz": PICO_HZ + apart_hz,
        "modulation": "fm",
    } | more


@example(0, 10, -12.5e3, 30)
@example(0, 0, -50e3, 30)
@given(compass, compass, st.sampled_from([-12.5e3, 25e3, -50e3, 100e3]), st.sampled_from([0, 15, 30]))
def test_a_neighbour_is_nulled_and_what_is_left_shows_in_sigma(true_deg, other_deg, apart_hz, stronger_db):
    made = pico(voice(true_deg), voice(other_deg, 65 + stronger_db, apart_hz, carrier_offset_hz=-230), duration_s=0.2)
    found = trusted(bearings(made, **ON_CHANNEL))
    assert len(found) == 2
    assert all(abs(errors_deg([b], true_deg)[0]) < 4 * b.sigma_deg < 4 for b in found)
    assert found[0].level_dbfs == pytest.approx(-12 - 10 * np.log10(1 + 10 ** (stronger_db / 10)), abs=1.5)


@pytest.mark.parametrize(("true_deg", "other_deg", "apart_hz"), [(249, 171, -50e3), (50, 191, -50e3), (137, 130, 50e3)])
def test_a_neighbour_at_the_edge_of_the_channels_filter_does_not_time_the_switch(true_deg, other_deg, apart_hz):
    """With half its sidebands cut off it shows a false all-off slot."""
    made = pico(voice(true_deg), voice(other_deg, 105, apart_hz), rate_hz=1024e3, duration_s=0.4)
    found = trusted(bearings(made, **ON_CHANNEL))
    assert len(found) == 4
    assert worst_deg(found, true_deg) < 2


def test_a_neighbour_outside_the_capture_is_nulled_too():
    """Its sidebands reach in, as they do past a receiver's filter."""
    source = SceneSource(pico(voice(73), voice(200, 95, 100e3), rate_hz=1024e3, receiver={"datatype": "cf32_le"}))
    iq = np.concatenate([block.data for block in source.blocks(source.info)]).view(np.complex64).ravel()
    spectrum = np.roll(np.fft.fft(iq), -len(iq) // 8)  # tuned to the channel
    narrow = np.fft.ifft(np.delete(spectrum, np.s_[len(iq) // 12 : -len(iq) // 12]))
    samples = cdf.Samples(narrow, sample_rate_hz=1024e3 / 6, centre_hz=PICO_HZ)
    found = trusted(cdf.find_bearings(samples, array="pico-rtlsdr"))
    assert len(found) == 3
    assert worst_deg(found, 73) < 1


@pytest.mark.parametrize("frequency_hz", [145.5e6, 433.5e6])
@pytest.mark.parametrize("aparts_hz", [(12.5e3,), (-12.5e3, 12.5e3), (12.5e3, -25e3)])
def test_neighbours_alone_give_no_bearing_and_one_is_named(frequency_hz, aparts_hz):
    others = [voice(200 + 24 * n, 70 - 3 * n, frequency_hz - PICO_HZ + hz) for n, hz in enumerate(aparts_hz)]
    heard = reports(pico(*others, receiver={"centre_hz": frequency_hz - 64e3}), frequencies_hz=(frequency_hz,))
    assert not any(report.bearings for report in heard)
    (note,) = (note for report in heard for note in report.notes)
    named_hz = float(re.search(r"at (\S+) MHz", note)[1]) * 1e6 - frequency_hz
    assert min(abs(named_hz - hz) for hz in aparts_hz) < 1500


@pytest.mark.parametrize("faults", [{}, REAL_SWITCH])
def test_fm_voice_is_within_twice_the_bound_on_the_recommended_build(faults):
    scenes = {deg: pico(voice(deg), rate_hz=256e3, faults=faults, seed=deg, duration_s=1) for deg in range(10, 360, 45)}
    errors = np.concatenate([errors_deg(trusted(bearings(made)), deg) for deg, made in scenes.items()])
    assert len(errors) == 80
    assert rms(errors) < (2.4 if faults else 2) * cramer_rao_deg(SEMI_APERTURE_RAD, 65, 0.1)


def test_windows_too_faint_to_show_the_first_slot_add_up_until_they_do():
    found = bearings(pico({"bearing_deg": 73, "cn0_dbhz": 32.5}, rate_hz=256e3, duration_s=2, seed=1))
    assert "relative" in found[0].flags
    assert len(trusted(found)) >= 14
    assert rms(errors_deg(trusted(found), 73)) < 1.5 * cramer_rao_deg(SEMI_APERTURE_RAD, 32.5, 0.1)


def test_a_signal_far_off_the_channel_times_the_switch_for_it():
    made = pico(voice(200, 70, 300e3, stop_s=0.3), {"bearing_deg": 73, "cn0_dbhz": 45, "start_s": 0.4}, rate_hz=1024e3)
    assert [report.lock for report in reports(made, **ON_CHANNEL)] == ["locked"] * 3


def test_the_clocks_rate_is_learnt_from_pulses_and_coasts_between_them():
    pulses = [
        {"bearing_deg": 73, "cn0_dbhz": 48, "start_s": at_s, "stop_s": at_s + 0.02} for at_s in (0.13, 0.87, 1.74, 2.42)
    ]
    timings = []
    list(Pipeline(Settings(), tap=timings.append).run(SceneSource(pico(*pulses, rate_hz=256e3, duration_s=3)).events()))
    assert timings[5].timing is None
    coasting = timings[-1].timing
    assert 30e-6 / coasting.dwell_s - 1 == pytest.approx(60e-6, abs=1e-6)
    assert (coasting.position(2.95) - (2.95 * (1 + 60e-6) / 30e-6 + 2.4) + 4.5) % 9 == pytest.approx(4.5, abs=0.1)


@given(st.floats(0.05, 0.25), st.integers(1, 3000))
def test_a_silent_loss_under_a_faint_carrier_gives_no_wrong_bearing(at_s, samples):
    made = pico(
        {"bearing_deg": 73, "cn0_dbhz": 40}, rate_hz=256e3, loss=[{"at_s": at_s, "samples": samples}], duration_s=0.6
    )
    found = trusted(bearings(made))
    assert len(found) >= 3
    assert all(abs(errors_deg([b], 73)[0]) < 4 * b.sigma_deg for b in found)


def test_a_rate_that_was_learnt_across_a_loss_is_given_up():
    loss = [{"at_s": 0.0625, "samples": 270}]  # 35.2 slots, which within the first window passes for a fast switch
    found = trusted(bearings(pico({"bearing_deg": 73, "cn0_dbhz": 40}, rate_hz=256e3, loss=loss, duration_s=1.0)))
    assert [round(b.offset_s, 1) for b in found[-5:]] == [0.5, 0.6, 0.7, 0.8, 0.9]
    assert all(abs(errors_deg([b], 73)[0]) < 4 * b.sigma_deg for b in found)


@pytest.mark.parametrize(
    ("signal", "width_hz"),
    [
        ({"modulation": "noise", "width_hz": 60e3}, 60e3),
        ({"modulation": "chirp", "width_hz": 125e3}, 125e3),
        ({"modulation": "fm", "deviation_hz": 75e3, "tone_hz": 1000}, 150e3),
    ],
)
def test_a_wide_signal_is_measured_and_found_unless_a_bandwidth_is_given(signal, width_hz):
    made = pico({"bearing_deg": 73, "cn0_dbhz": 75} | signal, rate_hz=1024e3, duration_s=0.5)
    found = trusted(bearings(made))
    assert len(found) >= 4
    assert all(abs(errors_deg([b], 73)[0]) < 4 * b.sigma_deg < 8 for b in found)
    assert [(b.bandwidth_hz, b.level_dbfs) for b in found] == [
        (pytest.approx(width_hz, rel=0.1), pytest.approx(-12, abs=1))
    ] * len(found)
    assert {b.bandwidth_hz for b in bearings(made, bandwidth_hz=200e3)} == {200e3}


@pytest.mark.parametrize("signal", [{"modulation": "ook", "symbol_hz": 2000}, {"modulation": "fsk", "symbol_hz": 1200}])
def test_keyed_signals(signal):
    found = trusted(bearings(pico({"bearing_deg": 73} | signal)))
    assert len(found) == 3
    assert worst_deg(found, 73) < 1


@pytest.mark.parametrize("duration_s", [0.004, 0.03])
def test_a_file_shorter_than_a_window_gives_its_bearing_or_names_the_signal_beside_it(duration_s):
    made = pico({"bearing_deg": 73, "cn0_dbhz": 75}, duration_s=duration_s)
    (found,) = trusted(bearings(made))
    assert worst_deg([found], 73) < 2
    (report,) = reports(made, frequencies_hz=(PICO_HZ + 40e3,))
    assert not report.bearings and "signal at 145.50" in report.notes[0]


@pytest.mark.parametrize("centre_hz", [PICO_HZ, PICO_HZ - 35e3])
def test_noise_the_dc_spike_and_clicks_give_no_bearing_on_a_free_running_switch(centre_hz):
    made = pico(
        rate_hz=256e3, faults={"transient_dbhz": 55}, receiver={"centre_hz": centre_hz, "dc_dbfs": -20}, duration_s=3
    )
    assert bearings(made, **ON_CHANNEL) == []


def test_every_method_gives_the_level_and_an_snr_that_keeps_rising(method):
    (found,) = bearings(scene(emitter(cn0_dbhz=100), receiver={"datatype": "cf32_le"}, duration_s=0.1), method=method)
    assert (found.level_dbfs, found.snr_db) == (pytest.approx(-12, abs=1), pytest.approx(100 - 41, abs=1.5))


def test_a_dc_spike_barely_over_the_noise_is_not_taken_for_a_carrier():
    made = pico(rate_hz=256e3, receiver={"centre_hz": PICO_HZ, "dc_dbfs": -39.0}, duration_s=20.0)
    assert bearings(made, **ON_CHANNEL) == []
