"""Reading the logs that a KrakenSDR records: a line for each bearing, with no header.

Its fields begin: Unix time in ms, bearing clockwise from the array's front, confidence, power in dB, frequency in Hz,
the array's shape, latency, station, latitude, longitude and heading. An angular spectrum follows, which is not needed.
"""

import logging
import math
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from cdf.base.errors import InputError
from cdf.base.units import compass_deg
from cdf.model.records import AMBIGUOUS, Bearing

_LINE = re.compile(r'\s*"?\d[\d.,E+]{6,20}?"?([,;\t])(?:[^;\t]{1,30}?\1){4} ?"?(UCA|ULA|Custom)"?\1')
_FIELDS = 12  # one more than are used, to show that the last of those is whole
_SIGMA_DEG = 5.0  # it gives none; this is about what five whips on a car's roof leave before any calibration
_log = logging.getLogger("cdf")


def is_kraken_line(line: str) -> bool:
    return bool(_LINE.match(line))


def read_kraken_log(path: Path, lines: Iterable[str]) -> Iterator[Bearing]:
    read, unread, first_bad = 0, 0, 0
    for number, line in enumerate(lines, 1):
        if bearing := _bearing(line):
            read += 1
            yield bearing
        elif line.strip(" \t\n,;") and (read or is_kraken_line(line)):  # a title or a header may stand above
            unread, first_bad = unread + 1, first_bad or number
    if not read:
        raise InputError(
            f"{path} begins like a KrakenSDR's log, but line {first_bad} has no bearing, place and heading"
        )
    if unread:
        _log.warning("%d line(s) of %s could not be read; the first is line %d", unread, path, first_bad)


def _bearing(line: str) -> Bearing | None:
    if not (found := _LINE.match(line)) or len(cells := line.split(found[1], _FIELDS)) < _FIELDS:
        return None
    try:
        numbers = [float(cells[n].strip(' "').replace(",", ".")) for n in (0, 1, 4, 8, 9, 10)]
        unix_ms, relative_deg, frequency_hz, latitude_deg, longitude_deg, heading_deg = numbers
        is_placed = bool(latitude_deg or longitude_deg)  # with no GPS it writes zeros
        record = {
            "time": datetime.fromtimestamp(unix_ms / 1e3, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            "frequency_hz": frequency_hz,
            "bearing_deg": compass_deg(heading_deg + relative_deg, 4),
            "relative_deg": compass_deg(relative_deg, 4),
            "heading_deg": compass_deg(heading_deg, 4),
            "latitude_deg": latitude_deg if is_placed else None,
            "longitude_deg": longitude_deg if is_placed else None,
            "flags": [AMBIGUOUS] * (found[2] == "ULA"),  # aerials in a line cannot tell front from back
        }
        return msgspec.convert(_SAME | record, Bearing) if math.isfinite(sum(numbers)) else None
    except (ValueError, OverflowError, OSError):
        return None


_SAME: dict[str, object] = {"offset_s": 0.0, "duration_s": 0.0, "elevation_deg": None, "snr_db": 0.0}
_SAME |= {"sigma_deg": _SIGMA_DEG, "method": "kraken"}
