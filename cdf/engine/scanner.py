"""When a scan moves on: once it has listened long enough, or when the signal that it holds on has ended."""

from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import Source, StreamInfo

_HANG_S = 1.5  # after a signal, as a scanner radio waits for the reply


class Scanner:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._run: str | None = None
        self._has_left = False  # the rest of this run is only what was on its way
        self._heard_s = self._until_s = 0.0

    def hear(self, info: StreamInfo, report: Report, settings: Settings) -> None:
        if info.run != self._run:
            self._run, self._has_left, self._heard_s, self._until_s = info.run, False, 0.0, settings.step_s
        self._heard_s += report.duration_s
        if settings.hold and report.bearings:
            self._until_s = max(self._until_s, self._heard_s + _HANG_S)
        if self._heard_s > self._until_s - report.duration_s / 2 and not self._has_left:
            self._has_left = True
            self._source.step_on()
