"""The library's entry points."""

import inspect
import logging
import math
import numbers
import os
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cdf.base.errors import InputError
from cdf.base.units import MAX_FREQUENCY_HZ, parse_radio_hz
from cdf.engine.engine import Engine
from cdf.model.fixes import Fix
from cdf.model.options import BAND, FILE, Kind
from cdf.model.records import Bearing, Report
from cdf.model.settings import DEFAULTS, MAX_RATE_HZ, MIN_RATE_HZ, Settings, SourceOptions, from_given
from cdf.model.stream import Block, End, Event, Source, StreamInfo
from cdf.sources.opening import adapted, open_source

_log = logging.getLogger("cdf")


class Samples(Source):
    """Your own IQ as a source: one complex array, or an iterable of consecutive ones of any lengths.

    With `channels=2` each is [sample, channel], and the second is the reference or a second aerial.
    """

    info: StreamInfo

    def __init__(
        self, iq: NDArray[Any] | Iterable[ArrayLike], *, sample_rate_hz: float, centre_hz: float, channels: int = 1
    ) -> None:
        if channels not in (1, 2):
            raise InputError(f"channels is {channels}; it must be 1 or 2")
        if not MIN_RATE_HZ <= sample_rate_hz <= MAX_RATE_HZ:
            raise InputError(f"sample_rate_hz is {sample_rate_hz:g}; it must be {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g}")
        if not 0 < centre_hz <= MAX_FREQUENCY_HZ:
            raise InputError(f"centre_hz is {centre_hz:g}; it must be the radio frequency that the IQ is tuned to")
        self.name = "samples"
        self.info = StreamInfo(
            sample_rate_hz=sample_rate_hz, centre_hz=centre_hz, datatype="cf32_le", channels=channels
        )
        if isinstance(iq, np.ndarray) and iq.ndim > 1:  # before anything else blames a missing second channel
            self._check(iq)
        self._pieces = [iq] if isinstance(iq, np.ndarray) else iq

    def events(self) -> Generator[Event, None, None]:
        index = 0
        for piece in map(np.asarray, self._pieces):
            self._check(piece)
            # A copy, because the caller may fill the same buffer again before the window is complete.
            yield Block(self.info, index, self.info.unpack(piece.astype("<c8").tobytes()))
            index += len(piece)
        yield End()

    def _check(self, piece: NDArray[Any]) -> None:
        if piece.dtype.kind != "c" or piece.shape[1:] != (2,) * (self.info.channels - 1) or not piece.ndim:
            raise InputError(
                f"IQ must be one-dimensional and complex, or [sample, 2] with channels=2, not {piece.dtype} of "
                f"shape {piece.shape}"
            )


def find_bearings(source: str | os.PathLike[str] | Samples, **keywords: Any) -> Iterator[Bearing]:
    """The bearings in a source, as they are found. The keywords are the options of `cdf log`.

    Bad input raises `InputError`. Notes for the operator go to the logger `cdf`.
    """
    _SIGNATURE.bind(source, **keywords)
    if isinstance(source, np.ndarray):
        raise InputError("give an array of IQ its rate and centre: cdf.Samples(iq, sample_rate_hz=..., centre_hz=...)")
    tuning, settings = _settings(keywords)
    opened = adapted(source, tuning) if isinstance(source, Samples) else open_source(os.fspath(source), tuning)
    return _bearings(Engine(opened, settings))


def find_fixes(
    *sources: str | os.PathLike[str] | Iterable[Bearing],
    forget_s: float | None = None,
    duration_s: float = math.inf,
    transmitters: int | Literal["auto"] = 1,
    north: Literal["true", "magnetic"] | None = None,
    zone: str | None = None,
    each: str | Iterable[str] = (),
    **keywords: Any,
) -> list[Fix]:
    """Where each transmitter is, in order of frequency.

    A source is a log, a list, anything that `find_bearings` takes by name, or bearings. The keywords are those of
    `find_bearings`. A live source is heard for `duration_s`, and bearings older than `forget_s` are dropped.
    Each channel gives a fix for as many `transmitters`, the best supported first; "auto" finds how many there are.
    `north`, `zone` and `each` say what a list leaves unsaid, as the options of `cdf locate` do.
    """
    from cdf.engine.gathering import Gathering
    from cdf.files.lists import Hints
    from cdf.locate.locator import Locator
    from cdf.locate.several import checked

    _SIGNATURE.bind("", **keywords)
    if not ((forget_s is None or forget_s > 0) and duration_s > 0):
        raise InputError("forget_s and duration_s must be more than zero")
    count = checked(transmitters)
    names = [os.fspath(source) for source in sources if isinstance(source, str | os.PathLike)]
    hints = Hints(north, None if zone is None else str(zone), (each,) if isinstance(each, str) else tuple(each))
    gathering, locator = Gathering(names, *_settings(keywords), hints=hints), Locator(forget_s)
    given = (source for source in sources if not isinstance(source, str | os.PathLike))
    with closing(gathering.bearings(duration_s, once=True)) as heard:
        for bearing in filter(None, chain(*given, heard)):
            locator.add(bearing)
    return [solution.fix for solution in locator.solutions(count)]


def _settings(keywords: dict[str, Any]) -> tuple[SourceOptions, Settings]:
    given = {name: value for name, value in keywords.items() if value is not None}
    chosen = {name for name, value in given.items() if not (isinstance(value, tuple | list) and not value)}
    given |= {name: Path(value) for name, value in given.items() if _KEYWORDS[name].kind is FILE}
    channels = given.get("frequencies_hz", ())
    channels = [channels] if isinstance(channels, str) or not isinstance(channels, Iterable) else channels
    given["frequencies_hz"] = tuple(parse_radio_hz(hz) if isinstance(hz, str) else float(hz) for hz in channels)
    given |= {name: _ranges(given[name], _KEYWORDS[name].kind) for name in ("band", "lockout") if name in given}
    given["array"] = given.get("array") and os.fspath(given["array"])
    if not isinstance(given.get("position", ""), str):
        given["position"] = "{:.7f},{:.7f}".format(*given["position"])
    return from_given(given | {"given": chosen})


def _ranges(given: Any, kind: Kind) -> tuple[tuple[float, float], ...]:
    """Text, or a list of which each item is text, a frequency or a pair of them. A band may be one bare pair too."""
    if (
        isinstance(given, str)
        or not isinstance(given, Iterable)
        or (kind is BAND and (given := list(given)) and all(isinstance(end, numbers.Real) for end in given))
    ):
        given = [given]
    ends = ([item] if isinstance(item, str | numbers.Real) else item for item in given)
    return tuple(kind.read("-".join(end if isinstance(end, str) else f"{end:f}Hz" for end in each)) for each in ends)


def _bearings(engine: Engine) -> Iterator[Bearing]:
    with engine:
        for report in engine.run():
            if isinstance(report, Report):
                for note in report.notes:
                    _log.warning(note)
                yield from report.bearings


_KEYWORDS = {name: each for name, each in (Settings.options() | SourceOptions.options()).items() if not each.key}
_SIGNATURE = find_bearings.__signature__ = inspect.signature(find_bearings).replace(  # type: ignore[attr-defined]
    parameters=[
        inspect.signature(find_bearings).parameters["source"],
        *(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=DEFAULTS[name]) for name in _KEYWORDS),
    ]
)
