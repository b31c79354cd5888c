"""Changing a receiver's gain while it runs. That opens it again, since most cannot be told any other way."""

import math
from dataclasses import replace

from cdf.engine.backend.messages import Glance

from ..state.controller import Controller

STEP_DB = 6.0
_USUAL_DB = 30.0  # to step from when none was given; it is near every receiver's default
_OVERLOADED_S = 0.3  # a click, or a passing car's ignition, is shorter
_ANSWER_S = 5.0  # after which a step is taken to have been refused


class Gain:
    def __init__(self, controller: Controller) -> None:
        self.steps_down = False  # by itself, on overload
        self._controller = controller
        self._clipped_since_s = math.inf
        self._asked_s = -math.inf
        self._lowered_to_db: float | None = None  # until that has been told
        controller.told.connect(self._watch)

    @property
    def why_fixed(self) -> str:
        status = self._controller.status
        return "This is for a receiver that has a gain." * (status.kind != "receiver" or status.is_audio)

    @property
    def setting(self) -> float | str | None:
        request = self._controller.status.request
        return request.options.gain_db if request else None

    def use(self, gain_db: float | str | None) -> None:
        if (request := self._controller.status.request) and gain_db != self.setting:
            self._asked_s, self._clipped_since_s = self._controller.now_s, math.inf
            self._controller.send(replace(request, options=replace(request.options, gain_db=gain_db)))  # type: ignore[arg-type]

    def step(self, by_db: float) -> None:
        self.use(self._stepped_db(by_db))

    def _stepped_db(self, by_db: float) -> float:
        now_db = self.setting if isinstance(self.setting, int | float) else _USUAL_DB
        return max(now_db + by_db, min(now_db, 0.0))

    def _watch(self, news: object) -> None:
        if not isinstance(news, Glance):
            return
        now_s = self._controller.now_s
        if self._lowered_to_db is not None and self._lowered_to_db == self.setting:
            self._controller.say(f"the receiver was overloaded, so its gain is now {self._lowered_to_db:g} dB")
            self._lowered_to_db, self._asked_s, self._clipped_since_s = None, -math.inf, math.inf
        self._clipped_since_s = min(self._clipped_since_s, now_s) if news.clipped else math.inf
        is_due = now_s - self._clipped_since_s > _OVERLOADED_S and now_s - self._asked_s > _ANSWER_S
        if is_due and self.steps_down and not self.why_fixed:
            if (lower_db := self._stepped_db(-STEP_DB)) == self.setting:
                self._asked_s = now_s
                self._controller.say("the receiver is overloaded at its least gain; fit an attenuator")
            else:
                self._lowered_to_db = lower_db
                self.use(lower_db)
