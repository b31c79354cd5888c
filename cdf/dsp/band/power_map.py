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
from cdf.dsp.ml.folded.beams import Floats, Matrix
from cdf.dsp.ml.folded.seed import strongest_shape
from cdf.dsp.timing.folding import CYCLES_A_ROW, sideband_weights
from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import gram, invert

_CHANCE = 3.1  # the margin on the most that noise gives a row, over √cycles
_ROUNDING = 3e-7  # of a block's power: more than single precision can get wrong, and 65 dB down
_FAR_GHOST = 30.0  # times the noise: over a slot rate from every signal, no ghost comes near this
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


def _covariance_of(rows: NDArray[np.complex64]) -> Matrix:
    """The lower half of Y·Yᴴ."""
    covariance: Matrix = blas.cherk(1.0, rows.T, trans=2).T.astype(np.complex128)
    diagonal = covariance.ravel()[:: len(covariance) + 1]
    diagonal += _ROUNDING * diagonal.real.sum() + 1e-30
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
        self._spectrum, self._margin = capture.spectrum, blocks.size // 3
        # Of one signal, so that its covariance still has enough snapshots.
        self.most_rows = max(blocks.size // 2, int(capture.cycles / (CYCLES_A_ROW - 1)) - 2 * self._margin)
        self._covariances: list[Matrix] = []
        noises = np.empty(len(blocks.starts))
        for number, start in enumerate(blocks.starts.tolist()):
            low, high = blocks.bounds[number : number + 2]
            self._covariances.append(_covariance_of(capture.spectrum[start : start + blocks.size]))
            whitener = whitener_of(self._covariances[-1])
            whitener *= math.sqrt(spare / capture.cycles)  # nulling takes one snapshot's worth for each row
            single = whitener.T.astype(np.complex64)
            inverse = single.conj() @ single.T
            white = blocks.columns[low - start : high - start].reshape(-1, blocks.size) @ single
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
        self._rank = self.power / self.noise
        self._waves, self._count = np.zeros((4 * blocks.size, rows), np.complex128), 0  # A·√p as [signal's row, row]
        self._beside = np.zeros(rows, np.bool_)  # near enough to something found to be its ghost, however strong
        self._weighed = np.zeros(rows, np.bool_)  # against the model as it stands

    def covariance_round(self, first: int, stop: int) -> tuple[int, Matrix]:
        """Of these rows and a margin, with its first row. It is cut from a block's, if that has most of the margin."""
        start, end = max(0, first - self._margin), min(len(self.power), stop + self._margin)
        number = self._blocks.of_row[(first + stop) // 2]
        low, size = int(self._blocks.starts[number]), self._blocks.size
        if max(low - start, end - low - size) > self._margin // 3:
            return start, _covariance_of(self._spectrum[start:end])
        inside = slice(max(start - low, 0), end - low)
        return low + inside.start, self._covariances[number][inside, inside]

    def phasors(self, row: int) -> Matrix:
        """Of the live slots, for the strongest signal in this row."""
        phasors: Matrix = self._blocks.to_phasors[self._blocks.places[row]] @ self._shapes[row]
        return phasors * math.sqrt(len(phasors) / np.vdot(phasors, phasors).real)

    def along(self, phasors: Matrix, first: int, stop: int) -> Floats:
        """P_l(h) for these rows; it is the noise beyond the capture."""
        found = np.empty(stop - first)
        _along(self._forms, self._blocks.to_shape, self._blocks.places, self.noise, phasors, first, found)
        return found

    def model(self, start: int, stop: int, but: slice = slice(0)) -> Matrix:
        """A·√p as [signal's row, row], for whatever has been found and matters in these rows."""
        return _that_matter(self._waves[: self._count], start, stop, but.start or 0, but.stop, self.noise[start] / 4)

    def explain(self, waves: Matrix, start: int, first: int, stop: int) -> slice:
        """Add A·√p, as [row, signal's row] from the row `start`, for a signal in `first` to `stop`. Gives its place."""
        count = self._count + waves.shape[1]
        if count > len(self._waves):
            self._waves = np.vstack([self._waves, np.zeros((count, len(self.power)), np.complex128)])
        self._waves[self._count : count, start : start + len(waves)], self._count = waves.T, count
        reach = self._blocks.size // 4
        self._beside[max(0, first - reach) : stop + reach] = True
        self._weighed[max(0, first - 3 * reach) : stop + 3 * reach] = False
        return slice(count - waves.shape[1], count)

    def next_row(self) -> int | None:
        """The strongest that is not explained. It is not given twice."""
        while self.open[row := int((self._rank * self.open).argmax())]:
            if self._weighed[row] or (self._rank[row] > _FAR_GHOST and not self._beside[row]):
                self.open[row] = False
                return row
            blocks, number = self._blocks, int(self._blocks.of_row[row])
            rows, start = slice(*blocks.bounds[number : number + 2]), int(blocks.starts[number])
            waves = self.model(start, start + blocks.size) * self.noise[row] ** -0.5
            gram = waves.conj() @ waves.T
            gram.ravel()[:: len(gram) + 1] += 1
            tested = rows.start + self.open[rows].nonzero()[0]
            vectors = (blocks.bases[blocks.places[tested]] @ self._shapes[tested, :, None])[:, :, 0]
            # By Woodbury's identity, the model's aᴴR⁻¹a is what the waves leave of a, over the noise.
            heard = waves.conj() @ vectors.T
            left = 1 - np.vecdot(heard.T, lapack.zposv(gram, heard)[1].T).real if len(gram) else 1
            self.open[tested], self._weighed[rows] = self._rank[tested] * left > self.least, True
        return None


def _noise(inverse: NDArray[np.complex64], spare: float) -> float:
    """Strong modes add nothing to R⁻¹. If n modes hold noise σ², tr R⁻¹ = n/σ² and tr R⁻² = n·(1 + n/spare)/σ⁴."""
    trace = float(inverse.trace().real)
    seeming = trace**2 / float(np.vdot(inverse, inverse).real)
    return seeming * spare / max(spare - seeming, 1) / trace


@compiled
def _fill_forms(white: NDArray[np.complex64], forms: Matrix) -> None:
    """From W·B as [row and shape, mode]."""
    count = forms.shape[1]
    parts = np.empty((2, count, white.shape[1]))
    for row in range(len(forms)):
        gram(white[row * count : (row + 1) * count], parts, forms[row])


@compiled
def _strongest(forms: Matrix, least: Floats, shapes: Matrix, powers: Floats) -> None:
    """The most that P can be in each row, and for what shape; but nothing if that is under `least`."""
    trial = np.empty_like(forms[0])
    for row in range(len(forms)):
        is_dominant = True  # then it is positive definite, as most rows of noise show at a glance
        for p in range(len(trial)):
            beside = 0.0
            for q in range(len(trial)):
                trial[p, q] = forms[row, p, q] - (p == q) / least[row]
                beside += (p != q) * math.sqrt(trial[p, q].real ** 2 + trial[p, q].imag ** 2)
            is_dominant = is_dominant and trial[p, p].real > beside
        if not (is_dominant or invert(trial, 0.0)):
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


@compiled
def _that_matter(waves: Matrix, start: int, stop: int, but_first: int, but_stop: int, least: float) -> Matrix:
    """The waves with more than `least` power from `start` to `stop`."""
    kept, count = np.empty((len(waves), stop - start), np.complex128), 0
    for n in range(len(waves)):
        power, parts = 0.0, waves[n, start:stop].view(np.float64)
        for k in range(0 if but_first <= n < but_stop else len(parts)):
            power += parts[k] * parts[k]
        if power > least:
            for k in range(stop - start):
                kept[count, k] = waves[n, start + k]
            count += 1
    return kept[:count]
