"""A receiver's gain: what can be asked of it while it runs, and what it makes of a report's levels."""

from collections import deque
from typing import Annotated, Literal, Protocol

from msgspec import Meta
from msgspec.structs import replace

from cdf.model.records import Report

GainSetting = float | Literal["auto", "track"] | None  # dB; the tuner's own control; cdf's; or the receiver's default
GainDb = Annotated[float, Meta(ge=-100, le=200)]


class GainKnob(Protocol):
    """Of a receiver that can be told its gain while it runs. Any thread may turn it."""

    @property
    def setting(self) -> GainSetting: ...

    @property
    def is_lowest(self) -> bool: ...

    def use(self, setting: GainSetting) -> None:
        """Raises InputError if the receiver has no such gain."""

    def step(self, by_db: float) -> None:
        """To a fixed gain about this far from the present one, or as far as there is."""


class GainHistory:
    """The gain of one run of samples, kept until their windows have been reported."""

    def __init__(self) -> None:
        self._spans: deque[tuple[int, float | None, bool]] = deque()  # from this index: the gain, and if it is changing

    def follow(self, index: int, gain_db: float | None, is_changing: bool) -> None:
        if not self._spans or self._spans[-1][1:] != (gain_db, is_changing):
            self._spans.append((index, gain_db, is_changing))

    def allow_for(self, report: Report, index: int, stop: int) -> Report:
        """For the window of these samples. One in which the gain may have changed has no level at the input."""
        spans = self._spans
        while len(spans) > 1 and spans[1][0] <= index:
            spans.popleft()
        _, gain_db, is_changing = spans[0]
        if is_changing or (len(spans) > 1 and spans[1][0] < stop):
            return replace(report, gain_changing=True)
        if gain_db is None:
            return report
        bearings = tuple(
            each if each.level_dbfs is None else replace(each, input_dbfs=round(each.level_dbfs - gain_db, 1))
            for each in report.bearings
        )
        return replace(report, bearings=bearings, gain_db=gain_db)
