"""A survey: when in a recording the transmitter stood at which bearing."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from cdf.array.calibration import Leg
from cdf.base.documents import csv_readings, read_text
from cdf.base.errors import InputError
from cdf.base.plain import plain_text

MAX_ROWS = 720
_COLUMNS = ("start_s", "stop_s", "bearing_deg")
_MAX_BYTES = 1 << 20
_SECONDS = re.compile(r"[\[(]?(s|secs?|seconds)[\])]?$", re.IGNORECASE)
_DEGREES = re.compile(r"[\[(]?(°|\ufffd|deg|degrees)[\])]?$", re.IGNORECASE)  # U+FFFD is a code page's °
_UNITS = (_SECONDS, _SECONDS, _DEGREES)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


def load_survey(path: Path) -> list[Leg]:
    """Cells may be parted by commas, tabs, or semicolons with decimal commas. Lines above the header are skipped."""
    text = read_text(path, _MAX_BYTES)
    nearest: set[str] = set()
    for delimiter, rows in csv_readings(text, path):
        for number, row in enumerate(rows, 1):
            names = ["_".join(re.findall(r"[^\W_]+", plain_text(name).lower().replace("°", " deg"))) for name in row]
            nearest = max(nearest, set(_COLUMNS) & set(names), key=len)
            if len(nearest) == len(_COLUMNS):
                return _checked(path, _legs(path, _cells(path, names, enumerate(rows[number:], number + 1)), delimiter))
    lacking = f"; add {' and '.join(name for name in _COLUMNS if name not in nearest)}" if nearest else ""
    raise InputError(f"{path} has no header line with the columns {', '.join(_COLUMNS)}{lacking}")


def _cells(path: Path, names: list[str], rows: Iterable[tuple[int, list[str]]]) -> dict[int, list[str]]:
    """By line, the text of the three cells that matter, less their units. A row of units alone is passed over."""
    if twice := [name for name in _COLUMNS if names.count(name) > 1]:
        raise InputError(f"{path} has two columns called {twice[0]}; rename one")
    columns = [names.index(name) for name in _COLUMNS]
    found = {}
    for line, row in rows:
        if "".join(row[len(names) :]).strip():
            raise InputError(f"{path}, line {line} has more cells than the header; use a point in decimals")
        typed = [plain_text(row[column]).strip() if column < len(row) else "" for column in columns]
        bare = [unit.sub("", cell).strip() for unit, cell in zip(_UNITS, typed, strict=True)]
        if "".join(row).strip() and ("".join(bare).strip("-") or bare == typed):
            found[line] = [number or cell for number, cell in zip(bare, typed, strict=True)]
    return found


def _legs(path: Path, cells: dict[int, list[str]], delimiter: str) -> list[Leg]:
    # "1,200" may be 1.2 or 1200. It is a decimal only if the file's other numbers, or its semicolons, say so.
    marks = {mark for row in cells.values() for cell in row if not _GROUPED.fullmatch(cell) for mark in cell} & {*".,"}
    decimal_marks = marks or {",": ".", ";": ",.", "\t": "."}[delimiter]
    legs = []
    for line, row in cells.items():
        for name, cell in zip(_COLUMNS, row, strict=True):
            if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] not in decimal_marks:
                raise InputError(
                    f"{path}, line {line}: {name} is {cell!r}, where {grouped[1]!r} could mark decimals or "
                    "thousands; use one decimal mark throughout, and none for thousands"
                )
        leg = Leg(*(_number(f"{path}, line {line}", name, cell) for name, cell in zip(_COLUMNS, row, strict=True)))
        if leg.stop_s <= leg.start_s:
            raise InputError(f"{path}, line {line}: stop_s must come after start_s")
        legs.append(leg)
    return legs


def _number(place: str, name: str, cell: str) -> float:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        value = math.nan
    if not (0 <= value <= 360 if name == "bearing_deg" else 0 <= value < math.inf):
        wanted = "from 0 to 360" if name == "bearing_deg" else "of seconds from the recording's start"
        raise InputError(f"{place}: {name} is {cell!r}; it must be a plain number {wanted}")
    return value


def _checked(path: Path, legs: list[Leg]) -> list[Leg]:
    if not 0 < len(legs) <= MAX_ROWS:
        raise InputError(f"{path} has {len(legs)} rows; a survey has 1 to {MAX_ROWS}")
    legs.sort(key=lambda leg: leg.start_s)
    for earlier, later in pairwise(legs):
        if later.start_s < earlier.stop_s - 1e-6:
            raise InputError(f"{path}: two rows overlap at {later.start_s:g} s; give each moment one bearing")
    return legs
