"""Newton's method for the phases θ that minimise uᴴQu, where u = e^{−jθ}/level."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import invert

_MOST_STEPS = 4
_SETTLED_RAD = 0.03
_LONGEST_STEP_RAD = 0.5


def descend(
    form: NDArray[np.complex128], phases_rad: NDArray[np.float64], levels: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]] | None:
    """Better phases, the curvature there, and its inverse; None if the form has no minimum to find."""
    count = len(levels)
    slope, curvature, covariance = np.empty(count), np.empty((count, count)), np.empty((count, count))
    for _ in range(_MOST_STEPS):
        _derivatives(form, phases_rad, levels, slope, curvature)
        covariance = curvature.copy()
        if not invert(covariance, 1e-7):  # far from the minimum: go downhill all the same
            stiffness, modes = np.linalg.eigh(curvature)
            if not stiffness[-1] > 0:
                return None
            covariance = (modes / np.maximum(np.abs(stiffness), 1e-7 * stiffness[-1])) @ modes.T
        step_rad = covariance @ slope
        largest_rad = float(np.abs(step_rad).max())
        phases_rad = phases_rad - step_rad / max(1.0, largest_rad / _LONGEST_STEP_RAD)
        if largest_rad < _SETTLED_RAD:
            break
    return phases_rad, curvature, covariance


@compiled
def _derivatives(
    form: NDArray[np.complex128],
    phases_rad: NDArray[np.float64],
    levels: NDArray[np.float64],
    slope: NDArray[np.float64],
    curvature: NDArray[np.float64],
) -> None:
    """With A_kl = conj(u_k)·Q_kl·u_l, the slope is −2·Im Σ_l A_kl and the curvature is 2·Re(A − diag Σ_l A_kl).

    A phase common to all slots changes nothing, so a constant is added to the curvature to pin it.
    """
    count = len(levels)
    trace = 0.0
    for k in range(count):
        total = 0j
        for n in range(count):
            apart_rad = phases_rad[k] - phases_rad[n]
            term = form[k, n] * complex(math.cos(apart_rad), math.sin(apart_rad)) * (2 / (levels[k] * levels[n]))
            curvature[k, n] = term.real
            total += term
        slope[k] = -total.imag
        curvature[k, k] -= total.real
        trace += curvature[k, k]
    for k in range(count):
        for n in range(count):
            curvature[k, n] += trace / count**2
