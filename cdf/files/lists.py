"""Reading a list of bearings as a hunter or a biologist keeps it."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from msgspec.structs import replace

from cdf.base.documents import read_text
from cdf.base.errors import InputError
from cdf.base.places import UnclearError, from_utm, parse_bearing, parse_coordinate, parse_position
from cdf.base.plain import plain_text
from cdf.base.quantities import LIKELY_HZ, parse_quantity
from cdf.base.units import parse_dial_hz
from cdf.files.list_columns import ZONE, Table, find_table, words_of
from cdf.files.logs import utc_time
from cdf.model.fixes import by_hand
from cdf.model.records import Bearing
from cdf.model.settings import MAX_NAME_LENGTH

_MOST_BYTES = 1 << 26
_NOTHING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "none", "null"}
_NORTHS = {"t": False, "true": False, "m": True, "mag": True, "magnetic": True}  # whether it is magnetic
_CLOCK = re.compile(r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?(?: ?([ap])\.?m\.?)?", re.IGNORECASE)
_DAY_S = 86400
_log = logging.getLogger("cdf")

Variation = Callable[[float, float, date], float | None]


@dataclass(frozen=True)
class Hints:
    """What a list may leave unsaid."""

    north: str | None = None  # "true" or "magnetic"
    zone: str | None = None
    each: tuple[str, ...] = ()  # more columns that keep fixes apart

    def __post_init__(self) -> None:
        if self.north not in (None, "true", "magnetic"):
            raise InputError(f"north is {self.north!r}; it must be true or magnetic")


def read_list(path: Path, hints: Hints, variation_deg: Variation) -> list[Bearing]:
    """A row that cannot be read is left out and named. What could be read in two ways stops it."""
    text = read_text(path, _MOST_BYTES, code_page=True)
    try:
        reader = _Reader(find_table(text), hints, variation_deg)
        found = reader.bearings()
    except InputError as error:
        raise InputError(f"cannot read {path} as a list of bearings: {error}") from error
    for note in reader.notes:
        _log.warning("%s: %s", path, note)
    return found


class _Reader:
    def __init__(self, table: Table, hints: Hints, variation_deg: Variation) -> None:
        self.notes: dict[str, None] = {}  # each once, in order
        self._table, self._hints, self._variation_deg = table, hints, variation_deg
        self._columns = dict(table.columns)
        for name in hints.each:
            if words_of(name) not in (names := list(map(words_of, table.header))):
                raise InputError(f"it has no column {name!r} for --each; it has {', '.join(table.header)}")
            self._columns[f"each {name}"] = names.index(words_of(name))
        self._days: dict[str, int] = {}

    def bearings(self) -> list[Bearing]:
        found, faults, blank, width = list[tuple[Bearing, dict[str, str]]](), [], 0, len(self._table.header)
        for number, row in self._table.rows:
            cells = {use: row[n] for use, n in self._columns.items() if n < len(row) and row[n].lower() not in _NOTHING}
            if row[0].startswith(("#", "//")) and not cells.keys() & {"bearing", "relative"}:
                continue
            try:
                if any(row[width:]):
                    raise InputError("it has more cells than the header; put quotes round any with a comma")
                if cells.keys() & {"bearing", "relative"}:
                    found.append((self._bearing(cells), cells))
                else:
                    blank += 1
            except UnclearError as error:
                raise InputError(f"line {number}: {error}") from error
            except InputError as error:
                faults.append(f"line {number}: {error}")
        if faults and len(faults) >= len(found):  # then it is the list that is misunderstood, and not a row
            raise InputError(faults[0])
        if faults:
            self.notes[f"{len(faults)} row(s) could not be read, and were left out; the first is {faults[0]}"] = None
        if blank:
            self.notes[f"{blank} row(s) have no bearing, and were left out"] = None
        return self._named(found)

    def _bearing(self, cells: dict[str, str]) -> Bearing:
        place, heading_deg = self._place(cells), None
        time, offset_s = self._when(cells)
        if "bearing" in self._columns:
            text = cells.get("bearing", "")
            with suppress(InputError):  # it only tells which side of the array heard it
                heading_deg = parse_bearing(cells.get("heading", ""))[0]
            bearing_deg, is_magnetic, sigma_deg = parse_bearing(text)
        elif "heading" in cells:
            heading_deg, is_magnetic, _ = parse_bearing(cells["heading"])
            relative_deg, _, sigma_deg = parse_bearing(cells["relative"])
            bearing_deg = heading_deg + relative_deg
        else:
            raise InputError("a relative bearing needs a heading, in a column of that name")
        if self._is_magnetic(cells) if is_magnetic is None else is_magnetic:
            bearing_deg += self._declination_deg(cells, place, date.fromisoformat(time[:10]) if time else date.today())
        if "sigma" in cells:
            sigma_deg = parse_quantity(re.sub(r"^(±|\+/?-) ?", "", cells["sigma"]), "degrees", (0, 180))
            if not 0 <= sigma_deg <= 180:
                raise InputError(f"{cells['sigma']!r} is not a sigma; give the bearing's usual error, in degrees")
        taken = by_hand(*place, bearing_deg, sigma_deg)
        return replace(taken, time=time, offset_s=offset_s, heading_deg=heading_deg, frequency_hz=self._hz(cells))

    def _place(self, cells: dict[str, str]) -> tuple[float, float]:
        if {"latitude", "longitude"} <= self._columns.keys() and ("latitude" in cells or "easting" not in cells):
            return self._coordinate(cells, "latitude", "NS"), self._coordinate(cells, "longitude", "EW")
        if not {"easting", "northing"} <= self._columns.keys():
            return parse_position(cells.get("position", ""))
        east, north = cells.get("easting", ""), cells.get("northing", "")
        if all(re.fullmatch(r"-?\d{1,3}[.,]\d{4,}", each) for each in (east, north)):  # degrees, as a GIS's x and y
            return parse_coordinate(north, "NS"), parse_coordinate(east, "EW")
        east_m, north_m = (parse_quantity(re.sub(r" ?[EN]$", "", each), "m", (1e3, 1e7)) for each in (east, north))
        written = ZONE.search(" ".join([self._table.title, *self._table.header]))
        if (zone := cells.get("zone") or self._hints.zone or (written and written[1])) is None:
            raise UnclearError("eastings and northings need their UTM zone; add a column called zone, or give --zone")
        number = re.sub(r"\D.*", "", zone)
        if side := {"n": "north", "s": "south"}.get(cells.get("hemisphere", "")[:1].lower()):
            zone = f"{number} {side}"
        elif self._hints.zone and number == re.sub(r"\D.*", "", self._hints.zone):
            zone = self._hints.zone  # it may add the side that the list leaves out
        if zone.isdigit():
            self.notes[f"zone {zone} is taken to be north of the equator; if not, give --zone {zone}south"] = None
        return from_utm(zone, east_m, north_m)

    def _coordinate(self, cells: dict[str, str], use: str, letters: str) -> float:
        """Its minutes, seconds and letter may have columns of their own, and the letter may be in the header."""
        text = " ".join(cells[each] for each in (use, f"{use} minutes", f"{use} seconds") if each in cells)
        if f"{use} minutes" in self._columns and f"{use} minutes" not in cells:
            raise InputError(f"the {use} has no minutes")
        sides = [word[0].upper() for word in self._table.words(use)[1:] if word in ("s", "w", "south", "west")]
        is_both = any(word in ("n", "e", "north", "east") for word in self._table.words(use))
        side = cells.get(f"{use} side", "")[:1] or (sides[0] if sides and not is_both else "")
        is_signed = re.search(r"[-NSEW]", plain_text(text).upper())
        return parse_coordinate(text if is_signed else text + side, letters)

    def _is_magnetic(self, cells: dict[str, str]) -> bool:
        """The nearest word on it counts: the row's, the column's, the option and then the title's."""
        if (word := cells.get("north", "").lower().rstrip(".")) in _NORTHS:
            return _NORTHS[word]
        name = "".join(words := self._table.words("bearing" if "bearing" in self._columns else "heading"))
        if said := {_NORTHS[each] for each in (*words, *re.findall("true|mag", name)) if each in _NORTHS}:
            return True in said
        if self._hints.north:
            return self._hints.north == "magnetic"
        title = set(words_of(self._table.title))
        if "compass" in name or "declination" in self._columns or "magnetic" in title:
            if len(title & {"true", "magnetic"}) == 1 and not title & {"not", "corrected", "converted"}:
                self.notes[
                    f"the bearings are taken as {'true' if 'true' in title else 'magnetic'}, as its title says"
                ] = None
                return "magnetic" in title
            raise UnclearError("the bearings may be true or magnetic; give --north true or --north magnetic")
        return False

    def _declination_deg(self, cells: dict[str, str], place: tuple[float, float], day: date) -> float:
        """East is positive."""
        if "declination" in cells:
            try:
                return parse_coordinate(cells["declination"], "EW")
            except InputError:
                raise InputError(f"{cells['declination']!r} is not a declination; write it like 3.5E or -12") from None
        if (found_deg := self._variation_deg(*place, day)) is None:
            raise UnclearError("the magnetic pole is too near to look the declination up; give it in a column")
        return found_deg

    def _hz(self, cells: dict[str, str]) -> float | None:
        if (text := cells.get("frequency")) is None:
            return None
        unit = next((word for word in self._table.words("frequency") if word in ("hz", "khz", "mhz")), "")
        if unit in ("", "mhz") and re.fullmatch(r"\d{1,4},\d+", text):  # as on a dial
            text = text.replace(",", ".")
        hz = parse_quantity(text + unit, "Hz", LIKELY_HZ) if unit and text[-1].isdigit() else parse_dial_hz(text)
        if not 0 < hz < math.inf:
            raise InputError(f"{text!r} is not a frequency; write it like 145.5")
        return float(round(hz))

    def _when(self, cells: dict[str, str]) -> tuple[str | None, float]:
        """Only a date with the year first is sure. With any other, the days are counted as they come."""
        text = " ".join(cells[use] for use in ("date", "time") if use in cells)
        day, clock = _CLOCK.sub("", text).strip(" TZ"), _CLOCK.search(text)
        with suppress(ValueError):
            day = datetime.fromisoformat(text).date().isoformat()
        cells["day"] = day
        hours, minutes, seconds = (int(each or 0) for each in (clock.groups()[:3] if clock else "000"))
        hours = hours % 12 + 12 * (clock[4].lower() == "p") if clock and clock[4] else hours
        time = utc_time(text) or (clock and utc_time(f"{day} {hours:02}:{minutes:02}:{seconds:02}"))
        offset_s = _DAY_S * self._days.setdefault(day, len(self._days)) + 3600 * hours + 60 * minutes + seconds
        return time, 0.0 if time else float(offset_s)

    def _named(self, found: list[tuple[Bearing, dict[str, str]]]) -> list[Bearing]:
        uses = [use for use in self._columns if use.startswith("each ")]
        for use in (each for each in ("group", "name") if each in self._columns):
            places, heading = defaultdict(set), self._table.header[self._columns[use]]
            for bearing, cells in found:
                places[tuple(words_of(cells.get(use, "")))].add((bearing.latitude_deg, bearing.longitude_deg))
            is_vague = self._table.words(use) in (["name"], ["id"], ["obs"], ["obs", "id"], ["fix"])
            if is_vague and len(found) > 1 and all(len(each) == 1 for each in places.values()):
                self.notes[f"the column {heading!r} is taken to name places, and not transmitters"] = None
            elif self._columns[use] not in (self._columns[each] for each in uses):
                uses.insert(0, use)
        spellings, days, named = dict[str, str](), defaultdict[object, set[str]](set), []
        for bearing, cells in found:
            parts = (self._part(use, cells[use]) for use in uses if use in cells)
            name = " ".join("".join(c if c.isprintable() else " " for c in ", ".join(parts)).split())
            name = spellings.setdefault(plain_text(name).casefold().replace(" ", ""), name)
            named.append(replace(bearing, channel=_short(name) or None))
            days[name, bearing.frequency_hz] |= {cells["day"]} - {""}
        if "group" not in uses and not self._hints.each and any(len(each) > 1 for each in days.values()):
            column = self._table.header[self._columns["date"]] if "date" in self._columns else "and a column of dates"
            self.notes[f"bearings of several days are crossed together; for a fix a day, give --each {column}"] = None
        return named

    def _part(self, use: str, cell: str) -> str:
        """A bare number says little without its column's name."""
        return f"{self._table.header[self._columns[use]]} {cell}" if cell.isdigit() else cell


def _short(name: str) -> str:
    """Its middle goes, since names often differ only at the end."""
    half = MAX_NAME_LENGTH // 2
    return name if len(name) <= MAX_NAME_LENGTH else f"{name[: half - 1]}…{name[-half:]}"
