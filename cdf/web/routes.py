"""The routes, which are a released interface, and the guard before them (docs/reference/web-routes.md)."""

import asyncio
import queue
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

from aiohttp import web
from xstatic.pkg import leaflet

from cdf.base.errors import InputError
from cdf.display import words
from cdf.web import orders
from cdf.web.access import Access, Role
from cdf.web.background import Background
from cdf.web.board import Board
from cdf.web.pages import MOST_PAGES, Page, Topic
from cdf.web.station import Station

MOST_ORDER_BYTES = 4096
ORDERS_A_SECOND, MOST_AT_ONCE = 10.0, 20  # positions have an allowance of their own
_MOST_TILES = 32  # that may be waiting; a browser asks for six at a time
_MOST_ZOOM = 22
_STALLED_S = 10.0  # a page that takes nothing for so long is dropped
_BODY_S, _OBEY_S = 5.0, 20.0
_SEND_BUFFER_BYTES = 1 << 15  # or the system would keep minutes of old pointers for a page that has stalled
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # the secret is in the URL
    "X-Content-Type-Options": "nosniff",
    "Server": "cdf",
}

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Allowance:
    """So many a second, with some saved up."""

    def __init__(self) -> None:
        self._left, self._at_s = float(MOST_AT_ONCE), 0.0

    def take(self, now_s: float) -> bool:
        self._left, self._at_s = min(self._left + (now_s - self._at_s) * ORDERS_A_SECOND, MOST_AT_ONCE), now_s
        is_allowed = self._left >= 1
        self._left -= is_allowed
        return is_allowed


