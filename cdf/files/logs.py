"""Reading cdf's own logs back, in any of their formats and from any release, a line at a time."""

import csv
import io
import logging
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import msgspec

from cdf.base.documents import text_encoding
from cdf.base.errors import InputError, file_errors
from cdf.base.plain import plain_text
from cdf.model.records import Bearing

_ENDINGS = (".csv", ".tsv", ".jsonl", ".ndjson", ".geojson", ".txt", ".log")
_BEGINNING = re.compile(r'\s*("?time"?[,;\t]|time_utc |\{\s*"(time|type)"\s*:)')
_TABLE_ROW = re.compile(
    r"(\S+) +(\S+) +(\S+) +(\S+) +(\S+) +(\S+) +(\S+)(?: +([a-z -]*?))?(?: *\((.*)\))?\s*",
)
_PLACE, _HEADING = re.compile(r"(?:^|; )at (-?[\d.]+),(-?[\d.]+)$"), re.compile(r"[\d.]+ from heading ([\d.]+)")
_SIGNAL = re.compile(r"(?:^|; )signal (\d+),")
_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d{1,9}))?(?:Z|\+00:?00| UTC)?")
_NOT_UTF_8 = re.compile("[\udc80-\udcff]")
TEXT_COLUMNS = ("time", "method", "flags", "station", "channel")
HEADER_WITHIN_LINES = 20  # someone may have put a title and remarks above it
_MOST_NOTE_LINES = 50  # in one cell; a quote that stays open for longer is a stray one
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
        lines = map(_in_any_code_page, iter(lambda: file.readline(_LONGEST_LINE), ""))
        first = next(filter(str.strip, lines), "")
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
        encoding = text_encoding(raw.peek(4))
        yield io.TextIOWrapper(raw, encoding, "replace" if encoding.startswith("utf-16") else "surrogateescape")


def _in_any_code_page(line: str) -> str:
    """A line that is not UTF-8 is taken for Western Windows, for the sake of the names in it."""
    if line.isascii() or not _NOT_UTF_8.search(line):
        return line
    return line.encode(errors="surrogateescape").decode("cp1252", "replace")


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
        return (feature and feature.properties for feature in _from_json(features, _Feature))
    if first.strip() in ("{", "[") or first.startswith("[{") or '"FeatureCollection"' in first:  # laid out anew
        return _from_whole(path)
    if first.lstrip().startswith("{"):
        return _from_json(chain([first], lines), Bearing)
    return _from_csv(path, chain([first], lines)) if first else iter(())


def _from_json(lines: Iterable[str], kind: Any) -> Iterator[Any]:
    decoder: msgspec.json.Decoder[Any] = msgspec.json.Decoder(kind)
    for line in filter(str.strip, lines):
        try:
            yield decoder.decode(line)
        except (msgspec.MsgspecError, ValueError, RecursionError):
            yield None


def _from_whole(path: Path) -> Iterator[Bearing | None]:
    with _opened(path) as file:
        (whole,) = _from_json([_in_any_code_page(file.read(_MOST_WHOLE_BYTES))], _Collection | list[Bearing])
    if isinstance(whole, _Collection):
        return (feature.properties for feature in whole.features)
    return iter([None] if whole is None else whole)


def _from_csv(path: Path, lines: Iterator[str]) -> Iterator[Bearing | None]:
    """As cdf wrote it, or as a spreadsheet saved it again."""
    header = next(filter(None, map(csv_columns, islice(lines, HEADER_WITHIN_LINES))), None)
    if header is None:
        raise InputError(f"{path} is not a log of bearings: it has no header with the columns time and bearing_deg")
    delimiter, names = header
    columns = [(n, name, name in TEXT_COLUMNS) for n, name in enumerate(names) if name in Bearing.__struct_fields__]
    for row, is_ended in _rows(lines, delimiter):
        if len(row) <= columns[-1][0] and not is_ended:  # torn; a spreadsheet leaves out only cells that are empty
            yield None
            continue
        cells = {
            name: cell if is_text else cell.replace(",", ".")
            for n, name, is_text in columns
            if n < len(row) and (cell := row[n].strip())
        }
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
    """A spreadsheet may have rewritten the time. Unless the year still comes first, it is let go."""
    found = _TIME.fullmatch(cells.get("time", ""))
    time = found and f"{found[1]}T{found[2]}.{found[3] or '':0<6}Z"
    try:
        plain = {"flags": cells.get("flags", "").lower().split(), "method": cells.get("method", "ml").lower()}
        return msgspec.convert(_ABSENT | cells | plain | {"time": time}, Bearing, strict=False)
    except msgspec.ValidationError:
        return None


_ABSENT = {
    "offset_s": 0.0,
    "duration_s": 0.0,
    "frequency_hz": None,
    "elevation_deg": None,
    "snr_db": 0.0,
}
