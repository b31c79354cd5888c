"""Changing a receiver's gain while it runs, and saying of every block what gain it was taken at.

No receiver says at which sample a change took hold. So from the order until it has surely done so, blocks are marked
as changing. They are used like any others, since a step that all the aerials share does not move a bearing.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from cdf.base.errors import InputError
from cdf.model.gain import GainSetting
from cdf.model.stream import Block

from .gain_tracker import GainTracker
from .link import GainSet

_log = logging.getLogger("cdf")


def nearest_db(gain_db: float, steps_db: Sequence[float]) -> float:
    return min(steps_db, key=lambda step_db: abs(step_db - gain_db), default=gain_db)


class GainControl:
    """`use` and `step` are for any thread, and the rest for the one that reads the receiver.

    Its link sets the gain `ordered_db` whenever it tunes and whenever that changes, and answers with a `GainSet`.
    """

    def __init__(self, setting: GainSetting, usual_db: float, check: Callable[[GainSetting], None]) -> None:
        """`check` raises InputError for a setting that this kind of receiver does not have."""
        check(setting)
        self.setting, self._usual_db, self._check = setting, usual_db, check
        self._set = GainSet(None, None)
        self._unsettled_s = 0.0  # of signal
        self._followed = setting  # what the trackers were made for
        self._trackers: dict[int, GainTracker] = {}  # for each step of a scan, since each hears other signals
        self._step, self._is_tuning = 0, False
        self._has_warned = False
        self.ordered_db: float | None = usual_db  # None is the tuner's own control
        self.ordered_db = self._wanted_db()

    @property
    def is_lowest(self) -> bool:
        done = self._set
        return bool(done.steps_db) and done.gain_db is not None and done.gain_db <= done.steps_db[0]

    def use(self, setting: GainSetting) -> None:
        self._check(setting)
        self.setting = setting

    def step(self, by_db: float) -> None:
        setting, steps_db = self.setting, self._set.steps_db
        if not steps_db:
            raise InputError("this receiver has not started yet, or has no gain that cdf can set here")
        from_db = setting if isinstance(setting, int | float) else self.ordered_db
        from_db = nearest_db(self._usual_db if from_db is None else from_db, steps_db)
        beyond_db = [step_db for step_db in steps_db if (step_db - from_db) * by_db > 0]
        self.use(nearest_db(from_db + by_db, beyond_db) if beyond_db else from_db)

    def tune(self, step: int) -> None:
        """The link is about to tune to this step of a scan."""
        self._step, self._is_tuning = step, True
        self.ordered_db = self._wanted_db()

    def poll(self) -> None:
        """Give the link its next order, once it has carried out the last."""
        if self._set.ordered_db == self.ordered_db:
            self.ordered_db = self._wanted_db()

    def confirm(self, done: GainSet, unheard_s: float) -> None:
        """`unheard_s` of signal has been received by the radio, and is still on its way here."""
        self._set, self._is_tuning = done, False
        self._unsettled_s = done.settling_s and done.settling_s + unheard_s

    def marked(self, block: Block) -> Block:
        done = self._set
        is_changing = done.ordered_db != self.ordered_db or self._unsettled_s > 0
        self._unsettled_s -= block.duration_s
        if is_changing:
            return replace(block, gain_changing=True)
        if self._followed == "track" and not (done.steps_db or self._has_warned):
            self._has_warned = True
            _log.warning("this receiver has no gain that cdf can set here, so --gain track does nothing")
        is_watched = (self._followed == "track" or self.is_lowest) and not self._is_tuning
        if is_watched and done.gain_db is not None and done.steps_db:
            tracker = self._tracker()
            needed_attenuator = tracker.needs_attenuator
            tracker.hear(block, done.gain_db, done.steps_db)
            if tracker.needs_attenuator and not needed_attenuator:
                _log.warning("the signal is too strong even at the lowest gain; it is time for an attenuator")
        return replace(block, gain_db=done.gain_db)

    def _tracker(self) -> GainTracker:
        if self._step not in self._trackers:
            tracker = self._trackers[self._step] = GainTracker(self._usual_db)
            if len(self._trackers) == 1 and self.ordered_db is not None:  # tracking goes on from a gain set by hand
                tracker.wanted_db = self.ordered_db
        return self._trackers[self._step]

    def _wanted_db(self) -> float | None:
        if (setting := self.setting) != self._followed:
            self._followed = setting
            self._trackers.clear()
        if setting == "track":
            return self._tracker().wanted_db
        return None if setting == "auto" else self._usual_db if setting is None else setting
