"""Bearings as lines of text: a table for people, CSV and JSON Lines for programs."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import msgspec

from cdf.errors import InputError, file_errors
from cdf.records import Bearing
from cdf.units import compass_deg

_TABLE_ROW = "{:<12} {:>9} {:>11} {:>7} {:>6} {:>5} {:>6}  {}"


def _table_line(bearing: Bearing) -> str:
    radial = (f"(radial {compass_deg(bearing.bearing_deg + 180, 1):05.1f})",) if bearing.method == "beacon" else ()
    return _TABLE_ROW.format(
        bearing.time[11:23] if bearing.time else "-",
        f"{bearing.offset_s:.3f}",
        "-" if bearing.frequency_hz is None else f"{bearing.frequency_hz / 1e6:.5f}",
        f"{compass_deg(bearing.bearing_deg, 1):05.1f}",
        f"{bearing.sigma_deg:.2f}",
        "-" if bearing.elevation_deg is None else f"{bearing.elevation_deg:.1f}",
        f"{bearing.snr_db:.1f}",
        " ".join(bearing.flags + radial),
    ).rstrip()


def _csv_line(bearing: Bearing) -> str:
    """No field can hold a comma, a quote or a formula, so none needs quoting."""
    *fields, flags = msgspec.structs.astuple(bearing)
    return ",".join(["" if field is None else str(field) for field in fields] + [" ".join(flags)])


@dataclass(frozen=True)
class _Format:
    header: str
    line: Callable[[Bearing], str]


_FORMATS = {
    "table": _Format(
        _TABLE_ROW.format("time_utc", "offset_s", "channel_mhz", "bearing", "sigma", "elev", "snr_db", "flags\n"),
        _table_line,
    ),
    "csv": _Format(",".join(Bearing.__struct_fields__) + "\n", _csv_line),
    "jsonl": _Format("", lambda bearing: msgspec.json.encode(bearing).decode()),
}
_ENDINGS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl"}


class Log:
    """Writes to standard output, or appends to a file that is new or already a log of the same format."""

    def __init__(self, name: str | None, path: Path | None) -> None:
        name = name or _ENDINGS.get(path.suffix.lower() if path else "", "table")
        self._format = _FORMATS[name]
        self._path = path
        self._file: BinaryIO | None = None
        opening = self._format.header
        if path is not None:
            with file_errors("write", path):
                if path.is_file() and path.stat().st_size:
                    opening = self._continuation(path, name)
                self._file = path.open("ab", buffering=0)
        self._put(opening)

    def write(self, bearings: Iterable[Bearing]) -> None:
        self._put("".join(self._format.line(bearing) + "\n" for bearing in bearings))

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _continuation(self, path: Path, name: str) -> str:
        """What must come before the next line of an existing log."""
        beginning = (self._format.header.rstrip() or '{"time":').encode()
        with path.open("rb") as file:
            if file.read(len(beginning)) != beginning:
                raise InputError(f"{path} exists and is not a {name} log of bearings; give --output another name")
            file.seek(-1, 2)
            return "" if file.read(1) == b"\n" else "\n"

    def _put(self, text: str) -> None:
        if not text:
            return
        with file_errors("write", self._path or "the log"):
            if self._file is None:
                sys.stdout.write(text)
                sys.stdout.flush()
                return
            data = text.encode()
            while data:
                data = data[self._file.write(data) :]
