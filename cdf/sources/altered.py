"""A source whose blocks are altered on their way."""

from collections.abc import Generator
from contextlib import closing

from cdf.base.errors import InputError
from cdf.model.records import Report
from cdf.model.stream import Block, Event, Source


class AlteredSource(Source):
    option: str  # that asked for it

    def __init__(self, source: Source) -> None:
        self._source = source
        self.name, self.info, self.live = source.name, source.info, source.live
        self.start_s, self.duration_s = source.start_s, source.duration_s
        self.steps, self.gain, self.settings = source.steps, source.gain, source.settings

    def step_on(self) -> None:
        self._source.step_on()

    def alter(self, block: Block) -> Block:
        raise NotImplementedError

    def events(self) -> Generator[Event, None, None]:
        return self._altered(self._source.events())

    def events_from(self, start_s: float) -> Generator[Event, None, None]:
        return self.events() if self.live else self._altered(self._source.events_from(start_s))

    def _altered(self, events: Generator[Event, None, None]) -> Generator[Event, None, None]:
        with closing(events):
            for event in events:
                self.info = self._source.info
                if isinstance(event, Report):
                    raise InputError(f"{self.name} brings bearings, not IQ; give {self.option} where they are found")
                yield self.alter(event) if isinstance(event, Block) else event
