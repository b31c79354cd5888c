"""The server's thread. The engine only drops news in its inbox, so no page can hold the engine up."""

import asyncio
import logging
import os
import socket
import threading
import traceback
from concurrent.futures import Future
from contextlib import suppress
from typing import cast

from aiohttp import web

from cdf.base.errors import InputError
from cdf.display.tiles import Tiles
from cdf.web.access import Access
from cdf.web.background import Background
from cdf.web.board import LEAST_FRAME_S, TICK_S, Board
from cdf.web.routes import Routes
from cdf.web.station import News, Station

MOST_CONNECTIONS = 128  # a browser opens up to six for a page
_STRANGER_S = 10.0  # for a new connection to make a request that is let in
_KEEP_ALIVE_S = 20.0
_STOP_S = 3.0


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, dualstack_ipv6=host == "::")
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number).lower() if number > 0 else "this computer has no such address"
        raise InputError(f"cannot serve on {host}:{port}: {cause}; choose another with --address") from error


class _Refusal(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        cast(asyncio.Transport, transport).abort()


class Server:
    def __init__(
        self, listener: socket.socket, access: Access, station: Station, tiles: Tiles | None, phone_clock: bool = False
    ) -> None:
        self._listener, self._tls = listener, access.tls
        self._board = Board(station, tiles)
        self._background = Background(tiles) if tiles else None
        self._routes = Routes(access, station, self._board, self._background, phone_clock)
        self._strangers: set[web.RequestHandler] = set()
        self._routes.admitted = lambda request: self._strangers.discard(request.protocol)
        self._woken, self._is_stopping = asyncio.Event(), False
        started: Future[asyncio.AbstractEventLoop] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(started)), name="cdf web", daemon=True)
        self._thread.start()
        self._loop = started.result()
        station.tell = self._tell
        logging.getLogger("cdf").addHandler(self._board)

    def close(self) -> None:
        logging.getLogger("cdf").removeHandler(self._board)
        self._is_stopping = True
        self._wake()
        self._thread.join(_STOP_S)
        self._board.close()
        if self._background:
            self._background.close()

    def _tell(self, news: News) -> None:
        self._board.inbox.append(news)
        if not self._woken.is_set():
            self._wake()

    def _wake(self) -> None:
        with suppress(RuntimeError):  # it has stopped
            self._loop.call_soon_threadsafe(self._woken.set)

    async def _serve(self, started: Future[asyncio.AbstractEventLoop]) -> None:
        loop = asyncio.get_running_loop()
        try:
            runner = web.AppRunner(
                self._routes.application(),
                access_log=None,  # it would hold the secrets
                handler_cancellation=True,
                keepalive_timeout=_KEEP_ALIVE_S,
                shutdown_timeout=0.5,
                auto_decompress=False,
            )
            await runner.setup()
            logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
            server = await loop.create_server(
                lambda: self._accept(runner),
                sock=self._listener,
                ssl=self._tls,
                ssl_handshake_timeout=_STRANGER_S if self._tls else None,
            )
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(loop)
        await self._keep_showing()
        server.close()
        for page in self._board.pages:
            page.close()
        await runner.cleanup()

    def _accept(self, runner: web.AppRunner) -> asyncio.Protocol:
        assert runner.server
        if len(self._strangers.union(runner.server.connections)) >= MOST_CONNECTIONS:
            return _Refusal()
        self._strangers.add(handler := runner.server())

        def drop_if_stranger() -> None:
            if handler in self._strangers:
                self._strangers.remove(handler)
                handler.force_close()

        asyncio.get_running_loop().call_later(_STRANGER_S, drop_if_stranger)
        return handler

    async def _keep_showing(self) -> None:
        while not self._is_stopping:
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK_S - LEAST_FRAME_S):
                    await self._woken.wait()
            self._woken.clear()
            try:
                self._board.refresh()
            except Exception:  # the pages then hear nothing, and say so; a frozen pointer must not pass for a live one
                traceback.print_exc()
            await asyncio.sleep(LEAST_FRAME_S)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A stranger's garbled request is answered, and is no reason to fill the journal."""
    return not (record.exc_info and type(record.exc_info[1]).__module__ == "aiohttp.http_exceptions")
