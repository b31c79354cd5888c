"""The engine of `cdf log`, taking orders between blocks. It never waits for the server."""

import itertools
import logging
import math
import os
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import InputError
from cdf.display.snapping import snapped
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.listen import Listener
from cdf.engine.backend.messages import Change, Open, Panorama, Said, Status
from cdf.engine.backend.recording import recording_of
from cdf.engine.backend.server import reopening
from cdf.engine.backend.spectrum import panorama
from cdf.engine.engine import Engine
from cdf.engine.preparing import PREPARING, preparing
from cdf.engine.replay import with_changes
from cdf.files.sigmf_meta import pair
from cdf.model.records import Report
from cdf.model.settings import RECEIVERS, OutputOptions
from cdf.model.stream import Block, End, Event, Source
from cdf.outputs.clock import Clock
from cdf.outputs.opening import SOUND_FILE, open_outputs
from cdf.sources.opening import open_source
from cdf.web import orders
from cdf.web.phone import PhoneGps, PhonePosed

_RECORDING = "the recording"
_FEEDS = ("kraken", "cot", "agrelo")  # these are told their channels when they are opened
_MOST_ORDERS = 8
_IDLE_S = 0.2
_TRIAL_S = 8.0  # for a receiver to give samples on a new tuning
_SWEEP_S = 0.07  # between lines of the waterfall, at the least
_log = logging.getLogger("cdf")


@dataclass(frozen=True, eq=False)
class Sound:
    samples: NDArray[np.float32]  # at `AUDIO_RATE_HZ`


class Reopened:
    """The reports that follow are of a new run."""


News = Report | End | Panorama | Sound | Said | Reopened


