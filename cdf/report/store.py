"""The rows of all the logs, packed small in a file, so that they can be gone through again in any amount."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cdf.model.records import usable
from cdf.model.settings import DEFAULT_WINDOW_S, MAX_NAME_LENGTH
from cdf.report.places import Places
from cdf.report.reading import LogFile, rows_of

DAY_S = 86_400
NO_POSITION = 1 << 30  # latitudes and longitudes are kept in units of 1e-7°
ROW = np.dtype(
    [("start_s", "f8"), ("duration_s", "f4"), ("bearing_deg", "f4"), ("sigma_deg", "f2"), ("snr_db", "f2"),
     ("level_dbfs", "f2"), ("heading_deg", "f2"), ("latitude", "i4"), ("longitude", "i4"), ("place", "u2"),
     ("tuning", "u4"), ("clip", "u4"), ("usable", "?"), ("dated", "?")]
)  # fmt: skip
Rows = NDArray[np.void]

_CHUNK_ROWS, _SAMPLED_ROWS, _SLICE_ROWS = 1 << 15, 1 << 8, 1 << 17
_MOST_TUNINGS, _MOST_PLACES, _MOST_CLIPS = 200_000, 60_000, 200_000
_MEASURED_HZ = 100  # a band's frequencies are kept to this
YEARS = range(1900, 9000)  # that a plot can hold, with room for its margins
_LATE_S = 6.0  # a transmission is logged at most this long after a later one; further back is another run


@dataclass(slots=True)
class Tuning:
    frequency_hz: float | None
    is_measured: bool  # it is a band's signal, and not a channel
    name: str | None
    width_hz: float
    rows: int = 0


class Store:
    def __init__(self, file: IO[bytes]) -> None:
        self.places = Places()
        self.tunings: list[Tuning] = []
        self.clips: list[Path] = [Path()]  # those that still exist; 0 is none
        self.gone_clips = 0
        self.stations: dict[Path, set[str | None]] = {}  # the names in each log
        self.days: Counter[int] = Counter()  # rows on each, counted from 1970
        self.undated = self.misdated = self.left_out = 0  # rows
        self._file = file
        self._tunings: dict[tuple[object, ...], int] = {}
        self._chunks: list[tuple[int, int, float, float]] = []  # where, how many, and the first and last start
        self._sampled: list[Rows] = []
        self._clip = lru_cache(maxsize=4096)(self._find_clip)

    @property
    def is_dated(self) -> bool:
        """If any row has a date, those that have none are left out, since nothing says where they belong."""
        return bool(self.days)

    def read(self, log: LogFile, show_progress: Callable[[int], None]) -> None:
        """This loop runs once a row, so all that seldom changes is looked up only when it does."""
        packed: list[tuple[Any, ...]] = []
        names = self.stations[log.path] = set()
        folder, nan = log.path.parent, math.nan
        where: tuple[Any, ...] = ()
        place = latitude = longitude = 0
        run_s = last_s = 0.0
        for row in rows_of(log, show_progress):
            length_s = row.duration_s or DEFAULT_WINDOW_S  # a table does not say
            if (time := row.time) is None:
                if run_s + row.offset_s + length_s < last_s - _LATE_S:
                    run_s = last_s - row.offset_s
                last_s = (start_s := run_s + row.offset_s) + length_s
            elif time.year in YEARS:
                start_s = time.timestamp()
            else:
                self.misdated += 1
                continue
            heading_deg = row.heading_deg
            if where != (where := (row.station, heading_deg is not None, row.latitude_deg, row.longitude_deg)):
                if len(self.places.all) >= _MOST_PLACES:
                    where, self.left_out = (), self.left_out + 1
                    continue
                names.add(station := _short(row.station))
                is_placed = row.latitude_deg is not None and row.longitude_deg is not None
                place = self.places.number(station, is_placed or where[1], *where[2:], start_s)
                latitude = round((row.latitude_deg or 0) * 1e7) if is_placed else NO_POSITION
                longitude = round((row.longitude_deg or 0) * 1e7)
            hz = row.frequency_hz
            key = (
                (round(hz / _MEASURED_HZ) * _MEASURED_HZ, True, None) if hz and row.signal else (hz, False, row.channel)
            )
            if (tuning := self._tunings.get(key)) is None:
                if len(self.tunings) >= _MOST_TUNINGS:
                    self.left_out += 1
                    continue
                tuning = self._tunings[key] = len(self.tunings)
                self.tunings.append(Tuning(key[0], key[1], _short(key[2]), row.bandwidth_hz or 0))
            level_dbfs = row.level_dbfs
            packed.append((
                start_s, length_s, row.bearing_deg, min(row.sigma_deg, 180), row.snr_db,
                nan if level_dbfs is None else level_dbfs, heading_deg or 0, latitude, longitude, place, tuning,
                self._clip(folder, row.clip) if row.clip else 0, not row.flags or _is_usable(row.flags),
                time is not None,
            ))  # fmt: skip
            if len(packed) == _CHUNK_ROWS:
                self._put(packed)
        self._put(packed)

    def chunks(self, from_s: float = -math.inf, to_s: float = math.inf) -> Iterator[Rows]:
        """The rows that start in this time, as they were read."""
        for position, count, first_s, last_s in self._chunks:
            if first_s < to_s and last_s >= from_s:
                self._file.seek(position)
                rows = np.frombuffer(self._file.read(count * ROW.itemsize), ROW)
                yield rows[(rows["dated"] == self.is_dated) & (rows["start_s"] >= from_s) & (rows["start_s"] < to_s)]

    def slices(self) -> Iterator[tuple[float, Rows]]:
        """All the rows in order of time, a part at a time, each with the share of the whole that is then done."""
        sampled = np.concatenate([np.empty(0, ROW), *self._sampled])
        starts_s = np.sort(sampled["start_s"][sampled["dated"] == self.is_dated])
        edges_s = [-math.inf, *np.unique(starts_s[:: _SLICE_ROWS // _SAMPLED_ROWS][1:]).tolist(), math.inf]
        for number in range(1, len(edges_s)):
            rows = np.concatenate([np.empty(0, ROW), *self.chunks(edges_s[number - 1], edges_s[number])])
            if len(rows):
                yield number / (len(edges_s) - 1), rows[rows["start_s"].argsort(kind="stable")]

    def _put(self, packed: list[tuple[Any, ...]]) -> None:
        if not packed:
            return
        rows = np.array(packed, ROW)
        packed.clear()
        starts_s, is_dated = rows["start_s"], rows["dated"]
        self._chunks.append((self._file.seek(0, os.SEEK_END), len(rows), starts_s.min(), starts_s.max()))
        self._file.write(rows.tobytes())
        self._sampled.append(rows[::_SAMPLED_ROWS].copy())
        self.undated += int(np.count_nonzero(~is_dated))
        self.days.update(dict(_counted((starts_s[is_dated] // DAY_S).astype(np.int64))))
        for number, count in _counted(rows["tuning"]):
            self.tunings[number].rows += count
        numbers, which = np.unique(rows["place"], return_inverse=True)
        firsts_s, lasts_s = np.full(len(numbers), math.inf), np.full(len(numbers), -math.inf)
        np.minimum.at(firsts_s, which, starts_s)
        np.maximum.at(lasts_s, which, starts_s)
        for number, first_s, last_s in zip(numbers.tolist(), firsts_s.tolist(), lasts_s.tolist(), strict=True):
            place = self.places.all[number]
            place.first_s, place.last_s = min(place.first_s, first_s), max(place.last_s, last_s)

    def _find_clip(self, folder: Path, name: str) -> int:
        is_elsewhere = name[:2].replace("\\", "/") == "//"  # a log must not make Windows call on another computer
        if len(self.clips) < _MOST_CLIPS and not is_elsewhere and os.path.isfile(folder / name):  # noqa: PTH113
            self.clips.append(folder / name)
            return len(self.clips) - 1
        self.gone_clips += 1
        return 0


def _counted(values: NDArray[Any]) -> Iterator[tuple[int, int]]:
    found, counts = np.unique(values, return_counts=True)
    return zip(found.tolist(), counts.tolist(), strict=True)


def _short(name: str | None) -> str | None:
    """Without the mark that keeps a spreadsheet from running it."""
    return name and (name[1:] if name[:2] in ("'=", "'+", "'-", "'@") else name)[: 2 * MAX_NAME_LENGTH]


@lru_cache(maxsize=1024)
def _is_usable(flags: str | tuple[str, ...]) -> bool:
    return usable(flags.lower().split() if isinstance(flags, str) else flags)
