"""Samples against the clock. Losses that a receiver does not report show only as lateness."""

import math

from .link import now_s

_SLACK_S = 1.0
_CATCHING_UP_S = 2.0  # a backlog on its way is late too, but not for this long
_REPLAY_S = 5.0  # no radio's buffers hold this much
_MOST_CLOCK_ERROR = 1e-3


class Pace:
    def __init__(self) -> None:
        self._first_s = math.inf
        self._signal_s = 0.0
        self._least_lag_s = math.inf
        self._late_since_s = math.inf
        self._heard_s = 0.0
        self._is_replay = False

    @property
    def has_begun(self) -> bool:
        return self._signal_s > 0

    def add(self, signal_s: float, heard_s: float) -> None:
        """So many more seconds of signal had come by this time."""
        self._first_s, self._heard_s = min(self._first_s, heard_s), heard_s
        self._signal_s += signal_s
        lag_s = heard_s - self._signal_s
        self._least_lag_s = min(lag_s, self._least_lag_s + _MOST_CLOCK_ERROR * signal_s)
        self._late_since_s = min(self._late_since_s, heard_s) if lag_s > self._least_lag_s + _SLACK_S else math.inf

    def unheard_s(self) -> float:
        """How much signal the radio has made by now that has yet to come."""
        return max(0.0, now_s() - self._least_lag_s - self._signal_s)

    def is_late(self) -> bool:
        return self._heard_s - self._late_since_s > _CATCHING_UP_S

    def is_early(self) -> bool:
        """Ahead of real time, as a file can be and a radio cannot. Once it is far ahead, it is a file for good."""
        early_s = self._signal_s - (now_s() - self._first_s) * (1 + _MOST_CLOCK_ERROR)
        self._is_replay |= self._signal_s > 0 and early_s > _REPLAY_S
        return self._is_replay or early_s > _SLACK_S
