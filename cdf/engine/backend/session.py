"""One open source, and everything that hangs on it."""

import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.methods import serving
from cdf.engine.backend import messages as m
from cdf.engine.backend.calibrating import Calibrating
from cdf.engine.backend.demo import Comparison, LiveDemo
from cdf.engine.backend.recording import recording_of
from cdf.engine.backend.sampling import Sampler
from cdf.engine.backend.scope import trace
from cdf.engine.backend.spectrum import Analyser, panorama
from cdf.engine.engine import Engine
from cdf.engine.pipeline import Pipeline
from cdf.engine.replay import with_changes
from cdf.model.records import Report
from cdf.model.settings import DEFAULT_DIFFERENCES, RECEIVERS, OutputOptions, Settings
from cdf.model.stream import Block, End, Event, Source, window_in_use_s
from cdf.net.sockets import Publisher
from cdf.outputs.opening import FEEDS, SOUND_FILE, open_log, open_outputs
from cdf.outputs.output import Output
from cdf.outputs.sound import Speaker
from cdf.sources.log_replay import LogReplay, playable
from cdf.sources.opening import adapted
from cdf.sources.player import Player

_GLANCE_S = 0.075
_BUSY_LOAD, _BUSY_GLANCE_S = 0.8, 0.5  # near the limit, pictures give way to bearings
_MOST_CATCHING_UP_S = 0.05  # without a look at the console's orders
_LOAD_S = 1.0
RECORDING, LOGGING, LISTENING, SAMPLING = "recording", "logging", "listening", "sampling"


@lru_cache(maxsize=8)
def _serving(array: Array, frequency_hz: float, differences: int | None) -> tuple[str, ...]:
    return tuple(serving(array, frequency_hz, differences or DEFAULT_DIFFERENCES))


