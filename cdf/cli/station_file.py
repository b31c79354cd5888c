"""The station file: options kept in TOML. Flags override it."""

from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from cdf.array.geometry import preset_names
from cdf.base.documents import Table, convert, read_toml, require_version
from cdf.base.errors import InputError
from cdf.base.units import parse_frequency_hz
from cdf.model.settings import MAX_CHANNELS, RECEIVERS, check_name
from cdf.sources.position import DEVICES

VERSION = 1
_Hz = float | str
_Address = int | str


class _Receiver(Table, frozen=True, kw_only=True):
    """Each field has the name under which the command line keeps the same option."""

    sample_rate: _Hz | None = field(name="sample_rate_hz", default=None)
    centre: _Hz | None = field(name="centre_hz", default=None)
    gain: float | Literal["auto"] | None = field(name="gain_db", default=None)
    ppm: float | None = None
    bias_tee: bool | None = None
    swap_iq: bool | None = None
    datatype: str | None = None
    audio_input: bool | None = None
    key: str | None = None


class _Signal(Table, frozen=True, kw_only=True):
    bandwidth: _Hz | None = field(name="bandwidth_hz", default=None)
    window: float | None = field(name="window_s", default=None)
    method: str | None = None
    differences: int | None = None
    law: Literal["sine", "linear"] | None = None
    harmonic: int | None = None
    emitters: int | None = None
    squelch: float | Literal["auto"] | None = field(name="squelch_db", default=None)
    known_bearing: float | None = field(name="known_bearing_deg", default=None)
    known_frequency: _Hz | None = field(name="known_frequency_hz", default=None)


class _Channel(Table, frozen=True, kw_only=True):
    frequency_hz: _Hz
    name: str | None = None


class _Outputs(Table, frozen=True, kw_only=True):
    output: str | list[str] | None = field(name="files", default=None)
    format: Literal["table", "csv", "jsonl", "geojson"] | None = None
    daily: bool | None = None
    per_transmission: bool | None = None
    publish: _Address | None = None
    publish_key: str | None = None
    kraken: _Address | None = None
    agrelo: str | None = None
    cot: _Address | None = None


class _Station(Table, frozen=True, kw_only=True):
    version: int = VERSION
    name: str | None = None
    source: str | None = None
    array: str | None = None
    calibration: str | None = None
    position: str | tuple[float, float] | None = None
    heading_deg: float | None = None
    receiver: _Receiver = _Receiver()
    signal: _Signal = _Signal()
    channels: Annotated[tuple[_Channel, ...], Meta(max_length=MAX_CHANNELS)] = field(name="channel", default=())
    outputs: _Outputs = _Outputs()


def station_options(path: Path, command: str, other_source: str | None) -> dict[str, Any]:
    """What the file sets, as the command line would have. Its paths count from its own folder."""
    document = read_toml(path)
    if "aerials" in document or "emitter" in document:
        kind = "an array file; give it to --array" if "aerials" in document else "a scene; give it as the SOURCE"
        raise InputError(f"{path} is not a station file but {kind}")
    require_version(path, document.get("version", VERSION), VERSION)
    try:
        return _options(convert(document, _Station, path), path.parent, command, other_source)
    except InputError as error:
        raise error if str(error).startswith(str(path)) else InputError(f"{path}: {error}") from error


def _options(station: _Station, folder: Path, command: str, other_source: str | None) -> dict[str, Any]:
    def beside(name: str) -> str:
        if any(letter < " " for letter in name):
            raise InputError(f"{name!r} is not a file's name; write a path with /, or in 'single quotes'")
        return name if name == "-" else str(Path.home() / name[2:] if name.startswith("~/") else folder / name)

    position = station.position
    options: dict[str, Any] = {
        "name": station.name and check_name(station.name),
        "source": station.source and (station.source if _is_not_a_file(station.source) else beside(station.source)),
        "array": station.array
        and (station.array if station.array.lower() in preset_names() else beside(station.array)),
        "calibration": station.calibration,
        "position": f"{position[0]:.7f},{position[1]:.7f}" if isinstance(position, tuple) else position,
        "heading": station.heading_deg,
        "frequency": [_hz(channel.frequency_hz) for channel in station.channels],
        "channel_names": {_hz(c.frequency_hz): check_name(c.name) for c in station.channels if c.name},
    }
    tables: list[Table] = [station.signal, *[station.outputs] * (command == "log")]
    # A recording played through a station's settings has its own receiver, and its own track.
    if other_source in (None, station.source) or not station.source or _scheme(other_source or "") in RECEIVERS:
        tables.append(station.receiver)
    elif _scheme(options["position"] or "") in DEVICES:
        options["position"] = None
    options |= {name: getattr(table, name) for table in tables for name in table.__struct_fields__}
    given = {
        name: value for name, value in options.items() if value is not None and (name, value) != ("squelch", "auto")
    }
    for name, value in given.items():
        if name in ("sample_rate", "centre", "bandwidth", "known_frequency"):
            given[name] = _hz(value)
        elif name in ("calibration", "key", "publish_key"):
            given[name] = Path(beside(value))
        elif name in ("publish", "kraken", "cot"):
            given[name] = str(value)
        elif name == "output":
            given[name] = [Path(beside(each)) for each in ([value] if isinstance(value, str) else value)]
    return given


def _hz(value: _Hz) -> float:
    hertz = parse_frequency_hz(value) if isinstance(value, str) else value
    if 0 < hertz < 1000 and hertz % 1:
        raise InputError(f'{value} is taken as Hz; write "{value}M" if it is MHz')
    return hertz


def _scheme(name: str) -> str:
    return name.partition(":")[0].lower()


def _is_not_a_file(source: str) -> bool:
    return source == "demo" or "://" in source or _scheme(source) in RECEIVERS
