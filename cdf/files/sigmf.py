"""SigMF recordings, read and written a block at a time."""

import json
from collections.abc import Generator, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, field

from cdf.array.model import Array
from cdf.documents import convert, read_json
from cdf.errors import InputError, file_errors
from cdf.stream import Block, End, Event, Frequencies, Frequency, SampleRate, Source, StreamInfo, unix_time_ns

META, DATA = ".sigmf-meta", ".sigmf-data"
EXTENSION_VERSION = "1.0.0"
MAX_META_BYTES = 64 << 20
_SAME_CLOCK_NS = 2_000_000  # a capture's time this near to the sample count's is only rounding

_Count = Annotated[int, Meta(ge=0, le=1 << 62)]


class _Global(msgspec.Struct, kw_only=True):
    datatype: str = field(name="core:datatype")
    sample_rate_hz: SampleRate = field(name="core:sample_rate")
    channels: int = field(name="core:num_channels", default=1)
    first_sample: _Count = field(name="core:offset", default=0)
    trailing_bytes: _Count = field(name="core:trailing_bytes", default=0)
    array: Array | None = field(name="cdf:array", default=None)
    frequencies_hz: Frequencies = field(name="cdf:frequencies_hz", default=())
    sample_count: _Count = field(name="cdf:sample_count", default=0)


class _Capture(msgspec.Struct, kw_only=True):
    start: _Count = field(name="core:sample_start", default=0)
    global_index: _Count | None = field(name="core:global_index", default=None)
    header_bytes: _Count = field(name="core:header_bytes", default=0)
    centre_hz: Frequency | None = field(name="core:frequency", default=None)
    time: str | None = field(name="core:datetime", default=None)


class _Annotation(msgspec.Struct, kw_only=True):
    start: _Count = field(name="core:sample_start", default=0)
    count: _Count = field(name="core:sample_count", default=0)


class _Metadata(msgspec.Struct, kw_only=True):
    header: _Global = field(name="global")
    captures: list[_Capture] = []
    annotations: list[_Annotation] = []


def pair(path: Path) -> tuple[Path, Path]:
    """The metadata and data files of a recording named by either, or by their common stem."""
    stem = str(path.with_suffix("") if path.suffix in (META, DATA) else path)
    return Path(stem + META), Path(stem + DATA)


