"""The plane wave across the aerials: the one place where the estimators' sign convention lives.

A direction is the horizontal part of the unit vector towards the transmitter,
u = cos(elevation)·(sin bearing, cos bearing) in (east, north). With IQ as e^{+jωt}, the aerial at p leads
the centre by (2π/λ)·p·u radians.
"""

import math

import numpy as np
from numpy.typing import NDArray

SPEED_OF_LIGHT_M_S = 299_792_458.0


def electrical_rad(positions_m: NDArray[np.float64], frequency_hz: float) -> NDArray[np.float64]:
    """Positions, or baselines between them, in radians of the carrier."""
    return positions_m * (2 * math.pi * frequency_hz / SPEED_OF_LIGHT_M_S)


def steering(positions_rad: NDArray[np.float64], directions: NDArray[np.float64]) -> NDArray[np.complex128]:
    """e^{j·p·u} as [..., position], for directions given as [..., (east, north)]."""
    return np.asarray(np.exp(1j * (directions @ positions_rad.T)))


def bearing_rad(direction: NDArray[np.float64]) -> float:
    return math.atan2(direction[0], direction[1])


def horizon(bearings_rad: float | NDArray[np.float64]) -> NDArray[np.float64]:
    """The directions of level waves from these bearings."""
    return np.stack([np.sin(bearings_rad), np.cos(bearings_rad)], axis=-1)
