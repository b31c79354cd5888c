"""What a page may ask of the station. None of it can name a file or a host."""

from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import Meta

from cdf.base.errors import InputError
from cdf.base.units import MAX_FREQUENCY_HZ, split_frequencies
from cdf.model.records import Latitude, Longitude
from cdf.model.settings import MAX_CHANNELS, OPTIONS

Control = Literal["frequencies_hz", "band", "gain_db", "squelch_db", "bandwidth_hz", "window_s"]
CONTROLS: tuple[Control, ...] = get_args(Control)
_Name = Annotated[str, Meta(pattern=r"\A[0-9A-Za-z-]{1,64}\Z")]
_Typed = Annotated[str, Meta(max_length=200)]


class _Order(msgspec.Struct, frozen=True, tag_field="do", tag=str.lower, forbid_unknown_fields=True):
    pass


class Set(_Order, frozen=True):
    name: Control
    text: Annotated[str, Meta(max_length=1000)]

    def value(self) -> Any:
        """As its flag would read it. With no text, it is as if the flag were left out."""
        declared = OPTIONS[self.name]
        texts = split_frequencies(self.text) if declared.repeats else [self.text] * bool(self.text.strip())
        if len(texts) > MAX_CHANNELS:
            raise InputError(f"{len(texts)} is too many; the limit is {MAX_CHANNELS}")
        values = tuple(dict.fromkeys(map(declared.read, texts)))
        for value in values:
            declared.check(value)
        return values if declared.repeats else next(iter(values), None)


class Follow(_Order, frozen=True):
    """A channel, or a signal of the band."""

    frequency_hz: Annotated[float, Meta(ge=1e3, le=MAX_FREQUENCY_HZ)]
    width_hz: Annotated[float, Meta(ge=0, le=1e7)] = 0.0


class Record(_Order, frozen=True):
    on: bool


class Clear(_Order, frozen=True):
    """Forget the bearings, the track and the fix."""


class Choose(_Order, frozen=True):
    """Which of a channel's transmitters has the fix."""

    number: int


class Found(_Order, frozen=True):
    number: int
    is_found: bool = True


class Bearing(_Order, frozen=True):
    """One that was called in, as people write it. With no place, it was taken here."""

    bearing: _Typed
    place: _Typed = ""


class Retract(_Order, frozen=True):
    """The last bearing that was typed."""


class Position(_Order, frozen=True):
    phone: _Name
    at_s: float  # when it was true, by the station's steady clock
    latitude_deg: Latitude
    longitude_deg: Longitude
    accuracy_m: Annotated[float, Meta(ge=0)]
    speed_m_s: Annotated[float, Meta(ge=0, le=1e3)] | None = None
    course_deg: Annotated[float, Meta(ge=0, le=360)] | None = None


class Release(_Order, frozen=True):
    """This phone is no longer the GPS."""

    phone: _Name


class Time(_Order, frozen=True):
    at_s: float
    unix_s: Annotated[float, Meta(ge=1e9, le=1e10)]


ForEngine = Set | Follow | Record
ForMap = Clear | Choose | Found | Bearing | Retract
Order = ForEngine | ForMap | Position | Release | Time
_DECODER: msgspec.json.Decoder[Order] = msgspec.json.Decoder(Order)


def read_order(body: bytes) -> Order:
    try:
        return _DECODER.decode(body)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read that order: {error}") from error
