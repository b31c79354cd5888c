"""--cot: lines of bearing, and fixes, as Cursor-on-Target events over UDP, for TAK."""

import time
import uuid
import zlib
from collections.abc import Sequence
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, SubElement, tostring

from cdf.base.units import compass_deg, format_frequency, wrap
from cdf.model.fixes import UNCROSSED, Fix
from cdf.model.records import Bearing, Report
from cdf.net.datagrams import Datagrams
from cdf.net.hosts import host_and_port
from cdf.outputs.feeds import Feed, FeedSetup, strongest
from cdf.outputs.fixes import summary, title
from cdf.outputs.maps import far_end, is_placed

_INTERVAL_S = 1.0
_STALE_S, _FIX_STALE_S = 30.0, 3600.0
_UNKNOWN = "9999999.0"  # of height and error


def _event(uid: str, kind: str, how: str, unix_s: float, stale_s: float) -> Element:
    def when(later_s: float) -> str:
        return datetime.fromtimestamp(unix_s + later_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")

    return Element(
        "event", version="2.0", uid=uid, type=kind, how=how, time=when(0), start=when(0), stale=when(stale_s)
    )


def marker(fix: Fix, uid: str, unix_s: float) -> bytes:
    """An unknown thing on the ground. CoT's circular error is one sigma, which is 0.41 of the radius that holds 95%."""
    root = _event(uid, "a-u-G", "m-f", unix_s, _FIX_STALE_S)
    here = {"lat": f"{fix.latitude_deg:.7f}", "lon": f"{fix.longitude_deg:.7f}"}
    SubElement(root, "point", here, hae=_UNKNOWN, ce=f"{0.41 * (fix.radius_m or 0):.1f}", le=_UNKNOWN)
    detail = SubElement(root, "detail")
    SubElement(detail, "contact", callsign=title(fix) + "?" * bool(fix.flags))
    SubElement(detail, "remarks").text = summary(fix)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def event(bearing: Bearing, station: str, uid: str, unix_s: float) -> bytes:
    channel = bearing.channel or format_frequency(bearing.frequency_hz or 0)
    root = _event(uid, "u-d-f", "h-e", unix_s, _STALE_S)
    here = {"lat": f"{bearing.latitude_deg:.7f}", "lon": f"{bearing.longitude_deg:.7f}"}
    SubElement(root, "point", here, hae=_UNKNOWN, ce=_UNKNOWN, le=_UNKNOWN)
    detail = SubElement(root, "detail")
    latitude_deg, longitude_deg = far_end(bearing)
    SubElement(detail, "link", point=f"{here['lat']},{here['lon']}")
    SubElement(detail, "link", point=f"{latitude_deg:.7f},{wrap(longitude_deg, 360):.7f}")
    SubElement(detail, "contact", callsign=f"{station} {channel}")
    SubElement(detail, "strokeColor", value="-256")  # yellow, as signed ARGB
    SubElement(detail, "strokeWeight", value="3.0")
    SubElement(detail, "remarks").text = f"{compass_deg(bearing.bearing_deg, 1):05.1f}° ± {bearing.sigma_deg:.1f}° true"
    return bytes(tostring(root, "utf-8", xml_declaration=True))


class CotFeed(Feed):
    """One line for each channel or signal, moved once a second at most."""

    def __init__(self, address: str, setup: FeedSetup) -> None:
        host, port = host_and_port(address.removeprefix("udp://"), "127.0.0.1:4242")
        self._datagrams = Datagrams(host, port, "--cot")
        self._setup = setup
        self._run = uuid.uuid4().hex[:12]  # two stations may share a name, but must not share a line
        self._sent_s: dict[float | None, float] = {}

    def send(self, report: Report) -> None:
        self._sent_s = {
            hz: at_s for hz, at_s in self._sent_s.items() if 0 <= report.offset_s - at_s < _INTERVAL_S - 1e-6
        }
        for whose, bearing in strongest(report).items():
            if is_placed(bearing) and whose not in self._sent_s:
                self._sent_s[whose] = report.offset_s
                uid, station = f"cdf-{self._run}-{whose or 0:.0f}", bearing.station or self._setup.station
                self._datagrams.send(event(bearing, station, uid, self._setup.unix_s(bearing)))

    def send_fixes(self, fixes: Sequence[Fix]) -> None:
        """Each whose bearings cross, as a marker that replaces the last."""
        for fix in fixes:
            if UNCROSSED not in fix.flags:
                uid = f"cdf-{self._run}-fix-{round(fix.frequency_hz or 0, -3):.0f}"
                uid += f"-{zlib.crc32(fix.channel.encode()):x}" if fix.channel else ""  # a list may name several
                uid += f"-{fix.transmitter}" if (fix.transmitter or 1) > 1 else ""
                self._datagrams.send(marker(fix, uid, time.time()))

    def close(self, hurried: bool = False) -> None:
        self._datagrams.close()
