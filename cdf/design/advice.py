"""What holds of an array at any frequency: its band, what its switch asks of the receiver, and warnings."""

import math

import msgspec
import numpy as np

from cdf.array.geometry import Array
from cdf.array.steering import SPEED_OF_LIGHT_M_S
from cdf.base.errors import listed
from cdf.base.units import rough_frequency
from cdf.design.circuits import DIFFERENCES, circuits
from cdf.design.figures import Conditions, Figures, distances_m
from cdf.dsp.report.finder import LEAST_DWELL_SAMPLES
from cdf.dsp.systems.comparator import Comparator
from cdf.dsp.systems.delays import most_repetitive_rad
from cdf.dsp.systems.rotating import MOST_RADIUS_RAD
from cdf.theory.adcock import DIAGONAL_WAVELENGTHS
from cdf.theory.ambiguity import first_twin_hz
from cdf.theory.bessel import J1_ZERO_RAD

RECTANGULARITY = 5  # §9: a dwell's length over its rise and fall, which is also bandwidth × dwell
_LEAST_WAVELENGTHS = 0.1  # across; there a degree of error in each cable moves a ring of eight by 1.6°
_LONGEST_AERIAL_WAVELENGTHS = 3 / 8  # §5.2


class Ambiguity(msgspec.Struct, frozen=True):
    frequency_hz: float  # from which it holds
    method: str
    effect: str


class SwitchNeeds(msgspec.Struct, frozen=True, kw_only=True):
    dwell_s: float | None  # these four are None if the dwell is in samples and no rate is given
    rotation_hz: float | None
    bandwidth_hz: float | None  # that the switching needs
    least_sample_rate_hz: float | None  # that, with what a shifted or a moving aerial needs besides
    sidebands: int
    shortest_dwell_s: float | None  # that the sample rate allows
    longest_dwell_s: float  # within which the signal stays coherent


def band(array: Array) -> tuple[tuple[float, float], list[Ambiguity]]:
    """The band of the array's default method, and the frequencies at which each method meets trouble."""
    one_wavelength_hz = SPEED_OF_LIGHT_M_S / float(distances_m(array).max())
    methods = circuits(array, one_wavelength_hz)
    default = next(iter(methods))
    places_m = array.pair_baselines_m[array.pair_live] if array.second else array.used_positions_m
    twin_hz = None if array.aerials.moving else first_twin_hz(places_m)
    found = [Ambiguity(twin_hz, default, "two bearings can look alike; such a bearing is flagged")] if twin_hz else []
    for name, each in methods.items():
        baselines_rad = each.baselines_rad
        if baselines_rad is None or not each.has_sine_law or name not in (default, "double-delay"):
            continue
        step_rad = float(np.linalg.norm(baselines_rad, axis=1).max())
        limit_rad = most_repetitive_rad(DIFFERENCES.get(name, 0), 1)
        scales = np.arange(0.05, J1_ZERO_RAD, 0.02) / step_rad
        spoilt = next(s for s in scales if not Comparator(baselines_rad * s, "sine", 1, limit_rad).serves(1.0))
        found += [
            Ambiguity(float(spoilt) * one_wavelength_hz, name, "the sine law's error grows; a wave is fitted instead"),
            Ambiguity(J1_ZERO_RAD / step_rad * one_wavelength_hz, name, "J₁ vanishes, then inverts; cdf allows for it"),
        ]
    highest_hz = min(twin_hz or math.inf, MOST_RADIUS_RAD / math.pi * one_wavelength_hz)
    return (_LEAST_WAVELENGTHS * one_wavelength_hz, highest_hz), sorted(found, key=lambda each: each.frequency_hz)


def switching(array: Array, top: Figures, conditions: Conditions) -> SwitchNeeds:
    rate_hz, slots = conditions.sample_rate_hz, len(array.sequence)
    dwell_s = array.dwell_s(rate_hz or 1e12) if rate_hz or array.switch.dwell_samples is None else None
    # A moving aerial has no edges; its sidebands reach R + 1 either side, by Carson's rule.
    smooth = 2 * math.ceil(math.pi * top.aperture_wavelengths + 1)
    sidebands = smooth if array.aerials.moving else RECTANGULARITY * slots
    per_cycle = max(sidebands, LEAST_DWELL_SAMPLES * slots)
    return SwitchNeeds(
        dwell_s=dwell_s,
        rotation_hz=dwell_s and 1 / (dwell_s * slots),
        bandwidth_hz=dwell_s and sidebands / (dwell_s * slots),
        least_sample_rate_hz=dwell_s
        and per_cycle / (dwell_s * slots) + abs(array.second.shift_hz if array.second else 0),
        sidebands=sidebands,
        shortest_dwell_s=rate_hz and RECTANGULARITY / rate_hz,
        longest_dwell_s=1 / conditions.bandwidth_hz,
    )


def warnings(
    array: Array, across: list[Figures], band_hz: tuple[float, float], switch: SwitchNeeds, conditions: Conditions
) -> list[str]:
    bottom, top, found = across[0], across[-1], []
    low, high = map(rough_frequency, band_hz)
    if bottom.frequency_hz < band_hz[0]:
        found.append(f"Below {low} the array is too small: slight errors in its cables swamp the bearing.")
    elif bottom.aperture_wavelengths < DIAGONAL_WAVELENGTHS:
        at = rough_frequency(bottom.frequency_hz)
        found.append(f"At {at} the array is smaller than an Adcock, and little better on a bad site.")
    if top.frequency_hz > band_hz[1]:
        found.append(f"Above {high} the aerials are too far apart. Add more, or make the array smaller.")
    if switch.dwell_s and switch.shortest_dwell_s and switch.dwell_s < switch.shortest_dwell_s * (1 - 1e-9):
        found.append(f"A dwell is under {RECTANGULARITY} samples, which rounds the steps (§9). Slow the switch.")
    if switch.dwell_s and switch.dwell_s > switch.longest_dwell_s and "double-delay" in top.circuits:
        found.append("The signal changes within a dwell, so the delay methods will do badly on FM and SSB. Use ml.")
    if not array.aerials.moving:
        found.append(_aerial_length(top, conditions.aerial_length_m))
    if unused := sorted(set(range(1, array.aerials.total + 1)) - {*array.sequence, *array.second_sequence}):
        found.append(f"The sequence leaves out aerial {listed(unused)}. Aerials count from 1, and 0 is all off.")
    errors_deg = [(name, deg) for name, deg in top.mast_error_deg.items() if name != "adcock"][:2]
    cure = " Use an insulating mast, or run `cdf calibrate --survey`." * any(deg > 0.1 for _, deg in errors_deg)
    found.append(
        f"A central mast that re-radiates at {conditions.mast_db:g} dB can move "
        f"{listed(f'{name} by {deg:.2f}°' for name, deg in errors_deg)} at {rough_frequency(top.frequency_hz)} "
        f"(§5.1).{cure}"
    )
    return list(filter(None, found))


def _aerial_length(top: Figures, length_m: float | None) -> str:
    most_m = _LONGEST_AERIAL_WAVELENGTHS * top.wavelength_m
    if length_m is not None and length_m <= most_m:
        return ""
    opening = "Aerials" if length_m is None else f"Aerials of {length_m:g} m are too long: any"
    return (
        f"{opening} over {most_m:.3g} m (3λ/8, counting a whip's image in the ground) disturb each other at "
        f"{rough_frequency(top.frequency_hz)} (§5.2). Shorten them, leave idle ones open-circuit, or run "
        "`cdf calibrate --survey`."
    )
