"""Sorting rows into signals: by the site that heard them, then by frequency, and then by bearing."""

import bisect
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from cdf.base.earth import Floats
from cdf.report.store import Rows, Store, Tuning

_SAME_HZ = 3000.0  # between two measurements of one narrow signal, as for a fix
_MOST_GROUPS = 10_000  # frequencies at all sites together; each takes 12 kB
_BLUR_DEG = (1.0, 5.0)  # half a typical sigma, but within these
_LEAST_DIP = 0.5  # of the lower of two peaks, for them to be two signals
_CHANCE = 5.0  # standard deviations by which a peak must stand over the strays round it
# Any one of these makes a peak more than a few stray windows that happen to agree.
_LEAST_BACKED, _LEAST_ROWS, _LEAST_SHARE = 2, 10, 0.1
_MOSTLY = 0.9  # of a signal's rows; so its transmissions last a second or more
_SEVERAL_S, _SOON_S, _LOOK_BACK = 0.25, 5.0, 3  # a row of several windows; the slowest pulses; `--emitters` at most
_REACH, _LEAST_REACH_DEG = 1.7, 5.0  # times a peak's width at half height, which is four standard deviations
_WIDEST_DEG = 60.0  # a wider heap is no direction
_SCRAP_S = 0.5  # a flagged row this near a usable one is only its key-up, its key-down or a fade
DIRECTED, MOVING, SCATTERED, FLAGGED = "directed", "moving", "scattered", "flagged"


@dataclass(eq=False)
class Site:
    """A station at one place, or on the move."""

    station: str | None
    is_true: bool
    is_moving: bool
    latitude_deg: float | None
    longitude_deg: float | None


@dataclass(eq=False)
class Frequency:
    hz: float | None
    names: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Signal:
    site: Site
    frequency: Frequency
    kind: str
    rank_s: float  # about how long it was heard
    peak_deg: float = 0.0
    number: int = 0  # as the reader knows it
    # The rest are filled in by the tally.
    rows: int = 0
    transmissions: int = 0
    on_air_s: float = 0.0
    longest_s: float = 0.0
    first_s: float = 0.0
    last_s: float = 0.0
    bearing_deg: float = 0.0
    sigma_deg: float = 0.0  # of a typical row, or their scatter if that is more
    snr_db: float = 0.0
    best_snr_db: float = 0.0
    level_dbfs: float | None = None
    clip: Path | None = None  # the latest


