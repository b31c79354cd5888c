"""X_k(f): the spectrum of a stream of cells gated to each live slot, and filling the all-off ones."""

from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray


@lru_cache(maxsize=4)
def _delays(slots: int, cycles: int) -> NDArray[np.complex64]:
    """[slot, whole turns a cycle, fraction]: e^{−j2πf·t} for the time t at which each slot comes."""
    turns = np.arange(slots)[:, None] + np.arange(cycles) / cycles
    return np.asarray(np.exp(-2j * np.pi * np.arange(slots)[:, None, None] / slots * turns), np.complex64)


def gated_spectra(cells: NDArray[np.complex64], order: NDArray[np.intp], padded: int) -> NDArray[np.complex64]:
    """[live slot, bin] from [cycle, slot, cell], padded with zeros to this many cycles."""
    cycles, slots, width = cells.shape
    if width == 1:  # one value a cycle has a spectrum that repeats, so one short transform a slot is enough
        short = scipy.fft.fft(cells[:, :, 0].T[order], padded)
        delays = _delays(slots, padded)
        return np.asarray((delays if len(order) == slots else delays[order]) * short[:, None]).reshape(len(order), -1)
    gated = np.zeros((len(order), padded, slots, width), np.complex64)
    gated[np.arange(len(order)), :cycles, order] = cells.transpose(1, 0, 2)[order]
    return np.asarray(scipy.fft.fft(gated.reshape(len(order), -1), overwrite_x=True), np.complex64)


def with_best_fill(
    spectra: NDArray[np.complex64], inverse: NDArray[np.float32], missing: NDArray[np.intp], padded: int
) -> NDArray[np.complex64]:
    """Each X_k plus the signal in the all-off cells that makes it likeliest, given 1/S.

    The gaps repeat every cycle, so frequencies a rotation rate apart form a small system of their own.
    """
    by_turn = spectra.reshape(len(spectra), -1, padded)  # [slot, whole turns a cycle, fraction]
    weight = inverse.reshape(-1, padded)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(len(weight)), missing) / len(weight)).astype(np.complex64)
    pull = (waves.conj().T @ (by_turn * weight)).transpose(2, 1, 0)  # [fraction, gap, slot]
    stiffness = scipy.fft.fft(weight.astype(np.float64), axis=0)[missing - missing[:, None]].transpose(2, 0, 1)
    fill = np.linalg.solve(stiffness, pull) if len(missing) > 1 else pull / stiffness
    return np.asarray(by_turn - waves @ fill.astype(np.complex64).transpose(2, 1, 0)).reshape(len(spectra), -1)


def bridge_gaps(stream: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Fill runs of zeros, in place, with a straight line that turns at the signal's mean frequency."""
    known, missing = np.flatnonzero(stream), np.flatnonzero(stream == 0)
    if len(known) and len(missing):
        turn_rad = np.angle(np.vdot(stream[:-1], stream[1:]))
        still = np.interp(missing, known, stream[known] * np.exp(-1j * turn_rad * known), 0, 0)
        stream[missing] = still * np.exp(1j * turn_rad * missing)
    return stream
