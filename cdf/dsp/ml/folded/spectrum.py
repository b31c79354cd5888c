"""The signal's own spectrum S, as sharp lines on a smooth continuum, and the sums that are weighted by it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.compiled import compiled

_BLOCK_BINS = 48  # whose median gives the continuum to a fifth
_LINE_HEIGHT = 7.0  # over the continuum: three bins of noise reach it once in five million
_COPIED = 1e-3  # of a line's power, by a seed that is 3% out
_DYNAMIC_RANGE = 1e5  # further under the mean power lie the model's own flaws, which must not count as evidence
_CLEAR_OF_NOISE = 1.15  # a continuum less than this over the noise is taken for noise


class Weighed(NamedTuple):
    """With γ = 1 − noise/S, the share of a column that is signal. Pairs are [l', l], summed over the columns."""

    conjugate: NDArray[np.complex64]  # of γ·z
    energy: NDArray[np.float64]  # Σ γ·(|z|² − noise), for each row
    cross: NDArray[np.complex64]  # z_l'·conj(γ_l·z_l)/S_l'
    chance: NDArray[np.float32]  # γ_l/S_l', by which the noise's own correlation enters that
    contrast: NDArray[np.float32]  # γ_l·(|z_l|² − noise)/S_l'
    overlap: NDArray[np.float32]  # γ_l'·γ_l
    excess: NDArray[np.float32]  # |z|² − noise where γ > ½, and else zero


def weigh_columns(signal: NDArray[np.complex64], noise: NDArray[np.float64], rough: bool) -> Weighed:
    """`noise` is its power in each whole row.

    An error in h copies a strong line faintly into the other rows. Taken for lines of their own, those copies would
    count for nothing and never be mended. So while h is `rough`, they are not.
    """
    rows, columns = signal.shape
    power = np.abs(signal).ravel()
    power *= power
    width = min(_BLOCK_BINS, max(3, columns // 4))
    medians = np.sort(power[: len(power) // width * width].reshape(-1, width))[:, width // 2]
    parts, excess = np.empty((3, len(power)), np.float32), np.empty_like(power)
    copied = power.reshape(rows, columns).max(axis=0) * np.float32(_COPIED * rough)
    _weigh(power, medians, width, noise / columns, copied, parts, excess)
    inverse, share, clear = parts.reshape(3, rows, columns)
    conjugate = signal.conj() * share
    sums = parts[:2].reshape(2 * rows, columns) @ parts[1:].reshape(2 * rows, columns).T
    return Weighed(
        conjugate,
        np.maximum(clear.sum(axis=1, dtype=np.float64), 0),
        (signal * inverse) @ conjugate.T,
        sums[:rows, :rows],
        np.maximum(sums[:rows, rows:], 0),
        sums[rows:, :rows],
        excess.reshape(rows, columns),
    )


@compiled
def _weigh(
    power: NDArray[np.float32],
    medians: NDArray[np.float32],
    width: int,
    noise: NDArray[np.float64],
    copied: NDArray[np.float32],
    parts: NDArray[np.float32],
    excess: NDArray[np.float32],
) -> None:
    """Fills `parts` with 1/S, γ and γ·(|z|² − noise). The continuum runs straight, in decibels, between blocks."""
    size, blocks, columns = len(power), len(medians), len(power) // len(noise)
    least = 1e-35
    for n in range(size):
        least += power[n] / (size * _DYNAMIC_RANGE)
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
        floor = _CLEAR_OF_NOISE * noise[row]
        column = n + columns - row_end
        least_line = max(_LINE_HEIGHT * smooth, copied[column - 1], copied[column], copied[(column + 1) % columns])
        inverse = 1 / max(sharp if sharp > least_line else smooth, floor)
        share = max(0.0, 1 - floor * inverse)
        parts[0, n], parts[1, n], parts[2, n] = inverse, share, share * (power[n] - noise[row])
        excess[n] = max(0.0, power[n] - noise[row]) if share > 0.5 else 0.0
        smooth *= ratio
