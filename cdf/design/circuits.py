"""Each method as a formula: what it reads from steady voltages, with no noise and no filters."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.array.steering import electrical_rad, horizon, steering
from cdf.dsp.report.methods import serving
from cdf.dsp.systems.comparator import Comparator, bearing_of
from cdf.dsp.systems.crossed_lines import tones
from cdf.dsp.systems.delays import most_repetitive_rad
from cdf.dsp.systems.discriminator import Discriminator
from cdf.model.settings import DEFAULT_DIFFERENCES
from cdf.theory.adcock import SQUARE_RAD, goniometer_rad
from cdf.theory.site import StillReader

DIFFERENCES = {
    "rotating": 1,
    "single-delay": 1,
    "complex": 1,
    "double-delay": 2,
    "beacon": 2,
    "multi-delay": DEFAULT_DIFFERENCES,
}


@dataclass(frozen=True, eq=False)
class Circuit:
    places_rad: NDArray[np.float64]  # of the voltages that it reads
    read: StillReader
    baselines_rad: NDArray[np.float64] | None = None  # at its discriminator, if it has one
    has_sine_law: bool = False
    falls_back: bool = False  # the sine law cannot be believed here, so cdf fits a wave instead


def adcock(places_rad: NDArray[np.float64]) -> Circuit:
    return Circuit(places_rad, lambda voltages, _: goniometer_rad(voltages, places_rad))


ADCOCK = adcock(SQUARE_RAD)


def circuits(array: Array, frequency_hz: float) -> dict[str, Circuit]:
    """The methods that serve this array, its default first, and last the best Adcock, which is another array."""
    names = [name for name in serving(array, frequency_hz) if name != "adcock"]
    return {name: circuit(name, array, frequency_hz) for name in names} | {"adcock": ADCOCK}


def circuit(method: str, array: Array, frequency_hz: float, harmonic: int = 1, as_built: bool = False) -> Circuit:
    """`as_built` keeps the paper's circuit even where cdf would not believe it."""
    places_rad = electrical_rad(array.slot_positions_m, frequency_hz)
    if method == "ml":
        places_rad = electrical_rad(array.used_positions_m, frequency_hz)
        return Circuit(places_rad, lambda voltages, true_rad: _best_match_rad(voltages, places_rad, true_rad))
    differences = DIFFERENCES.get(method, 0)
    weights: NDArray[np.float64]
    if differences:
        weights = Discriminator(array, differences).weights
    else:
        places_rad = np.vstack([places_rad, electrical_rad(array.second_positions_m, frequency_hz)])
        weights = np.hstack([slots := np.eye(len(array.sequence)), -slots])[array.pair_live]
    baselines_rad = weights @ places_rad
    limit_rad = most_repetitive_rad(differences, harmonic)
    comparator = Comparator(baselines_rad, "sine", harmonic, limit_rad)
    has_sine_law = method not in ("rotating", "crossed-lines")
    falls_back = has_sine_law and not as_built and not comparator.serves(1.0)
    shares_phase = differences < 2
    probes = tones(array) if method == "crossed-lines" else (baselines_rad - shares_phase * baselines_rad.mean(0)).T
    to_direction = np.linalg.solve(probes @ baselines_rad, probes)

    def read(voltages: NDArray[np.complex128], true_rad: NDArray[np.float64]) -> NDArray[np.float64]:
        direction = horizon(true_rad)
        bent = np.angle(voltages * steering(places_rad, direction).conj()) @ weights.T
        phases = direction @ baselines_rad.T + bent - shares_phase * bent.mean(axis=1, keepdims=True)
        if has_sine_law and not falls_back:
            return comparator.read(np.exp(1j * phases), horizon(0.0))
        return bearing_of(phases @ to_direction.T)

    return Circuit(places_rad, read, baselines_rad, has_sine_law, falls_back)


def _best_match_rad(
    voltages: NDArray[np.complex128], places_rad: NDArray[np.float64], near_rad: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Gauss–Newton steps to the bearing that maximises |aᴴv|, which weights every sideband by its order (§4.2)."""
    places_rad = places_rad - places_rad.mean(axis=0)
    for _ in range(5):
        left = voltages * steering(places_rad, horizon(near_rad)).conj()
        slopes = horizon(near_rad + math.pi / 2) @ places_rad.T
        left /= left.mean(axis=1, keepdims=True)
        near_rad = near_rad + (slopes * left.imag).sum(axis=1) / (slopes**2 * np.abs(left)).sum(axis=1)
    return near_rad
