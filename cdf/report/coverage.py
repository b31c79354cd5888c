"""When each station was listening, and when its silence says nothing about the channel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cdf.files import uptime
from cdf.files.uptime import LONGEST_SPAN_S, Span, read_uptime
from cdf.report.store import YEARS

# Where two accounts differ, as when a log is kept in two formats, the later of these wins.
UNKNOWN, DOWN, MISSING, NO_SAMPLES, BLANK, OVERLOADED, NO_BEARING, FAULTY, LISTENING = range(9)
DEAF = (NO_SAMPLES, BLANK, OVERLOADED, NO_BEARING)
_STATES = {
    uptime.NO_SAMPLES: NO_SAMPLES,
    uptime.BLANK: BLANK,
    uptime.OVERLOADED: OVERLOADED,
    uptime.NO_BEARING: NO_BEARING,
    uptime.LISTENING: LISTENING,
}
_MOST_CELLS = 700_000  # a second each for a week
_JOINED_S = 2.0  # spans that are nearer than this follow on
_PAUSE_S = 10.0  # between two rows; so short a silence needs no account
_MOST_BEYOND_S = 366 * 86_400.0  # an account that is further from every row was kept by a clock that was not set


@dataclass(frozen=True)
class Clock:
    """The time that the plots cover, in equal cells."""

    start_s: float
    stop_s: float

    @property
    def cell_s(self) -> float:
        return max(min(1.0, (self.stop_s - self.start_s) / 1000), (self.stop_s - self.start_s) / _MOST_CELLS)

    @property
    def cells(self) -> int:
        return max(1, math.ceil((self.stop_s - self.start_s) / self.cell_s - 1e-6))

    def covered(self, starts_s: NDArray[np.float64], stops_s: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The cells that any of these stretches touch."""
        firsts = np.floor((starts_s - self.start_s) / self.cell_s + 1e-3)
        stops = np.maximum(np.ceil((stops_s - self.start_s) / self.cell_s - 1e-3), firsts + 1)
        ends = [np.bincount(each.clip(0, self.cells).astype(int), minlength=self.cells + 1) for each in (firsts, stops)]
        return np.asarray((ends[0] - ends[1]).cumsum()[:-1] > 0)


@dataclass(eq=False)
class Account:
    """What the uptime files say of one station."""

    spans: NDArray[np.float64]  # [span, (start, stop, state, bearings, skipped)], in order of start
    setups: list[Span] = field(default_factory=list)  # one for each set of channels that it listened to
    faulty_aerials: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, paths: list[Path]) -> "Account":
        account, seen = cls(np.empty((0, 5))), set()

        def figures() -> Iterator[tuple[float, ...]]:
            for span in (span for path in paths for span in read_uptime(path)):
                setup = span.frequencies_hz, span.band, span.scanning
                if (span.frequencies_hz or span.band or span.station) and setup not in seen:
                    seen.add(setup)
                    account.setups.append(span)
                account.faulty_aerials.update(span.faulty_aerials)
                state = FAULTY if span.faulty_aerials and span.state == uptime.LISTENING else _STATES.get(span.state)
                if state and span.start < span.stop and span.start.year in YEARS and span.stop.year in YEARS:
                    yield span.start.timestamp(), span.stop.timestamp(), state, span.bearings > 0, span.skipped_s

        spans = np.fromiter(chain.from_iterable(figures()), float).reshape(-1, 5)
        account.spans = spans[spans[:, 0].argsort()]
        return account

    def reach_s(self, first_s: float, last_s: float) -> tuple[float, float]:
        """The rows' time, with the silence before and after it as far as any rows that were logged but not given."""
        starts_s, stops_s, _, has_rows, _ = self.spans.T
        if not math.isfinite(first_s):
            return starts_s.min(initial=math.inf), stops_s.max(initial=-math.inf)
        from_s = stops_s[(has_rows > 0) & (stops_s <= first_s + 1e-3)].max(initial=first_s - _MOST_BEYOND_S)
        to_s = starts_s[(has_rows > 0) & (starts_s >= last_s - 1e-3)].min(initial=last_s + _MOST_BEYOND_S)
        inside = (starts_s >= from_s - 1e-3) & (stops_s <= to_s + 1e-3)
        return starts_s[inside].min(initial=first_s), stops_s[inside].max(initial=last_s)

    def states(self, clock: Clock, heard: NDArray[np.bool_]) -> NDArray[np.int8]:
        """For each cell, given those in which the logs have a row."""
        states = np.full(clock.cells, UNKNOWN, np.int8)
        starts_s, stops_s, said, has_rows, _ = self.spans.T
        heard_by = np.append(0, heard.cumsum())

        def is_heard(from_s: NDArray[np.float64], to_s: NDArray[np.float64]) -> NDArray[np.bool_]:
            first, stop = (((at_s - clock.start_s) / clock.cell_s).clip(0, clock.cells) for at_s in (from_s, to_s))
            return np.asarray(heard_by[np.ceil(stop).astype(int)] > heard_by[first.astype(int)])

        # A gap is downtime, unless rows were logged well inside it: by an earlier release, which keeps no account.
        from_s, to_s = np.maximum.accumulate(stops_s)[:-1], starts_s[1:]
        is_down = ~is_heard(from_s + LONGEST_SPAN_S + _JOINED_S + clock.cell_s, to_s - _JOINED_S - clock.cell_s)
        is_brief = to_s - from_s <= _JOINED_S
        states[clock.covered(from_s[is_down], to_s[is_down])] = DOWN
        said = np.where((has_rows > 0) & ~is_heard(starts_s, stops_s), MISSING, said)
        stops_s = np.append(np.where(is_brief, np.maximum(to_s, stops_s[:-1]), stops_s[:-1]), stops_s[-1:])
        for state in range(MISSING, LISTENING + 1):
            states[clock.covered(starts_s[said == state], stops_s[said == state])] = state
        states[heard & (states <= DOWN)] = LISTENING
        firsts, stops = np.flatnonzero(np.diff(states == UNKNOWN, prepend=False, append=False)).reshape(-1, 2).T
        is_pause = ((stops - firsts) * clock.cell_s < _PAUSE_S) & (firsts > 0) & (stops < len(states))
        for first, stop in zip(firsts[is_pause].tolist(), stops[is_pause].tolist(), strict=True):
            states[first:stop] = LISTENING
        return states

    def skipped_share(self, clock: Clock) -> float:
        starts_s, stops_s, *_, skipped_s = self.spans.T
        inside = (stops_s > clock.start_s) & (starts_s < clock.stop_s)
        return float(skipped_s[inside].sum() / max((stops_s - starts_s)[inside].sum(), 1e-9))


def stretches(states: NDArray[np.int8], clock: Clock) -> list[tuple[float, float, int]]:
    """Each unbroken stretch in which the station was not simply listening: its start, its stop and its state."""
    edges = np.flatnonzero(np.diff(states, prepend=-1, append=-1))
    times_s = np.minimum(clock.start_s + edges * clock.cell_s, clock.stop_s).tolist()
    return [
        each for each in zip(times_s, times_s[1:], states[edges[:-1]].tolist(), strict=False) if each[2] != LISTENING
    ]
