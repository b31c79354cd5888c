"""`gpsd` or `gpsd://HOST:PORT`: the TPV and ATT objects of gpsd's JSON."""

from typing import Annotated

import msgspec
from msgspec import Meta, field

from cdf.model.records import Latitude, Longitude
from cdf.net.hosts import host_and_port
from cdf.sources.navigator import Compass, GpsFix, NoFix, Reading
from cdf.sources.position import Device

from . import nmea
from .lines import readings, socket_lines

_PORT = 2947
_WATCH = b'?WATCH={"enable":true,"json":true,"nmea":true}\n'
_Direction = Annotated[float, Meta(ge=0, le=360)]


class _Object(msgspec.Struct):
    """gpsd's own variation is left alone, since its sign differs between gpsd's manual and its code."""

    kind: str = field(name="class")
    device: str = ""
    mode: int = 0
    time: str | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    speed: Annotated[float, Meta(ge=0, le=1e4)] | None = None
    track: _Direction | None = None
    heading: _Direction | None = None
    mheading: _Direction | None = None
    # Only a magnetic compass sends these, and gpsd gives its reading as `heading` all the same.
    mag_len: float | None = None
    mag_x: float | None = None
    mag_st: str | None = None
    dip: float | None = None


class Parser:
    def __init__(self) -> None:
        self._gps = ""  # a compass on another port reports that it has no fix, which is not news
        self._sentences, self._has_ohpr = nmea.Parser(), False

    def _compass(self, said: _Object) -> Compass | None:
        if said.mheading is not None:
            return Compass(said.mheading, is_magnetic=True)
        if said.heading is None or said.device.startswith("nmea2000"):  # which may be either, and does not say
            return None
        has_magnetometer = any(sign is not None for sign in (said.mag_len, said.mag_x, said.mag_st, said.dip))
        return Compass(said.heading, is_magnetic=has_magnetometer or self._has_ohpr)

    def parse(self, line: bytes) -> Reading | None:
        if line.startswith(b"$"):  # a compass's own sentence says which north it means, where gpsd may not
            self._has_ohpr |= line.startswith(b"$OHPR,")
            reading = self._sentences.parse(line)
            return reading if isinstance(reading, Compass) else None
        try:
            said = msgspec.json.decode(line, type=_Object)
        except (msgspec.MsgspecError, ValueError, RecursionError):
            return None
        if said.kind == "ATT":
            return self._compass(said)
        if said.kind != "TPV":
            return None
        if said.mode >= 2 and said.lat is not None and said.lon is not None:
            self._gps = said.device
            return GpsFix(said.lat, said.lon, said.speed, said.track, said.time)
        return NoFix() if said.mode == 1 and said.device == self._gps else None


def open_device(name: str) -> Device:
    host, port = host_and_port(name.partition(":")[2].removeprefix("//"), "gpsd://127.0.0.1:2947", _PORT)
    return lambda: readings(socket_lines(host, port, "check that gpsd is running", _WATCH), Parser().parse)
