"""Frequencies as people type them, and arithmetic on the circle."""

import math
import re

from cdf.base.errors import InputError
from cdf.base.quantities import LIKELY_HZ, from_dial, parse_quantity

_END = re.compile(r"\s*([\d.,]+)(e[+-]?\d{1,2})?\s*([kmg]?)(?:hz)?\s*", re.IGNORECASE)
MAX_FREQUENCY_HZ = 300e9
_MOST_BARE_MHZ = 10_000


def parse_frequency_hz(text: str) -> float:
    """Read `121500000`, `121,5M`, `121.5 MHz` or `121.5e6`."""
    return parse_quantity(text, "Hz", LIKELY_HZ)


def parse_radio_hz(text: str, unit: str = "Hz") -> float:
    """For a channel or a sample rate, which may be a bare number of millions."""
    return parse_quantity(text, unit, LIKELY_HZ, from_dial)


def parse_range_hz(text: str) -> tuple[float, float]:
    """Read `144-148M`, `144M-148M` or `144 to 148 MHz`; or one frequency, as both ends. Small bare numbers are MHz."""
    ends = [_END.fullmatch(end) for end in re.split(r"(?<![eE])[-–—:]|\.\.|\bto\b", text)]
    if len(ends) > 2 or not (ends[0] and ends[-1]):
        raise InputError(f"{text!r} is not a range of frequencies; write it like 144-148M")
    is_small = parse_quantity(ends[-1][1], "Hz", (0, 0)) < _MOST_BARE_MHZ  # with any lone comma as a decimal one
    bare = "M" * (is_small and not (ends[-1][2] or "hz" in text.lower()))
    low_hz, high_hz = (
        parse_frequency_hz(end[1] + (end[2] or "") + (end[3] or ends[-1][3] or bare)) for end in (ends[0], ends[-1])
    )
    if low_hz > high_hz and not ends[0][3]:  # as in 144000000-148M
        low_hz = parse_frequency_hz(ends[0][0])
    if not 1e3 <= low_hz <= high_hz <= MAX_FREQUENCY_HZ:
        raise InputError(f"{text!r} is not a range of radio frequencies; give the lower first, like 144-148M")
    return low_hz, high_hz


def format_range(low_hz: float, high_hz: float) -> str:
    return format_frequency(low_hz) + f" to {format_frequency(high_hz)}" * (high_hz > low_hz)


def format_frequency(frequency_hz: float) -> str:
    for unit, scale in (("MHz", 1e6), ("kHz", 1e3)):
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.9g} {unit}"
    return f"{frequency_hz:.6g} Hz"


def rough_frequency(frequency_hz: float) -> str:
    return format_frequency(float(f"{frequency_hz:.4g}"))


def format_distance(distance_m: float) -> str:
    if distance_m < 995:
        return f"{float(f'{distance_m:.2g}'):g} m"
    return f"{distance_m / 1e3:.{int(distance_m < 9950)}f} km"


def wrap(value: float, period: float) -> float:
    """The value less whole periods, in [−period/2, period/2]."""
    return math.remainder(value, period)


def compass_deg(angle_deg: float, decimals: int) -> float:
    """The angle rounded into [0, 360), so that 359.9999 becomes 0 and never 360."""
    return round(angle_deg % 360, decimals) % 360
