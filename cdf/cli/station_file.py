"""The station file: options kept in TOML. Flags override it."""

from pathlib import Path
from typing import Annotated, Any, Literal, Optional

from msgspec import Meta, defstruct, field

from cdf.array.geometry import is_preset
from cdf.base.documents import Table, convert, read_toml, require_version
from cdf.base.errors import InputError
from cdf.base.units import parse_radio_hz
from cdf.model.options import ADDRESS, FILE, FREQUENCY, POSITION, RANGE, Kind, Option
from cdf.model.settings import MAX_CHANNELS, OPTIONS, RECEIVERS, check_name
from cdf.sources.opening import is_built_in
from cdf.sources.position import DEVICES

VERSION = 1
_TABLES = ("receiver", "signal", "outputs")
_KEYS = {"files": str | list[str]}  # the one list that may be written as a single item


class _Channel(Table, frozen=True, kw_only=True):
    frequency_hz: float | str
    name: str | None = None


def _table(title: str, *more: Any) -> Any:
    """The type of one table of the file, from the settings that are declared to be in it."""

    def stored(name: str, each: Option) -> Any:
        return Literal[tuple(each.choices)] if each.choices and name != "method" else _KEYS.get(name, each.kind.stored)

    keys = [
        (name, Optional[stored(name, each)], field(name=each.key or name, default=None))  # noqa: UP045
        for name, each in OPTIONS.items()
        if each.table == title
    ]
    return defstruct(f"_{title}", [*keys, *more], bases=(Table,), frozen=True, kw_only=True)


_Station = _table(
    "",
    ("version", int, VERSION),
    ("source", str | None, None),
    ("channel", Annotated[tuple[_Channel, ...], Meta(max_length=MAX_CHANNELS)], ()),
    *((title, kind := _table(title), kind()) for title in _TABLES),
)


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


def _options(station: Any, folder: Path, command: str, other_source: str | None) -> dict[str, Any]:
    def beside(name: str) -> str:
        if any(letter < " " for letter in name):
            raise InputError(f"{name!r} is not a file's name; write a path with /, or in 'single quotes'")
        return name if name == "-" else str(Path.home() / name[2:] if name.startswith("~/") else folder / name)

    def source_of(name: str) -> str:
        if name == "hunt" and is_built_in(name, folder) and not (is_built_in(name) or other_source):
            raise InputError("there is a recording called hunt here, but none beside this file; give its whole path")
        return name if is_built_in(name, folder) or "://" in name or _scheme(name) in RECEIVERS else beside(name)

    def typed(declared: Option, value: Any) -> Any:
        kind = declared.kind
        if isinstance(value, str) and kind is not FILE:
            return declared.read(value)
        if kind is POSITION and isinstance(value, tuple):
            return "{:.7f},{:.7f}".format(*value)
        readers: dict[Kind, Any] = {
            FREQUENCY: lambda given: declared.read(f"{given:f}"),
            FILE: lambda name: Path(beside(name)),
            ADDRESS: str,
            RANGE: lambda given: RANGE.read(str(given)),
        }
        return readers[kind](value) if kind in readers else value

    # A recording played through a station's settings has its own receiver, and its own track.
    is_own = other_source in (None, station.source) or not station.source or _scheme(other_source or "") in RECEIVERS
    given: dict[str, Any] = {}
    for table in [station, station.signal, *[station.receiver] * is_own, *[station.outputs] * (command == "log")]:
        for name in OPTIONS.keys() & table.__struct_fields__:
            value, each = getattr(table, name), OPTIONS[name]
            if value is not None:
                values = [typed(each, item) for item in (value if isinstance(value, list) else [value])]
                given[name] = values if each.repeats else values[0]
    if not is_own and _scheme(given.get("position", "")) in DEVICES:
        del given["position"]
    given |= {
        "station_name": station.station_name and check_name(station.station_name),
        "source": station.source and source_of(station.source),
        "array": station.array and (station.array if is_preset(station.array, folder) else beside(station.array)),
        "frequencies_hz": [_hz(channel.frequency_hz) for channel in station.channel] or None,
        "channel_names": [(_hz(c.frequency_hz), check_name(c.name)) for c in station.channel if c.name],
    }
    return {name: value for name, value in given.items() if value is not None}


def _hz(value: float | str) -> float:
    return parse_radio_hz(value if isinstance(value, str) else f"{value:f}")


def _scheme(name: str) -> str:
    return name.partition(":")[0].lower()
