"""What one reflection (§4.2) or a central mast (§5.1) does to a bearing at its very worst, and what a street does."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.typing import NDArray

from cdf.array.steering import horizon, steering

_BEARINGS, _PHASES = 21, 6
_SEEDS, _ROUNDS = 12, 9

# From voltages as [case, aerial], and each case's true bearing, to the bearings read. All angles are radians.
StillReader = Callable[[NDArray[np.complex128], NDArray[np.float64]], NDArray[np.float64]]


class WorstCase(NamedTuple):
    error_deg: float
    bearing_deg: float
    apart_deg: float  # from there to the reflection
    phase_deg: float  # of the reflection, at the centre


def errors_rad(
    read: StillReader, places_rad: NDArray[np.float64], bearings_rad: NDArray[np.float64]
) -> NDArray[np.float64]:
    """On a perfect site: the repetitive error, or an Adcock's spacing error."""
    return _wrapped(read(steering(places_rad, horizon(bearings_rad)), bearings_rad) - bearings_rad)


def street_error_deg(places_rad: NDArray[np.float64], level_db: float, array_error: float) -> float:
    """The rms over the compass of the Cramér–Rao bound for scatter from all round, C = μ·J₀(d) + ε²·I:

    1/σ² = 2·(ȧᴴC⁻¹ȧ − |aᴴC⁻¹ȧ|²/aᴴC⁻¹a),   where ȧ is the slope of a with bearing.
    """
    apart_rad = np.linalg.norm(places_rad - places_rad[:, None], axis=2)
    inverse = np.linalg.inv(
        10 ** (level_db / 10) * scipy.special.j0(apart_rad) + array_error**2 * np.eye(len(apart_rad))
    )
    bearings_rad = np.radians(np.arange(0.5, 360))
    wave = steering(places_rad, horizon(bearings_rad))
    slope = 1j * wave * (horizon(bearings_rad + math.pi / 2) @ places_rad.T)
    lost = np.abs(np.vecdot(wave, slope @ inverse)) ** 2 / np.vecdot(wave, wave @ inverse).real
    return math.degrees(math.sqrt(np.mean(0.5 / (np.vecdot(slope, slope @ inverse).real - lost))))


def worst_reflection(read: StillReader, places_rad: NDArray[np.float64], level_db: float) -> WorstCase:
    """How far a reflection can move the reading, over both waves' bearings and the phase between them."""
    lobes = math.ceil(6 * np.linalg.norm(places_rad, axis=1).max())
    return _worst(read, places_rad, places_rad, level_db, max(36, lobes))


def worst_mast(read: StillReader, places_rad: NDArray[np.float64], level_db: float) -> WorstCase:
    """The same for a reflection that every aerial hears in the same phase."""
    return _worst(read, places_rad, np.zeros_like(places_rad), level_db, 1)


def _worst(
    read: StillReader, places_rad: NDArray[np.float64], echo_rad: NDArray[np.float64], level_db: float, echoes: int
) -> WorstCase:
    def shifts(cases: NDArray[np.float64]) -> NDArray[np.float64]:
        bearing, apart, phase = cases.reshape(-1, 3).T
        direct = steering(places_rad, horizon(bearing))
        echo = 10 ** (level_db / 20) * np.exp(1j * phase)[:, None] * steering(echo_rad, horizon(bearing + apart))
        return np.abs(_wrapped(read(direct + echo, bearing) - read(direct, bearing))).reshape(cases.shape[:-1])

    # Golden-ratio bearings spread evenly over whatever sector the array's symmetry leaves. Large arrays need few.
    bearings = np.arange(8 * _BEARINGS if echoes == 1 else _BEARINGS if len(places_rad) < 30 else 5) * (
        math.tau * 0.618034
    )
    step = math.tau / np.array([4 * len(bearings), echoes, _PHASES])
    cases = np.array(list(itertools.product(bearings, np.arange(echoes) * step[1], np.arange(_PHASES) * step[2])))
    best = cases[np.argsort(shifts(cases))[-_SEEDS:]]
    stencil = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    for number in range(_ROUNDS):
        near = best[:, None] + stencil * step * 0.7 ** (number + 1)
        best = near[np.arange(_SEEDS), shifts(near).argmax(axis=1)]
    errors = shifts(best)
    return WorstCase(*np.degrees([errors.max(), *best[errors.argmax()]]).tolist())


def _wrapped(angles_rad: NDArray[np.float64]) -> NDArray[np.float64]:
    return (angles_rad + math.pi) % math.tau - math.pi
