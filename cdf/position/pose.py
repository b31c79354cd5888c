"""A position and heading, which travel with the samples, and what they make of a report."""

import math
from typing import Annotated

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from cdf.records import STALE, Angle, Bearing, Latitude, Longitude, Report

MOST_HEADING_SIGMA_DEG = 8.0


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


def located(report: Report, pose: Pose) -> Report:
    """With true bearings, the place from which they were taken, and the heading's doubt added to theirs."""
    if pose.heading_deg is not None:
        report = report.turned(pose.heading_deg)

    def placed(bearing: Bearing) -> Bearing:
        sigma_deg = 0 if bearing.heading_deg is None else min(pose.heading_sigma_deg, 2 * MOST_HEADING_SIGMA_DEG)
        return replace(
            bearing,
            latitude_deg=pose.latitude_deg,
            longitude_deg=pose.longitude_deg,
            sigma_deg=round(math.hypot(bearing.sigma_deg, sigma_deg), 4),
            flags=bearing.flags + (STALE,) * pose.stale,
        )

    return replace(report, bearings=tuple(map(placed, report.bearings)), speed_m_s=pose.speed_m_s)
