"""Bearings among scatter and reflections, and whether their sigma tells the truth."""

import msgspec
import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from cdf.array.geometry import load_array
from cdf.array.steering import electrical_rad
from cdf.dsp.measure.measurement import Response
from cdf.dsp.waves.beamformer import Beamformer
from cdf.dsp.waves.estimate import USELESS_DEG
from cdf.dsp.waves.peaks import Peaks
from cdf.model.records import is_vague, usable
from cdf.sim import field
from cdf.theory.site import street_error_deg
from support import PICO_HZ, bearings, emitter, errors_deg, pico, rms, scene

NOISE = 3e-5  # 75 dB-Hz for a window
SITES_RAD = np.radians(45 * np.arange(8))


def wave(bearing_deg, frequency_hz=PICO_HZ):
    return np.exp(
        1j * np.pi * 0.8 * frequency_hz / 299_792_458 * np.cos(np.radians(bearing_deg)[..., None] - SITES_RAD)
    )


def judged(heard, frequency_hz=PICO_HZ):
    """The errors and sigmas of those that are usable, for values from a transmitter due north."""
    beamformer = Beamformer(load_array("pico-rtlsdr"), frequency_hz, None)
    heard = heard / np.sqrt(np.mean(np.abs(heard) ** 2, axis=1, keepdims=True))
    heard = heard + np.random.default_rng(0).normal(0, np.sqrt(NOISE / 2), (*heard.shape, 2)) @ [1, 1j]
    read = [beamformer.read(Response(each, np.eye(8) * NOISE / 2, NOISE / 2)) for each in heard]
    good = [each for each in read if each and usable(each.flags) and not is_vague(each.sigma_deg, each.flags)]
    return np.abs(errors_deg(good, 0)), np.array([each.sigma_deg for each in good])


@pytest.mark.parametrize(("frequency_hz", "median_deg"), [(PICO_HZ, 3.5), (433.92e6, 2.5)])
def test_in_a_street_sigma_tells_the_truth(frequency_hz, median_deg):
    rng = np.random.default_rng(1)
    sizes = 10 ** (-rng.uniform(3, 10, (200, 1, 1)) / 20) * np.exp(2j * np.pi * rng.random((200, 12, 1))) / np.sqrt(12)
    errors, sigmas = judged(
        wave(0, frequency_hz) + (sizes * wave(rng.uniform(0, 360, (200, 12)), frequency_hz)).sum(axis=1), frequency_hz
    )
    assert len(errors) > 180
    assert np.median(errors) < median_deg
    assert np.mean(errors < 2 * sigmas) > 0.9
    assert rms(sigmas) < 1.5 * rms(errors)
    assert np.mean(errors > np.maximum(3, 4 * sigmas)) < 0.02


@pytest.mark.parametrize("frequency_hz", [PICO_HZ, 433.92e6])
def test_the_designs_street_error_is_what_ml_comes_near(frequency_hz):
    rng = np.random.default_rng(5)
    sizes = np.exp(2j * np.pi * rng.random((200, 48, 1))) * 10 ** (-10 / 20) / np.sqrt(48)
    errors, _ = judged(
        wave(0, frequency_hz) + (sizes * wave(rng.uniform(0, 360, (200, 48)), frequency_hz)).sum(axis=1), frequency_hz
    )
    places_rad = electrical_rad(load_array("pico-rtlsdr").positions_m, frequency_hz)
    assert rms(errors) == pytest.approx(street_error_deg(places_rad, -10, 0.017), rel=0.25)


def test_the_stronger_of_two_waves_is_the_direct_one():
    rng = np.random.default_rng(2)
    errors, _ = judged(wave(0) + 0.5 * np.exp(2j * np.pi * rng.random((200, 1))) * wave(rng.uniform(30, 330, 200)))
    assert len(errors) == 200
    assert errors.max() < 2


def test_unequal_cables_cost_no_more_than_with_a_plain_beamformer():
    heard = wave(0) * np.exp(0.2j * np.random.default_rng(3).normal(size=(200, 8)))
    trial_deg = np.arange(-90, 90, 0.1)
    errors, sigmas = judged(heard)
    assert len(errors) > 190
    assert rms(errors) < 1.05 * rms(trial_deg[np.abs(heard @ wave(trial_deg).conj().T).argmax(axis=1)])
    assert np.mean(errors < 2 * sigmas) > 0.85


