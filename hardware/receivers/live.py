"""A receiver as a source: read in a thread of its own, watched for stalls, and opened again when it fails."""

import logging
import threading
from collections.abc import Callable, Generator, Iterable
from contextlib import closing

from cdf.base.errors import InputError
from cdf.model.stream import Block, Event, Idle, Source, StreamInfo

from .backlog import Backlog
from .link import POLL_S, Alive, Fault, Link, Loss, Piece, now_s
from .numbering import Numbering
from .pace import Pace

_IDLE_S = 0.1
_STALL_S = 2.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 8.0
_HEALTHY_S = 5.0  # a link that lasted this long starts the back-off afresh
_log = logging.getLogger("cdf")


class Receiver(Source):
    info: StreamInfo
    live = True

    def __init__(
        self, name: str, info: StreamInfo, connect: Callable[[], Link], *, opening_s: float = 10.0, paced: bool = True
    ) -> None:
        """`opening_s` is how long the first samples may take. `paced` says that they must come at their rate."""
        self.name = name
        self.info = info
        self.connect = connect
        self.opening_s = opening_s
        self.paced = paced

    def events(self) -> Generator[Event, None, None]:
        reader = Reader(self)
        reader.start()
        warn_at = 1
        try:
            while True:
                block = reader.backlog.get(_IDLE_S)
                if block is None and reader.error:
                    raise reader.error
                if (dropped := reader.backlog.dropped) >= warn_at:  # ever more seldom, so that a log stays readable
                    _log.warning(
                        "%d samples from %s have been dropped because cdf fell behind; "
                        "lower --sample-rate or use fewer channels",
                        dropped,
                        self.name,
                    )
                    warn_at = 10 * dropped
                yield block or Idle()
        finally:
            reader.stopping.set()
            reader.join()


class Reader(threading.Thread):
    def __init__(self, receiver: Receiver) -> None:
        super().__init__(name=f"cdf {receiver.name}", daemon=True)
        self.backlog = Backlog()
        self.stopping = threading.Event()
        self.error: Exception | None = None
        self._receiver = receiver
        self._numbering = Numbering(receiver.info)
        self._worked = False
        self._trouble = ""  # the latest fault, until samples come again
        self._losses = 0

    def run(self) -> None:
        pause_s = _FIRST_PAUSE_S
        try:
            while not self.stopping.is_set():
                opened_s = now_s()
                try:
                    with closing(self._receiver.connect()) as link:
                        self._read(link)
                except Fault as fault:
                    self._note(fault)
                self._put(self._numbering.flush())
                self._numbering.restart()
                pause_s = _FIRST_PAUSE_S if now_s() - opened_s > _HEALTHY_S else pause_s
                self.stopping.wait(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        except Exception as error:  # for the consumer to raise
            self.error = error

    def _note(self, fault: Fault) -> None:
        error = InputError(f"{self._receiver.name}: {fault}")
        if not self._worked:
            raise error from fault
        if str(error) != self._trouble:
            _log.warning("%s (trying again)", error)
        self._trouble = str(error)

    def _read(self, link: Link) -> None:
        pace = Pace()
        patience_s, heard_s = self._receiver.opening_s, now_s()
        for item in link:
            if self.stopping.is_set():
                return
            if item is None:
                self._put(self._numbering.flush())
                if now_s() - heard_s > patience_s:
                    raise Fault(f"no samples came for {patience_s:g} s; check that it is running and still connected")
                continue
            if isinstance(item, StreamInfo):
                if item != self._numbering.plan:
                    self._numbering = Numbering(item)
                continue
            if isinstance(item, Loss):
                self._lose()
                pace = Pace()
            elif isinstance(item, Alive):
                self._worked = True
            else:
                self._take(item, pace)
            patience_s, heard_s = _STALL_S, now_s()
        raise Fault("the stream ended")

    def _lose(self) -> None:
        self._numbering.lose()
        self._losses += 1
        if self._losses.bit_count() == 1:  # the 1st, 2nd, 4th, ...
            _log.warning(
                "%s has overflowed %d time(s); if that goes on, lower --sample-rate", self._receiver.name, self._losses
            )

    def _take(self, piece: Piece, pace: Pace) -> None:
        plan = self._numbering.plan
        if not piece.stale:
            self._worked = True
            if self._trouble:
                _log.warning("%s is back", self._receiver.name)
                self._trouble = ""
            pace.add(len(piece.raw) / plan.sample_bytes / plan.sample_rate_hz, piece.heard_s)
            if self._receiver.paced and pace.is_late():
                raise Fault("samples are coming too slowly, so some are lost or stale; lower --sample-rate")
        self._put(self._numbering.push(piece), pace.is_early if piece.can_wait else None)

    def _put(self, blocks: Iterable[Block], may_wait: Callable[[], bool] | None = None) -> None:
        for block in blocks:
            while may_wait and may_wait() and not self.stopping.is_set() and not self.backlog.has_room(block, POLL_S):
                pass
            self.backlog.put(block)
