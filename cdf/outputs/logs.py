"""A log of bearings: on standard output, in a file, or in a file for each day."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from io import FileIO, UnsupportedOperation
from itertools import groupby
from pathlib import Path

from cdf.base.errors import InputError, file_errors
from cdf.model.records import Bearing
from cdf.outputs.formats import Format, format_for
from cdf.outputs.logfile import LogFile, is_regular, lines, write_all


class Log:
    def __init__(self, name: str | None, path: Path | None, daily: bool = False, unbuffered: bool = False) -> None:
        """`unbuffered` is for a thread: it must hold no lock on standard output if the process ends while it waits."""
        self.name = str(path or "standard output")
        self.form = format_for(name, path)
        self._path, self._daily = path, daily
        self._stream: _Stream | None = None
        self._file: LogFile | None = None
        self._file_path: Path | None = None
        if path is None or not is_regular(path):
            self._stream = _Stream(self.form, path, unbuffered)
        elif not daily:
            self._open(path)
        elif not path.parent.is_dir():
            raise InputError(f"cannot write {path}: give a file's name in a folder that exists")

    def write(self, bearings: Iterable[Bearing]) -> None:
        if self._stream:
            self._stream.write(bearings)
            return
        for path, those in groupby(bearings, self._path_for):
            file = self._file
            if file is None or path != self._file_path or not file.is_in_place():
                file = self._open(path)
            file.write(list(those))
        if self._file:
            self._file.write([])

    def close(self) -> None:
        opened, self._file, self._stream = self._file or self._stream, None, None
        if opened:
            opened.close()

    def _path_for(self, bearing: Bearing) -> Path:
        path = self._path or Path()
        day = (bearing.time or datetime.now(UTC).isoformat())[:10]
        return path.with_name(f"{path.stem}-{day}{path.suffix}") if self._daily else path

    def _open(self, path: Path) -> LogFile:
        self.close()
        self._file, self._file_path = LogFile(self.form, path), path
        return self._file


class _Stream:
    def __init__(self, form: Format, path: Path | None, unbuffered: bool) -> None:
        self._form, self._name = form, path or "the log"
        self._header = form.header  # held back until the source has proved to work
        self._is_first = True
        self._raw: FileIO | None = None
        with file_errors("write", self._name), suppress(UnsupportedOperation):  # sys.stdout may be a mere buffer
            if path or unbuffered:
                self._raw = FileIO(path or sys.stdout.fileno(), "w", closefd=bool(path))

    def write(self, bearings: Iterable[Bearing]) -> None:
        text = lines(self._form, bearings, self._is_first)
        header, self._header = self._header, ""
        self._is_first &= not text
        self._put(header + text)

    def close(self) -> None:
        try:
            self._put("" if self._header else self._form.footer)
        finally:
            if self._raw:
                self._raw.close()

    def _put(self, text: str) -> None:
        with file_errors("write", self._name):
            if self._raw:
                write_all(self._raw, text.encode())
            elif text:
                sys.stdout.write(text)
                sys.stdout.flush()
