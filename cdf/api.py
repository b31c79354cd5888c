"""The library's entry points."""

import logging
import os
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cdf.array.calibration import load_calibration
from cdf.array.geometry import load_array
from cdf.base.errors import InputError
from cdf.base.units import parse_frequency_hz
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Bearing, Report
from cdf.model.settings import MAX_FREQUENCY_HZ, MAX_RATE_HZ, MIN_RATE_HZ, Settings, SourceOptions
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


def find_bearings(
    source: str | os.PathLike[str] | Samples,
    *,
    array: str | os.PathLike[str] | None = None,
    frequencies_hz: float | Iterable[float] = (),
    bandwidth_hz: float | None = None,
    window_s: float | None = None,
    method: str | None = None,
    differences: int | None = None,
    law: str | None = None,
    harmonic: int = 1,
    emitters: int = 1,
    squelch_db: float | None = None,
    calibration: str | os.PathLike[str] | None = None,
    audio_input: bool = False,
    known_bearing_deg: float | None = None,
    known_frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
    centre_hz: float | None = None,
    datatype: str | None = None,
    start_time: datetime | None = None,
    swap_iq: bool = False,
    gain_db: float | Literal["auto"] | None = None,
    ppm: float | None = None,
    bias_tee: bool = False,
    key: str | os.PathLike[str] | None = None,
    position: str | tuple[float, float] | None = None,
    heading_deg: float | None = None,
) -> Iterator[Bearing]:
    """The bearings in a source, as they are found. The arguments are those of `cdf log`.

    Bad input raises `InputError`. Notes for the operator go to the logger `cdf`.
    """
    if isinstance(source, np.ndarray):
        raise InputError("give an array of IQ its rate and centre: cdf.Samples(iq, sample_rate_hz=..., centre_hz=...)")
    if isinstance(frequencies_hz, str) or not isinstance(frequencies_hz, Iterable):
        frequencies_hz = [frequencies_hz]
    settings = Settings(
        array=None if array is None else load_array(os.fspath(array)),
        frequencies_hz=tuple(parse_frequency_hz(hz) if isinstance(hz, str) else float(hz) for hz in frequencies_hz),
        bandwidth_hz=bandwidth_hz,
        window_s=window_s,
        method=method,
        differences=differences,
        law=law,
        harmonic=harmonic,
        emitters=emitters,
        squelch_db=squelch_db,
        calibration=None if calibration is None else load_calibration(Path(calibration)),
        known_bearing_deg=known_bearing_deg,
        known_frequency_hz=known_frequency_hz,
    )
    tuning = SourceOptions(
        audio=audio_input,
        sample_rate_hz=sample_rate_hz,
        centre_hz=centre_hz,
        datatype=datatype,
        start_time=start_time,
        swap_iq=swap_iq,
        gain_db=gain_db,
        ppm=ppm,
        bias_tee=bias_tee,
        key=None if key is None else Path(key),
        position=position if position is None or isinstance(position, str) else "{:.7f},{:.7f}".format(*position),
        heading_deg=heading_deg,
        bandwidth_hz=bandwidth_hz,
        beacon_hz=known_frequency_hz,
        array=settings.array,
        frequencies_hz=settings.frequencies_hz,
    )
    opened = adapted(source, tuning) if isinstance(source, Samples) else open_source(os.fspath(source), tuning)
    return _bearings(Pipeline(settings, opened.info), opened)


def _bearings(pipeline: Pipeline, source: Source) -> Iterator[Bearing]:
    with closing(source.events()) as events:
        for report in pipeline.run(events):
            if isinstance(report, Report):
                for note in report.notes:
                    _log.warning(note)
                yield from report.bearings