class SigmfSource(Source):
    def __init__(self, path: Path, audio: bool = False) -> None:
        self.name = path.name
        self._meta_path, self._data_path = pair(path)
        meta = convert(read_json(self._meta_path, MAX_META_BYTES), _Metadata, self._meta_path)
        header, captures = meta.header, meta.captures or [_Capture()]
        info = self._describe(header, audio)
        total = self._count_samples(meta, info)
        # Some writers count sample_start from core:offset, and others from the top of the file.
        base = header.first_sample if captures[0].start >= header.first_sample else 0
        starts = [capture.start - base for capture in captures]
        if starts != sorted(starts):
            raise self._fault("its captures are not in order of core:sample_start")
        promised = max(header.sample_count, starts[-1], *(a.start + a.count - base for a in meta.annotations))
        if promised > total:
            raise InputError(
                f"{self._data_path} is truncated: it holds {total} samples and the metadata "
                f"describes {promised}; copy it again"
            )
        self._parts: list[tuple[StreamInfo, int, int, int]] = []  # info, index, byte position, samples
        index, skipped = starts[0], 0
        for capture, start, stop in zip(captures, starts, [*starts[1:], total], strict=True):
            if capture.global_index is not None:
                if self._parts and capture.global_index < index:
                    raise self._fault("core:global_index runs backwards")
                index = capture.global_index
            skipped += capture.header_bytes
            info = self._retuned(info, capture, index)
            self._parts.append((info, index, skipped + start * info.sample_bytes, stop - start))
            index += stop - start
        self.info = self._parts[0][0]
        self.duration_s = index / info.sample_rate_hz

    def events(self) -> Generator[Event, None, None]:
        with file_errors("read", self._data_path), self._data_path.open("rb") as file:
            for info, index, position, count in self._parts:
                file.seek(position)
                for done in range(0, count, info.block_samples):
                    size = min(info.block_samples, count - done) * info.sample_bytes
                    raw = file.read(size)
                    if len(raw) < size:
                        raise InputError(f"{self._data_path} was truncated while it was being read")
                    yield Block(info, index + done, info.unpack(raw))
        yield End()

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self._meta_path}: {cause}")

    def _describe(self, header: _Global, audio: bool) -> StreamInfo:
        if header.channels not in (1, 2):
            raise self._fault(f"it has {header.channels} channels; cdf reads one, or two with a reference")
        try:
            info = StreamInfo(
                sample_rate_hz=header.sample_rate_hz,
                centre_hz=None,
                datatype=header.datatype,
                channels=header.channels,
                array=header.array,
                frequencies_hz=header.frequencies_hz,
            )
        except ValueError as error:
            raise self._fault(str(error)) from error
        if info.is_audio and not audio:
            raise self._fault(
                f"its samples are real-valued ({header.datatype}), not IQ; "
                "if they are an FM receiver's audio and a reference, add --audio-input"
            )
        if audio and not info.is_audio:
            raise self._fault("its samples are IQ, not audio; leave out --audio-input")
        return info

    def _count_samples(self, meta: _Metadata, info: StreamInfo) -> int:
        with file_errors("read", self._data_path), self._data_path.open("rb") as file:
            size = file.seek(0, 2)
        size -= meta.header.trailing_bytes + sum(capture.header_bytes for capture in meta.captures)
        if size <= 0:
            raise InputError(f"{self._data_path} is empty: it holds no samples")
        if size % info.sample_bytes:
            raise InputError(
                f"{self._data_path} is truncated: {size} bytes is not a whole number of "
                f"{info.datatype} samples; copy it again or correct core:datatype"
            )
        return size // info.sample_bytes

    def _retuned(self, info: StreamInfo, capture: _Capture, index: int) -> StreamInfo:
        """The stream as a capture leaves it; what the capture does not say carries over."""
        if capture.centre_hz is not None:
            info = msgspec.structs.replace(info, centre_hz=capture.centre_hz)
        if capture.time is None:
            return info
        try:
            start_ns = unix_time_ns(datetime.fromisoformat(capture.time))
        except (ValueError, OverflowError) as error:
            raise self._fault(f"core:datetime {capture.time!r} is not an ISO 8601 time") from error
        start_ns -= round(index / info.sample_rate_hz * 1e9)
        if info.start_time_ns is not None and abs(start_ns - info.start_time_ns) < _SAME_CLOCK_NS:
            return info
        return msgspec.structs.replace(info, start_time_ns=start_ns)


def write_sigmf(
    path: Path,
    info: StreamInfo,
    blocks: Iterable[Block],
    description: str,
    annotations: Sequence[dict[str, Any]] = (),
) -> None:
    """Write a whole recording. Files already at `path` are replaced only once the new ones are complete."""
    meta_path, data_path = pair(path)
    drafts = [name.with_name(name.name + ".part") for name in (meta_path, data_path)]
    captures: list[dict[str, Any]] = []
    written, expected = 0, None
    try:
        with file_errors("write", data_path):
            with drafts[1].open("wb") as file:
                for block in blocks:
                    if block.index != expected:
                        captures.append(_capture(block, written))
                    file.write(block.data.tobytes())
                    written, expected = written + len(block.data), block.stop
            header = {
                "core:version": "1.2.0",
                "core:datatype": info.datatype,
                "core:sample_rate": info.sample_rate_hz,
                "core:num_channels": info.channels,
                "core:description": description,
                "core:recorder": "cdf",
                "core:extensions": [{"name": "cdf", "version": EXTENSION_VERSION, "optional": True}],
                "cdf:array": msgspec.to_builtins(info.array),
                "cdf:frequencies_hz": info.frequencies_hz,
                "cdf:sample_count": written,
            }
            meta = {"global": header, "captures": captures, "annotations": annotations}
            drafts[0].write_text(json.dumps(meta, indent=2) + "\n", encoding="utf-8")
            drafts[1].replace(data_path)
            drafts[0].replace(meta_path)
    finally:
        for draft in drafts:
            if draft.is_file():
                draft.unlink()


def _capture(block: Block, position: int) -> dict[str, Any]:
    capture = {
        "core:sample_start": position,
        "core:global_index": block.index,
        "core:frequency": block.info.centre_hz,
        "core:datetime": block.info.time_text(block.index / block.info.sample_rate_hz),
    }
    return {key: value for key, value in capture.items() if value is not None}
