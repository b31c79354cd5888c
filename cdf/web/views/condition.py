"""How the station is doing: its source, what is wrong, and what it has lately said."""

import math

from cdf.display import states, words
from cdf.display.situation import Situation
from cdf.engine.backend.messages import Said, Status
from cdf.model.records import OVERLOAD, Report
from cdf.web.pages import State
from cdf.web.phone import PhoneGps

_NOTE_S = 12.0
_LINGER_S = 2.0  # one window of overload is too brief for a glance
_MOST_NOTES = 2  # a phone has no room for more


class ConditionView:
    def __init__(self) -> None:
        self._notes: dict[str, float] = {}  # and when each is due to go
        self._clipped_s = -math.inf

    def hear(self, report: Report, now_s: float) -> None:
        if any(OVERLOAD in bearing.flags for bearing in report.bearings):
            self._clipped_s = now_s
        for note in report.notes:
            self.say(Said(note), now_s)

    def say(self, said: Said, now_s: float) -> None:
        """An error stays until the operator next changes something."""
        notes = self._notes | {
            words.shortened(words.sentence(said.text)): math.inf if said.is_error else now_s + _NOTE_S
        }
        self._notes = dict(sorted(notes.items(), key=lambda note: note[1])[-_MOST_NOTES:])

    def clear_errors(self) -> None:
        self._notes = {text: due_s for text, due_s in self._notes.items() if due_s < math.inf}

    def state(self, status: Status, situation: Situation, gps: PhoneGps, now_s: float) -> State:
        source, is_alarm = states.source(status, situation, now_s)
        report, is_clipped = situation.report, now_s - self._clipped_s < _LINGER_S
        warnings = [
            (words.sentence(status.failure) or source) * is_alarm,
            states.faults(report.faulty_aerials if report else ()),
            f"Overload: {'fit an attenuator' if status.gain_is_lowest else 'lower the gain'}" * is_clipped,
            "Not keeping up, so some windows are skipped" * situation.is_skipping(now_s),
            "" if gps.refusal else gps.trouble(now_s),
            *(text for text, due_s in self._notes.items() if due_s == math.inf),
        ]
        return {
            "source": source,
            "warnings": [f"▲ {text.removeprefix('▲ ')}" for text in warnings if text],
            "notes": [text for text, due_s in self._notes.items() if now_s < due_s < math.inf],
        }
