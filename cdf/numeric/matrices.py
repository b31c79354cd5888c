"""Small Hermitian matrices, for use inside compiled loops."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled

Matrix = NDArray[np.complex128]
Floats = NDArray[np.float64]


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
def times_transpose(left: Matrix, right: Matrix) -> Matrix:
    """left·rightᵀ, by BLAS. Every product in a compiled loop has this one form, so that it is compiled once."""
    return np.asarray(np.dot(left, right.T))


def likeness(one: Matrix, other: Matrix) -> float:
    """From 0 to 1: the share of one vector's power that the other explains."""
    return float(abs(np.vdot(one, other)) ** 2 / (np.vdot(one, one).real * np.vdot(other, other).real))
