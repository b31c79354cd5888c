"""Keeping each signal's identity from window to window, as it drifts, pauses or keys."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_NEAR_HZ = 3000.0  # under half the narrowest channel spacing, and more than speech moves the centre of SSB
_DRIFT_HZ_PER_S, _MOST_DRIFT_HZ = 40e3, 12e3  # a key fob warming up, or a satellite overhead
_SAME_WAY_DEG = 12.0
_MEMORY_S = 900.0  # a fox that speaks once in five minutes may be missed twice
_MOST_TRACKS = 4000
_SMOOTHING = 0.25


@dataclass(frozen=True)
class Sighted:
    """A signal in one window."""

    frequency_hz: float
    width_hz: float
    bearing_deg: float
    is_sure: bool  # if not, it may be a ghost, and can only carry on a signal that it agrees with


@dataclass
class Track:
    number: int
    frequency_hz: float  # as it is reported: it holds still until the signal has clearly moved
    latest: Sighted
    heard_s: float
    _mean_hz: float
    width_hz: float  # the widest of late, since FSK may idle on one tone

    def follow(self, seen: Sighted, now_s: float) -> None:
        is_part = seen.width_hz < self.width_hz / 3 and self.width_hz > 4 * _NEAR_HZ
        self.width_hz = max(seen.width_hz, self.width_hz + _SMOOTHING**2 * (seen.width_hz - self.width_hz))
        miss_hz = 0.0 if is_part else seen.frequency_hz - self._mean_hz
        self._mean_hz += miss_hz if abs(miss_hz) > max(_NEAR_HZ / 4, self.width_hz / 8) else _SMOOTHING * miss_hz
        if abs(self._mean_hz - self.frequency_hz) > max(150, self.width_hz / 30):
            self.frequency_hz = round(self._mean_hz, -1)
        self.latest, self.heard_s = seen, now_s


class Tracks:
    """A signal is known by its frequency. Its bearing only settles doubts, since the array may have turned."""

    def __init__(self) -> None:
        self._tracks: list[Track] = []
        self._numbers = itertools.count(1)
        self._now_s = 0.0

    def assign(self, sightings: Sequence[Sighted], window_s: float) -> list[Track | None]:
        """A sure sighting that matches no track starts one."""
        self._now_s += window_s
        self._tracks = [each for each in self._tracks[-_MOST_TRACKS:] if self._now_s - each.heard_s < _MEMORY_S]
        owners: list[Track | None] = [None] * len(sightings)
        for number, place in self._pairs(sightings):
            track = self._tracks[place]
            if owners[number] is None and track.heard_s < self._now_s:
                owners[number] = track
                track.follow(sightings[number], self._now_s)
        for number, seen in enumerate(sightings):
            if owners[number] is None and seen.is_sure:
                # Two bursts of one signal may fall in one window.
                twins = (o for o in owners if o and abs(o.latest.frequency_hz - seen.frequency_hz) < _NEAR_HZ)
                owners[number] = next(twins, None) or self._start(seen)
        return owners

    def _start(self, seen: Sighted) -> Track:
        hz = seen.frequency_hz
        self._tracks.append(Track(next(self._numbers), round(hz, -1), seen, self._now_s, hz, seen.width_hz))
        return self._tracks[-1]

    def _pairs(self, sightings: Sequence[Sighted]) -> list[tuple[int, int]]:
        """Each sighting and track that may be one signal, the likeliest first."""
        if not (sightings and self._tracks):
            return []
        hz, width_hz, deg = np.array([(s.frequency_hz, s.width_hz, s.bearing_deg) for s in sightings]).T[:, :, None]
        its_hz, its_width_hz, its_deg, its_s = np.array(
            [(t.frequency_hz, t.width_hz, t.latest.bearing_deg, t.heard_s) for t in self._tracks]
        ).T
        same_way = np.abs((deg - its_deg + 180) % 360 - 180) < _SAME_WAY_DEG
        ago_s = self._now_s - its_s
        drift_hz = np.where(_DRIFT_HZ_PER_S * ago_s <= _MOST_DRIFT_HZ, _DRIFT_HZ_PER_S * ago_s, 0)
        room_hz = np.maximum(_NEAR_HZ, np.minimum(width_hz, its_width_hz) / 3)
        room_hz = np.where(same_way, np.maximum(room_hz + drift_hz, np.maximum(width_hz, its_width_hz) / 2), room_hz)
        miss = np.abs(hz - its_hz) / room_hz
        miss[~(same_way | np.array([[seen.is_sure] for seen in sightings]))] = np.inf
        cost = miss + ~same_way + np.minimum(ago_s, 1)
        pairs = np.argwhere(miss <= 1)
        return [(number, place) for number, place in pairs[cost[miss <= 1].argsort()].tolist()]
