"""The voltage that a transmitter induces in each aerial, worked from path lengths."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Aerials
from cdf.sim.responses import load_responses
from cdf.sim.scene import Emitter, Reflection, Scene

_LIGHT_M_PER_S = 299_792_458.0
_NEAREST_TO_MAST = 0.1  # of the array's radius: an aerial on the mast does not hear it without limit


def aerial_sites(aerials: Aerials) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each aerial's distance from the centre in metres, and its compass bearing from there in degrees."""
    if aerials.positions_m is not None:
        east_m, north_m = np.transpose(aerials.positions_m)
        return np.hypot(east_m, north_m), np.degrees(np.arctan2(east_m, north_m)) + aerials.orientation_deg
    step_deg = (360 if aerials.clockwise else -360) / aerials.total
    radius_m = np.full(aerials.total, (aerials.diameter_m or 0) / 2)
    return radius_m, aerials.orientation_deg + step_deg * np.arange(aerials.total, dtype=np.float64)


def paths(emitter: Emitter, seed: int = 0) -> list[tuple[Reflection, float]]:
    """The direct wave and each reflection, with the rate at which its bearing turns in degrees a second."""
    direct = Reflection(bearing_deg=emitter.bearing_deg, elevation_deg=emitter.elevation_deg, level_db=0)
    return [
        (direct, emitter.turn_deg_per_s),
        *((other, 0.0) for other in (*emitter.reflections, *_street(emitter, seed))),
    ]


def _street(emitter: Emitter, seed: int) -> list[Reflection]:
    """Driving north at v shifts a wave from the bearing θ by (v/λ)·cos θ. It is given against the direct wave's."""
    if (street := emitter.street) is None:
        return []
    most_hz = street.speed_m_s * emitter.frequency_hz / _LIGHT_M_PER_S
    return [
        Reflection(
            bearing_deg=bearing_deg,
            phase_deg=phase_deg,
            level_db=street.level_db - 10 * math.log10(street.scatterers),
            doppler_hz=most_hz * (math.cos(math.radians(bearing_deg)) - math.cos(math.radians(emitter.bearing_deg))),
        )
        for bearing_deg, phase_deg in np.random.default_rng(seed).uniform(0, 360, (street.scatterers, 2)).tolist()
    ]


def voltages(
    scene: Scene,
    carrier_hz: float,
    path: Reflection,
    turn_deg_per_s: float,
    time_s: NDArray[np.float64],
    cycles: NDArray[np.float64] | None = None,
) -> NDArray[np.complex128]:
    """[time, aerial], against the direct wave at the centre. The last is an aerial at the centre itself.

    An aerial nearer the transmitter by d hears the wave d/c sooner, and e^{jω(t + d/c)} leads in phase. A
    moving aerial has made `cycles` turns. A beacon's aerials send instead, towards the opposite bearing.
    """
    aerials, site = scene.array.aerials, scene.site
    radius_m, site_deg = aerial_sites(aerials)
    if cycles is not None:
        radius_m, site_deg = radius_m[:1], site_deg[0] + (360 if aerials.clockwise else -360) * cycles[:, None]
    bearing_deg = path.bearing_deg + turn_deg_per_s * time_s[:, None] + 180 * (scene.array.switch.sync == "beacon")
    nearer_m = radius_m * np.cos(np.radians(bearing_deg - site_deg)) * np.cos(np.radians(path.elevation_deg))
    wavelength_m = _LIGHT_M_PER_S / carrier_hz
    if site.responses:
        volts = load_responses(Path(site.responses)).at(bearing_deg[:, 0])
    else:
        volts = np.exp(2j * np.pi * nearer_m / wavelength_m)
    if site.coupling_db is not None:
        places_m = radius_m * np.exp(1j * np.radians(site_deg))
        apart_m = np.abs(places_m - places_m[:, None])
        others = apart_m > 0
        coupling = np.zeros(apart_m.shape, np.complex128)
        coupling[others] = _echo(site.coupling_db, site.coupling_phase_deg, apart_m[others], np.min, wavelength_m)
        volts = volts + volts @ coupling
    if site.mast_db is not None:
        from_mast_m = np.maximum(radius_m, _NEAREST_TO_MAST * radius_m.max())
        volts = volts + _echo(site.mast_db, site.mast_phase_deg, from_mast_m, np.max, wavelength_m)
    at_centre = 10 ** (path.level_db / 20) * np.exp(2j * np.pi * (path.phase_deg / 360 + path.doppler_hz * time_s))
    return np.column_stack([volts * at_centre[:, None], at_centre])


def _echo(
    level_db: float,
    phase_deg: float,
    distance_m: NDArray[np.float64],
    stated_at: Callable[[NDArray[np.float64]], float],
    wavelength_m: float,
) -> NDArray[np.complex128]:
    """What a conductor re-radiates to these distances, one of which has the stated level."""
    level = 10 ** (level_db / 20) * stated_at(distance_m) / distance_m
    return np.asarray(level * np.exp(2j * np.pi * (phase_deg / 360 - distance_m / wavelength_m)))
