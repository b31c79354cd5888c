"""Small Hermitian matrices, mostly for use inside compiled loops."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled

Matrix = NDArray[np.complex128]
Floats = NDArray[np.float64]

_SINGLE_RANGE = 5e4  # from the least eigenvalue to the greatest, at which single precision puts the least 1% out
# numpy's public routine works only in double precision, and scipy's keeps other threads waiting.
_single_eigh = getattr(getattr(np.linalg, "_umath_linalg", None), "eigh_up", partial(np.linalg.eigh, UPLO="U"))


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
def is_positive(matrix: Matrix) -> bool:
    """Whether it is positive definite, in a sixth of the work of inverting it. It spoils the matrix."""
    for p in range(len(matrix)):
        if not matrix[p, p].real > 0:
            return False
        for k in range(p + 1, len(matrix)):
            factor = matrix[k, p].conjugate() * (1 / matrix[p, p].real)
            for n in range(k, len(matrix)):
                matrix[n, k] -= factor * matrix[n, p]
    return True


@compiled
def times_transpose(left: Matrix, right: Matrix) -> Matrix:
    """left·rightᵀ, by BLAS. Every product in a compiled loop has this one form, so that it is compiled once."""
    return np.asarray(np.dot(left, right.T))


def eigen_of_uppers(matrices: Matrix) -> tuple[Floats, NDArray[np.complexfloating]]:
    """`eigh` of several, given their upper halves. Single precision takes half as long, and is used where it serves."""
    values, vectors = _single_eigh(matrices.astype(np.complex64))
    values = values.astype(np.float64)
    if not (is_fine := values[:, -1] < _SINGLE_RANGE * values[:, 0]).all():
        vectors = vectors.astype(np.complex128)
        values[~is_fine], vectors[~is_fine] = np.linalg.eigh(matrices[~is_fine], "U")
    return values, vectors


def likeness(one: Matrix, other: Matrix) -> float:
    """From 0 to 1: the share of one vector's power that the other explains."""
    return float(abs(np.vdot(one, other)) ** 2 / (np.vdot(one, one).real * np.vdot(other, other).real))
