"""What each slot hears of the signal: its level and, by maximum likelihood, its phase.

Let X_k(f) be the spectrum of the stream gated to slot k. Taking out a trial response h gives Z = Σ X_k / h_k.
For a signal of spectrum S, noise included, the log-likelihood is −Σ_f |Z(f)|²/S(f): a wrong h throws power
out of the signal's band and into switching sidebands, where S is small. With u = 1/h that is −uᴴQu, where
Q = Σ_f conj(X)·Xᵀ/S. S is not known, so it is measured from Z, and the two are improved in turn.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.dwells import segments
from cdf.dsp.ml.spectrum import inverse_spectrum

_MOST_ROUNDS = 8
_RAMP_SHARE = 0.08
_FEW_CYCLES = 60  # with fewer, a carrier's skirts would reach the first sidebands
_SEGMENTS = 24
_CURVATURE_SCALE = 0.7  # S is held above the noise floor by about the inverse of this, which softens the curvature
_WEAKEST_LEVEL = 0.3  # a slot weaker than this is not made up to strength, since that would only raise its noise


@dataclass(frozen=True)
class Response:
    """Of the live slots."""

    phasors: NDArray[np.complex128]  # with a mean power of about one
    covariance: NDArray[np.float64]  # of their phases, from the likelihood's curvature
    scatter: NDArray[np.float64]  # [segment, slot]: what each part of the window adds to the phases' errors
    level_variance: float  # of each level, from noise and modulation

    def sigma_rad(self, weights: NDArray[np.float64]) -> float:
        """Of a weighted sum of the phases. The curvature is the steadier guide, the scatter the franker."""
        by_curvature = _CURVATURE_SCALE * float(weights @ self.covariance @ weights)
        parts = self.scatter @ weights
        by_scatter = float(parts @ parts)
        if len(parts) < _SEGMENTS // 2:
            return math.sqrt(max(by_curvature, by_scatter / 6))
        return math.sqrt(max(by_scatter, by_curvature / 3))

    @property
    def phase_variance(self) -> float:
        """Of a typical slot."""
        return max(_CURVATURE_SCALE * float(self.covariance.trace()), float(np.vdot(self.scatter, self.scatter))) / len(
            self.phasors
        )


@lru_cache(maxsize=16)
def _taper(length: int, share: float) -> NDArray[np.float32]:
    edge = np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length)) / length
    return np.asarray(np.sin(np.pi / 2 * np.minimum(edge / share, 1)) ** 2, np.float32)


def bridge_gaps(stream: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Fill runs of zeros, in place, with a straight line that turns at the signal's mean frequency."""
    known, missing = np.flatnonzero(stream), np.flatnonzero(stream == 0)
    if len(known) and len(missing):
        turn_rad = np.angle(np.vdot(stream[:-1], stream[1:]))
        still = np.interp(missing, known, stream[known] * np.exp(-1j * turn_rad * known), 0, 0)
        stream[missing] = still * np.exp(1j * turn_rad * missing)
    return stream


