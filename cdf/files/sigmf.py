"""SigMF recordings: a pair of files, or an archive of one."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import msgspec

from cdf.base.documents import convert, read_json
from cdf.base.errors import InputError, file_errors
from cdf.files import stored_settings
from cdf.files.facts import Facts, describe
from cdf.files.recorder import Recorder
from cdf.files.recording import Data, Part, Recording, data_file
from cdf.files.sigmf_meta import DATA, MAX_META_BYTES, META, Global, Metadata, SigmfCapture, SigmfSetup, pair
from cdf.model.settings import MAX_RATE_HZ, MIN_RATE_HZ, SourceOptions
from cdf.model.stream import Block, StreamInfo, unix_time_ns

_SAME_CLOCK_NS = 2_000_000  # a capture's time this near to the sample count's is only rounding


def existing_pair(path: Path) -> tuple[Path, Path]:
    """As `pair`, but finding the files if their endings are in capitals."""

    def spelt(usual: Path, ending: str) -> Path:
        capitals = usual.with_name(usual.name.removesuffix(ending) + ending.upper())
        given = [path] if path.suffix.lower() == ending else []
        return next(filter(os.path.exists, (*given, usual, capitals)), usual)

    meta_path, data_path = pair(path)
    return spelt(meta_path, META), spelt(data_path, DATA)


def open_sigmf(path: Path, options: SourceOptions) -> Recording:
    meta_path, data_path = existing_pair(path)
    meta = convert(read_json(meta_path, MAX_META_BYTES), Metadata, meta_path)
    if dataset := meta.header.dataset:
        if Path(dataset).name != dataset or not dataset.isprintable():
            raise InputError(f"{meta_path}: core:dataset is {dataset!r}; it must name a file in the same folder")
        # A renamed recording often still names its old data file.
        if meta_path.with_name(dataset).exists() or not data_path.exists():
            data_path = meta_path.with_name(dataset)
    return _recording(path, str(meta_path), meta, data_file(data_path), options)


def open_archive(path: Path, options: SourceOptions) -> Recording:
    from cdf.files.archive import read_archive

    document, data = read_archive(path)
    return _recording(path, str(path), convert(document, Metadata, path), data, options)


def _recording(path: Path, origin: str, meta: Metadata, data: Data, options: SourceOptions) -> Recording:
    header, captures = meta.header, meta.captures or [SigmfCapture()]
    info = _describe(origin, header, options)
    size = data.size - header.trailing_bytes - sum(capture.header_bytes for capture in captures)
    if size <= 0:
        raise InputError(f"{data.name} is empty: it holds no samples")
    total, spare = divmod(size, info.sample_bytes)
    # Some writers count sample_start from core:offset, and others from the top of the file.
    base = header.first_sample if captures[0].start >= header.first_sample else 0
    starts = [capture.start - base for capture in captures]
    if starts != sorted(starts):
        raise InputError(f"{origin}: its captures are not in order of core:sample_start")
    promised = max(header.sample_count, starts[-1], *(note.start + note.count - base for note in meta.annotations))
    notes = []
    if header.unfinished:
        notes.append(f"{path.name} was cut off or is still being recorded; reading what is there")
    elif spare:
        raise InputError(
            f"{data.name} is truncated: {size} bytes is not a whole number of "
            f"{info.datatype} samples; copy it again or correct core:datatype"
        )
    elif promised > total:
        raise InputError(
            f"{data.name} is truncated: it holds {total} samples and the metadata describes {promised}; copy it again"
        )
    # The captures' times agree with the writer's own idea of the rate, whatever --sample-rate says.
    stated_hz = header.sample_rate_hz or 0
    clock_hz = stated_hz if MIN_RATE_HZ <= stated_hz <= MAX_RATE_HZ else info.sample_rate_hz
    parts: list[Part] = []
    settings = None if header.settings is None else stored_settings.changed(None, header.settings, origin)
    # A bandwidth or a window that went back to its default must not fall back on the one that the recording began with.
    cleared = {key for capture in captures for key, value in (capture.settings or {}).items() if value is None}
    info = msgspec.structs.replace(info, **dict.fromkeys(cleared & {"bandwidth_hz", "window_s"}))
    index, skipped, plain = starts[0], 0, info
    for capture, start, stop in zip(captures, starts, [*starts[1:], total], strict=True):
        if capture.run is not None:
            changed = convert(capture.setup, SigmfSetup, origin)
            setup = {key: getattr(changed, key) for key in changed.__struct_fields__ if key in capture.setup}
            timing = {"loose_start": capture.loose_start, "unclocked": capture.unclocked}
            info = msgspec.structs.replace(plain, run=capture.run, **timing, **setup)
        if capture.global_index is not None:
            if parts and capture.global_index < index and capture.run is None:
                raise InputError(f"{origin}: core:global_index runs backwards")
            index = capture.global_index
        skipped += capture.header_bytes
        info = _retuned(origin, info, capture, index / clock_hz)
        count = min(stop, total) - start
        if capture.settings is not None:
            settings = stored_settings.changed(settings, capture.settings, origin)
        carried = capture.uncounted, capture.pose, capture.gain_db, capture.gain_changing, settings
        parts.append(Part(info, index, skipped + start * info.sample_bytes, count, *carried))
        index += stop - start
    return Recording(path, data, _overridden(parts, options, clock_hz), notes=notes)


def _describe(origin: str, header: Global, options: SourceOptions) -> StreamInfo:
    """The stream before any capture has tuned or timed it."""
    if header.channels not in (1, 2):
        raise InputError(f"{origin}: it has {header.channels} channels; cdf reads one, or two with a reference")
    if not (options.sample_rate_hz or MIN_RATE_HZ <= (header.sample_rate_hz or 0) <= MAX_RATE_HZ):
        stated = "missing" if header.sample_rate_hz is None else f"{header.sample_rate_hz:g}"
        raise InputError(
            f"{origin}: core:sample_rate is {stated}; give --sample-rate, from {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g}"
        )
    # A recording that holds its own array and is real-valued can only be cdf's, of audio, and needs no flag.
    audio = options.audio_input or (header.array is not None and (options.datatype or header.datatype).startswith("r"))
    facts = Facts(sample_rate_hz=header.sample_rate_hz, datatype=header.datatype, channels=header.channels)
    info = describe(
        origin, facts, replace(options, audio_input=audio, centre_hz=None, start_time=None), needs_centre=False
    )
    return msgspec.structs.replace(info, **{key: getattr(header, key) for key in SigmfSetup.__struct_fields__})


def _retuned(origin: str, info: StreamInfo, capture: SigmfCapture, offset_s: float) -> StreamInfo:
    """The stream as a capture leaves it; what the capture does not say carries over."""
    if capture.centre_hz not in (None, info.centre_hz):
        info = msgspec.structs.replace(info, centre_hz=capture.centre_hz)
    if capture.time is None:
        return info
    try:
        start_ns = unix_time_ns(datetime.fromisoformat(capture.time.upper()))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{origin}: core:datetime {capture.time!r} is not an ISO 8601 time") from error
    start_ns -= _whole_us_ns(offset_s)
    if info.start_time_ns is not None and abs(start_ns - info.start_time_ns) < _SAME_CLOCK_NS:
        return info
    return msgspec.structs.replace(info, start_time_ns=start_ns)


def _whole_us_ns(offset_s: float) -> int:
    """Rounded as `StreamInfo.time_text` rounds, so that a time read back is the time written."""
    return round(offset_s * 1e6) * 1000


def _overridden(parts: list[Part], options: SourceOptions, clock_hz: float) -> list[Part]:
    """--centre and --start-time set the first capture, and later ones keep their distance from it."""
    first = parts[0].info
    lead_ns = _whole_us_ns(parts[0].index / first.sample_rate_hz)
    start_ns = None
    if options.start_time is not None:
        start_ns = unix_time_ns(options.start_time) - lead_ns
    elif first.start_time_ns is not None:
        start_ns = first.start_time_ns + _whole_us_ns(parts[0].index / clock_hz) - lead_ns

    def moved(own: Any, firsts: Any, wanted: Any) -> Any:
        if wanted is None or wanted == firsts:
            return own
        return wanted if own is None or firsts is None else wanted + (own - firsts)

    def corrected(info: StreamInfo) -> StreamInfo:
        return msgspec.structs.replace(
            info,
            centre_hz=moved(info.centre_hz, first.centre_hz, options.centre_hz),
            start_time_ns=moved(info.start_time_ns, first.start_time_ns, start_ns),
        )

    return [replace(part, info=corrected(part.info)) for part in parts]


def write_sigmf(
    path: Path, info: StreamInfo, blocks: Iterable[Block], description: str, annotations: Sequence[dict[str, Any]] = ()
) -> None:
    """Write a whole recording. Files already at `path` are replaced only once the new ones are complete."""
    meta_path, data_path = pair(path)
    with file_errors("write", data_path), TemporaryDirectory(".part", "cdf-", data_path.parent) as folder:
        draft = Path(folder, data_path.name)
        with Recorder(
            draft,
            array=info.array,
            frequencies_hz=info.frequencies_hz,
            description=description,
            annotations=annotations,
        ) as recorder:
            for block in blocks:
                recorder.write(block)
        draft.replace(data_path)
        pair(draft)[0].replace(meta_path)
