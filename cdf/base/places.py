"""Positions as people type them."""

import re

from cdf.base.errors import InputError
from cdf.base.plain import plain_text

_LOCATOR = re.compile(r"[A-R]{2}\d\d([A-X]{2}(\d\d([A-X]{2})?)?)?")
_DIVISIONS = (18, 10, 24, 10, 24)  # at each pair of a Maidenhead locator
_NUMBER = r"\d{1,3}(?:\.\d{1,20})?"
_ANGLE = re.compile(rf"([-+]?)({_NUMBER})(?:[°: ]+({_NUMBER})(?:[': ]+({_NUMBER}))?)?[°'\" ]*", re.ASCII)


def parse_position(text: str, otherwise: str = "") -> tuple[float, float]:
    """Read `51.48,-0.01`, `N51 28.8 W0 0.6`, `51°28'48"N 0°0'36"W`, or the middle of a locator such as `IO91xl`.

    `otherwise` ends the message for text that is none of these, with what else the caller would take.
    """
    words = " ".join(plain_text(text[:200].replace("º", "°").replace("″", '"').replace("′", "'")).upper().split())
    if _LOCATOR.fullmatch(words):
        return _middle(words)
    words = words.removeprefix("(").removesuffix(")")
    if "." not in words and len(re.findall(r"\d,\d", words)) == 2:
        words = re.sub(r"(?<=\d),(?=\d)", ".", words)
    halves = _halves(words)
    if len(halves) == 2 and None not in (angles := [_degrees(*half) for half in halves]):
        latitude_deg, longitude_deg = (angle or 0.0 for angle in angles)
        if abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180:
            return latitude_deg, longitude_deg
    raise InputError(f"{text!r} is not a position; write 51.48,-0.01 or N51 28.8 W0 0.6 or IO91xl{otherwise}")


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
