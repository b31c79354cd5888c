"""The paper's blocks against its closed forms."""

import numpy as np
import pytest
import scipy.special

from cdf.array.geometry import load_array
from cdf.array.steering import electrical_rad
from cdf.dsp.systems.discriminator import Discriminator, limit
from cdf.dsp.systems.harmonics import HarmonicFilter
from support import BLANK, CHANNEL_HZ, bearings, emitter, scene, trusted, worst_deg

COMPRESSION = (2 * np.sin(np.pi / 8)) ** 2  # (S/R)² for eight aerials
WAVELENGTH_M = 299_792_458 / CHANNEL_HZ


def eight_aerial_filter(step_rad, order=1):
    frequency_hz = step_rad / COMPRESSION / (np.pi * 3.0) * 299_792_458
    return HarmonicFilter(electrical_rad(Discriminator(load_array("earp-vhf"), 2).baselines_m, frequency_hz), order)


def test_the_discriminator_gives_the_second_difference_whatever_the_level_and_offset():
    phases = np.random.default_rng(0).uniform(-3, 3, 8)
    slot = np.arange(40)
    cells = ((2 + np.sin(slot)) * np.exp(1j * (phases[slot % 8] + 1.234 * slot))).reshape(5, 8, 1)
    output = Discriminator(load_array("earp-vhf"), 2).process(limit(cells.astype(np.complex64)))
    assert output[2] == pytest.approx(np.exp(1j * (phases - 2 * np.roll(phases, 1) + np.roll(phases, 2))), abs=1e-5)


@pytest.mark.parametrize("order", [1, 3])
def test_harmonics_follow_the_bessel_law(order):
    step_rad, bearing_rad = 1.5, 0.7
    centre_rad = np.radians(45 * (np.arange(8) - 1))  # output k is centred on the aerial of slot k − 1
    outputs = np.sin(-step_rad * np.cos(bearing_rad - centre_rad))
    expected = 2 * scipy.special.jv(order, step_rad) * np.exp(1j * order * bearing_rad)
    aliased = 2 * scipy.special.jv(8 - order, step_rad)
    assert eight_aerial_filter(step_rad, order).extract(outputs) == pytest.approx(expected, abs=1.01 * aliased)


@pytest.mark.parametrize(("step_rad", "order", "error_deg"), [(2, 1, 0.0176), (2, 3, 1.043), (2.3, 1, 0.048)])
def test_repetitive_error_is_the_papers(step_rad, order, error_deg):
    measured_rad = eight_aerial_filter(step_rad, order).repetitive_error_rad(1.0)
    assert np.degrees(measured_rad) == pytest.approx(error_deg, rel=0.03)


@pytest.mark.parametrize("step_rad", [3.4, 3.8317, 4.2, 5.3, 7.0156])
@pytest.mark.parametrize("true_deg", [10, 203])
@pytest.mark.parametrize("plan", [{}, BLANK])
def test_the_bearing_holds_where_j1_vanishes_or_inverts(step_rad, true_deg, plan):
    made = scene(emitter(true_deg), aerials={"diameter_m": step_rad / COMPRESSION / np.pi * WAVELENGTH_M}, plan=plan)
    found = trusted(bearings(made, method="double-delay"))
    assert len(found) == 3
    assert worst_deg(found, true_deg) < 1


def test_elevation_that_turns_j1_upright_again_is_noticed():
    aerials = {"diameter_m": 5.3 / COMPRESSION / np.pi * WAVELENGTH_M}
    found = trusted(bearings(scene(emitter(elevation_deg=62), aerials=aerials), method="double-delay"))
    assert len(found) == 3
    assert worst_deg(found, 100) < 1


@pytest.mark.parametrize("tone_hz", [700, 1000, 1300, 2000])
def test_a_tone_that_inverts_a_slow_switchs_discriminator_gives_no_confident_wrong_bearing(tone_hz):
    made = scene(
        emitter(40, modulation="fm", tone_hz=tone_hz), aerials={"count": 4, "diameter_m": 0.8}, plan={"dwell_s": 250e-6}
    )
    assert worst_deg(trusted(bearings(made, method="double-delay")), 40) < 8
