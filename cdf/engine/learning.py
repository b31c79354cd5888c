"""`--learn`: improving a calibration file from what the engine hears, while the bearings go on."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from cdf.array.calibration import Calibration, Progress, load_with_learning
from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.calibration.learning.advice import advice, outcome
from cdf.calibration.learning.learner import BandLearner, Learner, require_learnable
from cdf.calibration.learning.lesson import Lesson
from cdf.dsp.report.analysis import Analysis
from cdf.outputs.saving import check_calibration_path, replace_text

_T = TypeVar("_T")
_log = logging.getLogger("cdf")


class Learning:
    """A live source will not wait, so then the studying and the saving are done by another thread."""

    def __init__(self, path: Path, array: Array | None, start: Calibration | None, is_live: bool) -> None:
        """It begins from `start` if the file holds nothing yet."""
        check_calibration_path(path, overwrite=True, flag="--learn")
        self._saved = load_with_learning(path) if path.exists() and path.stat().st_size else None
        self.path, self._earlier = path, self._saved or start
        self._learner: Learner | None = None
        self._array: Array | None = None
        self._worker = ThreadPoolExecutor(1, "cdf-learning") if is_live else None
        self._studying: tuple[BandLearner, int, Future[Lesson]] | None = None
        self._has_complained = False
        self.calibration: Calibration | None = None  # to be used from now on
        if array := array or (self._earlier.array if self._earlier else None):
            self._begin(array)

    @property
    def progress(self) -> tuple[float, Progress] | None:
        """Of the band that was last heard, with its frequency."""
        band = self._learner and (self._learner.latest or next(iter(self._learner.bands), None))
        return (band.frequency_hz, band.progress) if band else None

    def hear(self, heard: Analysis, array: Array) -> None:
        if not (learner := self._learner) or (array is not self._array and not self._is_ours(array)):
            if self._learner or not array.is_plain:  # a stream has come back with other aerials
                return
            learner = self._begin(array)
        learner.hear(heard)
        if learner.notes:
            for note in learner.notes:
                _log.warning(note)
            learner.notes.clear()
            self._publish()
        if self._studying is None:
            self._study_next(learner.heard_s)
        if self._studying and self._studying[2].done():
            self._take_lesson()
            self._publish()

    def keep(self) -> None:
        """Learn what there is to be learnt, and save it now."""
        self._take_lesson()
        while self._study_next(math.inf):
            self._take_lesson()
        self._publish().result()

    def close(self) -> None:
        try:
            self.keep()
        finally:
            if self._worker:
                self._worker.shutdown()

    def _begin(self, array: Array) -> Learner:
        require_learnable(array)
        if self._earlier:
            self._earlier.check(array, False, [])
        self._array, self._learner = array, Learner(array, self._earlier)
        self.calibration = self._learner.in_use()
        return self._learner

    def _is_ours(self, array: Array) -> bool:
        ours = self._array
        return ours is not None and (ours.aerials, ours.sequence) == (array.aerials, array.sequence)

    def _study_next(self, by_s: float) -> bool:
        """Whether any band was due by then."""
        if (learner := self._learner) and (band := next((each for each in learner.bands if each.is_due(by_s)), None)):
            self._studying = band, band.generation, self._start(band.study(learner.heard_s))
        return self._studying is not None

    def _take_lesson(self) -> None:
        if self._studying is None:
            return
        (band, generation, studying), self._studying = self._studying, None
        try:
            lesson = studying.result()
        except ValueError:  # looks that no array could give; later ones will replace them
            _log.debug("nothing could be learnt", exc_info=True)
            return
        if generation == band.generation:
            before = band.progress
            band.take(lesson)
            if (before.applied, bool(before.turn_deg)) != (band.progress.applied, bool(band.progress.turn_deg)):
                said = f"{outcome(band.progress)}; {advice(band.progress)}"
                _log.warning("learning the array on %s: %s", format_frequency(band.frequency_hz), said)

    def _publish(self) -> Future[None]:
        if self._learner and (in_use := self._learner.in_use()) != self.calibration:
            self.calibration = in_use
        kept = self._learner.to_keep() if self._learner else None
        return self._start(lambda: self._save(kept))

    def _save(self, kept: Calibration | None) -> None:
        if kept is None or kept == self._saved:
            return
        try:
            replace_text(self.path, kept.text())
            self._saved, self._has_complained = kept, False
        except InputError as error:
            if not self._has_complained:
                _log.warning("what has been learnt is used, but is not being saved: %s", error)
            self._has_complained = True

    def _start(self, work: Callable[[], _T]) -> Future[_T]:
        if self._worker:
            return self._worker.submit(work)
        done: Future[_T] = Future()
        try:
            done.set_result(work())
        except ValueError as error:
            done.set_exception(error)
        return done
