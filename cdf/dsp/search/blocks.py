"""A *block* is a few dozen rows of a folded spectrum that are weighed together, as the elements of one array.

What is kept of its covariance R is the *modes*: the eigenvectors and their powers, the weakest first. Those that
chance explains are given the noise's power.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cdf.dsp.timing.folding import Fold
from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import Floats, Matrix, eigen_of_uppers


class Modes(NamedTuple):
    """Of several blocks at once, each with its place on the first axis."""

    powers: Floats
    to_modes: Matrix  # [block, mode, row]
    noise: Floats  # in one row


@dataclass(frozen=True, eq=False)
class Block:
    fold: Fold
    powers: Floats
    to_modes: Matrix
    noise: float
    cycles: float  # that R is worth

    @classmethod
    def of(cls, fold: Fold, noise: float = 0.0) -> "Block":
        """All its rows. The noise is measured unless it is given."""
        return cls.among(fold, modes_of(row_products(fold, len(fold)), [0], fold.cycles, noise), 0)

    @classmethod
    def among(cls, fold: Fold, modes: Modes, number: int) -> "Block":
        return cls(fold, modes.powers[number], modes.to_modes[number], float(modes.noise[number]), fold.cycles)


def row_products(fold: Fold, size: int) -> Matrix:
    """[row, lag]: Σ conj(Y_k)·Y_{k + lag}, from which comes the covariance of any block of this size."""
    products = np.zeros((len(fold), size + 1), np.complex128)
    _multiply_rows(fold.spectrum.view(np.float32), products)
    return products


def modes_of(products: Matrix, starts: list[int], cycles: float, noise: float = 0.0, least: float = 0.0) -> Modes:
    """For the blocks that start at these rows. The noise is measured, as `least` or more, unless it is given."""
    size = products.shape[1] - 1
    # Read with one place fewer to a line, the lags fall into the upper half of R's conjugate.
    upper = sliding_window_view(products.ravel(), size * size)[np.multiply(starts, size + 1)]
    powers, conjugates = eigen_of_uppers(upper.reshape(-1, size, size))
    noises = np.empty(len(starts))
    _settle_noise(powers, cycles, float(noise), float(least), noises)
    return Modes(powers, np.ascontiguousarray(conjugates.swapaxes(1, 2), np.complex128), noises)


@compiled
def _multiply_rows(parts: NDArray[np.float32], products: Matrix) -> None:
    """In double precision, since a strong signal would bury the noise in single."""
    rows, size, columns = len(parts), products.shape[1] - 1, parts.shape[1] // 2
    real, imaginary = np.empty((size, columns)), np.empty((size, columns))  # of the latest rows
    for row in range(rows):
        a, b = real[row % size], imaginary[row % size]
        for j in range(columns):
            a[j], b[j] = parts[row, 2 * j], parts[row, 2 * j + 1]
        for lag in range(0, min(size, row + 1), 2):  # two at once share their loads
            next_lag = min(lag + 1, size - 1, row)
            c, d = real[(row - lag) % size], imaginary[(row - lag) % size]
            e, f = real[(row - next_lag) % size], imaginary[(row - next_lag) % size]
            x = y = u = v = 0.0
            for j in range(columns):
                x, y = x + (c[j] * a[j] + d[j] * b[j]), y + (c[j] * b[j] - d[j] * a[j])
                u, v = u + (e[j] * a[j] + f[j] * b[j]), v + (e[j] * b[j] - f[j] * a[j])
            products[row - lag, lag], products[row - next_lag, next_lag] = complex(x, y), complex(u, v)


@compiled
def _settle_noise(powers: Floats, cycles: float, given: float, least: float, noises: Floats) -> None:
    """Signals and their splatter fill a few modes, and leave the rest to the noise.

    Noise gives a mode from (1 − √q)² to (1 + √q)² times its mean, where q = rows/cycles (Marchenko and Pastur). The
    weakest and the strongest each stray from those limits by a few percent.
    """
    rows = powers.shape[1]
    low, high = max(1e-3, 1 - math.sqrt(rows / cycles)) ** 2, (1 + math.sqrt(rows / cycles)) ** 2
    for block in range(len(powers)):
        total, quiet = powers[block, 0], 1
        while quiet < rows and powers[block, quiet] < 1.2 * powers[block, 0] / low * high:
            total, quiet = total + powers[block, quiet], quiet + 1
        taken = min(0.5, (rows - quiet) / cycles)  # each strong mode absorbs one snapshot's worth
        noise = max(total / quiet / (1 - taken), 1e-12 * powers[block, rows - 1] + 1e-30)
        noises[block] = noise = given if given else max(noise, least)
        for mode in range(rows):
            if powers[block, mode] < noise * high:
                powers[block, mode] = noise
