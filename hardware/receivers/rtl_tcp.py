"""An RTL-SDR behind an rtl_tcp server: `rtl_tcp://host:port`."""

import errno
import os
import select
import socket
import struct
from collections import deque
from collections.abc import Generator
from contextlib import ExitStack, suppress
from functools import partial

import numpy as np

from cdf.base.units import format_frequency
from cdf.model.settings import SourceOptions
from cdf.model.stream import Source

from . import address, tuners
from .gain import GainControl, nearest_db
from .link import POLL_S, Fault, GainSet, Link, Piece, now_s
from .live import Receiver, Step
from .rtl import Cautions, RtlSettings, rtl_gain, rtl_settings

_PORT = 1234
_GREETING = struct.Struct(">4sII")  # RTL0, the tuner, and how many gains it has
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _PPM, _DIGITAL_AGC, _DIRECT, _BIAS_TEE = 1, 2, 3, 4, 5, 8, 9, 14
_CONNECTING_S = 3.0
_GREETING_S = 7.0  # rtl_tcp can take five seconds to finish with its last client
_SETTLING_S = 0.5
_GAIN_SETTLING_S = 0.3  # there and back over poor Wi-Fi, and the tuner's registers; a backlog is counted besides
_FASTEST_HZ = 3.2e6
_READ_BYTES = 1 << 23  # all that has come: on a busy computer, this thread's turns are far apart
# Windows has no text for its own codes.
_CAUSES = {errno.ECONNREFUSED: "connection refused", errno.ETIMEDOUT: "connection timed out"}


def open_receiver(name: str, options: SourceOptions) -> Source:
    host, port = address.host_and_port(name, _PORT)
    moves: deque[RtlSettings] = deque(maxlen=1)
    steps, gain = rtl_settings(name, options), rtl_gain(options)
    connect = partial(_link, host, port, moves, Cautions(), gain)
    return Receiver(name, *(Step(s.info, partial(connect, s), partial(moves.append, s)) for s in steps), gain=gain)


def _link(
    host: str, port: int, moves: deque[RtlSettings], cautions: Cautions, gain: GainControl, settings: RtlSettings
) -> Link:
    """It goes wherever `moves` says next."""
    moves.clear()
    try:
        with ExitStack() as stack:
            server = yield from _connect(host, port, stack)
            tuner = yield from _greeting(server)
            is_direct, power_off = False, _command(_BIAS_TEE, 0) * settings.bias_tee
            stack.callback(lambda: _undo(server, power_off + _command(_DIRECT, 0) * is_direct))
            server.sendall(_command(_RATE, round(settings.info.sample_rate_hz)))
            while True:
                commands, is_direct = _tuning(tuner, settings.tuned_hz, is_direct, cautions)
                server.sendall(commands + _commands(settings))
                steps_db = () if is_direct else tuners.GAINS_DB.get(tuner, ())
                done = _set_gain(server, gain.ordered_db, steps_db)  # leaving direct sampling forgets it
                yield done
                yield settings.info
                for item in _samples(server, settings.info.sample_rate_hz, moves):
                    yield item
                    if gain.ordered_db != done.ordered_db and not moves:
                        yield (done := _set_gain(server, gain.ordered_db, steps_db, done))
                settings = moves.pop()
    except (OSError, UnicodeError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).lower()
        raise Fault(f"{cause}; check the address, and that `rtl_tcp -a ADDRESS` is running there") from error


def _connect(host: str, port: int, stack: ExitStack) -> Generator[None, None, socket.socket]:
    code = errno.EHOSTUNREACH
    for family, kind, _, _, place in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM):
        server = stack.enter_context(socket.socket(family, kind))
        server.setblocking(False)
        deadline_s = now_s() + _CONNECTING_S
        code = server.connect_ex(place)
        while code in (errno.EINPROGRESS, errno.EWOULDBLOCK):
            if any(select.select([], [server], [server], POLL_S)):
                code = server.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            elif now_s() > deadline_s:
                code = errno.ETIMEDOUT
            yield None
        if not code:
            server.settimeout(POLL_S)
            return server
    raise OSError(code, _CAUSES.get(code, os.strerror(code)))


def _room(size: int) -> memoryview:
    return np.empty(size, np.uint8).data  # which takes no memory until it is written


