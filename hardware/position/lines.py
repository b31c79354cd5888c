"""Lines of text from a socket or a serial port."""

import os
import socket
from collections.abc import Callable, Generator
from contextlib import closing

from cdf.base.errors import InputError
from cdf.sources.navigator import Reading

MAX_LINE_BYTES = 1 << 16
_POLL_S = 0.1
_CONNECT_S = 2.0
_SILENT_POLLS = 300  # a host that loses power never says goodbye

Lines = Generator[bytes | None, None, None]  # with None as soon as it is open, and after every read


def readings(lines: Lines, parse: Callable[[bytes], Reading | None]) -> Generator[Reading | None, None, None]:
    with closing(lines):
        for line in lines:
            yield parse(line) if line else None


def socket_lines(host: str, port: int, cure: str, greeting: bytes = b"") -> Lines:
    try:
        with socket.create_connection((host, port), _CONNECT_S) as link:
            link.sendall(greeting)
            link.settimeout(_POLL_S)

            def read() -> bytes:
                try:
                    if not (data := link.recv(4096)):
                        raise ConnectionError("it closed the connection")
                except TimeoutError:
                    return b""
                return data

            yield from split(read)
    except OSError as error:
        raise InputError(f"no position from {host}:{port}: {_cause(error)}; {cure}") from error


def serial_lines(device: str, baud: int) -> Lines:
    import serial

    try:
        with serial.Serial(device, baud, timeout=_POLL_S) as port:
            yield from split(lambda: port.read(max(1, port.in_waiting)))
    except (OSError, ValueError) as error:
        cure = "check the name, that you are in the group dialout, and that gpsd is not using it"
        raise InputError(f"no position from {device}: {_cause(error)}; {cure}") from error


def split(read: Callable[[], bytes]) -> Lines:
    """`read` gives what has come, or nothing after a short wait. A line that never ends is dropped."""
    yield None
    rest, silent = b"", 0
    while silent < _SILENT_POLLS:
        data = read()
        silent = 0 if data else silent + 1
        *lines, rest = (rest + data).replace(b"\r", b"\n").split(b"\n")
        rest = rest if len(rest) <= MAX_LINE_BYTES else b""
        yield from filter(None, lines)
        yield None
    raise TimeoutError("it has gone silent")


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    return (os.strerror(number) if number and number > 0 else getattr(error, "strerror", None) or str(error)).lower()
