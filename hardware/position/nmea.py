"""`nmea:DEVICE[,BAUD]` or `nmea://HOST:PORT`: RMC for position and course; HDT, THS, HDG or HDM for a compass."""

import math
import re
from functools import partial
from typing import Any

from pynmeagps import NMEAReader

from cdf.base.errors import InputError
from cdf.net.hosts import device_and_baud, host_and_port
from cdf.sources.navigator import Compass, GpsFix, NoFix, Reading
from cdf.sources.position import Device

from .lines import readings, serial_lines, socket_lines

_BAUD = 9600
_M_S_PER_KNOT = 1852 / 3600
_SENTENCE = re.compile(rb"\$[A-OQ-Z][A-Z](?:RMC|HDT|THS|HDG|HDM),[ -#%-)+-~]{0,120}\*[0-9A-Fa-f]{2}")


class Parser:
    def __init__(self) -> None:
        self._variation_deg: float | None = None  # east is positive

    def parse(self, line: bytes) -> Reading | None:
        if not (sentence := _SENTENCE.search(line)):
            return None
        try:
            said = NMEAReader.parse(sentence[0] + b"\r\n")
        except Exception:  # it raises several kinds of its own, and lets others through
            return None
        if said is None:
            return None
        if said.msgID == "RMC":
            return self._fix(said)
        return self._compass(said)

    def _compass(self, said: Any) -> Compass | None:
        """A THS that is estimated, typed in or simulated is no measurement."""
        is_magnetic = said.msgID in ("HDG", "HDM")
        heading_deg = _number(said, {"HDT": "headingT", "THS": "headt"}.get(said.msgID, "headingM"), 0, 360)
        if heading_deg is None or (said.msgID == "THS" and getattr(said, "mi", "") != "A"):
            return None
        if not is_magnetic:
            return Compass(heading_deg % 360)
        heading_deg += _eastward(said, "deviation") or 0
        # A GPS that knows no variation may say 0, so the model is the better guide then.
        variation_deg = _eastward(said, "variation") or self._variation_deg
        return Compass((heading_deg + (variation_deg or 0)) % 360, is_magnetic=not variation_deg)

    def _fix(self, said: Any) -> Reading:
        latitude, longitude = _number(said, "lat", -90, 90), _number(said, "lon", -180, 180)
        valid = getattr(said, "status", "") == "A" and getattr(said, "posMode", "") != "N"
        sided = getattr(said, "NS", "") in ("N", "S") and getattr(said, "EW", "") in ("E", "W")
        if not (valid and sided) or latitude is None or longitude is None:
            return NoFix()
        self._variation_deg = _eastward(said, "mv")
        knots = _number(said, "spd", 0, 1e4)
        speed_m_s = None if knots is None else knots * _M_S_PER_KNOT
        return GpsFix(latitude, longitude, speed_m_s, _number(said, "cog", 0, 360), said.time or None)


def _number(said: Any, name: str, least: float, most: float) -> float | None:
    value = getattr(said, name, "")
    return float(value) if isinstance(value, int | float) and math.isfinite(value) and least <= value <= most else None


def _eastward(said: Any, name: str) -> float | None:
    size_deg, side = _number(said, name, 0, 180), getattr(said, f"{name}EW", "")
    return None if size_deg is None or side not in ("E", "W") else size_deg * (1 if side == "E" else -1)


def open_device(name: str) -> Device:
    place = name.partition(":")[2]
    if re.match(r"//[^/]", place):
        lines = partial(socket_lines, *host_and_port(place[2:], "nmea://127.0.0.1:10110"), "check that it is running")
    elif found := device_and_baud(re.sub(r"^//(?=[^,])", "", place), _BAUD):
        lines = partial(serial_lines, *found)
    else:
        raise InputError(f"{name!r} names no port; write it like nmea:/dev/ttyUSB0,9600 or nmea://HOST:PORT")
    return lambda: readings(lines(), Parser().parse)
