"""A ZMQ PUB Sink or ZMQ PUSH Sink in a GNU Radio flowgraph, with or without tags: `gnuradio://host:port`."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack

import zmq
from zmq.utils.monitor import recv_monitor_message

from cdf.errors import InputError
from cdf.settings import SourceOptions
from cdf.stream import Source, StreamInfo, sample_format

from . import address, tuning
from .link import POLL_S, Fault, Link, Loss, Piece, now_s
from .live import Receiver
from .pmt import read_header

_CONNECTING_S = 3.0
_POLL_MS = round(POLL_S * 1000)
_QUEUE_MESSAGES = 4096
_MOST_MESSAGE_BYTES = 1 << 26
_MOST_RUNNING_S = 1e9
_ALIASES = {"cs8": "ci8", "cs16": "ci16_le", "cf32": "cf32_le"}
_Socket = zmq.Socket[bytes]


def open_receiver(name: str, options: SourceOptions) -> Source:
    host, port = address.host_and_port(name)
    address.allow_only(name, options, ("audio", "sample_rate_hz", "centre_hz", "datatype"), ": the flowgraph sets it")
    if options.sample_rate_hz is None:
        raise InputError(f"{name} does not say its sample rate; give --sample-rate, and --centre for its tuning")
    datatype = (options.datatype or ("rf32_le" if options.audio else "cf32_le")).lower()
    datatype = _ALIASES.get(datatype, datatype)
    try:
        is_audio = sample_format(datatype).parts == 1
    except ValueError as error:
        raise InputError(f"--datatype {error}") from error
    if is_audio != options.audio:
        raise InputError(f"--datatype {datatype} does not fit: IQ is complex (c...), and --audio-input real (r...)")
    array = options.array
    info = StreamInfo(
        sample_rate_hz=options.sample_rate_hz,
        centre_hz=options.centre_hz,
        datatype=datatype,
        channels=2 if is_audio or (array and array.switch.sync == "reference") else 1,
        array=array,
        frequencies_hz=options.frequencies_hz,
    )
    endpoint = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
    return Receiver(name, info, _Flowgraph(name, endpoint, info).link, paced=False)


class _Flowgraph:
    def __init__(self, name: str, endpoint: str, info: StreamInfo) -> None:
        self._name = name
        self._endpoint = endpoint
        self._info = info
        self._untagged: StreamInfo | None = None

    def link(self) -> Link:
        with ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.destroy, linger=0)
            socket, monitor = yield from self._connect(context)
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

    def _connect(self, context: "zmq.Context[_Socket]") -> Generator[None, None, tuple[_Socket, _Socket]]:
        """Try both kinds of socket at once. The sink shakes hands only with the one that fits it."""
        monitors = {}
        for kind in (zmq.SUB, zmq.PULL):
            socket = context.socket(kind)
            socket.rcvhwm, socket.maxmsgsize, socket.ipv6 = _QUEUE_MESSAGES, _MOST_MESSAGE_BYTES, "[" in self._endpoint
            socket.reconnect_ivl = -1  # or it would join the samples of two runs without a word
            if kind == zmq.SUB:
                socket.subscribe(b"")
            monitors[socket] = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
            try:
                socket.connect(self._endpoint)
            except zmq.ZMQError as error:
                raise Fault(f"{zmq.strerror(error.errno or 0).lower()}; check the host's name") from error
        deadline_s = now_s() + _CONNECTING_S
        while now_s() < deadline_s:
            ready = zmq.select(list(monitors.values()), [], [], POLL_S)[0]
            for socket, monitor in monitors.items():
                if monitor in ready and recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                    for other in monitors.keys() - {socket}:
                        other.disable_monitor()
                        other.close(linger=0)
                    return socket, monitor
            yield None
        raise Fault("no ZMQ PUB Sink or ZMQ PUSH Sink answers; start the flowgraph first, and check the sink's address")

    def _without_tags(self) -> StreamInfo:
        self._untagged = self._untagged or tuning.unclocked(
            self._name, self._info, "does not number its samples unless the sink has Pass Tags set"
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
