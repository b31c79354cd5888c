"""Compiling the few loops that a profile shows numpy to be too slow for.

Each is compiled when first called, in a fraction of a second, and cached on disk. Keep them to plain loops over
scalars: array expressions inside would make that wait many times longer.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


def compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to keep the cache
        return cast(F, numba.njit(**_OPTIONS)(function))
