"""What any display knows of a hunt: each transmitter, whose turn it is, and bearings that are typed in."""

import time
from contextlib import closing

import numpy as np
import pytest
from foxes import away_m, degrees, drive, taken
from msgspec.structs import replace

from cdf.base.errors import InputError
from cdf.display import hunt as module
from cdf.model.records import Report


@pytest.fixture
def hunt(monkeypatch):
    monkeypatch.setattr(module, "_LEAST_PAUSE_S", 0)
    monkeypatch.setattr(module, "_PAUSE", 0)
    with closing(module.Hunt()) as made:
        yield made


def hear(hunt, *bearings):
    for bearing in bearings:
        hunt.hear("", Report(offset_s=0, duration_s=0.1, lock="locked", bearings=(bearing,)), bearing.offset_s)


def settle(hunt, followed=None):
    hunt.update(followed)
    while hunt.is_solving:
        time.sleep(0.01)
        hunt.update(followed)


def numbers(hunt, places_m):
    return [min(hunt.transmitters, key=lambda t: away_m(t.drawing.fix, place_m)).number for place_m in places_m]


def test_each_keeps_its_number_and_the_hunter_chooses_among_them(hunt):
    places_m, found = drive(np.random.default_rng(2), foxes=3)
    hear(hunt, *found[:110])
    settle(hunt)
    before = numbers(hunt, places_m)
    assert (sorted(before), len({each.colour for each in hunt.transmitters})) == ([1, 2, 3], 3)
    hunt.follow(3)
    hunt.mark_found(2)
    hear(hunt, *found[110:], other := replace(found[-1], frequency_hz=433e6))
    settle(hunt, other)
    assert len(hunt.transmitters) == 1
    settle(hunt, found[-1])
    assert numbers(hunt, places_m) == before
    assert [each.is_found for each in hunt.transmitters] == [False, True, False]
    assert hunt.drawing.fix.transmitter == 3
    hunt.mark_found(3)
    assert hunt.followed.number == 1
    hunt.follow(9)
    assert hunt.followed.number == 1


def test_it_says_whose_turn_it_is_without_waiting_for_a_fix(hunt):
    places_m, found = drive(np.random.default_rng(2), foxes=3)
    hear(hunt, *found)
    settle(hunt)
    here_m = np.mean(places_m, axis=0)
    for turn, (place_m, number) in enumerate(zip(places_m, numbers(hunt, places_m), strict=True)):
        hear(hunt, *(taken(here_m, place_m, at_s=500 + turn + n / 10) for n in range(3)))
        assert hunt.on_air(501 + turn).number == number
    assert hunt.on_air(520) is None
    hear(hunt, *(taken(here_m, places_m[0], 30, at_s=520 + n / 10) for n in range(5)))
    assert hunt.on_air(521) is None  # a stranger


def test_a_typed_bearing_crosses_a_heard_one_and_can_be_taken_back(hunt):
    hunt.add_typed("{:.5f}N {:.5f}E".format(*degrees(np.array([0, -800]))), "090 true ±3")
    hear(hunt, taken([-900, 0], [0, 0]))
    settle(hunt)
    assert away_m(hunt.drawing.fix, [0, 0]) < 20
    assert hunt.take_back_typed().bearing_deg == 90
    settle(hunt)
    assert (hunt.drawing.fix.latitude_deg, hunt.typed) == (None, [])


def test_typed_bearings_alone_give_a_fix(hunt):
    hunt.add_typed("49.9937, 8.0", "N ±3")
    hunt.add_typed("50.0, 7.9916", "90 +-3")
    settle(hunt)
    assert away_m(hunt.drawing.fix, [0, 0]) < 20


def test_a_magnetic_bearing_is_made_true(hunt):
    # In Seattle a compass points about 15° east of north.
    assert hunt.add_typed("47.6,-122.3", "100 magnetic").bearing_deg == pytest.approx(115, abs=1.5)


@pytest.mark.parametrize(
    ("place", "bearing", "cause"), [("", "45", "no position"), ("town", "45", "not a position"), ("50,8", "450", "360")]
)
def test_what_cannot_be_read_is_refused(hunt, place, bearing, cause):
    with pytest.raises(InputError, match=cause):
        hunt.add_typed(place, bearing)
    assert hunt.typed == []
