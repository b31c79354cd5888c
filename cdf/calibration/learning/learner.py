"""Learning each band that is heard, and the calibration that comes of it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from msgspec.structs import replace

from cdf.array.calibration import LEAST_SECTORS, MOST_LEARNT, SECTORS, Band, Calibration, Learning, Look, Progress
from cdf.array.geometry import Array
from cdf.array.steering import electrical_rad, horizon, steering
from cdf.base.earth import Plane
from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.calibration.learning.change import ChangeWatch
from cdf.calibration.learning.gathering import Gatherer
from cdf.calibration.learning.lesson import Lesson, study
from cdf.calibration.learning.looks import LookBook, Looks, phasors_of
from cdf.calibration.learning.model import UNLEARNT, Model
from cdf.dsp.report.analysis import Analysis

_FIRST_S, _LONGEST_S = 20.0, 300.0  # of signal between studies. One takes as long as ten seconds of a channel do.
_FRESH_SHARE = 1 / 8  # of the looks, before they are worth another study
_SINCE_CHANGE = 16  # of the latest looks, which the new array surely took


def require_learnable(array: Array) -> None:
    if not array.is_plain:
        raise InputError("only one switch among fixed aerials can be learnt, and this array is of another kind")
    if array.switch.sync == "free" and not array.has_marker:
        raise InputError('with sync = "free" nothing tells one aerial from another; calibrating needs an all-off slot')


class BandLearner:
    def __init__(self, array: Array, kept: Learning, applied: Band | None) -> None:
        self.frequency_hz, self.applied = kept.frequency_hz, applied
        self._array, self._base, self._progress = array, kept.base, kept.progress
        self._book = LookBook(kept.looks, kept.offered)
        self._watch: ChangeWatch | None = None
        self._fresh, self._studied_s, self._wait_s = 0, 0.0, _FIRST_S
        self.generation = 0  # goes up when the array changes, which spoils any study that is under way

    @property
    def progress(self) -> Progress:
        """With the looks as they are now."""
        known = self._progress or Progress(looks=(0,) * SECTORS, sigmas_deg=(UNLEARNT[0],) * SECTORS)
        return replace(known, looks=self._book.counts)

    def kept(self) -> Learning:
        looks, offered, hz = tuple(self._book.looks), tuple(self._book.offered), self.frequency_hz
        return Learning(frequency_hz=hz, base=self._base, progress=self._progress, offered=offered, looks=looks)

    def add(self, frequency_hz: float, look: Look, has_moved: bool, now_s: float) -> bool:
        """Whether it shows that the array has changed."""
        apart_rad = electrical_rad(self._array.used_positions_m, self.frequency_hz - frequency_hz)
        heard = phasors_of(look) * steering(
            apart_rad, horizon(math.radians(look.bearing_deg))
        )  # as if on our frequency
        look = replace(look, heard=tuple(heard.view(np.float64).round(4).tolist()))
        if self._book.has(look, has_moved):
            return False
        self._fresh += self._book.offer(look)
        if self._watch is None and self.applied and self.applied.doubts:  # or it is not known what it misses anyway
            studied = self._progress.looks if self._progress and self._progress.misfits_db else (1,) * SECTORS
            self._watch = ChangeWatch(self._array, self.frequency_hz, self.applied, studied)
        if self.progress.has_changed or not (self._watch and self._watch.shows_change(look)):
            return False
        self._start_again(self._watch, now_s)
        return True

    def is_due(self, now_s: float) -> bool:
        """With infinity for the time, whether there is anything at all to study."""
        is_worth_it = self._fresh > (0 if math.isinf(now_s) else _FRESH_SHARE * len(self._book))
        has_waited = now_s >= self._studied_s + self._wait_s
        return is_worth_it and has_waited and sum(map(bool, self._book.counts)) >= LEAST_SECTORS

    def study(self, now_s: float, is_place_known: bool = False) -> Callable[[], Lesson]:
        """The work, which any thread may do. Give what it returns to `take`."""
        self._fresh, self._studied_s, self._wait_s = 0, now_s, min(2 * self._wait_s, _LONGEST_S)
        model, looks = Model(self._array, self.frequency_hz, self._base), Looks(self._book.looks)
        return partial(study, model, looks, np.zeros(2) if is_place_known else None)

    def take(self, lesson: Lesson) -> None:
        is_waiting = self.progress.has_changed and lesson.band is None
        self.applied = self.applied if is_waiting else lesson.band or self._base
        self._progress, self._watch = replace(lesson.progress, has_changed=is_waiting), None

    def _start_again(self, watch: ChangeWatch, now_s: float) -> None:
        """From the cables, which go with the ring. The rest serves meanwhile, if it is still nearer than nothing."""
        assert self.applied
        self._base = Band(frequency_hz=self.frequency_hz, gains=self.applied.gains)
        self.applied = replace(self.applied if watch.is_still_a_help() else self._base, doubts=(UNLEARNT,))
        self._book, self._watch, self._progress = LookBook(list(watch.recent)[-_SINCE_CHANGE:]), None, None
        self._progress = replace(self.progress, has_changed=True)
        self._fresh, self._studied_s, self._wait_s = len(self._book), now_s, _FIRST_S
        self.generation += 1


class Learner:
    def __init__(self, array: Array, earlier: Calibration | None, transmitter: Plane | None = None) -> None:
        require_learnable(array)
        self._array, self._others = array, list(earlier.bands if earlier else ())
        self.bands: list[BandLearner] = []
        self.latest: BandLearner | None = None  # the one that was last heard
        self.notes: list[str] = []
        self.heard_s = 0.0
        self._is_full = False
        learnt = earlier.learning if earlier else ()
        for kept in learnt:
            applied = self._take_over(kept.frequency_hz)
            is_used = kept.base or (kept.progress and kept.progress.applied != "nothing")
            self.bands.append(BandLearner(array, kept, applied if is_used else None))
        trails = (look.trail for kept in learnt for look in kept.looks)
        self.gatherer = Gatherer(array, max(trails, default=-1) + 1, transmitter)

    def hear(self, heard: Analysis) -> None:
        self.heard_s += heard.window.duration_s
        for taken in self.gatherer.looks(heard):
            self.add(*taken)

    def add(self, frequency_hz: float, look: Look, has_moved: bool) -> None:
        if band := self._band_for(frequency_hz):
            self.latest = band
            if band.add(frequency_hz, look, has_moved, self.heard_s):
                self.notes.append(
                    f"the array has changed on {format_frequency(band.frequency_hz)}, as it does when a whip is moved "
                    "or the ring goes on another car; sigma is wider until cdf has learnt it again"
                )

    def in_use(self) -> Calibration | None:
        bands = [band.applied for band in self.bands if band.applied] + self._others
        return Calibration.holding(self._array, bands) if bands else None

    def to_keep(self) -> Calibration | None:
        """For the file. A band with nothing to correct has gains of one."""
        ones = ((1.0, 0.0),) * len(self._array.used_aerials)
        bands = [band.applied or Band(frequency_hz=band.frequency_hz, gains=ones) for band in self.bands]
        return Calibration.holding(self._array, bands + self._others, [b.kept() for b in self.bands]) if bands else None

    def _band_for(self, frequency_hz: float) -> BandLearner | None:
        nearest = min(self.bands, key=lambda band: abs(band.frequency_hz - frequency_hz), default=None)
        if nearest and Band(frequency_hz=nearest.frequency_hz).holds_at(frequency_hz):
            return nearest
        if len(self.bands) >= MOST_LEARNT:
            if not self._is_full:
                self.notes.append(f"one file can learn {MOST_LEARNT} bands, and no more; give other bands another file")
            self._is_full = True
            return None
        base = self._take_over(frequency_hz)
        own_hz = (base and base.frequency_hz) or float(f"{frequency_hz:.4g}")
        kept = Learning(frequency_hz=own_hz, base=base, offered=(0,) * SECTORS, looks=())
        self.bands.append(BandLearner(self._array, kept, base))
        return self.bands[-1]

    def _take_over(self, frequency_hz: float) -> Band | None:
        """The file's own calibration for this frequency, if it has one."""
        holding = (band for band in self._others if band.holds_at(frequency_hz))
        if band := min(holding, key=lambda band: abs((band.frequency_hz or 0) - frequency_hz), default=None):
            self._others.remove(band)
        return band
