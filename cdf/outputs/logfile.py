"""A log on disk that holds whole records only, however its writer ends."""

import logging
import os
import stat
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from io import FileIO
from pathlib import Path

from cdf.base.errors import InputError, file_errors
from cdf.model.records import Bearing
from cdf.outputs.formats import Format, csv_format

_SYNC_S = 5.0  # more often would wear out an SD card
_CHUNK_BYTES = 1 << 16
_FIRST_COLUMNS = 10  # every version of the CSV has had these
_NEEDED_COLUMNS = 16  # a position or a name must not be dropped in silence; the figures after them may be
_log = logging.getLogger("cdf")


def lines(form: Format, bearings: Iterable[Bearing], is_first: bool) -> str:
    text = "".join(f"{form.joint}{line}\n" for line in map(form.line, bearings) if line is not None)
    return text.removeprefix(form.joint) if is_first else text


def write_all(file: FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) or 0 :]


class LogFile:
    """Appends to a regular file that is new, or already a log of the same format."""

    def __init__(self, form: Format, path: Path) -> None:
        self._form, self._path = form, path
        self._left_out: tuple[str, ...] = ()  # fields for which an older log has no column
        self._synced_s, self._unsynced = time.monotonic(), False
        with file_errors("write", path):
            self._file = FileIO(os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666), "r+")
            try:
                self._lock()
                self._resume()
            except BaseException:
                self._file.close()
                raise

    def write(self, bearings: list[Bearing]) -> None:
        if any(getattr(bearing, name) is not None for bearing in bearings for name in self._left_out):
            raise InputError(f"{self._path} has no columns for position and names; give --output another name")
        form = self._form
        with file_errors("write", self._path):
            if bearings:
                size = self._file.seek(0, os.SEEK_END)
                if size == 0:  # new, or emptied by someone else
                    self._put(0, form.header)
                    size = self._file.tell()
                end = size - len(form.footer)
                if text := lines(form, bearings, is_first=end == len(form.header)):
                    self._put(end, text)
            if self._unsynced and time.monotonic() - self._synced_s > _SYNC_S:
                self._sync()

    def is_in_place(self) -> bool:
        """False once it has been moved or removed, as logrotate does."""
        try:
            return os.path.samestat(self._path.stat(), os.fstat(self._file.fileno()))
        except OSError:
            return False

    def close(self) -> None:
        with file_errors("write", self._path), self._file:
            if self._unsynced:
                self._sync()

    def _sync(self) -> None:
        self._synced_s, self._unsynced = time.monotonic(), False
        os.fsync(self._file)

    def _put(self, end: int, text: str) -> None:
        """Write at `end`, and the footer after. If the disk fills part-way, leave the file as it was."""
        footer = self._form.footer.encode()
        try:
            self._file.seek(end)
            write_all(self._file, text.encode() + footer)
        except OSError:
            with suppress(OSError):
                self._file.truncate(end and end + len(footer))
                self._file.seek(end)
                write_all(self._file, footer if end else b"")
            raise
        self._unsynced = True

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                raise InputError(f"another cdf is writing {self._path}; give --output another name") from error
            except OSError:
                pass  # a file system with no locks

    def _resume(self) -> None:
        size = self._file.seek(0, os.SEEK_END)
        end = self._after_last_newline(size)
        self._check_kind(self._read(0, 4096), has_line=end > 0)
        if end < size:
            self._set_aside(end, size)
        footer = self._form.footer.encode()
        if end == 0:
            self._put(0, self._form.header)
        elif self._read(max(0, end - len(footer)), len(footer)) != footer or end == len(self._form.header):
            self._put(end, "")

    def _check_kind(self, opening: bytes, has_line: bool) -> None:
        form = self._form
        beginning = (form.header or '{"time":').encode()
        # A power cut may leave less than the first line, and zeros where the rest should be.
        if opening.startswith(beginning) or (not has_line and beginning.startswith(opening.rstrip(b"\0"))):
            return
        columns = tuple(opening.partition(b"\n")[0].decode("utf-8-sig", "replace").rstrip("\r").split(","))
        fields = Bearing.__struct_fields__
        if columns[0].startswith("time;offset_s;"):
            raise InputError(f"{self._path} has been saved again with semicolons; give --output another name")
        if form.name != "csv" or not has_line or columns != fields[: max(_FIRST_COLUMNS, len(columns))]:
            raise InputError(
                f"{self._path} exists and is not a {form.name} log of bearings; give --output another name"
            )
        self._form, self._left_out = csv_format(columns), fields[len(columns) : _NEEDED_COLUMNS]

    def _set_aside(self, end: int, size: int) -> None:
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
            if (place := self._read(start, stop - start).rfind(b"\n")) >= 0:
                return start + place + 1
        return 0

    def _read(self, position: int, count: int) -> bytes:
        self._file.seek(position)
        return self._file.read(count) or b""


def is_regular(path: Path) -> bool:
    """Or would be, once made. A pipe or a device can only be written in order."""
    try:
        return stat.S_ISREG(path.stat().st_mode)
    except OSError:
        return True
