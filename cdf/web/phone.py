"""A phone as the GPS of a live source that has no other."""

import copy
import math
import threading
from collections import deque
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import msgspec

from cdf.base.earth import to_space
from cdf.base.errors import InputError
from cdf.model.pose import MOST_HEADING_SIGMA_DEG, Pose
from cdf.model.records import Report
from cdf.model.stream import Block, Event, Source
from cdf.sources.navigator import STALE_S, GpsFix, Navigator, NoFix
from cdf.sources.position import Timed
from cdf.web.orders import Position

_MOST_FIXES = 200  # twenty seconds at the greatest rate, which is longer than samples can wait in any queue
_KEPT_FOR_S = 10.0  # a phone that has been silent for longer may be replaced
_MOST_ERROR_M = 50.0  # a rougher position is from masts or Wi-Fi, and its course is worthless
_MOST_EARLY_S = 0.5  # a page that is further ahead of the station's clock has lost track of it
_USUAL_DELAY_S = 0.3  # which the navigator allows for already
_UNSEEN_DEG_PER_S = 6.0  # the doubt that each further second adds, since a turn may have begun in it


@dataclass(frozen=True)
class _Known:
    """What was known once one fix had come."""

    position: Position
    came_s: float
    navigator: Navigator


class PhoneGps:
    """The server's thread gives it positions, and the engine's asks for poses. Times are by `time.monotonic`."""

    def __init__(self, heading_deg: float | None, refusal: str = "") -> None:
        self.refusal = refusal  # why no phone can be the GPS
        self._heading_deg = heading_deg
        self._known: deque[_Known] = deque(maxlen=_MOST_FIXES)
        self._lock = threading.Lock()

    def hear(self, position: Position, now_s: float) -> None:
        """The first phone to speak is chosen, and stays so until it lets go or falls silent."""
        if self.refusal:
            raise InputError(self.refusal)
        last = self._known[-1] if self._known else None
        if last and last.position.phone != position.phone:
            if now_s - last.came_s < _KEPT_FOR_S:
                raise InputError("another phone is the GPS; turn it off there first")
            last = None
        if position.at_s > now_s + _MOST_EARLY_S or (last and position.at_s <= last.position.at_s):
            return
        navigator = copy.copy(last.navigator) if last else Navigator(self._heading_deg)
        navigator.hear(_reading(position, last.position if last else None), position.at_s)
        with self._lock:
            self._known.append(_Known(position, now_s, navigator))

    def release(self, phone: str) -> None:
        with self._lock:
            if self._known and self._known[-1].position.phone == phone:
                self._known.clear()

    def pose(self, at_s: float) -> Pose | None:
        """None while no phone is chosen."""
        with self._lock:
            if not self._known:
                return None
            known = next((each for each in reversed(self._known) if each.position.at_s <= at_s), None)
        if known is None:
            return Pose(stale=True)
        pose = known.navigator.pose(at_s)
        late_s = known.came_s - known.position.at_s - _USUAL_DELAY_S
        if late_s <= 0 or not (pose.speed_m_s and pose.heading_sigma_deg):
            return pose
        sigma_deg = min(round(math.hypot(pose.heading_sigma_deg, _UNSEEN_DEG_PER_S * late_s), 1), 180)
        is_stale = pose.stale or sigma_deg > MOST_HEADING_SIGMA_DEG
        return msgspec.structs.replace(pose, heading_sigma_deg=sigma_deg, stale=is_stale)

    @property
    def is_chosen(self) -> bool:
        return bool(self._known)

    def trouble(self, now_s: float) -> str:
        if not self._known:
            return ""
        last = self._known[-1]
        if now_s - last.came_s > STALE_S:
            return "The phone that is the GPS has gone quiet"
        if last.position.accuracy_m > _MOST_ERROR_M:
            return f"The phone knows its place only to {last.position.accuracy_m:.0f} m"
        if not last.navigator.has_fix(now_s):
            return "The phone's positions come too late"
        return "No heading yet: drive forwards" * (last.navigator.pose(now_s).heading_deg is None)


def _reading(position: Position, last: Position | None) -> GpsFix | NoFix:
    if position.accuracy_m > _MOST_ERROR_M:
        return NoFix()
    place = position.latitude_deg, position.longitude_deg
    if position.speed_m_s is not None or last is None:
        return GpsFix(*place, position.speed_m_s, position.course_deg)
    # With no speed it would pass for parked, and an old course would be held while the car turned.
    moved_m = math.dist(to_space(*place), to_space(last.latitude_deg, last.longitude_deg))
    return GpsFix(*place, min(moved_m / (position.at_s - last.at_s), 1e3), None)


class PhonePosed(Timed):
    """Samples that bring their own place keep it."""

    def __init__(self, source: Source, gps: PhoneGps) -> None:
        super().__init__(source)
        self._gps = gps

    def events(self) -> Generator[Event, None, None]:
        with closing(self.timed(self._source.events())) as events:
            for event in events:
                self.info = self._source.info
                if isinstance(event, Report):
                    self._gps.refusal = "these bearings come from another station, which gives their position"
                yield self.alter(event) if isinstance(event, Block) else event

    def alter(self, block: Block) -> Block:
        if block.pose and block.pose.latitude_deg is not None:
            self._gps.refusal = "the source brings its own position"
            return block
        pose = self._gps.pose(self.received_s)
        return replace(block, pose=pose) if pose else block
