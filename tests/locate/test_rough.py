"""Three to five bearings by hand."""

import numpy as np
import pytest
from foxes import away_m, taken

import cdf
from support import shared


def test_three_rough_bearings_give_a_radius_of_a_few_hundred_metres():
    (fix,) = cdf.find_fixes(shared("cases/three-rough-bearings.csv"))
    assert away_m(fix, [0, 0]) < 60
    assert (150 < fix.radius_m < 600, fix.flags) == (True, ())


def test_the_radius_is_honest_and_of_use():
    """From one side of the animal and 200 to 500 m away, with one bearing in ten wild."""
    rng, fixes = np.random.default_rng(0), []
    for count in rng.integers(3, 6, 40):
        ways = rng.uniform(0, 6.3) + np.linspace(0, rng.uniform(1.5, 3), count)
        places_m = rng.uniform(200, 500, (count, 1)) * np.transpose([np.cos(ways), np.sin(ways)])
        errors_deg = np.where(rng.random(count) < 0.1, rng.uniform(0, 360, count), rng.normal(0, 15, count))
        found = [taken(at_m, [0, 0], deg, sigma_deg=15.0) for at_m, deg in zip(places_m, errors_deg, strict=True)]
        fixes += cdf.find_fixes(found)
    sure = [fix for fix in fixes if not fix.flags]
    assert len(sure) >= 34
    assert np.mean([away_m(fix, [0, 0]) <= fix.radius_m for fix in sure]) >= 0.9
    assert np.median([fix.radius_m for fix in sure]) < 500


@pytest.mark.parametrize("errors_deg", [(0, 0, 0), (8, 0, -8), (-8, 0, 8)])
def test_rough_bearings_side_by_side_still_do_not_cross(errors_deg):
    found = [taken([0, 200 * n], [20e3, 200], deg, sigma_deg=15.0) for n, deg in enumerate(errors_deg)]
    assert "uncrossed" in cdf.find_fixes(found)[0].flags


def test_bearings_that_face_each_other_do_not_cross():
    found = [taken([north_m, 0], [0, 0], sigma_deg=10.0) for north_m in (-900, -600, 700)]
    assert "uncrossed" in cdf.find_fixes(found)[0].flags


def test_a_transmitter_far_beyond_the_places_is_not_pulled_in():
    (fix,) = cdf.find_fixes(taken([0, east_m], [12e3, 0], sigma_deg=1.0) for east_m in range(-1500, 1501, 500))
    assert away_m(fix, [12e3, 0]) < min(600, fix.radius_m)
