"""Compiling the loops that a profile shows numpy to be too slow for.

Each is compiled for the types that Python first calls it with, and is kept on disk. Every line of a loop costs the
first start time, and costs it again for each further set of types and for each loop that calls it. Keep them to plain
loops over scalars: each of numpy's functions inside is compiled too, and an array expression costs most.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


def compiled(function: F) -> F:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    try:
        from cdf.numeric.compiling.loop import Loop

        return cast(F, Loop(function, _OPTIONS))
    except (ImportError, AttributeError, TypeError):  # `Loop` reaches inside numba, which may have changed
        _complain_once()
        return cast(F, numba.njit(**_OPTIONS)(function))  # without numba's own cache, which can be stale or torn


@cache
def _complain_once() -> None:
    logging.getLogger("cdf").warning(
        "with numba %s every start is as slow as the first; install a newer cdf, or an older numba", numba.__version__
    )
