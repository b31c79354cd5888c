"""Compiled loops on disk: a file for each loop and set of types, with no index to go wrong.

A file begins with a digest of the rest of it and of all that it was made from. So one check finds a file that a power
cut has torn and one that an upgrade has outdated, before any of it reaches LLVM, and either is simply made again.
"""

import hashlib
import logging
import pickle
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize, types
from numba.core.registry import cpu_target

from cdf.numeric.compiling.fingerprint import fingerprint

_DIGEST_BYTES = hashlib.sha256().digest_size
_NAME_DIGITS = 16  # enough to tell types apart, and short enough for Windows' paths
_log = logging.getLogger("cdf")


class Store(caching.NullCache):
    """One loop's files, in the folder that numba would choose, so that NUMBA_CACHE_DIR is obeyed.

    `load_overload` and `save_overload` are what numba calls. Neither ever fails: the loop is compiled instead.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        self._options = sorted((name, sorted(v) if isinstance(v, set) else v) for name, v in options.items())
        self._packer: Any = None
        self.folder: Path | None = None
        try:
            self._packer = caching.CompileResultCacheImpl(function)  # type: ignore[no-untyped-call]
        except RuntimeError:  # no folder can be written
            return
        self.folder = Path(self._packer.locator.get_cache_path())

    def holds(self, signature: Any) -> bool:
        return self._read(signature) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            context.refresh()
            body = self._read(signature)
            return body and self._packer.rebuild(context, pickle.loads(body))
        except Exception:  # as when it names a class that has moved
            _log.debug("%s is compiled again", self._function.__name__, exc_info=True)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            path = self._path(signature)
            if self._packer.check_cachable(result):
                body = serialize.dumps(self._packer.reduce(result))  # type: ignore[no-untyped-call]
                _replace(path, self._digest(path, body) + body)
        except Exception:
            _log.debug("%s is not saved", self._function.__name__, exc_info=True)
            _complain_once()

    def _read(self, signature: Any) -> bytes | None:
        try:
            content = (path := self._path(signature)).read_bytes()
        except OSError:
            return None
        digest, body = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        return body if digest == self._digest(path, body) else None

    def _path(self, signature: Any) -> Path:
        """Processors and Pythons that share a folder each have files of their own."""
        if self.folder is None:
            raise PermissionError("no folder for compiled loops can be written")
        processor = cpu_target.target_context.codegen().magic_tuple()
        key = hashlib.sha256(repr((_spelt_out(signature), processor, sys.implementation.cache_tag)).encode())
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        return self.folder / f"{name}-{key.hexdigest()[:_NAME_DIGITS]}.loop"

    def _digest(self, path: Path, body: bytes) -> bytes:
        settings = str(numba.config.OPT), numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        versions = numba.__version__, llvmlite.__version__, np.__version__
        origin = self._function.__module__, path.name, fingerprint(self._function), self._options, settings, versions
        return hashlib.sha256(repr(origin).encode() + body).digest()


def _replace(path: Path, content: bytes) -> None:
    """In one step, since another process may be reading or saving the same file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _spelt_out(kind: Any) -> str:
    """numba's name for a named tuple leaves out the names of its fields, and so their order."""
    parts: Any = kind
    if isinstance(kind, tuple | types.BaseTuple):
        return f"{getattr(kind, 'name', '')}{getattr(kind, 'fields', '')}({', '.join(map(_spelt_out, parts))})"
    return str(kind)


@cache
def _complain_once() -> None:
    _log.warning(
        "what was prepared for this computer cannot be saved, so the next start will be as slow; make room on the "
        "disk, or set NUMBA_CACHE_DIR to a folder that can be written"
    )
