"""Writing SigMF so that it opens at every moment, however the writing ends.

The metadata is written first and only ever patched in place. A capture is entered before its samples are, so no
gap can go unrecorded, and finishing needs no more room on the disk.
"""

import itertools
import json
import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from io import FileIO
from pathlib import Path
from typing import Any, Self

import msgspec

from cdf.array.geometry import Array
from cdf.base.errors import InputError, file_errors
from cdf.files import stored_settings
from cdf.files.sigmf_meta import MAX_META_BYTES, SigmfSetup, pair
from cdf.model.settings import Settings
from cdf.model.stream import Block, StreamInfo

EXTENSION_VERSION = "1.1.0"

_SETUP = SigmfSetup.__struct_fields__
_STATE_WIDTH = 40  # room for a sample count of 20 digits
_TAIL = b"\n  ]\n}\n"
_log = logging.getLogger("cdf")


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse a name that cannot be written, or that is taken."""
    meta_path, data_path = pair(path)
    with file_errors("write", data_path):
        if path.name in ("", "..", "-") or not data_path.parent.is_dir():
            raise InputError(f"cannot write {path}: give a recording's name in a folder that exists")
        if not os.access(data_path.parent, os.W_OK | os.X_OK):
            raise InputError(f"cannot write {path}: the folder is read-only; choose another")
        for existing in filter(os.path.lexists, (meta_path, data_path)):
            if not overwrite:
                raise InputError(f"{existing} exists; give --output another name, or add --overwrite")
            if existing.is_dir():
                raise InputError(f"{existing} is a folder; give --output another name")


class Recorder:
    """Blocks in, a recording out. Nothing on disk is touched until the first samples come.

    The array, the channels, the bandwidth and the window default to the stream's own. One who starts part-way
    through a stream must mark the first block `uncounted` if the count is already lost (see `Count`).
    """

    def __init__(
        self,
        path: Path,
        *,
        array: Array | None,
        frequencies_hz: Sequence[float],
        overwrite: bool = False,
        bandwidth_hz: float | None = None,
        window_s: float | None = None,
        description: str = "",
        annotations: Sequence[dict[str, Any]] = (),
    ) -> None:
        check_output(path, overwrite)
        self.paths: list[Path] = []  # the metadata of each recording begun; usually one
        self.duration_s = 0.0  # of the samples written
        self.has_array = False
        self._path, self._overwrite = path, overwrite
        given = SigmfSetup(
            array=array, frequencies_hz=tuple(frequencies_hz), bandwidth_hz=bandwidth_hz, window_s=window_s
        )
        self._setup = {key: value for key, value in msgspec.structs.asdict(given).items() if value}
        self._description, self._annotations = description, annotations
        self._files: _Files | None = None
        self._uncounted = self._closed = False

    def write(self, block: Block) -> None:
        """If the disk refuses, the recording is finished as it stands and `InputError` says so."""
        if self._closed:
            raise ValueError("the recording is closed")
        self._uncounted |= block.uncounted
        if not len(block.data):
            return
        info = msgspec.structs.replace(block.info, **self._setup)
        try:
            with file_errors("write", pair(self.paths[-1] if self.paths else self._path)[1]):
                if self._files is None or not self._files.can_hold(info):
                    self._files = self._begin(info, block.settings)
                self._files.append(replace(block, info=info, uncounted=self._uncounted))
        except InputError as error:
            with suppress(InputError):
                self.close()
            raise InputError(f"{error}; the recording stops after {self.duration_s:.1f} s") from error
        self._uncounted, self.has_array = False, info.array is not None
        self.duration_s += len(block.data) / info.sample_rate_hz

    def close(self) -> None:
        self._closed = True
        self._finish()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _finish(self) -> None:
        files, self._files = self._files, None
        if files is not None:
            with file_errors("finish", self.paths[-1]):
                if files.finish() == 0:  # not worth keeping, and it would stand in the way of another try
                    for name in pair(self.paths.pop()):
                        name.unlink()

    def _begin(self, info: StreamInfo, settings: Settings | None) -> "_Files":
        self._finish()
        names = pair(self._path)
        if self.paths:
            numbered = (pair(Path(f"{names[0].with_suffix('')}-{number}")) for number in itertools.count(2))
            names = next(free for free in numbered if not any(map(os.path.lexists, free)))
            _log.warning("%s cannot hold what follows, so the recording goes on in %s", self.paths[-1], names[0])
        elif self._overwrite:
            for name in names:
                name.unlink(missing_ok=True)
        files = _Files(names, info, settings, self._description, self._annotations)
        self.paths.append(names[0])
        return files


class _Files:
    """One pair, which has one sample rate and one format."""

    def __init__(
        self,
        names: tuple[Path, Path],
        info: StreamInfo,
        settings: Settings | None,
        description: str,
        annotations: Sequence[dict[str, Any]],
    ) -> None:
        self._first = info
        self._last: Block | None = None
        self._count = 0
        header = {
            "core:version": "1.2.0",
            "core:datatype": info.datatype,
            "core:sample_rate": info.sample_rate_hz,
            "core:num_channels": info.channels,
            "core:description": description,
            "core:recorder": "cdf",
            "core:extensions": [{"name": "cdf", "version": EXTENSION_VERSION, "optional": True}],
            **{f"cdf:{key}": msgspec.to_builtins(getattr(info, key)) for key in _SETUP},
        }
        lines = "".join(f'    "{key}": {json.dumps(value)},\n' for key, value in header.items() if value)
        if settings:
            lines += f'    "cdf:settings": {json.dumps(stored_settings.changes(settings))},\n'
        opening = f'{{\n  "global": {{\n{lines}    '
        notes = json.dumps(list(annotations), indent=2).replace("\n", "\n  ")
        state = '"cdf:unfinished": true'.ljust(_STATE_WIDTH)
        text = f'{opening}{state}\n  }},\n  "annotations": {notes},\n  "captures": ['
        self._state_at, self._tail_at = len(opening), len(text)  # JSON is written as ASCII
        with ExitStack() as undo:
            opened = []
            for name in names:
                opened.append(FileIO(name, "x"))
                undo.callback(name.unlink)
                undo.callback(opened[-1].close)
            self._meta, self._data = opened
            _write(self._meta, 0, text.encode() + _TAIL)
            undo.pop_all()

    def can_hold(self, info: StreamInfo) -> bool:
        same = all(
            getattr(info, key) == getattr(self._first, key) for key in ("sample_rate_hz", "datatype", "channels")
        )
        return same and self._tail_at < MAX_META_BYTES - (1 << 20)

    def append(self, block: Block) -> None:
        last = self._last
        afresh = last is None or block.info != last.info or block.index < last.stop
        if last is None or afresh or block.uncounted or block.index != last.stop or _state(block) != _state(last):
            entry = f"{',' if last else ''}\n    {json.dumps(self._capture(block, afresh))}".encode()
            _write(self._meta, self._tail_at + len(_TAIL), b" " * len(entry))  # a full disk fails here, harmlessly
            _write(self._meta, self._tail_at, entry + _TAIL)
            self._tail_at += len(entry)
        samples = block.data.astype(block.info.format.dtype, copy=False)
        _write(self._data, self._count * block.info.sample_bytes, samples.tobytes())
        self._last, self._count = block, self._count + len(samples)

    def finish(self) -> int:
        """Gives the number of samples held."""
        with self._meta, self._data:
            count = self._data.seek(0, os.SEEK_END) // self._first.sample_bytes  # a failed write may be part done
            self._data.truncate(count * self._first.sample_bytes)
            os.fsync(self._data)
            _write(self._meta, self._state_at, f'"cdf:sample_count": {count}'.ljust(_STATE_WIDTH).encode())
            os.fsync(self._meta)
        return count

    def _capture(self, block: Block, afresh: bool) -> dict[str, Any]:
        info = block.info
        capture: dict[str, Any] = {
            "core:sample_start": self._count,
            "core:global_index": block.index,
            "core:frequency": info.centre_hz,
            "core:datetime": info.time_text(block.index / info.sample_rate_hz),
            "cdf:uncounted": block.uncounted or None,
            "cdf:gain_db": block.gain_db,
            "cdf:gain_changing": block.gain_changing or None,
        }
        if (pose := block.pose) is not None:
            capture["cdf:pose"] = msgspec.to_builtins(pose)
            if pose.latitude_deg is not None and pose.longitude_deg is not None and not pose.stale:
                capture["core:geolocation"] = {"type": "Point", "coordinates": [pose.longitude_deg, pose.latitude_deg]}
        if block.settings and self._last and block.settings != self._last.settings:
            capture["cdf:settings"] = stored_settings.changes(block.settings, self._last.settings) or None
        if afresh:
            changed = {key: getattr(info, key) for key in _SETUP if getattr(info, key) != getattr(self._first, key)}
            capture["cdf:run"] = info.run
            capture["cdf:loose_start"] = info.loose_start or None
            capture["cdf:unclocked"] = info.unclocked or None
            capture["cdf:setup"] = msgspec.to_builtins(changed) or None
        return {key: value for key, value in capture.items() if value is not None}


def _state(block: Block) -> object:
    """What a capture says of all its samples."""
    return block.pose, block.gain_db, block.gain_changing, block.settings


def _write(file: FileIO, position: int, content: bytes) -> None:
    file.seek(position)
    left = memoryview(content)
    while left:
        left = left[file.write(left) :]
