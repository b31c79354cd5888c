"""Lending the console a few seconds of samples, for the doctor."""

from collections.abc import Callable

from cdf.dsp.report.analysis import Analysis
from cdf.engine.backend.messages import Sample, Sampled
from cdf.model.stream import Block, End, Event
from cdf.outputs.output import Output


class Sampler(Output):
    """It tells once, when it has enough or the source ends."""

    def __init__(self, wanted: Sample, tell: Callable[[Sampled], None]) -> None:
        self._tell, self._left_s, self._left_bytes = tell, wanted.duration_s, wanted.most_bytes
        self._blocks: list[Block] | None = []

    def take(self, event: Event | Analysis) -> None:
        if self._blocks is None:
            return
        if isinstance(event, Block):
            self._blocks.append(event)
            self._left_s -= len(event.data) / event.info.sample_rate_hz
            self._left_bytes -= event.data.nbytes
        if isinstance(event, End) or min(self._left_s, self._left_bytes) <= 0:
            self._tell(Sampled(self._blocks))
            self._blocks = None
