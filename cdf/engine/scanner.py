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
        self._heard_s = self._hang_s = 0.0

    def hear(self, info: StreamInfo, report: Report, settings: Settings) -> None:
        """Skipped windows do not count towards a step, but they do count towards the wait for a reply."""
        if info.run != self._run:
            self._run, self._has_left, self._heard_s, self._hang_s = info.run, False, 0.0, 0.0
        self._heard_s += report.duration_s
        self._hang_s = _HANG_S if settings.hold and report.bearings else self._hang_s - report.span_s
        if max(settings.step_s - self._heard_s, self._hang_s) < report.duration_s / 2 and not self._has_left:
            self._has_left = True
            self._source.step_on()
