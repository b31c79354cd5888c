"""Searching every row of a folded spectrum, a block at a time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import InputError
from cdf.base.units import rough_frequency
from cdf.dsp.condition.channel import FLAT_CAPTURE
from cdf.dsp.search.blocks import Block, modes_of, row_products
from cdf.dsp.search.seeds import Seed, search
from cdf.dsp.timing.folding import CYCLES_A_ROW, EDGE_ROWS, Fold
from cdf.numeric.matrices import Floats, Matrix

_LEAST_BLOCK_HZ = 50e3  # or a voice and one neighbour would fill it
_RIPPLE = 2.5  # a receiver's noise is flat to within this. A block with more is full of some wide signal.


@dataclass(frozen=True, eq=False)
class Searched:
    fold: Fold  # the rows that the receiver passes
    size: int  # of a block; zero if the fold has too few cycles or rows for one
    seeds: list[Seed]  # the strongest first
    noise: Floats  # in each row; zero where it is not known
    blocks: dict[int, tuple[int, Block]]  # by each seed's row: a block that has it near the middle, and its first row


def search_band(fold: Fold, live: NDArray[np.bool_]) -> Searched:
    """The blocks overlap, and each row belongs to the one that it is nearest the middle of."""
    slots = len(live)
    size = max(3 * slots + 4, math.ceil(_LEAST_BLOCK_HZ * fold.cycle_s))  # its sidebands, and room for neighbours
    size = min(size, len(fold), int(fold.count / (CYCLES_A_ROW - 1)))
    if size < max(1.5 * slots, _LEAST_BLOCK_HZ / 2 * fold.cycle_s):
        return Searched(fold, 0, [], np.zeros(len(fold)), {})
    products = row_products(fold, size)
    low, high, least = _passband(fold, products)
    fold, products, last = fold.part(low, high), products[low:high], high - low - size
    own = max(size // 3, size - 2 * (slots // 2 + 2))
    starts = np.linspace(0, last, math.ceil(last / own) + 1).round().astype(np.int64)
    bounds = np.array([EDGE_ROWS, *(starts[1:] + starts[:-1] + size) // 2, len(fold) - EDGE_ROWS])
    modes = modes_of(products, starts.tolist(), fold.cycles, least=least)
    seeds = sorted(search(fold, modes, np.stack([starts, bounds[:-1], bounds[1:]], 1), live), key=lambda s: -s.power)
    noise = np.minimum(modes.noise, _RIPPLE * np.sort(modes.noise)[len(starts) // 4])
    # A fit wants about a slot rate of sidebands to either side, so some seeds need a block of their own.
    rows = np.array([seed.row for seed in seeds], np.int64)
    best = np.clip(rows - size // 2, 0, last)
    numbers = np.abs(starts - best[:, None]).argmin(axis=1)
    is_near = np.abs(starts[numbers] - best) < max(1, size // 2 - slots + 2)
    more = modes_of(products, best[~is_near].tolist(), fold.cycles, least=least) if not is_near.all() else modes
    blocks = {}
    for among, own_rows, own_starts, own_numbers in (
        (modes, rows[is_near], starts[numbers[is_near]], numbers[is_near]),
        (more, rows[~is_near], best[~is_near], np.arange(len(rows))),
    ):
        for row, start, number in zip(own_rows.tolist(), own_starts.tolist(), own_numbers.tolist(), strict=False):
            blocks[row] = start, Block.among(fold.part(start, start + size), among, number)
    return Searched(fold, size, seeds, np.repeat(noise, np.diff([0, *bounds[1:-1], len(fold)])), blocks)


def _passband(fold: Fold, products: Matrix) -> tuple[int, int, float]:
    """The first and the stop of the rows that the receiver's own filter passes, and the least that their noise can be.

    A row that is cut off has less than the noise in the middle. It would make the rest of its block look like signal.
    """
    most, columns = (len(fold) + 1 - products.shape[1]) // 2, fold.spectrum.shape[1]

    def floors(rows: slice) -> Floats:
        quartiles = np.partition(np.abs(fold.spectrum[rows]), columns // 4)[:, columns // 4]
        return np.asarray(quartiles.astype(np.float64) ** 2 * columns / math.log(4 / 3))

    ends, least = floors(slice(0, None, len(fold) - 1)).min(), math.inf
    for start in (most, most * 2 // 3, most * 4 // 3):  # a wide signal may fill one or two of them
        least = min(least, float(modes_of(products, [start], fold.cycles).noise[0]) / _RIPPLE)
        if ends > least:
            return 0, len(fold), 0.0
    passed = np.flatnonzero(floors(slice(None)) > least)
    if not len(passed):
        return 0, len(fold), 0.0
    slope = 1 + len(fold) // 60  # rows from there to where a steep filter is flat
    first, last = (min(most, cut and cut + slope) for cut in (int(passed[0]), len(fold) - 1 - int(passed[-1])))
    return first, len(fold) - last, least * _RIPPLE / 1.5


def require_band(slots: int, dwell_s: float, rate_hz: float, window_s: float) -> None:
    """Refuses a switch or a capture that cannot give a whole block."""
    rows = max(4 * slots, _LEAST_BLOCK_HZ * slots * dwell_s)
    if (least_s := CYCLES_A_ROW * rows * slots * dwell_s) > window_s:
        least_hz = max(CYCLES_A_ROW * 4 * slots / window_s, math.sqrt(CYCLES_A_ROW * _LEAST_BLOCK_HZ / window_s))
        longer = f", or so would --window {1.02 * least_s:.2g}" if least_s < 1 else ""
        raise InputError(
            f"the switch is too slow for --band: its dwell is {dwell_s * 1e6:.3g} µs, and one of "
            f"{0.98e6 / (least_hz * slots):.2g} µs or less would serve{longer}"
        )
    if FLAT_CAPTURE * rate_hz * dwell_s < 1:
        raise InputError(
            f"--band needs a sample rate of {rough_frequency(1.02 / FLAT_CAPTURE / dwell_s)} or more with "
            "this switch, to hold a signal's sidebands; raise --sample-rate or lengthen the dwell"
        )
