"""Sending by UDP, which never waits."""

import logging
import socket
from typing import Any

from cdf.base.errors import InputError

_log = logging.getLogger("cdf")


class Datagrams:
    """A run of failures is told once, by the name of the `option` that gave the address."""

    def __init__(self, host: str, port: int, option: str) -> None:
        try:
            family, kind, _, _, found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        except OSError as error:
            raise InputError(f"cannot find the host {host}; check {option}") from error
        self._address: tuple[Any, ...] = found
        self._socket = socket.socket(family, kind)
        self._socket.setblocking(False)
        self._option, self._failing = option, False

    def send(self, content: bytes) -> None:
        try:
            self._socket.sendto(content, self._address)
            self._failing = False
        except OSError as error:
            if not self._failing:
                _log.warning(
                    "cannot send to %s: %s (trying again)", self._option, (error.strerror or str(error)).lower()
                )
            self._failing = True

    def close(self) -> None:
        self._socket.close()
