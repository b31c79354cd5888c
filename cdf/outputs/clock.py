"""Keeping records' times right when the computer's clock is set while cdf runs, as a Raspberry Pi's is.

A receiver reads the clock once, and then counts samples. To tell it of a jump would begin a new run and lose the
switch's timing, so the times are put right on their way to the outputs instead.
"""

import dataclasses
import logging
import sys
import time
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from msgspec.structs import replace

from cdf.dsp.report.analysis import Analysis
from cdf.model.records import Report
from cdf.model.settings import SourceOptions
from cdf.model.stream import Block, Event, Source, StreamInfo
from cdf.outputs.output import Output

_LEAST_JUMP_S = 1.0  # less may be only a pause between reading two clocks, or a phone's delay
_log = logging.getLogger("cdf")


def _steady_s() -> float:
    """The clock by which receivers measure a gap, so that a computer's sleep is not counted twice."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


def _skew_s() -> float:
    return time.time() - _steady_s()


class Clock:
    def __init__(self, source: Source, options: SourceOptions) -> None:
        is_dated_elsewhere = options.start_time or source.name.startswith(("tcp://", "ipc://", "inproc://"))
        self._dates_source = source.live and not is_dated_elsewhere
        self._told_skew_s: float | None = None
        self._start_time_ns: int | None = None  # of the run in hand
        self._start_skew_s = self._correction_s = 0.0

    def tell(self, unix_s: float) -> None:
        """The time by a better clock, which is then followed in place of the computer's. Any thread may tell it."""
        self._told_skew_s = unix_s - _steady_s()

    def unix_s(self) -> float:
        return time.time() if self._told_skew_s is None else _steady_s() + self._told_skew_s

    def follow(self, info: StreamInfo) -> None:
        if info.start_time_ns != self._start_time_ns:
            self._start_time_ns, self._start_skew_s, self._correction_s = info.start_time_ns, _skew_s(), 0.0

    def correction_s(self) -> float:
        """What must now be added to the source's times."""
        if not self._dates_source or self._start_time_ns is None:
            return 0.0
        skew_s = _skew_s() if self._told_skew_s is None else self._told_skew_s
        if abs(jump_s := skew_s - self._start_skew_s - self._correction_s) > _LEAST_JUMP_S:
            self._correction_s += jump_s
            way = "forward" if jump_s > 0 else "back"
            _log.warning("the clock has been put %s by %.0f s; records from now on have the new time", way, abs(jump_s))
        return self._correction_s

    def dating(self, outputs: Iterable[tuple[str, Output]]) -> Iterator[tuple[str, Output]]:
        return ((name, _Dated(output, self) if self._dates_source else output) for name, output in outputs)


class _Dated(Output):
    def __init__(self, output: Output, clock: Clock) -> None:
        self._output, self._clock, self.wants_spectra = output, clock, output.wants_spectra
        self._run: tuple[int | None, int] = None, 0  # its start, and the correction when this output first saw it

    def take(self, event: Event | Analysis) -> None:
        if isinstance(event, Block):
            self._clock.follow(event.info)
            event = self._block(event)
        elif isinstance(event, Report) and (by_s := self._clock.correction_s()):
            event = replace(event, bearings=tuple(replace(b, time=_later(b.time, by_s)) for b in event.bearings))
        self._output.take(event)

    def close(self, hurried: bool = False) -> None:
        self._output.close(hurried)

    def _block(self, block: Block) -> Block:
        """A recording keeps the time that it began with, since a jump would break it in two."""
        start_ns = block.info.start_time_ns
        if start_ns != self._run[0]:
            self._run = start_ns, 1000 * round(1e6 * self._clock.correction_s())
        if start_ns is None or not self._run[1]:
            return block
        return dataclasses.replace(block, info=replace(block.info, start_time_ns=start_ns + self._run[1]))


def _later(text: str | None, by_s: float) -> str | None:
    if text is None:
        return None
    instant = datetime.fromisoformat(text) + timedelta(seconds=by_s)
    return instant.isoformat(timespec="microseconds").replace("+00:00", "Z")
