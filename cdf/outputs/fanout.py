"""All the outputs of a headless station, fed from one stream of reports."""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from cdf.base.errors import InputError
from cdf.model.records import Bearing, Report
from cdf.model.stream import End, Idle
from cdf.model.transmissions import Grouper, Transmission
from cdf.outputs.feeds import Feed
from cdf.outputs.logs import Log
from cdf.outputs.spool import Spool

_LONGEST_TRANSMISSION_S = 600.0  # a carrier that never stops would never be logged
_SILENT_S = 3.0
_PATIENCE_S = 2.0  # for a stalled reader, once told to stop
_log = logging.getLogger("cdf")


class Fanout:
    """A recording waits for its logs and loses nothing. A live source waits for nothing."""

    def __init__(
        self, logs: Sequence[Log], feeds: Sequence[Feed], *, live: bool, per_transmission: bool, alone: bool, maps: bool
    ) -> None:
        """A log that is `alone` ends the run if it cannot be written. `maps` says that some output needs a position."""
        self._logs: Sequence[Log | Spool] = [Spool(log, persistent=not alone) for log in logs] if live else logs
        self._feeds = feeds
        self._grouper = Grouper(_LONGEST_TRANSMISSION_S) if per_transmission else None
        self._wants_position = maps
        self._quiet_after_s = 0.0

    def take(self, event: Report | End | Idle) -> None:
        bearings: Sequence[Bearing] = ()
        if isinstance(event, Report):
            for feed in self._feeds:
                feed.send(event)
            self._check_position(event)
            bearings = _summaries(self._grouper.add(event)) if self._grouper else event.bearings
            self._quiet_after_s = time.monotonic() + _SILENT_S + event.duration_s
        elif self._grouper and (isinstance(event, End) or time.monotonic() > self._quiet_after_s):
            bearings = _summaries(self._grouper.finish())
        for log in self._logs if bearings or not isinstance(event, Idle) else ():
            log.write(bearings)

    def close(self, hurried: bool) -> None:
        """Raises if any record could not be written."""
        with ExitStack() as stack:
            for feed in self._feeds:
                stack.callback(feed.close)
            last = _summaries(self._grouper.finish()) if self._grouper else []
            for log in self._logs:
                stack.callback(_finish, log, last, _PATIENCE_S if hurried else None)

    def _check_position(self, report: Report) -> None:
        if self._wants_position and any(not b.flags and b.latitude_deg is None for b in report.bearings):
            _log.warning("these bearings have no position, so they cannot be put on a map; give --position")
            self._wants_position = False


def _summaries(ended: list[Transmission]) -> list[Bearing]:
    return [transmission.summary() for transmission in ended]


def _finish(log: Log | Spool, last: list[Bearing], patience_s: float | None) -> None:
    if isinstance(log, Log):
        try:
            if last:
                log.write(last)
        finally:
            log.close()
        return
    if last:
        with suppress(InputError, BrokenPipeError):
            log.write(last)
    log.close(patience_s)
    if isinstance(log.error, InputError):
        raise InputError(f"{log.error}; what was written before is whole")
    if log.error:
        raise log.error
    if log.lost:
        _log.warning("%d record(s) never reached %s", log.lost, log.name)
