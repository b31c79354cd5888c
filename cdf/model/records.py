"""What the finder reports."""

from collections.abc import Container, Iterable
from typing import Annotated, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from cdf.base.units import compass_deg
from cdf.model.settings import MAX_NAME_LENGTH, NAME_PATTERN

GAP = "gap"
RESYNC = "resync"
OVERLOAD = "overload"
RELATIVE = "relative"
AMBIGUOUS = "ambiguous"
MULTIPATH = "multipath"
STALE = "stale"
UNCALIBRATED = "uncalibrated"
FLAGS = (GAP, RESYNC, OVERLOAD, RELATIVE, AMBIGUOUS, MULTIPATH, STALE, UNCALIBRATED)
SPECTRUM_POINTS = 360
VAGUE_DEG = 8.0  # with a larger sigma from noise, the bearing may have settled anywhere
_VAGUE_AMONG_REFLECTIONS_DEG = 15.0  # a sigma that counts reflections stays honest further

Lock = Literal["searching", "locked", "resync", "relative"]

# Records also arrive from the network, so their text is held to what is safe in a spreadsheet or a terminal.
_Word = Annotated[str, Meta(pattern=r"\A[a-z][a-z0-9-]{0,31}\Z")]
_Time = Annotated[str, Meta(pattern=r"\A[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:.]{8,18}Z\Z")]
_Note = Annotated[str, Meta(pattern=r"\A[^\x00-\x1f\x7f-\x9f]*\Z", max_length=1000)]
_Name = Annotated[str, Meta(pattern=NAME_PATTERN, max_length=MAX_NAME_LENGTH)]
_Path = Annotated[str, Meta(pattern=NAME_PATTERN, max_length=4096)]

Angle = Annotated[float, Meta(ge=0, lt=360)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]


def is_vague(sigma_deg: float, flags: Container[str]) -> bool:
    """Whether a sigma is so large that the bearing is flagged `ambiguous`."""
    return sigma_deg > (_VAGUE_AMONG_REFLECTIONS_DEG if MULTIPATH in flags else VAGUE_DEG)


def usable(flags: Iterable[str]) -> bool:
    """Whether a bearing with these flags is as good as its sigma says. That sigma counts reflections and clipping."""
    return all(flag in (MULTIPATH, OVERLOAD) for flag in flags)


class Bearing(msgspec.Struct, frozen=True, kw_only=True):
    """One bearing of one transmitter. Use it only if it is `usable`."""

    time: _Time | None
    offset_s: float
    duration_s: float
    frequency_hz: float | None
    bearing_deg: Angle
    sigma_deg: Annotated[float, Meta(ge=0)]
    elevation_deg: float | None
    snr_db: float
    method: _Word
    flags: tuple[_Word, ...]
    relative_deg: Angle | None = None  # from the array's north, where a heading has made bearing_deg true
    heading_deg: Angle | None = None
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    station: _Name | None = None
    channel: _Name | None = None
    level_dbfs: float | None = None
    bandwidth_hz: float | None = None
    reflection_deg: Angle | None = None  # where one strong reflection was resolved; counted as bearing_deg is
    signal: Annotated[int, Meta(ge=1)] | None = None  # with --band, a number that stays with one signal
    input_dbfs: float | None = None  # level_dbfs less the receiver's gain, if that is known and held still
    clip: _Path | None = None  # in a log made with --clips: its transmission's recording, from the log's folder

    @property
    def usable(self) -> bool:
        """It has no flag but `multipath` or `overload`. Then `sigma_deg` covers its error."""
        return usable(self.flags)


def subject(bearing: Bearing) -> float | None:
    """What a bearing is of: its channel's frequency, or minus the number of a signal, whose frequency may drift."""
    return -bearing.signal if bearing.signal else bearing.frequency_hz


def pointed(bearing: Bearing, bearing_deg: float, heading_deg: float | None) -> Bearing:
    """With another bearing and heading, and the relative bearing that they make."""
    relative_deg = None if heading_deg is None else compass_deg(bearing_deg - heading_deg, 4)
    return replace(bearing, bearing_deg=compass_deg(bearing_deg, 4), heading_deg=heading_deg, relative_deg=relative_deg)


class AngularSpectrum(msgspec.Struct, frozen=True, kw_only=True):
    """How much power seems to come from each way, on one channel."""

    frequency_hz: float
    # Against the peak. Entry n is for the bearing n°, counted as the report's bearings are.
    levels_db: Annotated[
        tuple[Annotated[float, Meta(ge=-200, le=0)], ...], Meta(min_length=SPECTRUM_POINTS, max_length=SPECTRUM_POINTS)
    ]


class Report(msgspec.Struct, frozen=True, kw_only=True):
    """One window's outcome. It is sent even with the squelch shut, so a display can tell quiet from dead."""

    offset_s: float
    duration_s: float
    lock: Lock
    lost_samples: int = 0  # known to be missing since the stream was joined
    bearings: tuple[Bearing, ...] = ()
    notes: tuple[_Note, ...] = ()  # for the operator; each is given once
    spectra: tuple[AngularSpectrum, ...] = ()  # on request, for the channels that have a bearing
    # Where the array's north, its front, points. With it the bearings are true; without, they count from that front.
    heading_deg: Angle | None = None
    speed_m_s: float = 0.0
    latitude_deg: Latitude | None = None  # so that a map can follow the vehicle while nothing is heard
    longitude_deg: Longitude | None = None
    skipped_s: Annotated[float, Meta(ge=0)] = 0.0  # of signal since the last report, for want of time; it was not lost
    band_skipped: bool = False  # there was time for the chosen channels alone
    faulty_aerials: Annotated[tuple[int, ...], Meta(max_length=256)] = ()  # that hear too little, and are left out
    rotation_hz: float | None = None  # turns of the switch a second, as measured
    gain_db: float | None = None  # the receiver's, if it is known and held still
    gain_changing: bool = False  # it may have changed within the window

    @property
    def span_s(self) -> float:
        """How much signal has gone by since the last report."""
        return self.skipped_s + self.duration_s

    def turned(self, heading_deg: float) -> "Report":
        """With true bearings, for an array whose front points this way."""
        turn_deg = heading_deg - (self.heading_deg or 0)
        cut = -round(turn_deg) % SPECTRUM_POINTS
        heading_deg = compass_deg(heading_deg, 4)

        def turn(bearing: Bearing) -> Bearing:
            if bearing.reflection_deg is not None:
                bearing = replace(bearing, reflection_deg=compass_deg(bearing.reflection_deg + turn_deg, 0))
            # A beacon's bearing is true already.
            return pointed(bearing, bearing.bearing_deg + turn_deg * (bearing.method != "beacon"), heading_deg)

        return replace(
            self,
            heading_deg=heading_deg,
            bearings=tuple(map(turn, self.bearings)),
            spectra=tuple(replace(s, levels_db=s.levels_db[cut:] + s.levels_db[:cut]) for s in self.spectra),
        )
