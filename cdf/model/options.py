"""How a setting is declared. The flags, the station file, the library and the window all read the declaration."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from cdf.base.errors import InputError, listed
from cdf.base.quantities import parse_quantity
from cdf.base.units import parse_band_hz, parse_frequency_hz, parse_radio_hz, parse_range_hz

WHOLE_CAPTURE = 0.0, math.inf


@dataclass(frozen=True, eq=False)
class Kind:
    read: Callable[[str], Any]  # from text, unless `Option.read` knows better from the unit
    stored: Any  # its type in a station file


def _time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError as error:
        raise InputError(f"{text!r} is not a time; write it like 2026-03-01T12:00:00Z") from error


def band(text: str) -> tuple[float, float]:
    if text.strip().lower() == "all":
        return WHOLE_CAPTURE
    try:
        return parse_band_hz(text)
    except InputError as error:
        raise InputError(f"{error}, or all; for the width of one signal, use --bandwidth") from error


NUMBER, WHOLE, TEXT, SWITCH = Kind(float, float | str), Kind(int, int), Kind(str, str), Kind(bool, bool)
FREQUENCY, TIME = Kind(parse_frequency_hz, float | str), Kind(_time, datetime)
BAND, RANGE = Kind(band, str | list[str]), Kind(parse_range_hz, float | str | list[float | str])
FILE, ADDRESS, POSITION = Kind(Path, str), Kind(str, int | str), Kind(str, str | tuple[float, float])
GAIN, SQUELCH = Kind(float, float | str), Kind(float, float | str)  # or a word
_GAIN_WORDS = ("auto", "track")


@dataclass(frozen=True)
class Option:
    """Its name, in the library and in a station file, is that of the field which it is declared on."""

    usage: str  # its flags, then a word for its value, like "--sample-rate --rate HZ"
    kind: Kind
    help: str
    unset: str = ""  # what holds if it is not given
    within: tuple[float, float, str] = (-math.inf, math.inf, "")  # the least, the most and the unit
    choices: Sequence[str] = ()
    table: str | None = None  # of the station file that may hold it; "" is the top
    key: str = ""  # there, if that is not its name
    repeats: bool = False

    @property
    def flag(self) -> str:
        return self.usage.split()[0]

    def read(self, text: str) -> Any:
        """From what is typed after its flag, or in the window."""
        least, most, unit = self.within
        word = text.strip().lower()
        if self.kind is GAIN and word.isalpha():
            self.check(word)
            return word
        if self.kind is SQUELCH and word == "auto":
            return None
        if self.kind in (NUMBER, GAIN, SQUELCH):
            return parse_quantity(text, unit, (least, most))
        if self.kind is FREQUENCY and least >= 1e3:
            return parse_radio_hz(text, unit)
        return word if word in self.choices else self.kind.read(text)

    @property
    def sentence(self) -> str:
        return f"{self.help[0].upper()}{self.help[1:]}."

    def check(self, value: Any) -> None:
        least, most, unit = self.within
        if value is None or (self.kind is GAIN and value in _GAIN_WORDS):
            return
        if self.kind is GAIN and isinstance(value, str):
            raise InputError(f"there is no gain {value!r}; give a number of dB, {listed(_GAIN_WORDS, 'or')}")
        if self.choices and value not in self.choices:
            raise InputError(f"there is no {self.flag[2:]} {value!r}; use {listed(self.choices, 'or')}")
        if self.kind is WHOLE and (isinstance(value, float) or value not in range(int(least), int(most) + 1)):
            raise InputError(f"{self.flag} is {value}; it must be a whole number from {least} to {most}")
        if unit and isinstance(value, str):
            raise InputError(f"{self.flag} is {value!r}; it must be a number of {unit}, or None for the default")
        if unit and not least <= value <= most:
            raise InputError(f"{self.flag} is {value:g} {unit}; it must be from {least:g} to {most:g} {unit}")


def option(usage: str, kind: Kind, help: str, default: Any = None, **more: Any) -> Any:
    return field(default=default, metadata={"option": Option(usage, kind, help, **more)})


@dataclass(frozen=True, kw_only=True)
class Declared:
    """Some settings, checked against their declarations."""

    def __post_init__(self) -> None:
        for name, declared in self.options().items():
            for value in getattr(self, name) if declared.repeats else [getattr(self, name)]:
                declared.check(value)

    def flags_given(self, names: Iterable[str]) -> list[str]:
        values = {self.options()[name].flag: getattr(self, name) for name in names}
        return [flag for flag, value in values.items() if value is not None and value is not False]

    @classmethod
    def options(cls) -> dict[str, Option]:
        return {each.name: each.metadata["option"] for each in fields(cls) if each.metadata}

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Self:
        """From those of these settings that are its own."""
        return cls(**{each.name: given[each.name] for each in fields(cls) if each.name in given})
