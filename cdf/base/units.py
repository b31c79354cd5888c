"""Frequencies as people type them, and arithmetic on the circle."""

import math
import re

from cdf.base.errors import InputError
from cdf.base.quantities import LIKELY_HZ, from_dial, parse_quantity

_END = re.compile(r"\s*([\d.,]+)(e[+-]?\d{1,2})?\s*([kmg]?)(?:hz)?\s*", re.IGNORECASE)
MAX_FREQUENCY_HZ = 300e9
MOST_BARE_MHZ = 10_000
_THROUGH = re.compile(r"(?<![eE])[-–—:]|\.\.|\bto\b")
_NEIGHBOURS = 0.05  # whole numbers of MHz that differ by less than this share may be two channels of one band

# As wide as any region has them, but for the outer parts of 70 cm that only some countries have.
# fmt: off
_AMATEUR_MHZ = {
    "160m": (1.8, 2), "80m": (3.5, 4), "40m": (7, 7.3), "30m": (10.1, 10.15), "20m": (14, 14.35),
    "17m": (18.068, 18.168), "15m": (21, 21.45), "12m": (24.89, 24.99), "10m": (28, 29.7), "6m": (50, 54),
    "4m": (70, 70.5), "2m": (144, 148), "1.25m": (222, 225), "70cm": (430, 440), "33cm": (902, 928),
    "23cm": (1240, 1300),
}
# fmt: on


def parse_frequency_hz(text: str) -> float:
    """Read `121500000`, `121,5M`, `121.5 MHz` or `121.5e6`."""
    return parse_quantity(text, "Hz", LIKELY_HZ)


def parse_radio_hz(text: str, unit: str = "Hz") -> float:
    """For a channel or a sample rate, which may be a bare number of millions."""
    return parse_quantity(text, unit, LIKELY_HZ, from_dial)


def parse_dial_hz(text: str) -> float:
    """For a channel typed in the window, where a bare 1296 is MHz too."""
    return parse_quantity(text, "Hz", LIKELY_HZ, lambda bare: round(bare * 1e6, 3) if bare < MOST_BARE_MHZ else bare)


def split_frequencies(text: str) -> list[str]:
    """The frequencies or ranges of a list. A comma between two digits parts them only if it cannot be a decimal one."""
    items = []
    for piece in filter(None, map(str.strip, re.split(r";|,(?!\d)|(?<!\d),", text))):
        ranges = len(_THROUGH.findall(piece))
        if "." in piece or re.search(r"\d{5},\d{5}", piece) or piece.count(",") + 1 == ranges:
            items += piece.split(",")
            continue
        for whole, rest in re.findall(r"(?<!\d)(\d{1,4}),(?=([1-9]\d{0,3})(?!\d))", piece):
            if 0 < abs(int(whole) - int(rest)) < _NEIGHBOURS * int(whole):
                raise InputError(
                    f"{whole},{rest} could be {whole}.{rest}, or {whole} and {rest}; "
                    "write one frequency with a decimal point, or put a space after the comma between two"
                )
        items.append(piece)
    return items


def parse_range_hz(text: str) -> tuple[float, float]:
    """Read `144-148M`, `144M-148M` or `144 to 148 MHz`; or one frequency, as both ends. Small bare numbers are MHz."""
    ends = [_END.fullmatch(end) for end in _THROUGH.split(text)]
    if len(ends) > 2 or not (ends[0] and ends[-1]):
        raise InputError(f"{text!r} is not a range of frequencies; write it like 144-148M")
    is_small = parse_quantity(ends[-1][1], "Hz", (0, 0)) < MOST_BARE_MHZ  # with any lone comma as a decimal one
    bare = "M" * (is_small and not (ends[-1][2] or "hz" in text.lower()))
    low_hz, high_hz = (
        parse_frequency_hz(end[1] + (end[2] or "") + (end[3] or ends[-1][3] or bare)) for end in (ends[0], ends[-1])
    )
    if low_hz > high_hz and not ends[0][3]:  # as in 144000000-148M
        low_hz = parse_frequency_hz(ends[0][0])
    if not 1e3 <= low_hz <= high_hz <= MAX_FREQUENCY_HZ:
        raise InputError(f"{text!r} is not a range of radio frequencies; give the lower first, like 144-148M")
    return low_hz, high_hz


def parse_band_hz(text: str) -> tuple[float, float]:
    """A range, or an amateur band by its wavelength: `2m`, `70 cm`."""
    low_mhz, high_mhz = _AMATEUR_MHZ.get("".join(text.lower().split()), (0, 0))
    low_hz, high_hz = (low_mhz * 1e6, high_mhz * 1e6) if low_mhz else parse_range_hz(text)
    if low_hz == high_hz:
        raise InputError(f"{text!r} is not a band; write a range like 144-148M, or a name like 2m")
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
