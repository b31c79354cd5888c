"""A first look at the folded spectrum: is there a signal in the channel's own rows, and roughly what do the slots hear?

A signal that fills its row is found by Capon's method: the power in row l, with all else nulled, is

    P_l(h) = hᴴG_l·h / hᴴQ_l·h,   where G_l = B_lᴴB_l and Q_l = B_lᴴR⁻¹B_l.

A carrier or a pulse fills only a few columns, and is found far deeper in the noise by looking at those alone.

A phase that ramps k times round the cycle moves a signal by k rows, and only the slope inside each dwell tells the
two apart. So a neighbour shows in our rows with a *twist* in h, more faintly than it does in its own.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.special
from numpy.typing import NDArray

from cdf.dsp.ml.folded.beams import MISMATCH
from cdf.dsp.timing.folding import Rows, Snapshots
from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import invert
from cdf.numeric.spectra import best_runs

_FALSE_LINES = 1e-6  # a window: one in 28 hours, and most of those would fit no plane wave
_WIDTHS = (1, 2, 4, 8, 16, 32)  # of a line in columns; the last is a pulse a thirtieth of the window long
_CLEAR = 8.0  # times the noise: no neighbour lifts an empty row so far, and no line need be sought
_EXPLAINED = 0.5  # of the power that was found; clicks and a neighbour's far sidebands fit a signal here less well
_SQUARINGS = 5  # to the 32nd power, the strongest mode is a thousand times one a fifth weaker
_CHANCE = 3.0  # over √cycles, the margin on the largest power that noise gives: exceeded in about 1e-8 of windows

Vector = NDArray[np.complex128]


@dataclass(frozen=True)
class Seed:
    phasors: Vector  # of the live slots
    margin: float  # in log-likelihood, over the same phasors with a twist


class Seeder:
    def __init__(self, rows: Rows, live: NDArray[np.bool_]) -> None:
        self._own = len(rows.own)
        self._reach = max(1, min(len(live) // 2, int(min(-rows.numbers[0], rows.numbers[-1]) - rows.own[-1])))
        twists = np.arange(-self._reach, self._reach + 1)
        self._weights = rows.weights(np.arange(rows.own[0] - self._reach, rows.own[-1] + self._reach + 1))[:, :, live]
        self._twists = np.exp(-2j * np.pi * np.outer(twists, np.flatnonzero(live)) / len(live))
        # For each own row: the same signal with every twist, then with none in the row on either side.
        nears = (self._weights[:, row : row + len(twists)] for row in range(self._own))
        self._rivals = [
            np.hstack([near * self._twists, near[:, self._reach - 1 : self._reach + 2 : 2]]) for near in nears
        ]
        bases, shapes = np.linalg.qr(self._weights[:, self._reach : -self._reach].transpose(1, 0, 2))
        self._bases = np.ascontiguousarray(bases.transpose(1, 0, 2)).reshape(len(rows.numbers), -1)  # for which G = 1
        self._to_phasors = np.linalg.inv(shapes)
        self._least_lines: dict[int, NDArray[np.float64]] = {}

    def seeds(self, snapshots: Snapshots) -> Iterator[Seed]:
        """The likeliest first."""
        count, noise = self._twists.shape[1], snapshots.noise
        whitener = snapshots.to_modes * np.sqrt(noise / snapshots.powers)[:, None]
        shapes, powers = _capon(whitener @ self._bases, count)
        phasors = (self._to_phasors @ shapes[:, :, None])[:, :, 0]
        least = (1 + (math.sqrt(count) + _CHANCE) / math.sqrt(snapshots.cycles)) ** 2
        order = powers.argsort().tolist()[::-1]

        def evidence(vectors: Vector) -> NDArray[np.float64]:
            power = _squares(vectors) / _squares(whitener @ vectors)
            return np.asarray(snapshots.cycles * (power - np.log(power)))

        for row in order:
            if powers[row] > _CLEAR and (seed := self._owned(row, phasors[row], evidence)):
                yield self._owned(row, self._strongest_path(snapshots, row, powers[row] * noise), evidence) or seed
        yield from self._lines(snapshots)
        for row in order:
            if least < powers[row] <= _CLEAR:
                # Nulling a neighbour magnifies the noise, which Capon's power counts as signal. Leave its modes out.
                weak = snapshots.powers < _CLEAR**2 * noise
                shares = np.abs(snapshots.to_modes[weak] @ self._weights[:, row + self._reach] @ phasors[row]) ** 2
                shares, strengths = shares / (shares.sum() + 1e-30), snapshots.powers[weak] / noise
                nulled, plain = 1 / (shares @ (1 / strengths) + 1e-30), shares @ strengths
                fits = nulled > least and nulled - 1 > _EXPLAINED * (plain - 1)
                if fits and (seed := self._owned(row, phasors[row], evidence)):
                    yield seed

    def _strongest_path(self, snapshots: Snapshots, row: int, power: float) -> Vector:
        """Capon's h again, with a load on R.

        To a moving array each path has its own Doppler shift, so one signal has several modes. The least flaw in the
        model makes a strong mode null itself, and without the load a weaker one can then come first.
        """
        count = self._twists.shape[1]
        whitener = snapshots.to_modes * np.sqrt(power / (snapshots.powers + MISMATCH * power))[:, None]
        shapes, _ = _capon(whitener @ self._bases[:, row * count : (row + 1) * count], count)
        return np.asarray(self._to_phasors[row] @ shapes[0])

    def _lines(self, snapshots: Snapshots) -> Iterator[Seed]:
        count, (rows, columns) = self._twists.shape[1], snapshots.spectrum.shape
        if snapshots.cycles < rows:
            return
        # Only modes well over the noise are nulled, or a faint line would null itself.
        strength = snapshots.powers / snapshots.noise
        whitener = snapshots.to_modes / np.sqrt(np.where(strength > _CLEAR, strength, 1))[:, None]
        bases, shapes = np.linalg.qr((whitener @ self._bases).reshape(rows, self._own, count).transpose(1, 0, 2))
        unit = whitener * math.sqrt(columns / snapshots.noise)
        filters = (bases.conj().transpose(0, 2, 1) @ unit).reshape(-1, rows).astype(np.complex64)
        heard = (filters @ snapshots.spectrum).reshape(self._own, count, columns)
        parts = heard.view(np.float32)
        squares = np.einsum("lpj,lpj->lj", parts, parts)
        oversampling = columns / snapshots.cycles
        widths = np.ceil(np.array(_WIDTHS) * oversampling - 0.1).astype(np.int64)
        starts, sums = best_runs((squares[:, ::2] + squares[:, 1::2]).ravel(), widths)
        excess = sums / np.maximum(widths / np.array(_WIDTHS), 1) - self._least_line(columns)
        if excess.max() < 0:
            return
        best = int(excess.argmax())
        row, column = divmod(int(starts[best] + widths[best] // 2), columns)
        chosen = slice(max(0, column - widths[best] // 2), column + (widths[best] + 1) // 2)
        shape = np.linalg.svd(heard[row, :, chosen], full_matrices=False)[0][:, 0]
        lines = unit @ snapshots.spectrum[:, chosen]
        all_there = float(_squares(lines).sum()) - lines.size - 2 * math.sqrt(lines.size)
        if _squares(shape.conj() @ heard[row, :, chosen]) < _EXPLAINED * all_there:
            return

        def evidence(vectors: Vector) -> NDArray[np.float64]:
            whitened = whitener @ vectors
            return np.asarray(_squares(lines.conj().T @ whitened) / _squares(whitened) / oversampling)

        if seed := self._owned(row, self._to_phasors[row] @ np.linalg.solve(shapes[row], shape), evidence):
            yield seed

    def _least_line(self, columns: int) -> NDArray[np.float64]:
        """For each width, the energy that noise reaches in only that share of windows."""
        if columns not in self._least_lines:
            chance = _FALSE_LINES / (self._own * columns * len(_WIDTHS))
            self._least_lines[columns] = scipy.special.gammainccinv(self._twists.shape[1] * np.array(_WIDTHS), chance)
        return self._least_lines[columns]

    def _owned(self, row: int, phasors: Vector, evidence: Callable[[Vector], NDArray[np.float64]]) -> Seed | None:
        """None if the same signal, twisted or not, is stronger in another row."""
        reach = self._reach
        found = evidence(self._rivals[row] @ phasors).tolist()
        own = found.pop(reach)
        if own < max(found):
            return None
        return Seed(
            phasors * (math.sqrt(len(phasors)) / math.sqrt(np.vdot(phasors, phasors).real)), own - max(found[:-2])
        )


def _squares(vectors: Vector) -> NDArray[np.float64]:
    return np.asarray(np.vecdot(vectors.T, vectors.T).real)


@compiled
def _capon(whitened: Vector, count: int) -> tuple[Vector, NDArray[np.float64]]:
    """For each row's `count` columns of R^(−½)·B: the least eigenvector of Q, and 1 over its eigenvalue."""
    rows = whitened.shape[1] // count
    shapes, powers = np.zeros((rows, count), np.complex128), np.zeros(rows)
    for row in range(rows):
        inverse, first = np.zeros((count, count), np.complex128), row * count
        for k in range(len(whitened)):
            for p in range(count):
                for q in range(count):
                    inverse[p, q] += whitened[k, first + p].conjugate() * whitened[k, first + q]
        powers[row] = strongest_shape(inverse, shapes[row])
    return shapes, powers


@compiled
def strongest_shape(form: Vector, shape: Vector) -> float:
    """Fills `shape` with the least eigenvector of Q, and gives 1 over its eigenvalue. It spoils Q."""
    if not invert(form, 1e-15):
        return 0.0
    raised, top, count = form.copy(), 0, len(form)
    for _ in range(_SQUARINGS):
        raised, top = np.dot(raised, raised), 0
        for p in range(count):
            top = p if raised[p, p].real > raised[top, top].real else top
        raised *= 1 / raised[top, top].real
    size = power = 0.0
    for p in range(count):
        size += abs(raised[p, top]) ** 2
    for p in range(count):
        shape[p] = raised[p, top] * size**-0.5
        for q in range(count):
            power += (raised[p, top].conjugate() * form[p, q] * raised[q, top]).real / size
    return power
