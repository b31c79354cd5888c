"""The simulator's physics, measured from its samples without the finder."""

import json

import numpy as np
import pytest
import scipy.signal
import scipy.special
import sigmf

import cdf
from cdf.sim.modulation import envelope
from cdf.sim.scene import Emitter
from cdf.sim.source import SceneSource
from support import CHANNEL_HZ, ROOT, bearings, emitter, errors_deg, run_cdf, scene, trusted

RATE_HZ = 256e3
SEMI_APERTURE_RAD = np.pi * 3.0 * CHANNEL_HZ / 299_792_458
SLOW = {"dwell_samples": 64}


def samples(*emitters, receiver=None, **changes):
    receiver = {"datatype": "cf32_le", "dc_dbfs": None, "centre_hz": CHANNEL_HZ} | (receiver or {})
    source = SceneSource(scene(*emitters, receiver=receiver, **changes))
    parts = source.info.format.to_float(np.concatenate([block.data for block in source.blocks(source.info)]))
    return parts[:, 0, 0] + 1j * parts[:, 0, 1]


def clean(**changes):
    return emitter(**{"cn0_dbhz": 130, "carrier_offset_hz": 0} | changes)


def unswitched(**changes):
    """From straight overhead every aerial hears the same."""
    return clean(elevation_deg=90, **changes)


def density(iq):
    frequency_hz, power = scipy.signal.welch(iq, RATE_HZ, nperseg=4096, return_onesided=False, detrend=False)
    return frequency_hz, power


@pytest.mark.parametrize("elevation_deg", [0, 40])
def test_each_aerial_has_the_phase_of_the_convention(elevation_deg):
    heard = samples(clean(elevation_deg=elevation_deg), plan=SLOW)[32::64][:8]
    expected = SEMI_APERTURE_RAD * np.cos(np.radians(elevation_deg)) * np.cos(np.radians(100 - 45 * np.arange(8)))
    assert heard / heard[0] == pytest.approx(np.exp(1j * (expected - expected[0])), abs=0.01)


def test_a_reflection_adds_its_own_wave():
    echo = [{"bearing_deg": 10, "level_db": -6, "phase_deg": 70}]
    heard = samples(clean(reflection=echo), plan=SLOW)[32::64][:8]
    direct, other = (np.exp(1j * SEMI_APERTURE_RAD * np.cos(np.radians(b - 45 * np.arange(8)))) for b in (100, 10))
    expected = direct + 10 ** (-6 / 20) * np.exp(1j * np.radians(70)) * other
    assert heard / heard[0] == pytest.approx(expected / expected[0], abs=0.02)


def test_noise_gives_the_stated_cn0_and_the_carrier_its_offset():
    frequency_hz, power = density(samples(unswitched(cn0_dbhz=60, carrier_offset_hz=5000), duration_s=1))
    carrier = power[np.abs(frequency_hz - 5000) < 300].sum() * RATE_HZ / 4096
    assert 10 * np.log10(carrier / power[np.abs(frequency_hz + 5e4) < 4e4].mean()) == pytest.approx(60, abs=0.2)


def test_the_receiver_has_a_filter_a_level_and_a_dc_spike():
    iq = samples(receiver={"passband": 0.5, "dc_dbfs": -30, "level_dbfs": -15})
    frequency_hz, power = density(iq - iq.mean())
    assert power[np.abs(frequency_hz) > 75e3].max() < 1e-4 * np.median(power[np.abs(frequency_hz) < 50e3])
    assert 20 * np.log10([abs(iq.mean()), iq.std()]) == pytest.approx([-30, -15], abs=0.4)


def test_am_depth_and_fm_deviation():
    level = np.abs(samples(unswitched(modulation="am", tone_hz=1000, depth=0.6)))[500:]
    assert np.ptp(level) / (level.max() + level.min()) == pytest.approx(0.6, abs=0.01)
    iq = samples(unswitched(modulation="fm", tone_hz=1000, deviation_hz=2000))[:25_600]
    lines = np.abs(np.fft.fft(iq))[[0, 100, 200]] / np.abs(iq).sum()
    assert lines == pytest.approx(np.abs(scipy.special.jv([0, 1, 2], 2)), abs=0.01)


