"""Several transmitters on one channel.

Within a band one rotation rate wide, the gated spectra X_k(f) are what so many coherent receivers would give.
With R = Σ_f X·Xᴴ, the likeliest directions are those whose steering vectors A leave least of R unexplained:
they minimise tr(P·R), where P projects away from A. Whatever a signal has outside that band folds into it and
spoils the fit, which is why the switch must be fast.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.steering import bearing_rad, horizon
from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.compact.covariance import WIDEST_SIGNAL, slot_covariance, switch_is_fast
from cdf.dsp.measure.compact.meter import CompactMeter, Stretch
from cdf.dsp.measure.measurement import in_all_slots
from cdf.dsp.waves.beamformer import Beamformer
from cdf.dsp.waves.estimate import Estimate
from cdf.dsp.waves.plane_wave import LEAST_COS_ELEVATION
from cdf.model.records import AMBIGUOUS, MULTIPATH

_LEAST_SHARE = 0.005  # of the power, for a further transmitter
_LEAST_GAIN = 2.5  # by which a further transmitter must cut what is unexplained
_POOR_FIT = 0.2  # unexplained power over a transmitter's own
_ALIKE = 0.9  # correlation between two steering vectors
_ECHO = 0.9  # correlation between two waves


def separator_for(setup: Setup, meter: CompactMeter, beamformer: Beamformer) -> "Separator | None":
    if setup.settings.emitters == 1:
        return None
    aerials = len(setup.array.used_aerials)
    if 2 * setup.settings.emitters > aerials:
        raise InputError(f"{aerials} aerials cannot separate {setup.settings.emitters} transmitters; lower --emitters")
    if not switch_is_fast(setup.channel):
        rotation_hz, bandwidth_hz = 1 / setup.channel.cycle_s, setup.channel.bandwidth_hz
        setup.notes.append(
            f"the switch is too slow to separate transmitters: it turns at {format_frequency(rotation_hz)} and a "
            f"--bandwidth of {format_frequency(bandwidth_hz)} needs {format_frequency(bandwidth_hz / WIDEST_SIGNAL)}; "
            "only the strongest is shown"
        )
        return None
    return Separator(setup, meter, beamformer)


class Separator:
    def __init__(self, setup: Setup, meter: CompactMeter, beamformer: Beamformer) -> None:
        self._most = setup.settings.emitters
        self._notes = setup.notes
        self._live = setup.array.live
        self._meter = meter
        self._heard_from = beamformer.heard_from
        self._grid = beamformer.waves.grid
        self._grid_vectors = beamformer.grid_vectors

    def separate(self, stretch: Stretch) -> list[Estimate]:
        """The transmitters, strongest first; none if fewer than two can be told apart."""
        turns, sigma_turns = self._meter.guesser.carrier_turns(stretch.fine)
        if sigma_turns > 0.3:
            return []
        covariance, snapshots = slot_covariance(stretch.cells, self._live, turns)
        powers, modes = np.linalg.eigh(covariance)
        noise = float(powers[: -self._most].mean())
        chance = 3 * noise * math.sqrt(len(powers) / snapshots)  # how far noise alone lifts an eigenvalue
        if powers[-1] < noise + 3 * chance:
            return []
        signal = modes * np.sqrt(np.maximum(powers - noise, 0))  # signal·signalᴴ is R less its noise
        total = float(np.linalg.norm(signal) ** 2)

        directions = self._search(signal, np.empty((0, 2)))
        directions, left, slopes = self._refine(signal, directions)
        while len(directions) < self._most and left > max(_LEAST_SHARE * total, 3 * chance):
            more = self._refine(signal, self._search(signal, directions))
            if more[1] * _LEAST_GAIN > left or self._are_alike(more[0]):
                if len(directions) == 1 and left > 0.1 * total:
                    self._notes.append(
                        "what is on the channel could not be separated: the switch may be too slow for its "
                        "modulation, or there are more transmitters or reflections than --emitters"
                    )
                break
            directions, left, slopes = more
        if len(directions) < 2:
            return []

        vectors = self._heard_from(directions)
        waves = np.linalg.lstsq(vectors.T, signal, rcond=None)[0]
        between = waves @ waves.conj().T
        strengths = between.diagonal().real * np.linalg.norm(vectors, axis=1) ** 2 + 1e-30
        order = np.argsort(-strengths)
        strength = self._meter.strength(stretch, in_all_slots(vectors[order[0]], self._live))
        if strength is None:
            return []
        variance = (noise / snapshots + left / (len(powers) - len(directions)) / 4) / 2
        sigmas_rad = np.sqrt(variance * np.linalg.pinv(slopes.T @ slopes).diagonal()[::2])
        found = []
        for rank, n in enumerate(order):
            stronger = order[:rank]
            echo = np.abs(between[n, stronger]) ** 2 > _ECHO**2 * (between[n, n] * between.diagonal()[stronger]).real
            flags = {MULTIPATH} if echo.any() or left > _POOR_FIT * strengths[n] else set()
            flags |= {AMBIGUOUS} if echo.any() else set()  # this one is the reflection
            if math.hypot(*directions[n]) >= LEAST_COS_ELEVATION:
                estimate = Estimate(
                    bearing_deg=math.degrees(bearing_rad(directions[n])),
                    sigma_deg=math.degrees(sigmas_rad[n]),
                    strength=strength.louder(10 * math.log10(strengths[n] / strengths.max())),
                    flags=frozenset(flags),
                    stretch_s=stretch.bounds_s,
                    slot_phasors=in_all_slots(vectors[n], self._live),
                )
                found.append(estimate)
        return found

    def _are_alike(self, directions: NDArray[np.float64]) -> bool:
        """Two waves well inside one beamwidth are more likely one wave that fits badly."""
        vectors = self._heard_from(directions)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return bool(np.abs(np.triu(vectors @ vectors.conj().T, 1)).max() > _ALIKE)

    def _unexplained(self, values: NDArray[np.complex128], directions: NDArray[np.float64]) -> NDArray[np.complex128]:
        """P·values."""
        if not len(directions):
            return values
        basis = np.linalg.qr(self._heard_from(directions).T)[0]
        return np.asarray(values - basis @ (basis.conj().T @ values))

    def _search(self, signal: NDArray[np.complex128], directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """Add a direction, then move each in turn to the point of the grid that best complements the others."""
        directions = np.vstack([directions, np.zeros(2)])
        for n in [len(directions) - 1, *range(len(directions)), *range(len(directions))]:
            free = self._unexplained(self._grid_vectors.T, np.delete(directions, n, axis=0))
            gain = np.linalg.norm(free.conj().T @ signal, axis=1) ** 2 / (
                np.linalg.norm(free, axis=0) ** 2 + 0.05 * len(free)
            )
            directions[n] = self._grid[gain.argmax()]
        return directions

    def _refine(
        self, signal: NDArray[np.complex128], directions: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], float, NDArray[np.float64]]:
        """The best directions near these, the power that they leave, and its slopes by bearing and cos(elevation)."""
        from scipy.optimize import least_squares  # slow to load, and seldom needed

        def unpacked(values: NDArray[np.float64]) -> NDArray[np.float64]:
            return horizon(values[::2]) * values[1::2, None]

        def left(values: NDArray[np.float64]) -> NDArray[np.float64]:
            return self._unexplained(signal, unpacked(values)).ravel().view(np.float64)

        start = np.ravel([(bearing_rad(u), min(0.99, max(0.02, math.hypot(*u)))) for u in directions])
        bounds = np.tile([-np.inf, 0.01], len(directions)), np.tile([np.inf, 1.0], len(directions))
        best = least_squares(left, start, bounds=bounds, ftol=1e-4, xtol=1e-5, max_nfev=25)
        return unpacked(best.x), 2 * float(best.cost), np.asarray(best.jac)
