"""A log as an output: a record for each window, or for each transmission."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

from cdf.base.errors import InputError
from cdf.dsp.report.analysis import Analysis
from cdf.model.records import Bearing, Report
from cdf.model.stream import Block, End, Event, Idle
from cdf.model.transmissions import Grouper, Transmission
from cdf.outputs.logs import Log
from cdf.outputs.output import Output
from cdf.outputs.spool import Spool

_LONGEST_TRANSMISSION_S = 600.0  # a carrier that never stops would never be logged
_SILENT_S = 3.0
_PATIENCE_S = 2.0  # for a stalled reader, once told to stop
_log = logging.getLogger("cdf")


class Logbook(Output):
    """A recording waits for its log and loses nothing. A live source waits for nothing, so its log is a `Spool`."""

    def __init__(
        self,
        log: Log | Spool,
        per_transmission: bool = False,
        uptime: Output | None = None,
        with_clips: Callable[[Report], Report] | None = None,
    ) -> None:
        """`uptime` keeps the account of when the station was listening, which belongs with its log."""
        self._log, self._uptime, self._with_clips = log, uptime or Output(), with_clips
        self._grouper = Grouper(_LONGEST_TRANSMISSION_S) if per_transmission else None
        self._quiet_after_s = 0.0

    def take(self, event: Event | Analysis) -> None:
        bearings: Sequence[Bearing] = ()
        self._uptime.take(event)
        if isinstance(event, Block | Analysis):
            return
        if isinstance(event, Report):
            event = self._with_clips(event) if self._with_clips else event
            bearings = _summaries(self._grouper.add(event)) if self._grouper else event.bearings
            self._quiet_after_s = time.monotonic() + _SILENT_S + event.duration_s
        elif self._grouper and (isinstance(event, End) or time.monotonic() > self._quiet_after_s):
            bearings = _summaries(self._grouper.finish())
        if bearings or not isinstance(event, Idle):
            self._log.write(bearings)

    def close(self, hurried: bool = False) -> None:
        self._uptime.close(hurried)
        log, last = self._log, _summaries(self._grouper.finish()) if self._grouper else []
        if isinstance(log, Log):
            with closing(log):
                if last:
                    log.write(last)
            return
        if last:
            with suppress(InputError, BrokenPipeError):
                log.write(last)
        log.close(_PATIENCE_S if hurried else None)
        if isinstance(log.error, InputError):
            raise InputError(f"{log.error}; what was written before is whole")
        if log.error:
            raise log.error
        if log.lost:
            _log.warning("%d record(s) never reached %s", log.lost, log.name)


def _summaries(ended: list[Transmission]) -> list[Bearing]:
    return [transmission.summary() for transmission in ended]
