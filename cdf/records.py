"""What the finder reports."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

GAP = "gap"
RESYNC = "resync"
OVERLOAD = "overload"
RELATIVE = "relative"
AMBIGUOUS = "ambiguous"
MULTIPATH = "multipath"
FLAGS = (GAP, RESYNC, OVERLOAD, RELATIVE, AMBIGUOUS, MULTIPATH)

Lock = Literal["searching", "locked", "resync", "relative"]

# Records also arrive from the network, so their text is held to what is safe in a spreadsheet or a terminal.
_Word = Annotated[str, Meta(pattern=r"\A[a-z][a-z0-9-]{0,31}\Z")]
_Time = Annotated[str, Meta(pattern=r"\A[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:.]{8,18}Z\Z")]
_Note = Annotated[str, Meta(pattern=r"\A[^\x00-\x1f\x7f-\x9f]*\Z", max_length=1000)]


class Bearing(msgspec.Struct, frozen=True, kw_only=True):
    """One bearing of one transmitter. Trust it only if `flags` is empty."""

    time: _Time | None
    offset_s: float
    duration_s: float
    frequency_hz: float | None
    bearing_deg: Annotated[float, Meta(ge=0, lt=360)]
    sigma_deg: Annotated[float, Meta(ge=0)]
    elevation_deg: float | None
    snr_db: float
    method: _Word
    flags: tuple[_Word, ...]


class Report(msgspec.Struct, frozen=True, kw_only=True):
    """One window's outcome. It is sent even with the squelch shut, so a display can tell quiet from dead."""

    offset_s: float
    duration_s: float
    lock: Lock
    lost_samples: int = 0  # known to be missing since the stream was joined
    bearings: tuple[Bearing, ...] = ()
    notes: tuple[_Note, ...] = ()  # for the operator; each is given once
