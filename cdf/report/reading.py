"""Reading logs quickly, and naming the lines that cannot be read.

Logs as cdf writes them are read here. Any other kind, such as one that a spreadsheet has saved, goes to `read_log`.
"""

import bz2
import codecs
import csv
import gzip
import logging
import lzma
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Annotated, Any

import msgspec
from msgspec import Meta

from cdf.base.documents import as_utf_8
from cdf.base.errors import InputError, file_errors
from cdf.base.units import MAX_FREQUENCY_HZ
from cdf.files.logs import read_log
from cdf.model.records import Angle, Bearing, Latitude, Longitude

PACKED: dict[str, Callable[[IO[bytes]], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
MOST_NAMED = 10  # bad lines of each file
LONGEST_ROW_S = 3600.0  # cdf writes none longer than ten minutes
_LONGEST_LINE = 1 << 16
_TRIED_LINES = 50  # of which most must be as cdf writes them
_PROGRESS_ROWS = 1 << 14
_LEAST_COLUMNS = 10  # up to the flags

_Level = Annotated[float, Meta(ge=-1000, le=1000)]


class Row(msgspec.Struct, gc=False):
    """A bearing record, in the same order. Its checks are the quick ones, since its text is only ever shown."""

    time: Annotated[datetime, Meta(tz=True)] | None
    offset_s: Annotated[float, Meta(ge=-1e10, le=1e10)]
    duration_s: Annotated[float, Meta(ge=0, le=LONGEST_ROW_S)]
    frequency_hz: Annotated[float, Meta(ge=0, le=MAX_FREQUENCY_HZ)] | None
    bearing_deg: Angle
    sigma_deg: Annotated[float, Meta(ge=0, le=1e6)]
    elevation_deg: float | None
    snr_db: _Level
    method: str
    flags: str | tuple[str, ...] | None
    relative_deg: float | None = None
    heading_deg: Angle | None = None
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    station: str | None = None
    channel: str | None = None
    level_dbfs: _Level | None = None
    bandwidth_hz: Annotated[float, Meta(ge=0, le=MAX_FREQUENCY_HZ)] | None = None
    reflection_deg: float | None = None
    signal: int | None = None
    input_dbfs: _Level | None = None
    clip: str | None = None


class _Cells(Row, array_like=True):
    pass


class _Feature(msgspec.Struct):
    properties: Row


@dataclass
class LogFile:
    """What became of one file."""

    path: Path
    rows: int = 0
    bad_rows: int = 0
    bad_lines: list[tuple[int, str]] = field(default_factory=list)  # the first few, with how they begin
    troubles: list[str] = field(default_factory=list)


_Parser = Callable[[bytes], Row]
_UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError, csv.Error)


def rows_of(log: LogFile, show_progress: Callable[[int], None]) -> Iterator[Row]:
    """Progress is in bytes of the file. Whatever goes wrong is entered in `log`, and what was read before is kept."""
    try:
        with file_errors("read", log.path), log.path.open("rb") as raw, ExitStack() as stack:
            unpack = PACKED.get(log.path.suffix.lower())
            file = stack.enter_context(unpack(raw)) if unpack else raw
            lines = iter(partial(file.readline, _LONGEST_LINE), b"")
            opening = [line.removeprefix(codecs.BOM_UTF8) for line in islice(lines, _TRIED_LINES)]
            if found := _parser_for(opening):
                yield from _quickly(log, chain(opening, lines), *found, lambda: show_progress(raw.tell()))
            elif unpack:
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / log.path.stem
                with copy.open("wb") as unpacked:
                    file.seek(0)
                    shutil.copyfileobj(file, unpacked)
                yield from _patiently(log, copy, lambda _: None)
            else:
                row_bytes = sum(map(len, opening)) / max(len(opening), 1)
                yield from _patiently(log, log.path, lambda rows: show_progress(round(rows * row_bytes)))
    except InputError as error:
        log.troubles.append(str(error))
    except (EOFError, zlib.error, lzma.LZMAError):
        log.troubles.append(f"{log.path} is damaged or cut short, so only its first {log.rows:,} rows were read")


def _parser_for(opening: list[bytes]) -> tuple[_Parser, set[bytes]] | None:
    """With the lines that are no records, and no fault either."""
    first = opening[0].strip() if opening else b""
    columns = tuple(first.decode(errors="replace").split(","))
    parse: _Parser
    if len(columns) >= _LEAST_COLUMNS and columns == Bearing.__struct_fields__[: len(columns)]:
        parse, frame = _csv_parser(len(columns)), {first, b"," * (len(columns) - 1)}
    elif first.endswith(b'"features":['):
        decode = msgspec.json.Decoder(_Feature).decode
        parse, frame = lambda line: decode(line.lstrip(b",")).properties, {first, b"]}"}
    elif first.startswith(b"{"):
        parse, frame = msgspec.json.Decoder(Row).decode, set()
    else:
        return None
    trial = LogFile(Path())
    rows = sum(1 for _ in _quickly(trial, iter(opening), parse, frame, lambda: None))
    return (parse, frame) if rows >= trial.bad_rows else None


def _csv_parser(columns: int) -> _Parser:
    convert = msgspec.convert

    def parse(line: bytes) -> Row:
        text = (line if line.isascii() else as_utf_8(line)).decode().rstrip("\r\n")
        cells = next(csv.reader([text], strict=True)) if '"' in text else text.split(",")
        # A spreadsheet leaves out cells that are empty, but a line with no end was torn. Two run together are longer.
        if len(cells) != columns and (any(cells[len(_Cells.__struct_fields__) :]) or not line.endswith(b"\n")):
            raise ValueError
        return convert([cell or None for cell in cells], _Cells, strict=False)

    return parse


def _quickly(
    log: LogFile, lines: Iterator[bytes], parse: _Parser, frame: set[bytes], show_progress: Callable[[], None]
) -> Iterator[Row]:
    number, is_rest = 0, False
    for line in lines:
        was_rest, is_rest = is_rest, len(line) == _LONGEST_LINE and not line.endswith(b"\n")
        if was_rest:  # of an overlong line, which has been counted
            continue
        number += 1
        try:
            row = parse(line)
        except _UNREADABLE:
            if (text := line.strip()) and text not in frame and not text.startswith((b"time,offset_s,", b"#")):
                log.bad_rows += 1
                if len(log.bad_lines) < MOST_NAMED:
                    log.bad_lines.append((number, text[:200].decode(errors="replace")))
        else:
            log.rows += 1
            yield row
        if not number % _PROGRESS_ROWS:
            show_progress()


def _patiently(log: LogFile, path: Path, show_progress: Callable[[int], None]) -> Iterator[Row]:
    with _warnings_to(log.troubles):
        try:
            for number, bearing in enumerate(read_log(path), 1):
                fields = msgspec.structs.asdict(bearing)
                try:
                    time = bearing.time and datetime.fromisoformat(bearing.time).astimezone(UTC)
                    row = msgspec.convert(fields | {"time": time}, Row)
                except (*_UNREADABLE, OverflowError):
                    log.bad_rows += 1
                    log.troubles += [f"record {number} of {path} has an impossible value"] * (
                        log.bad_rows <= MOST_NAMED
                    )
                else:
                    log.rows += 1
                    yield row
                if not number % _PROGRESS_ROWS:
                    show_progress(number)
        except InputError as error:
            log.troubles.append(str(error))
    log.troubles[:] = [each.replace(str(path), str(log.path)) for each in log.troubles]


@contextmanager
def _warnings_to(troubles: list[str]) -> Iterator[None]:
    """`read_log` counts and names its bad records in a warning, which belongs in the report."""

    def keep(record: logging.LogRecord) -> bool:
        troubles.append(record.getMessage())
        return False

    logging.getLogger("cdf").addFilter(keep)
    try:
        yield
    finally:
        logging.getLogger("cdf").removeFilter(keep)
