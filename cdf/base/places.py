"""Positions and bearings as people type them."""

import re

from cdf.base.errors import InputError
from cdf.base.plain import plain_text

_LOCATOR = re.compile(r"[A-R]{2}\d\d([A-X]{2}(\d\d([A-X]{2})?)?)?")
_DIVISIONS = (18, 10, 24, 10, 24)  # at each pair of a Maidenhead locator
_NUMBER = r"\d{1,3}(?:\.\d{1,20})?"
_ANGLE = re.compile(rf"([-+]?)({_NUMBER})(?:[°: ]+({_NUMBER})(?:[': ]+({_NUMBER}))?)?[°'\" ]*", re.ASCII)
_ZONE = re.compile(r"(?:UTM ?)?(?:ZONE ?)?(\d\d?)(?:[.,]0)? ?(NORTH|SOUTH|[C-HJ-NP-X])?", re.ASCII)
_GRID = re.compile(r"(.+?)[ ,;]+(\d{6,7}(?:\.\d+)?) ?M? ?E?[ ,;]+(\d{5,8}(?:\.\d+)?) ?M? ?N?", re.ASCII)
_BAND_S_M = 3.54e6, 4.44e6  # the northings of UTM's band S, which lies from 32° to 40° north
_POINTS = ("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW")
_NORTH = r" ?\(?(T|TRUE|M|MAG|MAGNETIC)\.?\)?"
_BEARING = re.compile(rf"(.+?)(?:{_NORTH})?(?: ?(?:±|\+/?-) ?({_NUMBER}) ?°?)?(?:{_NORTH})?", re.ASCII)


class UnclearError(InputError):
    """It could be read in two ways."""


def parse_position(text: str, otherwise: str = "") -> tuple[float, float]:
    """Read `51.48,-0.01`, `N51 28.8 W0 0.6`, `51°28'48"N 0°0'36"W`, the middle of a locator such as `IO91xl`, or UTM.

    `otherwise` ends the message for text that is none of these, with what else the caller would take.
    """
    words = _words(text)
    if _LOCATOR.fullmatch(words):
        return _middle(words)
    if (grid := _GRID.fullmatch(words)) and _ZONE.fullmatch(grid[1]):
        return from_utm(grid[1], float(grid[2]), float(grid[3]))
    words = words.removeprefix("(").removesuffix(")")
    if "." not in words and len(re.findall(r"\d,\d", words)) == 2:
        words = re.sub(r"(?<=\d),(?=\d)", ".", words)
    halves = _halves(words)
    if len(halves) == 2 and None not in (angles := [_degrees(*half) for half in halves]):
        latitude_deg, longitude_deg = (angle or 0.0 for angle in angles)
        if abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180:
            return latitude_deg, longitude_deg
    raise InputError(f"{text!r} is not a position; write 51.48,-0.01 or N51 28.8 W0 0.6 or IO91xl{otherwise}")


def parse_coordinate(text: str, letters: str) -> float:
    """A latitude if `letters` is "NS", and a longitude if it is "EW"."""
    found = re.fullmatch(rf"([{letters}]?)([^A-Z]+)([{letters}]?)", _words(text).replace(",", "."))
    angle_deg = _degrees(found[2], found[1] or found[3]) if found and not (found[1] and found[3]) else None
    name, most_deg = ("latitude", 90) if letters == "NS" else ("longitude", 180)
    if angle_deg is None or abs(angle_deg) > most_deg:
        raise InputError(f"{text!r} is not a {name}; write it like 51.48 or 51 28.8 {letters[0]}")
    return angle_deg


