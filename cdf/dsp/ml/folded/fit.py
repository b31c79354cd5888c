"""From a rough h to the likeliest.

Three flaws are fitted with it, so that they do not pass for it: a late start to every slot, a dead time at the edges,
and leakage into an all-off slot.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.compiled import compiled
from cdf.dsp.estimate import occupied_hz
from cdf.dsp.folding import Rows, Snapshots
from cdf.dsp.ml.folded import scoring
from cdf.dsp.ml.folded.beams import Floats, Matrix, beam, survey_rows
from cdf.dsp.ml.folded.spectrum import weigh_columns

_MOST_ROUNDS = 6
_FLAW = 0.05  # the likely size of dead time in slots, and of leakage in amplitude: 1.5 µs in 30, and eight at −35 dB


@dataclass(frozen=True, eq=False)
class Fit:
    phasors: Matrix  # of the live slots, with a mean power of one
    covariance: Floats  # of their phases, then their levels
    rows: NDArray[np.int64]  # that the signal was taken from
    rotation_hz: float
    spectrum: NDArray[np.complex64]  # z, the signal's own, as [row, column]
    noise: float  # its power in all of that
    excess: NDArray[np.float32]  # the signal's power in each column, where that is clear of the noise
    spills: bool  # beyond the channel's own rows

    @cached_property
    def power(self) -> float:
        """Of the signal. A faint line is better measured in its own few columns, which hold less noise."""
        whole, clear = float(np.vdot(self.spectrum, self.spectrum).real) - self.noise, float(self.excess.sum())
        return clear if 0 < clear < self.noise / len(self.rows) else max(whole, clear)

    @cached_property
    def occupied_hz(self) -> tuple[float, tuple[float, float]]:
        columns = self.spectrum.shape[1]
        power = self.excess if self.excess.any() else np.abs(self.spectrum) ** 4  # too faint to be clear anywhere
        lowest = int(self.rows[0]) * columns - columns // 2
        return occupied_hz(self.unbroken(power), lowest * self.rotation_hz / columns, self.rotation_hz / columns)

    def unbroken(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """From the lowest frequency to the highest, with zeros for any row between that was left out."""
        span = int(self.rows[-1] - self.rows[0]) + 1
        if span == len(self.rows):
            return by_row.ravel()
        spread = np.zeros((span, by_row.shape[1]), by_row.dtype)
        spread[self.rows - self.rows[0]] = by_row
        return spread.ravel()


class Fitter:
    def __init__(self, rows: Rows, live: NDArray[np.bool_]) -> None:
        slots = len(live)
        self._live, self._rows = live, rows
        self._wider = rows.weights(np.arange(rows.own[0] - 1, rows.own[-1] + 2))[:, :, live].reshape(
            -1, np.count_nonzero(live)
        )
        harmonic = (rows.numbers[:, None] - rows.own) / slots
        self._late = -2 * np.pi * harmonic  # the slope of the phase of B with a late start
        self._weights = rows.weights(rows.own)
        middles = np.exp(1j * self._late[:, :, None] * (np.arange(slots) + 0.5))
        self._dead = np.asarray(
            -np.cos(np.pi * harmonic)[:, :, None] / slots * middles, np.complex128
        )  # the slope of B with dead time
        wanted = np.flatnonzero(np.concatenate([live, live]))
        self._wanted = wanted[:, None] * (2 * slots + 2) + wanted
        self._prior = np.concatenate([~live, ~live, [True, False]]) / _FLAW**2

    def fit(self, snapshots: Snapshots, seed: Matrix, sigma_slots: float) -> Fit | None:
        """`sigma_slots` is the doubt in the timing."""
        to_modes, powers, floor, spectrum = snapshots.to_modes, snapshots.powers, snapshots.noise, snapshots.spectrum
        fits, directions = np.empty(len(self._rows.own), np.bool_), len(self._live) + 2
        wider = to_modes @ (self._wider @ seed).reshape(len(powers), -1)
        load, spills = survey_rows(wider, powers, floor, snapshots.cycles, fits)
        kept = fits.nonzero()[0]
        values, prior = np.zeros(directions, np.complex128), self._prior.copy()
        values[:-2][self._live], prior[-1] = seed, max(sigma_slots, 1e-5) ** -2
        covariance = np.empty((len(prior), len(prior)))
        for number in range(_MOST_ROUNDS):
            steering, slopes = _steer(self._weights, self._dead, self._late, kept, values)
            steering, slopes = to_modes @ steering, to_modes @ slopes
            gentle, strict = beam(steering, powers, load), beam(steering, powers, 0.0)
            signal = (gentle @ to_modes).astype(np.complex64) @ spectrum
            noise = gentle @ gentle.conj().T * floor
            weighed = weigh_columns(signal, noise, rough=not number)
            copies, weights, left = scoring.outside_span(steering, slopes, gentle, strict, powers, floor, load)
            residue = np.asarray(to_modes @ (spectrum @ weighed.conjugate.T), np.complex128)
            residue *= snapshots.cycles * (floor + load) / load
            score, (information, mirrored) = np.zeros_like(values), np.zeros((2, directions, directions), np.complex128)
            scoring.add_outside(weights, left, residue, weighed.energy * snapshots.cycles, score, information)
            share = snapshots.cycles / spectrum.shape[1]
            scoring.add_inside(copies, weighed.cross, weighed.sums, share, score, information, mirrored)
            square = scoring.take_step(score, information, mirrored, self._live, prior, values, covariance)
            if square < 0:
                return None
            if square < 3 * len(prior):  # no more than the noise would ask for
                break
        return Fit(
            values[:-2][self._live],
            covariance.take(self._wanted),
            self._rows.own[kept],
            self._rows.rotation_hz,
            signal,
            float(noise.trace().real),
            weighed.excess,
            spills,
        )


@compiled
def _steer(
    weights: Matrix, dead: Matrix, late: Floats, kept: NDArray[np.intp], values: Matrix
) -> tuple[Matrix, Matrix]:
    """A, and its slopes as [row, signal's row and direction], for h, the dead time and the lateness in `values`."""
    count, slots = len(weights), weights.shape[2]
    steering, slopes = (
        np.zeros((count, len(kept)), np.complex128),
        np.zeros((count, len(kept) * (slots + 2)), np.complex128),
    )
    for k in range(count):
        for n, row in enumerate(kept):
            angle, first = late[k, row] * values[-1].real, n * (slots + 2)
            turn = complex(math.cos(angle), math.sin(angle))
            for p in range(slots):
                slopes[k, first + p] = (weights[k, row, p] + values[-2].real * dead[k, row, p]) * turn
                steering[k, n] += slopes[k, first + p] * values[p]
                slopes[k, first + slots] += dead[k, row, p] * turn * values[p]
            slopes[k, first + slots + 1] = 1j * late[k, row] * steering[k, n]
    return steering, slopes
