"""Samples from standard input or a named pipe: bare, or with a WAV header."""

import logging
import os
import queue
import stat
import sys
import threading
import time
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO

from cdf.base.errors import InputError, file_errors
from cdf.files.facts import Facts, describe
from cdf.files.names import read_name
from cdf.files.recording import Packing, whole_samples
from cdf.files.tempo import Tempo
from cdf.files.wav_header import CHUNK, MOST_HEADER_BYTES, OPENING_BYTES, WavHeader, is_unknown, is_wav
from cdf.model.settings import SourceOptions
from cdf.model.stream import Block, End, Event, Idle, Source, StreamInfo

_PIECE_BYTES = 1 << 20  # the most that Linux lets a pipe hold unasked
_MOST_BYTES = 1 << 24  # over three seconds of an RTL-SDR at full speed
_IDLE_S = 0.1
_log = logging.getLogger("cdf")


class _Intake:
    """Reads ahead on a thread, because a receiver whose pipe is full drops samples and cannot say so.

    When this is full too, the writer waits: nothing that reached the pipe is ever dropped.
    """

    def __init__(self, name: str, path: Path | None) -> None:
        self.held = bytearray()
        self.ended = False
        self.tempo: Tempo | None = None  # once the samples' rate is known
        self._name = name
        self._pieces: queue.SimpleQueue[bytes | OSError] = queue.SimpleQueue()
        self._read_bytes = self._gathered_bytes = 0  # each is written by one thread alone
        self._room = threading.Event()
        self._closed = threading.Event()
        threading.Thread(target=self._read, args=(path,), name="cdf pipe", daemon=True).start()

    @property
    def waiting_s(self) -> float | None:
        """Of signal that is yet to be taken; None unless it comes from a radio."""
        if self.tempo is None or not self.tempo.is_radio:
            return None
        return (self._read_bytes - self._gathered_bytes + len(self.held)) / self.tempo.bytes_per_s

    def _read(self, path: Path | None) -> None:
        try:
            # Unbuffered, since Python cannot exit while a thread holds the lock of sys.stdin.
            with open(0 if path is None else path, "rb", buffering=0, closefd=path is not None) as file:
                widen(file)
                while not self._closed.is_set() and (piece := file.read(_PIECE_BYTES)) != b"":
                    if piece is None:  # the writer made the pipe non-blocking
                        self._closed.wait(0.005)
                    else:
                        self._put(piece)
            self._pieces.put(b"")
        except OSError as error:
            self._pieces.put(error)

    def _put(self, piece: bytes) -> None:
        self._read_bytes += len(piece)
        self._pieces.put(piece)
        was_held = False
        while self._read_bytes - self._gathered_bytes >= _MOST_BYTES and not self._closed.is_set():
            self._room.wait(_IDLE_S)
            self._room.clear()
            was_held = True
        if self.tempo:
            self.tempo.add(len(piece), time.monotonic(), was_held)

    def gather(self, size: int, timeout_s: float) -> bool:
        """Add to what is held, up to about `size`, waiting only for the first piece. False if none came."""
        came = False
        with suppress(queue.Empty), file_errors("read", self._name):
            while not self.ended and len(self.held) < size:
                piece = self._pieces.get(not came, timeout_s)
                if isinstance(piece, OSError):
                    raise piece
                self.held += piece
                self._gathered_bytes += len(piece)
                self._room.set()
                came, self.ended = True, not piece
        return came

    def take(self, size: int) -> bytes:
        """The next bytes, however long they take; fewer only at the end."""
        while not self.ended and len(self.held) < size:
            self.gather(size, _IDLE_S)
        taken = bytes(self.held[:size])
        del self.held[:size]
        return taken

    def close(self) -> None:
        self._closed.set()
        self._room.set()


