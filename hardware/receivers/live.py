"""A receiver as a source: read in a thread of its own, watched for stalls, and opened again when it fails."""

import logging
import threading
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass, replace

from cdf.base.errors import InputError
from cdf.model.stream import Block, Event, Idle, Source, StreamInfo

from .backlog import Backlog
from .gain import GainControl
from .link import POLL_S, Alive, Fault, GainSet, Link, Loss, Piece, now_s
from .numbering import Numbering
from .pace import Pace

_IDLE_S = 0.1
_STALL_S = 2.0
_LEAST_S = 0.05  # of signal, in that time
_TOO_LITTLE = "next to no samples are coming; check the link, and that the receiver is working"
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 8.0
_HEALTHY_S = 5.0  # a link that lasted this long starts the back-off afresh
_log = logging.getLogger("cdf")


@dataclass(frozen=True)
class Step:
    """One tuning. If it has `retune`, that asks the open link to come here; if not, the link is opened afresh."""

    info: StreamInfo
    connect: Callable[[], Link]
    retune: Callable[[], None] | None = None


class Receiver(Source):
    info: StreamInfo
    gain: GainControl | None
    live = True

    def __init__(
        self, name: str, *steps: Step, opening_s: float = 10.0, paced: bool = True, gain: GainControl | None = None
    ) -> None:
        """`opening_s` is how long the first samples may take. `paced` says that they must come at their rate."""
        self.name, self.gain = name, gain
        self.info, self.steps = steps[0].info, len(steps)
        self.opening_s = opening_s
        self.paced = paced
        self._steps, self._number = steps, 0

    @property
    def step(self) -> Step:
        """The one that is wanted."""
        return self._steps[self._number]

    def number_of(self, step: Step) -> int:
        return self._steps.index(step)

    def step_on(self) -> None:
        self._number = (self._number + 1) % self.steps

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
                        "lower --sample-rate, or if it is recording use a faster disk",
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
        self._gain = receiver.gain
        self._fixed_gain_db: float | None = None  # of a receiver that has no control
        self._turn_to(receiver.step)
        self._numbering = Numbering(self._step.info)
        self._worked = False
        self._trouble = ""  # the latest fault, until samples come again
        self._scanned_past: set[str] = set()  # faults that a scan meets again on every lap
        self._losses = 0

    def run(self) -> None:
        pause_s = _FIRST_PAUSE_S
        try:
            while not self.stopping.is_set():
                opened_s = now_s()
                try:
                    with closing(self._step.connect()) as link:
                        self._read(link)
                    has_failed = False
                except Fault as fault:
                    self._note(fault)
                    self._receiver.step_on()  # one step that the tuner cannot reach must not stop the rest
                    has_failed = True
                self._put(self._numbering.flush())
                self._numbering.restart()
                if (step := self._receiver.step) is not self._step:
                    self._turn_to(step)
                    self._numbering.retune(step.info)
                if not has_failed:
                    continue
                pause_s = _FIRST_PAUSE_S if now_s() - opened_s > _HEALTHY_S else pause_s
                self.stopping.wait(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        except Exception as error:  # for the consumer to raise
            self.error = error

    def _turn_to(self, step: Step) -> None:
        self._step = step
        if self._gain:
            self._gain.tune(self._receiver.number_of(step))

    def _note(self, fault: Fault) -> None:
        error = InputError(f"{self._receiver.name}: {fault}")
        if not self._worked and str(fault) != _TOO_LITTLE:  # then it is there, and may get better
            raise error from fault
        if str(error) != self._trouble and str(error) not in self._scanned_past:
            _log.warning("%s (trying again)", error)
        self._trouble = str(error)
        if self._receiver.steps > 1:
            self._scanned_past.add(str(error))

    def _read(self, link: Link) -> None:
        pace = Pace()
        patience_s, heard_s, unheard_s = self._receiver.opening_s, now_s(), 0.0
        for item in link:
            if self.stopping.is_set():
                return
            if (step := self._receiver.step) is not self._step:
                if step.retune is None:
                    return
                self._turn_to(step)
                step.retune()
            if item is None:
                self._put(self._numbering.flush())
                if now_s() - heard_s > patience_s:
                    if unheard_s and not self._worked:
                        raise Fault(_TOO_LITTLE)
                    raise Fault(f"no samples came for {patience_s:g} s; check that it is running and still connected")
                continue
            if isinstance(item, StreamInfo):
                if item != self._numbering.plan:
                    self._put(self._numbering.flush())
                    self._numbering.retune(item)
                continue
            if isinstance(item, GainSet):
                self._put(self._numbering.flush())
                self._fixed_gain_db = item.gain_db
                if self._gain:
                    self._gain.confirm(item, pace.unheard_s())
                continue
            if isinstance(item, Loss):
                self._lose()
                pace = Pace()
            elif isinstance(item, Alive):
                self._worked = True
            else:
                self._take(item, pace)
                # A few bytes now and then are no sign of life.
                unheard_s += len(item.raw) / self._numbering.plan.sample_bytes / self._numbering.plan.sample_rate_hz
                if unheard_s < _LEAST_S:
                    if now_s() - heard_s > patience_s:
                        raise Fault(_TOO_LITTLE)
                    continue
                unheard_s = 0.0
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
        if pace.has_begun or not piece.stale:  # a scan's stale samples took their time too
            pace.add(len(piece.raw) / plan.sample_bytes / plan.sample_rate_hz, piece.heard_s)
        if not piece.stale:
            self._worked = True
            if self._trouble and not self._scanned_past:
                _log.warning("%s is back", self._receiver.name)
            self._trouble = ""
            if self._receiver.paced and pace.is_late():
                raise Fault("samples are coming too slowly, so some are lost or stale; lower --sample-rate")
        self.backlog.can_wait = piece.can_wait and pace.is_early()
        self._put(self._numbering.push(piece), pace.is_early if piece.can_wait else None)

    def _put(self, blocks: Iterable[Block], may_wait: Callable[[], bool] | None = None) -> None:
        for block in blocks:
            while may_wait and may_wait() and not self.stopping.is_set() and not self.backlog.has_room(block, POLL_S):
                pass
            self.backlog.put(self._gain.marked(block) if self._gain else replace(block, gain_db=self._fixed_gain_db))
        if self._gain:
            self._gain.poll()
