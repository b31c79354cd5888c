"""Publishing and subscribing. The publisher binds and subscribers connect, so either may come and go."""

import logging
import re
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from cdf.base.errors import InputError
from cdf.model.records import Report
from cdf.model.stream import Block, CountLoss, End, Event, Idle, Source
from cdf.net import frames
from cdf.net.hosts import is_loopback
from cdf.net.keys import Key, load_key
from cdf.net.subscriptions import Subscriptions

_QUEUE_FRAMES = 100  # at each end: two seconds of samples, or ten of bearings
_MOST_AHEAD_FRAMES, _MOST_AHEAD_BYTES = 500, 1 << 27  # of a live stream: ten seconds, as of a receiver
_IDLE_MS = 100
_DOMAIN = "cdf"
_GIVEN_UP_S = 0.5  # ZeroMQ says at once if it will try a lost connection again
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_log = logging.getLogger("cdf")


def full_address(text: str) -> str:
    """A bare port means loopback."""
    address = f"tcp://127.0.0.1:{text}" if text.isdecimal() else text
    tcp = re.fullmatch(r"tcp://([^\s/]+):([0-9]{1,5})", address)
    if (tcp and 0 < int(tcp[2]) < 65536) or re.fullmatch(r"(ipc|inproc)://.+", address):
        return address.replace("tcp://localhost:", "tcp://127.0.0.1:")
    raise InputError(f"{text} is not a ZeroMQ address; write it like tcp://127.0.0.1:19470 or ipc:///path")


def _socket(context: "zmq.Context[zmq.Socket[bytes]]", kind: int, address: str, key: Key | None) -> "zmq.Socket[bytes]":
    socket = context.socket(kind)
    if key:
        socket.curve_publickey, socket.curve_secretkey = bytes.fromhex(key.public), bytes.fromhex(key.secret)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = _QUEUE_FRAMES
    socket.ipv6 = "[" in address
    # A host that loses power never says goodbye.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 10, 2
    return socket


class _Doorman:
    """Admits one subscriber's key. Without this, CURVE would admit anyone who knew the publisher's public key."""

    def __init__(self, key: Key) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()  # a context has room for one authenticator
        self._peer = bytes.fromhex(key.peer)
        self._authenticator = ThreadAuthenticator(self.context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(_DOMAIN, self)

    def callback(self, domain: str, key: bytes) -> bool:
        from zmq.utils import z85

        return bool(z85.decode(key) == self._peer)

    def close(self) -> None:
        self._authenticator.stop()
        self.context.term()


class Publisher:
    """A subscriber that falls behind loses frames, unless `lossless` makes the publisher wait for it."""

    def __init__(self, address: str, lossless: bool = False, key_path: Path | None = None) -> None:
        self.address = full_address(address)
        key = load_key(key_path, "publisher", self.address) if key_path else None
        self._count = CountLoss()
        self._doorman = key and _Doorman(key)
        context = self._doorman.context if self._doorman else zmq.Context.instance()
        self._socket = _socket(context, zmq.XPUB, self.address, key)
        self._subscriptions = Subscriptions(self._socket)
        if key:
            self._socket.curve_server, self._socket.zap_domain = True, _DOMAIN.encode()
        self._socket.setsockopt(zmq.XPUB_NODROP, lossless)
        try:
            self._socket.bind(self.address)
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0).lower()
            raise InputError(f"cannot publish on {self.address}: {cause}; choose another with --publish") from error
        if not key and self.address.startswith("tcp:") and not is_loopback(self.address[6:].rpartition(":")[0]):
            _log.warning("anyone who can reach %s can listen; `cdf keys` and --publish-key stop that", self.address)

    def has_subscriber(self, timeout_s: float) -> bool:
        return bool(self._socket.poll(round(timeout_s * 1000)))

    def send(self, event: Block | Report | End) -> None:
        self._subscriptions.review()
        if isinstance(event, Block):
            self._count.follow(event.info, event.index, event.stop, event.uncounted)
        self._socket.send_multipart(frames.encode(event, self._count.lost))

    def send_if_room(self, event: End) -> None:
        with suppress(zmq.ZMQError):
            self._socket.send_multipart(frames.encode(event), zmq.DONTWAIT)

    def close(self, linger_s: float = 0.0) -> None:
        self._socket.close(round(linger_s * 1000))
        if doorman := self._doorman:
            self._doorman = None
            doorman.close()