class Station:
    """Other threads may `ask`, read its public fields, and set `tell` and the two wants."""

    def __init__(self, request: Open, source: Source, recordings: Path) -> None:
        self.tell: Callable[[News], None] = lambda news: None
        self.wants_band = self.wants_sound = False
        self.gps = PhoneGps(request.options.heading_deg, _why_no_phone(request, source))
        self.clock = Clock(source, request.options)
        self.selected_hz: float | None = None  # the channel that has the pointer and the sound
        self._request, self._recordings = request, recordings
        self._orders: queue.Queue[tuple[orders.ForEngine, Future[None]]] = queue.Queue(_MOST_ORDERS)
        self._listener = Listener(request.outputs.demodulation)
        self._analysis: Analysis | None = None
        self._recording: Path | None = None
        self._info, self._is_remote = source.info, False
        self._heard_s = self._swept_s = 0.0
        self._has_ended = False
        self._say: Callable[[str], None] = lambda note: None
        with ExitStack() as stack:
            self._engine = engine = stack.enter_context(self._new_engine(request, source))
            engine.add(self.clock.dating(open_outputs(request.outputs, source, engine.pipeline.settings)))
            stack.pop_all()
        self.status = Status()
        self._take_stock()

    def ask(self, order: orders.ForEngine) -> Future[None]:
        """It ends in InputError if the order is refused. Raises queue.Full if too many are waiting."""
        self._orders.put_nowait((order, done := Future[None]()))
        return done

    def run(self, duration_s: float, once: bool, say: Callable[[str], None]) -> None:
        """The page outlives a source that ends, since the fix is still wanted, unless it was told when to stop."""
        self._say = say
        with closing(preparing()) as shares:
            for count, share in enumerate(shares):
                if not count:
                    say(PREPARING.lower())
                self.status = replace(self.status, prepared=share)
        while self._heard_s < duration_s - 1e-6 and not (once and self._has_ended):
            with suppress(queue.Empty):
                self._try(*self._orders.get(timeout=min(self._engine.player.wait_s(), _IDLE_S)))
            if not self._engine.player.wait_s():
                self._take(self._engine.step())
            if self._engine.player.ended and math.isfinite(duration_s):
                return

    def close(self) -> None:
        self._engine.close(hurried=True)

    def _new_engine(self, request: Open, source: Source) -> Engine:
        source = source if self.gps.refusal else PhonePosed(source, self.gps)
        return Engine(source, request.settings, request.speed, complain=lambda text: _log.error("%s", text))

    def _take(self, events: Iterator[Event | Analysis]) -> bool:
        """Whether there were samples."""
        has_samples = False
        for event in events:
            if isinstance(event, Block):
                has_samples, self._info, self._is_remote = True, event.info, False
                self.clock.follow(event.info)
            elif isinstance(event, Analysis):
                self._analysis = event
            elif isinstance(event, Report):
                self._report(event, has_samples)
            elif isinstance(event, End):
                self._has_ended = True
                self.tell(event)
        self._has_ended |= self._engine.player.ended
        if not has_samples:
            self._take_stock()
        return has_samples

    def _report(self, report: Report, has_samples: bool) -> None:
        """The pointer goes first, and then whatever else some page wants of the window."""
        analysis, self._analysis = self._analysis, None
        self._is_remote = not (analysis or has_samples)
        self._heard_s += report.span_s
        self._take_stock()
        self.tell(report)
        for note in report.notes:
            self._say(note)
        if analysis and analysis.band and self.wants_band and time.monotonic() > self._swept_s + _SWEEP_S:
            self._swept_s = time.monotonic()
            self.tell(panorama(analysis, analysis.band))
        if analysis and analysis.basebands and self.wants_sound and self.status.speed == 1:
            self.tell(Sound(self._listener.hear(analysis.only(self.selected_hz))[:, 0]))

    def _take_stock(self) -> None:
        engine, request = self._engine, self._request
        source, settings = engine.source, engine.pipeline.settings
        is_receiver = source.live and request.name.partition(":")[0].lower() in RECEIVERS
        options = request.options
        if source.gain and source.gain.setting != options.gain_db:
            options = replace(options, gain_db=source.gain.setting)
        # On the air, the first transmission, whose bearing was known, has been and gone.
        is_gone = is_receiver and settings.known_bearing_deg is not None and settings.known_frequency_hz is None
        afresh = replace(settings, known_bearing_deg=None) if is_gone else settings
        status = Status(
            request=replace(request, options=options, settings=afresh),
            name=source.name,
            kind=(
                "receiver" if is_receiver
                else "demo" if request.name == "demo"
                else "remote" if self._is_remote
                else "stream" if source.live
                else "recording"
            ),
            info=self._info,
            settings=settings,
            has_gain=source.gain is not None or is_receiver,
            gain_is_lowest=source.gain is not None and source.gain.is_lowest,
            duration_s=None if source.live else source.duration_s,
            ended=engine.player.ended,
            failure=engine.pipeline.refusal,
            speed=1.0 if source.live else request.speed,
            recording=self._recording if _RECORDING in engine.outputs else None,
            learning=engine.learning.progress if engine.learning else None,
        )  # fmt: skip
        if self.selected_hz not in status.channels_hz:
            self.selected_hz = next(iter(status.channels_hz), None)
        self.status = status

    def _try(self, order: orders.ForEngine, done: Future[None]) -> None:
        if not done.set_running_or_notify_cancel():  # the page has been told that it was not done
            return
        try:
            self._obey(order)
        except InputError as error:
            done.set_exception(error)
        except Exception as error:  # a slip in obeying a page must not end the log
            _log.exception("internal error")
            done.set_exception(InputError(f"internal error: {error!r}"))
        self._take_stock()
        if not done.done():
            done.set_result(None)

    def _obey(self, order: orders.ForEngine) -> None:
        if self.status.kind == "remote":
            raise InputError("a remote station sends only its bearings; change it where it runs")
        if isinstance(order, orders.Record):
            self._record(order.on)
        elif isinstance(order, orders.Follow):
            to_hz, fields = snapped(self.status, self.selected_hz, order.frequency_hz, order.width_hz)
            if fields:
                self._change(fields)
            self.selected_hz = to_hz
        elif order.name == "gain_db":
            self._turn_gain(order.value())
        else:
            self._change({order.name: order.value()} | ({"channels": None} if order.name == "frequencies_hz" else {}))

    def _change(self, fields: dict[str, Any]) -> None:
        before_hz = self.status.channels_hz
        if request := reopening(self.status, Change(fields)):
            self._reopen(request)
        else:
            self._engine.change(with_changes(self._engine.pipeline.settings, fields))
        self._take_stock()
        if self.status.channels_hz != before_hz:
            self._retune_feeds()

    def _turn_gain(self, setting: Any) -> None:
        request = self.status.request
        if knob := self._engine.source.gain:
            knob.use(setting)
        elif request and self.status.has_gain:
            self._reopen(replace(request, options=replace(request.options, gain_db=setting)))
        else:
            raise InputError("this source has no gain that cdf can set")

    def _reopen(self, request: Open) -> None:
        """The logs and feeds carry on. If the receiver will not have it, the old tuning is taken up again."""
        old, was_recording = self._engine, bool(self.status.recording)
        if SOUND_FILE in old.outputs:
            raise InputError("that would restart the receiver, and so end the file of --listen")
        if old.learning:
            old.learning.keep()
        source = open_source(request.name, request.options)
        new = self._new_engine(request, source)
        self._record(False)
        self._let_go()
        new.add(old.outputs.items())
        self._engine, old.outputs = new, {}
        try:
            until_s = time.monotonic() + _TRIAL_S
            while not self._take(new.step()):
                if new.player.ended or time.monotonic() > until_s:
                    raise InputError("the receiver gave no samples with that setting, so the old one stays")
            self._request = request
        except InputError:
            self._let_go()
            old.outputs, new.outputs = new.outputs, {}
            self._engine, old = old, new
            raise
        finally:
            old.close()
            self._take_stock()
            self._record(was_recording)

    def _let_go(self) -> None:
        self._take(self._engine.interrupt())
        if self.status.request:
            self._engine.pipeline.settings = self.status.request.settings
        self._has_ended = False
        self.tell(Reopened())

    def _retune_feeds(self) -> None:
        engine = self._engine
        wanted = {name: getattr(self._request.outputs, name) for name in _FEEDS if engine.remove(f"--{name}")}
        try:
            engine.add(self.clock.dating(open_outputs(OutputOptions(**wanted), engine.source, self.status.settings)))
        except InputError as error:
            _log.error("a feed has stopped: %s", error)

    def _record(self, on: bool) -> None:
        engine, status = self._engine, self.status
        if not on:
            if engine.remove(_RECORDING):
                self.tell(Said(f"the recording is in {self._recording}"))
            return
        if status.ended:
            raise InputError("the source has ended, so there is nothing to record")
        if _RECORDING not in engine.outputs:
            stem = time.strftime("cdf-%Y%m%d-%H%M%SZ", time.gmtime(self.clock.unix_s()))
            names = (pair(self._recordings / (stem + f"-{n}" * (n > 1))) for n in itertools.count(1))
            self._recording = next(files[0] for files in names if not any(map(os.path.lexists, files)))
            relay = recording_of(engine, status, self._recording)
            engine.add(self.clock.dating([(_RECORDING, relay)]))


def _why_no_phone(request: Open, source: Source) -> str:
    if not source.live:
        return "the source was not made here and now"
    return "the station has its own position" * (request.options.position is not None)
