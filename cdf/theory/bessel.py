"""What a sine-law discriminator gives (§12.1)."""

import scipy.special


def harmonic_amplitude(order: int, largest_step_rad: float) -> float:
    """The amplitude of an odd harmonic m of the rotation rate: sin(β·cos x) = Σ ±2·J_m(β)·cos(mx).

    β is the largest phase step at the discriminator: R·(S/R)^k after k one-dwell differences. J₁ passes
    through zero at β = 3.83 and is negative from there to 7.02, where the plain circuit points backwards.
    """
    return 2 * float(scipy.special.jv(order, largest_step_rad))
