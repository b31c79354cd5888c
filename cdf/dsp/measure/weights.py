"""The signal's own spectrum S, as sharp lines on a smooth continuum, and the sums that are weighted by it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled

BLOCK_BINS = 48  # whose median gives the continuum to a fifth
LINE_HEIGHT = 7.0  # over the continuum: three bins of noise reach it once in five million
_COPIED = 1e-3  # of a line's power, by a seed that is 3% out
_DYNAMIC_RANGE = 1e5  # further under the mean power lie the model's own flaws, which must not count as evidence
_CLEAR_OF_NOISE = 1.15  # a continuum less than this over the noise is taken for noise


class Weights(NamedTuple):
    """With γ = 1 − noise/S, the share of a column that is signal. Pairs are [l', l], summed over the columns."""

    conjugate: NDArray[np.complex64]  # of γ·z
    energy: NDArray[np.float64]  # Σ γ·(|z|² − noise), for each row
    cross: NDArray[np.complex128]  # z_l'·conj(γ_l·z_l)/S_l', less what the noise's own correlation gives
    sums: NDArray[np.float32]  # of 1/S and then γ for l', by γ and then γ·(|z|² − noise) for l
    excess: NDArray[np.float32]  # |z|² − noise where γ > ½, and else zero


def weigh_columns(signal: NDArray[np.complex64], noise: NDArray[np.complex128], rough: bool) -> Weights:
    """`noise` is its covariance between whole rows.

    An error in h copies a strong line faintly into the other rows. Taken for lines of their own, those copies would
    count for nothing and never be mended. So while h is `rough`, they are not.
    """
    rows, columns = signal.shape
    power = np.abs(signal).ravel()
    power *= power
    width = min(BLOCK_BINS, max(3, columns // 4))
    medians = np.sort(power[: len(power) // width * width].reshape(-1, width))[:, width // 2]
    parts, excess, energy = np.empty((3, len(power)), np.float32), np.empty_like(power), np.zeros(rows)
    noise = noise / columns
    _weigh(power, medians, width, noise, _COPIED * rough, parts, excess, energy)
    by_row = parts.reshape(3 * rows, columns)
    conjugate, sums = signal.conj() * by_row[rows : 2 * rows], by_row[: 2 * rows] @ by_row[rows:].T
    cross = (signal * by_row[:rows]) @ conjugate.T - noise * sums[:rows, :rows]
    return Weights(conjugate, energy, cross, sums, excess.reshape(rows, columns))


@compiled
def _weigh(
    power: NDArray[np.float32],
    medians: NDArray[np.float32],
    width: int,
    noise: NDArray[np.complex128],
    copying: float,
    parts: NDArray[np.float32],
    excess: NDArray[np.float32],
    energy: NDArray[np.float64],
) -> None:
    """Fills `parts` with 1/S, γ and γ·(|z|² − noise). The continuum runs straight, in decibels, between blocks."""
    size, blocks, columns = len(power), len(medians), len(power) // len(noise)
    least, copied = 1e-35, np.zeros(columns + 2)  # with the last column before the first, and the first after the last
    for row in range(len(noise)):
        for column in range(columns):
            least += power[row * columns + column] / (size * _DYNAMIC_RANGE)
            copied[column + 1] = max(copied[column + 1], copying * power[row * columns + column])
    copied[0], copied[-1] = copied[-2], copied[1]
    logs = np.empty(blocks)
    for b in range(blocks):
        before, after = medians[max(b - 1, 0)] + least, medians[min(b + 1, blocks - 1)] + least
        logs[b] = (math.log(before) + 2 * math.log(medians[b] + least) + math.log(after)) / 4 - math.log(math.log(2))
    smooth, ratio, block, turn, row, row_end = math.exp(logs[0]), 1.0, 0, width // 2, 0, columns
    for n in range(size):
        if n == turn:
            block, turn = block + 1, turn + width
            ratio = math.exp((logs[block] - logs[block - 1]) / width) if block < blocks else 1.0
        if n == row_end:
            row, row_end = row + 1, row_end + columns
        sharp = (power[max(n - 1, 0)] + power[n] + power[min(n + 1, size - 1)]) * (1 / 3)
        floor = _CLEAR_OF_NOISE * noise[row, row].real
        column = n + columns - row_end
        least_line = max(LINE_HEIGHT * smooth, copied[column], copied[column + 1], copied[column + 2])
        inverse = 1 / max(sharp if sharp > least_line else smooth, floor)
        share = max(0.0, 1 - floor * inverse)
        parts[0, n], parts[1, n], parts[2, n] = inverse, share, share * (power[n] - noise[row, row].real)
        excess[n] = max(0.0, power[n] - noise[row, row].real) if share > 0.5 else 0.0
        energy[row] += parts[2, n]
        smooth *= ratio
    for row in range(len(noise)):
        energy[row] = max(energy[row], 0.0)
