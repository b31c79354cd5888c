"""What the user asks of the source, the finder and the outputs. Each setting is declared here, and only here."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cdf.base.errors import InputError
from cdf.base.units import MAX_FREQUENCY_HZ
from cdf.model.options import (
    ADDRESS,
    FILE,
    FREQUENCY,
    GAIN,
    NUMBER,
    POSITION,
    SQUELCH,
    SWITCH,
    TEXT,
    TIME,
    WHOLE,
    Declared,
    option,
)

if TYPE_CHECKING:
    from cdf.array.calibration import Calibration
    from cdf.array.geometry import Array

_BY_HARMONICS = ("double-delay", "single-delay", "multi-delay", "complex", "centre", "pairs", "beacon")
METHODS = ("ml", *_BY_HARMONICS, "crossed-lines", "rotating", "adcock")
RECEIVERS = ("rtl_tcp", "rtlsdr", "hackrf", "soapy", "gnuradio", "soundcard")
DEFAULT_DIFFERENCES = 3
DEFAULT_BANDWIDTH_HZ = 12_500.0
DEFAULT_WINDOW_S = 0.1
MAX_CHANNELS = 64
MAX_NAME_LENGTH = 64
# No controls, line breaks or changes of direction, and nothing that XML forbids.
NAME_PATTERN = r"\A[^\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]+\Z"
BANDWIDTHS_HZ, WINDOWS_S = (100, 20e6), (0.002, 10)  # the least and the most
MIN_RATE_HZ, MAX_RATE_HZ = 1e3, 200e6


_RADIO_HZ, _COMPASS = (1e3, MAX_FREQUENCY_HZ, "Hz"), (0, 360, "degrees")


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Tuning(Declared):
    """What the finder listens to, and so what a receiver tunes and programs itself for."""

    array: "Array | None" = option(
        "--array A", TEXT, "an array file, or a preset such as earp-vhf", unset="the source's own", table="")
    frequencies_hz: tuple[float, ...] = option(
        "--frequency HZ", FREQUENCY, "the channel, like 121.5M; repeat for more", (),
        unset="the source's own, or its centre", within=_RADIO_HZ, repeats=True)
    bandwidth_hz: float | None = option(
        "--bandwidth HZ", FREQUENCY, "the width of the signal itself, like 12.5k",
        unset="a recording's own, or 12.5k and wider if the signal is", within=(*BANDWIDTHS_HZ, "Hz"), table="signal")
    known_frequency_hz: float | None = option(
        "--known-frequency HZ", FREQUENCY,
        "the transmitter at --known-bearing stays on this channel; use it whenever needed",
        within=_RADIO_HZ, table="signal")

    def __post_init__(self) -> None:
        if len(self.frequencies_hz) > MAX_CHANNELS:
            raise InputError(f"{len(self.frequencies_hz)} channels is too many; the limit is {MAX_CHANNELS}")
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class SourceOptions(Tuning):
    """What sets a receiver, or overrides what a file says of itself. None leaves it to the source."""

    audio_input: bool = option(
        "--audio-input", SWITCH, "the file is an FM receiver's audio (left) with the reference (right), not IQ", False,
        table="receiver")
    sample_rate_hz: float | None = option(
        "--sample-rate --rate HZ", FREQUENCY, "like 2.4M", within=(MIN_RATE_HZ, MAX_RATE_HZ, "S/s"), table="receiver")
    centre_hz: float | None = option(
        "--centre --center HZ", FREQUENCY, "what the receiver is tuned to",
        unset="the file's own, or a little off the channel", within=_RADIO_HZ, table="receiver")
    datatype: str | None = option(
        "--datatype T", TEXT, "of raw samples: cu8, cs8, cs16, cf32 or any SigMF datatype", table="receiver")
    start_time: datetime | None = option("--start-time TIME", TIME, "of the first sample, like 2026-03-01T12:00:00Z")
    swap_iq: bool = option("--swap-iq", SWITCH, "exchange I and Q", False, table="receiver")
    gain_db: float | Literal["auto"] | None = option(
        "--gain DB", GAIN, "the receiver's gain, or auto", within=(-100, 200, "dB"), table="receiver")
    ppm: float | None = option(
        "--ppm PPM", NUMBER, "the error of the receiver's crystal", within=(-1000, 1000, "ppm"), table="receiver")
    bias_tee: bool = option("--bias-tee", SWITCH, "put power on the aerial socket", False, table="receiver")
    key: Path | None = option("--key FILE", FILE, "the subscriber's key, for a private ZeroMQ stream", table="receiver")
    position: str | None = option(
        "--position P", POSITION, "LAT,LON, gpsd[://HOST:PORT], nmea:DEVICE[,BAUD] or nmea://HOST:PORT", table="")
    heading_deg: float | None = option(
        "--heading DEG", NUMBER, "where the array's north points",
        unset="the GPS's or the recording's, or 0", within=_COMPASS, table="")
    keep_track: bool = False  # a fixed position and heading are only for samples that bring none of their own


@dataclass(frozen=True, kw_only=True)
class OutputOptions(Declared):
    """Where the bearings go."""

    files: tuple[Path, ...] = option(
        "--output FILE", FILE, "append to this file instead of printing; repeat for more, with - for printing too", (),
        table="outputs", repeats=True)
    format: str | None = option(
        "--format", TEXT, "of the logs", unset="by the ending of --output, or table",
        choices=("table", "csv", "jsonl", "geojson"), table="outputs")
    daily: bool = option("--daily", SWITCH, "a file for each UTC day, as NAME-2026-03-01.csv", False, table="outputs")
    per_transmission: bool = option(
        "--per-transmission", SWITCH, "one line a transmission, not a window", False, table="outputs")
    publish: str | None = option(
        "--publish ADDRESS", ADDRESS, "publish over ZeroMQ, for consoles; a bare port means loopback", table="outputs")
    publish_key: Path | None = option(
        "--publish-key FILE", FILE, "from `cdf keys`; only its subscribers are let in", table="outputs")
    kraken: str | None = option(
        "--kraken [HOST:]PORT", ADDRESS, "serve KrakenSDR's documents, for DF-Aggregator; loopback by default",
        table="outputs")
    cot: str | None = option("--cot HOST:PORT", ADDRESS, "send Cursor-on-Target over UDP, for TAK", table="outputs")
    agrelo: str | None = option(
        "--agrelo DEVICE[,BAUD]", TEXT, "write Agrelo bearings to a serial port", table="outputs")
    listen: Path | None = option("--listen FILE.wav", FILE, "write the audio, with the switching undone")
    demodulation: str = option(
        "--demodulation", TEXT, "for --listen", "auto", unset="auto", choices=("auto", "am", "fm"))

    def __post_init__(self) -> None:
        super().__post_init__()
        paths = [path.resolve() for path in [*self.files, self.listen] if path]
        if len(set(paths)) < len(paths):
            raise InputError("one file is named twice as an output; give each its own")
        if self.daily and not self.files:
            raise InputError("--daily needs a file; give --output")
        if self.publish_key and not self.publish:
            raise InputError("--publish-key needs --publish")


@dataclass(frozen=True, kw_only=True)
class Settings(Tuning):
    """Of the finder. Anything left as None or empty is taken from the source, or else has its default."""

    window_s: float | None = option(
        "--window S", NUMBER, "the seconds that go into one bearing; a longer window finds weaker signals",
        unset=f"a recording's own, or {DEFAULT_WINDOW_S}", within=(*WINDOWS_S, "s"), table="signal")
    method: str | None = option(
        "--method M", TEXT, "how the bearing is worked out", unset="ml, or the array's own", choices=METHODS,
        table="signal")
    differences: int | None = option(
        "--differences K", WHOLE, "how many delay-and-mix stages multi-delay has",
        unset=f"{DEFAULT_DIFFERENCES}", within=(1, 16, ""), table="signal")
    law: str | None = option(
        "--law", TEXT, "the discriminator's law: the sine of the phase difference, or the difference itself",
        unset="sine", choices=("sine", "linear"), table="signal")
    harmonic: int = option(
        "--harmonic M", WHOLE, "the odd harmonic of the rotation rate whose phase gives the bearing", 1,
        unset="1", within=(1, 15, ""), table="signal")
    emitters: int = option(
        "--emitters N", WHOLE, "how many transmitters to look for on each channel", 1,
        unset="1", within=(1, 3, ""), table="signal")
    squelch_db: float | None = option(
        "--squelch DB", SQUELCH, "the least SNR that gives a bearing; auto opens where noise alone would not reach",
        unset="auto", within=(-40, 100, "dB"), table="signal")
    calibration: "Calibration | None" = option(
        "--calibration FILE", FILE, "a calibration that was made for this array", table="")
    known_bearing_deg: float | None = option(
        "--known-bearing DEG", NUMBER, "the bearing of the first transmission heard; it fixes relative bearings",
        within=_COMPASS, table="signal")
    station_name: str | None = option(
        "--name NAME", TEXT, "of this station, to go in every record", table="", key="name")
    channel_names: tuple[tuple[float, str], ...] = ()  # by frequency

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.station_name is not None:
            check_name(self.station_name)
        if self.harmonic % 2 == 0 or (self.harmonic > 1 and self.law == "linear"):
            raise InputError("only the sine law gives harmonics, and only odd ones; change --harmonic or --law")
        if self.method and (objection := self._objection(self.method)):
            raise InputError(objection)
        if not any(map(self.suits, METHODS)):
            raise InputError("--emitters needs --method ml, which takes no --differences, --law or --harmonic")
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
# fmt: on


def check_name(name: str) -> str:
    """Of a station or a channel."""
    if "\ufffd" in name:
        raise InputError(f"the name {name!r} has a letter that could not be read; save the file as UTF-8")
    if not (name.strip() and len(name) <= MAX_NAME_LENGTH and re.fullmatch(NAME_PATTERN, name)):
        raise InputError(f"the name {name[:80]!r} must be 1 to {MAX_NAME_LENGTH} characters, all of them visible")
    return name


OPTIONS = SourceOptions.options() | Settings.options() | OutputOptions.options()
DEFAULTS = {each.name: each.default for kind in (SourceOptions, Settings, OutputOptions) for each in fields(kind)}


def from_given(given: Mapping[str, Any]) -> tuple[SourceOptions, Settings]:
    """From settings by name, as a user gives them: the array and the calibration are still names of files."""
    from cdf.array.calibration import load_calibration
    from cdf.array.geometry import load_array

    loaders: dict[str, Callable[[Any], Any]] = {"array": load_array, "calibration": load_calibration}
    given = {**given, **{name: load(given[name]) for name, load in loaders.items() if given.get(name) is not None}}
    return SourceOptions.among(given), Settings.among(given)
