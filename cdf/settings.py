"""What the user asks of the source and of the finder."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Literal

from cdf.errors import InputError

if TYPE_CHECKING:
    from cdf.array.calibration import Calibration
    from cdf.array.model import Array

METHODS = ("ml", "double-delay")
DEFAULT_BANDWIDTH_HZ = 12_500.0
DEFAULT_WINDOW_S = 0.1
MAX_CHANNELS = 64
MAX_EMITTERS = 3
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
    array: "Array | None" = None  # with the channels, what a receiver tunes and programs itself for
    frequencies_hz: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        _require("--sample-rate", self.sample_rate_hz, MIN_RATE_HZ, MAX_RATE_HZ, "S/s")
        _require("--centre", self.centre_hz, 1e3, MAX_FREQUENCY_HZ, "Hz")
        _require("--gain", None if self.gain_db == "auto" else self.gain_db, -100, 200, "dB")
        _require("--ppm", self.ppm, -1000, 1000, "ppm")
        _require_channels(self.frequencies_hz)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Anything left as None or empty is taken from the source, or else has its default."""

    array: "Array | None" = None
    frequencies_hz: tuple[float, ...] = ()
    bandwidth_hz: float | None = None
    window_s: float = DEFAULT_WINDOW_S
    method: str | None = None
    emitters: int = 1
    squelch_db: float | None = None
    calibration: "Calibration | None" = None
    known_bearing_deg: float | None = None
    known_frequency_hz: float | None = None

    def __post_init__(self) -> None:
        if self.method not in (None, *METHODS):
            raise InputError(f"there is no method {self.method!r}; use {' or '.join(METHODS)}")
        _require_channels(self.frequencies_hz)
        _require("--known-frequency", self.known_frequency_hz, 1e3, MAX_FREQUENCY_HZ, "Hz")
        _require("--bandwidth", self.bandwidth_hz, 100, 20e6, "Hz")
        _require("--window", self.window_s, 0.002, 10, "s")
        _require("--squelch", self.squelch_db, -40, 100, "dB")
        if isinstance(self.emitters, float) or self.emitters not in range(1, MAX_EMITTERS + 1):
            raise InputError(f"--emitters is {self.emitters}; it must be a whole number from 1 to {MAX_EMITTERS}")
        if self.emitters > 1 and self.method not in (None, "ml"):
            raise InputError(f"{self.method} gives one bearing a channel; --emitters needs --method ml")
        _require("--known-bearing", self.known_bearing_deg, 0, 360, "degrees")
        if self.known_frequency_hz is not None and self.known_bearing_deg is None:
            raise InputError("--known-frequency needs --known-bearing, the bearing of that transmitter")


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
