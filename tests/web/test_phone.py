"""A phone as the GPS: whose positions count, and which moment each belongs to."""

import numpy as np
import pytest

from cdf.base.errors import InputError
from cdf.model.pose import Pose
from cdf.model.stream import Block, Source, StreamInfo
from cdf.web.orders import Position
from cdf.web.phone import PhoneGps, PhonePosed


def tell(gps, at_s, course_deg=90.0, late_s=0.1, phone="driver", **more):
    place = {"latitude_deg": 52.0, "longitude_deg": 5.0 + at_s * 2e-4, "accuracy_m": 5.0, "speed_m_s": 14.0}
    gps.hear(Position(phone=phone, at_s=at_s, course_deg=course_deg, **place | more), at_s + late_s)


def test_each_moment_has_the_heading_that_was_true_then_however_late_it_came():
    gps = PhoneGps(None)
    assert gps.pose(0) is None
    for at_s, course_deg, late_s in ((1, 90, 0.1), (2, 92, 1.15), (3, 94, 0.2)):
        tell(gps, at_s, course_deg, late_s)
    assert [gps.pose(at_s).heading_deg for at_s in (0.5, 1.9, 2.1, 3.1)] == [None, 90, 92, 94]
    assert gps.pose(2.1).heading_sigma_deg > 1.5 * gps.pose(3.1).heading_sigma_deg


def test_a_position_that_is_overtaken_or_from_the_future_is_ignored():
    tell(gps := PhoneGps(None), 2)
    tell(gps, 1, 180, late_s=1.5)
    tell(gps, 500, 180, late_s=-497)
    tell(gps, 3)
    assert (gps.pose(3.5).heading_deg, gps.pose(3.5).stale) == (90, False)


@pytest.mark.parametrize(
    ("fault", "at_s", "words"),
    [
        ({}, 5.5, "gone quiet"),
        ({"accuracy_m": 800.0}, 2.5, "only to 800 m"),
        ({"late_s": 4}, 6.1, "too late"),
        ({"late_s": 2}, 4.1, ""),
        ({"course_deg": 130.0}, 2.5, ""),
        ({"course_deg": None, "speed_m_s": None}, 2.5, ""),  # it has moved 14 m, and may have turned
    ],
)
def test_a_doubtful_position_makes_bearings_stale(fault, at_s, words):
    tell(gps := PhoneGps(None), 1)
    tell(gps, 2, **fault)
    assert (gps.pose(1.5).stale, gps.pose(at_s).stale) == (False, True)
    assert words in gps.trouble(at_s)


def test_a_second_phone_waits_until_the_first_lets_go_or_is_long_silent():
    tell(gps := PhoneGps(None), 1)
    gps.release("passenger")
    with pytest.raises(InputError, match="another phone"):
        tell(gps, 2, 270, phone="passenger")
    assert gps.pose(2.5).heading_deg == 90
    tell(gps, 20, 270, phone="passenger")
    assert gps.pose(20.5).heading_deg == 270
    gps.release("passenger")
    assert gps.pose(21) is None


def test_a_typed_heading_stands_and_samples_with_a_place_of_their_own_keep_it():
    source, info = Source(), StreamInfo(sample_rate_hz=1e3, centre_hz=1e8, datatype="cu8")
    source.name, source.live = "air", True
    tell(gps := PhoneGps(10.0), 1)
    posed, data = PhonePosed(source, gps), np.zeros((1, 1, 2))
    posed.received_s = 1.5
    pose = posed.alter(Block(info, 0, data, pose=Pose(heading_deg=10.0))).pose
    assert (pose.heading_deg, pose.latitude_deg) == (10, 52)
    own = Pose(latitude_deg=1.0, longitude_deg=2.0)
    assert posed.alter(Block(info, 0, data, pose=own)).pose == own
    with pytest.raises(InputError, match="its own position"):
        tell(gps, 2)
