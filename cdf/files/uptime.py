"""The account that a station keeps beside its log, of when it was listening. docs/reference/formats.md sets it out."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from cdf.base.errors import file_errors

LISTENING = "listening"
NO_SAMPLES, BLANK, OVERLOADED, NO_BEARING = "no-samples", "blank", "overloaded", "no-bearing"
LONGEST_SPAN_S = 60.0  # and so the most that a power cut can leave unaccounted for

_Instant = Annotated[datetime, Meta(tz=True)]
_LONGEST_LINE = 1 << 16
_ROTATED = re.compile(r"(\.\d+|-\d{8,10}|-\d{4}-\d\d-\d\d)?(\.gz|\.bz2|\.xz)?$")  # as logrotate names them


class Span(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    start: _Instant
    stop: _Instant
    state: str
    bearings: int = 0  # that were usable, and so should be in the log
    skipped_s: float = 0.0
    faulty_aerials: tuple[int, ...] = ()
    # The rest are given in a run's first span alone.
    station: str | None = None
    frequencies_hz: tuple[float, ...] = ()
    band: tuple[tuple[float, float], ...] = ()
    scanning: bool = False


def uptime_path(log: Path) -> Path:
    """It is hidden, so that `bearings*` and `logs/*` still name nothing but logs."""
    return log.with_name(f".{log.name}.uptime")


def find_uptime(log: Path) -> Path | None:
    """The files of a daily log, their sequels and those that logrotate has moved all share one."""
    plain = Path(_ROTATED.sub("", log.name) or log.name)
    stems = [plain.stem, re.sub(r"(?<!-\d\d)-\d{1,3}$", "", plain.stem)]
    stems.append(re.sub(r"-\d{4}-\d\d-\d\d(-\d{1,3})?$", "", plain.stem))
    for name in (log.name, *(stem + plain.suffix for stem in stems)):
        with suppress(OSError, ValueError):  # a name that is too long, or empty
            if (path := uptime_path(log.with_name(name))).is_file():
                return path
    return None


def read_uptime(path: Path) -> Iterator[Span]:
    """A line that was torn by a power cut is passed over; that time then counts as down."""
    decoder = msgspec.json.Decoder(Span)
    with file_errors("read", path), path.open("rb") as file:
        for line in iter(lambda: file.readline(_LONGEST_LINE), b""):
            with suppress(msgspec.MsgspecError, ValueError, RecursionError):
                yield decoder.decode(line)
