"""The folder of clips: their names, and keeping them under a size without touching anything else in it."""

import itertools
import os
import re
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path

from cdf.base.errors import InputError, file_errors
from cdf.files.sigmf_meta import DATA, META

MARK = "A clip kept by cdf --clips"  # its description
ENDINGS = (".wav", DATA, META)  # the metadata goes last, since it is what shows the others to be cdf's
_STEM = re.compile(r"(\d{4}-\d\d-\d\dT\d{6}Z|\d{6,}s)(-\d+kHz)?(-\d+)?")
_MARK_WITHIN_BYTES = 512
_CLUSTER_BYTES = 4096  # a file takes whole ones


def on_disk(size: int) -> int:
    return -(-size // _CLUSTER_BYTES) * _CLUSTER_BYTES


class ClipFolder:
    """A clip is cdf's own if it has both cdf's kind of name and cdf's mark. One that has been renamed is the user's."""

    def __init__(self, path: Path, limit_bytes: int) -> None:
        self.path, self._limit_bytes = path, limit_bytes
        self._lock: int | None = None
        with file_errors("keep clips in", path):
            if not (path.is_dir() or (path.parent.is_dir() and not os.path.lexists(path))):
                raise InputError(f"cannot keep clips in {path}: give a folder, or a new name in a folder that exists")
            path.mkdir(exist_ok=True)
            if not os.access(path, os.W_OK | os.X_OK):
                raise InputError(f"cannot keep clips in {path}: the folder is read-only; choose another")
            self._taken = {each.name.partition(".")[0] for each in path.iterdir()}
            ages = {stem: self._file(stem, META).stat().st_mtime_ns for stem in self._taken if self._is_own(stem)}
            self._kept = deque((stem, self._size(stem)) for _, stem in sorted(zip(ages.values(), ages, strict=True)))
            self._total_bytes = sum(size for _, size in self._kept)
            self._take_lock()

    def new_stem(self, time: str | None, offset_s: float, frequency_hz: float | None) -> str:
        """It does not touch the disk."""
        when = time[:19].replace(":", "") + "Z" if time else f"{max(offset_s, 0):06.0f}s"
        plain = when + (f"-{frequency_hz / 1e3:.0f}kHz" if frequency_hz else "")
        numbered = (f"{plain}-{number}" for number in itertools.count(2))
        stem = next(each for each in itertools.chain([plain], numbered) if each not in self._taken)
        self._taken.add(stem)
        return stem

    def make_room(self, size: int) -> None:
        while self._kept and self._total_bytes + size > self._limit_bytes:
            stem, freed = self._kept[0]
            with file_errors("remove the clip", self.path / stem):
                self.remove(stem)
            self._kept.popleft()
            self._total_bytes -= freed

    def remove(self, stem: str) -> None:
        if self._is_own(stem):
            for ending in ENDINGS:
                self._file(stem, ending).unlink(missing_ok=True)

    def count(self, stem: str) -> None:
        """Once it has been written."""
        self._kept.append((stem, size := self._size(stem)))
        self._total_bytes += size

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _file(self, stem: str, ending: str) -> Path:
        return self.path / (stem + ending)

    def _is_own(self, stem: str) -> bool:
        meta = self._file(stem, META)
        with suppress(OSError):
            if _STEM.fullmatch(stem) and meta.is_file() and not meta.is_symlink():
                with meta.open("rb") as file:
                    return MARK.encode() in file.read(_MARK_WITHIN_BYTES)
        return False

    def _size(self, stem: str) -> int:
        size = 0
        for ending in ENDINGS:
            with suppress(OSError):
                size += on_disk(self._file(stem, ending).lstat().st_size)
        return size

    def _take_lock(self) -> None:
        """Two that shared a folder would each keep only its own share under the limit."""
        if sys.platform != "win32":
            import fcntl

            self._lock = os.open(self.path, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                self.close()
                raise InputError(f"another cdf is keeping clips in {self.path}; give --clips another folder") from error
            except OSError:
                pass  # a file system with no locks
