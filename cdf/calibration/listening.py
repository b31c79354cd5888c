"""A calibration from whatever a source hears, or from a drive near a transmitter whose place is known."""

import math

from cdf.array.calibration import LEAST_SECTORS, SECTORS, Calibration, Progress
from cdf.array.geometry import Array
from cdf.base.earth import Plane
from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.calibration.bearings import Placed
from cdf.calibration.choice import require_small_turn
from cdf.calibration.learning.advice import advice, outcome
from cdf.calibration.learning.learner import Learner
from cdf.calibration.survey import Surveyor
from cdf.dsp.report.analysis import Analysis


class Listener:
    """It serves as a `Surveyor` does."""

    def __init__(self, array: Array, place: tuple[float, float] | None) -> None:
        self._array, self._learner = array, Learner(array, None, Plane(*place) if place else None)
        self._place = Placed(*place) if place else None
        self._standing = Surveyor(array, self._place) if self._place else None  # in case the car never moves
        self._refusal = ""
        self.remarks: list[str] = []
        self.helps = True

    @property
    def covered(self) -> list[bool]:
        band = self._learner.latest
        return list(map(bool, band.progress.looks)) if band else [False] * SECTORS

    def hear(self, heard: Analysis) -> None:
        if self._place and self._standing:
            if not self._place.has_moved:
                self._standing.hear(heard)
            if refusal := self._place.refusal(heard.window.pose):
                self._refusal = refusal
                return
        self._learner.hear(heard)

    def calibration(self, frequency_hz: float | None, confirmed: bool, earlier: Calibration | None) -> Calibration:
        """It keeps the other bands of an earlier one."""
        learner, standing = self._learner, self._standing
        if self._place and standing and not self._place.has_moved:
            calibration = standing.calibration(frequency_hz, confirmed, earlier)
            self.remarks, self.helps = standing.remarks, standing.helps
            return calibration
        for band in learner.bands:
            if band.is_due(math.inf):
                band.take(band.study(math.inf, self._place is not None)())
            title = f"on {format_frequency(band.frequency_hz)}: " * (len(learner.bands) > 1)
            self.remarks += [title + remark for remark in self._remarks(band.progress, confirmed)]
        if (learnt := learner.to_keep()) is None:
            doubts = learner.gatherer.doubts
            cause = doubts.most_common(1)[0][0] if doubts else self._refusal or "check --frequency and --array"
            raise InputError(f"no signal was heard that cdf could learn from: {cause}")
        self.helps = any(band.applied for band in learner.bands)
        # The looks do not say where the transmitter was, so later learning must start from the result.
        return learnt.beside(earlier, with_learning=self._place is None)

    def _remarks(self, progress: Progress, confirmed: bool) -> list[str]:
        if progress.misfits_db is None:
            return [
                f"nothing was learnt: that needs signals from {LEAST_SECTORS} directions that are {360 // SECTORS}° "
                f"apart or more, and there were {sum(map(bool, progress.looks))}"
            ]
        if self._place is None:
            return [outcome(progress), advice(progress)]
        if not progress.placed:
            raise InputError("the bearings do not point to that position; check it, the heading and --array")
        return [outcome(progress), *require_small_turn(abs(progress.turn_deg), confirmed)]
