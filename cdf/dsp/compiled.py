"""Compiling the few loops that a profile shows numpy to be too slow for.

Each is compiled when first called, in a fraction of a second, and cached on disk. Keep them to plain loops over
scalars: array expressions inside would make that wait many times longer.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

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


@compiled
def invert(matrix: NDArray[Any], smallest: float) -> bool:
    """In place, by Gauss–Jordan. False unless the matrix, which is Hermitian, is positive definite,
    with no pivot under `smallest` times its place on the diagonal.

    numpy's own routines spend ten times as long getting ready as these small matrices take.
    """
    count = len(matrix)
    least = np.empty(count)
    for p in range(count):
        least[p] = smallest * abs(matrix[p, p])
    for p in range(count):
        pivot = matrix[p, p].real
        if not pivot > least[p]:
            return False
        matrix[p, p] = 1.0
        for n in range(count):
            matrix[p, n] *= 1 / pivot
        for k in range(count):
            if k != p:
                factor, matrix[k, p] = matrix[k, p], 0.0
                for n in range(count):
                    matrix[k, n] -= factor * matrix[p, n]
    return True
