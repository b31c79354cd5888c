"""The backend's loop: obey the console, move the source on a little, and tell what has changed."""

from __future__ import annotations

import itertools
import logging
import os
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import zmq

from cdf.base.errors import InputError
from cdf.engine.backend.messages import (
    Change,
    Command,
    GiveUp,
    News,
    Open,
    Quit,
    Record,
    Said,
    Status,
    Watch,
    control_socket,
)
from cdf.engine.backend.opening import Opening
from cdf.engine.preparing import preparing
from cdf.engine.replay import with_changes
from cdf.files.sigmf_meta import pair
from cdf.model.options import WHOLE_CAPTURE
from cdf.model.settings import RECEIVERS, Settings
from cdf.model.stream import Source, StreamInfo
from cdf.sources.opening import open_source

if TYPE_CHECKING:
    from cdf.engine.backend.session import Session

_IDLE_S = 0.1
_RETUNE = 0.42  # of the sample rate from the centre: beyond this a receiver must move
_PROBED = ("soapy", "soundcard")  # opening one of these asks the device, which may be the one in use
_REMOTE = ("rtl_tcp", "gnuradio")  # with another address, it is another device


class _Forwarder(logging.Handler):
    """Receivers warn through the logger, from any thread."""

    def __init__(self, outbox: deque[News]) -> None:
        super().__init__(logging.WARNING)
        self._outbox = outbox

    def emit(self, record: logging.LogRecord) -> None:
        self._outbox.append(Said(record.getMessage()))


class Server:
    def __init__(self, root: str) -> None:
        """`root` is a private ZeroMQ address, under which the console has bound `control`."""
        self.stopping = False
        self._root = root
        self._addresses = (f"{root}/{number}" for number in itertools.count())
        self._outbox: deque[News] = deque(maxlen=100)
        self._session: Session | None = None
        self._opening: Opening | None = None
        self._before = Status()  # as things were when that was asked for
        self._watch = Watch()
        self._prepared: float | None = None
        self._told: Status | None = None
        self._first_take: Path | None = None  # the name that the user gave the recording in hand

    def stop(self) -> None:
        self.stopping = True

    def run(self) -> None:
        forwarder = _Forwarder(self._outbox)
        logging.getLogger("cdf").addHandler(forwarder)
        with closing(control_socket()) as socket, closing(preparing()) as shares:
            socket.connect(f"{self._root}/control")
            try:
                while not self.stopping:
                    is_held = self._opening is not None and self._opening.shares_device
                    wait_s = min(_IDLE_S, self._session.wait_s() if self._session and not is_held else _IDLE_S)
                    if socket.poll(round(1000 * wait_s)):
                        while socket.poll(0) and not self.stopping:
                            self._try(command := socket.recv_pyobj(), partial(self._obey, command))
                        self._told = None  # so that a control which was refused springs back
                    if (opening := self._opening) and opening.source.done():
                        self._try(opening.request, partial(self._finish_opening, opening))
                    if self._session and not (self._opening and self._opening.shares_device):
                        self._prepared = next(shares, None)  # a loop at a time, so that the console is still obeyed
                        if self._prepared is None:
                            self._session.step()
                    self._tell(socket)
            finally:
                logging.getLogger("cdf").removeHandler(forwarder)
                self._give_up_opening()
                if self._session:
                    self._session.close()

    def _tell(self, socket: zmq.Socket[bytes]) -> None:
        status = self._session.status() if self._session else Status()
        status = status if self._prepared is None else replace(status, prepared=self._prepared)
        with suppress(zmq.Again):  # a console that has stalled misses glances, and gets the status later
            if status != self._told:
                socket.send_pyobj(status, zmq.DONTWAIT)
                self._told = status
            while self._outbox:
                socket.send_pyobj(self._outbox.popleft(), zmq.DONTWAIT)

    def _try(self, command: Command, obey: Callable[[], None]) -> None:
        try:
            obey()
        except InputError as error:
            self._outbox.append(Said(str(error), True, command))
        except Exception as error:
            traceback.print_exc()
            self._outbox.append(Said(f"internal error: {error!r}", True, command))

    def _obey(self, command: Command) -> None:
        session = self._session
        if isinstance(command, Quit):
            self.stop()
        elif isinstance(command, Open):
            self._open(command)
        elif isinstance(command, GiveUp):
            self._give_up_opening()
        elif isinstance(command, Watch):
            self._watch = command
        elif session is None:
            raise InputError("open a source first")
        elif isinstance(command, Change) and (request := reopening(self._intended(session), command)):
            self._open(request)
        elif self._opening and self._opening.shares_device and isinstance(command, Change):
            wanted = self._opening.request
            self._open(replace(wanted, settings=with_changes(wanted.settings, command.fields)))
        else:
            session.obey(command)
            self._first_take = command.path if isinstance(command, Record) else self._first_take
        if self._session:
            self._session.watch(self._watch)

    def _intended(self, session: Session) -> Status:
        """A change that comes while the receiver is being retuned is a change to what it is being retuned for."""
        status, opening = session.status(), self._opening
        return replace(status, request=opening.request) if opening and opening.shares_device else status

    def _open(self, request: Open) -> None:
        """Nothing changes until the new source is known to work, unless it needs the old one's device."""
        self._give_up_opening()
        old = self._session
        self._before = before = old.status() if old else Status()
        kind = request.name.partition(":")[0].lower()
        shares_device = before.kind == "receiver" and before.source.partition(":")[0].lower() == kind
        shares_device &= kind not in _REMOTE or before.source == request.name
        try:
            if old and shares_device and kind in _PROBED:
                old.release()
            source = open_source(request.name, request.options)
            if not (old and source.live and (kind in RECEIVERS or kind in ("tcp", "ipc"))):
                self._turn_to(request, source)
                return
            if shares_device and kind not in _PROBED:
                old.release()
            self._opening = Opening(request, source, shares_device)
        finally:
            if before.recording and not self._opening:
                self._record_on(before)

    def _finish_opening(self, opening: Opening) -> None:
        try:
            self._turn_to(opening.request, opening.source.result())
        except Exception:
            opening.give_up()
            raise
        finally:
            self._opening = None
            if self._before.recording:
                self._record_on(self._before)

    def _give_up_opening(self) -> None:
        if opening := self._opening:
            self._opening = None
            opening.give_up()
            if self._before.recording and not self.stopping:
                self._record_on(self._before)

    def _turn_to(self, request: Open, source: Source) -> None:
        """If it is the same source set up afresh, logging and listening go on, and so does a recording."""
        from cdf.engine.backend.session import Session  # slow to load, and a slip in a name should be told at once

        if (old := self._session) and request.settings.learn:
            old.keep_learnt()
        self._session = Session(request, source, next(self._addresses), self._outbox.append)
        self._session.watch(self._watch)
        if old:
            if request.name == self._before.source:
                old.hand_over(self._session)
            old.close()

    def _record_on(self, before: Status) -> None:
        """In a new file, since the samples are a new run. A source that was refused may have cut the old one, too."""
        assert self._session and before.recording
        now = self._session.status()
        if now.source == before.source and not now.recording:
            path = _next_take(self._first_take or before.recording)
            try:
                self._session.obey(Record(path))
                self._outbox.append(Said(f"the source was opened again, so the recording goes on in {path}"))
            except InputError as error:
                self._outbox.append(Said(f"the recording cannot go on: {error}", is_error=True))


