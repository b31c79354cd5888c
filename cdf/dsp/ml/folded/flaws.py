"""A signal's steering vectors on a real switch.

Three flaws are fitted with h, so that they do not pass for it: a late start to every slot, a dead time at the edges,
and leakage into an all-off slot. The unknowns, as `values`, are h for every slot, the dead time and the lateness.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.ml.folded.beams import Floats, Matrix
from cdf.dsp.timing.folding import sideband_weights
from cdf.numeric.compiled import compiled

_FLAW = 0.05  # the likely size of dead time in slots, and of leakage in amplitude: 1.5 µs in 30, and eight at −35 dB
_TIMING_BIAS_SLOTS = 0.008


class FlawedSwitch:
    def __init__(self, harmonics: NDArray[np.int64], live: NDArray[np.bool_]) -> None:
        """`harmonics` is m as [row, signal's row]."""
        slots = len(live)
        self._live, self._weights = live, sideband_weights(harmonics, slots)
        self._late = -2 * np.pi * harmonics / slots  # the slope of the phase of B with a late start
        middles = np.exp(1j * self._late[:, :, None] * (np.arange(slots) + 0.5))
        # The slope of B with dead time.
        self._dead = np.asarray(-np.cos(self._late / 2)[:, :, None] / slots * middles, np.complex128)
        wanted = np.flatnonzero(np.concatenate([live, live]))
        self._wanted = wanted[:, None] * (2 * slots + 2) + wanted
        self._prior = np.concatenate([~live, ~live, [True, False]]) / _FLAW**2

    def start(self, phasors: Matrix, sigma_slots: float) -> tuple[Matrix, Floats]:
        """The values for the live slots' phasors, and the prior of each real unknown, given the timing's doubt.

        A timing that was measured may be pulled by other signals, and no averaging takes that away.
        """
        values, prior = np.zeros(len(self._live) + 2, np.complex128), self._prior.copy()
        values[:-2][self._live] = phasors
        prior[-1] = (math.hypot(sigma_slots, _TIMING_BIAS_SLOTS) if sigma_slots else 1e-5) ** -2
        return values, prior

    def steer(self, kept: NDArray[np.intp], values: Matrix) -> tuple[Matrix, Matrix]:
        """A for these of the signal's rows, and its slopes as [row, signal's row and unknown]."""
        return _steer(self._weights, self._dead, self._late, kept, values)

    def of_live_slots(self, covariance: Floats) -> Floats:
        """Their phases, then their levels."""
        return covariance.take(self._wanted)


@compiled
def _steer(
    weights: Matrix, dead: Matrix, late: Floats, kept: NDArray[np.intp], values: Matrix
) -> tuple[Matrix, Matrix]:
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