def finish_sending() -> None:
    """Before the process ends, wait for what closed publishers still hold."""
    zmq.Context.instance().term()


class Subscriber:
    def __init__(self, address: str, key_path: Path | None = None) -> None:
        self.address = full_address(address)
        self.dropped = 0  # frames that could not be read
        key = load_key(key_path, "subscriber", self.address) if key_path else None
        self._socket = _socket(zmq.Context.instance(), zmq.SUB, self.address, key)
        self._socket.maxmsgsize = frames.MAX_PART_BYTES + 64  # and what CURVE adds
        if key:
            self._socket.curve_serverkey = bytes.fromhex(key.peer)
        self._socket.subscribe(frames.TOPIC_PREFIX)
        watched = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_HANDSHAKE_SUCCEEDED | _REFUSED
        self._monitor = self._socket.get_monitor_socket(watched, f"inproc://monitor-{uuid.uuid4().hex}")
        self._cut_s: float | None = None  # when the connection was lost, until ZeroMQ tries it again
        self._next_index: int | None = None
        self._admitted = False
        self._refusals = 0
        try:
            self._socket.connect(self.address)
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0).lower()
            raise InputError(f"cannot connect to {self.address}: {cause}; name the publisher's host") from error

    def receive(self, timeout_ms: int = 0) -> Event:
        if not self._socket.poll(timeout_ms):
            self._mend()
            return Idle()
        try:
            event = frames.decode(self._socket.recv_multipart(), self._next_index)
        except frames.FrameError as error:
            self._drop(str(error))
            return Idle()
        self._next_index = event.stop if isinstance(event, Block) else None
        return event

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()  # first, or ZeroMQ's thread may wait for ever to report to it
            self._monitor.close(0)
            self._socket.close()

    def _drop(self, cause: str) -> None:
        self.dropped += 1
        if self.dropped.bit_count() == 1:  # the 1st, 2nd, 4th, ... so that a flood stays readable
            _log.warning("dropped %d frame(s) from %s; the last because %r", self.dropped, self.address, cause)

    def _mend(self) -> None:
        """After an oversized frame or a refused key ZeroMQ hangs up for good, and says nothing. Connect again."""
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._admitted, self._refusals = True, 0
            elif event & _REFUSED:
                self._admitted, self._refusals = False, self._refusals + 1
                if self._refusals == 2:  # once may be a publisher that was just stopping
                    _log.warning("%s does not accept us; it needs another --key, or none (trying again)", self.address)
            else:
                self._cut_s = time.monotonic() if event == zmq.EVENT_DISCONNECTED else None
        if self._cut_s is not None and time.monotonic() - self._cut_s > _GIVEN_UP_S:
            if self._admitted:
                self._drop(f"it was over {frames.MAX_PART_BYTES >> 20} MiB, or not ZeroMQ")
            self._cut_s, self._admitted = None, False
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self.address)
            self._socket.connect(self.address)


class NetworkSource(Source):
    live = True

    def __init__(self, address: str, key_path: Path | None = None) -> None:
        self.name = full_address(address)
        self._key_path = key_path
        if key_path:
            load_key(key_path, "subscriber", self.name)

    def events(self) -> Generator[Event, None, None]:
        with closing(Subscriber(self.name, self._key_path)) as subscriber:
            yield from read_ahead(subscriber.receive)


def read_ahead(receive: Callable[[int], Event]) -> Generator[Event, None, None]:
    """Behind a live block, take in all that has come, to see how much that is. A replay is left to wait."""
    ahead: deque[Event] = deque()
    ahead_s, ahead_bytes = 0.0, 0
    while True:
        event = ahead.popleft() if ahead else None
        if isinstance(event, Block):
            ahead_s, ahead_bytes = ahead_s - event.duration_s, ahead_bytes - event.data.nbytes
        event = event or receive(_IDLE_MS)
        if isinstance(event, Block) and event.waiting_s is not None:
            while len(ahead) < _MOST_AHEAD_FRAMES and ahead_bytes < _MOST_AHEAD_BYTES:
                if isinstance(later := receive(0), Idle):
                    break
                ahead.append(later)
                if isinstance(later, Block):
                    ahead_s, ahead_bytes = ahead_s + later.duration_s, ahead_bytes + later.data.nbytes
            event = replace(event, waiting_s=max(0.0, ahead_s))
        yield event