class Routes:
    def __init__(
        self, access: Access, station: Station, board: Board, background: Background | None, phone_clock: bool
    ) -> None:
        self.admitted: Callable[[web.Request], None] = lambda request: None
        self._access, self._station, self._board, self._background = access, station, board, background
        self._phone_clock = phone_clock
        self._orders, self._positions = Allowance(), Allowance()
        self._tiles_waiting = 0
        paths = [*Path(__file__).with_name("page").iterdir()]
        paths += [Path(leaflet.BASE_DIR, name) for name in ("leaflet.js", "leaflet.css")]
        self._files = {path.name: (path.read_bytes(), _TYPES[path.suffix]) for path in paths if path.suffix in _TYPES}

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._guard], client_max_size=MOST_ORDER_BYTES)
        root = "/{secret}" if self._access.secrets else ""
        application.add_routes(
            [
                web.get(f"{root}/", self._file),
                web.get(f"{root}/page/{{name}}", self._file),
                web.get(f"{root}/events", self._events, allow_head=False),
                web.post(f"{root}/orders", self._order),
                web.get(root + r"/tiles/{z:[0-9]{1,2}}/{x:[0-9]{1,7}}/{y:[0-9]{1,7}}", self._tile),
            ]
        )
        application.on_response_prepare.append(_add_headers)
        return application

    def _role(self, request: web.Request) -> Role:
        if role := self._access.role_of("".join(request.path.split("/")[1:2])):
            return role
        raise web.HTTPForbidden(text="This needs the whole address that cdf printed, with its secret.")

    @web.middleware
    async def _guard(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not self._access.knows_host(host):
            raise web.HTTPForbidden(text="This station does not go by that name. Use the address that cdf printed.")
        is_foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        is_link = request.headers.get("Sec-Fetch-Dest") == "document" and request.path.count("/") <= 2
        if (origin is not None and not self._access.is_own_origin(origin, host)) or (is_foreign and not is_link):
            raise web.HTTPForbidden(text="Another site's page may not use this station.")
        self._role(request)
        self.admitted(request)
        if self._access.secrets and request.path.count("/") == 1:
            raise web.HTTPFound(f"{request.path}/")
        return await handler(request)

    async def _file(self, request: web.Request) -> web.Response:
        if (found := self._files.get(request.match_info.get("name", "index.html"))) is None:
            raise web.HTTPNotFound
        return web.Response(body=found[0], content_type=found[1], charset="utf-8")

    async def _events(self, request: web.Request) -> web.StreamResponse:
        board, transport = self._board, request.transport
        extras: tuple[Topic, ...] = ("band", "sound")
        topics = frozenset[Topic](["hunt", *(each for each in extras if each in request.query)])
        page = Page(request.query.get("page", "")[:64], self._role(request), topics)
        if transport is None or not board.pages.admit(page):
            raise web.HTTPServiceUnavailable(text=f"{MOST_PAGES} pages are open already. Close one of them.")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        try:
            with suppress(OSError):  # a timeout is one
                transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
                transport.set_write_buffer_limits(_SEND_BUFFER_BYTES)
                board.refresh(everything=True)
                await response.prepare(request)
                while not page.is_closed:
                    async with asyncio.timeout(_STALLED_S):
                        await response.write(page.take(board.history))
                    await page.woken.wait()
        finally:
            board.pages.remove(page)
            transport.abort()
        return response

    async def _order(self, request: web.Request) -> web.Response:
        if self._role(request) != "control":
            raise web.HTTPForbidden(text="This page may only watch.")
        if request.content_type != "application/json":  # which another site's form cannot send
            raise web.HTTPUnsupportedMediaType(text="An order is application/json.")
        if (request.content_length or 0) > MOST_ORDER_BYTES:
            raise web.HTTPRequestEntityTooLarge(MOST_ORDER_BYTES, request.content_length or 0)
        try:
            async with asyncio.timeout(_BODY_S):
                order = orders.read_order(await request.read())
        except TimeoutError as error:
            raise web.HTTPRequestTimeout from error
        except InputError as error:
            self._allow(self._orders)
            raise web.HTTPBadRequest(text=words.sentence(str(error))) from error
        self._allow(self._positions if isinstance(order, orders.Position) else self._orders)
        try:
            await self._obey(order)
        except InputError as error:
            raise web.HTTPConflict(text=words.shortened(words.sentence(str(error)))) from error
        except (queue.Full, TimeoutError) as error:
            raise web.HTTPServiceUnavailable(text="The station is busy. Try again in a moment.") from error
        return web.Response(status=204)

    def _allow(self, allowance: Allowance) -> None:
        if not allowance.take(time.monotonic()):
            raise web.HTTPTooManyRequests(text=f"The station takes {ORDERS_A_SECOND:g} orders a second.")

    async def _obey(self, order: orders.Order) -> None:
        station, board, now_s = self._station, self._board, time.monotonic()
        if isinstance(order, orders.Position):
            station.gps.hear(order, now_s)
            return
        if isinstance(order, orders.Time):
            if self._phone_clock and abs(now_s - order.at_s) < _BODY_S:
                station.clock.tell(order.unix_s + now_s - order.at_s)
            return
        if isinstance(order, orders.Release):
            station.gps.release(order.phone)
        elif isinstance(order, orders.ForMap):
            board.chart.obey(order)
        else:
            board.condition.clear_errors()
            await asyncio.wait_for(asyncio.wrap_future(station.ask(order)), _OBEY_S)
        board.refresh(everything=True)

    async def _tile(self, request: web.Request) -> web.Response:
        zoom, column, row = (int(request.match_info[name]) for name in "zxy")
        if self._background is None or zoom > _MOST_ZOOM or max(column, row) >> zoom:
            raise web.HTTPNotFound
        if self._tiles_waiting >= _MOST_TILES:
            raise web.HTTPServiceUnavailable(text="Too many tiles are being waited for.")
        self._tiles_waiting += 1
        try:
            picture = await asyncio.wrap_future(self._background.read((zoom, column, row)))
        finally:
            self._tiles_waiting -= 1
        if picture is None:
            raise web.HTTPNotFound
        return web.Response(body=picture[0], content_type=picture[1], headers={"Cache-Control": "private, max-age=600"})


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
