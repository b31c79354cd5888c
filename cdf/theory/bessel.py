"""What a sine-law discriminator gives (§12.1)."""

import math

import numpy as np
import scipy.special

J1_ZERO_RAD = 3.8317


def harmonic_amplitude(order: int, largest_step_rad: float) -> float:
    """The amplitude of an odd harmonic m of the rotation rate: sin(β·cos x) = Σ ±2·J_m(β)·cos(mx).

    β is the largest phase step at the discriminator: R·(S/R)^k after k one-dwell differences. J₁ passes
    through zero at β = 3.83 and is negative from there to 7.02, where the plain circuit points backwards.
    """
    return 2 * float(scipy.special.jv(order, largest_step_rad))


def ring_step_rad(count: int, semi_aperture_rad: float, differences: int) -> float:
    """β = R·(S/R)^k for a ring switched in order, where S/R = 2·sin(π/N) (§12.1 D)."""
    return semi_aperture_rad * (2 * math.sin(math.pi / count)) ** differences


def ring_repetitive_error_rad(count: int, largest_step_rad: float, order: int = 1) -> float:
    """The worst error round the compass of a sine-law circuit on a ring of N, read on harmonic m (§12.2).

    Taking only N points folds every harmonic n = m + l·N onto m, where it adds j^(n−m)·J_n(β)·e^{j(n−m)θ} to
    J_m(β). Only odd n exist, so an odd ring does as well as an even one of twice the number.
    """
    period = count * (1 + count % 2)
    folds = np.arange(-8, 9)
    sizes = 1j ** (folds * period) * scipy.special.jv(order + folds * period, largest_step_rad)
    folded = np.exp(1j * np.outer(np.linspace(0, np.pi, 721), folds)) @ sizes
    return float(np.abs(np.angle(folded * scipy.special.jv(order, largest_step_rad))).max() / order)
