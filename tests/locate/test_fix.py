"""The fix, against geodesics worked out by geographiclib."""

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from msgspec.structs import replace

import cdf
from cdf.base.earth import Plane, to_space
from cdf.locate.locator import Locator
from made import bearing

FOX = (52.2, 5.1)
EARTH = Geodesic.WGS84


def beside(place, way_deg, metres):
    line = EARTH.Direct(*place, way_deg, metres)
    return line["lat2"], line["lon2"]


def heard(place, fox=FOX, error_deg=0.0, at_s=0.0, sigma_deg=2.0, **more):
    true_deg = EARTH.Inverse(*place, *fox)["azi1"]
    where = {"latitude_deg": place[0], "longitude_deg": place[1]}
    return bearing(true_deg + error_deg, at_s, sigma_deg=sigma_deg, **where | more)


def ring(fox=FOX, range_m=1000, ways_deg=(0, 100, 230), **more):
    """Each array is turned so as to hear it on a different side."""
    found = [heard(beside(fox, way_deg, range_m), fox, **more) for way_deg in ways_deg]
    return [replace(b, heading_deg=(b.bearing_deg - deg) % 360) for b, deg in zip(found, ways_deg, strict=True)]


def miss_m(fix, fox=FOX):
    return EARTH.Inverse(fix.latitude_deg, fix.longitude_deg, *fox)["s12"]


def is_inside(fix, fox):
    plane = Plane(*fox)
    for outline in fix.region:
        x, y = plane.flat(to_space(*np.transpose(outline))).T
        if (x * np.roll(y, -1) - y * np.roll(x, -1) >= 0).all():
            return True
    return False


def hunt(rng):
    """Forty places along a road, with a ring set askew on an uneven roof. Three in ten hear only a reflection."""
    fox = rng.uniform(-70, 70), rng.uniform(-180, 180)
    place, way_deg, found = beside(fox, rng.uniform(0, 360), rng.uniform(500, 2000)), rng.uniform(0, 360), []
    askew_deg, roof_deg = rng.normal(0, 1.5), rng.normal(0, 2.4, 8)
    for step in range(40):
        way_deg += rng.choice([0, 90, -90], p=[0.86, 0.07, 0.07])
        place, sigma_deg = beside(place, way_deg, 60), rng.uniform(2, 6)
        error_deg = rng.uniform(0, 360) if rng.random() < 0.3 else rng.normal(0, sigma_deg)
        relative_deg = heard(place, fox).bearing_deg - way_deg
        error_deg += askew_deg + np.interp(relative_deg, np.arange(0, 360, 45), roof_deg, period=360)
        found += [heard(place, fox, error_deg, step + n / 10, sigma_deg, heading_deg=way_deg % 360) for n in range(3)]
    return fox, found


def test_the_truth_lies_in_the_region_19_times_in_20():
    rng = np.random.default_rng(0)
    fixes = [(fox, *cdf.find_fixes(found)) for fox, found in (hunt(rng) for _ in range(100))]
    assert 90 <= sum(is_inside(fix, fox) for fox, fix in fixes) <= 99  # 2.3 sigmas of the count
    assert 90 <= sum(miss_m(fix, fox) <= fix.radius_m for fox, fix in fixes) <= 99


@pytest.mark.parametrize("fox", [FOX, (-17.0, 180.0), (0.0, 0.0), (89.5, -40.0)])
@pytest.mark.parametrize("range_m", [100, 5e3, 300e3])
def test_at_any_range_and_anywhere(fox, range_m):
    (fix,) = cdf.find_fixes(ring(fox, range_m, sigma_deg=1.0))
    assert not fix.flags
    assert miss_m(fix, fox) < 0.005 * range_m
    # Each line has its own 1°, the site's 1°, its side's 2° and a GPS's 3 m. Three of them give 95% within two sigmas.
    assert fix.radius_m == pytest.approx(2 * np.hypot(np.radians(6**0.5) * range_m, 3), rel=0.2)


def test_an_hour_parked_beside_a_reflection_counts_once():
    road, parked = ring(ways_deg=range(0, 160, 20)), beside(FOX, 200, 800)
    (fix,) = cdf.find_fixes(road, (heard(parked, error_deg=5, at_s=n / 10, sigma_deg=1.0) for n in range(36_000)))
    assert (fix.places, fix.bearings, fix.flags) == (9, 36_008, ())
    assert miss_m(fix) < fix.radius_m < 100


def test_bearings_along_one_road_do_not_cross():
    rng = np.random.default_rng(1)
    (fix,) = cdf.find_fixes(heard(beside(FOX, 0, 5000 + 50 * n), error_deg=rng.normal(0, 2)) for n in range(10))
    assert "uncrossed" in fix.flags


def test_one_place_gives_no_place():
    (fix,) = cdf.find_fixes(ring(ways_deg=[10] * 5))
    assert (fix.flags, fix.latitude_deg, fix.radius_m, fix.places) == (("uncrossed",), None, None, 1)


def test_two_transmitters_that_take_turns_are_two_places():
    other = beside(FOX, 90, 700)
    sites = [beside(beside(FOX, 90, 350), way_deg, 1500) for way_deg in (10, 130, 200, 320)]
    (fix,) = cdf.find_fixes(heard(site, fox) for site in sites for fox in (FOX, other))
    assert fix.flags == ("ambiguous",)
    assert is_inside(fix, FOX)
    assert is_inside(fix, other)
    found = sorted([fix.longitude_deg, fix.other_longitude_deg])
    assert found == pytest.approx([FOX[1], other[1]], abs=3e-4)


def test_forgetting_follows_a_transmitter_that_moves():
    later = beside(FOX, 90, 700)
    sites = [beside(FOX, way_deg, 2000) for way_deg in (10, 130, 230)]
    found = [heard(site, FOX if at_s < 500 else later, at_s=at_s) for at_s in range(600) for site in sites]
    assert miss_m(*cdf.find_fixes(found, forget_s=60), later) < 20
    assert miss_m(*cdf.find_fixes(found)) < 100  # otherwise it stays where most were heard


def test_each_channel_and_each_signal_has_its_own():
    other = beside(FOX, 0, 3000)
    signals = [
        heard(beside(other, 110 * n, 900), other, frequency_hz=433.92e6 + 400 * n, signal=n + 1, station=f"site {n}")
        for n in range(3)
    ]
    first, second = cdf.find_fixes(signals, ring())
    assert max(miss_m(first), miss_m(second, other)) < 10


@pytest.mark.parametrize("flag", ["relative", "uncalibrated", "stale"])
def test_bearings_that_are_all_turned_alike_give_no_fix(flag):
    assert cdf.find_fixes(heard(beside(FOX, 100 * n, 900), error_deg=20, flags=(flag,)) for n in range(3)) == []


def test_a_long_drive_takes_no_more_room_and_keeps_its_start():
    locator = Locator()
    for n in range(3000):
        locator.add(heard(beside(FOX, n / 10, 20e3), at_s=n))
    (solution,) = locator.solutions()
    assert solution.fix.places <= 600
    assert (solution.rays.latitude_deg[0], solution.rays.longitude_deg[0]) == pytest.approx(beside(FOX, 0, 20e3))
    assert miss_m(solution.fix) < 50
