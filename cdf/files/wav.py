"""WAV and RF64 files, with the samples in one `data` chunk or many, and sizes that may be wrong.

libsndfile stops at the first `data` chunk and hides `auxi`, so the chunks are walked here.
"""

import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cdf.base.errors import InputError
from cdf.files.names import read_name
from cdf.files.recording import Bytes, Data, Part, Recording, data_file, whole_samples
from cdf.files.wav_header import CHUNK, MOST_HEADER_BYTES, OPENING_BYTES, WavHeader, is_unknown
from cdf.model.settings import SourceOptions

_USUAL_CHUNKS = (b"data", b"kiwi", b"auxi", b"LIST", b"JUNK", b"id3 ", b"ID3 ", b"fmt ")
_MOST_STRAY_BYTES = 4096  # after the last chunk: padding, or a music player's tag
_WRAP = 1 << 32
_KIWI = struct.Struct("<BxII")  # minutes since a GPS fix, seconds of the week, nanoseconds
_NO_FIX = 254
_WEEK_S = 7 * 86400


def open_wav(path: Path, options: SourceOptions) -> Recording:
    whole, facts = data_file(path), read_name(path)
    with whole.open() as file:
        layout = _Layout(whole, file, facts.notes)
    info, packing = layout.header.stream(facts, options)
    width = packing.sample_bytes
    total = whole_samples(path.name, layout.starts[-1], width, facts.notes)
    parts: list[Part] = []
    first = lost = 0
    for stop, missing in [*layout.breaks(layout.header.bytes_per_s, width), (total, 0)]:
        parts.append(Part(info, first + lost, first * width, stop - first, uncounted=bool(parts)))
        first, lost = stop, lost + missing

    @contextmanager
    def samples() -> Iterator[Bytes]:
        with whole.open() as file:
            yield _Joined(layout, file)

    return Recording(path, Data(whole.name, layout.starts[-1], samples), parts, packing, facts.notes)


class _Layout:
    """Where the samples lie. A KiwiSDR writes 85,000 chunks an hour, so they are listed in plain arrays."""

    def __init__(self, whole: Data, file: Bytes, notes: list[str]) -> None:
        self._name, self._end, self._file, self._notes = whole.name, whole.size, file, notes
        self.header = WavHeader(whole.name, file.read(OPENING_BYTES))
        self.positions = array("q")  # of each chunk's samples in the file
        self.starts = array("q", [0])  # the bytes of samples before each chunk, and lastly of them all
        self._stamps_at, self._stamps_s = array("q"), array("d")  # KiwiSDR's times, by bytes of samples before them
        position = OPENING_BYTES
        while chunk := self._chunk_at(position):
            kind, size = chunk
            position += CHUNK.size
            if kind == b"data":
                size = self._true_size(position, self.header.data_bytes(size))
                self.positions.append(position)
                self.starts.append(self.starts[-1] + size)
            elif kind == b"kiwi":
                self._stamp(file.read(_KIWI.size))
            else:
                self.header.take(kind, file.read(min(size, MOST_HEADER_BYTES)))
            position += size + size % 2
        if not self.positions:
            raise InputError(f"{self._name} has no data chunk: its header is truncated or damaged; copy it again")
        if len(self.positions) > 1 and self._is_cut():
            raise self._truncated(self._end, self.header.riff_bytes)
        if len(self.positions) > 1 and self._end - position > _MOST_STRAY_BYTES:
            notes.append(f"{self._name} is damaged after byte {position}, so the rest of it is not read")

    def breaks(self, bytes_per_s: float, sample_bytes: int) -> Iterator[tuple[int, int]]:
        """Where the time stamps show that blocks were dropped: the samples before, and about how many are missing."""
        for later in range(1, len(self._stamps_s)):
            at, held = self._stamps_at[later], self._stamps_at[later] - self._stamps_at[later - 1]
            passed_s = (self._stamps_s[later] - self._stamps_s[later - 1]) % _WEEK_S
            if held and passed_s < _WEEK_S / 2 and passed_s * bytes_per_s > 1.5 * held:
                yield at // sample_bytes, round((passed_s * bytes_per_s - held) / sample_bytes)

    def _stamp(self, body: bytes) -> None:
        fix_age, seconds, nanoseconds = _KIWI.unpack(body.ljust(_KIWI.size, b"\0"))
        if fix_age < _NO_FIX and (seconds or nanoseconds):
            self._stamps_at.append(self.starts[-1])
            self._stamps_s.append(seconds + nanoseconds / 1e9)

    def _chunk_at(self, position: int) -> tuple[bytes, int] | None:
        if position + CHUNK.size > self._end:
            return None
        self._file.seek(position)
        kind, size = CHUNK.unpack(self._file.read(CHUNK.size).ljust(CHUNK.size, b"\0"))
        is_text = all(32 <= letter < 127 for letter in kind)
        return (kind, size) if kind in _USUAL_CHUNKS or (is_text and position + size < self._end) else None

    def _true_size(self, position: int, stated: int) -> int:
        """Of a data chunk. A crash leaves the size zero or stale, and past 4 GiB it wraps."""
        room = self._end - position
        if stated > room:
            if not is_unknown(stated) and (not self.positions or self._is_cut()):
                raise self._truncated(room, stated)
            return room
        if self.positions:
            return stated or (0 if self._chunk_at(position) else room)
        size = stated + (room - stated) // _WRAP * _WRAP
        after = position + size + size % 2
        following = self._chunk_at(after)
        # 8-bit samples can spell a chunk's name, so an unusual one must also lie within the file's own length.
        if following and (
            following[0] in _USUAL_CHUNKS or (size and (self.header.riff_bytes - self._end) % _WRAP == 0)
        ):
            return size
        if stated and self._end - after <= _MOST_STRAY_BYTES:
            return size
        self._notes.append(f"{self._name} was not closed properly, so its samples are taken to run to its end")
        return room

    def _is_cut(self) -> bool:
        return self._end < self.header.riff_bytes - CHUNK.size and not is_unknown(self.header.riff_bytes - 8)

    def _truncated(self, held: int, stated: int) -> InputError:
        return InputError(f"{self._name} is truncated: it holds {held} of {stated} bytes; copy it again")


class _Joined:
    """The data chunks read as if they were one."""

    def __init__(self, layout: _Layout, file: Bytes) -> None:
        self._layout, self._file = layout, file
        self._at = 0

    def seek(self, position: int) -> int:
        self._at = position
        return position

    def read(self, size: int) -> bytes:
        starts, pieces = self._layout.starts, []
        stop = min(self._at + size, starts[-1])
        while self._at < stop:
            number = bisect_right(starts, self._at) - 1
            self._file.seek(self._layout.positions[number] + self._at - starts[number])
            length = min(stop, starts[number + 1]) - self._at
            pieces.append(self._file.read(length))
            self._at += length
        return b"".join(pieces)
