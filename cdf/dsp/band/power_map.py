"""How much power each row holds once everything else is nulled, and how much of that is explained already.

Capon's power in row l for the slots' phasors h is P_l(h) = |a|²/(aᴴR⁻¹a), where a = B_l·h. R is the covariance of a
*block* of rows round l. Nulling a signal magnifies the noise beside it, so P alone shows ghosts. A row holds something
new only if P is well over what the same formula gives for a model of R: the noise, and the signals found so far.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from cdf.dsp.band.capture import EDGE_ROWS, Capture, Grid
from cdf.dsp.compiled import compiled, invert
from cdf.dsp.folding import sideband_weights
from cdf.dsp.ml.folded.beams import Floats, Matrix
from cdf.dsp.ml.folded.seed import strongest_shape

_CHANCE = 3.1  # the margin on the most that noise gives a row, over √cycles
_ROUNDING = 1e-8  # of a block's power: a capture with no noise at all still has that of the resampler
_RIPPLE = 2.5  # a receiver's noise is flat to within this, so a block with more is full of some wide signal


class Blocks:
    """They overlap by half, and each row belongs to the one that it is nearest the middle of."""

    def __init__(self, grid: Grid) -> None:
        size = self.size = grid.block
        self.starts = np.linspace(0, grid.rows - size, math.ceil(2 * (grid.rows - size) / size) + 1).round().astype(int)
        self.of_row = np.abs(np.arange(grid.rows)[:, None] - self.starts - (size - 1) / 2).argmin(axis=1)
        self.bounds = np.searchsorted(self.of_row, np.arange(len(self.starts) + 1)).tolist()
        self.places = np.arange(grid.rows) - self.starts[self.of_row]
        weights = sideband_weights(np.arange(size) - np.arange(size)[:, None], grid.slots)[:, :, grid.live]
        self.bases, self.to_shape = np.linalg.qr(weights)  # [place, row, shape]: in these, |a| = |shape|
        self.to_phasors = np.linalg.inv(self.to_shape)
        self.columns = np.ascontiguousarray(self.bases.transpose(0, 2, 1), np.complex64)


def covariance_of(rows: NDArray[np.complex64]) -> Matrix:
    """The lower half of Y·Yᴴ. A strong signal would bury the noise in single precision."""
    covariance: Matrix = blas.zherk(1.0, rows.astype(np.complex128).T, trans=2).T
    np.einsum("kk->k", covariance)[:] += _ROUNDING * covariance.trace().real / len(covariance) + 1e-30
    return covariance


def whitener_of(covariance: Matrix) -> Matrix:
    """W, for which WᴴW is the inverse, from the lower half."""
    return np.asarray(lapack.ztrtri(lapack.zpotrf(covariance, lower=1)[0], lower=1, overwrite_c=1)[0])


class PowerMap:
    def __init__(self, blocks: Blocks, capture: Capture) -> None:
        self._blocks, count = blocks, blocks.bases.shape[2]
        rows, spare = len(blocks.of_row), capture.cycles - blocks.size
        self._forms = np.empty((rows, count, count), np.complex128)  # Q, in the shapes
        self.unswitched = np.empty(rows)  # the power of a spur inside the receiver, which has no sidebands
        noises = np.empty(len(blocks.starts))
        for number, start in enumerate(blocks.starts.tolist()):
            low, high = blocks.bounds[number : number + 2]
            whitener = whitener_of(covariance_of(capture.spectrum[start : start + blocks.size]))
            whitener *= math.sqrt(spare / capture.cycles)  # nulling takes one snapshot's worth for each row
            inverse = whitener.conj().T @ whitener
            white = blocks.columns[low - start : high - start].reshape(-1, blocks.size) @ whitener.T.astype(
                np.complex64
            )
            _fill_forms(white, self._forms[low:high])
            self.unswitched[low:high] = 1 / inverse.diagonal()[low - start : high - start].real
            noises[number] = _noise(inverse, spare)
        self._noises = np.minimum(noises, _RIPPLE * np.sort(noises)[len(noises) // 4])
        self.noise = self._noises[blocks.of_row]  # in each row
        self.least = (1 - (math.sqrt(count) + _CHANCE) / math.sqrt(spare)) ** -2  # times what is explained
        self._shapes, self.power = np.zeros((rows, count), np.complex128), np.zeros(rows)
        _strongest(self._forms, self.least * self.noise, self._shapes, self.power)
        self.open = self.power > 0  # the rows that may yet hold a new signal
        self.open[:EDGE_ROWS] = self.open[rows - EDGE_ROWS :] = False
        self._found: list[list[Matrix]] = [[] for _ in blocks.starts]  # each block's part of A·√p
        self._weighed = [0] * len(blocks.starts)  # how many of those its rows were last tested against

    def phasors(self, row: int) -> Matrix:
        """Of the live slots, for the strongest signal in this row."""
        phasors: Matrix = self._blocks.to_phasors[self._blocks.places[row]] @ self._shapes[row]
        return phasors * math.sqrt(len(phasors) / np.vdot(phasors, phasors).real)

    def along(self, phasors: Matrix, first: int, stop: int) -> Floats:
        """P_l(h) for these rows; it is the noise beyond the capture."""
        found = np.empty(stop - first)
        _along(self._forms, self._blocks.to_shape, self._blocks.places, self.noise, phasors, first, found)
        return found

    def explain(self, waves: Matrix, first: int) -> None:
        """Add A·√p to the model, as [row, signal's row]. Its rows count from `first`."""
        size = self._blocks.size
        for number, start in enumerate(self._blocks.starts.tolist()):
            if first <= start and start + size <= first + len(waves):
                self._found[number].append(waves[start - first : start - first + size])

    def next_row(self) -> int | None:
        """The strongest that is not explained. It is not given twice."""
        while self.open[row := int((self.power / self.noise * self.open).argmax())]:
            number = int(self._blocks.of_row[row])
            if self._weighed[number] == len(self._found[number]):
                self.open[row] = False
                return row
            self._weighed[number] = len(self._found[number])
            self._close_explained(number)
        return None

    def _close_explained(self, number: int) -> None:
        blocks, waves = self._blocks, np.hstack(self._found[number])
        model = waves @ waves.conj().T
        np.einsum("kk->k", model)[:] += self._noises[number]
        low, high = blocks.bounds[number : number + 2]
        rows = low + np.flatnonzero(self.open[low:high])
        white = (blocks.bases[blocks.places[rows]] @ self._shapes[rows, :, None])[:, :, 0] @ whitener_of(model).T
        self.open[rows] = self.power[rows] * np.vecdot(white, white).real > self.least


def _noise(inverse: Matrix, spare: float) -> float:
    """Strong modes add nothing to R⁻¹. If n modes hold noise σ², tr R⁻¹ = n/σ² and tr R⁻² = n·(1 + n/spare)/σ⁴."""
    trace = float(inverse.trace().real)
    seeming = trace**2 / float(np.vdot(inverse, inverse).real)
    return seeming * spare / max(spare - seeming, 1) / trace


@compiled
def _fill_forms(white: NDArray[np.complex64], forms: Matrix) -> None:
    """From W·B as [row and shape, mode]."""
    count, parts = forms.shape[1], white.view(np.float32)
    for row in range(len(forms)):
        for p in range(count):
            for q in range(p + 1):
                a, b, real, imaginary = parts[row * count + p], parts[row * count + q], 0.0, 0.0
                for k in range(white.shape[1]):
                    real += np.float64(a[2 * k]) * b[2 * k] + np.float64(a[2 * k + 1]) * b[2 * k + 1]
                    imaginary += np.float64(a[2 * k]) * b[2 * k + 1] - np.float64(a[2 * k + 1]) * b[2 * k]
                forms[row, q, p], forms[row, p, q] = complex(real, -imaginary), complex(real, imaginary)


@compiled
def _strongest(forms: Matrix, least: Floats, shapes: Matrix, powers: Floats) -> None:
    """The most that P can be in each row, and for what shape; but nothing if that is under `least`."""
    for row in range(len(forms)):
        trial = forms[row].copy()
        for p in range(len(trial)):
            trial[p, p] -= 1 / least[row]
        if not invert(trial, 0.0):
            powers[row] = strongest_shape(forms[row].copy(), shapes[row])


@compiled
def _along(
    forms: Matrix, to_shape: Matrix, places: NDArray[np.int64], noise: Floats, phasors: Matrix, first: int, out: Floats
) -> None:
    shape = np.empty_like(phasors)
    for n in range(len(out)):
        row = min(max(first + n, 0), len(forms) - 1)
        size = form = 0.0
        for p in range(len(shape)):
            shape[p] = 0
            for q in range(p, len(shape)):
                shape[p] += to_shape[places[row], p, q] * phasors[q]
            size += shape[p].real ** 2 + shape[p].imag ** 2
        for p in range(len(shape)):
            for q in range(len(shape)):
                form += (shape[p].conjugate() * forms[row, p, q] * shape[q]).real
        out[n] = size / form if row == first + n else noise[row]
