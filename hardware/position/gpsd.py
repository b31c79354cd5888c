"""`gpsd` or `gpsd://HOST:PORT`: the TPV and ATT objects of gpsd's JSON."""

from typing import Annotated

import msgspec
from msgspec import Meta, field

from cdf.model.records import Latitude, Longitude
from cdf.net.hosts import host_and_port
from cdf.sources.navigator import Compass, GpsFix, NoFix, Reading
from cdf.sources.position import Device

from .lines import readings, socket_lines

_PORT = 2947
_WATCH = b'?WATCH={"enable":true,"json":true}\n'
_Direction = Annotated[float, Meta(ge=0, le=360)]


class _Object(msgspec.Struct):
    """gpsd's magnetic headings are left alone: its sign for the variation differs between its manual and its code."""

    kind: str = field(name="class")
    device: str = ""
    mode: int = 0
    time: str | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    speed: Annotated[float, Meta(ge=0, le=1e4)] | None = None
    track: _Direction | None = None
    heading: _Direction | None = None


class Parser:
    def __init__(self) -> None:
        self._gps = ""  # a compass on another port reports that it has no fix, which is not news

    def parse(self, line: bytes) -> Reading | None:
        try:
            said = msgspec.json.decode(line, type=_Object)
        except (msgspec.MsgspecError, ValueError, RecursionError):
            return None
        if said.kind == "ATT" and said.heading is not None:
            return Compass(said.heading)
        if said.kind != "TPV":
            return None
        if said.mode >= 2 and said.lat is not None and said.lon is not None:
            self._gps = said.device
            return GpsFix(said.lat, said.lon, said.speed, said.track, said.time)
        return NoFix() if said.mode == 1 and said.device == self._gps else None


def open_device(name: str) -> Device:
    host, port = host_and_port(name.partition(":")[2].removeprefix("//"), "gpsd://127.0.0.1:2947", _PORT)
    return lambda: readings(socket_lines(host, port, "check that gpsd is running", _WATCH), Parser().parse)
