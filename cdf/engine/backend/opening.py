"""Making sure that a live source works, before it takes the place of one that does."""

import socket
import threading
from collections.abc import Generator
from concurrent.futures import Future
from contextlib import closing
from itertools import chain
from pathlib import Path

from cdf.base.errors import InputError
from cdf.engine.backend.messages import Open
from cdf.model.stream import Event, Idle, Source
from cdf.sources.altered import AlteredSource

_CONNECTING_S = 3.0


class Opening:
    """Another thread waits for the source, so that the old one goes on meanwhile."""

    def __init__(self, request: Open, source: Source, shares_device: bool) -> None:
        self.request, self.shares_device = request, shares_device
        self.source: Future[Source] = Future()
        self._is_given_up = False
        self._thread = threading.Thread(target=self._open, args=(source,), name="cdf opening", daemon=True)
        self._thread.start()

    def give_up(self) -> None:
        self._is_given_up = True
        self._thread.join()
        if not self.source.exception() and isinstance(begun := self.source.result(), _Begun):
            begun.let_go()

    def _open(self, source: Source) -> None:
        try:
            if self.request.name.startswith(("tcp://", "ipc://")):
                _require_listener(source.name)
                self.source.set_result(source)
                return
            events = source.events()
            first = next(event for event in events if self._is_given_up or not isinstance(event, Idle))
            self.source.set_result(_Begun(source, first, events))
        except Exception as error:  # for the server to report
            self.source.set_exception(error)


class _Begun(AlteredSource):
    """A source whose first run is under way."""

    def __init__(self, source: Source, first: Event, rest: Generator[Event, None, None]) -> None:
        super().__init__(source)
        self._begun: tuple[Event, Generator[Event, None, None]] | None = first, rest

    def events(self) -> Generator[Event, None, None]:
        begun, self._begun = self._begun, None
        first, rest = ([begun[0]], begun[1]) if begun else ([], self._source.events())
        with closing(rest):
            for event in chain(first, rest):
                self.info = self._source.info
                yield event

    def let_go(self) -> None:
        if self._begun:
            self._begun[1].close()
        self._begun = None


def _require_listener(address: str) -> None:
    """ZeroMQ itself would wait for ever, and say nothing."""
    host, _, port = address[6:].rpartition(":")
    try:
        if address.startswith("tcp:"):
            socket.create_connection((host.strip("[]"), int(port)), _CONNECTING_S).close()
        elif not address.startswith("ipc://@"):
            Path(address[6:]).stat()
    except (OSError, UnicodeError) as error:
        raise InputError(f"nothing answers at {address}; check the address, and that the station is running") from error
