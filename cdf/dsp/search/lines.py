"""Carriers and pulses too faint to raise their row, which stand out in a few columns of a block."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy.special
from numpy.typing import NDArray

from cdf.dsp.search.blocks import Modes
from cdf.dsp.timing.folding import Fold
from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import Floats, Matrix

STRONG = 8.0  # times the noise: only stronger modes are nulled, or a faint line would null itself
_WIDTHS = np.array([1, 2, 4, 8, 16, 32])  # of a line in columns; the last is a pulse a thirtieth of the window long
_FALSE_LINES = 1e-10  # a trial. On a channel that is one in 28 hours, and most of those would fit no plane wave.
_EXPLAINED = 0.65  # of the energy that was found; clicks and far sidebands fill all the rows, and give about 0.4
_MOST_LINES = 3


@lru_cache(maxsize=32)
def _least_energies(rows: int, chance: float) -> Floats:
    """[terms a column, width]: what noise reaches by this chance."""
    return np.asarray(scipy.special.gammainccinv(np.outer(np.maximum(np.arange(rows + 1), 1), _WIDTHS), chance))


def find_lines(
    fold: Fold, modes: Modes, spans: NDArray[np.int64], weights: Matrix, sizes: Matrix, free: NDArray[np.bool_]
) -> Iterator[tuple[int, Matrix, float, float]]:
    """The row, phasors, power and margin of each whose sidebands gather round a `free` row.

    The rest is as `capon.py` has it. With the strong modes projected away, a line y is best explained by the h that
    solves N·h = Bᴴy, where N = G − Σ xᴴx.
    """
    (rows, count, _), columns, reach = weights.shape, fold.spectrum.shape[1], fold.timing.slots // 2
    if fold.cycles < rows or not free.any():
        return
    strengths = modes.powers / modes.noise[:, None]
    weak, steady = (strengths < STRONG).sum(axis=1), ((strengths - 1) * (strengths < STRONG)).sum(axis=1)
    widths, runs = np.ceil(_WIDTHS / fold.share - 0.1).astype(np.int64), np.full((len(spans), _MOST_LINES, 3), -1)
    least = _least_energies(rows, _FALSE_LINES)[count] * (widths / _WIDTHS)
    # This first test is on all the weak modes, and lenient, since it only saves work. It allows for the far
    # sidebands of voices, which fill some of those modes unevenly.
    gates = _least_energies(rows, 1e-5)[weak] * (widths / _WIDTHS) + np.outer(2 * steady, widths)
    units = columns / modes.noise
    to_modes = modes.to_modes.astype(np.complex64)
    _find_runs(
        fold.spectrum, to_modes, weak, units, widths, gates, least - count * widths, spans, free, reach + 1, runs
    )
    blocks, tried = np.nonzero((runs[:, :, 0] >= 0) & (weak > count)[:, None])
    if not len(blocks):
        return
    # All the runs are weighed at once, as [run, ...], since each call to numpy keeps another thread waiting.
    (firsts, numbers, middles), quiet = runs[blocks, tried].T, weak[blocks]
    lengths, within = widths[numbers], np.arange(widths[numbers].max())
    in_rows = spans[blocks, :1] + np.arange(rows)
    lines = fold.spectrum[in_rows[:, :, None], np.minimum(firsts[:, None] + within, columns - 1)[:, None]]
    lines = lines * ((within < lengths[:, None]) * np.sqrt(units[blocks, None]))[:, None]
    nulled = modes.to_modes[blocks, quiet.min() :] * (np.arange(quiet.min(), rows) >= quiet[:, None])[:, :, None]
    lines -= nulled.conj().swapaxes(1, 2) @ (nulled @ lines)
    near = np.clip(middles - reach, 0, max(0, rows - 2 * reach - 1))[:, None] + np.arange(min(rows, 2 * reach + 1))
    stacked, shape = weights[near].reshape(len(near), -1, rows), (*near.shape, count, -1)
    pulls, strong = (stacked.conj() @ lines).reshape(shape), stacked @ nulled.swapaxes(1, 2)
    strong = strong.reshape(*shape[:3], nulled.shape[1])
    fitted = np.linalg.solve(sizes[near] * (1 + 1e-3) - strong.conj() @ strong.swapaxes(2, 3), pulls)
    explained = np.einsum("rlpj,rlpj->rl", pulls.conj(), fitted).real
    there = np.einsum("rkj,rkj->r", lines.conj(), lines).real - quiet * lengths - 2 * np.sqrt(rows * lengths)
    for run, (second, place) in enumerate(explained.argsort()[:, -2:].tolist()):
        block, best = blocks[run], float(explained[run, place])
        row, excess = int(spans[block, 0] + near[run, place]), best - count * int(lengths[run])
        is_wanted = spans[block, 1] <= row < spans[block, 2] and free[row]
        if is_wanted and best > least[numbers[run]] and excess > _EXPLAINED * there[run]:
            phasors = fitted[run, place] @ np.linalg.eigh(pulls[run, place].conj().T @ fitted[run, place])[1][:, -1]
            phasors *= math.sqrt(count) / np.linalg.norm(phasors)
            margin = (best - float(explained[run, second])) * fold.share
            yield row, phasors, excess * float(modes.noise[block]) / columns, margin


@compiled
def _find_runs(
    spectrum: NDArray[np.complex64],
    to_modes: NDArray[np.complex64],
    weak: NDArray[np.int64],
    units: Floats,
    widths: NDArray[np.int64],
    least: Floats,
    least_excess: Floats,
    spans: NDArray[np.int64],
    free: NDArray[np.bool_],
    reach: int,
    runs: NDArray[np.int64],
) -> None:
    """In each block, the runs of columns that stand out most: each one's first, which width it has, and its row.

    Energies are those that the strong modes leave, and `units` make the noise in each term one.
    """
    rows, columns = to_modes.shape[1], spectrum.shape[1]
    by_row, energy, sums = np.empty(rows), np.empty(columns, np.float32), np.empty(columns + 1)
    for block in range(len(spans)):
        y, modes, found = spectrum[spans[block, 0] : spans[block, 0] + rows], to_modes[block, weak[block] :], 0
        strong = np.dot(modes, y)
        for j in range(columns):
            energy[j] = 0
        for k in range(rows + len(modes)):
            terms, sign = (y[k], np.float32(1)) if k < rows else (strong[k - rows], np.float32(-1))
            for j in range(columns):
                energy[j] += sign * (terms[j].real * terms[j].real + terms[j].imag * terms[j].imag)
        for _ in range(2 * runs.shape[1]):
            best, first, number, sums[0] = 0.0, 0, -1, 0.0
            for j in range(columns):
                sums[j + 1] = sums[j] + energy[j] * units[block]
            for n in range(len(widths)):
                width, needed = widths[n], best + least[block, n]
                for j in range(columns + 1 - width):
                    if sums[j + width] - sums[j] > needed:
                        needed, first, number = sums[j + width] - sums[j], j, n
                best = needed - least[block, n]
            if number < 0 or found == runs.shape[1]:
                break
            stop, whole, most, middle = first + widths[number], 0.0, 0.0, 0
            for j in range(max(0, first - 2), min(columns, stop + 2)):
                energy[j] = 0
            for k in range(rows):
                total, noise = 0.0, 1.0
                for m in range(len(modes)):
                    noise -= modes[m, k].real ** 2 + modes[m, k].imag ** 2
                for j in range(first, stop):
                    left = y[k, j]
                    for m in range(len(modes)):
                        left -= modes[m, k].conjugate() * strong[m, j]
                    total += left.real * left.real + left.imag * left.imag
                by_row[k] = total * units[block] - noise * (stop - first)
                whole += by_row[k]
            for k in range(rows):
                near = centred = 0.0
                for other in range(max(0, k - reach), min(rows, k + reach + 1)):
                    near, centred = near + by_row[other], centred + by_row[other] * other
                if near > most:
                    most, middle = near, int(min(max(centred / near + 0.5, 0), rows - 1))
            row = spans[block, 0] + middle
            is_wanted = free[row] and spans[block, 1] - 2 <= row < spans[block, 2] + 2
            if is_wanted and most > _EXPLAINED * max(whole - math.sqrt(rows * widths[number]), least_excess[number]):
                runs[block, found, 0], runs[block, found, 1], runs[block, found, 2] = first, number, middle
                found += 1