class Session:
    def __init__(self, request: m.Open, source: Source, address: str, tell: Callable[[m.News], None]) -> None:
        source = playable(source)
        self.kind: m.SourceKind = "stream" if source.live else "recording"
        self._demo: LiveDemo | None = None
        if request.name == "demo":
            self.kind, self._demo = "demo", LiveDemo(request.options.array, bool(request.settings.band))
            source = adapted(self._demo, request.options)
        elif source.live and request.name.partition(":")[0].lower() in RECEIVERS:
            self.kind = "receiver"
        # Outputs are not opened twice, so to open this source again is to open it without them.
        self._request = replace(request, outputs=OutputOptions(demodulation=request.outputs.demodulation))
        self._tell, self._info = tell, source.info
        self._paths: dict[str, Path | None] = {}  # of the outputs that are files
        self._engine = engine = Engine(
            source, request.settings, request.speed, request.loop, lambda text: tell(m.Said(text, is_error=True))
        )
        engine.pipeline.with_spectra = True
        with ExitStack() as stack:
            self._publisher = stack.enter_context(closing(Publisher(address)))
            stack.enter_context(engine).add(open_outputs(request.outputs, source, engine.pipeline.settings))
            stack.pop_all()
        self.feeds = OutputOptions()
        self._subscribed = False
        self._on_air = False  # whether the watched channel had a bearing in the latest window
        self._failure = ""
        self._watch = m.Watch()
        self._analyser = Analyser()
        self._comparison: Comparison | None = None
        self._calibrating: Calibrating | None = None
        self._glanced_s = self._traced_s = self._swept_s = self._busy_s = self._signal_s = self._load = 0.0

    @property
    def _pipeline(self) -> Pipeline:
        return self._engine.pipeline

    @property
    def _player(self) -> Player:
        return self._engine.player

    def status(self) -> m.Status:
        player, settings = self._player, self._pipeline.settings
        paths = {name: self._paths.get(name) for name in self._engine.outputs}
        stopped: dict[str, Any] = {name: None for name in FEEDS if f"--{name}" not in paths}
        gain, options = self._engine.source.gain, self._request.options
        options = replace(options, gain_db=gain.setting) if gain and gain.setting != options.gain_db else options
        status = m.Status(
            request=replace(
                self._request, options=options, settings=self._settings_afresh(), speed=player.speed, loop=player.loop
            ),
            name=self._engine.source.name,
            kind=self.kind,
            address=self._publisher.address,
            info=self._info,
            settings=settings,
            has_own_settings=self._engine.source.settings is not None,
            has_gain=gain is not None,
            gain_is_lowest=gain is not None and gain.is_lowest,
            duration_s=self._engine.source.duration_s if player.can_seek else None,
            paused=player.paused,
            ended=player.ended,
            failure=self._failure or self._pipeline.refusal,
            speed=player.speed if self.kind == "recording" else 1.0,
            loop=player.loop,
            recording=paths.get(RECORDING),
            logging=paths.get(LOGGING),
            listening=LISTENING in paths,
            feeds=replace(self.feeds, **stopped),
            calibrated=self._calibrating.done if self._calibrating else None,
            covered=self._calibrating.covered if self._calibrating else (),
            learning=self._engine.learning.progress if self._engine.learning else None,
        )
        if status.array is None or not (status.channels_hz or settings.band) or status.is_audio:
            return status
        methods = (
            _serving(status.array, max(status.channels_hz), settings.differences) if status.channels_hz else ("ml",)
        )
        return replace(status, methods=methods)

    def wait_s(self) -> float:
        return self._player.wait_s() if self._subscribed else 0.01

    def step(self) -> None:
        self._subscribed = self._subscribed or self._publisher.has_subscriber(0)
        if self.wait_s() > 0.001:
            return
        try:
            until_s = time.monotonic() + _MOST_CATCHING_UP_S
            while (block := self._take(self._engine.step())) and block.waiting_s and time.monotonic() < until_s:
                pass
        except Exception as error:  # a frozen pointer must not pass for a live one
            if not isinstance(error, InputError):
                traceback.print_exc()
            self._failure = str(error) if isinstance(error, InputError) else f"internal error: {error!r}"
            self._player.ended, self._calibrating = True, None
            self._player.release()
            self._publisher.send(End())
            self._tell(m.Said(self._failure, is_error=True))

    def watch(self, watch: m.Watch) -> None:
        self._watch = watch
        self._comparison = self._comparison if watch.methods else None

    def obey(self, command: m.Command) -> None:
        if self.kind == "remote" and not isinstance(command, m.WriteLog | m.Feeds):
            raise InputError("a remote station sends only its bearings; change it where it runs")
        if isinstance(self._engine.source, LogReplay) and not isinstance(command, m.Play | m.Feeds):
            raise InputError("a log holds only its bearings, so it can be played but not changed or listened to")
        if isinstance(command, m.Change):
            self._change(**command.fields)
        elif isinstance(command, m.SetGain | m.StepGain):
            self._turn_gain(command)
        elif isinstance(command, m.Play):
            self._play(command)
        elif isinstance(command, m.Record | m.WriteLog | m.Listen):
            self._switch(command)
        elif isinstance(command, m.Feeds):
            self._feed(command.wanted)
        elif isinstance(command, m.Sample):
            if self._player.ended or self._player.paused or self._pipeline.settings.scanning:
                raise InputError("the doctor needs a source that is playing, and that stays on one tuning")
            self.adopt(SAMPLING, Sampler(command, self._tell))
        elif isinstance(command, m.FixCount):
            if not self._on_air:  # whoever spoke next would be taken for it
                raise InputError("nothing is being heard on this channel; put the transmitter on the air first")
            self._pipeline.timer.count_on(command.bearing_deg, self._watch.channel_hz)
        elif isinstance(command, m.Direct) and self._demo:
            self._demo.direct(command.stage)
        elif isinstance(command, m.Calibrate):
            self._calibrating = None
            if command.path and self._player.ended:
                raise InputError("the source has ended; play it again, and calibrate while the transmitter is heard")
            if command.path and (
                self._pipeline.settings.scanning
                or not ((self._info and self._info.is_audio) or self.status().channels_hz)
            ):
                raise InputError("calibrating needs a channel that the receiver stays on; choose one, and do not scan")
            if command.path:
                self._calibrating = Calibrating(self.status(), command, command.path, self._watch.channel_hz)

    def hand_over(self, successor: "Session") -> None:
        """Its outputs carry on, but for a recording and an audio file, which are of one run of samples."""
        outputs, successor.feeds = self._engine.outputs, self.feeds
        for name in [name for name in outputs if name not in (RECORDING, SOUND_FILE)]:
            successor.adopt(name, outputs.pop(name), self._paths.get(name))

    def adopt(self, name: str, output: Output, path: Path | None = None) -> None:
        self._engine.add([(name, output)])
        self._paths[name] = path
        if isinstance(output, Speaker):
            output.choose = self._aloud

    def keep_learnt(self) -> None:
        """Before another session reads the same file."""
        if self._engine.learning:
            self._engine.learning.keep()

    def release(self) -> None:
        """Let go of a receiver. If this session is stepped again, that is a new run."""
        self._switch(m.Record(None))
        self._take(self._engine.interrupt())
        self._pipeline.settings = self._settings_afresh()

    def close(self) -> None:
        with closing(self._publisher):
            if any(f"--{name}" in self._engine.outputs for name in FEEDS):
                self._tell(m.Said("the feeds to other programs have stopped"))
            for name in self._paths:
                self._stop(name)
            self._engine.close()

    def _settings_afresh(self) -> Settings:
        """For starting again. On the air, the first transmission, whose bearing was known, has been and gone."""
        settings = self._pipeline.settings
        gone = self.kind in ("receiver", "stream") and settings.known_frequency_hz is None
        return replace(settings, known_bearing_deg=None) if gone else settings

    def _switch(self, command: m.Record | m.WriteLog | m.Listen) -> None:
        self._stop({m.Record: RECORDING, m.WriteLog: LOGGING, m.Listen: LISTENING}[type(command)])
        if isinstance(command, m.Listen):
            if command.on:
                self.adopt(LISTENING, Speaker(self._request.outputs.demodulation))
        elif isinstance(command, m.WriteLog) and command.path:
            self.adopt(LOGGING, open_log(command.path, self._engine.source, self._pipeline.settings), command.path)
        elif command.path:
            self.adopt(RECORDING, recording_of(self._engine, self.status(), command.path), command.path)

    def _feed(self, wanted: OutputOptions) -> None:
        """If one is refused, those before it go on."""
        for name in FEEDS:
            self._engine.remove(f"--{name}")
        self.feeds = wanted
        self._engine.add(open_outputs(wanted, self._engine.source, self._pipeline.settings))

    def _stop(self, name: str) -> None:
        if self._engine.remove(name) and self._paths[name]:
            self._tell(m.Said(f"{name} has stopped; it is in {self._paths[name]}"))

    def _change(self, **fields: Any) -> None:
        if "calibration" in fields and "learn" not in fields and (path := self._pipeline.settings.learn):
            self._engine.change(with_changes(self._pipeline.settings, fields | {"learn": None}))
            self._tell(m.Said(f"the learning has stopped, since another calibration was chosen; it is in {path}"))
        else:
            self._engine.change(with_changes(self._pipeline.settings, fields))
        self._comparison = None
        self._give_up_calibrating("the settings changed")

    def _turn_gain(self, command: m.SetGain | m.StepGain) -> None:
        if not (gain := self._engine.source.gain):
            raise InputError("this source's gain cannot be changed while it runs")
        if isinstance(command, m.SetGain):
            gain.use(command.setting)
            return
        was_tracking = gain.setting == "track"
        gain.step(command.by_db)
        if was_tracking:
            self._tell(m.Said("the gain is now set by hand; press G for cdf to track it again"))

    def _give_up_calibrating(self, why: str) -> None:
        if self._calibrating:
            self._calibrating = None
            self._tell(m.Said(f"the calibration was given up, because {why}"))

    def _play(self, command: m.Play) -> None:
        player = self._player
        if self.kind != "recording":
            raise InputError("only a recording can be paused or rewound")
        player.paused = player.paused if command.paused is None else command.paused
        player.speed = command.speed or player.speed
        player.loop = player.loop if command.loop is None else command.loop
        from_s = 0.0 if command.from_s is None and command.paused is False and player.ended else command.from_s
        if from_s is not None and player.can_seek:
            latest_s = (self._engine.source.duration_s or 0) - 2 * window_in_use_s(self._pipeline.settings, self._info)
            from_s = max(0.0, min(from_s, latest_s))
            self._give_up_calibrating("the recording was moved to another place")
            self._failure = ""
            self._engine.seek(from_s)

    def _take(self, events: Iterator[Event | Analysis]) -> Block | None:
        block, began_s, is_ours, ended = None, time.monotonic(), False, False
        for event in events:
            if isinstance(event, Block):
                block, self._info = event, event.info
                self.kind = "stream" if self.kind == "remote" else self.kind
                self._analyser.add(event)
            elif isinstance(event, Analysis):
                is_ours = True
                self._hear(event)
            elif isinstance(event, Report) and block and not event.duration_s:
                self._tell(m.Said(self._pipeline.refusal, is_error=True))
            elif isinstance(event, Report):
                self.kind = self.kind if is_ours or self._player.can_seek else "remote"
                self._player.peeking = False
                self._glanced_s = 0.0 if self._player.paused else self._glanced_s
                self._publisher.send(event)
            elif ended := isinstance(event, End):
                self._publisher.send(End())
        if self._calibrating and (self._calibrating.done >= 1 or ended):
            self._finish_calibrating(self._calibrating)
        if block:
            self._glance(block)
            self._busy_s += time.monotonic() - began_s
            self._signal_s += block.duration_s / self._pace()
            if max(self._signal_s, self._busy_s) > _LOAD_S:
                self._load = self._busy_s / max(self._signal_s, self._busy_s)
                self._busy_s = self._signal_s = 0.0
        return block

    def _is_due(self, last_s: float, every_s: float) -> bool:
        """Whether it is time for another of the console's pictures."""
        is_busy = self.kind != "recording" and self._load > _BUSY_LOAD
        return time.monotonic() > last_s + (_BUSY_GLANCE_S if is_busy else every_s)

    def _aloud(self, analysis: Analysis) -> Analysis | None:
        return analysis.only(self._watch.channel_hz) if self._pace() == 1 and not self._player.paused else None

    def _pace(self) -> float:
        return self._player.speed if self.kind == "recording" else 1.0

    def _hear(self, analysis: Analysis) -> None:
        watched = analysis.only(self._watch.channel_hz)
        self._on_air = any(watched.estimates)
        self._compare(analysis.window)
        if analysis.band and self._is_due(self._swept_s, _GLANCE_S / 2):
            self._swept_s = time.monotonic()
            self._tell(panorama(analysis, analysis.band))
        if self._calibrating:
            try:
                self._calibrating.hear(analysis)
            except InputError as error:
                self._give_up_calibrating(str(error))
        array = self._pipeline.settings.array or analysis.window.info.array
        if self._watch.scope and array and analysis.estimates and self._is_due(self._traced_s, _GLANCE_S):
            self._traced_s = time.monotonic()
            self._tell(trace(watched, array, self.status().method) or m.Trace(array.sequence, np.empty(0), np.empty(0)))

    def _finish_calibrating(self, calibrating: Calibrating) -> None:
        self._calibrating = None
        try:
            calibration, remarks = calibrating.finish()
            self._change(calibration=calibration)
            self._request = replace(self._request, origins={**self._request.origins, calibration: calibrating.path})
            self._tell(m.Said(remarks))
        except InputError as error:
            self._tell(m.Said(f"the calibration failed: {error}", is_error=True))

    def _compare(self, window: Block) -> None:
        if self._demo and self._watch.methods:
            self._comparison = self._comparison or Comparison(
                self.status().methods, self._pipeline.settings, window.info
            )
            if found := self._comparison.hear(window):
                self._tell(m.Compared(self._demo.truth_of(found[0]), found[1]))

    def _glance(self, block: Block) -> None:
        if self._is_due(self._glanced_s, _GLANCE_S) and (seen := self._analyser.look()):
            self._glanced_s = time.monotonic()
            ends_hz, levels_db, clipped = seen
            at_s = block.stop / block.info.sample_rate_hz
            truth_deg = self._demo.truth_deg(at_s) if self._demo else None
            floor_db = float(np.quantile(levels_db, 0.3))
            position_s = at_s - self._engine.source.start_s
            self._tell(m.Glance(ends_hz, levels_db, floor_db, clipped, position_s, self._load, truth_deg))
