"""How well any method can do."""

import math


def cramer_rao_deg(semi_aperture_rad: float, cn0_dbhz: float, duration_s: float, elevation_deg: float = 0) -> float:
    """For a ring and a steady carrier: σ = 1/(R·cos(elevation)·√(C/N0·T)) radians, with R = π·diameter/λ."""
    reach_rad = semi_aperture_rad * math.cos(math.radians(elevation_deg))
    return math.degrees(1 / (reach_rad * math.sqrt(10 ** (cn0_dbhz / 10) * duration_s)))
