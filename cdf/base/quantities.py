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
    "s": {
        **dict.fromkeys(("μs", "us"), "1e-6"),
        **dict.fromkeys(("s", "sec", "seconds"), "1"),
        **{"ns": "1e-9", "ms": "1e-3", "min": "60", "minutes": "60", "h": "3600"},
    },
    "min": {"min": "1", "minutes": "1", "h": "60"},
    "m": {
        **dict.fromkeys(("m", "metres", "meters"), "1"),
        **dict.fromkeys(("in", "inch", "inches", '"', "′′"), "0.0254"),  # ″ is folded to two primes
        **dict.fromkeys(("ft", "foot", "feet"), "0.3048"),
        **{"mm": "1e-3", "cm": "1e-2", "km": "1e3"},
    },
    "m/s": {
        **dict.fromkeys(("km/h", "kmh", "kph"), str(1 / Decimal("3.6"))),
        **dict.fromkeys(("kn", "knots"), str(Decimal(1852) / 3600)),
        **{"m/s": "1", "mph": "0.44704"},
    },
    "degrees": dict.fromkeys(("°", "o", "deg", "degrees"), "1"),  # º, which some keyboards have for °, is folded to o
    "degrees/s": dict.fromkeys(("°/s", "deg/s"), "1"),
    "dB": {"db": "1"},
    "dBFS": dict.fromkeys(("db", "dbfs"), "1"),
    "dB-Hz": dict.fromkeys(("db", "dbhz", "db-hz"), "1"),
    "ppm": {"ppm": "1"},
    "ppm/s": {"ppm/s": "1"},
    "samples": {"samples": "1"},
    "times": dict.fromkeys("x×", "1"),
}
_NAMES = {"s": "seconds", "min": "minutes", "m": "metres"}
# The unit that the ending of a file's key stands for. An ending comes before any shorter one that it ends with.
_ENDINGS = {
    **{"_rate_hz": "S/s", "_m_s": "m/s", "_deg_per_s": "degrees/s", "_ppm_per_s": "ppm/s", "_hz": "Hz", "_s": "s"},
    **{"_m": "m", "_deg": "degrees", "_db": "dB", "_dbfs": "dBFS", "_dbhz": "dB-Hz", "_ppm": "ppm"},
    "_samples": "samples",
}
LIKELY_HZ = 100.0, 10e9  # it tells 145,500 MHz from 145.5 GHz


def unit_of_key(key: str) -> str | None:
    return next((unit for ending, unit in _ENDINGS.items() if key.endswith(ending)), None)


def unit_name(unit: str) -> str:
    return _NAMES.get(unit, unit)


def other_unit(written: str, key: str) -> str | None:
    """The unit in a key that is `key` but for its unit: "in", for diameter_in and diameter_m."""
    unit, stem = unit_of_key(key), key.removesuffix("_s" * key.endswith("_m_s")).rpartition("_")[0] + "_"
    other = written.removeprefix(stem).replace("_", "/")
    is_prefix_alone = unit in ("Hz", "S/s") and other in _PREFIXES  # frequency_m might be a wavelength
    return other if unit and written.startswith(stem) and other in _UNITS[unit] and not is_prefix_alone else None


def from_dial(value: float) -> float:
    """A bare number too small to be a channel or a sample rate is of millions, as on a radio's dial."""
    return round(value * 1e6, 3) if value < 1e3 else value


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
    if not readings or (written and written not in sizes) or (sign and unit in ("Hz", "S/s") and within[0] >= 0):
        if unit in ("Hz", "S/s"):
            raise InputError(f"{text!r} is not a frequency; write it like 121.5M, 121.5MHz or 121500000")
        raise InputError(f"{text!r} is not a number of {unit_name(unit)}")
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
