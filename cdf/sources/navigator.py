"""From GPS fixes and compass readings to a pose, with an honest word on how good its heading is.

A GPS gives the way that the vehicle moves, not the way that it faces. The two agree only while it drives forwards.
"""

import math
from dataclasses import dataclass
from datetime import date

from cdf.base.units import compass_deg, wrap
from cdf.model.pose import MOST_HEADING_SIGMA_DEG, Pose
from cdf.sources.magnetism import variation_deg

STALE_S = 3.0
_MOVING_M_S = 2.0  # any slower, the course is mostly noise
_CREEPING_M_S = 0.5  # a parked receiver's speed seldom reads more
_CREEP_DEG_PER_M = 2.0  # that a vehicle may turn while it creeps, too gently to show
_SWERVE = 2.5  # standard deviations
_FORWARDS_M_S = 6.0  # nobody reverses faster
_SPEED_ERROR_M_S = 0.1
_LEAST_SIGMA_DEG = 1.0
_GPS_DELAY_S = 0.3
_MOVED_UNSEEN_M = 30.0
_M_PER_DEG = 111_200.0


@dataclass(frozen=True)
class GpsFix:
    latitude_deg: float
    longitude_deg: float
    speed_m_s: float | None
    course_deg: float | None
    epoch: object = None  # the GPS's time; one fix may be reported several times


class NoFix:
    """The GPS says that it has lost its fix."""


@dataclass(frozen=True)
class Compass:
    heading_deg: float
    is_magnetic: bool = False  # then it is of no use until a fix gives the variation


Reading = GpsFix | NoFix | Compass


@dataclass(frozen=True)
class _Heading:
    degrees: float
    sigma_deg: float
    at_s: float

    def followed_by(self, degrees: float, sigma_deg: float, at_s: float, delay_s: float) -> "_Heading":
        """It will be out by about as much as it turns before the next comes."""
        interval_s = max(at_s - self.at_s, 0.1)
        turn_deg = abs(wrap(degrees - self.degrees, 360)) * (1 + delay_s / interval_s)
        return _Heading(degrees, math.hypot(sigma_deg, turn_deg), at_s)


class Navigator:
    """Times are seconds on any steady clock."""

    def __init__(self, fixed_heading_deg: float | None) -> None:
        self._fixed_deg = fixed_heading_deg
        self._fix: GpsFix | None = None
        self._fix_s = -math.inf
        self._has_fix = False
        self._course: _Heading | None = None
        self._compass: _Heading | None = None
        self._crept_m = self._swerved_deg = 0.0  # since the course was last sure
        self._reversing = False

    def hear(self, reading: Reading, now_s: float) -> None:
        if isinstance(reading, Compass):
            if (east_deg := self._variation_deg() if reading.is_magnetic else 0.0) is None:
                return
            first = _Heading((reading.heading_deg + east_deg) % 360, _LEAST_SIGMA_DEG, now_s)
            self._compass = (self._compass or first).followed_by(first.degrees, first.sigma_deg, now_s, 0.0)
        elif isinstance(reading, NoFix):
            self._has_fix = False
        elif not self._repeats(reading):
            self._follow(reading, now_s)
            self._fix, self._fix_s, self._has_fix = reading, now_s, True

    def pose(self, now_s: float) -> Pose:
        fix, heading = self._fix, self._heading(now_s)
        sure = heading is not None and heading.sigma_deg <= MOST_HEADING_SIGMA_DEG
        return Pose(
            latitude_deg=round(fix.latitude_deg, 7) if fix else None,
            longitude_deg=round(fix.longitude_deg, 7) if fix else None,
            heading_deg=compass_deg(heading.degrees, 1) if heading else None,
            heading_sigma_deg=round(min(heading.sigma_deg, 180), 1) if heading else 0.0,
            speed_m_s=round(fix.speed_m_s or 0, 1) if fix else 0.0,
            stale=not (sure and self.has_fix(now_s)),
        )

    def has_fix(self, now_s: float) -> bool:
        return self._has_fix and now_s - self._fix_s <= STALE_S

    def _variation_deg(self) -> float | None:
        fix = self._fix
        return (
            None
            if fix is None
            else variation_deg(round(fix.latitude_deg, 1), round(fix.longitude_deg, 1), date.today())
        )

    def _repeats(self, fix: GpsFix) -> bool:
        last = self._fix
        if last is None or fix.epoch is None or fix.epoch != last.epoch:
            return False
        return fix.speed_m_s is None or last.speed_m_s is not None  # a repeat that brings the speed is news

    def _follow(self, fix: GpsFix, now_s: float) -> None:
        last, course, speed_m_s = self._fix, self._course, fix.speed_m_s or 0.0
        moved_m = _distance_m(last, fix) if last else 0.0
        if now_s - self._fix_s > STALE_S and moved_m > _MOVED_UNSEEN_M:
            self._course = course = None  # it may have turned any way in the tunnel
        if speed_m_s <= _CREEPING_M_S:
            return
        sigma_deg = math.hypot(_LEAST_SIGMA_DEG, math.degrees(_SPEED_ERROR_M_S / speed_m_s))
        if speed_m_s < _MOVING_M_S or fix.course_deg is None:
            self._crept_m += speed_m_s * min(now_s - self._fix_s, STALE_S)
            # So slow a course is too rough to steer by, but good enough to show a turn into a lay-by.
            off_deg = abs(wrap(fix.course_deg - course.degrees, 360)) if course and fix.course_deg is not None else 0
            self._swerved_deg = max(self._swerved_deg, off_deg if off_deg > _SWERVE * sigma_deg else 0)
            return
        backwards = course is not None and abs(wrap(fix.course_deg - course.degrees, 360)) > 110
        rolling = last is not None and (last.speed_m_s or 0) >= _MOVING_M_S
        self._reversing = (backwards or (self._reversing and rolling)) and speed_m_s < _FORWARDS_M_S
        if self._reversing:
            self._crept_m = math.inf
            return
        first = _Heading(fix.course_deg, sigma_deg, now_s)
        self._course = (course or first).followed_by(first.degrees, sigma_deg, now_s, _GPS_DELAY_S)
        self._crept_m = self._swerved_deg = 0.0

    def _heading(self, now_s: float) -> _Heading | None:
        """The fixed one; or a compass's; or the course, which is held while the vehicle stands."""
        if self._fixed_deg is not None:
            return _Heading(self._fixed_deg, 0.0, now_s)
        compass, course = self._compass, self._course
        if compass and now_s - compass.at_s <= STALE_S:
            return compass
        if course and (compass is None or course.at_s > compass.at_s):
            unseen_deg = _CREEP_DEG_PER_M * self._crept_m
            return _Heading(course.degrees, math.hypot(course.sigma_deg, unseen_deg, self._swerved_deg), course.at_s)
        return compass and _Heading(compass.degrees, math.inf, compass.at_s)


def _distance_m(one: GpsFix, other: GpsFix) -> float:
    east_deg = wrap(other.longitude_deg - one.longitude_deg, 360) * math.cos(math.radians(one.latitude_deg))
    return _M_PER_DEG * math.hypot(east_deg, other.latitude_deg - one.latitude_deg)