def _next_take(first: Path) -> Path:
    """NAME-2, or the first free name after it."""
    stem = pair(first)[0].with_suffix("")
    numbered = (pair(Path(f"{stem}-{number}")) for number in itertools.count(2))
    return next(names[0] for names in numbered if not any(map(os.path.lexists, names)))


def reopening(status: Status, change: Change) -> Open | None:
    """What to open, if a change is more than the source can follow while it runs."""
    if status.request is None or status.kind not in ("demo", "recording", "receiver"):
        return None
    settings, options, info = with_changes(status.request.settings, change.fields), status.request.options, status.info
    if status.kind == "recording" and status.duration_s is None:  # a pipe cannot be read again
        return None
    old, is_tuned = status.settings, status.kind == "receiver" and info is not None and not info.is_audio
    moves = is_tuned and info is not None and _needs_retuning(old, settings, info)
    has_other_air = status.kind == "demo" and bool(settings.band) != bool(old.band)
    if not (moves or has_other_air) and settings.array == old.array:
        return None
    tuning = {name: getattr(settings, name) for name in ("array", "frequencies_hz", "band", "channels", "lockout")}
    centre_hz = None if moves else options.centre_hz
    if settings.band == (WHOLE_CAPTURE,) and not settings.frequencies_hz and is_tuned and info:
        centre_hz = info.centre_hz
    return replace(status.request, options=replace(options, centre_hz=centre_hz, **tuning), settings=settings)


def _needs_retuning(old: Settings, new: Settings, info: StreamInfo) -> bool:
    if old.scanning:
        return (new.frequencies_hz, new.band) != (old.frequencies_hz, old.band)
    ends_hz = [hz for band in new.band if band != WHOLE_CAPTURE and band not in old.band for hz in band]
    wanted_hz = [hz for hz in new.frequencies_hz if hz not in old.frequencies_hz] + ends_hz
    return any(abs(hz - (info.centre_hz or hz)) > _RETUNE * info.sample_rate_hz for hz in wanted_hz)
