"""A position and heading, which travel with the samples, and what they make of a report."""

import math
from typing import Annotated

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from cdf.base.units import wrap
from cdf.model.records import STALE, Angle, Bearing, Latitude, Longitude, Report

MOST_HEADING_SIGMA_DEG = 8.0
_MOST_SWING_DEG = 5.0


class Pose(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    heading_deg: Angle | None = None  # true, of the array's north
    heading_sigma_deg: Annotated[float, Meta(ge=0, le=180)] = 0.0
    speed_m_s: Annotated[float, Meta(ge=0, le=1e4)] = 0.0
    stale: bool = False  # the position or the heading is missing or out of date


def from_front_deg(bearing_deg: float, pose: Pose | None) -> float:
    """A bearing that the user gives is true if the heading is known, as are those that cdf gives."""
    return (bearing_deg - ((pose and pose.heading_deg) or 0)) % 360


class Placer:
    """Gives reports true bearings, the place from which they were taken, and the heading's doubt.

    A GPS shows a turn only at its next fix. A signal that swings round a moving array meanwhile shows it sooner.
    """

    def __init__(self) -> None:
        self._pose: Pose | None = None
        self._first: list[Bearing] = []  # of each channel that has been heard ever since, under that pose

    def locate(self, report: Report, pose: Pose) -> Report:
        heard_hz = {bearing.frequency_hz for bearing in report.bearings}
        first = [old for old in self._first if pose == self._pose and old.frequency_hz in heard_hz]
        known_hz = {old.frequency_hz for old in first}
        self._pose = pose
        self._first = first + [new for new in report.bearings if new.frequency_hz not in known_hz and new.usable]
        may_turn = pose.speed_m_s > 0 and pose.heading_sigma_deg > 0
        stale = [pose.stale or (may_turn and _has_swung(bearing, first)) for bearing in report.bearings]
        if pose.heading_deg is not None:
            report = report.turned(pose.heading_deg)
        sigma_deg = min(pose.heading_sigma_deg, 2 * MOST_HEADING_SIGMA_DEG)
        bearings = tuple(
            replace(
                bearing,
                latitude_deg=pose.latitude_deg,
                longitude_deg=pose.longitude_deg,
                sigma_deg=round(math.hypot(bearing.sigma_deg, sigma_deg), 4),
                flags=bearing.flags + (STALE,) * is_stale,
            )
            for bearing, is_stale in zip(report.bearings, stale, strict=True)
        )
        place = {"latitude_deg": pose.latitude_deg, "longitude_deg": pose.longitude_deg}
        return replace(report, bearings=bearings, speed_m_s=pose.speed_m_s, **place)


def _has_swung(bearing: Bearing, earlier: list[Bearing]) -> bool:
    beyond_noise_deg = (
        abs(wrap(bearing.bearing_deg - old.bearing_deg, 360)) - 3 * math.hypot(bearing.sigma_deg, old.sigma_deg)
        for old in earlier
        if old.frequency_hz == bearing.frequency_hz
    )
    return min(beyond_noise_deg, default=0) > _MOST_SWING_DEG
