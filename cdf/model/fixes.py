"""Where a transmitter is."""

import msgspec

UNCROSSED = "uncrossed"
AMBIGUOUS = "ambiguous"
MEANINGS = {UNCROSSED: "the bearings do not cross yet", AMBIGUOUS: "more than one place fits"}

MOST_TRANSMITTERS = 8  # on one channel; a fox hunt has five and a beacon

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