@pytest.mark.parametrize(("modulation", "side"), [("usb", 1), ("lsb", -1)])
def test_single_sideband_voice_has_one_side(modulation, side):
    frequency_hz, power = density(samples(unswitched(modulation=modulation), duration_s=1))
    assert power[np.abs(side * frequency_hz - 1650) < 1500].sum() > 0.99 * power.sum()


def test_bursts_repeat():
    on = np.abs(samples(unswitched(start_s=0.02, stop_s=0.025, repeat_s=0.1))) > 0.12
    assert np.flatnonzero(np.diff(on)) / RATE_HZ == pytest.approx([0.02, 0.025, 0.12, 0.125, 0.22, 0.225], abs=1e-5)


def test_the_switch_runs_fast_by_its_clock_error():
    plan = SLOW | {"sequence": [1, 2, 3, 0], "sync": "blank"}
    dark = np.abs(samples(unswitched(), plan=plan, faults={"clock_error_ppm": 1000})) < 0.12
    starts = np.flatnonzero(np.diff(dark.astype(int)) == 1)
    assert np.diff(starts).mean() == pytest.approx(256 / 1.001, abs=0.01)


def test_leakage_dead_time_and_clicks():
    plan = SLOW | {"sequence": [1, 2, 3, 4, 5, 6, 7, 8, 0]}
    level = np.abs(samples(unswitched(), plan=plan, faults={"leakage_db": -40, "settle_s": 10 / RATE_HZ}))
    assert level[8 * 64 + 32] / level[64 + 32] == pytest.approx(0.08 / 1.07, abs=0.01)
    assert level[128] < 0.1 * level[96]
    clicks = np.abs(samples(plan=SLOW, faults={"transient_dbhz": 80}))[:64_000].reshape(-1, 64).mean(axis=0)
    assert clicks[0] > 20 * clicks[32]


def test_lost_samples_are_cut_out():
    whole, cut = (samples(emitter(), loss=loss) for loss in ([], [{"at_s": 0.1, "samples": 777}]))
    assert np.array_equal(cut, np.delete(whole, np.s_[25_600 : 25_600 + 777]))


def test_simulate_writes_valid_sigmf_that_replays_with_no_options(tmp_path):
    assert run_cdf("simulate", "demo", "--duration", 7.5, cwd=tmp_path).returncode == 0
    recording = sigmf.fromfile(tmp_path / "demo.sigmf-meta")
    recording.validate()
    assert recording.sample_count == 7.5 * RATE_HZ
    found = trusted(cdf.find_bearings(tmp_path / "demo"))
    assert len(found) > 60
    for note in recording.get_annotations():
        start_s, length_s = note["core:sample_start"] / RATE_HZ, note["core:sample_count"] / RATE_HZ
        inside = [b for b in found if 0 <= b.offset_s - start_s + 1e-6 < length_s]
        moved_deg = [note["cdf:turn_deg_per_s"] * (b.offset_s + b.duration_s / 2 - start_s) for b in inside]
        assert np.abs(errors_deg(inside, note["cdf:bearing_deg"] + np.array(moved_deg))).max() < 3


def test_simulate_does_not_overwrite_unasked(tmp_path):
    words = ["simulate", "demo", "--duration", 0.1, "-o", tmp_path / "x"]
    run_cdf(*words)
    first = (tmp_path / "x.sigmf-data").read_bytes()
    assert run_cdf(*words, "--seed", 5).returncode == 2
    assert (tmp_path / "x.sigmf-data").read_bytes() == first
    assert run_cdf(*words, "--seed", 5, "--overwrite").returncode == 0
    assert (tmp_path / "x.sigmf-data").read_bytes() != first


