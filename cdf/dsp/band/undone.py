"""One signal with the switching undone and its neighbours nulled: its spectrum, and when it was on the air."""

import math
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.linalg import lapack

from cdf.dsp.band.capture import CELLS
from cdf.dsp.ml.folded.beams import Floats, Matrix
from cdf.numeric.spectra import powers_of

_RIDGE = 0.01  # a wide signal cannot be recovered in the all-off slot, so the beam must not try
_CLEAR = 4.5  # standard deviations of the noise in a cell


class Undone:
    """Its rows run from `first`."""

    def __init__(self, first: int, spectrum: NDArray[np.complex64], noise: Floats) -> None:
        """`spectrum` is z as [row, column], and `noise` that in each row of it."""
        self.first, self.spectrum, self.noise = first, spectrum, noise
        self.cells = powers_of(spectrum, spectrum.shape[1] // CELLS)  # noise and all, in order of frequency
        self.powers: Floats = np.maximum(self.cells.reshape(-1, CELLS).sum(axis=1) - noise, 0)  # the signal's, by row

    @cached_property
    def excess(self) -> Floats:
        """The signal's power in each cell where that is clear of the noise."""
        floor = self.noise.repeat(CELLS) / CELLS
        over = self.cells - floor
        clear = over > _CLEAR * math.sqrt(CELLS / self.spectrum.shape[1]) * floor
        return np.asarray(over * clear if clear.any() else np.maximum(over, 0))

    def envelope(self, per_cycle: int) -> Floats:
        """Its power against time, with this many samples to a cycle: at least one for each row."""
        return powers_of(self._waveform(per_cycle), 1)

    def by_cycle(self) -> Floats:
        """Its mean power in each cycle."""
        per_cycle = scipy.fft.next_fast_len(len(self.noise))
        return powers_of(self._waveform(per_cycle), per_cycle) / per_cycle

    def _waveform(self, per_cycle: int) -> NDArray[np.complex64]:
        return np.asarray(scipy.fft.ifft(self.spectrum.ravel(), per_cycle * self.spectrum.shape[1], norm="forward"))


def undo(rows: NDArray[np.complex64], steering: Matrix, others: Matrix, noise: float, first: int) -> Undone:
    """z = (AᴴR⁻¹A)⁻¹·AᴴR⁻¹·Y, for the signal whose rows begin at `first`.

    R is a model, made of the noise and the `others`, as A·√p by [signal's row, row]. The measured R has the signal
    itself in it, and would leave some of every neighbour in z by chance.
    """
    model = others.T @ others.conj()
    model.ravel()[:: len(model) + 1] += noise
    pulled: Matrix = lapack.zposv(model, steering, overwrite_a=1)[1].conj().T
    gram = pulled @ steering
    gram.ravel()[:: len(gram) + 1] *= 1 + _RIDGE
    weights: Matrix = lapack.zposv(gram, pulled, overwrite_a=1)[1] * (1 + _RIDGE)
    return Undone(first, weights.astype(np.complex64) @ rows, np.vecdot(weights, weights).real * noise)
