"""A signal's sidebands on a real switch.

Three flaws are fitted with h, so that they do not pass for it: a late start to every slot, a dead time at the edges,
and leakage into an all-off slot. The unknowns, as `values`, are h for every slot, the dead time and the lateness.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.timing.folding import sideband_weights
from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import Floats, Matrix

_FLAW = 0.05  # the likely size of dead time in slots, and of leakage in amplitude: 1.5 µs in 30, and eight at −35 dB
_TIMING_BIAS_SLOTS = 0.008  # other signals pull a timing that was measured, and no averaging takes that away


class FlawedSwitch:
    def __init__(self, live: NDArray[np.bool_]) -> None:
        self._live = live
        wanted = np.flatnonzero(np.concatenate([live, live]))
        self._wanted = wanted[:, None] * (2 * len(live) + 2) + wanted
        self._prior = np.concatenate([~live, ~live, [True, False]]) / _FLAW**2

    def values(self, phasors: Matrix) -> Matrix:
        """For these of the live slots, on a perfect switch."""
        values = np.zeros(len(self._live) + 2, np.complex128)
        values[:-2][self._live] = phasors
        return values

    def prior(self, sigma_slots: float) -> Floats:
        """Of each real unknown, given the timing's doubt."""
        prior: Floats = self._prior.copy()
        prior[-1] = (math.hypot(sigma_slots, _TIMING_BIAS_SLOTS) if sigma_slots else 1e-5) ** -2
        return prior

    def of_live_slots(self, covariance: Floats) -> Floats:
        """Their phases, then their levels."""
        return covariance.take(self._wanted)


def sidebands_of(values: Matrix, reach: int) -> Matrix:
    """B·h, for the harmonics from −reach to reach."""
    return np.asarray(_sidebands(*_tables(len(values) - 2, reach), values, False)[0])


def with_slopes(values: Matrix, reach: int) -> Matrix:
    """[unknown, harmonic]: the slope of B·h with each unknown, and last B·h itself."""
    return _sidebands(*_tables(len(values) - 2, reach), values, True)


@lru_cache(maxsize=32)
def _tables(slots: int, reach: int) -> tuple[Matrix, Matrix]:
    """B, and its slope with dead time, as [harmonic, slot]."""
    harmonics = np.arange(-reach, reach + 1)
    angle = -2 * np.pi * harmonics[:, None] / slots
    dead = -np.cos(angle / 2) / slots * np.exp(1j * angle * (np.arange(slots) + 0.5))
    return sideband_weights(harmonics, slots), np.asarray(dead, np.complex128)


@compiled
def _sidebands(weights: Matrix, dead: Matrix, values: Matrix, has_slopes: bool) -> Matrix:
    count, slots = weights.shape
    found = np.empty((slots + 3 if has_slopes else 1, count), np.complex128)
    step = -2 * math.pi * values[slots + 1].real / slots  # a late start turns each harmonic this much further
    once, turn = (
        complex(math.cos(step), math.sin(step)),
        complex(math.cos(step * (count // 2)), -math.sin(step * (count // 2))),
    )
    for m in range(count):
        plain = by_dead = 0j
        for p in range(slots):
            plain, by_dead = plain + weights[m, p] * values[p], by_dead + dead[m, p] * values[p]
        whole = found[-1, m] = (plain + values[slots].real * by_dead) * turn
        if has_slopes:
            for p in range(slots):
                found[p, m] = (weights[m, p] + values[slots].real * dead[m, p]) * turn
            found[slots, m], found[slots + 1, m] = by_dead * turn, -2j * math.pi * (m - count // 2) / slots * whole
        turn *= once
    return found
