"""Outputs that pass the stream on: its reports over ZeroMQ, or its samples to a recording."""

from collections.abc import Callable
from dataclasses import replace

from cdf.dsp.report.analysis import Analysis
from cdf.files.recorder import Recorder
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import Block, End, Event
from cdf.net.sockets import Publisher
from cdf.outputs.output import Output


class ReportRelay(Output):
    wants_spectra = True

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher

    def take(self, event: Event | Analysis) -> None:
        if isinstance(event, Report | End):
            self._publisher.send(event)

    def close(self, hurried: bool = False) -> None:
        self._publisher.close(linger_s=1)


class SampleRelay(Output):
    def __init__(
        self, recorder: Recorder, doubted: Callable[[], bool], settings: Callable[[], Settings | None] = lambda: None
    ) -> None:
        """A replay trusts the sample index, so a recording that begins after the count was `doubted` must say so.

        It keeps the `settings` that are in use as each block comes.
        """
        self._recorder, self._doubted, self._settings = recorder, doubted, settings

    def take(self, event: Event | Analysis) -> None:
        if isinstance(event, Block):
            joins_in_doubt = not self._recorder.paths and self._doubted()
            self._recorder.write(replace(event, uncounted=event.uncounted or joins_in_doubt, settings=self._settings()))

    def close(self, hurried: bool = False) -> None:
        self._recorder.close()
