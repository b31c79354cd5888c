"""Which plane wave the slots' phases fit, and which slip in the wiring would make them fit better."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.array.steering import electrical_rad
from cdf.base.units import wrap
from cdf.dsp.waves.plane_wave import PlaneWaveFit

LEAST_SIZE = 0.75  # of the phases, against a level wave's; the filters take a little off
_MOST_PAIRED = 16  # aerials; in a larger array only neighbours are tried exchanged
_LEAST_FOR_TWO_PAIRS = 8  # aerials; with fewer phases, some two exchanges would fit almost any error
_SHORTLIST = 24  # of those exchanges, by a coarse search, that are then fitted properly
_MOST_RADIUS_RAD = 20.0  # beyond it the wider searches are slow, and find a wave for any phases
_LINES = {1: "lowest", 2: "middle", 4: "highest"}
_LEAST_ODD_DEG = 45.0
_STUCK_DEG = 10.0
_LARGER = 2.2
_CLOSE_DEG = 6.0  # rms; a larger array has so many waves to choose from that one usually comes near


@dataclass(frozen=True)
class Fit:
    bearing_deg: float
    size: float  # of the phases, against those of a level wave
    errors_deg: NDArray[np.float64]  # in each slot; NaN where dark

    @property
    def rms_deg(self) -> float:
        return math.sqrt(np.nanmean(self.errors_deg**2))


@dataclass(frozen=True)
class Slip:
    text: str
    cure: str
    fit: Fit


def fit_wave(places_rad: NDArray[np.float64], phases_rad: NDArray[np.float64], hint_deg: float | None = None) -> Fit:
    """A large, sparse array fits two waves equally; then the one nearer the hint is taken."""
    lit = np.isfinite(phases_rad)
    values = np.exp(1j * phases_rad[lit])
    fitter = PlaneWaveFit(places_rad[lit], free_phase=True)
    wave, rival = fitter.fit(values)
    if rival and hint_deg is not None and rival.score > 0.98 * wave.score:
        wave = min(wave, rival, key=lambda one: abs(wrap(math.degrees(one.bearing_rad) - hint_deg, 360)))
    errors_deg = np.full(len(lit), np.nan)
    errors_deg[lit] = np.degrees(np.angle(fitter.residual(values, wave.direction)))
    return Fit(math.degrees(wave.bearing_rad) % 360, wave.cos_elevation, errors_deg)


def stuck_line(array: Array, phases_rad: NDArray[np.float64]) -> str | None:
    """The address line of an eight-way switch that makes no difference, so that the ports are heard in pairs."""
    if array.used_aerials != list(range(1, 9)):
        return None
    ports = np.exp(1j * phases_rad[[array.sequence.index(aerial) for aerial in array.used_aerials]])
    changes_deg = {
        name: float(np.abs(np.angle(ports * ports[np.arange(8) ^ bit].conj(), deg=True)).max())
        for bit, name in _LINES.items()
    }
    least_deg = min(_STUCK_DEG, 0.15 * max(changes_deg.values()))
    return next((name for name, change_deg in changes_deg.items() if change_deg < least_deg), None)


def slips(array: Array, frequency_hz: float, phases_rad: NDArray[np.float64]) -> Iterator[Slip]:
    """Each single slip that a builder could make, with the level wave that would then be heard."""
    sequence = np.array(array.sequence)
    places_rad = electrical_rad(np.vstack([np.zeros(2), array.positions_m]), frequency_hz)
    for text, cure, heard in _miswirings(array):
        fit = fit_wave(places_rad[heard], phases_rad)
        if fit.size > LEAST_SIZE:
            yield Slip(text, cure, fit)
    if len(array.used_aerials) < 6:  # too few phases to spare any
        return
    for aerial in array.used_aerials:
        fit = fit_wave(places_rad[sequence], np.where(sequence == aerial, np.nan, phases_rad))
        toward = fit.size * np.array([math.sin(math.radians(fit.bearing_deg)), math.cos(math.radians(fit.bearing_deg))])
        left = np.exp(1j * (phases_rad - places_rad[sequence] @ toward))
        odd_deg = math.degrees(
            np.angle(np.nansum(left[sequence == aerial]) * np.nansum(left[sequence != aerial]).conj())
        )
        if fit.size > LEAST_SIZE and abs(odd_deg) > _LEAST_ODD_DEG:
            text = f"aerial {aerial} is {odd_deg:+.0f}° out of phase"
            yield Slip(text, "check that its lead is as long as the others, and its place and polarity", fit)
    if np.abs(places_rad).max() < _MOST_RADIUS_RAD:
        fit = fit_wave(places_rad[sequence] * _LARGER, phases_rad)
        if fit.size * _LARGER > 1.15 and fit.rms_deg < _CLOSE_DEG:
            text = f"the array is {fit.size * _LARGER:.1f} times as large as its file says"
            yield Slip(text, "measure it again: diameter_m is right across the ring, in metres", fit)


def double_swaps(array: Array, frequency_hz: float, phases_rad: NDArray[np.float64]) -> Iterator[Slip]:
    """Those exchanges of two pairs of leads that would fit a level wave best."""
    used, sequence = array.used_aerials, np.array(array.sequence)
    places_rad = electrical_rad(np.vstack([np.zeros(2), array.positions_m]), frequency_hz)
    if not _LEAST_FOR_TWO_PAIRS <= len(used) <= _MOST_PAIRED or np.abs(places_rad).max() > _MOST_RADIUS_RAD:
        return
    pairs = itertools.combinations(used, 2)
    choices = [(*one, *other) for one, other in itertools.combinations(pairs, 2) if not {*one} & {*other}]
    wirings = np.tile(np.arange(len(places_rad)), (len(choices), 1))  # [choice, port]: the aerial on it
    for wiring, (a, b, c, d) in zip(wirings, choices, strict=True):
        wiring[[a, b, c, d]] = b, a, d, c
    ports = np.array([np.nansum(np.exp(1j * phases_rad[sequence == port])) for port in range(len(places_rad))])
    fitter = PlaneWaveFit(places_rad[used], free_phase=True)
    is_level = np.linalg.norm(fitter.grid, axis=1) > LEAST_SIZE
    # An exchange is its own inverse, so the table that gives each port's aerial gives each aerial's port too.
    scores = [fitter.rough_scores(ports[wiring[used]])[is_level].max() for wiring in wirings]
    for choice in np.argsort(scores)[-_SHORTLIST:]:
        fit = fit_wave(places_rad[wirings[choice, sequence]], phases_rad)
        if fit.size > LEAST_SIZE:
            text = "aerials {} and {} are swapped, and so are {} and {}".format(*choices[choice])
            yield Slip(text, "exchange the two leads of each pair at the switch", fit)


def _miswirings(array: Array) -> Iterator[tuple[str, str, NDArray[np.intp]]]:
    """What went wrong, its cure, and the aerial that each slot would then hear."""
    sequence, used, count = np.array(array.sequence), array.used_aerials, array.aerials.total
    for one, other in itertools.combinations(used, 2):
        if len(used) <= _MOST_PAIRED or other - one in (1, count - 1):
            heard = np.where(sequence == one, other, np.where(sequence == other, one, sequence))
            yield f"aerials {one} and {other} are swapped", "exchange their leads at the switch", heard
    if array.aerials.positions_m:  # a ring numbered backwards still fits a wave, from the wrong bearing
        yield "the numbering is reversed", "list positions_m in the order of the ports", (1 - sequence) % count + 1
    if count != 8:
        return
    port = np.maximum(sequence - 1, 0)
    for one, other in itertools.combinations(_LINES, 2):
        crossed = np.where((port & one > 0) != (port & other > 0), port ^ one ^ other, port)
        text = f"the switch's {_LINES[one]} and {_LINES[other]} address lines are crossed"
        yield text, "exchange those wires, or give `cdf firmware` the right --chip", crossed + 1
