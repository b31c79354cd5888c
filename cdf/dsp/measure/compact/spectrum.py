"""The signal's own spectrum, as sharp lines on a smooth continuum."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.measure.weights import BLOCK_BINS, LINE_HEIGHT
from cdf.numeric.compiled import compiled

_DYNAMIC_RANGE = 1e4  # under the mean power lie the edges' own imperfections, which must not count as evidence
_CLEAR_OF_NOISE = 1.35  # a continuum less than this over the floor is taken for noise


def inverse_spectrum(raw: NDArray[np.complex64]) -> tuple[NDArray[np.float32], float]:
    """1/S for each bin of this transform, and the noise floor N, in the units of |raw|²."""
    power = np.abs(raw)
    power *= power
    width = min(BLOCK_BINS, max(8, len(power) // 16))
    blocks = len(power) // width
    medians = np.partition(power[: blocks * width].reshape(blocks, width), width // 2)[:, width // 2]
    logs = np.log(medians / math.log(2) + np.float32(power.sum() / (len(power) * _DYNAMIC_RANGE) + 1e-35))
    around = np.concatenate((logs[-1:], logs, logs[:1]))
    logs = (around[:-2] + 2 * logs + around[2:]) / 4
    noise = 1.1 * math.exp(np.sort(logs)[blocks // 4])
    inverse = np.empty_like(power)
    _invert(power, logs, width, _CLEAR_OF_NOISE * noise, inverse)
    return inverse, noise


@compiled
def _invert(
    power: NDArray[np.float32], logs: NDArray[np.float32], width: int, floor: float, out: NDArray[np.float32]
) -> None:
    """The continuum runs straight, in decibels, from the middle of each block to the next."""
    size, blocks = len(power), len(logs)
    for block in range(blocks):
        first = block * width + width // 2
        length = width if block < blocks - 1 else size - block * width
        smooth = math.exp(logs[block])
        ratio = math.exp((logs[(block + 1) % blocks] - logs[block]) / length)
        for n in range(first, first + length):
            f = n - size if n >= size else n
            sharp = (power[f - 1] + power[f] + power[f + 1 - size]) * (1 / 3)
            out[f] = 1 / max(sharp if sharp > LINE_HEIGHT * smooth else smooth, floor)
            smooth *= ratio
