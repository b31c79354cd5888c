"""A log of bearings played again as reports, for a display to show with its slider."""

import logging
import math
from collections.abc import Generator
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NoReturn

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from cdf.base.errors import InputError
from cdf.files.logs import is_log, read_log
from cdf.model.options import WHOLE_CAPTURE
from cdf.model.records import RELATIVE, RESYNC, Bearing, Lock, Report
from cdf.model.settings import DEFAULT_WINDOW_S, Settings
from cdf.model.stream import End, Event, Source

MOST_RECORDS = 300_000  # eight hours of a signal that never stops; they take about 200 MB
LONGEST_SILENCE_S = 5.0  # is played as it was. A longer one is cut to this, or a week's log would be all waiting.
_WINDOWS_S = (DEFAULT_WINDOW_S, 0.5)  # shorter would flood the display, and longer would make the slider jump
_LONGEST_RECORD_S = 3600.0  # cdf writes none longer than ten minutes
_LATE_S = 6.0  # a transmission is logged at most this long after a later one; further back is another run
_log = logging.getLogger("cdf")


def holds_bearings(path: Path) -> bool:
    try:
        return is_log(path) and next(read_log(path), None) is not None
    except InputError:
        return False


class LogOfBearings(Source):
    """A log that was named as a SOURCE. A display makes it `playable`; whoever asks about its samples is refused."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.name

    @property
    def info(self) -> NoReturn:  # type: ignore[override]
        raise InputError(
            f"{self.path} is a log of bearings, not a recording; give it to `cdf gui`, `cdf locate` or `cdf report`"
        )

    def events(self) -> Generator[Event, None, None]:
        return self.info


def playable(source: Source) -> Source:
    return LogReplay(source.path) if isinstance(source, LogOfBearings) else source


class LogReplay(Source):
    """Its offsets count along the replay. Each record keeps its own `time`."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        records = list(islice(read_log(path), MOST_RECORDS + 1))
        if not records:
            raise InputError(f"{path} holds no bearings to play")
        if len(records) > MOST_RECORDS:
            _log.warning("only the first %d records of %s are played; `cdf report` reads them all", MOST_RECORDS, path)
            records.pop()
        lengths_s = np.array([each.duration_s for each in records]).clip(0, _LONGEST_RECORD_S)
        lengths_s[lengths_s == 0] = DEFAULT_WINDOW_S  # a table does not say
        self._window_s = float(np.median(lengths_s).clip(*_WINDOWS_S))
        starts_s = _starts_s(records, lengths_s)
        order = starts_s.argsort(kind="stable")
        self._records: list[Bearing] = [records[number] for number in order]
        self._lengths_s = lengths_s[order]
        self._starts_s = _without_long_silences(starts_s[order], self._lengths_s)
        # A record is in each window whose middle it covers, or failing that in the one that has its own middle.
        begins, ends = self._starts_s / self._window_s, (self._starts_s + self._lengths_s) / self._window_s
        firsts, stops = np.round(begins + 1e-4), np.round(ends + 1e-4)
        self._firsts = np.where(stops > firsts, firsts, (begins + ends) // 2).astype(np.int64)
        self._stops = np.maximum(stops.astype(np.int64), self._firsts + 1)
        self._windows = int(self._stops.max())
        self.duration_s = self._windows * self._window_s
        self.settings = Settings(band=(WHOLE_CAPTURE,) if any(each.signal for each in records) else ())

    def events(self) -> Generator[Event, None, None]:
        return self.events_from(0.0)

    def events_from(self, start_s: float) -> Generator[Event, None, None]:
        first = min(int(start_s / self._window_s), self._windows - 1)
        coming = np.flatnonzero(self._stops > first)
        waiting: list[int] = coming[self._firsts[coming].argsort(kind="stable")][::-1].tolist()
        last = self._records[max(waiting[-1] - 1, 0)]  # which says where the station is while nothing is heard
        on_air: list[int] = []
        for window in range(first, self._windows):
            on_air = [number for number in on_air if self._stops[number] > window]
            while waiting and self._firsts[waiting[-1]] <= window:
                on_air.append(waiting.pop())
            at_s = round(window * self._window_s, 9)
            bearings = tuple(self._within(number, at_s) for number in on_air)
            last = bearings[-1] if bearings else last
            lock: Lock = "relative" if RELATIVE in last.flags else "resync" if RESYNC in last.flags else "locked"
            yield Report(
                offset_s=at_s,
                duration_s=self._window_s,
                lock=lock,
                bearings=bearings,
                heading_deg=last.heading_deg,
                latitude_deg=last.latitude_deg,
                longitude_deg=last.longitude_deg,
            )
        yield End()

    def _within(self, number: int, at_s: float) -> Bearing:
        """A record of a whole transmission is given a window at a time, and a burst as it was."""
        length_s = min(float(self._lengths_s[number]), self._window_s)
        start_s = min(max(float(self._starts_s[number]), at_s), at_s + self._window_s - length_s)
        return replace(self._records[number], offset_s=round(start_s, 9), duration_s=length_s)


def _starts_s(records: list[Bearing], lengths_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """By the clock, if every record has a time. If not, each run's offsets follow on from the last's."""
    try:
        instants = [datetime.fromisoformat(each.time or "") for each in records]
        return np.array([(instant - instants[0]).total_seconds() for instant in instants])
    except ValueError:
        offsets_s = np.array([each.offset_s for each in records]).clip(-1e9, 1e9)
    steps_s = np.diff(offsets_s + lengths_s, prepend=-math.inf)
    return np.asarray(offsets_s + np.where(steps_s < -_LATE_S, LONGEST_SILENCE_S + lengths_s - steps_s, 0).cumsum())


def _without_long_silences(starts_s: NDArray[np.float64], lengths_s: NDArray[np.float64]) -> NDArray[np.float64]:
    silences_s = starts_s[1:] - np.maximum.accumulate(starts_s + lengths_s)[:-1]
    return np.asarray(starts_s - np.append(starts_s[0], (silences_s - LONGEST_SILENCE_S).clip(0)).cumsum())
