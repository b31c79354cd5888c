"""The Adcock direction finder (§1)."""

import math

import numpy as np
from numpy.typing import NDArray

DIAGONAL_WAVELENGTHS = 1 / 3.5  # the most that keeps the spacing error to 2°
SQUARE_RAD = math.pi * DIAGONAL_WAVELENGTHS * np.array([[0.0, 1], [1, 0], [0, -1], [-1, 0]])


def goniometer_rad(voltages: NDArray[np.complex128], positions: NDArray[np.float64]) -> NDArray[np.float64]:
    """The bearing from a ring's voltages, [..., aerial].

    The east and north field coils carry the differences of opposite aerials, 2j·sin(R·sin θ) and 2j·sin(R·cos θ)
    for a square. The sum of all the aerials gives their sense.
    """
    coils = (voltages @ positions * voltages.sum(axis=-1, keepdims=True).conj()).imag
    return np.asarray(np.arctan2(coils[..., 0], coils[..., 1]))
