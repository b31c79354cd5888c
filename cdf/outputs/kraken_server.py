"""--kraken: the KrakenSDR documents over HTTP."""

import socket
import socketserver
import sys
import threading
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from cdf.base.errors import InputError
from cdf.model.records import Report
from cdf.model.settings import MAX_CHANNELS
from cdf.net.hosts import host_and_port
from cdf.outputs.feeds import Feed, FeedSetup, strongest
from cdf.outputs.kraken import Served, doa_value, doa_xml
from cdf.outputs.maps import is_placed

_FRESH_S = 2.5  # DF-Aggregator polls once a second, and would cross the same two bearings for ever
_MOST_CLIENTS = 32
_CLIENT_S = 3.0


class KrakenFeed(Feed):
    wants_spectra = True

    def __init__(self, address: str, setup: FeedSetup) -> None:
        self._setup = setup
        self._latest: dict[float | None, tuple[float, Served]] = {}  # replaced whole, so readers need no lock
        self._open: list[Served] = []
        host, port = host_and_port(address, "8081, or 0.0.0.0:8081 to let other computers in")
        try:
            self._server = _Server(host, port, self)
        except OSError as error:
            cause = (error.strerror or str(error)).lower()
            raise InputError(f"cannot serve on {host}:{port}: {cause}; choose another with --kraken") from error
        threading.Thread(target=self._server.serve_forever, args=(0.1,), name="cdf http", daemon=True).start()

    def send(self, report: Report) -> None:
        heard = {hz: Served(b, report, round(1000 * self._setup.unix_s(b))) for hz, b in strongest(report).items()}
        if heard:
            latest = self._latest | {hz: (time.monotonic(), served) for hz, served in heard.items()}
            self._latest = dict(sorted(latest.items(), key=lambda item: item[1][0])[-MAX_CHANNELS:])
            self._open = sorted(heard.values(), key=self._rank)

    def close(self, hurried: bool = False) -> None:
        self._server.shutdown()
        self._server.server_close()

    def document(self, path: str) -> tuple[str, bytes] | None:
        setup = self._setup
        if path == "/DOA_value.html":
            lines = (doa_value(setup.station, served, setup.is_ring) for served in self._open)
            return "text/plain; charset=utf-8", "".join(lines).encode()
        if path != "/doa.xml":
            return None
        latest, since_s = self._latest, time.monotonic() - _FRESH_S
        fresh = sorted((served for at_s, served in latest.values() if at_s > since_s), key=self._rank)
        served = next(iter(fresh or self._open), None)
        usable = bool(fresh) and is_placed(fresh[0].bearing)
        return "application/xml", doa_xml(setup.station, (setup.channels_hz or (0.0,))[0], served, usable)

    def _rank(self, served: Served) -> tuple[int, float]:
        """The channels in their order, then any others by frequency, then a band's signals, the strongest first."""
        channels_hz, bearing = self._setup.channels_hz, served.bearing
        if bearing.signal:
            return len(channels_hz) + 1, -bearing.snr_db
        frequency_hz = bearing.frequency_hz
        return channels_hz.index(frequency_hz) if frequency_hz in channels_hz else len(channels_hz), frequency_hz or 0


class _Server(socketserver.ThreadingTCPServer):
    """When it is full, the client that has been there longest makes way, so idle ones cannot lock a reader out."""

    allow_reuse_address = sys.platform != "win32"  # there it would let two programs have one port
    daemon_threads = True
    block_on_close = False
    request_queue_size = 4 * _MOST_CLIENTS

    def __init__(self, host: str, port: int, feed: KrakenFeed) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.feed = feed
        self._clients: list[socket.socket] = []
        super().__init__((host, port), _Handler)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._clients = [client for client in self._clients if client.fileno() >= 0] + [request]
        if len(self._clients) > _MOST_CLIENTS:
            with suppress(OSError):
                self._clients.pop(0).shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    server_version, sys_version = "cdf", ""
    timeout = _CLIENT_S

    def do_GET(self) -> None:
        document = self.server.feed.document(self.path.partition("?")[0])
        if document is None:
            self.send_error(HTTPStatus.NOT_FOUND, explain="Try /doa.xml or /DOA_value.html")
            return
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", document[0])
        self.send_header("Content-Length", str(len(document[1])))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(document[1])

    def log_message(self, format: str, *args: Any) -> None:
        """A line for every poll would fill a month's journal."""
