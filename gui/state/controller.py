"""What all the panels share: the backend, what it has said, and the orders that they give it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

from cdf.array.calibration import Calibration
from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import parse_dial_hz
from cdf.display import words
from cdf.display.situation import Situation
from cdf.display.snapping import snapped
from cdf.engine.backend import messages as m
from cdf.engine.backend.client import Backend
from cdf.model.records import Report
from cdf.model.settings import DEFAULTS, Settings, SourceOptions, from_given
from cdf.model.stream import End, Idle
from cdf.net.sockets import Subscriber

from .memory import Memory
from .origins import UNNAMED, Origins

_MOST_REPORTS_A_FRAME = 100
_NO_OPTIONS = {name: DEFAULTS[name] for name in ("differences", "law", "harmonic")}
_CARRIED = ("method", "window_s", "squelch_db", "channel_names")
_DEAD = "the signal processing has stopped unexpectedly; open the source again (F5)"


class Controller(QObject):
    changed = Signal()  # the status, or the selected channel
    opened = Signal()  # a new source
    told = Signal(object)  # a glance, a panorama, a trace or a comparison
    said = Signal(str, bool)  # and whether it is an error
    refused = Signal(object, str)  # a source
    ordered = Signal()
    reported = Signal(object)  # with true bearings, if there is any heading

    def __init__(self, backend: Backend, memory: Memory) -> None:
        super().__init__()
        self.backend, self.memory = backend, memory
        self.status = m.Status()
        self.origins = Origins()
        self.situation = Situation()
        self.situation.average_s = memory.average_s
        self.glance: m.Glance | None = None
        self.channel_hz: float | None = None  # the selected one
        self.now_s = 0.0  # the situation's clock, which stops while a recording is paused
        self.touched: set[str] = set()  # the settings that have been changed here, and not on the command line
        self._polled_s = time.monotonic()
        self._subscriber: Subscriber | None = None
        self._watch = m.Watch()

    def poll(self) -> None:
        polled_s, self._polled_s = self._polled_s, time.monotonic()
        self.now_s += 0 if self.status.paused and not self.status.failure else self._polled_s - polled_s
        for news in self.backend.receive():
            if isinstance(news, m.Status):
                self._take_status(news)
            elif isinstance(news, m.Said) and isinstance(news.about, m.Open):
                self.refused.emit(news.about, news.text)
            elif isinstance(news, m.Said):
                self.say(news.text, news.is_error)
            else:
                self.glance = news if isinstance(news, m.Glance) else self.glance
                self.told.emit(news)
        if not self.backend.alive and self.status.failure != _DEAD:
            idle: dict[str, Any] = {
                "recording": None,
                "logging": None,
                "listening": False,
                "prepared": None,
                "calibrated": None,
                "covered": (),
            }
            self._take_status(replace(self.status, failure=_DEAD, ended=True, **idle))
            self.say(_DEAD, is_error=True)
        for _ in range(_MOST_REPORTS_A_FRAME):
            event = self._subscriber.receive() if self._subscriber else Idle()
            if isinstance(event, Idle):
                break
            if isinstance(event, Report):
                self.situation.add(event, self.now_s)
                self.reported.emit(self.situation.report)
                for note in event.notes:
                    self.say(note)
            self.situation.ended |= isinstance(event, End) and not (self.status.loop and self.status.duration_s)
        self.situation.ended |= self.status.ended

    def close(self) -> None:
        if self._subscriber:
            self._subscriber.close()
        self.backend.close()

    def say(self, message: str, is_error: bool = False) -> None:
        self.said.emit(message, is_error)

    @contextmanager
    def errors_shown(self) -> Iterator[None]:
        self.ordered.emit()
        try:
            yield
        except InputError as error:
            self.say(str(error), is_error=True)

    def send(self, command: m.Command) -> None:
        self.ordered.emit()
        self.backend.send(command)
        if not self.backend.alive:
            self.say(_DEAD, is_error=True)

    def request(self, name: str, options: SourceOptions | None = None, **fields: Any) -> m.Open:
        """For another source, with the method, window and squelch that are in use. The array does not carry over.

        Those that carry over give way to a recording's own.
        """
        options, now = options or SourceOptions(), self.status.settings
        name_given = now.station_name if "station_name" in now.names_given() else None  # and not a recording's
        settings = Settings(
            array=options.array,
            frequencies_hz=options.frequencies_hz,
            band=options.band,
            channels=options.channels,
            station_name=name_given,
            **fields,
        )
        carried = {name: getattr(now, name) for name in _CARRIED if name not in fields}
        return m.Open(name, options, replace(settings, given=settings.names_given(), **carried), loop=self.status.loop)

    def request_again(self, present: m.Open, options: dict[str, Any], calibration: Calibration | None) -> m.Open:
        """For the present source with other options. Every setting that they do not touch stays as it is."""
        now = present.settings
        tuning = {name: options[name] for name in ("array", "frequencies_hz", "band")}
        listed = now.channels if options["frequencies_hz"] == now.frequencies_hz else None
        tuning |= {"channels": listed, "lockout": now.lockout}
        afresh: dict[str, Any] = {} if options["array"] == now.array else {"method": None, **_NO_OPTIONS}
        afresh |= {"learn": None} if afresh or calibration != now.calibration else {}
        settings = replace(now, calibration=calibration, **tuning, **afresh)
        return replace(present, options=replace(present.options, **options | tuning), settings=settings)

    def use_method(self, method: str) -> None:
        self.change(**self._with_method(method))

    def try_next_method(self) -> None:
        """For now only: it takes one key, which may have been pressed by mistake."""
        status, methods = self.status, self.status.methods
        if "method" in self.touched:
            self.touched.remove("method")
            self.memory.signal.method = status.settings.method
        index = (methods.index(status.method) + 1) % len(methods) if status.method in methods else 0
        self.send(m.Change(self._with_method(methods[index])))

    def _with_method(self, method: str) -> dict[str, Any]:
        """The old method's own options go with it, unless they suit the new."""
        return {"method": method, **({} if self.status.settings.suits(method) else _NO_OPTIONS)}

    def use_array(self, array: Array | None) -> None:
        """In the demo the band goes too, since many arrays that are worth a look are too slow for one."""
        band = {"band": ()} if self.status.kind == "demo" else {}
        self.change(array=array, calibration=None, learn=None, method=None, **band, **_NO_OPTIONS)

    def change(self, **fields: Any) -> None:
        self.touched.update(fields)
        self.send(m.Change(fields))

    def why_fixed(self) -> str:
        """Why the signal settings cannot be changed; nothing if they can."""
        if self.status.kind == "remote":
            return words.REMOTE
        return "Open a source first." if self.status.kind == "nothing" or not self.backend.alive else ""

    def why_gain_fixed(self) -> str:
        status = self.status
        if status.has_gain:
            return self.why_fixed()
        if status.kind == "receiver" and status.source.lower().startswith("hackrf"):
            return "A HackRF cannot be told its gain while it runs. Connect opens it again with another."
        return "This is for a receiver whose gain cdf can set."

    def watch(self, **fields: Any) -> None:
        if (watch := replace(self._watch, **fields)) != self._watch:
            self._watch = watch
            self.backend.send(watch)

    def select(self, channel_hz: float | None) -> None:
        self.channel_hz = channel_hz
        self.watch(channel_hz=channel_hz)
        self.changed.emit()

    def select_next(self) -> None:
        if channels := self.situation.channels():
            self.select(
                channels[(channels.index(self.channel_hz) + 1) % len(channels) if self.channel_hz in channels else 0]
            )

    def tune(self, from_hz: float | None, to_hz: float) -> None:
        """Move a channel, or with None add one."""
        channels_hz = self.status.channels_hz
        if to_hz in channels_hz:
            self.select(to_hz)
        elif from_hz in channels_hz:
            self.change(frequencies_hz=tuple(to_hz if hz == from_hz else hz for hz in channels_hz))
        else:
            self.change(frequencies_hz=(*channels_hz, to_hz))

    def snap(self, frequency_hz: float, width_hz: float, add: bool = False) -> None:
        """Put the selected channel, or a new one, on a signal of the band, and make it as wide."""
        to_hz, fields = snapped(self.status, self.channel_hz, frequency_hz, width_hz, add)
        if fields:
            self.send(m.Change(fields))
        else:
            self.select(to_hz)

    def watch_band(self, band: tuple[tuple[float, float], ...]) -> None:
        """The channels stay as they are. With no band there must be one, so it goes where the pointer is."""
        channels_hz = self.status.channels_hz
        if not (band or channels_hz):
            pointed_hz = [each.bearing.frequency_hz for each in self.situation.pointers(self.now_s)]
            centre_hz = self.status.info.centre_hz if self.status.info else None
            channels_hz = tuple(filter(None, [*pointed_hz, centre_hz]))[:1]
        self.change(band=band, frequencies_hz=channels_hz)

    def lock_out(self, ranges_hz: tuple[tuple[float, float], ...]) -> None:
        is_locked_out = Settings(lockout=ranges_hz).is_locked_out
        named_hz = self.status.settings.frequencies_hz
        kept_hz = tuple(hz for hz in named_hz if not is_locked_out(hz))
        if named_hz and not (kept_hz or self.status.settings.band):
            raise InputError("that would lock out every channel")
        self.change(lockout=ranges_hz, frequencies_hz=kept_hz)

    def use_channels(self, path: Path) -> None:
        listed = from_given({"channels": path, "lockout": self.status.settings.lockout})[1]
        self.change(channels=path, frequencies_hz=listed.frequencies_hz, channel_names=listed.channel_names)

    def type_channel(self, text: str) -> None:
        with self.errors_shown():
            self.tune(self.channel_hz, parse_dial_hz(text))

    def remove_channel(self, channel_hz: float | None) -> None:
        if channel_hz in self.status.channels_hz and (len(self.status.channels_hz) > 1 or self.status.settings.band):
            self.change(frequencies_hz=tuple(hz for hz in self.status.channels_hz if hz != channel_hz))

    def _keep_names(self, status: m.Status) -> None:
        """The Connect form follows its receiver's array and calibration, so that coming back to it loses neither."""
        self.origins.learn(status.request.origins if status.request else {})
        if status.source == self.memory.receiver.get("Address"):
            for title, loaded in (("Array", status.settings.array), ("Calibration", status.settings.calibration)):
                if (name := self.origins.full_name(loaded)) != UNNAMED:
                    self.memory.receiver[title] = name

    def _take_status(self, status: m.Status) -> None:
        old, self.status = self.status, status
        self._keep_names(status)
        if status.address != old.address:
            if self._subscriber:
                self._subscriber.close()
            self._subscriber = Subscriber(status.address) if status.address else None
            self.situation.restart(status.source, replays=status.duration_s is not None)
            self.glance = None
            self.backend.send(self._watch)  # the engine may be a new one
            self.opened.emit()
        local = () if status.kind == "remote" or status.is_audio else status.channels_hz
        beacon = [hz for hz in [status.settings.known_frequency_hz] if hz and local and hz not in local]
        is_known = local or (status.settings.band and status.kind != "remote")
        self.situation.channels_hz, self.situation.speed = (*local, *beacon) if is_known else None, status.speed
        new_hz = [hz for hz in status.channels_hz if hz not in old.channels_hz or status.address != old.address]
        if status.kind == "remote":
            self.select(self.channel_hz if old.kind == "remote" else None)
        elif new_hz or self.channel_hz not in status.channels_hz:
            self.select(next(iter(new_hz or status.channels_hz), None))
        else:
            self.changed.emit()