def widen(pipe: IO[bytes]) -> None:
    """Linux's default holds only 4 ms of a HackRF."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIECE_BYTES)


class PipeSource(Source):
    info: StreamInfo

    def __init__(self, path: Path | None, options: SourceOptions) -> None:
        """With no path, standard input. With no datatype, this waits to see whether a WAV header comes."""
        self.name = "standard input" if path is None else path.name
        with file_errors("read", self.name):
            self.live = path is not None or not stat.S_ISREG(os.fstat(0).st_mode)
        if path is None and os.isatty(0):
            raise InputError("standard input is a terminal; pipe samples in, as in `rtl_sdr ... - | cdf log - ...`")
        facts = Facts() if path is None else read_name(path)
        self._notes = facts.notes
        self._header: WavHeader | None = None
        self._left: int | None = None  # bytes of a WAV data chunk; None is all that come
        self._played = False
        self._intake = _Intake(self.name, path)
        try:
            self.info, self._packing = self._describe(facts, options)
        except BaseException:
            self._intake.close()
            raise
        self._intake.tempo = Tempo(self.info.sample_rate_hz * self._packing.sample_bytes, _MOST_BYTES // 4)

    def _describe(self, facts: Facts, options: SourceOptions) -> tuple[StreamInfo, Packing]:
        if not (options.datatype or facts.datatype) and is_wav(opening := self._intake.take(OPENING_BYTES)):
            self._header = WavHeader(self.name, opening)
            self._left = self._next_data(self._header)
            return self._header.stream(facts, options)
        if options.audio_input:
            facts.channels, facts.centre_hz = 2, None
        info = describe(self.name, facts, options)
        return info, Packing(info.sample_bytes)

    def events(self) -> Generator[Event, None, None]:
        if self._played:
            raise InputError(f"{self.name} cannot be played again; to loop or seek, `cdf record` it first")
        self._played = True
        self._tell()
        index, width, spare = 0, self._packing.sample_bytes, b""
        with closing(self._intake):
            for piece in self._pieces(self.info.block_samples * width):
                raw = spare + piece
                whole = len(raw) - len(raw) % width
                samples, spare = self._packing.unpack(self.info, raw[:whole]), raw[whole:]
                yield Block(self.info, index, samples, waiting_s=self._intake.waiting_s) if whole else Idle()
                index += len(samples)
        if not index:
            raise InputError(f"{self.name} ended with no samples; check the program that feeds it")
        if self._left:
            self._notes.append(f"{self.name} ended {self._left} bytes short of what its WAV header promised")
        whole_samples(self.name, len(spare), width, self._notes)
        self._tell()
        yield End()

    def _tell(self) -> None:
        while self._notes:
            _log.warning("%s", self._notes.pop(0))

    def _pieces(self, most: int) -> Generator[bytes, None, None]:
        """The samples' bytes as they come, and an empty piece whenever none have for a moment."""
        intake = self._intake
        if self._header is None:
            while not intake.ended and len(intake.held) < OPENING_BYTES:
                if not intake.gather(OPENING_BYTES, _IDLE_S):
                    yield b""
            if is_wav(bytes(intake.held[:OPENING_BYTES])):
                raise InputError(f"{self.name} begins with a WAV header, which gives its format; leave out --datatype")
        while self._left != 0 and (intake.held or not intake.ended):
            intake.gather(most, 0 if intake.held else _IDLE_S)
            piece = intake.take(min(most, len(intake.held), self._left or most))
            yield piece
            if self._header and self._left:
                self._left = (self._left - len(piece)) or self._next_data(self._header)

    def _next_data(self, header: WavHeader) -> int | None:
        """Pass the chunks before the next samples, and give their size: None if it is not known, 0 at the end."""
        while len(opening := self._intake.take(CHUNK.size)) == CHUNK.size:
            kind, size = CHUNK.unpack(opening)
            if kind == b"data":
                size = header.data_bytes(size)
                return None if is_unknown(size) else size
            if not all(32 <= letter < 127 for letter in kind):
                raise InputError(f"{self.name} is not the length that its WAV header says; send bare samples instead")
            for done in range(0, size + size % 2, MOST_HEADER_BYTES):
                body = self._intake.take(min(MOST_HEADER_BYTES, size + size % 2 - done))
                if not done:
                    header.take(kind, body)
        return 0