def from_utm(zone: str, east_m: float, north_m: float) -> tuple[float, float]:
    """On WGS 84. The zone has its band's letter, or north or south; with none it is north."""
    import utm

    if not (found := _ZONE.fullmatch(_words(zone))) or not 1 <= int(found[1]) <= 60:
        raise InputError(f"{zone!r} is not a UTM zone; write it like 32U, 32 north or 56 south")
    number, side = int(found[1]), found[2] or "N"
    if side == "S" and _BAND_S_M[0] < north_m < _BAND_S_M[1]:
        raise UnclearError(
            f"zone {number}S may be band S, which is north of the equator, or the south; "
            f"write the zone as {number}north or {number}south"
        )
    try:
        latitude_deg, longitude_deg = utm.to_latlon(east_m, north_m, number, northern=side >= "N" and side[0] != "S")
    except utm.OutOfRangeError as error:
        raise InputError(
            f"{east_m:.0f}, {north_m:.0f} is not a place in UTM; give the easting and then the northing, in metres"
        ) from error
    return round(float(latitude_deg), 7), round(float(longitude_deg), 7)


def parse_bearing(text: str) -> tuple[float, bool | None, float | None]:
    """Read `45`, `045° magnetic`, `45T ±10`, `NE` or `N45E`: degrees, whether magnetic and sigma, if those are said."""
    words = re.sub(r" ?DEG(REES)?\.?", "°", _words(text)).replace(",", ".")
    if found := _BEARING.fullmatch(words):
        way, north, sigma_deg = found[1].strip(), found[2] or found[4], float(found[3]) if found[3] else None
        angle_deg = _POINTS.index(way) * 22.5 if way in _POINTS else _degrees(way, "")
        if (quarter := re.fullmatch(r"([NS])([^A-Z]+)([EW])", way)) and (off_deg := _degrees(quarter[2], quarter[3])):
            angle_deg = (off_deg if quarter[1] == "N" else 180 - off_deg) % 360 if abs(off_deg) <= 90 else None
        if angle_deg is not None and -180 <= angle_deg <= 360 and 0 < (1 if sigma_deg is None else sigma_deg) <= 90:
            return angle_deg % 360, north.startswith("M") if north else None, sigma_deg
    raise InputError(f"{text!r} is not a bearing; write degrees from 0 to 360, like 45, 45 magnetic or 45 ±10")


def _words(text: str) -> str:
    return " ".join(plain_text(text[:200].replace("º", "°").replace("″", '"').replace("′", "'")).upper().split())


def _halves(words: str) -> list[tuple[str, str]]:
    """The figures and any letter of the latitude, and then of the longitude."""
    if found := re.fullmatch(r"([NSEW])([^A-Z]+)([NSEW])([^A-Z]+)", words):
        halves = [(found[2], found[1]), (found[4], found[3])]
    elif found := re.fullmatch(r"([^A-Z]+)([NSEW])([^A-Z]+)([NSEW]?)", words):
        halves = [(found[1], found[2]), (found[3], found[4])]
    else:
        figures, letter = (words[:-1], words[-1]) if words.endswith(("E", "W")) else (words, "")
        parts = re.split(r"[,;/][ ,;]*", figures)
        if len(parts) == 1:  # then each degree sign, or else the one space, begins an angle
            parts = re.split(r" (?=[-+]?[\d.]+ ?°)" if figures.count("°") == 2 else r" (?=[-+\d])", figures)
        return [(parts[0], ""), (parts[1], letter)] if len(parts) == 2 else []
    halves = halves[::-1] if halves[0][1] in "EW" and halves[1][1] else halves
    return halves if halves[0][1] in "NS" and halves[1][1] in "EW" else []


def _degrees(figures: str, letter: str) -> float | None:
    found = _ANGLE.fullmatch(figures.strip(" ,;/"))
    if not found or (letter and found[1] == "-"):
        return None
    parts = [part for part in found.groups()[1:] if part]
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        return None
    size_deg = sum(float(part) / 60**place for place, part in enumerate(parts))
    return float(-size_deg if found[1] == "-" or letter in ("S", "W") else size_deg)


def _middle(locator: str) -> tuple[float, float]:
    east, north, share = 0.0, 0.0, 1.0  # of the way round, and from pole to pole
    for first, second, count in zip(locator[::2], locator[1::2], _DIVISIONS, strict=False):
        share, zero = share / count, ord("0" if first.isdigit() else "A")
        east, north = east + share * (ord(first) - zero), north + share * (ord(second) - zero)
    return round(180 * (north + share / 2) - 90, 7), round(360 * (east + share / 2) - 180, 7)
