"""Adding up each signal's rows, a slice of time after another, in memory that does not grow with their number."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.report.signals import DIRECTED, MOVING, Sorter
from cdf.report.store import Rows, Store

PAUSE_S = 0.5  # a longer silence ends a transmission; a fade, or a window that was skipped, is shorter
_PULSE_S, _PULSE_PAUSE_S = 0.095, 5.0  # a train of pulses is one transmission, as in a log
MOST_LISTED = 60  # transmissions: two printed pages
_APART_MS = 1 << 44  # between the clocks of two signals, so that one running maximum serves them all: 500 years
TRANSMISSION = np.dtype(
    [("signal", "i8"), ("start_s", "f8"), ("stop_s", "f8"), ("over_s", "f8"), ("snr_db", "f4"), ("clip", "u4")]
)


@dataclass(frozen=True, eq=False)
class Heard:
    """A slice of the rows, in order of signal and then of time."""

    rows: Rows
    signals: NDArray[np.intp]
    new_s: NDArray[np.float64]  # of each row's time, the part at its end that no earlier row of its signal covers


class Tally:
    def __init__(self, sorter: Sorter, store: Store) -> None:
        self.repeats = self.left_out = 0  # rows
        self.listed: Rows = np.empty(0, TRANSMISSION)
        self._sorter, self._clips, count = sorter, store.clips, len(sorter.signals)
        self._peaks_deg = np.array([each.peak_deg for each in sorter.signals])
        self._is_listed = np.array([each.kind in (DIRECTED, MOVING) for each in sorter.signals])
        self._sums: dict[str, NDArray[Any]] = {}
        self._greatest = {name: np.full(count, -np.inf) for name in ("-first", "last", "snr", "longest")}
        self._latest_clips = np.zeros(count, np.int64)
        self._open: Rows = np.empty(0, TRANSMISSION)  # each signal's latest, which the next slice may carry on

    def add(self, rows: Rows) -> Heard | None:
        total = len(rows)
        rows, groups = self._sorter.known(rows)
        self.left_out += total - len(rows)
        if not len(rows):
            return None
        signals = self._sorter.assign(rows, groups)
        order = np.lexsort((rows["bearing_deg"], rows["start_s"], signals))
        rows, signals = rows[order], signals[order]
        is_new = np.append(True, (np.diff([signals, rows["start_s"], rows["bearing_deg"]]) != 0).any(axis=0))
        is_new |= ~rows["dated"]  # two files with no dates both begin at zero
        self.repeats += int(np.count_nonzero(~is_new))
        rows, signals = rows[is_new], signals[is_new]
        starts_s, lengths_s = rows["start_s"], rows["duration_s"].astype(float)
        covered_s = np.maximum(_before(starts_s + lengths_s, signals), self._greatest["last"][signals])
        heard = Heard(rows, signals, (starts_s + lengths_s - np.maximum(starts_s, covered_s)).clip(0))
        weights = lengths_s * rows["usable"]  # a flagged row says when, but not from where
        off_deg = (rows["bearing_deg"] - self._peaks_deg[signals] + 180) % 360 - 180
        has_level = np.isfinite(rows["level_dbfs"])
        self._sum(signals, rows=np.ones(len(rows)), on_air=heard.new_s, length=lengths_s, weight=weights)
        self._sum(signals, off=weights * off_deg, square=weights * off_deg**2, sigma=weights * rows["sigma_deg"])
        self._sum(signals, snr=lengths_s * rows["snr_db"], levelled=lengths_s * has_level)
        self._sum(signals, level=lengths_s * np.where(has_level, rows["level_dbfs"], 0))
        for name, values in (("-first", -starts_s), ("last", starts_s + lengths_s), ("snr", rows["snr_db"])):
            np.maximum.at(self._greatest[name], signals, values.astype(float))
        self._latest_clips[signals[rows["clip"] > 0]] = rows["clip"][rows["clip"] > 0]
        self._join(rows, signals)
        return heard

    def finish(self) -> None:
        """Fills in the signals' figures."""
        self._close(self._open)
        self.listed = self.listed[self.listed["start_s"].argsort(kind="stable")]
        for index in np.flatnonzero(self._sums["rows"]).tolist():
            signal, sums = self._sorter.signals[index], {name: float(each[index]) for name, each in self._sums.items()}
            first_s, signal.last_s, signal.best_snr_db, signal.longest_s = (
                float(each[index]) for each in self._greatest.values()
            )
            signal.rows, signal.transmissions = round(sums["rows"]), round(sums["transmissions"])
            signal.first_s, signal.on_air_s, signal.snr_db = -first_s, sums["on_air"], sums["snr"] / sums["length"]
            signal.level_dbfs = sums["level"] / sums["levelled"] if sums["levelled"] else None
            signal.clip = self._clips[clip] if (clip := int(self._latest_clips[index])) else None
            if weight := sums["weight"]:
                scatter_deg = max(sums["square"] / weight - (sums["off"] / weight) ** 2, 0) ** 0.5
                signal.bearing_deg = (signal.peak_deg + sums["off"] / weight) % 360
                signal.sigma_deg = max(sums["sigma"] / weight, scatter_deg)

    def _sum(self, signals: NDArray[Any], /, **values: NDArray[Any]) -> None:
        for name, each in values.items():
            self._sums[name] = self._sums.get(name, 0.0) + np.bincount(signals, each, len(self._peaks_deg))

    def _join(self, rows: Rows, signals: NDArray[np.intp]) -> None:
        parts = np.empty(len(rows), TRANSMISSION)
        parts["signal"], parts["stop_s"] = signals, rows["start_s"] + rows["duration_s"]
        parts["start_s"], parts["snr_db"], parts["clip"] = rows["start_s"], rows["snr_db"], rows["clip"]
        # A short row that follows straight on from another is the end of a longer transmission, and no pulse.
        is_pulse = (rows["duration_s"] < _PULSE_S) & (parts["start_s"] > _before(parts["stop_s"], signals) + _PULSE_S)
        parts["over_s"] = parts["stop_s"] + np.where(is_pulse, _PULSE_PAUSE_S, PAUSE_S)
        parts = np.concatenate([self._open, parts])
        parts = parts[parts["signal"].argsort(kind="stable")]
        firsts = np.flatnonzero(parts["start_s"] > _before(parts["over_s"], parts["signal"]))
        joined = parts[firsts]
        for name in ("stop_s", "over_s", "snr_db", "clip"):
            joined[name] = np.maximum.reduceat(parts[name], firsts)
        is_last = np.append(np.diff(joined["signal"]) != 0, True)
        self._open = joined[is_last]
        self._close(joined[~is_last])

    def _close(self, ended: Rows) -> None:
        """The list takes each signal's best in turn: those with a clip, and then the longest."""
        self._sum(ended["signal"], transmissions=np.ones(len(ended)))
        np.maximum.at(self._greatest["longest"], ended["signal"], ended["stop_s"] - ended["start_s"])
        every = np.concatenate([self.listed, ended[self._is_listed[ended["signal"]]]])
        every = every[np.lexsort((every["start_s"] - every["stop_s"], every["clip"] == 0, every["signal"]))]
        ranks = np.arange(len(every)) - every["signal"].searchsorted(every["signal"])
        self.listed = every[ranks.argsort(kind="stable")[:MOST_LISTED]]


def _before(times_s: NDArray[np.float64], signals: NDArray[Any]) -> NDArray[np.float64]:
    """For each row, the latest of these times among the earlier rows of its signal, to a millisecond."""
    is_first = np.append(True, np.diff(signals) != 0)
    origin_s, bases_ms = times_s.min(), is_first.cumsum() * _APART_MS
    times_ms = ((times_s - origin_s) * 1000).round().clip(max=_APART_MS - 1).astype(np.int64)
    latest_ms = np.roll(np.maximum.accumulate(times_ms + bases_ms) - bases_ms, 1)
    return np.where(is_first, -np.inf, origin_s + latest_ms / 1000)
