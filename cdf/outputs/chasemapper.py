"""--chasemapper: true bearings as JSON over UDP, for the balloon chasers' map."""

import math
import re

import msgspec

from cdf.base.units import compass_deg
from cdf.model.records import Bearing, Report
from cdf.net.datagrams import Datagrams
from cdf.net.hosts import host_and_port
from cdf.outputs.feeds import Feed, FeedSetup, strongest
from cdf.outputs.maps import is_placed

PORT = 55672
_INTERVAL_S = 1.0  # it keeps only a few hundred lines, which ten a second would use up in half a minute
_FORGOTTEN_S = 60.0  # a band's signals come and go, and must not pile up
_LEAST_CONFIDENCE, _MOST_CONFIDENCE = 10.0, 100.0  # it hides a line at 5 or less, and gives 100 to one that has none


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
        self._datagrams = Datagrams(host, port, "--chasemapper")
        self._setup = setup
        self._signal_s = 0.0  # a clock of its own, since each step of a scan counts from zero
        self._sent_s: dict[float | None, float] = {}

    def send(self, report: Report) -> None:
        self._signal_s += report.span_s
        self._sent_s = {whose: at_s for whose, at_s in self._sent_s.items() if self._signal_s - at_s < _FORGOTTEN_S}
        placed = {whose: bearing for whose, bearing in strongest(report).items() if is_placed(bearing)}
        waits_s = {whose: self._signal_s - self._sent_s.get(whose, -math.inf) for whose in reversed(placed)}
        if max(waits_s.values(), default=0) > _INTERVAL_S - 1e-6:
            bearing = placed[whose := max(waits_s, key=waits_s.__getitem__)]
            self._sent_s[whose] = self._signal_s
            self._datagrams.send(datagram(bearing, bearing.station or self._setup.station, self._setup.unix_s(bearing)))

    def close(self, hurried: bool = False) -> None:
        self._datagrams.close()
