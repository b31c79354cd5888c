"""What the user asks of the source, the finder and the outputs. Each setting is declared here, and only here."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cdf.base.errors import InputError
from cdf.base.units import MAX_FREQUENCY_HZ
from cdf.model.options import (
    ADDRESS,
    BAND,
    FILE,
    FREQUENCY,
    GAIN,
    NUMBER,
    POSITION,
    RANGE,
    SQUELCH,
    SWITCH,
    TEXT,
    TIME,
    WHOLE,
    Declared,
    Kind,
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
MAX_CHANNELS, MAX_LISTED = 64, 2000  # at once, and in a list that is scanned
DEFAULT_STEP_S = 0.3
MAX_NAME_LENGTH = 64
# No controls, line breaks or changes of direction, and nothing that XML forbids.
NAME_PATTERN = r"\A[^\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]+\Z"
BANDWIDTHS_HZ, WINDOWS_S = (100, 20e6), (0.002, 10)  # the least and the most
MIN_RATE_HZ, MAX_RATE_HZ = 1e3, 200e6

_LOCKOUT_HZ, _EDGE_HZ = 5000.0, 1000.0
_RADIO_HZ, _COMPASS = (1e3, MAX_FREQUENCY_HZ, "Hz"), (0, 360, "degrees")


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Tuning(Declared):
    """What the finder listens to, and so what a receiver tunes and programs itself for."""

    array: "Array | None" = option(
        "--array A", TEXT, "an array file, or a preset such as pico-star", unset="the source's own", table="")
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
    band: tuple[tuple[float, float], ...] = option(
        "--band LOW-HIGH", BAND,
        "find every signal in a range like 144-148M, or with all in the whole capture; repeat for more", (),
        table="signal", repeats=True)
    channels: Path | None = option(
        "--channels FILE.csv", FILE, "a list of channels and their names, as CHIRP saves it", table="signal")
    lockout: tuple[tuple[float, float], ...] = option(
        "--lockout HZ", RANGE, "ignore this frequency, or a range like 145.5-145.6M; repeat for more", (),
        table="signal", repeats=True)

    def __post_init__(self) -> None:
        if len(self.frequencies_hz) > (most := MAX_LISTED if self.channels else MAX_CHANNELS):
            raise InputError(f"{len(self.frequencies_hz)} channels is too many; the limit is {most}")
        super().__post_init__()

    def is_locked_out(self, frequency_hz: float) -> bool:
        """A single frequency takes what lies within a narrow channel of it."""
        rooms_hz = ((low, high, _LOCKOUT_HZ * (low == high)) for low, high in self.lockout)
        return any(low - room <= frequency_hz <= high + room for low, high, room in rooms_hz)

    def in_band(self, frequency_hz: float) -> bool:
        """A station on the band's very edge may be measured just beyond it."""
        inside = any(low - _EDGE_HZ <= frequency_hz <= high + _EDGE_HZ for low, high in self.band)
        return inside and not self.is_locked_out(frequency_hz)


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
    gain_db: float | Literal["auto", "track"] | None = option(
        "--gain DB", GAIN, "the receiver's gain; or track, for cdf to turn it down and up; or auto, the tuner's own",
        within=(-100, 200, "dB"), table="receiver")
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
    may_scan: bool = True  # a receiver may be given more than it can hear at once


def _megabytes(text: str) -> float:
    if not (found := re.fullmatch(r"(\d+(?:\.\d+|,\d\d?)?)\s*(?:([mgt])b?)?", text.strip().lower())):
        raise InputError(f"{text!r} is not a size; write it like 500, 500MB or 2GB")
    return float(found[1].replace(",", ".")) * {"g": 1e3, "t": 1e6}.get(found[2], 1)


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
    chasemapper: str | None = option(
        "--chasemapper HOST[:PORT]", ADDRESS, "send bearings to chasemapper's map over UDP; its port is 55672",
        table="outputs")
    clips: Path | None = option(
        "--clips FOLDER", FILE, "keep each transmission there as a short recording, with its sound", table="outputs")
    clips_limit_mb: float = option(
        "--clips-limit MB", Kind(_megabytes, float | str),
        "the most that the clips may take on the disk, like 500 or 2GB; the oldest make way", 1000.0,
        unset="1000", within=(5, 1e7, "MB"), table="outputs")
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
    learn: Path | None = option(
        "--learn FILE", FILE, "use this calibration if it exists, and keep improving it from every signal heard",
        table="")
    known_bearing_deg: float | None = option(
        "--known-bearing DEG", NUMBER, "the bearing of the first transmission heard; it fixes relative bearings",
        within=_COMPASS, table="signal")
    most_signals: int = option(
        "--most-signals N", WHOLE, "how many signals --band gives at once; past that it keeps the strongest", 64,
        unset="64", within=(1, 1000, ""), table="signal")
    step_s: float = option(
        "--step-time S", NUMBER, "how long a scan listens at each step", DEFAULT_STEP_S,
        unset=f"{DEFAULT_STEP_S}", within=(WINDOWS_S[0], 3600, "s"), table="signal")
    hold: bool = option("--hold", SWITCH, "stop a scan on a signal until that ends", False, table="signal")
    station_name: str | None = option(
        "--name NAME", TEXT, "of this station, to go in every record",
        unset="none in logs, and one like cdf-3fa92c for --kraken and --cot", table="", key="name")
    channel_names: tuple[tuple[float, str], ...] = ()  # by frequency
    scanning: bool = False  # the source hears a part of the band or the channels at a time
    # Those that the user chose, which a recording's own do not replace. None means all that are not at their defaults.
    given: frozenset[str] | None = field(default=None, compare=False)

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
        if self.learn and not (self.suits("ml") and self.method in (None, "ml") and self.emitters == 1):
            raise InputError("--learn needs --method ml, and one transmitter on each channel")
        if self.known_frequency_hz is not None and self.known_bearing_deg is None:
            raise InputError("--known-frequency needs --known-bearing, the bearing of that transmitter")

    def names_given(self) -> frozenset[str]:
        if self.given is not None:
            return self.given
        return frozenset(each.name for each in fields(self) if getattr(self, each.name) != each.default)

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
    """From settings by name, as a user gives them: the array and the calibration are still names of files.

    Under `given` are any names that were chosen though their values are the defaults.
    """
    from cdf.array.calibration import load_calibration
    from cdf.array.geometry import load_array
    from cdf.base.channel_list import load_channels

    loaders: dict[str, Callable[[Any], Any]] = {"array": load_array, "calibration": load_calibration}
    given = dict(given) | {name: load(given[name]) for name, load in loaders.items() if given.get(name) is not None}
    if given.get("channels"):
        listed = load_channels(given["channels"])
        given["frequencies_hz"] = tuple(dict.fromkeys([*given.get("frequencies_hz", ()), *listed]))
        given["channel_names"] = (*((hz, name) for hz, name in listed.items() if name), *given.get("channel_names", ()))
    if wanted_hz := given.get("frequencies_hz"):
        is_locked_out = Tuning(lockout=given.get("lockout", ())).is_locked_out
        given["frequencies_hz"] = tuple(hz for hz in wanted_hz if not is_locked_out(hz))
        if not (given["frequencies_hz"] or given.get("band")):
            raise InputError("every channel is locked out; change --lockout")
    settings = Settings.among(given | {"given": None})
    return SourceOptions.among(given), replace(settings, given=settings.names_given().union(given.get("given") or ()))
