"""A log written by a thread of its own, so that a stalled pipe or disk cannot hold up a live receiver."""

import logging
import threading
from collections import deque
from collections.abc import Sequence

from cdf.base.errors import InputError
from cdf.model.records import Bearing
from cdf.outputs.logs import Log

MAX_WAITING = 20_000  # records: half an hour of one busy channel
_RETRY_S = 1.0
_log = logging.getLogger("cdf")


class Spool:
    def __init__(self, log: Log, persistent: bool) -> None:
        """A `persistent` one outlives a full disk, for the sake of the other outputs, and writes again when it can."""
        self.name = log.name
        self.lost = 0  # records
        self.error: Exception | None = None  # why it is not being written
        self._log, self._persistent = log, persistent
        self._waiting: deque[Bearing] = deque(maxlen=MAX_WAITING)
        self._begun = False
        self._woken, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="cdf log", daemon=True)
        self._thread.start()

    def write(self, bearings: Sequence[Bearing]) -> None:
        if self.error and not self._thread.is_alive():
            raise self.error
        if (surplus := len(self._waiting) + len(bearings) - MAX_WAITING) > 0:
            if not self.lost:
                _log.warning("%s is not keeping up, so its oldest records are being dropped", self.name)
            self.lost += surplus
        self._waiting.extend(bearings)
        self._begun = True
        self._woken.set()

    def close(self, patience_s: float | None) -> None:
        """Wait so long, or for ever, for what is left to be written."""
        self._closing.set()
        self._woken.set()
        self._thread.join(patience_s)
        self.lost += len(self._waiting)

    def _run(self) -> None:
        try:
            closing = False
            while not closing:
                self._woken.wait()
                self._woken.clear()
                closing = self._closing.is_set()
                if self._begun:
                    self._insist([])  # its chance to write a header, or to flush to the disk
                while self._waiting:  # one at a time, so that a failure leaves no doubt about which were written
                    self._insist([self._waiting.popleft()])
            self._log.close()
        except Exception as error:  # for the pipeline's thread to raise
            self.error = error

    def _insist(self, bearings: list[Bearing]) -> None:
        while True:
            try:
                self._log.write(bearings)
            except InputError as error:
                if not self._persistent or self._closing.is_set():
                    raise
                if not self.error:
                    _log.warning("%s (trying again; the other outputs go on)", error)
                self.error = error
                self._closing.wait(_RETRY_S)
                continue
            if self.error:
                _log.warning("%s is being written again", self.name)
                self.error = None
            return
