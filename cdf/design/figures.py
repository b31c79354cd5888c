"""The figures of one array at one frequency. Their names are the keys of `cdf design --format json`."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.array.steering import SPEED_OF_LIGHT_M_S, electrical_rad
from cdf.design.circuits import Circuit, adcock, circuits
from cdf.dsp.report.methods import serving
from cdf.dsp.systems.comparator import directions
from cdf.dsp.systems.harmonics import HarmonicFilter
from cdf.dsp.waves.paths import IMPERFECTION
from cdf.theory.bessel import harmonic_amplitude
from cdf.theory.bounds import layout_bound_deg
from cdf.theory.site import errors_rad, street_error_deg, worst_mast, worst_reflection

REFLECTION_DB = -20.0
STREET_DB = -6.0
HARMONICS = (1, 3, 5, 7)
COMPASS_RAD = np.radians(np.arange(0.125, 360, 0.25))


@dataclass(frozen=True, kw_only=True)
class Conditions:
    cn0_dbhz: float
    window_s: float
    bandwidth_hz: float
    mast_db: float
    sample_rate_hz: float | None = None
    aerial_length_m: float | None = None


class Discrimination(msgspec.Struct, frozen=True, kw_only=True):
    """One of the paper's circuits, as the paper would build it."""

    largest_step_deg: float
    harmonic_amplitudes: dict[str, float]  # none for a linear law
    repetitive_error_deg: dict[str, float | None]  # by harmonic; None where it cannot be told from a lower one
    falls_back: bool


class Figures(msgspec.Struct, frozen=True, kw_only=True):
    frequency_hz: float
    wavelength_m: float
    aperture_wavelengths: float
    spacing_wavelengths: float | None  # the farthest that any aerial stands from its nearest neighbour
    largest_step_deg: float | None  # from one slot to the next
    harmonic_amplitudes: dict[str, float]  # these two are of double delay
    repetitive_error_deg: dict[str, float | None]
    circuits: dict[str, Discrimination]
    site_error_deg: dict[str, float]
    mast_error_deg: dict[str, float]
    street_error_deg: float | None  # of ml, if that can serve the array
    noise_bound_deg: float
    adcock_spacing_error_deg: float | None  # of this array, if that method can serve it


def distances_m(array: Array) -> NDArray[np.float64]:
    """Between every two aerials that are used."""
    places_m = array.positions_m[[aerial - 1 for aerial in {*array.sequence, *array.second_sequence} if aerial]]
    return np.asarray(np.linalg.norm(places_m - places_m[:, None], axis=2))


def figures(array: Array, frequency_hz: float, conditions: Conditions) -> Figures:
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
    methods = circuits(array, frequency_hz)
    discriminations = {
        name: _discrimination(each, each.baselines_rad)
        for name, each in methods.items()
        if each.baselines_rad is not None
    }
    double = discriminations.get("double-delay") or discriminations.get("beacon")
    apart = distances_m(array) / wavelength_m
    first, second = (electrical_rad(m, frequency_hz) for m in (array.slot_positions_m, array.second_positions_m))
    steps_rad = np.linalg.norm(first - np.roll(first, 1, axis=0), axis=1)[array.live & np.roll(array.live, 1)]
    streams_rad = [first[array.live], second[array.pair_live]]
    fixed = not array.aerials.moving
    return Figures(
        frequency_hz=frequency_hz,
        wavelength_m=wavelength_m,
        aperture_wavelengths=float(apart.max()),
        spacing_wavelengths=float(np.sort(apart)[:, 1].max()) if fixed else None,
        largest_step_deg=math.degrees(steps_rad.max()) if fixed and len(steps_rad) else None,
        harmonic_amplitudes=double.harmonic_amplitudes if double else {},
        repetitive_error_deg=double.repetitive_error_deg if double else {"1": None, "3": None},
        circuits=discriminations,
        site_error_deg={
            name: worst_reflection(each.read, each.places_rad, REFLECTION_DB).error_deg
            for name, each in methods.items()
        },
        mast_error_deg={
            name: worst_mast(each.read, each.places_rad, conditions.mast_db).error_deg for name, each in methods.items()
        },
        street_error_deg=street_error_deg(electrical_rad(array.used_positions_m, frequency_hz), STREET_DB, IMPERFECTION)
        if "ml" in methods
        else None,
        noise_bound_deg=layout_bound_deg(streams_rad, len(first), conditions.cn0_dbhz, conditions.window_s),
        adcock_spacing_error_deg=_spacing_error_deg(array, frequency_hz),
    )


def _spacing_error_deg(array: Array, frequency_hz: float) -> float | None:
    if "adcock" not in serving(array, frequency_hz):
        return None
    own = adcock(electrical_rad(array.positions_m, frequency_hz))
    return math.degrees(np.abs(errors_rad(own.read, own.places_rad, COMPASS_RAD)).max())


def _discrimination(circuit: Circuit, baselines_rad: NDArray[np.float64]) -> Discrimination:
    step_rad = float(np.linalg.norm(baselines_rad, axis=1).max())

    def repetitive_deg(order: int) -> float | None:
        if order > 1 and not (circuit.has_sine_law and order < directions(baselines_rad)):
            return None
        if circuit.has_sine_law:
            return math.degrees(HarmonicFilter(baselines_rad, order).repetitive_error_rad(1.0, COMPASS_RAD))
        return math.degrees(np.abs(errors_rad(circuit.read, circuit.places_rad, COMPASS_RAD)).max())

    return Discrimination(
        largest_step_deg=math.degrees(step_rad),
        harmonic_amplitudes={str(m): harmonic_amplitude(m, step_rad) for m in HARMONICS if circuit.has_sine_law},
        repetitive_error_deg={str(order): repetitive_deg(order) for order in (1, 3)},
        falls_back=circuit.falls_back,
    )
