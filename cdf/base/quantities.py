"""Numbers as people type them: with a unit, a decimal comma or grouped digits, in any letter case."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal

from cdf.base.errors import InputError
from cdf.base.plain import plain_text

_QUANTITY = re.compile(r"([-+]?)([\d.,][\d.,'_ ]{0,40}?)(e[+-]?\d{1,2})? ?([^\d.,'_ ].*)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'_ ])\d{3}(\1\d{3})*")
_PREFIXES = {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}  # nobody tunes in millihertz
# For each unit, what may be written after a number, and how many of the unit that is.
_UNITS: dict[str, dict[str, str]] = {
    "Hz": {prefix + name: size for prefix, size in _PREFIXES.items() for name in ("", "hz")},
    "S/s": {prefix + name: size for prefix, size in _PREFIXES.items() for name in ("", "hz", "sps", "s/s")},
    "s": {"μs": "1e-6", "us": "1e-6", "ms": "1e-3", "s": "1", "sec": "1", "min": "60", "h": "3600"},
    "min": {"min": "1", "h": "60"},
    "m": {"mm": "1e-3", "cm": "1e-2", "m": "1", "in": "0.0254", '"': "0.0254", "ft": "0.3048"},
    "degrees": dict.fromkeys(("°", "o", "deg", "degrees"), "1"),  # º, which some keyboards have for °, is folded to o
    "dB": {"db": "1"},
    "dB-Hz": dict.fromkeys(("db", "dbhz", "db-hz"), "1"),
    "ppm": {"ppm": "1"},
    "times": dict.fromkeys("x×", "1"),
}
_NAMES = {"s": "seconds", "min": "minutes", "m": "metres"}


def parse_quantity(
    text: str,
    unit: str,
    within: tuple[float, float] = (-math.inf, math.inf),
    bare: Callable[[float], float] = lambda value: value,
) -> float:
    """In `unit`. `bare` gives the meaning of a number that has none.

    1,296 can be read in two ways. If only one lies `within` the range that is the one, and otherwise it is refused.
    """
    if unit not in ("Hz", "S/s"):
        with suppress(ValueError):
            return bare(float(text))
    found, sizes = _QUANTITY.fullmatch(plain_text(text).strip().lower()), _UNITS[unit]
    sign, digits, exponent, written = found.groups("") if found else ("", "", "", "")
    readings = _readings(digits.strip())
    if not readings or (written and written not in sizes) or (sign and unit in ("Hz", "S/s")):
        if unit in ("Hz", "S/s"):
            raise InputError(f"{text!r} is not a frequency; write it like 121.5M, 121.5MHz or 121500000")
        raise InputError(f"{text!r} is not a number of {_NAMES.get(unit, unit)}")
    values = [float(Decimal(sign + each + exponent) * Decimal(sizes.get(written, 1))) for each in readings]
    values = values if written else list(map(bare, values))
    likely = [value for value in values if within[0] <= value <= within[1]]
    if len(likely) > 1 and likely[0] != likely[1]:
        first, second = (f"{value:.12g} {unit}" for value in likely)
        raise InputError(f"{text!r} could be {first} or {second}; write it with a decimal point, or with no comma")
    return (likely or values)[0]


def _readings(digits: str) -> list[str]:
    """Each as Python would write it. A lone point is always a decimal point."""
    if re.fullmatch(r"\d+\.?\d*|\.\d+", digits):
        return [digits]
    readings = []
    parts = re.fullmatch(r"(.*)([.,])(\d+)", digits)
    if parts and parts[2] not in parts[1] and (re.fullmatch(r"\d*", parts[1]) or _GROUPED.fullmatch(parts[1])):
        readings.append(re.sub(r"\D", "", parts[1]) + "." + parts[3])
    return readings + [re.sub(r"\D", "", digits)] * bool(_GROUPED.fullmatch(digits))
