"""The voltage that a transmitter induces in each aerial, worked from path lengths."""

import numpy as np
from numpy.typing import NDArray

from cdf.array.model import Aerials
from cdf.sim.scene import Emitter, Reflection

_LIGHT_M_PER_S = 299_792_458.0


def aerial_sites(aerials: Aerials) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each aerial's distance from the centre in metres, and its compass bearing from there in degrees."""
    if aerials.positions_m is not None:
        east_m, north_m = np.transpose(aerials.positions_m)
        return np.hypot(east_m, north_m), np.degrees(np.arctan2(east_m, north_m)) + aerials.orientation_deg
    step_deg = (360 if aerials.clockwise else -360) / aerials.total
    radius_m = np.full(aerials.total, (aerials.diameter_m or 0) / 2)
    return radius_m, aerials.orientation_deg + step_deg * np.arange(aerials.total, dtype=np.float64)


def paths(emitter: Emitter) -> list[tuple[Reflection, float]]:
    """The direct wave and each reflection, with the rate at which its bearing turns in degrees a second."""
    direct = Reflection(bearing_deg=emitter.bearing_deg, elevation_deg=emitter.elevation_deg, level_db=0)
    return [(direct, emitter.turn_deg_per_s), *((reflection, 0.0) for reflection in emitter.reflections)]


def voltages(
    aerials: Aerials, carrier_hz: float, path: Reflection, turn_deg_per_s: float, time_s: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """[time, aerial], against the direct wave at the centre.

    An aerial nearer the transmitter by d hears the wave d/c sooner, and e^{jω(t + d/c)} leads in phase.
    """
    radius_m, site_deg = aerial_sites(aerials)
    bearing_deg = path.bearing_deg + turn_deg_per_s * time_s[:, None]
    nearer_m = radius_m * np.cos(np.radians(bearing_deg - site_deg)) * np.cos(np.radians(path.elevation_deg))
    turns = carrier_hz * nearer_m / _LIGHT_M_PER_S + path.phase_deg / 360 + path.doppler_hz * time_s[:, None]
    return np.asarray(10 ** (path.level_db / 20) * np.exp(2j * np.pi * turns))
