"""The finder's settings as a recording keeps them, under `cdf:settings`. The array is kept apart from them."""

import math
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from cdf.array.calibration import Calibration
from cdf.base.documents import convert
from cdf.base.errors import InputError
from cdf.model.settings import MAX_LISTED, Settings, check_name
from cdf.model.stream import Frequency

_Ranges = Annotated[tuple[tuple[Frequency, Frequency | None], ...], Meta(max_length=MAX_LISTED)]  # null has no end
_USUAL = Settings()


class _Stored(msgspec.Struct, kw_only=True):
    """The names are those of `Settings`, which checks the values."""

    frequencies_hz: tuple[float, ...] = ()
    bandwidth_hz: float | None = None
    known_frequency_hz: float | None = None
    band: _Ranges = ()
    channels: str | None = None
    lockout: _Ranges = ()
    window_s: float | None = None
    method: str | None = None
    differences: int | None = None
    law: str | None = None
    harmonic: int = _USUAL.harmonic
    emitters: int = _USUAL.emitters
    squelch_db: float | None = None
    calibration: Calibration | None = None
    known_bearing_deg: float | None = None
    most_signals: int = _USUAL.most_signals
    station_name: str | None = None
    channel_names: Annotated[tuple[tuple[Frequency, str], ...], Meta(max_length=2 * MAX_LISTED)] = ()
    scanning: bool = False


STORED = _Stored.__struct_fields__


def changes(settings: Settings, before: Settings | None = None) -> dict[str, Any]:
    """As JSON, those that differ from the ones before, or from the defaults."""
    old, new = _document(before or _USUAL), _document(settings)
    return {name: value for name, value in new.items() if value != old[name]}


def changed(before: Settings | None, document: dict[str, Any], origin: str) -> Settings:
    """The reverse."""
    origin = f"{origin}: cdf:settings"
    values = msgspec.structs.asdict(convert(document, _Stored, origin))
    for name in ("band", "lockout"):
        values[name] = tuple((low_hz, math.inf if high_hz is None else high_hz) for low_hz, high_hz in values[name])
    values["channels"] = Path(values["channels"]) if values["channels"] else None
    try:
        for _, name in values["channel_names"]:
            check_name(name)
        return Settings(
            **{name: values[name] if name in document else getattr(before or _USUAL, name) for name in STORED}
        )
    except InputError as error:
        raise InputError(f"{origin} cannot be used: {error}") from error


def _document(settings: Settings) -> dict[str, Any]:
    values = {name: getattr(settings, name) for name in STORED}
    for name in ("band", "lockout"):
        values[name] = [(low_hz, high_hz if high_hz < math.inf else None) for low_hz, high_hz in values[name]]
    values["channels"] = settings.channels and settings.channels.name  # its channels are among the frequencies
    if settings.known_frequency_hz is None:  # the transmission whose bearing was known may not be in the recording
        values["known_bearing_deg"] = None
    return dict(msgspec.to_builtins(values))
