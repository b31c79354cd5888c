"""A source under the operator's hand: a live one runs as it will, and a recording can be paused, wound and hurried."""

import math
import time
from collections.abc import Generator
from contextlib import closing

from cdf.model.records import Report
from cdf.model.stream import Block, End, Event, Idle, Source

_PIECE_S = 0.02  # on the wall, between the pieces of a recording
_MOST_LATE_S = 0.5  # after a stall, carry on from about now instead of racing to catch up


class Player:
    def __init__(self, source: Source, speed: float, loop: bool = False) -> None:
        self.speed, self.loop = speed, loop
        self.paused = self.ended = False
        self.peeking = False  # playing on, though paused, to show the place that was sought
        self.can_seek = not source.live and source.duration_s is not None
        self._source = source
        self._events: Generator[Event, None, None] | None = None
        self._due_s = 0.0
        self._fresh = True  # no samples yet in this pass

    def wait_s(self) -> float:
        """Until there is more to read."""
        if self.ended or (self.paused and not self.peeking):
            return math.inf
        return 0.0 if self._source.live or self.peeking else max(0.0, self._due_s - time.monotonic())

    def events(self) -> Generator[Event, None, None]:
        """Each when it is due, until the source ends."""
        try:
            while not self.ended:
                if wait_s := self.wait_s():
                    time.sleep(wait_s)
                yield self.read()
        finally:
            self.release()

    def read(self) -> Event:
        if self._events is None:
            self._events = self._source.events() if self._source.live else self._pieces(0)
        event = next(self._events, None)
        if isinstance(event, Block) or (isinstance(event, Report) and not self._source.live):
            self._fresh = False
            late_s = time.monotonic() - _MOST_LATE_S
            self._due_s = self._due_s if self._due_s > late_s else time.monotonic()
            self._due_s += event.duration_s / self.speed
        if event is None or (isinstance(event, End) and not self._source.live):
            self.release()
            self.ended = self._fresh or not (self.loop and self.can_seek)
            self.peeking, self._fresh = False, True
        return event or Idle()

    def seek(self, to_s: float) -> None:
        self.release()
        self._events = self._pieces(to_s)
        self.ended, self.peeking, self._due_s, self._fresh = False, self.paused, 0.0, not to_s

    def release(self) -> None:
        """Let go of the file or device. Reading again starts it afresh."""
        events, self._events = self._events, None
        if events is not None:
            events.close()

    def _pieces(self, from_s: float) -> Generator[Event, None, None]:
        with closing(self._source.events_from(from_s) if from_s else self._source.events()) as events:
            for event in events:
                if not isinstance(event, Block):
                    yield event
                    continue
                yield from event.pieces(math.ceil(min(_PIECE_S * self.speed, 1) * event.info.sample_rate_hz))
