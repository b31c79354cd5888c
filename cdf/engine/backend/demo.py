"""The demo, with a transmitter that can be moved while it runs, and every method tried on it."""

import time
from collections.abc import Generator
from dataclasses import replace

import msgspec

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.engine.backend.messages import Stage
from cdf.engine.pipeline import Pipeline
from cdf.model.records import GAP, Bearing, Report
from cdf.model.settings import Settings
from cdf.model.stream import Block, Event, Source, StreamInfo, paced
from cdf.sim.receiver import render
from cdf.sim.scene import Emitter, Reflection, load_demo
from cdf.sim.source import SceneSource

_FADING_HZ = 0.15  # so that the reflection goes through every phase, and each method through its worst
_CARRIER_STEP_HZ, _CARRIER_STEPS = 1.7, 59


class LiveDemo(Source):
    """The truth stays in here: what leaves as events is samples alone."""

    name, live = "demo", True
    info: StreamInfo

    def __init__(self, array: Array | None, busy: bool) -> None:
        scene = load_demo(busy)
        try:
            self._script = self._scene = msgspec.structs.replace(scene, array=array or scene.array)
        except ValueError as error:
            raise InputError(f"the demo cannot simulate this array: {error}") from error
        self.info = SceneSource(self._script).info
        self._moves = 0
        self._made_s = self._moved_s = 0.0  # how far the samples have been made, and had been at the last move

    def direct(self, stage: Stage | None) -> None:
        self._moved_s = self._made_s
        if stage is None:
            self._scene = self._script
            return
        # A carrier that leapt by whole aerials and stayed the same to the hertz would be taken for lost samples.
        self._moves = (self._moves + 1) % _CARRIER_STEPS
        echoes = [] if stage.echo_deg is None else [stage.echo_deg]
        emitter = Emitter(
            frequency_hz=self._script.frequencies_hz[0],
            carrier_offset_hz=250 + _CARRIER_STEP_HZ * self._moves,
            modulation="am",
            bearing_deg=stage.bearing_deg,
            cn0_dbhz=stage.cn0_dbhz,
            reflections=tuple(
                Reflection(bearing_deg=at, level_db=stage.echo_db, doppler_hz=_FADING_HZ) for at in echoes
            ),
        )
        self._scene = msgspec.structs.replace(self._script, emitters=(emitter,))

    def truth_deg(self, at_s: float) -> float | None:
        on_channel = (each for each in self._scene.emitters if each.frequency_hz == self._script.frequencies_hz[0])
        on_air = (each for each in on_channel if any(each.transmissions(at_s, at_s + 1e-6)))
        return next(((each.bearing_deg + each.turn_deg_per_s * at_s) % 360 for each in on_air), None)

    def truth_of(self, window: Report) -> float | None:
        """None if the transmitter was moved or keyed during it."""
        start, middle, stop = (self.truth_deg(window.offset_s + n * window.duration_s / 2) for n in range(3))
        return None if window.offset_s < self._moved_s or start is None or stop is None else middle

    def events(self) -> Generator[Event, None, None]:
        return paced(self._blocks(msgspec.structs.replace(self.info, start_time_ns=time.time_ns())))

    def _blocks(self, info: StreamInfo) -> Generator[Block, None, None]:
        index = 0
        for data in render(self._script, lambda _: self._scene):
            self._made_s = (index + len(data)) / info.sample_rate_hz
            yield Block(info, index, data)
            index += len(data)


class Comparison:
    """A pipeline for each method. They join part way through, which is safe only because the demo loses nothing."""

    def __init__(self, methods: tuple[str, ...], settings: Settings, info: StreamInfo) -> None:
        self._pipelines: dict[str, Pipeline | str] = {}
        plain = Settings(
            bandwidth_hz=settings.bandwidth_hz, window_s=settings.window_s, calibration=settings.calibration
        )
        for method in methods:
            try:
                self._pipelines[method] = Pipeline(replace(plain, method=method), info)
            except InputError as error:
                self._pipelines[method] = str(error)

    def hear(self, block: Block) -> tuple[Report, dict[str, Bearing | str]] | None:
        """One report on a window, and what each method made of it. Those that were skipped before it are no gap."""
        found: dict[str, Bearing | str] = {}
        window = None
        for method, pipeline in self._pipelines.items():
            found[method] = pipeline if isinstance(pipeline, str) else "no bearing"
            for report in () if isinstance(pipeline, str) else pipeline.run([block]):
                if isinstance(report, Report):
                    window = report
                    found[method] = _unbroken(report.bearings[0]) if report.bearings else "no bearing"
        return None if window is None else (window, found)


def _unbroken(bearing: Bearing) -> Bearing:
    return msgspec.structs.replace(bearing, flags=tuple(flag for flag in bearing.flags if flag != GAP))
