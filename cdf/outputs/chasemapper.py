"""--chasemapper: true bearings as JSON over UDP, for the balloon chasers' map."""

import logging
import math
import re
import socket
from typing import Any

import msgspec

from cdf.base.errors import InputError
from cdf.base.units import compass_deg
from cdf.model.records import Bearing, Report
from cdf.net.hosts import host_and_port
from cdf.outputs.feeds import Feed, FeedSetup, strongest
from cdf.outputs.maps import is_placed

PORT = 55672
_INTERVAL_S = 1.0  # it keeps only a few hundred lines, which ten a second would use up in half a minute
_FORGOTTEN_S = 60.0  # a band's signals come and go, and must not pile up
_LEAST_CONFIDENCE, _MOST_CONFIDENCE = 10.0, 100.0  # it hides a line at 5 or less, and gives 100 to one that has none
_log = logging.getLogger("cdf")


def datagram(bearing: Bearing, station: str, unix_s: float) -> bytes:
    """Its page puts `source` into HTML and into a selector as it is, so that has only letters, digits, - and _."""
    channel = bearing.channel or (f"{bearing.frequency_hz / 1e3:.0f}kHz" if bearing.frequency_hz else "")
    fields = {
        "type": "BEARING",
        "bearing_type": "absolute",
        "latitude": bearing.latitude_deg,
        "longitude": bearing.longitude_deg,
        "bearing": compass_deg(bearing.bearing_deg, 2),
        "source": re.sub(r"[^\w-]+", "_", f"{station} {channel}".strip()),
        "timestamp": round(unix_s, 3),
        "confidence": round(max(_MOST_CONFIDENCE / max(bearing.sigma_deg, 1), _LEAST_CONFIDENCE), 1),
        "power": bearing.snr_db,
    }
    return msgspec.json.encode(fields)


class ChasemapperFeed(Feed):
    """One bearing a window at most, since it takes two that come within 10 ms for one. Channels take turns."""

    def __init__(self, address: str, setup: FeedSetup) -> None:
        host, port = host_and_port(address.removeprefix("udp://"), f"127.0.0.1:{PORT}", PORT)
        try:
            family, kind, _, _, found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        except OSError as error:
            raise InputError(f"cannot find the host {host}; check --chasemapper") from error
        self._address: tuple[Any, ...] = found
        self._socket = socket.socket(family, kind)
        self._socket.setblocking(False)
        self._setup = setup
        self._signal_s = 0.0  # a clock of its own, since each step of a scan counts from zero
        self._sent_s: dict[float | None, float] = {}
        self._failing = False

    def send(self, report: Report) -> None:
        self._signal_s += report.span_s
        self._sent_s = {whose: at_s for whose, at_s in self._sent_s.items() if self._signal_s - at_s < _FORGOTTEN_S}
        placed = {whose: bearing for whose, bearing in strongest(report).items() if is_placed(bearing)}
        waits_s = {whose: self._signal_s - self._sent_s.get(whose, -math.inf) for whose in reversed(placed)}
        if max(waits_s.values(), default=0) > _INTERVAL_S - 1e-6:
            bearing = placed[whose := max(waits_s, key=waits_s.__getitem__)]
            self._sent_s[whose] = self._signal_s
            self._put(datagram(bearing, bearing.station or self._setup.station, self._setup.unix_s(bearing)))

    def close(self, hurried: bool = False) -> None:
        self._socket.close()

    def _put(self, content: bytes) -> None:
        try:
            self._socket.sendto(content, self._address)
            self._failing = False
        except OSError as error:
            if not self._failing:
                _log.warning("cannot send to --chasemapper: %s (trying again)", (error.strerror or str(error)).lower())
            self._failing = True
