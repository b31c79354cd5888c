"""A ZMQ PUB Sink or ZMQ PUSH Sink in a GNU Radio flowgraph, with or without tags: `gnuradio://host:port`."""

import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack

import zmq
from msgspec.structs import replace
from zmq.utils.monitor import recv_monitor_message

from cdf.files.facts import Facts, describe
from cdf.model.settings import MAX_CHANNELS, SourceOptions
from cdf.model.stream import Source, StreamInfo

from . import address, tuning
from .link import POLL_S, Fault, Link, Loss, Piece, now_s
from .live import Receiver, Step
from .pmt import read_header

_CONNECTING_S = 3.0
_POLL_MS = round(POLL_S * 1000)
# Reconnecting would join two runs without a word, but turning it off would discard what is still queued.
_NEVER_MS = 1 << 29
_QUEUE_MESSAGES = 4096
_MOST_MESSAGE_BYTES = 1 << 26
_MOST_RUNNING_S = 1e9
_JOINED, _PARTED = zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED
_Socket = zmq.Socket[bytes]


def open_receiver(name: str, options: SourceOptions) -> Source:
    host, port = address.host_and_port(name)
    address.allow_only(
        name, options, ("audio_input", "sample_rate_hz", "centre_hz", "datatype"), ": the flowgraph sets it"
    )
    array = options.array
    facts = Facts(
        datatype="rf32_le" if options.audio_input else "cf32_le",
        channels=2 if options.audio_input or (array and tuning.needs_two_channels(array)) else 1,
    )
    info = replace(describe(name, facts, options), array=array, frequencies_hz=options.frequencies_hz[:MAX_CHANNELS])
    endpoint = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
    return Receiver(name, Step(info, _Flowgraph(name, endpoint, info).link), paced=False)


class _Flowgraph:
    def __init__(self, name: str, endpoint: str, info: StreamInfo) -> None:
        self._name = name
        self._endpoint = endpoint
        self._info = info
        self._untagged: StreamInfo | None = None

    def link(self) -> Link:
        deadline_s = now_s() + _CONNECTING_S  # time for a flowgraph that was started along with cdf
        while now_s() < deadline_s:
            with ExitStack() as stack:
                if found := (yield from self._connect(stack, deadline_s)):
                    yield from self._read(*found)
            time.sleep(POLL_S)
        raise Fault("no ZMQ PUB Sink or ZMQ PUSH Sink answers; start the flowgraph first, and check the sink's address")

    def _connect(self, stack: ExitStack, deadline_s: float) -> Generator[None, None, tuple[_Socket, _Socket] | None]:
        """Try both kinds of socket at once: the sink shakes hands only with one. Gives that and its monitor."""
        context, sockets = stack.enter_context(zmq.Context()), {}
        for kind in (zmq.SUB, zmq.PULL):
            socket = stack.enter_context(context.socket(kind))
            socket.linger = 0
            socket.rcvhwm, socket.maxmsgsize, socket.ipv6 = _QUEUE_MESSAGES, _MOST_MESSAGE_BYTES, "[" in self._endpoint
            socket.reconnect_ivl = _NEVER_MS
            if kind == zmq.SUB:
                socket.subscribe(b"")
            sockets[stack.enter_context(socket.get_monitor_socket(_JOINED | _PARTED))] = socket
            stack.callback(socket.disable_monitor)  # first: an event for a closed monitor hangs ZeroMQ's thread
            try:
                socket.connect(self._endpoint)
            except zmq.ZMQError as error:
                raise Fault(f"{zmq.strerror(error.errno or 0).lower()}; check the host's name") from error
        waiting = list(sockets)
        while waiting and now_s() < deadline_s:
            for monitor in zmq.select(waiting, [], [], POLL_S)[0]:
                if recv_monitor_message(monitor)["event"] == _JOINED:
                    return sockets[monitor], monitor
                waiting.remove(monitor)
            yield None
        return None

    def _read(self, socket: _Socket, monitor: _Socket) -> Link:
        tagged: bool | None = None
        pushed = socket.type == zmq.PULL
        for message in _messages(socket, monitor):
            if not message:
                yield None
                continue
            if tagged is None:
                header = read_header(message)
                tagged = header is not None and (len(message) - header.size) % self._info.sample_bytes == 0
                yield self._info if tagged else self._without_tags()
            yield from self._pieces(message, tagged, pushed)

    def _without_tags(self) -> StreamInfo:
        self._untagged = (
            self._untagged
            or tuning.unclocked(
                self._name, [self._info], "does not number its samples unless the sink has Pass Tags set"
            )[0]
        )
        return self._untagged

    def _pieces(self, message: bytes, tagged: bool, pushed: bool) -> Iterator[Piece | Loss]:
        size = self._info.sample_bytes
        header = read_header(message) if tagged else None
        if tagged and (header is None or header.position > _MOST_RUNNING_S * self._info.sample_rate_hz):
            raise Fault("a message has tags that cannot be read; put a Tag Gate before the sink")
        raw = message[header.size :] if header else message
        if len(raw) % size:
            raise Fault(
                f"a message of {len(raw)} bytes is not whole samples of {size}; "
                "check --datatype and the sink's type and vector length"
            )
        if header is None:
            yield Piece(raw, can_wait=pushed)
            return
        # A USRP stamps the time on its first sample, and again on the first after each overflow.
        stamped = {item - header.position for item, key in header.tags if key == b"rx_time" and item > 0}
        done = 0
        for cut in sorted(cut for cut in stamped if 0 <= cut < len(raw) // size):
            yield Piece(raw[done * size : cut * size], position=header.position + done, can_wait=pushed)
            yield Loss()
            done = cut
        yield Piece(raw[done * size :], position=header.position + done, can_wait=pushed)


def _messages(socket: _Socket, monitor: _Socket) -> Iterator[bytes]:
    """Each message's last part, which follows any key; empty after a short wait."""
    while True:
        if socket.poll(_POLL_MS):
            yield socket.recv_multipart()[-1]
        elif monitor.poll(0):
            raise Fault("the flowgraph has stopped; start it again")
        else:
            yield b""
