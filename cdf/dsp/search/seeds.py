"""The search. A channel asks it about a few rows of one block, and a band about every row of many blocks.

A signal that fills its row is found by Capon's method (`capon.py`). A carrier or a pulse fills only a few columns, and
is found far deeper in the noise by looking at those alone (`lines.py`). Either gives a *seed*, from which a fit starts.

A phase that ramps k times round the cycle moves a signal by k rows, and only the slope inside each dwell tells the
two apart. So every signal shows in the rows beside it with a *twist* in h, more faintly than it does in its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.search.blocks import Block, Modes
from cdf.dsp.search.capon import JOINT_ROWS, find_peaks
from cdf.dsp.search.lines import STRONG, find_lines
from cdf.dsp.timing.folding import Fold, sideband_weights
from cdf.numeric.matrices import Matrix

_CHANCE = 3.0  # over √cycles, the margin on the largest power that noise gives: exceeded in about 1e-8 of windows


@dataclass(frozen=True, eq=False)
class Seed:
    row: int
    phasors: Matrix  # of the live slots, with a mean power of one
    power: float  # in its row, with all else nulled
    margin: float  # in log-likelihood, over the same phasors with a twist


@lru_cache(maxsize=32)
def _tables(rows: int, live: bytes) -> tuple[Matrix, Matrix, Matrix]:
    """For a signal in each row, Bᵀ as [its row, slot, row], and G = BᴴB. Then each twist's ramp."""
    lit = np.frombuffer(live, np.bool_)
    weights = sideband_weights(np.arange(rows) - np.arange(rows)[:, None], len(lit))[:, :, lit].transpose(0, 2, 1)
    twists = np.arange(-(len(lit) // 2), len(lit) // 2 + 1)
    ramps = np.exp(-2j * np.pi * np.outer(twists, np.flatnonzero(lit)) / len(lit))
    return np.ascontiguousarray(weights), weights.conj() @ weights.transpose(0, 2, 1), ramps


def search_block(block: Block, live: NDArray[np.bool_], wanted: range) -> Iterator[Seed]:
    modes = Modes(block.powers[None], block.to_modes[None], np.array([block.noise]))
    return search(block.fold, modes, np.array([[0, wanted.start, wanted.stop]]), live)


def search(fold: Fold, modes: Modes, spans: NDArray[np.int64], live: NDArray[np.bool_]) -> Iterator[Seed]:
    """The likeliest first. For each block, `spans` has its first row, then the first and the stop of those wanted."""
    weights, sizes, ramps = _tables(modes.powers.shape[1], live.tobytes())
    count = sizes.shape[1]
    least = (1 + (math.sqrt(count) + _CHANCE) / math.sqrt(fold.cycles)) ** 2
    phasors, (powers, margins, noises) = np.empty((len(fold), count), np.complex128), np.zeros((3, len(fold)))
    find_peaks(weights, sizes, ramps, *modes, spans, least, phasors, powers, margins, noises)
    faint, free = [], np.zeros(len(fold), np.bool_)
    free[max(0, spans[0, 1] - 2) : spans[-1, 2] + 2] = True
    for row in sorted(powers.nonzero()[0].tolist(), key=lambda row: -powers[row] * noises[row]):
        seed = Seed(row, phasors[row], float(powers[row] * noises[row]), float(margins[row]) * fold.cycles)
        if powers[row] > STRONG:
            free[max(0, row - JOINT_ROWS) : row + JOINT_ROWS + 1] = False  # a line there is most likely part of it
            yield seed
        else:
            faint.append(seed)
    for row, line_phasors, power, margin in find_lines(fold, modes, spans, weights, sizes, free):
        yield Seed(row, line_phasors, power, margin)
    yield from faint
