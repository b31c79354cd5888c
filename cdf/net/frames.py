"""The wire format, as docs/reference/formats.md sets it out: a topic, a JSON header and, for samples, their bytes."""

from collections.abc import Sequence
from typing import Annotated

import msgspec
from msgspec import Meta

from cdf.model.gain import GainDb
from cdf.model.pose import Pose
from cdf.model.records import Report
from cdf.model.stream import Block, End, StreamInfo

VERSION = 1
TOPIC_PREFIX = b"cdf."
MAX_PART_BYTES = 16 << 20
MAX_HEADER_BYTES = 1 << 20
_IQ, _BEARINGS, _END = b"cdf.iq", b"cdf.bearings", b"cdf.end"


class FrameError(ValueError):
    """A message that this version cannot read."""


class _Versioned(msgspec.Struct):
    version: int


class _Place(msgspec.Struct):
    index: Annotated[int, Meta(ge=0, le=1 << 53)]
    uncounted: bool = False
    count_lost: bool = False
    pose: Pose | None = None
    live: bool = False
    gain_db: GainDb | None = None
    gain_changing: bool = False


def encode(event: Block | Report | End, count_lost: bool = False) -> list[bytes]:
    def header(fields: dict[str, object]) -> bytes:
        return msgspec.json.encode({"version": VERSION, **fields})

    if isinstance(event, Block):
        time = event.info.time_text(event.index / event.info.sample_rate_hz)
        fields = {
            "index": event.index,
            "time": time,
            "uncounted": event.uncounted,
            "count_lost": count_lost,
            "pose": event.pose,
            "live": event.waiting_s is not None,
            "gain_db": event.gain_db,
            "gain_changing": event.gain_changing,
            **msgspec.structs.asdict(event.info),
        }
        return [_IQ, header(fields), event.data.tobytes()]
    if isinstance(event, Report):
        return [_BEARINGS, header(msgspec.structs.asdict(event))]
    return [_END, header({})]


def decode(parts: Sequence[bytes], next_index: int | None = None) -> Block | Report | End:
    """Samples that do not start at `next_index` follow some that were missed, which may have lost the count."""
    if len(parts) != {_IQ: 3, _BEARINGS: 2, _END: 2}.get(parts[0]) or len(parts[1]) > MAX_HEADER_BYTES:
        raise FrameError("it is not a cdf frame")
    topic, header = parts[:2]
    try:
        version = msgspec.json.decode(header, type=_Versioned).version
        if version != VERSION:
            raise ValueError(f"it is version {version} and this cdf reads version {VERSION}")
        if topic == _BEARINGS:
            return msgspec.json.decode(header, type=Report)
        if topic == _END:
            return End()
        info = msgspec.json.decode(header, type=StreamInfo)
        if len(parts[2]) % info.sample_bytes:
            raise ValueError(f"{len(parts[2])} bytes is not a whole number of {info.datatype} samples")
        place = msgspec.json.decode(header, type=_Place)
        uncounted = place.uncounted or (place.count_lost and place.index != next_index)
        return Block(
            info,
            place.index,
            info.unpack(parts[2]),
            uncounted=uncounted,
            pose=place.pose,
            waiting_s=0.0 if place.live else None,
            gain_db=place.gain_db,
            gain_changing=place.gain_changing,
        )
    except (ValueError, msgspec.MsgspecError, RecursionError) as error:
        raise FrameError(str(error)[:200]) from error