class Stream:
    """A stretch as [cycle, slot, cell], whose ends may be zero, ready for trial phases."""

    def __init__(self, cells: NDArray[np.complex64], live: NDArray[np.bool_]) -> None:
        self._cells, self._live = cells, live
        cycles, slots, width = cells.shape
        self._order = np.flatnonzero(live)
        self._missing = np.flatnonzero(np.repeat(~live, width))  # cells of a cycle
        self._padded = scipy.fft.next_fast_len(math.ceil(1.06 * cycles) + 2)
        self._size = self._padded * slots * width
        heard = np.flatnonzero(cells[0].ravel()), np.flatnonzero(cells[-1].ravel())
        self._heard = slice(heard[0][0], cells.size - slots * width + heard[1][-1] + 1)
        self._taper = self._window(max(_RAMP_SHARE, min(0.2, 0.7 / cycles)))
        self._tapered = cells * self._taper
        self._energy = float(np.vdot(self._taper, self._taper))
        whole = cells[int(self._heard.start > 0) : cycles - int(self._heard.stop < cells.size)]
        power = np.abs(whole).reshape(-1, width) ** 2
        power = (power @ np.full(width, 1 / width, np.float32) if width > 1 else power).reshape(-1, slots)[
            :, self._order
        ]
        by_cycle = power @ np.full(power.shape[1], 1 / power.shape[1], np.float32)
        excess = power - by_cycle[:, None]
        self._power = float(by_cycle.sum()) / len(power)
        self._excess = np.ones(len(power), np.float32) @ excess / np.float64(len(power))
        spread = float(np.vdot(excess, excess)) / excess.size - float(self._excess @ self._excess) / len(self._excess)
        self._excess_variance = max(spread, 0) / max(1, len(power) - 1)

    def _window(self, share: float) -> NDArray[np.float32]:
        """Rises over this share of the cells that were heard, and falls likewise."""
        window = np.zeros(self._cells.size, np.float32)
        window[self._heard] = _taper(int(self._heard.stop - self._heard.start), share)
        return window.reshape(self._cells.shape)

    def compactness(self, phases_rad: NDArray[np.float64]) -> float:
        """The log-likelihood of these phases with S at its best for them, less a constant."""
        return float(np.log(self._spectrum(self._bridged(np.exp(-1j * phases_rad[self._order])))[0]).sum())

    def measure(self, phases_rad: NDArray[np.float64]) -> Response | None:
        cycles, slots, width = self._cells.shape
        count = len(self._order)
        gated = np.zeros((count, self._padded, slots, width), np.complex64)
        gated[np.arange(count), :cycles, self._order] = self._tapered.transpose(1, 0, 2)[self._order]
        spectra = scipy.fft.fft(gated.reshape(count, -1), overwrite_x=True)
        phases_rad = phases_rad[self._order]
        levels, level_variance = self._levels(0.0)
        undo = np.exp(-1j * phases_rad) / np.maximum(levels, _WEAKEST_LEVEL)
        steady = self._bridged(undo) if len(self._missing) else undo.astype(np.complex64) @ spectra
        for _ in range(_MOST_ROUNDS):
            inverse, noise = self._spectrum(steady)
            filled = self._with_best_fill(spectra, inverse) if len(self._missing) else spectra
            weighted = filled.conj()
            weighted *= inverse
            form = (weighted @ filled.T).astype(np.complex128) * (self._energy / self._size)
            levels, level_variance = self._levels(noise / self._energy)
            moved_rad = np.zeros(count)
            for _ in range(4):
                undo = np.exp(-1j * (phases_rad + moved_rad)) / np.maximum(levels, _WEAKEST_LEVEL)
                newton = _newton(form, undo)
                if newton is None:
                    return None
                step_rad, curvature, covariance = newton
                largest_rad = float(np.abs(step_rad).max())
                moved_rad += step_rad / max(1.0, 2 * largest_rad)
                if largest_rad < 0.03:
                    break
            phases_rad = phases_rad + moved_rad
            undo = np.exp(-1j * phases_rad) / np.maximum(levels, _WEAKEST_LEVEL)
            steady = undo.astype(np.complex64) @ filled
            if moved_rad @ curvature @ moved_rad < 3 * count:
                break
        # The log-likelihood's slope for the phase of each cell is −2·Im(z·conj(v ∗ z)), where v transforms to 1/S.
        whitened = scipy.fft.ifft(steady * inverse, overwrite_x=True)[: self._cells.size].reshape(self._cells.shape)
        by_segment = segments(cycles, _SEGMENTS) @ (self._tapered * whitened.conj()).view(np.float32).reshape(
            cycles, -1
        )
        slopes = by_segment.view(np.complex64).reshape(-1, slots, width).sum(axis=2)[:, self._order] * undo
        # Differences from one segment to the next keep the noise, and drop the slow ripple that a taper leaves.
        jitter = (slopes.imag[1:] - slopes.imag[:-1]) * math.sqrt(len(slopes) / (2 * (len(slopes) - 1)))
        scatter = (2 * self._energy * jitter) @ covariance
        return Response(levels * np.exp(1j * phases_rad), covariance, scatter, level_variance)

    def _spectrum(self, steady: NDArray[np.complex64]) -> tuple[NDArray[np.float32], float]:
        if len(self._cells) >= _FEW_CYCLES:
            return inverse_spectrum(steady)
        # A fuller taper, scaled to keep the noise's level.
        further = np.minimum(self._window(0.5) / (self._taper + np.float32(1e-20)), 1).ravel()
        further *= math.sqrt(self._energy) / np.linalg.norm(further * self._taper.ravel())
        return inverse_spectrum(scipy.fft.fft(scipy.fft.ifft(steady)[: len(further)] * further, self._size))

    def _bridged(self, undo: NDArray[np.complex128]) -> NDArray[np.complex64]:
        """Z, with a straight line drawn across any all-off slots."""
        by_slot = np.zeros((len(self._live), 1), np.complex64)
        by_slot[self._order, 0] = undo
        stream = (self._tapered * by_slot).ravel()
        if len(self._missing):
            stream = bridge_gaps(stream)
        return np.asarray(scipy.fft.fft(stream, self._size), np.complex64)

    def _with_best_fill(self, spectra: NDArray[np.complex64], inverse: NDArray[np.float32]) -> NDArray[np.complex64]:
        """Each X_k plus the signal in the all-off cells that makes it likeliest.

        The gaps repeat every cycle, so frequencies a rotation rate apart form a small system of their own.
        """
        count, missing = len(spectra), self._missing
        by_turn = spectra.reshape(count, -1, self._padded)  # [slot, whole turns a cycle, fraction]
        weight = inverse.reshape(-1, self._padded)
        waves = np.exp(-2j * np.pi * np.outer(np.arange(len(weight)), missing) / len(weight)).astype(np.complex64)
        pull = (waves.conj().T @ (by_turn * weight)).transpose(2, 1, 0)  # [fraction, gap, slot]
        stiffness = scipy.fft.fft(weight.astype(np.float64), axis=0)[missing - missing[:, None]].transpose(2, 0, 1)
        fill = np.linalg.solve(stiffness, pull) if len(missing) > 1 else pull / stiffness
        return np.asarray(by_turn - waves @ fill.astype(np.complex64).transpose(2, 1, 0)).reshape(count, -1)

    def _levels(self, noise: float) -> tuple[NDArray[np.float64], float]:
        """Each slot's amplitude, drawn towards one as far as noise explains the difference, and its variance."""
        signal = max(self._power - noise, 0.05 * self._power) + 1e-35
        spread = float(self._excess @ self._excess) / len(self._excess) + 1e-70
        belief = max(0.0, 1 - 2 * self._excess_variance / spread)
        return np.sqrt(np.maximum(1 + belief / signal * self._excess, 1e-4)), self._excess_variance / (2 * signal) ** 2


def _newton(
    form: NDArray[np.complex128], undo: NDArray[np.complex128]
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]] | None:
    """The step in the phases that lowers uᴴQu, the curvature, and its inverse less the phase they all share."""
    terms = undo.conj()[:, None] * form * undo
    sums = terms.sum(axis=1)
    curvature = 2 * (terms.real - np.diag(sums.real))
    stiffness, modes = np.linalg.eigh(curvature + curvature.trace() / len(undo) ** 2)
    if not stiffness[-1] > 0:
        return None
    covariance = (modes / np.maximum(np.abs(stiffness), 1e-7 * stiffness[-1])) @ modes.T
    return covariance @ (2 * sums.imag), curvature, covariance
