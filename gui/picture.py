"""What the console knows at an instant: the bearing stream, aged by the clock on the wall."""

from collections import deque
from dataclasses import dataclass

from cdf.records import Bearing, Report

AFTERGLOW_S = 3.0
_SILENT_S = 2.0
_MOST_GLOWS = 200
_MOST_POINTERS = 64


@dataclass(frozen=True)
class Pointer:
    bearing: Bearing
    age_s: float
    held: bool  # the transmitter is no longer being heard


class Picture:
    def __init__(self) -> None:
        self.report: Report | None = None
        self.ended = False
        self.note = ""
        self._reported_s = 0.0
        self._latest: dict[float | None, tuple[float, Report]] = {}  # for each channel, the last to hear it
        self._glow: deque[tuple[float, Bearing]] = deque(maxlen=_MOST_GLOWS)

    def add(self, report: Report, now_s: float) -> None:
        self.report, self._reported_s, self.ended = report, now_s, False
        self.note = report.notes[-1] if report.notes else self.note
        for bearing in report.bearings:
            self._latest[bearing.frequency_hz] = now_s, report
            self._glow.append((now_s, bearing))
        while len(self._latest) > _MOST_POINTERS:
            del self._latest[next(iter(self._latest))]

    def is_silent(self, now_s: float) -> bool:
        """Whether reports have stopped coming, as they do when a source or its link dies."""
        return self.report is not None and now_s - self._reported_s > max(_SILENT_S, 2 * self.report.duration_s)

    def pointers(self, now_s: float) -> list[Pointer]:
        stopped = self.ended or self.is_silent(now_s)
        return [
            Pointer(bearing, now_s - heard_s, stopped or report is not self.report)
            for frequency_hz, (heard_s, report) in sorted(self._latest.items(), key=lambda item: item[0] or 0)
            for bearing in report.bearings
            if bearing.frequency_hz == frequency_hz
        ]

    def afterglow(self, now_s: float) -> list[Pointer]:
        return [Pointer(bearing, now_s - at_s, True) for at_s, bearing in self._glow if now_s - at_s < AFTERGLOW_S]
