"""Frequencies as people type them, and arithmetic on the circle."""

import math
import re
from decimal import Decimal

from cdf.base.errors import InputError

_FREQUENCY = re.compile(r"\s*(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?\s*([kmg]?)(?:hz)?\s*", re.IGNORECASE)
MAX_FREQUENCY_HZ = 300e9
_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9}


def parse_frequency_hz(text: str) -> float:
    """Read `121500000`, `121.5M`, `121.5MHz` or `121.5e6`."""
    match = _FREQUENCY.fullmatch(text)
    if not match:
        raise InputError(f"{text!r} is not a frequency; write it like 121.5M, 121.5MHz or 121500000")
    digits, exponent, prefix = match.groups("")
    return float(Decimal(digits + exponent).scaleb(_EXPONENTS[prefix.lower()]))


def format_frequency(frequency_hz: float) -> str:
    for unit, scale in (("MHz", 1e6), ("kHz", 1e3)):
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.9g} {unit}"
    return f"{frequency_hz:.6g} Hz"


def rough_frequency(frequency_hz: float) -> str:
    return format_frequency(float(f"{frequency_hz:.4g}"))


def wrap(value: float, period: float) -> float:
    """The value less whole periods, in [−period/2, period/2]."""
    return math.remainder(value, period)


def compass_deg(angle_deg: float, decimals: int) -> float:
    """The angle rounded into [0, 360), so that 359.9999 becomes 0 and never 360."""
    return round(angle_deg % 360, decimals) % 360
