"""Noticing a source that is still there, but gives too little to be of use."""

import logging
import time
from collections.abc import Callable

from cdf.model.records import Report
from cdf.model.stream import Block, End, Event, Idle

_SPELL_S = 10.0
_LEAST_SHARE = 0.05  # of real time: a recording may be sent as slowly as a tenth of it
_LEAST_WAITS = 20  # in a spell, so that it is the source that is slow and not this computer
_log = logging.getLogger("cdf")


class TrickleWatch:
    def __init__(self, name: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._name, self._clock = "standard input" if name == "-" else name, clock
        self._begun_s: float | None = None
        self._signal_s, self._waits = 0.0, 0
        self._is_said = False  # or the stream has ended, and so may well be silent

    def take(self, event: Event) -> None:
        self._begun_s = self._clock() if self._begun_s is None else self._begun_s
        self._signal_s += event.duration_s if isinstance(event, Block | Report) else 0
        self._waits += isinstance(event, Idle)
        if isinstance(event, End):
            self._begun_s, self._signal_s, self._waits, self._is_said = None, 0.0, 0, True
        elif (taken_s := self._clock() - self._begun_s) >= _SPELL_S:
            is_dry = self._signal_s < _LEAST_SHARE * taken_s and self._waits >= _LEAST_WAITS
            if is_dry and not self._is_said:
                amount = f"only {self._signal_s:.2g} s of signal" if self._signal_s else "no signal"
                _log.warning(
                    "%s has given %s in %.0f s; check what sends it, and the link", self._name, amount, taken_s
                )
            self._begun_s, self._signal_s, self._waits, self._is_said = None, 0.0, 0, is_dry
