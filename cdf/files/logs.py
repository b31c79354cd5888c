"""Reading cdf's own logs back, in any of their formats and from any release, a line at a time."""

import codecs
import csv
import io
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

import msgspec

from cdf.base.errors import InputError, file_errors
from cdf.model.records import Bearing

_ENDINGS = (".csv", ".tsv", ".jsonl", ".ndjson", ".geojson", ".txt", ".log")
_BEGINNING = re.compile(r'\s*("?time"?[,;\t]|time_utc |\{\s*"(time|type)"\s*:)')
_TABLE_ROW = re.compile(
    r"(\S+) +(\S+) +(\S+) +(\S+) +(\S+) +(\S+) +(\S+)(?: +([a-z -]*?))?(?: *\((.*)\))?\s*",
)
_PLACE, _HEADING = re.compile(r"(?:^|; )at (-?[\d.]+),(-?[\d.]+)$"), re.compile(r"[\d.]+ from heading ([\d.]+)")
_SIGNAL = re.compile(r"(?:^|; )signal (\d+),")
_TEXTS = ("time", "method", "flags", "station", "channel")
_LONGEST_LINE, _MOST_WHOLE_BYTES = 1 << 16, 1 << 27
_log = logging.getLogger("cdf")


class _Feature(msgspec.Struct):
    properties: Bearing


class _Collection(msgspec.Struct):
    features: list[_Feature]


def is_log(path: Path) -> bool:
    try:
        if not path.is_file() or path.suffix.lower().startswith(".sigmf"):
            return False
    except (OSError, ValueError):  # a name that no file could have
        return False
    with _opened(path) as file:
        return path.suffix.lower() in _ENDINGS or bool(_BEGINNING.match(file.read(200)))


def read_log(path: Path) -> Iterator[Bearing]:
    """Lines that cannot be read, such as one torn by a power cut, are passed over and counted."""
    read, unread, first_bad = 0, 0, 0
    with _opened(path) as file:
        lines = iter(lambda: file.readline(_LONGEST_LINE), "")
        first = next((line for line in lines if line.strip() and not line.lower().startswith("sep=")), "")
        for number, bearing in enumerate(_records(path, first, lines), 1):
            if bearing:
                read += 1
                yield bearing
            else:
                unread, first_bad = unread + 1, first_bad or number
    if unread and not read:
        raise InputError(f"{path} holds no bearing records; give a log that `cdf log` or the console wrote")
    if unread:
        _log.warning("%d record(s) of %s could not be read; the first is record %d", unread, path, first_bad)


@contextmanager
def _opened(path: Path) -> Iterator[TextIO]:
    with file_errors("read", path), path.open("rb") as raw:
        is_wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        yield io.TextIOWrapper(raw, "utf-16" if is_wide else "utf-8-sig", "replace")


def _records(path: Path, first: str, lines: Iterator[str]) -> Iterator[Bearing | None]:
    if first.startswith("time_utc "):
        return (_from_table(line) for line in lines if line.strip() and not line.startswith("time_utc "))
    if first.rstrip().endswith('"features":['):
        features = (line.lstrip(",") for line in lines if line.strip() not in ("", "]}"))
        return (feature and feature.properties for feature in _from_json(features, _Feature))
    if first.strip() == "{" or '"FeatureCollection"' in first:  # a map has saved it again, in a layout of its own
        return _from_whole(path)
    if first.lstrip().startswith("{"):
        return _from_json(chain([first], lines), Bearing)
    return _from_csv(path, first, lines) if first else iter(())


def _from_json(lines: Iterable[str], kind: type) -> Iterator[Any]:
    decoder: msgspec.json.Decoder[Any] = msgspec.json.Decoder(kind)
    for line in filter(str.strip, lines):
        try:
            yield decoder.decode(line)
        except (msgspec.MsgspecError, ValueError, RecursionError):
            yield None


def _from_whole(path: Path) -> Iterator[Bearing | None]:
    with _opened(path) as file:
        (whole,) = _from_json([file.read(_MOST_WHOLE_BYTES)], _Collection)
    return (feature.properties for feature in whole.features) if whole else iter([None])


def _from_csv(path: Path, header: str, lines: Iterator[str]) -> Iterator[Bearing | None]:
    """As cdf wrote it, or as a spreadsheet saved it again."""
    delimiter = max(",;\t", key=header.count)
    names = [name.strip().lower() for name in next(csv.reader([header], delimiter=delimiter))]
    if "bearing_deg" not in names:
        raise InputError(f"{path} is not a log of bearings: its first line has no column bearing_deg")
    columns = [(n, name, name in _TEXTS) for n, name in enumerate(names) if name in Bearing.__struct_fields__]
    for line in lines:
        try:
            row = (
                line.rstrip("\n").split(delimiter) if '"' not in line else next(csv.reader([line], delimiter=delimiter))
            )
            if not any(row) or row[0] == names[0]:
                continue
            cells = {name: row[n] if is_text else row[n].replace(",", ".") for n, name, is_text in columns if row[n]}
        except (IndexError, csv.Error):
            yield None
        else:
            yield _bearing(cells)


def _from_table(line: str) -> Bearing | None:
    """Its times have no date, so only the offsets are kept."""
    if not (found := _TABLE_ROW.fullmatch(line)):
        return None
    _, offset, megahertz, bearing, sigma, _, snr, flags, remarks = found.groups("")
    cells: dict[str, Any] = {"offset_s": offset, "snr_db": snr, "flags": flags}
    try:
        cells |= {"bearing_deg": float(bearing), "sigma_deg": max(float(sigma), 0.03)}  # it is rounded to a tenth
        cells["frequency_hz"] = None if megahertz == "-" else round(float(megahertz) * 1e6)
        if place := _PLACE.search(remarks):
            cells |= {"latitude_deg": place[1], "longitude_deg": place[2]}
        if heading := _HEADING.search(remarks):
            cells["heading_deg"] = float(heading[1])
    except (ValueError, OverflowError):
        return None
    return _bearing(cells | ({"signal": signal[1]} if (signal := _SIGNAL.search(remarks)) else {}))


def _bearing(cells: dict[str, Any]) -> Bearing | None:
    """A spreadsheet may have rewritten the time, which then is let go."""
    time = cells.get("time", "")
    cells |= {"flags": cells.get("flags", "").split(), "time": time if time[10:11] + time[-1:] == "TZ" else None}
    try:
        return msgspec.convert(_ABSENT | cells, Bearing, strict=False)
    except msgspec.ValidationError:
        return None


_ABSENT = {
    "offset_s": 0.0,
    "duration_s": 0.0,
    "frequency_hz": None,
    "elevation_deg": None,
    "snr_db": 0.0,
    "method": "ml",
}
