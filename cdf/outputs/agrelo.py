"""--agrelo: the bearing from the array's front as `%XXX/Q`, on a serial port."""

import logging
import math
import threading

import serial

from cdf.base.errors import InputError
from cdf.model.records import Bearing, Report
from cdf.net.hosts import device_and_baud
from cdf.outputs.feeds import Feed, FeedSetup, strongest

_BAUD = 4800
_RETRY_S = 1.0
_log = logging.getLogger("cdf")


def sentence(bearing: Bearing) -> bytes:
    """North is 360, since some readers take 000 for none. Quality falls from 8 by one as sigma doubles from 1°."""
    degrees = round(bearing.bearing_deg - (bearing.heading_deg or 0)) % 360 or 360
    quality = max(1, 8 - math.ceil(math.log2(min(max(bearing.sigma_deg, 1), 360))))
    return f"%{degrees:03d}/{quality}\r".encode()


class AgreloFeed(Feed):
    """The format names no channel, so it gets the first, or a band's strongest signal. A slow port misses bearings."""

    def __init__(self, address: str, setup: FeedSetup) -> None:
        if not (found := device_and_baud(address, _BAUD)):
            raise InputError(f"{address!r} names no serial port; write it like /dev/ttyUSB0 or /dev/ttyUSB0,4800")
        device, baud = found
        self._port = serial.Serial(None, baud, write_timeout=_RETRY_S)
        self._port.port = device
        try:
            self._port.open()
        except (OSError, ValueError) as error:
            raise InputError(f"cannot open {device} as a serial port; check the name and the group dialout") from error
        self._channels_hz: tuple[float | None, ...] = setup.channels_hz[:1]
        self._next = b""
        self._changed = threading.Condition()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="cdf agrelo", daemon=True)
        self._thread.start()

    def send(self, report: Report) -> None:
        heard = strongest(report)
        self._channels_hz = self._channels_hz or tuple(hz for hz, each in heard.items() if not each.signal)[-1:]
        if bearing := heard.get(self._channels_hz[0]) if self._channels_hz else next(reversed(heard.values()), None):
            with self._changed:
                self._next = sentence(bearing)
                self._changed.notify()

    def close(self, hurried: bool = False) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(2 * _RETRY_S)

    def _run(self) -> None:
        failing = False
        with self._port:
            while line := self._take():
                try:
                    if not self._port.is_open:
                        self._port.open()
                    if self._port.out_waiting < 4 * len(line):  # or the reader would be shown the past
                        self._port.write(line)
                    failing = False
                except Exception as error:  # pyserial lets termios's own errors through
                    if not failing:
                        _log.warning("cannot write to %s: %s (trying again)", self._port.port, error)
                    failing = True
                    self._port.close()

    def _take(self) -> bytes:
        with self._changed:
            self._changed.wait_for(lambda: self._next or self._closing)
            line, self._next = self._next, b""
            return line
