"""What only the maximum-likelihood method does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cdf
from cdf.sim.source import SceneSource
from cdf.theory.bounds import cramer_rao_deg
from support import BLANK, CHANNEL_HZ, bearings, emitter, errors_deg, reports, rms, scene, trusted, worst_deg

SEMI_APERTURE_RAD = np.pi * 3 * CHANNEL_HZ / 299_792_458
HAM = {"aerials": {"count": 4, "diameter_m": 0.8}, "plan": {"dwell_s": 250e-6}}


def beamformer_deg(phasors):
    """The plain answer for a ring that hears these phasors, given as [aerial] or [aerial, snapshot]."""
    trial_deg = np.arange(0, 360, 0.02)
    steering = np.exp(1j * SEMI_APERTURE_RAD * np.cos(np.radians(trial_deg[:, None] - 45 * np.arange(8))))
    snapshots = np.reshape(phasors, (8, -1))
    return trial_deg[((steering.conj() @ (snapshots @ snapshots.conj().T)) * steering).sum(axis=1).real.argmax()]


def test_it_is_the_default():
    assert {bearing.method for bearing in bearings(scene(emitter()))} == {"ml"}


@pytest.mark.parametrize(
    ("modulation", "cn0_dbhz", "plan", "times_bound"),
    [("cw", 33, {}, 1.6), ("am", 45, {}, 1.5), ("fm", 50, {}, 2), ("usb", 55, {}, 2.5), ("am", 52, BLANK, 1.7)],
)
def test_near_the_bound_with_an_honest_sigma(modulation, cn0_dbhz, plan, times_bound):
    found = trusted(bearings(scene(emitter(modulation=modulation, cn0_dbhz=cn0_dbhz), plan=plan, duration_s=6)))
    assert len(found) >= 50
    scatter_deg = rms(errors_deg(found, 100))
    assert scatter_deg < times_bound * cramer_rao_deg(SEMI_APERTURE_RAD, cn0_dbhz, 0.1)
    assert 1 / 1.5 < rms([bearing.sigma_deg for bearing in found]) / scatter_deg < 1.5


@pytest.mark.parametrize("tone_hz", [None, 700, 1000, 1750])
def test_a_switch_slower_than_the_modulation(tone_hz):
    found = trusted(bearings(scene(emitter(40, modulation="fm", tone_hz=tone_hz), **HAM)))
    assert len(found) == 3
    assert worst_deg(found, 40) < 2.5


@given(st.floats(0, 360), st.floats(0, 360), st.floats(-20, -8), st.sampled_from(["am", "fm"]))
def test_with_a_reflection_it_is_no_worse_than_a_beamformer(echo_deg, phase_deg, level_db, modulation):
    echo = {"bearing_deg": echo_deg, "level_db": level_db, "phase_deg": phase_deg}
    found = bearings(scene(emitter(modulation=modulation, reflection=[echo]), duration_s=0.1))
    direct, other = (
        np.exp(1j * SEMI_APERTURE_RAD * np.cos(np.radians(b - 45 * np.arange(8)))) for b in (100, echo_deg)
    )
    plain_deg = beamformer_deg(direct + 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg)) * other)
    assert len(found) == 1
    assert worst_deg(found, 100) < abs(plain_deg - 100) + 0.15


def test_a_strong_reflection_is_flagged_and_named_and_a_weak_one_widens_sigma():
    strong, weak, none = (
        bearings(scene(emitter(reflection=[{"bearing_deg": 200, "level_db": level_db}])))[0]
        for level_db in (-6, -22, -90)
    )
    assert (strong.flags, weak.flags, none.flags) == (("multipath",), (), ())
    assert (strong.reflection_deg, weak.reflection_deg) == (pytest.approx(200, abs=3), None)
    assert weak.sigma_deg > 2 * none.sigma_deg
    assert all(abs(each.bearing_deg - 100) < 3 * each.sigma_deg < 1 for each in (strong, weak))


def rough_scene(seed, modulation, level_db=-18, doppler_hz=20, delay_s=1e-4, level_dbfs=-3):
    rng = np.random.default_rng(seed)
    echoes = [
        {"bearing_deg": at, "level_db": level_db, "phase_deg": rng.uniform(0, 360)}
        | {"delay_s": rng.uniform(0, delay_s), "doppler_hz": rng.uniform(-doppler_hz, doppler_hz)}
        for at in rng.uniform(0, 360, 8)
    ]
    made = emitter(modulation=modulation, reflection=echoes)
    return scene(made, receiver={"level_dbfs": level_dbfs}, duration_s=1, seed=seed)


def plain_beamformer_deg(made):
    """For each window, from the power of one average a dwell, steered and summed a cycle at a time."""
    source = SceneSource(made)
    stored = np.concatenate([block.data for block in source.blocks(source.info)]).ravel() - 127.5
    n = np.arange(len(stored) // 2)
    iq = (stored.view(complex) - stored.view(complex).mean()) * np.exp(-2j * np.pi * 40_170 / 256e3 * n)
    slot = (n / 7.68).astype(int)
    dwells = np.bincount(slot, iq.real) + 1j * np.bincount(slot, iq.imag)
    return [beamformer_deg(dwells[8 * round(w * 416.67) :][: 8 * 415].reshape(-1, 8).T) for w in range(10)]


@pytest.mark.parametrize("modulation", ["am", "fm", "usb"])
def test_with_fading_reverberation_and_clipping_it_is_no_worse_than_a_beamformer(modulation):
    scenes = [rough_scene(seed, modulation) for seed in range(4)]
    found = [bearing for made in scenes for bearing in bearings(made)]
    assert len(found) >= 38
    assert rms(errors_deg(found, 100)) < 1.15 * rms([np.subtract(plain_beamformer_deg(made), 100) for made in scenes])


@pytest.mark.parametrize("elevation_deg", [25, 60])
def test_elevation(elevation_deg):
    found = bearings(scene(emitter(elevation_deg=elevation_deg, modulation="fm", carrier_offset_hz=-2300)))
    assert [bearing.elevation_deg for bearing in found] == pytest.approx([elevation_deg] * 3, abs=0.5)


@given(st.floats(0.08, 0.105), st.floats(0, 360), st.sampled_from([{}, BLANK]))
def test_a_burst_is_timed_wherever_it_falls(start_s, true_deg, plan):
    burst = emitter(true_deg, modulation="fm", cn0_dbhz=64, start_s=start_s, stop_s=start_s + 0.005)
    found = bearings(scene(burst, plan=plan, duration_s=0.2))
    assert sum(bearing.duration_s for bearing in found) > 0.002
    assert all(start_s <= b.offset_s and b.offset_s + b.duration_s <= start_s + 0.005 for b in found)
    assert all(abs(errors_deg([b], true_deg)[0]) < max(2, 4 * b.sigma_deg) for b in trusted(found))


def test_bursts_in_one_window_give_a_record_for_each_transmitter():
    bursts = [
        emitter(at, start_s=start_s, stop_s=start_s + 0.005) for at, start_s in [(10, 0.01), (200, 0.04), (10, 0.07)]
    ]
    found = bearings(scene(*bursts, duration_s=0.1))
    assert [bearing.bearing_deg for bearing in found] == pytest.approx([10, 200], abs=1)


@pytest.mark.parametrize("true_deg", range(0, 360, 62))
def test_a_window_of_few_cycles(true_deg):
    hf = {"aerials": {"count": 12, "diameter_m": 5.2}, "plan": {"rotation_hz": 100}}
    found = trusted(bearings(scene(emitter(true_deg, cn0_dbhz=80, elevation_deg=30), **hf)))
    assert [bearing.duration_s for bearing in found] == [0.1] * 3
    assert worst_deg(found, true_deg) < 0.2


def test_a_long_window_gives_one_record():
    made = scene(emitter(), aerials={"count": 64, "diameter_m": 8}, duration_s=2)
    (found,) = bearings(made, window_s=2)
    assert found.duration_s > 1.99
    assert worst_deg([found], 100) < 0.1


def test_the_squelch_follows_the_noise_floor(method):
    noise = np.random.default_rng(0).standard_normal((10, 51_200, 2)) @ [1, 1j]
    swelling = (noise * np.logspace(-4, 3, 10)[:, None] * np.linspace(1, 4, 51_200)).ravel()
    source = cdf.Samples(swelling, sample_rate_hz=256e3, centre_hz=1e8)
    assert list(cdf.find_bearings(source, array="earp-vhf", method=method)) == []


def test_the_squelch_can_be_set_by_hand(method):
    made = scene(emitter(cn0_dbhz=56))  # 15 dB in 12.5 kHz
    assert [len(bearings(made, method=method, squelch_db=level_db)) for level_db in (10, 20)] == [3, 0]


@given(st.floats(0, 360), st.floats(40, 320), st.floats(-400, 400), st.sampled_from([{}, BLANK]))
def test_two_transmitters_on_one_channel(first_deg, apart_deg, offset_hz, plan):
    second = emitter(first_deg + apart_deg, modulation="am", cn0_dbhz=62, carrier_offset_hz=offset_hz)
    found = bearings(
        scene(emitter(first_deg, modulation="am", cn0_dbhz=68), second, plan=plan, duration_s=0.1), emitters=2
    )
    assert len(found) == 2
    assert worst_deg(found, [first_deg, first_deg + apart_deg]) < 2
    assert found[0].snr_db - found[1].snr_db == pytest.approx(6, abs=1)


@pytest.mark.parametrize("modulation", ["am", "fm", "usb"])
def test_one_transmitter_is_not_taken_for_two(modulation):
    found = trusted(bearings(scene(emitter(modulation=modulation), duration_s=1), emitters=2))
    assert len(found) >= 9
    assert worst_deg(found, 100) < 1


def test_a_switch_too_slow_for_two_says_so():
    heard = reports(scene(emitter(modulation="fm"), emitter(200, cn0_dbhz=64), **HAM), emitters=2)
    assert "too slow" in heard[0].notes[0]
    assert max(len(report.bearings) for report in heard) == 1
