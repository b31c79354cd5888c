"""What each slot hears of the signal: its level and, by maximum likelihood, its phase.

Let X_k(f) be the spectrum of the stream gated to slot k. Taking out a trial response h gives Z = Σ X_k / h_k.
For a signal of spectrum S, noise included, the log-likelihood is −Σ_f |Z(f)|²/S(f): a wrong h throws power
out of the signal's band and into switching sidebands, where S is small. With u = 1/h that is −uᴴQu, where
Q = Σ_f conj(X)·Xᵀ/S. S is not known, so it is measured from Z, and the two are improved in turn.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.measure.compact.gates import bridge_gaps, gated_spectra, with_best_fill
from cdf.dsp.measure.compact.levels import Levels
from cdf.dsp.measure.compact.newton import descend
from cdf.dsp.measure.compact.spectrum import inverse_spectrum
from cdf.dsp.measure.measurement import SEGMENTS, Response
from cdf.dsp.measure.strength import occupied_hz
from cdf.dsp.timing.slots import segments
from cdf.numeric.spectra import rounded_ends

_MOST_ROUNDS = 8
_RAMP_SHARE = 0.08
_FEW_CYCLES = 60  # with fewer, a carrier's skirts would reach the first sidebands
_CARRIER_SHARE = 0.25  # of the power, in one bin
_CURVATURE_SCALE = 0.7  # S is held above the noise floor by about the inverse of this, which softens the curvature
_EDGE_BIAS = 0.03  # of a level. The samples at an edge blend two slots, so they lose power where the phase jumps.
_WEAKEST_LEVEL = 0.3  # a slot weaker than this is not made up to strength, since that would only raise its noise


@lru_cache(maxsize=32)
def _taper(size: int, first: int, stop: int, share: float) -> tuple[NDArray[np.float32], float]:
    """The taper and its energy."""
    taper = rounded_ends(size, first, stop, share)
    return taper.astype(np.float32), float(taper @ taper)


class Trial:
    """A stretch as [cycle, slot, cell], whose ends may be zero, ready for phases to be tried on it."""

    def __init__(self, cells: NDArray[np.complex64], live: NDArray[np.bool_]) -> None:
        cycles, slots, width = cells.shape
        self._order = live.nonzero()[0]
        self._missing = (~live).repeat(width).nonzero()[0]  # cells of a cycle
        self._padded = scipy.fft.next_fast_len(math.ceil(1.06 * cycles) + 2)
        self._size = self._padded * slots * width
        first = int(cells[0].ravel().nonzero()[0][0])
        stop = cells.size - slots * width + int(cells[-1].ravel().nonzero()[0][-1]) + 1
        taper, self._energy = _taper(cells.size, first, stop, max(_RAMP_SHARE, min(0.2, 0.7 / cycles)))
        self._tapered = cells * taper.reshape(cells.shape)
        self._levels = Levels(cells[int(first > 0) : cycles - int(stop < cells.size)], self._order)
        self._steady = np.empty(0, np.complex64)  # Z, as last measured
        self._further: NDArray[np.float32] | None = None  # turns that taper into a fuller one, for measuring S
        if cycles < _FEW_CYCLES:
            full, energy = _taper(cells.size, first, stop, 0.5)
            self._further = np.asarray(full / (taper + 1e-20) * math.sqrt(self._energy / energy), np.float32)

    def compactness(self, phases_rad: NDArray[np.float64]) -> float:
        """The log-likelihood of these phases with S at its best for them, less a constant."""
        return float(np.log(self._spectrum(self._bridged(_undo(phases_rad[self._order], 1.0)))[0]).sum())

    def measure(self, phases_rad: NDArray[np.float64]) -> Response | None:
        spectra = gated_spectra(self._tapered, self._order, self._padded)
        phases_rad = phases_rad[self._order]
        undo = _undo(phases_rad, np.maximum(self._levels.given(0.0)[0], _WEAKEST_LEVEL))
        steady = self._bridged(undo) if len(self._missing) else undo @ spectra
        for _ in range(_MOST_ROUNDS):
            inverse, noise = self._spectrum(steady)
            filled = with_best_fill(spectra, inverse, self._missing, self._padded) if len(self._missing) else spectra
            weighted = (filled.view(np.float32) * _and_conjugate(inverse)).view(np.complex64)
            form = (weighted @ filled.T).astype(np.complex128) * (self._energy / self._size)
            levels, level_variance = self._levels.given(noise / self._energy)
            made_up = np.maximum(levels, _WEAKEST_LEVEL)
            descent = descend(form, phases_rad, made_up)
            if descent is None:
                return None
            moved_rad = descent[0] - phases_rad
            phases_rad, curvature, covariance = descent
            undo = _undo(phases_rad, made_up)
            steady = undo @ filled
            if moved_rad @ curvature @ moved_rad < 3 * len(undo):
                break
        self._steady = steady
        scatter = self._slope_jitter(steady * inverse, undo) @ covariance
        if len(scatter) < SEGMENTS // 2 and np.abs(steady).max() ** 2 > _CARRIER_SHARE * np.vdot(steady, steady).real:
            scatter *= 0.4  # so few cycles of a carrier differ more by the taper than by noise
        phasors = levels * np.exp(1j * phases_rad)
        return Response(phasors, _CURVATURE_SCALE * covariance, level_variance, scatter, level_bias=_EDGE_BIAS)

    def occupied_hz(self, cycle_s: float) -> tuple[float, tuple[float, float]]:
        """The centre and the band of the signal that was last measured."""
        inverse, noise = self._spectrum(self._steady)
        clear = np.maximum(np.abs(self._steady) ** 2 - noise, 0) * (inverse <= max(0.5 / noise, inverse.min()))
        bin_hz = 1 / (self._padded * cycle_s)
        return occupied_hz(np.fft.fftshift(clear), -(self._size // 2) * bin_hz, bin_hz)

    def _slope_jitter(self, weighted: NDArray[np.complex64], undo: NDArray[np.complex64]) -> NDArray[np.float32]:
        """[segment, slot]: the noise in the log-likelihood's slope, −2·Im(z·conj(v ∗ z)), where v transforms to 1/S.

        Differences from one segment to the next keep that noise, and drop the slow ripple that a taper leaves.
        """
        cycles, slots, width = self._tapered.shape
        whitened = scipy.fft.ifft(weighted, overwrite_x=True)[: self._tapered.size]
        products = (self._tapered.ravel() * whitened.conj()).view(np.float32).reshape(cycles, -1)
        by_segment = (segments(cycles, SEGMENTS) @ products).view(np.complex64).reshape(-1, slots, width)
        slopes = (by_segment.sum(axis=2)[:, self._order] * undo).imag
        scale = self._energy * math.sqrt(2 * len(slopes) / (len(slopes) - 1))
        return np.asarray((slopes[1:] - slopes[:-1]) * scale)

    def _spectrum(self, steady: NDArray[np.complex64]) -> tuple[NDArray[np.float32], float]:
        if self._further is None:
            return inverse_spectrum(steady)
        return inverse_spectrum(scipy.fft.fft(scipy.fft.ifft(steady)[: len(self._further)] * self._further, self._size))

    def _bridged(self, undo: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """Z, with a straight line drawn across any all-off slots."""
        by_slot = np.zeros((self._tapered.shape[1], 1), np.complex64)
        by_slot[self._order, 0] = undo
        stream = (self._tapered * by_slot).ravel()
        return np.asarray(
            scipy.fft.fft(bridge_gaps(stream) if len(self._missing) else stream, self._size), np.complex64
        )


def _undo(phases_rad: NDArray[np.float64], levels: NDArray[np.float64] | float) -> NDArray[np.complex64]:
    return np.asarray(np.exp(-1j * phases_rad) / levels, np.complex64)


def _and_conjugate(weight: NDArray[np.float32]) -> NDArray[np.float32]:
    """Interleaved I and Q times this are weighted and conjugated in one pass."""
    return np.asarray(weight * np.complex64(1 - 1j)).view(np.float32)
