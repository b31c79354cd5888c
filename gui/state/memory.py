"""What is remembered from one run to the next."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta
from PySide6.QtCore import QSettings

from cdf.model.transmissions import LONGEST_AVERAGE_S


class SignalSettings(msgspec.Struct):
    """Fields of `Settings` that do not belong to one source."""

    method: str | None = None
    window_s: float | None = None
    bandwidth_hz: float | None = None
    squelch_db: float | None = None


class Memory(msgspec.Struct):
    """Not the heading, QDM or the bias tee: yesterday's would do harm today."""

    geometry: bytes = b""
    layout: bytes = b""
    pages: dict[str, int] = {}
    heading_up: bool = False
    daylight: bool = False
    shows: Literal["compass", "both", "map"] = "compass"
    tiles: str = ""  # the map's background: a file, or a server's address
    tile_credit: str = ""
    average_s: Annotated[float, Meta(ge=0, le=LONGEST_AVERAGE_S)] = 0.5
    signal: SignalSettings = msgspec.field(default_factory=SignalSettings)
    folder: str = ""
    receiver: dict[str, str] = {}  # the fields of its dialog, as they were typed


def user_store() -> QSettings:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "cdf", "console")


def recall(store: QSettings | None) -> Memory:
    """What cannot be read is forgotten."""
    try:
        return msgspec.json.decode(str(store.value("memory", "{}")) if store else "{}", type=Memory)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return Memory()


def keep(store: QSettings | None, memory: Memory) -> None:
    if store:
        store.setValue("memory", msgspec.json.encode(memory).decode())
        store.sync()
