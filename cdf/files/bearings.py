"""Bearings from a file of any kind: cdf's own log, a KrakenSDR's, or a person's list."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from cdf.files.kraken_log import is_kraken_line, read_kraken_log
from cdf.files.lists import Hints, Variation, read_list
from cdf.files.logs import HEADER_WITHIN_LINES, csv_columns, is_log, log_lines, read_log
from cdf.model.records import Bearing

_SPREADSHEETS = (".xlsx", ".xls", ".ods")  # they are taken in so as to be refused with the cure
_OWN_COLUMNS = {"offset_s", "method", "flags"}  # no person keeps these, and every release wrote them


def holds_bearings(path: Path) -> bool:
    return is_log(path) or path.suffix.lower() in _SPREADSHEETS


def read_bearings(path: Path, hints: Hints, variation_deg: Variation) -> Iterator[Bearing]:
    opening = list(islice(filter(str.strip, log_lines(path)), HEADER_WITHIN_LINES))
    if any(map(is_kraken_line, opening)):
        return read_kraken_log(path, log_lines(path))
    if not opening or any(map(_is_own, opening)):
        return read_log(path)
    return iter(read_list(path, hints, variation_deg))


def _is_own(line: str) -> bool:
    header = csv_columns(line)
    is_json = line.strip() in ("{", "[") or line.lstrip().startswith(('{"', "[{", '{ "'))
    return (
        is_json or line.startswith("time_utc ") or bool(header and "time" in header[1] and _OWN_COLUMNS & {*header[1]})
    )
