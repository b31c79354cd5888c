"""Reading cdf's own logs back, in any of their formats and from any release, a line at a time."""

import csv
import io
import logging
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import msgspec

from cdf.base.documents import as_utf_8, text_encoding
from cdf.base.errors import InputError, file_errors
from cdf.base.plain import plain_text
from cdf.base.quantities import LIKELY_HZ, parse_quantity, unit_of_key
from cdf.model.records import Bearing

_ENDINGS = (".csv", ".tsv", ".jsonl", ".ndjson", ".geojson", ".txt", ".log")
_BEGINNING = re.compile(r'\s*("?time"?[,;\t]|time_utc |\{\s*"(time|type)"\s*:)')
_TABLE_ROW = re.compile(
    r"(\S+) +(\S+) +(\S+) +(\S+) +(\S+) +(\S+) +(\S+)(?: +([a-z -]*?))?(?: *\((.*)\))?\s*",
)
_PLACE, _HEADING = re.compile(r"(?:^|; )at (-?[\d.]+),(-?[\d.]+)$"), re.compile(r"[\d.]+ from heading ([\d.]+)")
_SIGNAL = re.compile(r"(?:^|; )signal (\d+),")
_REMARKS = ("#", "//", "```")
_UNITS = {name: unit for name in Bearing.__struct_fields__ if (unit := unit_of_key(name))}
HEADER_WITHIN_LINES = 20  # someone may have put a title and remarks above it
_MOST_NOTE_LINES = 50  # in one cell; a quote that stays open for longer is a stray one
_LONGEST_LINE, _MOST_WHOLE_BYTES = 1 << 16, 1 << 27
_RECORD = msgspec.json.Decoder(Bearing)
_log = logging.getLogger("cdf")


class _Feature(msgspec.Struct):
    properties: msgspec.Raw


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
        lines = map(_in_any_code_page, iter(lambda: file.readline(_LONGEST_LINE), ""))
        first = next((line for line in lines if line.strip() and not line.startswith(_REMARKS)), "")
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


def log_lines(path: Path) -> Iterator[str]:
    """In whatever encoding it has. A very long line comes in pieces."""
    with _opened(path) as file:
        yield from map(_in_any_code_page, iter(lambda: file.readline(_LONGEST_LINE), ""))


@contextmanager
def _opened(path: Path) -> Iterator[TextIO]:
    with file_errors("read", path), path.open("rb") as raw:
        encoding = text_encoding(raw.peek(4))
        yield io.TextIOWrapper(raw, encoding, "replace" if encoding.startswith("utf-16") else "surrogateescape")


def _in_any_code_page(line: str) -> str:
    return line if line.isascii() else as_utf_8(line.encode(errors="surrogateescape")).decode()


def csv_columns(line: str) -> tuple[str, list[str]] | None:
    """The delimiter and the names of the columns, if this is a log's header."""
    for delimiter in sorted(",;\t", key=line.count, reverse=True):
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            names = ["_".join(re.findall(r"[^\W_]+", plain_text(cell).lower())) for cell in cells]
            if "bearing_deg" in names and len(set(names) & set(Bearing.__struct_fields__)) > 1:
                return delimiter, names
    return None


def _records(path: Path, first: str, lines: Iterator[str]) -> Iterator[Bearing | None]:
    if first.startswith("time_utc "):
        return (_from_table(line) for line in lines if line.strip() and not line.startswith("time_utc "))
    if first.rstrip().endswith('"features":['):
        features = (re.sub(r"(?<=\})\]\}$|^\]\}$", "", line.strip(", \t\n")) for line in lines)
        return (feature and _from_json(feature.properties) for feature in _decoded(features, _Feature))
    if first.strip() in ("{", "[") or first.startswith("[{") or '"FeatureCollection"' in first:  # laid out anew
        return _from_whole(path)
    if first.lstrip().startswith("{"):
        return map(_from_json, filter(str.strip, chain([first], lines)))
    return _from_csv(path, chain([first], lines)) if first else iter(())


def _decoded(texts: Iterable[str], kind: Any) -> Iterator[Any]:
    decoder: msgspec.json.Decoder[Any] = msgspec.json.Decoder(kind)
    for text in filter(str.strip, texts):
        try:
            yield decoder.decode(text)
        except (msgspec.MsgspecError, ValueError, RecursionError):
            yield None


