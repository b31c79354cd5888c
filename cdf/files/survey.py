"""A survey: when in a recording the transmitter stood at which bearing."""

import csv
import io
import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from cdf.documents import read_text
from cdf.errors import InputError

MAX_ROWS = 720
_COLUMNS = ("start_s", "stop_s", "bearing_deg")
_MAX_BYTES = 1 << 20


@dataclass(frozen=True)
class Leg:
    start_s: float
    stop_s: float
    bearing_deg: float


def load_survey(path: Path) -> list[Leg]:
    """Cells may be parted by commas, tabs, or semicolons with decimal commas. Lines above the header are skipped."""
    text = read_text(path, _MAX_BYTES)
    for delimiter in ",;\t":
        try:
            rows = list(csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path} is not a CSV file: {error}") from error
        for number, row in enumerate(rows, 1):
            names = [name.strip().lower().replace(" ", "_") for name in row]
            if set(_COLUMNS) <= set(names):
                columns = [names.index(name) for name in _COLUMNS]
                body = [(line, row) for line, row in enumerate(rows[number:], number + 1) if "".join(row).strip()]
                return _checked(path, [_leg(path, line, row, columns, len(names)) for line, row in body])
    raise InputError(f"{path} has no header line with the columns {', '.join(_COLUMNS)}")


def _leg(path: Path, line: int, row: list[str], columns: list[int], width: int) -> Leg:
    if "".join(row[width:]).strip():
        raise InputError(f"{path}, line {line} has more cells than the header; use a point in decimals")
    values = []
    for name, column in zip(_COLUMNS, columns, strict=True):
        cell = row[column].strip() if column < len(row) else ""
        try:
            value = float(cell.replace(",", ".").removesuffix("°"))
        except ValueError:
            value = math.nan
        if not (0 <= value <= 360 if name == "bearing_deg" else 0 <= value < math.inf):
            wanted = "from 0 to 360" if name == "bearing_deg" else "of seconds from the recording's start"
            raise InputError(f"{path}, line {line}: {name} is {cell!r}; it must be a number {wanted}")
        values.append(value)
    leg = Leg(*values)
    if leg.stop_s <= leg.start_s:
        raise InputError(f"{path}, line {line}: stop_s must come after start_s")
    return leg


def _checked(path: Path, legs: list[Leg]) -> list[Leg]:
    if not 0 < len(legs) <= MAX_ROWS:
        raise InputError(f"{path} has {len(legs)} rows; a survey has 1 to {MAX_ROWS}")
    legs.sort(key=lambda leg: leg.start_s)
    for earlier, later in pairwise(legs):
        if later.start_s < earlier.stop_s - 1e-6:
            raise InputError(f"{path}: two rows overlap at {later.start_s:g} s; give each moment one bearing")
    return legs