def _receive(server: socket.socket, room: memoryview) -> bytes:
    """What has come, or nothing after a short wait. Reusing `room` is cheaper than having fresh memory each time."""
    try:
        if size := server.recv_into(room):
            return bytes(room[:size])
    except TimeoutError:
        return b""
    raise Fault("the server closed the connection; check that rtl_tcp and its dongle are still working")


def _greeting(server: socket.socket) -> Generator[None, None, int]:
    raw, deadline_s = b"", now_s() + _GREETING_S
    while len(raw) < _GREETING.size:
        if now_s() > deadline_s:
            raise Fault("the server does not answer; rtl_tcp serves one client at a time, so close any other")
        raw += _receive(server, _room(_GREETING.size - len(raw)))
        yield None
    magic, tuner, _ = _GREETING.unpack(raw)
    if magic != b"RTL0":
        raise Fault("that is not an rtl_tcp server; check the port")
    return int(tuner)


def _tuning(tuner: int, tuned_hz: int, was_direct: bool, cautions: Cautions) -> tuple[bytes, bool]:
    """The commands, and whether they leave it sampling directly.

    Doubts are only warnings: some dongles reach further, and servers for other radios pose as an R820T.
    """
    name, least_hz, most_hz = tuners.RANGES.get(tuner, ("", 0, tuned_hz))
    if not least_hz <= tuned_hz <= most_hz:
        cautions.give(
            "the server's %s tuner covers %s to %s, and rtl_tcp does not say when tuning fails; "
            "check that it really hears this channel",
            *(name, format_frequency(least_hz), format_frequency(most_hz)),
        )
    if tuner == tuners.R828D:
        cautions.give(
            "the server's dongle may be an RTL-SDR Blog V4. If it hears nothing, the cause is an old driver: "
            "the server needs librtlsdr 2.0 or later"
        )
    is_direct = tuner == tuners.R820T and tuned_hz < tuners.LOWEST_TUNED_HZ
    if is_direct:
        cautions.direct_sampling(tuned_hz)
        cautions.give("rtl_tcp does not say if its dongle is a Blog V4L; for HF, plug one of those into this computer")
    mode = _command(_DIRECT, tuners.DIRECT_INPUT * is_direct) if is_direct != was_direct else b""
    return mode + _command(_FREQUENCY, tuned_hz), is_direct


def _command(code: int, value: int) -> bytes:
    return struct.pack(">BI", code, value & 0xFFFF_FFFF)


def _commands(settings: RtlSettings) -> bytes:
    """The correction and the bias tee stay as the server has them, unless they were asked for."""
    wanted = {_DIGITAL_AGC: 0}
    if settings.ppm is not None:
        wanted[_PPM] = settings.ppm
    if settings.bias_tee:
        wanted[_BIAS_TEE] = 1
    return b"".join(_command(code, value) for code, value in wanted.items())


def _set_gain(
    server: socket.socket, ordered_db: float | None, steps_db: tuple[float, ...], last: GainSet | None = None
) -> GainSet:
    """The mode is sent only if it is new, since that puts an R820T at its lowest gain for a moment."""
    is_new_mode = last is None or (last.ordered_db is None) != (ordered_db is None)
    commands = _command(_MANUAL_GAIN, ordered_db is not None) * is_new_mode
    gain_db = None if ordered_db is None else nearest_db(ordered_db, steps_db)
    server.sendall(commands if gain_db is None else commands + _command(_GAIN, round(10 * gain_db)))
    return GainSet(ordered_db, gain_db if steps_db else None, steps_db, _GAIN_SETTLING_S if last else 0.0)


def _samples(server: socket.socket, rate_hz: float, moves: deque[RtlSettings]) -> Link:
    """Commands are never acknowledged, and the first samples are of the old channel at the old rate.

    So wait both by the clock and by the count, unless more has come than any rate could make in that time.
    """
    settled_s, received, room = now_s() + _SETTLING_S, 0, _room(_READ_BYTES)
    while not moves:
        raw = _receive(server, room)
        stale = received < 2 * _SETTLING_S * (rate_hz if now_s() > settled_s else _FASTEST_HZ)
        received += len(raw)
        yield Piece(raw, stale=stale) if raw else None


def _undo(server: socket.socket, commands: bytes) -> None:
    """Closing with samples unread resets the connection, so read on until the commands have had time to act."""
    if not commands:
        return
    with suppress(OSError, Fault):
        server.sendall(commands)
        deadline_s = now_s() + 0.2
        while now_s() < deadline_s:
            _receive(server, _room(_READ_BYTES))
