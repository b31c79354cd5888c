"""The closed forms and the streaming chain, against each other and against figures recomputed apart from both."""

import math
import runpy

import numpy as np
import pytest

from cdf.array.steering import horizon, steering
from cdf.design.circuits import circuit
from cdf.dsp.systems.harmonics import HarmonicFilter
from cdf.theory.bessel import ring_repetitive_error_rad, ring_step_rad
from cdf.theory.site import worst_reflection
from support import CHANNEL_HZ, ROOT

PAPER = runpy.run_path(ROOT / "benchmarks/paper.py")


@pytest.mark.parametrize(
    ("name", "recomputed", "last_digit"),
    [
        ("repetitive error, 1.087 λ, fundamental", 0.0176, 0.0001),
        ("repetitive error, 1.087 λ, third harmonic", 1.043, 0.001),
        ("repetitive error, 1.25 λ, fundamental", 0.048, 0.001),
        ("largest step, 1.25 λ", 131.8, 0.1),
        ("spacing error, Adcock", 2.04, 0.01),
        ("site error, Adcock", 5.87, 0.01),
        ("site error, 8 aerials, 1 λ, double-delay", 7.5, 0.1),
        ("site error, 12 aerials, 3 λ, double-delay", 7.3, 0.1),
        ("error cycles, 5 aerials", 10, 0),
        ("error cycles, 11 aerials", 22, 0),
    ],
)
def test_the_recomputed_figures(name, recomputed, last_digit):
    closed, streamed = PAPER["FIGURES"][name]()
    assert closed == pytest.approx(recomputed, abs=last_digit)
    assert streamed is None or streamed == pytest.approx(closed, abs=0.005)


@pytest.mark.parametrize(("name", "by_one_wave_deg"), [("8 aerials, 1 λ", 2.04), ("12 aerials, 3 λ", 0.70)])
def test_ml_takes_out_most_of_the_site_error_that_fitting_one_wave_has(name, by_one_wave_deg):
    closed, streamed = PAPER["FIGURES"][f"site error, {name}, ml"]()
    assert closed == pytest.approx(by_one_wave_deg, abs=0.01)
    assert streamed < closed / 10


def test_the_simulated_mast_does_what_the_closed_form_says():
    closed, streamed = PAPER["mast_error"](-20, "double-delay")
    assert closed > 0.03
    assert streamed == pytest.approx(closed, abs=0.005)


def test_ml_takes_a_mast_for_reflections_and_is_bent_a_little():
    assert PAPER["mast_error"](-20, "ml")[1] < 0.25


@pytest.mark.parametrize("method", ["single-delay", "multi-delay"])
def test_other_circuits_site_errors_stream_as_worked_out(method):
    closed, streamed = PAPER["site_error"](8, 0.7, method)
    assert streamed == pytest.approx(closed, rel=0.01)


@pytest.mark.parametrize("count", [5, 6, 8, 11, 12])
@pytest.mark.parametrize(("method", "differences"), [("single-delay", 1), ("double-delay", 2), ("multi-delay", 3)])
def test_k_differences_compress_the_step_and_fold_the_harmonics_as_the_bessel_series_says(count, method, differences):
    step_rad = 2.9
    wavelengths = step_rad / ring_step_rad(count, math.pi, differences)
    block = HarmonicFilter(circuit(method, PAPER["ring"](count, wavelengths), CHANNEL_HZ).baselines_rad)
    assert block.largest_step_rad == pytest.approx(step_rad)
    measured_rad = block.repetitive_error_rad(1.0, np.radians(np.arange(0, 90, 0.05)))
    assert measured_rad == pytest.approx(ring_repetitive_error_rad(count, step_rad), rel=0.001, abs=1e-12)


def test_the_search_for_the_worst_reflection_is_not_beaten_by_chance():
    formula = circuit("double-delay", PAPER["ring"](7, 1.1), CHANNEL_HZ)
    bearing, echo, phase = np.random.default_rng(0).uniform(0, math.tau, (3, 100_000))
    direct, other = (steering(formula.places_rad, horizon(angle)) for angle in (bearing, echo))
    moved = formula.read(direct + 0.1 * np.exp(1j * phase)[:, None] * other, bearing) - formula.read(direct, bearing)
    by_chance_deg = np.degrees(np.abs(np.angle(np.exp(1j * moved))).max())
    assert worst_reflection(formula.read, formula.places_rad, -20).error_deg == pytest.approx(by_chance_deg, rel=0.02)
