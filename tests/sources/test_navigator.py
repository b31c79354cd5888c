"""When a GPS's course, or a compass, gives the heading, and how sure that is."""

from dataclasses import replace

import pytest

from cdf.model.pose import Pose
from cdf.sim.source import SceneSource
from cdf.sources.navigator import Compass, GpsFix, Navigator
from support import (
    bearings,
    emitter,
    scene,
)


def drive(*legs):
    """The pose after fixes a second apart, each a speed and a course."""
    navigator = Navigator(None)
    for second, (speed_m_s, course_deg) in enumerate(legs):
        navigator.hear(GpsFix(50, 0, speed_m_s, course_deg, second), second)
        navigator.hear(GpsFix(50, 0, speed_m_s, course_deg, second), second + 0.05)  # as gpsd repeats it
    return navigator.pose(len(legs) - 0.5)


CRUISE = [(12, 80)] * 3
STOP = [(6, 80), (3, 80), (1.2, 88), *[(0.1, 300), (0.2, 170)] * 300]


@pytest.mark.parametrize(
    ("legs", "heading_deg", "stale"),
    [
        (CRUISE, 80, False),
        (CRUISE + STOP, 80, False),  # held at the lights
        (CRUISE + STOP + [(1.5, 10)] * 6, 80, True),  # parking, too slowly for a course
        ([*CRUISE, (2.5, 80), (1.7, 97), (0.8, 107), *STOP[3:]], 80, True),  # into a lay-by
        (CRUISE + STOP + [(0.6, 82), (1.3, 98)], 80, True),  # pulling away into a turn
        ([*CRUISE, (12, 84)], 84, False),  # a bend
        ([*CRUISE, (8, 105)], 105, True),  # a corner, which the GPS reports a second late
        ([*CRUISE, (8, 105), (8, 106)], 106, False),
        ([(12, 358), (12, 1)], 1, False),
        (CRUISE + STOP + [(2.5, 260)] * 4, 80, True),  # reversing
        (CRUISE + STOP + [(2.5, 260), (2.5, 220), (2.5, 180), (2.5, 180)], 80, True),  # round a corner
        (CRUISE + STOP + [(2.5, 260), (0, 0), (3, 82), (3, 82)], 82, False),
        (CRUISE + STOP + [(1.5, 0)] * 9 + [(4, 260), (7, 260), (7, 260)], 260, False),  # a turn in the road
        ([(0.1, 33)] * 5, None, True),
    ],
)
def test_when_the_course_is_the_heading(legs, heading_deg, stale):
    pose = drive(*legs)
    assert (pose.heading_deg, pose.stale) == (heading_deg, stale)


def test_a_bend_widens_sigma():
    pose = drive(*CRUISE, (12, 84))
    source = SceneSource(scene(emitter(), duration_s=0.1))
    (found,) = bearings(replace(block, pose=pose) for block in source.blocks(source.info))
    assert 4 < found.sigma_deg < 6


def test_a_turn_shows_in_the_signal_before_the_gps_has_it():
    source = SceneSource(scene(emitter(turn_deg_per_s=-22), duration_s=1))
    driving, parked = (
        bearings(replace(block, pose=pose) for block in source.blocks(source.info))
        for pose in (Pose(heading_deg=80.0, heading_sigma_deg=2.0, speed_m_s=speed_m_s) for speed_m_s in (4.0, 0.0))
    )
    assert [bearing.flags for bearing in driving[:3] + driving[4:]] == [()] * 3 + [("stale",)] * 6  # under 5°; over 8°
    assert [bearing.flags for bearing in parked] == [()] * 10  # so it is the transmitter that moves


def test_a_heading_is_not_carried_through_a_tunnel():
    navigator = Navigator(None)
    navigator.hear(GpsFix(50, 0, 12, 80), 0)
    assert [navigator.pose(at_s).stale for at_s in (2.9, 3.1)] == [False, True]
    navigator.hear(GpsFix(50.01, 0, 0, 0), 60)
    assert (navigator.pose(60).heading_deg, navigator.pose(60).stale) == (None, True)


def test_a_compass_comes_before_the_course_until_it_falls_silent():
    navigator = Navigator(None)
    navigator.hear(Compass(200), 0)
    navigator.hear(GpsFix(50, 0, 0, 0), 2)
    assert (navigator.pose(2).heading_deg, navigator.pose(2).stale, navigator.pose(4).stale) == (200, False, True)
    navigator.hear(GpsFix(50, 0, 12, 80), 4)
    assert (navigator.pose(4).heading_deg, navigator.pose(4).stale) == (80, False)
