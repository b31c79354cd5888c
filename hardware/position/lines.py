"""Lines of text from a socket or a serial port."""

import errno
import os
import re
import socket
import sys
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path

from cdf.base.errors import InputError
from cdf.sources.navigator import Reading
from cdf.sources.position import NotReadyError

MAX_LINE_BYTES = 1 << 16
_POLL_S = 0.1
_CONNECT_S = 2.0
_SILENT_POLLS = 300  # a host that loses power never says goodbye
_PASSING = (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EIO, errno.EBUSY)  # of a port that is still being set up
_WINDOWS_PORT = re.compile(r"(\\\\\.\\)?COM\d+", re.IGNORECASE)
_MISSPELT_PORT = re.compile(r"/dev/tty(usb|acm|ama|USBO|ACMO|AMAO|USB$|ACM$|AMA$)")

Lines = Generator[bytes | None, None, None]  # with None as soon as it is open, and after every read


def readings(lines: Lines, parse: Callable[[bytes], Reading | None]) -> Generator[Reading | None, None, None]:
    with closing(lines):
        for line in lines:
            yield parse(line) if line else None


def socket_lines(host: str, port: int, cure: str, greeting: bytes = b"") -> Lines:
    if re.fullmatch(r"[\d.]+", host):
        try:
            socket.inet_aton(host)
        except OSError as error:
            raise InputError(f"{host} is not an address; it should have four numbers, each from 0 to 255") from error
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
        # A name in .local is known only once its owner is up, and no name is known before the network is.
        if isinstance(error, socket.gaierror) and error.errno != socket.EAI_AGAIN and not host.endswith(".local"):
            raise InputError(f"no position from {host}: no computer has that name; check its spelling") from error
        raise NotReadyError(f"no position from {host}:{port}: {_cause(error)}; {cure}") from error


def serial_lines(device: str, baud: int) -> Lines:
    import serial

    try:
        with serial.Serial(device, baud, timeout=_POLL_S) as port:
            yield from split(lambda: port.read(max(1, port.in_waiting)))
    except (OSError, ValueError) as error:
        if isinstance(error, OSError) and _may_come(device, error):
            cure = "check that it is plugged in, that this is its name, and that no other program is using it"
            raise NotReadyError(f"no position from {device}: {_cause(error)}; {cure}") from error
        cure = "check the name, like /dev/ttyUSB0 or COM3, and on Linux that you are in the group dialout"
        raise InputError(f"no position from {device}: {_cause(error)}; {cure}") from error


def _may_come(device: str, error: OSError) -> bool:
    """Whether this could be the name of a port that is not there yet. On Windows, pyserial gives no error's number."""
    if _WINDOWS_PORT.fullmatch(device):
        return sys.platform == "win32"
    path = Path(device)
    is_in_place = device.startswith("/dev/") or (path.is_absolute() and path.parent.is_dir())
    return error.errno in _PASSING and is_in_place and not _MISSPELT_PORT.match(device)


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
