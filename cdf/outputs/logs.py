"""A log of bearings: on standard output, in a file, or in a file for each day."""

import logging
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
from cdf.outputs.logfile import LogFile, NotALogError, is_regular, lines, write_all
from cdf.outputs.manner import CannotAppendError

_MOST_SEQUELS = 100  # files that go on from one log; if so many are of no use, the next will be no better
_log = logging.getLogger("cdf")


class Log:
    def __init__(self, name: str | None, path: Path | None, daily: bool = False, unbuffered: bool = False) -> None:
        """`unbuffered` is for a thread: it must hold no lock on standard output if the process ends while it waits."""
        self.name = str(path or "standard output")
        self.form = format_for(name, path)
        self._path, self._daily = path, daily
        self._stream: _Stream | None = None
        self._file: LogFile | None = None
        self._wanted: Path | None = None  # the file that was asked for
        self._number = 1  # of the one that is written: 2 is NAME-2.csv
        self._has_begun = False  # until then, a file that is no log is a slip in the name
        if path is None or not is_regular(path):
            self._stream = _Stream(self.form, path, unbuffered)
        elif not daily:
            self._append(path, [])
        elif not path.parent.is_dir():
            raise InputError(f"cannot write {path}: give a file's name in a folder that exists")

    def write(self, bearings: Iterable[Bearing]) -> None:
        if self._stream:
            self._stream.write(bearings)
            return
        for path, those in groupby(bearings, self._path_for):
            self._append(path, list(those))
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

    def _append(self, wanted: Path, bearings: list[Bearing]) -> None:
        """If that file cannot take them, they go to the first of NAME-2, NAME-3 and so on that can."""
        if wanted != self._wanted:
            self.close()
            self._wanted, self._number = wanted, 1
        elif self._file and not self._file.is_as_left():
            self.close()
        trouble = ""
        for number in range(self._number, self._number + _MOST_SEQUELS):
            path = wanted.with_stem(f"{wanted.stem}-{number}") if number > 1 else wanted
            try:
                self._file = self._file or LogFile(self.form, path)
                self._file.write(bearings)
            except CannotAppendError as error:
                trouble = trouble or f"{path} {error}"
            except NotALogError:
                if number == 1 and not self._has_begun:
                    raise
                trouble = trouble or f"{path} is no longer a log that cdf can add to"
            except InputError as error:
                if trouble:
                    raise InputError(f"{trouble}; {error}") from error
                raise
            else:
                if trouble:
                    _log.warning("%s, so it is left as it is and the log goes on in %s", trouble, path)
                self._number, self._has_begun = number, True
                return
            self.close()
        raise InputError(f"{trouble}; give --output another name")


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