def _from_json(text: str | msgspec.Raw) -> Bearing | None:
    """A map or a script may have rewritten its time, or put its numbers in quotes."""
    with suppress(msgspec.MsgspecError, ValueError, RecursionError, TypeError):
        with suppress(msgspec.ValidationError):
            return _RECORD.decode(text)
        record = msgspec.json.decode(text, type=dict[str, Any])
        flags = record.pop("flags", None)
        cells = {name: str(value).strip() for name, value in record.items() if value not in (None, "")}
        return _bearing(cells | {"flags": flags if isinstance(flags, str) else " ".join(flags or ())})
    return None


def _from_whole(path: Path) -> Iterator[Bearing | None]:
    with _opened(path) as file:
        lines = map(_in_any_code_page, file.read(_MOST_WHOLE_BYTES).split("\n"))
    text = "\n".join(line for line in lines if not line.startswith(_REMARKS))
    (whole,) = _decoded([text], _Collection | list[msgspec.Raw])
    if isinstance(whole, _Collection):
        return (_from_json(feature.properties) for feature in whole.features)
    return iter([None]) if whole is None else map(_from_json, whole)


def _from_csv(path: Path, lines: Iterator[str]) -> Iterator[Bearing | None]:
    """As cdf wrote it, or as a spreadsheet saved it again."""
    header = next(filter(None, map(csv_columns, islice(lines, HEADER_WITHIN_LINES))), None)
    if header is None:
        raise InputError(f"{path} is not a log of bearings: it has no header with the columns time and bearing_deg")
    delimiter, names = header
    columns = [(n, name) for n, name in enumerate(names) if name in Bearing.__struct_fields__]
    for row, is_ended in _rows(lines, delimiter):
        if len(row) <= columns[-1][0] and not is_ended:  # torn; a spreadsheet leaves out only cells that are empty
            yield None
            continue
        cells = {name: cell for n, name in columns if n < len(row) and (cell := row[n].strip())}
        bearing = _bearing(cells)
        if bearing or (cells and not csv_columns(delimiter.join(row))):  # not an empty row, nor the header again
            yield bearing


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[tuple[list[str], bool]]:
    """Each with whether a newline ended it. A quoted cell may run over several lines, but a stray quote eats none."""
    ahead: deque[str] = deque()
    while line := ahead.popleft() if ahead else next(lines, ""):
        if '"' not in line:
            yield line.split(delimiter), line.endswith("\n")
            continue
        ahead.extend(islice(lines, _MOST_NOTE_LINES - len(ahead)))
        reader = csv.reader(chain([line], ahead), delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            row = next(reader)
        except csv.Error:
            yield line.replace('"', "").split(delimiter), line.endswith("\n")
            continue
        for _ in range(reader.line_num - 1):
            line = ahead.popleft()
        yield row, line.endswith("\n")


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
    """From text, or from numbers. Those that are plain are read quickly, and the rest as a person would type them."""
    words = {"flags": cells.get("flags", "").lower().split(), "method": cells.get("method", "ml").lower()}
    known = _ABSENT | cells | words | {"time": utc_time(cells.get("time", ""))}
    try:
        try:
            bearing = msgspec.convert(known, Bearing, strict=False)
        except msgspec.ValidationError:
            numbers = {name: _number(name, cell) for name, cell in cells.items() if name in _UNITS}
            bearing = msgspec.convert(known | numbers, Bearing, strict=False)
    except (msgspec.ValidationError, InputError):
        return None
    return bearing if math.isfinite(bearing.offset_s + bearing.duration_s + (bearing.frequency_hz or 0)) else None


def _number(name: str, cell: object) -> float:
    """A lone comma is a decimal one, since cdf writes no others and a grouped frequency has two."""
    text = str(cell)
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return parse_quantity(text, _UNITS[name], LIKELY_HZ if name == "frequency_hz" else (-math.inf, math.inf))


def utc_time(text: str) -> str | None:
    """A spreadsheet may have rewritten it. Unless the year still comes first and the hour is there, it is let go."""
    if ":" not in text:
        return None
    try:
        instant = datetime.fromisoformat(text)
        instant = instant.astimezone(UTC).replace(tzinfo=None) if instant.tzinfo else instant
    except (ValueError, OverflowError):
        return None
    return instant.isoformat(timespec="microseconds") + "Z"


_ABSENT = {
    "offset_s": 0.0,
    "duration_s": 0.0,
    "frequency_hz": None,
    "elevation_deg": None,
    "snr_db": 0.0,
}
