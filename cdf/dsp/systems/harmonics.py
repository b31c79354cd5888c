"""Bessel-harmonic extraction and phase comparison with the switching reference (§6.5, §6.10, §12)."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.steering import horizon
from cdf.theory.bessel import harmonic_amplitude

_COMPASS_RAD = np.radians(np.arange(0.5, 180, 1.0))  # the other half mirrors it


class HarmonicFilter:
    """Takes one harmonic of the rotation from the discriminator's stepped output.

    The output whose baseline points along ψ is sin(β·cos(θ − ψ)) = Σ ±2·J_m(β)·cos m(θ − ψ), m odd. So ψ is
    the switching reference's phase, and Σ output·e^{jmψ} has the phase mθ. Where an all-off slot leaves the
    outputs unevenly spaced, the harmonics are fitted together so that none leaks into another. The even
    harmonics are in the cosine output, and come in the same way.
    """

    def __init__(self, baselines_rad: NDArray[np.float64], order: int = 1) -> None:
        self._baselines_rad = baselines_rad
        self.order = order
        self.largest_step_rad = float(np.linalg.norm(baselines_rad, axis=1).max())
        reference_rad = np.arctan2(baselines_rad[:, 0], baselines_rad[:, 1])

        def waves(m: int) -> NDArray[np.float64]:
            return np.column_stack([np.cos(m * reference_rad), np.sin(m * reference_rad)])

        fitted = waves(order)
        fitted = fitted if order % 2 else np.column_stack([fitted, np.ones(len(fitted))])  # J₀
        for other in (m for m in range(2 - order % 2, 8, 2) if m != order):
            wider = np.hstack([fitted, waves(other)])
            if len(wider) >= wider.shape[1] and np.linalg.cond(wider) < 4:
                fitted = wider
        cosine, sine = np.linalg.pinv(fitted)[:2]
        self._weights = (cosine + 1j * sine) * (-1) ** (order // 2)

    def extract(self, outputs: NDArray[np.float64]) -> NDArray[np.complex128]:
        """2·J_m(β)·e^{jmθ}, from sine-law outputs given as [..., output]."""
        return np.asarray(outputs @ self._weights)

    def compare(self, harmonic: NDArray[np.complex128], cos_elevation: float) -> NDArray[np.float64]:
        """The bearing in radians, modulo 2π/m. Where J_m is negative the harmonic is turned over first."""
        sense = math.copysign(1, harmonic_amplitude(self.order, self.largest_step_rad * cos_elevation))
        return np.asarray(np.angle(harmonic * sense) / self.order)

    def read(self, outputs: NDArray[np.complex128], cos_elevation: float) -> NDArray[np.float64]:
        """The same from outputs e^{j·difference}."""
        return self.compare(self.extract(outputs.imag if self.order % 2 else outputs.real), cos_elevation)

    def repetitive_error_rad(self, cos_elevation: float, bearings_rad: NDArray[np.float64] = _COMPASS_RAD) -> float:
        """The worst error round the compass on a perfect signal (§12.2). It soars where J_m vanishes."""
        outputs = np.sin(cos_elevation * horizon(bearings_rad) @ self._baselines_rad.T)
        error = self.compare(self.extract(outputs), cos_elevation) - bearings_rad
        return float(np.abs(np.angle(np.exp(1j * self.order * error))).max() / self.order)
