"""Small Hermitian matrices, for use inside compiled loops."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled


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
