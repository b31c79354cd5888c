"""--position and --heading, for any source."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace

import msgspec

from cdf.base.errors import InputError
from cdf.base.places import parse_position
from cdf.base.units import compass_deg
from cdf.model.pose import Pose
from cdf.model.settings import SourceOptions
from cdf.model.stream import Block, Event, Source
from cdf.sources.altered import AlteredSource
from cdf.sources.navigator import STALE_S, Navigator, Reading

DEVICES = ("gpsd", "nmea")
_HISTORY_S = 15.0  # longer than samples can wait in any queue
_WAITED_S = 0.002
_DRAINED_S = 1.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 8.0  # between tries
_log = logging.getLogger("cdf")

Readings = Generator[Reading | None, None, None]
# Connects, then yields what it hears, and None a few times a second. It raises InputError when it cannot go on.
Device = Callable[[], Readings]


class NotReadyError(InputError):
    """A device that is not there now, but may well be soon, as while a computer starts."""


def posed(source: Source, options: SourceOptions) -> Source:
    position, heading_deg = options.position, options.heading_deg
    scheme = (position or "").partition(":")[0].lower()
    if position is None or scheme not in DEVICES:
        place = None if position is None else parse_position(position, ", or give gpsd or nmea:DEVICE")
        return _Fixed(source, place, heading_deg, options.keep_track)
    if not source.live:
        raise InputError(f"{source.name} was not made here and now; give --position as LAT,LON, or leave it out")
    from importlib.metadata import entry_points

    return Tracked(source, entry_points(group="cdf.positions")[scheme].load()(position), heading_deg)


class _Fixed(AlteredSource):
    """What is given replaces that part of any pose that the samples bring with them."""

    option = "--position and --heading"

    def __init__(
        self, source: Source, position: tuple[float, float] | None, heading_deg: float | None, keep_track: bool
    ) -> None:
        super().__init__(source)
        self._position, self._heading_deg, self._keep_track = position, heading_deg, keep_track

    def alter(self, block: Block) -> Block:
        if block.pose and self._keep_track:
            return block
        pose = block.pose or Pose(heading_deg=0.0)
        if self._position:
            pose = msgspec.structs.replace(pose, latitude_deg=self._position[0], longitude_deg=self._position[1])
        if self._heading_deg is not None:
            heading_deg, stale = compass_deg(self._heading_deg, 4), pose.stale and not self._position
            pose = msgspec.structs.replace(pose, heading_deg=heading_deg, heading_sigma_deg=0.0, stale=stale)
        return replace(block, pose=pose)


class Timed(AlteredSource):
    """A live source that knows when its samples were heard, so that each can have the pose of its own moment."""

    received_s = 0.0  # when the latest block's last sample reached the receiver, by `time.monotonic`

    def timed(self, events: Generator[Event, None, None]) -> Generator[Event, None, None]:
        """Samples may have stood in a queue. Whenever we have to wait, it is empty and the block before was fresh.

        That block's lag, the clock less its sample count and any wait that it knows of, dates those that follow.
        Silent losses change the lag, so only the last second's are kept.
        """
        drained: deque[tuple[float, float]] = deque()  # when, and the lag then
        last: Block | None = None
        lag_s = least_s = math.inf
        with closing(events):
            asked_s = time.monotonic()
            for event in events:
                now_s = time.monotonic()
                if now_s - asked_s > _WAITED_S:
                    drained.append((now_s, lag_s))
                    while drained[0][0] < now_s - _DRAINED_S:
                        drained.popleft()
                    least_s = min(lag for _, lag in drained)
                if isinstance(event, Block):
                    if last is None or event.info != last.info or event.uncounted:
                        drained.clear()
                        least_s = math.inf
                    last, signal_s = event, event.stop / event.info.sample_rate_hz
                    lag_s = now_s - signal_s - (event.waiting_s or 0.0)
                    least_s = min(least_s, lag_s)
                    self.received_s = signal_s + least_s
                yield event
                asked_s = time.monotonic()


class Tracked(Timed):
    option = "--position"

    def __init__(self, source: Source, device: Device, heading_deg: float | None) -> None:
        super().__init__(source)
        self._device, self._heading_deg = device, heading_deg
        self._history: deque[tuple[float, Pose]] = deque()
        self._lock = threading.Lock()

    def events(self) -> Generator[Event, None, None]:
        readings, stopping, troubles = self._device(), threading.Event(), set()
        try:
            next(readings)  # so that a slip in the device's name is an error now
        except NotReadyError as error:
            troubles.add(str(error))
            _log.warning("%s. Waiting for the GPS; meanwhile bearings have no position, and are flagged stale", error)
        thread = threading.Thread(
            target=self._listen, args=(readings, stopping, troubles), name="cdf position", daemon=True
        )
        thread.start()
        try:
            yield from self._altered(self.timed(self._source.events()))
        finally:
            stopping.set()
            thread.join(2)

    def alter(self, block: Block) -> Block:
        with self._lock:
            poses = (pose for at_s, pose in reversed(self._history) if at_s <= self.received_s)
            return replace(block, pose=next(poses, Pose(stale=True)))

    def _listen(self, readings: Readings, stopping: threading.Event, troubles: set[str]) -> None:
        """`troubles` are those that have been told since the device was last heard."""
        navigator, pause_s, said = Navigator(self._heading_deg), _FIRST_PAUSE_S, "".join(troubles)
        begun_s = time.monotonic()

        def update(reading: Reading | None) -> None:
            nonlocal said
            now_s = time.monotonic()
            if reading is not None:
                navigator.hear(reading, now_s)
            pose = navigator.pose(now_s)
            with self._lock:
                if not self._history or self._history[-1][1] != pose:
                    self._history.append((now_s, pose))
                while len(self._history) > 1 and self._history[1][0] < now_s - _HISTORY_S:
                    self._history.popleft()
            want = _want(navigator.has_fix(now_s), pose)
            if want != said and not troubles and (now_s - begun_s > STALE_S or not want):
                _log.warning(want or "the position and heading are good")
                said = want

        try:
            while not stopping.is_set():
                try:
                    with closing(readings):
                        for reading in readings:
                            if reading:
                                pause_s = _FIRST_PAUSE_S
                                troubles.clear()
                            update(reading)
                            if stopping.is_set():
                                return
                except InputError as error:
                    if str(error) not in troubles:
                        troubles.add(said := str(error))
                        _log.warning("%s (trying again)", error)
                until_s, pause_s = time.monotonic() + pause_s, min(2 * pause_s, _LONGEST_PAUSE_S)
                while not stopping.wait(0.1) and time.monotonic() < until_s:
                    update(None)
                readings = self._device()
        finally:  # whatever has happened, the last pose must not pass for a fresh one
            with self._lock:
                self._history.clear()


def _want(has_fix: bool, pose: Pose) -> str:
    if not has_fix:
        return "the GPS has no fix, so bearings are flagged stale until it has one"
    if pose.heading_deg is None:
        return "there is no heading, so bearings are flagged stale; drive forwards, add a compass or give --heading"
    return ""
