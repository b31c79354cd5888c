"""What the columns of a list of bearings are for, by the names that people give them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from cdf.base.errors import InputError
from cdf.base.plain import plain_text
from cdf.files.logs import HEADER_WITHIN_LINES

_WHOSE = "(?:obs|observer|station|site|gps|my|rx|receiver)?"
_LATITUDE, _LONGITUDE = "(?:lat|latitude?|breite|breitengrad)", "(?:lon|long|lng|longitude?|lange|langengrad)"
_WAY = "(?:bearings?|azimuth?|azm?|azi|brg|lob|doa|aoa|peilung|peiling|acimut|qte)"
_NORTH, _SIDE = "(?:true|t|magnetic|mag|m|compass)?", "(?:hem|hemisphere|dir|ref)"
_THING = "(?:fox|transmitter|tx|target|animal|tag|collar|beacon|individual|indiv|bird|sender)"
# For each use, the names that it may have, the likeliest first. They are matched with no spaces, accents or units.
_NAMES = {
    "latitude": (f"{_LATITUDE}(?:[ns]|north|south)?", f"{_WHOSE}{_LATITUDE}"),
    "longitude": (f"{_LONGITUDE}(?:[ew]|east|west)?", f"{_WHOSE}{_LONGITUDE}"),
    "latitude minutes": (f"{_LATITUDE}(?:m|min|minutes)",),
    "longitude minutes": (f"{_LONGITUDE}(?:m|min|minutes)",),
    "latitude seconds": (f"{_LATITUDE}(?:sec|seconds)",),
    "longitude seconds": (f"{_LONGITUDE}(?:sec|seconds)",),
    "latitude side": (f"{_LATITUDE}?ns|{_LATITUDE}{_SIDE}",),
    "longitude side": (f"{_LONGITUDE}?ew|{_LONGITUDE}{_SIDE}",),
    "easting": (f"{_WHOSE}(?:utm)?eastings?(?:utm)?m?", f"{_WHOSE}(?:utm)?(?:east|e|x)(?:utm|coord)?m?"),
    "northing": (f"{_WHOSE}(?:utm)?northings?(?:utm)?m?", f"{_WHOSE}(?:utm)?(?:north|n|y)(?:utm|coord)?m?"),
    "zone": ("(?:utm)?zone",),
    "hemisphere": ("hemisphere",),
    "position": (f"{_WHOSE}(?:position|coordinates|coords|latlong?|utm)", "locator|qth|grid|gps", "location|place"),
    "bearing": (
        f"true{_WAY}|{_WAY}(?:true|t)",
        _WAY,
        f"{_NORTH}{_WAY}{_NORTH}",
        f"{_NORTH}(?:direction|richtung|rumbo){_NORTH}|compass",
        f"{_NORTH}(?:heading|angle){_NORTH}",
    ),
    "relative": (f"(?:relative|rel){_WAY}?",),
    "heading": ("heading|course",),
    "north": (f"(?:north|{_WAY})?(?:ref|reference)|{_WAY}type|north|truemag(?:netic)?|mag(?:netic)?true|tm|mt",),
    "declination": ("(?:mag|magnetic)?(?:declination|decl|variation)",),
    "sigma": (f"{_WAY}?(?:sigma|sd|std|stdev|uncertainty)", f"{_WAY}(?:error|accuracy)"),
    "frequency": (f"{_THING}?(?:frequency|freq|frec|frequenz|frecuencia|qrg)",),
    "name": (f"{_THING}(?:id|name|no|number)?", "channel", "name", "id"),
    "group": ("gid|(?:group|fix|obs|triangulation)(?:id|no|number)?",),
    "time": ("(?:date)?time(?:stamp)?(?:utc|local)?|utc|zeit|uhrzeit",),
    "date": ("date|datum|fecha",),
}
_UNITS = {"deg", "degs", "degree", "degrees", "grad", "dd", "decimal", "dms", "ddm", "wgs84", "mhz", "khz", "hz", "in"}
_ONE_ONLY = ("latitude", "longitude", "easting", "northing", "bearing")  # the wrong one of two would move the fix
ZONE = re.compile(r"(?:zone|utm)[ _:]*(\d\d? ?(?:north|south|[c-x](?![a-z]))?)(?!\d)", re.IGNORECASE)

Row = tuple[int, list[str]]  # the number of its line, and its cells


@dataclass(frozen=True)
class Table:
    title: str  # all that stands above the header
    header: list[str]
    columns: dict[str, int]  # by use
    rows: list[Row]

    def words(self, use: str) -> list[str]:
        """Those of a column's name."""
        return words_of(self.header[self.columns[use]]) if use in self.columns else []


def words_of(text: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", plain_text(text.replace("º", "°").replace("±", " sigma ")).casefold())
    return re.findall(r"[^\W_]+", "".join(each for each in letters if not unicodedata.combining(each)))


def find_table(text: str) -> Table:
    """Below the first row that names a bearing and a place, with whichever delimiter gives one."""
    lacking = "it has no row of names"
    for delimiter in ",;\t| ":
        above = list[str]()
        for number, cells in islice(_rows(text, delimiter), HEADER_WITHIN_LINES):
            columns = _columns(cells)
            has_place = any(
                columns.keys() >= uses for uses in ({"latitude", "longitude"}, {"easting", "northing"}, {"position"})
            )
            has_bearing = "bearing" in columns or "relative" in columns
            if has_place and has_bearing and len(cells) > 1:
                _refuse_twins(cells, columns)
                rows = [row for row in _rows(text, delimiter) if row[0] > number and row[1] != cells]
                return Table("\n".join(above), cells, columns, rows)
            if has_place != has_bearing and len(cells) > 1 and delimiter != " ":
                lacking = f"no column of line {number} is named as {'a bearing' if has_place else 'a place'}"
            above.append(" ".join(cells))
    raise InputError(f"{lacking}; name the columns latitude, longitude and bearing, or easting, northing and zone")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Those that are not empty. One whose quote is never closed is read alone, so that it eats no others."""
    lines, start = io.StringIO(text).readlines(), 0
    while start < len(lines):
        rest = (lines[number] for number in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells, count = next(reader), reader.line_num
        except csv.Error:
            cells, count = [lines[start]], 1
            with suppress(csv.Error):
                cells = next(csv.reader(cells, delimiter=delimiter, skipinitialspace=True))
        if any(cells := [cell.strip() for cell in cells]):
            yield start + 1, cells
        start += count


def _name(cell: str) -> str:
    words = words_of(ZONE.sub("", cell[:100]))
    name = "".join(word for word in words if word not in _UNITS)
    is_in_degrees = "°" in cell or "deg" in "".join(words)
    return "sigma" if name in ("error", "accuracy") and is_in_degrees else name


def _columns(cells: list[str]) -> dict[str, int]:
    names, columns = list(map(_name, cells)), dict[str, int]()
    for use, patterns in _NAMES.items():
        if use == "northing" and "easting" not in columns:  # then a column called north says which north
            continue
        found = (n for each in patterns for n, name in enumerate(names) if re.fullmatch(each, name))
        if (column := next((n for n in found if n not in columns.values()), None)) is not None:
            columns[use] = column
    if "relative" in columns and "bearing" in columns and names[columns["bearing"]] == "heading":
        columns["heading"] = columns.pop("bearing")
    return columns


def _refuse_twins(cells: list[str], columns: dict[str, int]) -> None:
    for name in (cells[columns[use]] for use in _ONE_ONLY if use in columns):
        if list(map(words_of, cells)).count(words_of(name)) > 1:
            raise InputError(f"two columns are called {name!r}; rename the one that is not to be used")