@pytest.mark.parametrize(("rim_rad", "scatter_db"), [(3.0, -4), (4.5, 0)])
def test_in_a_room_one_packet_does_no_worse_than_a_plain_beam(rim_rad, scatter_db):
    """The transmitter is 40° to 70° up, and scatter comes from the whole sky."""
    rng, frequency_hz, noise = np.random.default_rng(6), rim_rad / (0.8 * np.pi) * 299_792_458, 0.003
    sizes = np.column_stack(
        [np.full(600, 10 ** (-scatter_db / 20)), rng.normal(size=(600, 12, 2)) @ [1, 1j] / np.sqrt(24)]
    )
    bearings_deg = np.column_stack([np.zeros(600), rng.uniform(0, 360, (600, 12))])
    sin_elevation = np.column_stack([rng.uniform(0.65, 0.95, 600), rng.random((600, 12))])
    waves = wave(bearings_deg, frequency_hz * np.sqrt(1 - sin_elevation**2)[..., None])
    heard = (sizes[..., None] * waves).sum(axis=1)
    heard /= np.sqrt(np.mean(np.abs(heard) ** 2, axis=1, keepdims=True))
    heard += rng.normal(0, np.sqrt(noise / 2), (*heard.shape, 2)) @ [1, 1j]

    beamformer = Beamformer(load_array("pico-rtlsdr"), frequency_hz, None)
    plain = np.abs(np.degrees([beamformer.wave(each)[0].bearing_rad for each in heard]))
    read = [beamformer.read(Response(each, np.eye(8) * noise / 2, noise / 2)) for each in heard]
    read = [each for each in read if each]
    errors, sigmas = np.abs(errors_deg(read, 0)), np.array([each.sigma_deg for each in read])
    good = np.array([usable(each.flags) and not is_vague(each.sigma_deg, each.flags) for each in read])
    assert np.sum(sigmas < USELESS_DEG) > 500
    assert np.median(errors) < 1.06 * np.median(plain)  # a median of 600 is known to about 5%
    assert np.mean(errors < 20) > np.mean(plain < 20) - 0.02
    assert np.mean(good & (errors > 4 * sigmas)) < 0.015
    if scatter_db < 0:  # at 0 dB the few that are usable only happen to look clean, and four in five lie within
        assert np.mean(errors[good] < 2 * sigmas[good]) > 0.9


def test_cables_of_any_length_give_no_usable_bearing():
    assert len(judged(np.exp(2j * np.pi * np.random.default_rng(4).random((100, 8))))[0]) <= 1


@given(st.floats(-7, 7), st.floats(1e-4, 0.1))
def test_two_equal_peaks_are_one_and_a_far_one_is_a_rival(at_rad, sigma_rad):
    def summary(apart_rad, weight):
        return Peaks(
            np.array([1 - weight, weight]), at_rad + np.array([0, apart_rad]), np.full(2, sigma_rad**2)
        ).summary()

    alone = pytest.approx(at_rad), pytest.approx(sigma_rad, rel=0.02)
    assert [summary(0, 0.5), summary(2, 0.02), summary(2, 0.2)] == [(*alone, False), (*alone, False), (*alone, True)]


def test_the_simulators_street_has_the_covariance_of_scatter_from_all_round():
    made = pico({"bearing_deg": 0, "street": {"level_db": -6}})
    scatter = np.array(
        [
            sum(
                field.voltages(made, PICO_HZ, *path, np.zeros(1))[0, :8]
                for path in field.paths(made.emitters[0], seed)[1:]
            )
            for seed in range(600)
        ]
    )
    apart_rad = 2 * np.pi * 0.8 * np.sin(SITES_RAD / 2) * PICO_HZ / 299_792_458
    assert scatter[:, 0].conj() @ scatter / 600 == pytest.approx(0.251 * scipy.special.j0(apart_rad), abs=0.03)


@pytest.mark.parametrize("speed_m_s", [0, 14])
def test_a_street_from_end_to_end(speed_m_s):
    sent = {"bearing_deg": 73, "cn0_dbhz": 75, "modulation": "fm", "street": {"speed_m_s": speed_m_s}}
    found = [
        b for seed in range(20) for b in bearings(pico(sent, rate_hz=256e3, seed=seed, duration_s=0.1)) if b.usable
    ]
    assert len(found) >= 16
    assert np.median(np.abs(errors_deg(found, 73))) < 3.5
    assert np.mean(np.abs(errors_deg(found, 73)) < [2 * b.sigma_deg for b in found]) >= 0.8


@pytest.mark.parametrize("frequency_hz", [PICO_HZ, 433.92e6])
def test_on_the_move_the_strongest_path_is_followed(frequency_hz):
    """Each path has its own Doppler shift, so that a fit can settle on a weak one and point anywhere."""
    found = []
    for seed in range(20):
        made = scene(
            emitter(
                100, frequency_hz=frequency_hz, modulation="fm", cn0_dbhz=75, street={"level_db": -4, "speed_m_s": 14}
            ),
            array=msgspec.to_builtins(load_array("pico-star")),
            receiver={"sample_rate_hz": 256e3, "centre_hz": frequency_hz - 48e3},
            duration_s=0.1,
            seed=seed,
        )
        found += [each for each in bearings(made) if each.usable]
    assert len(found) >= 18
    assert np.abs(errors_deg(found, 100)).max() < 20
