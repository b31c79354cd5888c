"""Where a transmitter is, and the bearings that people take of it."""

from typing import Any

import msgspec

from cdf.base.units import compass_deg
from cdf.model.records import Bearing

UNCROSSED = "uncrossed"
AMBIGUOUS = "ambiguous"
MEANINGS = {UNCROSSED: "the bearings do not cross yet", AMBIGUOUS: "more than one place fits"}

MOST_TRANSMITTERS = 8  # on one channel; a fox hunt has five and a beacon

HAND = "hand"  # the method of a bearing that a person took
HAND_SIGMA_DEG = 15.0  # a hand-held beam and a compass, among trees or houses

Outline = tuple[tuple[float, float], ...]  # of latitudes and longitudes


class Fix(msgspec.Struct, frozen=True, kw_only=True):
    """The likeliest place of a transmitter. Drive to it only if it has no flags."""

    frequency_hz: float | None
    latitude_deg: float | None = None  # None until two bearings meet
    longitude_deg: float | None = None
    radius_m: float | None = None  # within which it lies, 19 times in 20
    bearings: int
    flags: tuple[str, ...]
    places: int  # from which those bearings were taken; each counts once
    time: str | None = None  # of the latest
    channel: str | None = None
    other_latitude_deg: float | None = None  # of the next likeliest place, if it is ambiguous
    other_longitude_deg: float | None = None
    region: tuple[Outline, ...] = ()  # the parts of the smallest area that holds it 19 times in 20
    transmitter: int | None = None  # its number, from 1, if the channel has more than one fix
    transmitters: int = 1  # how many there seem to be on the channel


def by_hand(
    latitude_deg: float, longitude_deg: float, bearing_deg: float, sigma_deg: float | None = None, **more: Any
) -> Bearing:
    """A true bearing, of which nothing more need be known."""
    unknown: dict[str, Any] = dict.fromkeys(("time", "frequency_hz", "elevation_deg"))
    unknown |= {"offset_s": 0.0, "duration_s": 0.0, "snr_db": 0.0, "method": HAND, "flags": ()}
    return Bearing(
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        bearing_deg=compass_deg(bearing_deg, 4),
        sigma_deg=HAND_SIGMA_DEG if sigma_deg is None else sigma_deg,
        **unknown | more,
    )