class Sorter:
    """`signals` are in order of number: those with a direction first, and the most heard first."""

    def __init__(self, store: Store) -> None:
        self.sites, self._site_of = _sites(store)
        self.frequencies, self._frequency_of = _frequencies(store.tunings)
        counts: dict[int, int] = {}
        for rows in store.chunks():
            keys, found = np.unique(self._key(rows), return_counts=True)
            for key, count in zip(keys.tolist(), found.tolist(), strict=True):
                counts[key] = counts.get(key, 0) + count
        self._keys = np.sort(sorted(counts, key=lambda key: -counts[key])[:_MOST_GROUPS]).astype(np.int64)
        # For each group and each degree. The last column is for its flagged rows.
        rows_in, seconds, backed = np.zeros((3, len(self._keys), 361))
        sigmas_deg = np.zeros(len(self._keys))
        for rows in store.chunks():
            rows, groups = self.known(rows)
            cells = groups * 361 + _column(rows)
            np.add.at(rows_in.reshape(-1), cells, 1)
            np.add.at(seconds.reshape(-1), cells, rows["duration_s"].astype(float))
            np.add.at(backed.reshape(-1), cells, _backing(rows, groups))
            np.add.at(sigmas_deg, groups, rows["sigma_deg"].astype(float) * rows["usable"])
        sums = zip(self._keys.tolist(), rows_in, seconds, backed, sigmas_deg, strict=True)
        found_in = [self._split(*each) for each in sums]
        every = (signal for signals, _ in found_in for signal in signals)
        self.signals = sorted(every, key=lambda each: (each.kind not in (DIRECTED, MOVING), -each.rank_s))
        for index, signal in enumerate(self.signals):
            signal.number = index + 1
        numbers = [np.array([each.number - 1 for each in signals], np.int32)[owners] for signals, owners in found_in]
        self._owners = np.array(numbers).reshape(-1, 361)
        self._strays = np.array([signals[-2].number - 1 for signals, _ in found_in])  # of each group
        # Where windows do stray, a lone one among a signal that always lasts longer is likelier a stray than that.
        totals, borne_out = (
            np.bincount(self._owners.ravel(), each.ravel(), len(self.signals)) for each in (rows_in, backed)
        )
        self._lasts = (borne_out > _MOSTLY * totals) & [each.kind == DIRECTED for each in self.signals]
        self._has_strays = totals[self._strays] > 0

    def known(self, rows: Rows) -> tuple[Rows, NDArray[np.intp]]:
        """Those that are in a group that there was room for, and the group of each."""
        keys = self._key(rows)
        groups = self._keys.searchsorted(keys).clip(max=len(self._keys) - 1)
        is_known = self._keys[groups] == keys
        return rows[is_known], groups[is_known]

    def assign(self, rows: Rows, groups: NDArray[np.intp]) -> NDArray[np.intp]:
        """Each row's place in `signals`. The rows must be in order of time."""
        order = groups.argsort(kind="stable")
        rows, groups, places = rows[order], groups[order], np.arange(len(rows))
        owners, is_usable = self._owners[groups, _column(rows)], rows["usable"]
        doubted = is_usable & self._lasts[owners] & self._has_strays[groups]
        if doubted.any():
            doubted &= _backing(rows, groups, both_ways=True) == 0
            owners[doubted] = self._strays[groups[doubted]]
        starts_s, stops_s = rows["start_s"], rows["start_s"] + rows["duration_s"]
        before = np.maximum.accumulate(np.where(is_usable, places, 0))
        after = np.minimum.accumulate(np.where(is_usable, places, len(rows) - 1)[::-1])[::-1]
        for near in (after, before):
            apart_s = np.maximum(starts_s - stops_s[near], starts_s[near] - stops_s)
            is_scrap = ~is_usable & (rows["duration_s"] <= _SCRAP_S) & (apart_s < _SCRAP_S)
            is_scrap &= is_usable[near] & (groups[near] == groups)
            owners[is_scrap] = owners[near[is_scrap]]
        result = np.empty(len(rows), np.intp)
        result[order] = owners
        return result

    def _key(self, rows: Rows) -> NDArray[np.int64]:
        return np.asarray(self._site_of[rows["place"]] * len(self.frequencies) + self._frequency_of[rows["tuning"]])

    def _split(
        self, key: int, rows: Floats, seconds: Floats, backed: Floats, sigmas_deg: float
    ) -> tuple[list[Signal], NDArray[np.intp]]:
        """One group's signals, and which of them has each degree."""
        site, frequency = self.sites[key // len(self.frequencies)], self.frequencies[key % len(self.frequencies)]
        peaks = [] if site.is_moving else _peaks(rows[:360], backed[:360], sigmas_deg / max(rows[:360].sum(), 1))
        owners, nearest = np.full(361, len(peaks)), np.ones(360)
        for number, (peak_deg, reach_deg) in enumerate(peaks):
            away = np.abs((np.arange(360) - peak_deg + 180) % 360 - 180) / reach_deg
            owners[:360][away <= nearest] = number
            nearest = np.minimum(nearest, away)
        owners[360] = len(peaks) + 1
        kinds = [(DIRECTED, deg) for deg, _ in peaks] + [(MOVING if site.is_moving else SCATTERED, 0), (FLAGGED, 0)]
        ranks_s = np.bincount(owners, seconds).tolist()
        return [Signal(site, frequency, kind, s, deg) for (kind, deg), s in zip(kinds, ranks_s, strict=True)], owners


def _column(rows: Rows) -> NDArray[np.intp]:
    return np.where(rows["usable"], rows["bearing_deg"].round().astype(np.intp) % 360, 360)


def _backing(rows: Rows, groups: NDArray[np.intp], both_ways: bool = False) -> Floats:
    """For each row, how far it is borne out: by its own length, or by one just before it (or after) that agrees."""
    order = np.lexsort((rows["start_s"], groups))
    rows, groups, backing = rows[order], groups[order], np.zeros(len(rows))
    for back in range(1, _LOOK_BACK + 1):
        new, old = rows[back:], rows[:-back]
        after_s, turn_deg = new["start_s"] - old["start_s"], (new["bearing_deg"] - old["bearing_deg"] + 180) % 360 - 180
        agrees = (groups[back:] == groups[:-back]) & old["usable"] & (after_s > 0) & (after_s < _SOON_S)
        agrees &= np.abs(turn_deg) < _LEAST_REACH_DEG + 3 * new["sigma_deg"]
        backing[order[back:][agrees]] = 1
        backing[order[:-back][agrees & both_ways]] = 1
    backing[order[rows["duration_s"] >= _SEVERAL_S]] = _LEAST_BACKED
    return backing


def _peaks(rows: Floats, backed: Floats, sigma_deg: float) -> list[tuple[int, float]]:
    """The directions in which bearings heap up, each with how far its heap reaches."""
    if not rows.any():
        return []
    blur_deg = float(np.clip(sigma_deg / 2, *_BLUR_DEG))
    smooth = np.tile(gaussian_filter1d(rows, blur_deg, mode="wrap"), 3)
    places, about = find_peaks(smooth, prominence=1e-9, width=0)
    peaks = []
    for place, prominence, width_deg in zip(places.tolist(), about["prominences"], about["widths"], strict=True):
        if not 360 <= place < 720 or prominence < _LEAST_DIP * smooth[place] or width_deg > _WIDEST_DEG:
            continue
        reach_deg = max(_REACH * width_deg, 3 * sigma_deg, _LEAST_REACH_DEG)
        half = round(max(width_deg, sigma_deg))
        inside = np.arange(place - half, place + half + 1) % 360
        count, level = rows[inside].sum(), smooth[place] - prominence
        strays = max(level, float(np.median(smooth[:360]))) * len(inside)
        is_enough = count >= min(_LEAST_ROWS, _LEAST_SHARE * rows.sum()) or backed[inside].sum() >= _LEAST_BACKED
        if is_enough and count - strays > _CHANCE * strays**0.5:
            peaks.append((place - 360, float(reach_deg)))
    return peaks


def _sites(store: Store) -> tuple[list[Site], NDArray[np.int64]]:
    store.places.settle()
    numbers: dict[object, int] = {}
    sites, site_of = list[Site](), []
    for index, place in enumerate(store.places.all):
        if (key := (place.station, place.is_true) if place.is_moving else index) not in numbers:
            numbers[key] = len(sites)
            sites.append(Site(place.station, place.is_true, place.is_moving, place.latitude_deg, place.longitude_deg))
        site_of.append(numbers[key])
    return sites, np.array(site_of, np.int64)


def _frequencies(tunings: list[Tuning]) -> tuple[list[Frequency], NDArray[np.int64]]:
    """Each channel is its own. A band's signal joins a channel or a commoner signal that is near it."""
    found: list[Frequency] = []
    centres: list[tuple[float, int]] = []
    frequency_of = np.zeros(len(tunings), np.int64)
    for index in sorted(range(len(tunings)), key=lambda n: (tunings[n].is_measured, -tunings[n].rows)):
        tuning = tunings[index]
        hz = -1e9 if tuning.frequency_hz is None else tuning.frequency_hz
        place = bisect.bisect(centres, (hz, 0))
        apart_hz, number = min(
            ((abs(hz - at), n) for at, n in centres[max(place - 1, 0) : place + 1]), default=(1e9, 0)
        )
        if apart_hz > (max(_SAME_HZ, tuning.width_hz / 4) if tuning.is_measured else 0):
            centres.insert(place, (hz, number := len(found)))
            found.append(Frequency(tuning.frequency_hz))
        if tuning.name and tuning.name not in found[number].names[:3]:
            found[number].names.append(tuning.name)
        frequency_of[index] = number
    return found, frequency_of