def test_a_reported_loss_is_written_as_a_new_capture(tmp_path):
    (tmp_path / "s.toml").write_text(
        'array = "earp-vhf"\nduration_s = 0.3\n[receiver]\nsample_rate_hz = 256e3\ncentre_hz = 121.46e6\n'
        "[[emitter]]\nfrequency_hz = 121.5e6\nbearing_deg = 5\n[[loss]]\nat_s = 0.11\nsamples = 500\nreported = true\n"
    )
    run_cdf("simulate", "s.toml", cwd=tmp_path)
    second = json.loads((tmp_path / "s.sigmf-meta").read_text())["captures"][1]
    assert (second["core:sample_start"], second["core:global_index"]) == (28_160, 28_660)
    assert list(cdf.find_bearings(tmp_path / "s")) == list(cdf.find_bearings(tmp_path / "s.toml"))


@pytest.mark.parametrize("path", sorted((ROOT / "recordings").glob("*.sigmf-meta")), ids=lambda path: path.stem)
def test_the_example_recordings_give_their_annotated_bearings(path):
    notes = json.loads(path.read_text())["annotations"]
    found = trusted(cdf.find_bearings(path, array=path.with_suffix(".toml")))
    assert len(found) >= 8
    assert np.abs([errors_deg(found, note["cdf:bearing_deg"]) for note in notes]).min(axis=0).max() < 2


def test_the_same_seed_gives_the_same_bearings():
    assert bearings(scene(emitter(), seed=4)) == bearings(scene(emitter(), seed=4)) != bearings(scene(emitter()))


def test_chirps_and_keyed_signals_have_their_stated_frequencies_and_no_jumps():
    time_s, made = np.arange(400_000) / 1e6, {"frequency_hz": 1e8, "bearing_deg": 0, "symbol_hz": 2000}
    chirp, fsk, ook = (
        envelope(Emitter(modulation=kind, width_hz=100e3, deviation_hz=20e3, **made), 1, time_s)
        for kind in ("chirp", "fsk", "ook")
    )
    swept_hz, keyed_hz = (np.angle(each[1:] * each[:-1].conj()) * 1e6 / (2 * np.pi) for each in (chirp, fsk))
    assert np.quantile(swept_hz, [0, 0.25, 0.5, 1]) == pytest.approx([-50e3, -25e3, 0, 50e3], abs=300)
    assert np.abs(keyed_hz) == pytest.approx(20e3, abs=5)
    assert set(ook) == {0, 1} and ook.real.mean() == pytest.approx(0.5, abs=0.05)
    assert np.diff(np.flatnonzero(np.diff(ook))).min() == pytest.approx(500, abs=1)


def test_a_loose_aerial_is_down_by_its_level_while_it_is_loose():
    loose = [{"aerial": 3, "level_db": -14, "start_s": 0.1, "stop_s": 0.2}]
    sizes = np.abs(samples(clean(), plan=SLOW, loose=loose)[32::64]).reshape(-1, 8)
    against_first_db = 20 * np.log10(sizes[[25, 75, 125]] / sizes[[25, 75, 125], :1])
    assert against_first_db == pytest.approx(np.outer([0, -14, 0], np.arange(8) == 2), abs=0.3)


def test_a_spur_has_its_strength_and_no_sidebands():
    spur = {"frequency_hz": CHANNEL_HZ + 20e3, "cn0_dbhz": 70}
    frequency_hz, power = density(samples(spur=[spur], duration_s=1))
    near = np.abs(frequency_hz - 20e3) < 300
    assert 10 * np.log10(power[near].sum() * frequency_hz[1] / np.median(power)) == pytest.approx(70, abs=0.5)
    assert power[~near].max() < 2 * np.median(power)


def test_sparks_are_brief_and_have_their_mean_power():
    power = np.abs(samples(sparks={"rate_hz": 300, "level_db": 15}, duration_s=2)) ** 2
    assert 10 * np.log10(power.mean() / (np.median(power) / np.log(2)) - 1) == pytest.approx(15, abs=1.5)
    assert np.sort(power)[-len(power) // 100 :].sum() > 0.9 * power.sum()
