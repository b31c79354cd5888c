"""What the user asks of the source and of the finder."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from cdf.base.errors import InputError

if TYPE_CHECKING:
    from cdf.array.calibration import Calibration
    from cdf.array.geometry import Array

_BY_HARMONICS = ("double-delay", "single-delay", "multi-delay", "complex", "centre", "pairs", "beacon")
METHODS = ("ml", *_BY_HARMONICS, "crossed-lines", "rotating", "adcock")
RECEIVERS = ("rtl_tcp", "rtlsdr", "hackrf", "soapy", "gnuradio", "soundcard")
LAWS = ("sine", "linear")
DEFAULT_DIFFERENCES, MAX_DIFFERENCES = 3, 16
MAX_HARMONIC = 15
DEFAULT_BANDWIDTH_HZ = 12_500.0
DEFAULT_WINDOW_S = 0.1
MAX_CHANNELS = 64
MAX_EMITTERS = 3
MAX_NAME_LENGTH = 64
# No controls, line breaks or changes of direction, and nothing that XML forbids.
NAME_PATTERN = r"\A[^\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]+\Z"
MAX_FREQUENCY_HZ = 300e9
MIN_RATE_HZ, MAX_RATE_HZ = 1e3, 200e6


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """What sets a receiver, or overrides what a file says of itself. None leaves it to the source."""

    audio: bool = False  # an FM receiver's audio with a reference, not IQ
    sample_rate_hz: float | None = None
    centre_hz: float | None = None
    datatype: str | None = None
    start_time: datetime | None = None
    swap_iq: bool = False
    gain_db: float | Literal["auto"] | None = None
    ppm: float | None = None
    bias_tee: bool = False
    key: Path | None = None  # a subscriber's
    position: str | None = None  # LAT,LON, or the address of a GPS
    heading_deg: float | None = None
    keep_track: bool = False  # a fixed position and heading are only for samples that bring none of their own
    array: "Array | None" = None  # with the channels, what a receiver tunes and programs itself for
    frequencies_hz: tuple[float, ...] = ()
    bandwidth_hz: float | None = None
    beacon_hz: float | None = None  # the known transmitter's channel, which must be in the capture too

    def __post_init__(self) -> None:
        _require("--sample-rate", self.sample_rate_hz, MIN_RATE_HZ, MAX_RATE_HZ, "S/s")
        _require("--centre", self.centre_hz, 1e3, MAX_FREQUENCY_HZ, "Hz")
        _require("--gain", None if self.gain_db == "auto" else self.gain_db, -100, 200, "dB")
        _require("--ppm", self.ppm, -1000, 1000, "ppm")
        _require("--heading", self.heading_deg, 0, 360, "degrees")
        _require_channels(self.frequencies_hz)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Anything left as None or empty is taken from the source, or else has its default."""

    array: "Array | None" = None
    frequencies_hz: tuple[float, ...] = ()
    bandwidth_hz: float | None = None
    window_s: float | None = None
    method: str | None = None
    emitters: int = 1
    squelch_db: float | None = None
    calibration: "Calibration | None" = None
    known_bearing_deg: float | None = None
    known_frequency_hz: float | None = None
    differences: int | None = None
    law: str | None = None
    harmonic: int = 1
    station_name: str | None = None
    channel_names: tuple[tuple[float, str], ...] = ()  # by frequency

    def __post_init__(self) -> None:
        if self.method not in (None, *METHODS):
            raise InputError(f"there is no method {self.method!r}; use one of {', '.join(METHODS)}")
        _require_channels(self.frequencies_hz)
        if self.station_name is not None:
            check_name(self.station_name)
        _require("--known-frequency", self.known_frequency_hz, 1e3, MAX_FREQUENCY_HZ, "Hz")
        _require("--bandwidth", self.bandwidth_hz, 100, 20e6, "Hz")
        _require("--window", self.window_s, 0.002, 10, "s")
        _require("--squelch", self.squelch_db, -40, 100, "dB")
        _require_whole("--emitters", self.emitters, MAX_EMITTERS)
        _require_whole("--differences", self.differences, MAX_DIFFERENCES)
        _require_whole("--harmonic", self.harmonic, MAX_HARMONIC)
        if self.law not in (None, *LAWS):
            raise InputError(f"there is no law {self.law!r}; use {' or '.join(LAWS)}")
        if self.harmonic % 2 == 0 or (self.harmonic > 1 and self.law == "linear"):
            raise InputError("only the sine law gives harmonics, and only odd ones; change --harmonic or --law")
        if self.method and (objection := self._objection(self.method)):
            raise InputError(objection)
        if not any(map(self.suits, METHODS)):
            raise InputError("--emitters needs --method ml, which takes no --differences, --law or --harmonic")
        _require("--known-bearing", self.known_bearing_deg, 0, 360, "degrees")
        if self.known_frequency_hz is not None and self.known_bearing_deg is None:
            raise InputError("--known-frequency needs --known-bearing, the bearing of that transmitter")

    def suits(self, method: str) -> bool:
        """Whether this method takes the other options that are given."""
        return not self._objection(method)

    def _objection(self, method: str) -> str | None:
        if self.emitters > 1 and method != "ml":
            return f"{method} gives one bearing a channel; --emitters needs --method ml"
        if self.differences is not None and method != "multi-delay":
            return f"{method} takes no --differences; use --method multi-delay"
        lawful = method in _BY_HARMONICS or (self.law == "linear" and method in ("crossed-lines", "rotating"))
        if (self.law or self.harmonic > 1) and not lawful:
            return f"{method} has no choice of --law or --harmonic; these have: {', '.join(_BY_HARMONICS)}"
        return None


def check_name(name: str) -> str:
    """Of a station or a channel."""
    if "\ufffd" in name:
        raise InputError(f"the name {name!r} has a letter that could not be read; save the file as UTF-8")
    if not (name.strip() and len(name) <= MAX_NAME_LENGTH and re.fullmatch(NAME_PATTERN, name)):
        raise InputError(f"the name {name[:80]!r} must be 1 to {MAX_NAME_LENGTH} characters, all of them visible")
    return name


def _require_whole(option: str, value: int | None, most: int) -> None:
    if value is not None and (isinstance(value, float) or value not in range(1, most + 1)):
        raise InputError(f"{option} is {value}; it must be a whole number from 1 to {most}")


def _require_channels(frequencies_hz: tuple[float, ...]) -> None:
    if len(frequencies_hz) > MAX_CHANNELS:
        raise InputError(f"{len(frequencies_hz)} channels is too many; the limit is {MAX_CHANNELS}")
    for frequency_hz in frequencies_hz:
        _require("--frequency", frequency_hz, 1e3, MAX_FREQUENCY_HZ, "Hz")


def _require(option: str, value: float | None, least: float, most: float, unit: str) -> None:
    if isinstance(value, str):
        raise InputError(f"{option} is {value!r}; it must be a number of {unit}, or None for the default")
    if value is not None and not (math.isfinite(value) and least <= value <= most):
        raise InputError(f"{option} is {value:g} {unit}; it must be from {least:g} to {most:g} {unit}")
