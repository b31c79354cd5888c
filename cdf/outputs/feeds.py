"""What the outputs for other programs have in common. Each takes reports and never waits for its reader."""

import time
from dataclasses import dataclass
from datetime import datetime

from cdf.dsp.report.analysis import Analysis
from cdf.model.records import Bearing, Report, subject
from cdf.model.stream import Event
from cdf.outputs.output import Output


@dataclass(frozen=True)
class FeedSetup:
    station: str
    channels_hz: tuple[float, ...]  # in order of importance; empty if they are not known yet
    live: bool
    is_ring: bool = True

    def unix_s(self, bearing: Bearing) -> float:
        """When a bearing ended. A live one takes the computer's clock, as a receiver's drifts by seconds a day."""
        if not self.live and bearing.time:
            try:
                return datetime.fromisoformat(bearing.time).timestamp() + bearing.duration_s
            except ValueError:
                pass
        return time.time()


class Feed(Output):
    def take(self, event: Event | Analysis) -> None:
        if isinstance(event, Report):
            self.send(event)

    def send(self, report: Report) -> None:
        raise NotImplementedError


def strongest(report: Report) -> dict[float | None, Bearing]:
    """For each channel or signal, its strongest usable bearing. None of these formats can carry a flag."""
    return {subject(b): b for b in sorted(report.bearings, key=lambda b: b.snr_db) if b.usable}
