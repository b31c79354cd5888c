"""Samples on the move: their format, the blocks that carry them and the sources that make them."""

import re
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import MAX_FREQUENCY_HZ
from cdf.model import settings as usual
from cdf.model.gain import GainKnob
from cdf.model.pose import Pose
from cdf.model.records import Report
from cdf.model.settings import BANDWIDTHS_HZ, MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ, WINDOWS_S, Settings

_READ_S = 0.1  # long blocks cost less
_PACED_S = 0.02  # short ones arrive sooner
_MAKING_SHARE = 0.5  # of real time; where simulating takes more, a scene that is behind slows down by the rest

SampleRate = Annotated[float, Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
Frequency = Annotated[float, Meta(ge=0, le=MAX_FREQUENCY_HZ)]
Frequencies = Annotated[tuple[Frequency, ...], Meta(max_length=MAX_CHANNELS)]
Bandwidth = Annotated[float, Meta(ge=BANDWIDTHS_HZ[0], le=BANDWIDTHS_HZ[1])]
WindowLength = Annotated[float, Meta(ge=WINDOWS_S[0], le=WINDOWS_S[1])]
RunName = Annotated[str, Meta(max_length=64)]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class SampleFormat:
    """How numbers are stored: value = (stored − zero) / full_scale."""

    dtype: np.dtype[Any]
    parts: int  # 2 for I and Q, 1 for a real signal
    zero: float
    full_scale: float

    def to_float(self, stored: NDArray[Any]) -> NDArray[np.float32]:
        values = stored.astype(np.float32)
        values -= np.float32(self.zero)
        values *= np.float32(1 / self.full_scale)
        return values


@cache
def sample_format(datatype: str) -> SampleFormat:
    """The format that a SigMF datatype such as `cu8` or `cf32_le` names."""
    match = re.fullmatch(r"([cr])(?:([iu])(8)(_le|_be)?|([iu](?=16|32)|f(?=32|64))(\d\d)(_le|_be))", datatype)
    if not match:
        raise ValueError(f"{datatype!r} is not a SigMF datatype such as cu8, ci16_le or cf32_le")
    kind, bits, order = match.group(2, 3, 4) if match[2] else match.group(5, 6, 7)
    half_range = 2.0 ** (int(bits) - 1)
    return SampleFormat(
        dtype=np.dtype(f"{'>' if order == '_be' else '<'}{kind}{int(bits) // 8}"),
        parts=2 if match[1] == "c" else 1,
        zero=half_range - 0.5 if kind == "u" else 0.0,
        full_scale=1.0 if kind == "f" else half_range,
    )


class StreamInfo(msgspec.Struct, frozen=True, kw_only=True):
    """What a run of samples is. A real datatype means an FM receiver's audio, and a complex one IQ."""

    sample_rate_hz: SampleRate
    centre_hz: Frequency | None
    datatype: str
    channels: Annotated[int, Meta(ge=1, le=2)] = 1  # the second is the switching reference, or a second aerial
    start_time_ns: int | None = None  # Unix time of sample 0
    run: RunName = ""  # changes when the sample count starts afresh
    array: Array | None = None  # with frequencies_hz, what the source knows of its own set-up
    frequencies_hz: Frequencies = ()
    loose_start: bool = False  # a clocked switch started with the stream, but the receiver's delay is not known
    unclocked: bool = False  # sample 0 fell anywhere in the switch's cycle, whatever the array file says
    bandwidth_hz: Bandwidth | None = None  # with window_s, what a recording was made with
    window_s: WindowLength | None = None

    def __post_init__(self) -> None:
        sample_format(self.datatype)

    @property
    def format(self) -> SampleFormat:
        return sample_format(self.datatype)

    @property
    def is_audio(self) -> bool:
        return self.format.parts == 1

    @property
    def sample_bytes(self) -> int:
        return self.channels * self.format.parts * self.format.dtype.itemsize

    @property
    def block_samples(self) -> int:
        """How much of a file to read at once. It is small enough to send in one frame."""
        return min(round(_READ_S * self.sample_rate_hz), 1 << 18)

    def unpack(self, raw: bytes | memoryview) -> NDArray[Any]:
        return np.frombuffer(raw, self.format.dtype).reshape(-1, self.channels, self.format.parts)

    def time_text(self, offset_s: float) -> str | None:
        """ISO 8601 UTC of an instant counted from sample 0."""
        if self.start_time_ns is None:
            return None
        try:
            instant = _EPOCH + timedelta(microseconds=self.start_time_ns // 1000 + round(offset_s * 1e6))
        except OverflowError:
            return None
        return instant.isoformat(timespec="microseconds").replace("+00:00", "Z")


def array_in_use(settings: Settings, info: StreamInfo) -> Array | None:
    array = settings.array or info.array
    runs_free = info.unclocked or (info.array is not None and info.array.switch.sync in ("blank", "free"))
    if array is None or not runs_free or array.switch.sync != "clocked":
        return array
    if array.aerials.moving:
        raise InputError('this source cannot time a moving aerial by its sample count; use sync = "reference"')
    switch = msgspec.structs.replace(array.switch, sync="blank" if array.has_marker else "free", offset_samples=0.0)
    return msgspec.structs.replace(array, switch=switch)


def channels_in_use_hz(settings: Settings, info: StreamInfo | None, with_beacon: bool = False) -> tuple[float, ...]:
    """With a band there are none but those that were named. Of a list or a scan, they are those in this capture."""
    own_hz = (info.frequencies_hz or ((info.centre_hz,) if info.centre_hz else ())) if info else ()
    wanted_hz = settings.frequencies_hz or (() if settings.band else own_hz)
    if info and settings.scanning:
        wanted_hz = tuple(hz for hz in info.frequencies_hz if hz in wanted_hz)
    elif info and info.centre_hz and settings.channels:
        reach_hz = (info.sample_rate_hz - bandwidth_in_use_hz(settings, info)) / 2
        wanted_hz = tuple(hz for hz in wanted_hz if abs(hz - info.centre_hz) <= reach_hz)[:MAX_CHANNELS]
    has_beacon = with_beacon and (wanted_hz or settings.band) and settings.known_frequency_hz
    return tuple(dict.fromkeys((*wanted_hz, *([has_beacon] if has_beacon else []))))


def window_in_use_s(settings: Settings, info: StreamInfo | None) -> float:
    return settings.window_s or (info and info.window_s) or usual.DEFAULT_WINDOW_S


def bandwidth_in_use_hz(settings: Settings, info: StreamInfo | None) -> float:
    if info is None:
        return settings.bandwidth_hz or usual.DEFAULT_BANDWIDTH_HZ
    return settings.bandwidth_hz or info.bandwidth_hz or min(usual.DEFAULT_BANDWIDTH_HZ, info.sample_rate_hz / 3)


def unix_time_ns(instant: datetime) -> int:
    """Nanoseconds since 1970; a time with no zone is UTC."""
    return (instant.replace(tzinfo=instant.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000


@dataclass(frozen=True)
class Block:
    """Consecutive samples, as stored. A jump in `index` from one block to the next is a gap."""

    info: StreamInfo
    index: int
    data: NDArray[Any]  # [sample, channel, part]
    uncounted: bool = field(default=False, kw_only=True)  # the gap before it is of a length only estimated
    pose: Pose | None = field(default=None, kw_only=True)  # of the array, as it received them
    # How much newer signal had come by the time this was handed on. None from a source that waits for its reader.
    waiting_s: float | None = field(default=None, kw_only=True)
    gain_db: float | None = field(default=None, kw_only=True)  # the receiver's, if it is known
    gain_changing: bool = field(default=False, kw_only=True)  # a new gain takes hold in these, or in their neighbours
    settings: Settings | None = field(default=None, kw_only=True)  # in a recording, those that they were heard with

    @property
    def stop(self) -> int:
        return self.index + len(self.data)

    @property
    def duration_s(self) -> float:
        return len(self.data) / self.info.sample_rate_hz

    def pieces(self, length: int) -> Iterator["Block"]:
        for first in range(0, len(self.data), length):
            data = self.data[first : first + length]
            yield replace(self, index=self.index + first, data=data, uncounted=self.uncounted and not first)


class CountLoss:
    """Whether a stream has lost the switch's count. Whoever joins it part-way must be told, as `uncounted`."""

    def __init__(self) -> None:
        self.lost = False
        self._info: StreamInfo | None = None
        self._stop = 0

    def follow(self, info: StreamInfo, index: int, stop: int, uncounted: bool) -> None:
        if self._info is not None and (info != self._info or index < self._stop):
            self.lost = info.run == self._info.run and index > 0  # retuned or resumed, not begun afresh
        self.lost |= uncounted
        self._info, self._stop = info, stop


class End:
    """The stream has finished. On a network address, another may follow."""


class Idle:
    """Nothing has arrived for a moment. It gives the consumer a chance to stop."""


Event = Block | Report | End | Idle


class Source:
    """Where samples come from. A network address may instead bring another finder's reports."""

    name: str
    info: StreamInfo | None = None  # None until a network stream has been heard
    start_s: float = 0.0  # of a recording's first sample, counted from its source's sample 0
    duration_s: float | None = None  # from there; None if endless
    live: bool = False  # whether it keeps its own pace
    steps: int = 1  # of a scan: how many tunings it takes to hear all that was asked for
    gain: GainKnob | None = None  # if it can be changed while the source runs
    settings: Settings | None = None  # those of its first block

    def step_on(self) -> None:
        """Go to the next of them. Its samples come as a new run, and none from before the retuning is in it."""

    def events(self) -> Generator[Event, None, None]:
        raise NotImplementedError

    def events_from(self, start_s: float) -> Generator[Event, None, None]:
        """A recording's events from about this far in. A source that can seek does better than this."""
        count = CountLoss()
        with closing(self.events()) as events:
            for event in events:
                if not isinstance(event, Block):
                    yield event
                    continue
                count.follow(event.info, event.index, event.stop, event.uncounted)
                if event.stop > start_s * event.info.sample_rate_hz:
                    yield replace(event, uncounted=count.lost)
                    break
            yield from events


def paced(events: Iterable[Event]) -> Generator[Event, None, None]:
    """Release the samples in short blocks, each when its last would have arrived from a receiver."""
    due_s = asked_s = time.monotonic()
    for event in events:
        if not isinstance(event, Block):
            yield event
            continue
        length_s, made_s = event.duration_s, time.monotonic()
        due_s += max(0.0, min(made_s - asked_s - _MAKING_SHARE * length_s, made_s - due_s - length_s))
        for piece in event.pieces(round(_PACED_S * event.info.sample_rate_hz)):
            # After a stall, carry on from about now instead of racing to catch up.
            due_s = max(due_s, time.monotonic() - 1) + piece.duration_s
            if (early_s := due_s - time.monotonic()) > 0:
                time.sleep(early_s)
            yield replace(piece, waiting_s=max(0.0, -early_s))
        asked_s = time.monotonic()
