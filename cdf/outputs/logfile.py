"""A log on disk that holds whole records only, however its writer ends."""

import codecs
import logging
import os
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from cdf.base.errors import InputError, file_errors
from cdf.model.records import Bearing
from cdf.outputs.formats import Format
from cdf.outputs.manner import CannotAppendError, Manner, is_log_of, manner_of

_SYNC_S = 5.0  # more often would wear out an SD card
_CHUNK_BYTES = 1 << 16
_FIRST_BYTES = 512  # they hold the header, which is the first thing that a spreadsheet changes
_log = logging.getLogger("cdf")


def lines(form: Format, bearings: Iterable[Bearing], is_first: bool) -> str:
    text = "".join(f"{form.joint}{line}\n" for line in map(form.line, bearings) if line is not None)
    return text.removeprefix(form.joint) if is_first else text


def write_all(file: FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) or 0 :]


class NotALogError(InputError):
    """The file holds something else, which is left alone."""


class LogFile:
    """Appends to a regular file that is new, or already a log of the same format, in that log's own manner.

    It raises `CannotAppendError`, with nothing written, when the records must go to another file.
    """

    def __init__(self, form: Format, path: Path) -> None:
        self._manner, self._path = Manner(form), path
        self._end = 0  # of the records, where any footer begins
        self._has_records = False
        self._synced_s, self._unsynced = time.monotonic(), False
        with self._errors():
            self._file = FileIO(os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666), "r+")
            try:
                self._lock()
                self._resume(form)
                self._left_as = self._look()
            except BaseException:
                self._file.close()
                raise

    def write(self, bearings: list[Bearing]) -> None:
        self._manner.check_room(bearings)
        if text := lines(self._manner.form, bearings, is_first=not self._has_records):
            with self._errors():
                self._put(text)
                self._has_records, self._left_as = True, self._look()
        if self._unsynced and time.monotonic() - self._synced_s > _SYNC_S:
            with file_errors("write", self._path):
                self._sync()

    def is_as_left(self) -> bool:
        """False once it has been moved, removed or emptied, as logrotate does, or saved again by another program."""
        try:
            return os.path.samestat(self._path.stat(), os.fstat(self._file.fileno())) and self._look() == self._left_as
        except OSError:
            return False

    def close(self) -> None:
        with file_errors("write", self._path), self._file:
            if self._unsynced:
                self._sync()

    def _sync(self) -> None:
        self._synced_s, self._unsynced = time.monotonic(), False
        os.fsync(self._file)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with file_errors("write", self._path):
            try:
                yield
            except PermissionError as error:
                if self._path.is_file():
                    raise CannotAppendError("is open in another program, or is read-only") from error
                raise

    def _look(self) -> tuple[int, bytes]:
        return self._file.seek(0, os.SEEK_END), self._read(0, _FIRST_BYTES)

    def _put(self, text: str) -> None:
        """Write after the records, and the footer after that. If the disk fills part-way, leave the file as it was."""
        end, data, footer = self._end, self._manner.encoded(text), self._manner.encoded(self._manner.form.footer)
        try:
            self._file.seek(end)
            write_all(self._file, data + footer)
        except OSError:
            with suppress(OSError):
                self._file.truncate(end and end + len(footer))
                self._file.seek(end)
                write_all(self._file, footer if end else b"")
            raise
        self._end, self._unsynced = end + len(data), True

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                raise InputError(f"another cdf is writing {self._path}; give --output another name") from error
            except OSError:
                pass  # a file system with no locks

    def _resume(self, form: Format) -> None:
        size = self._file.seek(0, os.SEEK_END)
        if 0 < size < _FIRST_BYTES and not self._read(0, size).removeprefix(codecs.BOM_UTF8).strip():
            size = self._file.truncate(0)  # emptied in an editor
        opening, end = self._read(0, _CHUNK_BYTES), self._after_last_newline(size)
        # A power cut may leave less than the first line, and zeros where the rest should be.
        is_begun = end == 0 and (form.header or '{"time":').encode().startswith(opening.rstrip(b"\0"))
        if not (is_begun or is_log_of(form, opening)):
            raise NotALogError(
                f"{self._path} exists and is not a {form.name} log of bearings; give --output another name"
            )
        if not is_begun:
            ending = self._read(max(0, end - _CHUNK_BYTES), min(end, _CHUNK_BYTES)).partition(b"\n")[2]
            self._manner = manner_of(form, _whole_lines(opening), ending)
        last_line = self._read(end, _CHUNK_BYTES)
        is_whole = not is_begun and end < size and (self._manner.is_whole(last_line) or self._ends_a_note(last_line))
        if form.footer:
            self._resume_before_footer(size if is_whole else end, size)
        elif is_whole:
            self._end = size
            self._put("\n")
        else:
            self._set_aside(end, size)
            self._end = end
        if self._end == 0:
            self._manner = Manner(form)
            self._put(form.header)

    def _resume_before_footer(self, stop: int, size: int) -> None:
        """Whatever lies beyond `stop` is torn."""
        footer, start = self._manner.form.footer.strip().encode(), max(0, stop - _CHUNK_BYTES)
        ending = self._read(start, stop - start).rstrip()
        has_footer = ending.endswith((b"\n" + footer, b"\r" + footer))
        records = ending.removesuffix(footer).rstrip() if has_footer else ending
        self._has_records = bool(records) and not records.endswith(b"[")
        is_joined = self._read(stop, _CHUNK_BYTES).rstrip().endswith(b"}" + footer)
        if is_joined or (self._has_records and not self._manner.is_whole(records.splitlines()[-1])):
            raise CannotAppendError("has been saved again in another layout")
        self._set_aside(stop, size)
        self._end = start + len(records)
        if records:
            self._put("\n")
            self._file.truncate()

    def _ends_a_note(self, last_line: bytes) -> bool:
        """A spreadsheet's cell may hold several lines, so the last line may close a quote that an earlier opened."""
        if self._manner.form.name != "csv" or last_line.count(b'"') % 2 == 0 or b"\0" in last_line:
            return False
        self._file.seek(0)
        return sum(chunk.count(b'"') for chunk in iter(lambda: self._file.read(_CHUNK_BYTES), b"")) % 2 == 0

    def _set_aside(self, end: int, size: int) -> None:
        if end == size:
            return
        aside = self._path.with_name(self._path.name + ".torn")
        with file_errors("write", aside), aside.open("ab") as file:
            for position in range(end, size, _CHUNK_BYTES):
                file.write(self._read(position, _CHUNK_BYTES).replace(b"\0", b""))
            file.write(b"\n")
            file.flush()
            os.fsync(file)
        self._file.truncate(end)
        _log.warning("the last line of %s was torn, and is now in %s", self._path, aside)

    def _after_last_newline(self, size: int) -> int:
        for stop in range(size, 0, -_CHUNK_BYTES):
            start = max(0, stop - _CHUNK_BYTES)
            if (place := max(map(self._read(start, stop - start).rfind, b"\r\n"))) >= 0:
                return start + place + 1
        return 0

    def _read(self, position: int, count: int) -> bytes:
        self._file.seek(position)
        return self._file.read(count) or b""


def _whole_lines(opening: bytes) -> bytes:
    """A cut may fall within a letter, which would then pass for one of a code page."""
    return opening[: max(map(opening.rfind, b"\r\n")) + 1] or opening


def is_regular(path: Path) -> bool:
    """Or would be, once made. A pipe or a device can only be written in order."""
    try:
        return stat.S_ISREG(path.stat().st_mode)
    except OSError:
        return True
