"""How well any method can do."""

import math

import numpy as np
from numpy.typing import NDArray


def cramer_rao_deg(semi_aperture_rad: float, cn0_dbhz: float, duration_s: float, elevation_deg: float = 0) -> float:
    """For a ring and a steady carrier: σ = 1/(R·cos(elevation)·√(C/N0·T)) radians, with R = π·diameter/λ."""
    reach_rad = semi_aperture_rad * math.cos(math.radians(elevation_deg))
    return math.degrees(1 / (reach_rad * math.sqrt(10 ** (cn0_dbhz / 10) * duration_s)))


def layout_bound_deg(streams_rad: list[NDArray[np.float64]], slots: int, cn0_dbhz: float, duration_s: float) -> float:
    """The same for any layout and order, at its worst bearing: σ² = 1/(2·C/N0·T·var(p across the wave)).

    Each stream is the places [live slot, (east, north)] that one receiver channel visits in a cycle of `slots`.
    """
    spread = np.sum([np.cov(places.T, bias=True) * len(places) / slots for places in streams_rad], axis=0)
    return cramer_rao_deg(math.sqrt(2 * np.linalg.eigvalsh(spread)[0]), cn0_dbhz, duration_s)
