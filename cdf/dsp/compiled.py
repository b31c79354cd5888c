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


@compiled
def gram(vectors: NDArray[Any], parts: NDArray[np.float64], out: NDArray[np.complex128]) -> None:
    """out[p, q] = vectors[p]ᴴ·vectors[q]. `parts` is room for the real and imaginary parts, kept apart for speed."""
    for p in range(len(vectors)):
        for k in range(vectors.shape[1]):
            parts[0, p, k], parts[1, p, k] = vectors[p, k].real, vectors[p, k].imag
        for q in range(p + 1):
            real = imaginary = 0.0
            for k in range(parts.shape[2]):
                real += parts[0, p, k] * parts[0, q, k] + parts[1, p, k] * parts[1, q, k]
                imaginary += parts[0, p, k] * parts[1, q, k] - parts[1, p, k] * parts[0, q, k]
            out[q, p], out[p, q] = complex(real, -imaginary), complex(real, imaginary)


@compiled
def powers_of(runs: NDArray[np.complex64], length: int) -> NDArray[np.float64]:
    """Σ|x|² over each run of this length."""
    parts = runs.reshape(-1).view(np.float32).reshape(-1, 2 * length)
    sums = np.empty(len(parts))
    for run in range(len(parts)):
        total = np.float32(0)
        for n in range(parts.shape[1]):
            total += parts[run, n] * parts[run, n]
        sums[run] = total
    return sums
