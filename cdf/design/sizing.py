"""The size of ring, and the length of whip, that suit a band."""

import math

import msgspec

from cdf.array.geometry import Array, load_array
from cdf.array.steering import SPEED_OF_LIGHT_M_S
from cdf.theory.adcock import DIAGONAL_WAVELENGTHS

_USUAL = "pico-star"
_SPACING_WAVELENGTHS = 0.45  # under a half, so that no two directions look alike, even among reflections
_WHIP_WAVELENGTHS = 1 / 6  # with its image in the ground it stays under the 3λ/8 at which aerials disturb each other


class Suggestion(msgspec.Struct, frozen=True, kw_only=True):
    count: int
    diameter_m: float  # the widest, and so the most accurate, for the top of the band
    spacing_m: float
    least_diameter_m: float  # an Adcock's span at the bottom of the band
    whip_m: float  # on a ground plane
    count_needed: int  # for the widest ring to be as wide as the least


def suggest(count: int, low_hz: float, high_hz: float) -> Suggestion:
    """Neighbours on a ring of N and diameter D stand D·sin(π/N) apart."""
    spacing_m = _SPACING_WAVELENGTHS * SPEED_OF_LIGHT_M_S / high_hz
    diameter_m = _rounded(spacing_m / math.sin(math.pi / count))
    least_m = DIAGONAL_WAVELENGTHS * SPEED_OF_LIGHT_M_S / low_hz
    return Suggestion(
        count=count,
        diameter_m=diameter_m,
        spacing_m=diameter_m * math.sin(math.pi / count),
        least_diameter_m=_rounded(least_m),
        whip_m=_rounded(_WHIP_WAVELENGTHS * SPEED_OF_LIGHT_M_S / high_hz),
        count_needed=max(3, math.ceil(math.pi / math.asin(min(1, spacing_m / least_m)))),
    )


def suggest_for(array: Array, low_hz: float, high_hz: float) -> Suggestion | None:
    """For a ring of as many aerials. A moving aerial has no neighbours."""
    return None if array.aerials.moving else suggest(array.aerials.total, low_hz, high_hz)


def usual_array(low_hz: float, high_hz: float) -> Array:
    """The recommended build, with the ring that suits the band."""
    array = load_array(_USUAL)
    diameter_m = suggest(array.aerials.total, low_hz, high_hz).diameter_m
    return msgspec.structs.replace(array, aerials=msgspec.structs.replace(array.aerials, diameter_m=diameter_m))


def _rounded(length_m: float) -> float:
    return float(f"{length_m:.2g}")
