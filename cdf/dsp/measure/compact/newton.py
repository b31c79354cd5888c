"""Newton's method for the phases θ that minimise uᴴQu, where u = e^{−jθ}/level.

With A_kl = conj(u_k)·Q_kl·u_l, the slope is −2·Im Σ_l A_kl and the curvature is 2·Re(A − diag Σ_l A_kl).
"""

import numpy as np
from numpy.typing import NDArray

_MOST_STEPS = 4
_SETTLED_RAD = 0.03
_LONGEST_STEP_RAD = 0.5


def descend(
    form: NDArray[np.complex128], phases_rad: NDArray[np.float64], levels: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]] | None:
    """Better phases, the curvature there, and its inverse; None if the form has no minimum to find."""
    for _ in range(_MOST_STEPS):
        undo = np.exp(-1j * phases_rad) / levels
        terms = 2 * form * undo * undo.conj()[:, None]
        totals = terms.sum(axis=1)
        slope, curvature = -totals.imag, terms.real - np.diag(totals.real)
        curvature += curvature.trace() / len(levels) ** 2  # a phase common to all slots changes nothing, so pin it
        stiffness, modes = np.linalg.eigh(curvature)
        if not stiffness[-1] > 0:
            return None
        # Far from the minimum some stiffness is negative: go downhill all the same.
        covariance = (modes / np.maximum(np.abs(stiffness), 1e-7 * stiffness[-1])) @ modes.T
        step_rad = covariance @ slope
        largest_rad = float(np.abs(step_rad).max())
        phases_rad = phases_rad - step_rad / max(1.0, largest_rad / _LONGEST_STEP_RAD)
        if largest_rad < _SETTLED_RAD:
            break
    return phases_rad, curvature, covariance
