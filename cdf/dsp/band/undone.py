"""One signal with the switching undone and its neighbours nulled: its spectrum, and when it was on the air."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.linalg import lapack

from cdf.dsp.band.capture import CELLS, Capture
from cdf.dsp.band.joint import Joint
from cdf.dsp.ml.folded.beams import Floats, Matrix

_LOADING = 4.0  # times the noise: weaker modes are left alone, since they may be chance
_MISMATCH = 0.03  # of the signal's own power, or the beam would null whatever of it the model has wrong
_RIDGE = 0.01  # a wide signal cannot be recovered in the all-off slot, so the beam must not try
_CLEAR = 4.5  # standard deviations of the noise in a cell
_VALLEY = 10.0  # a dip this deep, on both sides, parts two signals
NEAREST_HZ = 7000.0  # but a peak nearer than this is a sideband of the modulation


@dataclass(frozen=True, eq=False)
class Undone:
    """Its rows run from `first`."""

    first: int
    spectrum: NDArray[np.complex64]  # z as [row, column]
    noise: Floats  # in each row of z

    @cached_property
    def cells(self) -> Floats:
        """The power in each cell, noise and all, in order of frequency."""
        parts = self.spectrum.view(np.float32).reshape(len(self.spectrum) * CELLS, -1)
        return np.asarray(np.einsum("cn,cn->c", parts, parts), np.float64)

    @cached_property
    def excess(self) -> Floats:
        """The signal's power in each cell where that is clear of the noise."""
        floor = self.noise.repeat(CELLS) / CELLS
        over = self.cells - floor
        clear = over > _CLEAR * math.sqrt(CELLS / self.spectrum.shape[1]) * floor
        return np.asarray(over * clear if clear.any() else np.maximum(over, 0))

    @cached_property
    def powers(self) -> Floats:
        """The signal's in each row."""
        return np.asarray(np.maximum(self.cells.reshape(-1, CELLS).sum(axis=1) - self.noise, 0))

    def rows(self, first: int, stop: int) -> "Undone":
        kept = slice(max(0, first - self.first), stop - self.first)
        return Undone(max(first, self.first), self.spectrum[kept], self.noise[kept])

    def envelope(self, per_cycle: int) -> NDArray[np.float32]:
        """Its power against time, with this many samples to a cycle: at least one for each row."""
        parts = scipy.fft.ifft(self.spectrum.ravel(), per_cycle * self.spectrum.shape[1], norm="forward")
        return np.asarray(parts.real**2 + parts.imag**2)

    def part_at(self, row: int, rotation_hz: float) -> tuple[int, int]:
        """The first and stop rows of the peak at this row and its skirts, without any other peak that stands apart."""
        smooth = np.convolve(self.cells, np.ones(CELLS // 2), "same")
        low = min(max(row - self.first - 1, 0), len(self.noise) - 1) * CELLS
        top, nearest = low + int(smooth[low : low + 3 * CELLS].argmax()), NEAREST_HZ / rotation_hz * CELLS
        below, above = (_to_valley(side, nearest) for side in (smooth[top::-1], smooth[top:]))
        return self.first + round((top - below) / CELLS), self.first + round((top + above) / CELLS)


def _to_valley(outward: Floats, nearest: float) -> int:
    risen = outward > _VALLEY * np.minimum.accumulate(outward)
    risen[: math.ceil(nearest)] = False
    return int(outward[: risen.argmax()].argmin()) if risen.any() else len(outward)


def undo_blindly(capture: Capture, joint: Joint, noise: float) -> Undone:
    """By the block's own covariance, loaded so heavily that the signal cannot null itself.

    That nulls neighbours which have not been found yet, but chance leaves some of each in the signal.
    """
    most = float(joint.covariance.diagonal()[joint.first - joint.start : joint.stop - joint.start].real.max())
    return _undo(capture, joint, joint.covariance.copy(), _LOADING * noise + _MISMATCH * most, noise)


def undo_beside(capture: Capture, joint: Joint, noise: float, others: Matrix) -> Undone:
    """By a model of the neighbours, which are given as A·√p over the block's rows."""
    return _undo(capture, joint, others @ others.conj().T, noise, noise)


def _undo(capture: Capture, joint: Joint, covariance: Matrix, load: float, noise: float) -> Undone:
    """z = (AᴴR⁻¹A)⁻¹·AᴴR⁻¹·Y. It spoils R."""
    np.einsum("kk->k", covariance)[:] += load
    pulled: Matrix = lapack.zposv(covariance, joint.steering, lower=1, overwrite_a=1)[1].conj().T
    gram = pulled @ joint.steering
    np.einsum("kk->k", gram)[:] *= 1 + _RIDGE
    weights: Matrix = lapack.zposv(gram, pulled, overwrite_a=1)[1] * (1 + _RIDGE)
    spectrum = weights.astype(np.complex64) @ capture.spectrum[joint.start : joint.start + len(covariance)]
    return Undone(joint.first - 1, spectrum, np.vecdot(weights, weights).real * noise)
