"""Publishing and subscribing. The publisher binds and subscribers connect, so either may come and go."""

import logging
import re
from collections.abc import Generator
from contextlib import closing, suppress

import zmq

from cdf.errors import InputError
from cdf.net import frames
from cdf.records import Report
from cdf.stream import Block, End, Event, Idle, Source

_QUEUE_FRAMES = 100  # at each end: two seconds of samples, or ten of bearings
_IDLE_MS = 100
_log = logging.getLogger("cdf")


def full_address(text: str) -> str:
    """A bare port means loopback."""
    address = f"tcp://127.0.0.1:{text}" if text.isdecimal() else text
    tcp = re.fullmatch(r"tcp://([^\s/]+):([0-9]{1,5})", address)
    if (tcp and 0 < int(tcp[2]) < 65536) or re.fullmatch(r"(ipc|inproc)://.+", address):
        return address.replace("tcp://localhost:", "tcp://127.0.0.1:")
    raise InputError(f"{text} is not a ZeroMQ address; write it like tcp://127.0.0.1:19470 or ipc:///path")


def _socket(kind: int, address: str) -> "zmq.Socket[bytes]":
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = _QUEUE_FRAMES
    socket.maxmsgsize = frames.MAX_PART_BYTES
    socket.ipv6 = "[" in address
    # A host that loses power never says goodbye.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 10, 2
    return socket


class Publisher:
    """A subscriber that falls behind loses frames, unless `lossless` makes the publisher wait for it."""

    def __init__(self, address: str, lossless: bool = False) -> None:
        self.address = full_address(address)
        self._socket = _socket(zmq.XPUB, self.address)
        self._socket.setsockopt(zmq.XPUB_NODROP, lossless)
        try:
            self._socket.bind(self.address)
        except zmq.ZMQError as error:
            self._socket.close()
            cause = zmq.strerror(error.errno or 0).lower()
            raise InputError(f"cannot publish on {self.address}: {cause}; choose another with --publish") from error

    def has_subscriber(self, timeout_s: float) -> bool:
        return bool(self._socket.poll(round(timeout_s * 1000)))

    def send(self, event: Block | Report | End) -> None:
        while self._socket.poll(0):
            self._socket.recv_multipart()  # notices of subscription, which would otherwise pile up
        self._socket.send_multipart(frames.encode(event))

    def send_if_room(self, event: End) -> None:
        with suppress(zmq.ZMQError):
            self._socket.send_multipart(frames.encode(event), zmq.DONTWAIT)

    def close(self, linger_s: float = 0.0) -> None:
        self._socket.close(round(linger_s * 1000))


def finish_sending() -> None:
    """Before the process ends, wait for what closed publishers still hold."""
    zmq.Context.instance().term()


class Subscriber:
    def __init__(self, address: str) -> None:
        self.address = full_address(address)
        self.dropped = 0  # frames that could not be read
        self._socket = _socket(zmq.SUB, self.address)
        self._socket.subscribe(frames.TOPIC_PREFIX)
        try:
            self._socket.connect(self.address)
        except zmq.ZMQError as error:
            self._socket.close()
            cause = zmq.strerror(error.errno or 0).lower()
            raise InputError(f"cannot connect to {self.address}: {cause}; name the publisher's host") from error

    def receive(self, timeout_ms: int = 0) -> Event:
        if not self._socket.poll(timeout_ms):
            return Idle()
        try:
            return frames.decode(self._socket.recv_multipart())
        except frames.FrameError as error:
            self.dropped += 1
            if self.dropped.bit_count() == 1:  # the 1st, 2nd, 4th, ... so that a flood stays readable
                _log.warning("dropped %d frame(s) from %s; the last because %r", self.dropped, self.address, str(error))
            return Idle()

    def close(self) -> None:
        self._socket.close()


class NetworkSource(Source):
    live = True

    def __init__(self, address: str) -> None:
        self.name = full_address(address)

    def events(self) -> Generator[Event, None, None]:
        with closing(Subscriber(self.name)) as subscriber:
            while True:
                yield subscriber.receive(_IDLE_MS)
