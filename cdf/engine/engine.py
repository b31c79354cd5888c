"""The one run loop: read the source, run the pipeline, and give everything to the outputs."""

import dataclasses
import logging
import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Self

from msgspec.structs import replace

from cdf.array.geometry import load_array
from cdf.base.errors import InputError
from cdf.base.machine import cores
from cdf.dsp.report.analysis import Analysis
from cdf.engine.pipeline import Pipeline
from cdf.engine.preparing import prepare
from cdf.engine.replay import as_heard, with_changes
from cdf.engine.scanner import Scanner
from cdf.engine.trickle import TrickleWatch
from cdf.model.options import WHOLE_CAPTURE
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import Block, End, Event, Idle, Source
from cdf.outputs.output import Output
from cdf.sim.scene import load_demo
from cdf.sim.source import SceneSource
from cdf.sources.player import Player

if TYPE_CHECKING:
    from cdf.engine.learning import Learning

_log = logging.getLogger("cdf")


class Engine:
    def __init__(
        self,
        source: Source,
        settings: Settings,
        speed: float = math.inf,
        loop: bool = False,
        complain: Callable[[str], None] | None = None,
    ) -> None:
        """With someone to `complain` to, a stream or an output that fails is dropped, and the rest goes on."""
        self.source, self.player = source, Player(source, speed, loop)
        self.outputs: dict[str, Output] = {}  # by the name that the operator knows each by
        self._complain = complain
        self._analyses: deque[Analysis] = deque()
        self._cold = source.live
        self._scanner, self._trickle = Scanner(source), TrickleWatch(source.name)
        self._heard: Settings | None = None  # what a recording says that its latest samples were heard with
        if source.settings is None:  # a recording that has settings says for itself whether it is of a scan
            settings = dataclasses.replace(settings, scanning=source.steps > 1)
        self.learning = self._learning_for(settings)
        self.pipeline = self._new_pipeline(self._with_learnt(settings, self.learning))
        self.pipeline.looks_ahead = (
            speed == math.inf and not (source.live or complain or settings.learn) and cores() > 1
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.close(hurried=error is not None)

    def add(self, outputs: Iterable[tuple[str, Output]]) -> None:
        for name, output in outputs:
            self.outputs[name] = output
            self.pipeline.with_spectra |= output.wants_spectra

    def remove(self, name: str, hurried: bool = False) -> bool:
        """Whether there was such an output, and it closed well."""
        if output := self.outputs.pop(name, None):
            with self._guarded(name):
                output.close(hurried)
                return True
        return False

    def change(self, settings: Settings) -> None:
        """Carry on with other settings. If they cannot work, raise InputError and carry on with the old ones."""
        old = learning = self.learning
        if settings.learn != (old and old.path):
            learning = self._learning_for(settings)
        self.pipeline.change(self._with_learnt(settings, learning))
        self.learning = learning
        if old and old is not learning:
            old.close()

    def run(self) -> Generator[Event | Analysis, None, None]:
        """Everything that the outputs get, just after they have had it, until the source ends."""
        self._warm_up()
        for event in self.player.events():
            yield from self._take(event)

    def step(self) -> Iterator[Event | Analysis]:
        """The same for one event of the source, whether or not it is due."""
        self._warm_up()
        return self._take(self.player.read())

    def interrupt(self) -> Iterator[Event | Analysis]:
        """Let go of the source. Reading it again begins a new run."""
        self.player.release()
        return self._take(End())

    def _take(self, event: Event) -> Iterator[Event | Analysis]:
        self._trickle.take(event)
        if isinstance(event, Block):
            if event.settings is not self._heard:
                yield from self._give_results(self.pipeline.catch_up())
                self._follow(event)
            yield self._give(event)
        yield from self._give_results(self.pipeline.run([event]))
        if self.learning and self.learning.calibration is not self.pipeline.settings.calibration:
            self.pipeline.recalibrate(self.learning.calibration)

    def _follow(self, block: Block) -> None:
        """The settings were changed at this point of a recording."""
        self._heard = block.settings
        try:
            if (settings := as_heard(self.pipeline.settings, self._heard, block.info.array)) != self.pipeline.settings:
                self.pipeline.change(settings)
        except InputError as error:
            _log.warning("the recording's settings change here, but the old ones must stay: %s", error)

    def _give_results(self, results: Iterable[Report | End | Idle]) -> Iterator[Event | Analysis]:
        for result in results:
            while self._analyses:
                analysis = self._analyses.popleft()
                if isinstance(result, Report) and self.source.steps > 1:
                    self._scanner.hear(analysis.window.info, result, self.pipeline.settings)
                if self.learning and (array := self.pipeline.array):
                    self.learning.hear(analysis, array)
                yield self._give(analysis)
            yield self._give(result)

    def seek(self, from_s: float) -> None:
        """To this far into a recording. From its very start, nothing that was learnt is kept."""
        self.player.seek(from_s and from_s + self.source.start_s)
        if from_s:
            self.pipeline.seek()
        else:
            old, self.pipeline = self.pipeline, self._new_pipeline(self.pipeline.settings)
            self.pipeline.with_spectra = old.with_spectra

    def close(self, hurried: bool = False) -> None:
        with ExitStack() as stack:
            if self.learning:
                stack.callback(self.learning.close)
                self.learning = None
            for name in self.outputs:
                stack.callback(self.remove, name, hurried)
            self.player.release()

    def _learning_for(self, settings: Settings) -> "Learning | None":
        if not settings.learn:
            return None
        from cdf.engine.learning import Learning

        if (info := self.source.info) and info.is_audio:
            raise InputError("an array can be learnt only from IQ; for audio, use `cdf calibrate --bearing`")
        array = settings.array or (info.array if info else None)
        return Learning(settings.learn, array, settings.calibration, self.source.live)

    def _with_learnt(self, settings: Settings, learning: "Learning | None") -> Settings:
        """It is then not replaced by a recording's own."""
        return with_changes(settings, {"calibration": learning.calibration}) if learning else settings

    def _new_pipeline(self, settings: Settings) -> Pipeline:
        info, self._heard = self.source.info, self.source.settings
        settings = as_heard(settings, self._heard, info.array if info else None)
        return Pipeline(settings, info, self._analyses.append, patient=self._complain is not None)

    def _give(self, event: Event | Analysis) -> Event | Analysis:
        for name, output in list(self.outputs.items()):
            with self._guarded(name):
                output.take(event)
        return event

    @contextmanager
    def _guarded(self, name: str) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            if self._complain is None:
                raise
            self._complain(f"{name} has stopped: {error}")
            self.remove(name)

    def _warm_up(self) -> None:
        """A live source will not wait while the chain's loops are loaded, so run a scrap of the demo through first."""
        prepare()
        if self._cold:
            self._cold = False
            settings, demo = self.pipeline.settings, replace(load_demo(), array=load_array("pico-rtlsdr"))
            # The paper's other systems share the loops of double delay. A short window takes ml's other way.
            like = "ml" if settings.method in (None, "ml") else "double-delay"
            trials = [Settings(window_s=window_s, method=like) for window_s in (0.1, 0.02)]
            for trial in trials + [Settings(window_s=0.1, band=(WHOLE_CAPTURE,))] * bool(settings.band):
                list(Pipeline(trial).run(SceneSource(replace(demo, duration_s=trial.window_s)).events()))
