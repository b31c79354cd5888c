"""Compiling the few loops that a profile shows numpy to be too slow for.

Each is compiled when first called, in a fraction of a second, and cached on disk. Keep them to plain loops over
scalars: array expressions inside would make that wait many times longer.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


class _Apology(event.Listener):
    """Someone at a terminal is told once why the first bearing is slow to come."""

    def on_start(self, _: object) -> None:
        event.unregister("numba:compile", self)  # type: ignore[no-untyped-call]
        print("cdf: preparing for this computer, which takes about half a minute the first time", file=sys.stderr)

    def on_end(self, _: object) -> None:
        pass


if sys.stderr and sys.stderr.isatty():
    event.register("numba:compile", _Apology())  # type: ignore[no-untyped-call]


def compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to keep the cache
        return cast(F, numba.njit(**_OPTIONS)(function))
