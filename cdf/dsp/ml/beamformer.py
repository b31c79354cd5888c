"""From what the slots hear to a bearing, an elevation, and how far to believe them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cdf.array.steering import electrical_rad, steering
from cdf.base.units import wrap
from cdf.dsp.estimate import Setup
from cdf.dsp.ml.measurement import Guess, Response
from cdf.dsp.plane_wave import LEAST_COS_ELEVATION, PlaneWaveFit, Wave
from cdf.model.records import AMBIGUOUS, MULTIPATH

_IMPERFECTION = 0.012  # rms in level and phase that filters and edges leave on a perfect array
_POOR_FIT = 0.03  # of the power, unexplained by one wave: a reflection at −15 dB
_POOR_FIT_RAD = math.radians(4)  # of bearing
_ROUGH_RAD = math.radians(0.3)
_WILD_RAD = 0.45
_LEAST_MATCH = 0.94
_SIZE_ERROR = 0.005  # how well an array's size is known; it limits elevation near the horizon
_WIDEST_ELEVATION_DEG = 7.0  # between two standard deviations either way
_DECISIVE = 9.0  # in log-likelihood


@dataclass(frozen=True)
class WaveFit:
    bearing_deg: float
    sigma_deg: float
    elevation_deg: float | None
    flags: frozenset[str]
    is_rough: bool  # one steady plane wave is not the whole story

    def is_contradicted_by(self, other_deg: float) -> bool:
        return abs(wrap(other_deg - self.bearing_deg, 360)) > 3 * self.sigma_deg + 2


class Beamformer:
    """Maximises |aᴴh|² over the steering vectors a, after undoing whatever a calibration has measured."""

    def __init__(self, setup: Setup) -> None:
        array = setup.array
        self._slots = len(array.sequence)
        self._order = np.flatnonzero(array.live)
        self.positions_rad = electrical_rad(array.used_positions_m, setup.channel.frequency_hz)
        self.waves = PlaneWaveFit(self.positions_rad, free_phase=True)
        self._to_aerials = array.slots_to_aerials
        self._to_ideal = self._to_aerials.astype(np.complex128)
        self._mast: NDArray[np.complex128] | None = None
        self._to_slots = (self._to_aerials.T > 0).astype(np.complex128)
        if setup.settings.calibration:
            coupling = setup.settings.calibration.coupling_matrix
            self._to_ideal = np.linalg.solve(coupling, self._to_ideal).astype(np.complex128)
            self._to_slots = self._to_slots @ coupling
            if setup.settings.calibration.mast:
                self._mast = np.asarray(
                    np.linalg.solve(coupling, setup.settings.calibration.mast_vector), np.complex128
                )

    @cached_property
    def grid_vectors(self) -> NDArray[np.complex128]:
        return self.heard_from(self.waves.grid)

    def heard_from(self, directions: NDArray[np.float64]) -> NDArray[np.complex128]:
        """[..., live slot] for waves from these directions."""
        ideal = steering(self.positions_rad, directions)
        return np.asarray((ideal if self._mast is None else ideal + self._mast) @ self._to_slots.T)

    def untwisted(self, guess: Guess) -> list[NDArray[np.float64]]:
        """The phases less whichever whole turns of ramp make them a plane wave; then any rival choice."""
        phases_rad, sigma_turns = guess.phases_rad, guess.sigma_turns
        reach = min(self._slots // 2, int(4 * sigma_turns + 0.5))
        if not reach:
            return [phases_rad]
        turns = np.arange(-reach, min(reach, (self._slots - 1) // 2) + 1)
        trials = phases_rad - math.tau * np.outer(turns, np.arange(self._slots)) / self._slots
        values = self._to_ideal @ np.exp(1j * trials[:, self._order]).T
        count = len(values)
        near = np.argsort(-self.waves.rough_scores(values).max(axis=0))[:3]
        misfit = np.array([1 - self.waves.fit(values[:, n])[0].score / np.abs(values[:, n]).sum() for n in near])
        cost = (
            count * misfit / (2 * misfit.min() + 2 * guess.phase_variance + 0.02) + (turns[near] / sigma_turns) ** 2 / 2
        )
        best, *others = np.argsort(cost)
        return [trials[near[n]] for n in [best, *others[:1]] if cost[n] < cost[best] + _DECISIVE / 2]

    def wave(self, phasors: NDArray[np.complex128]) -> tuple[Wave, Wave | None, NDArray[np.complex128]]:
        """The best wave, any rival, and the ideal aerials' values that they were fitted to."""
        values = heard = self._to_ideal @ phasors
        wave, rival = self.waves.fit(values)
        if self._mast is not None:
            for _ in range(4):
                model = steering(self.positions_rad, wave.direction) + self._mast
                values = heard - np.vdot(model, heard) / np.vdot(model, model) * self._mast
                wave = self.waves.refine(values, wave.direction)
            wave, rival = self.waves.fit(values)
        return wave, rival, values

    def plain_deg(self, covariance: NDArray[np.complex128]) -> float:
        """The plain beamformer's bearing: it maximises aᴴRa/aᴴa."""
        vectors = self.grid_vectors
        powers = ((vectors.conj() @ covariance) * vectors).sum(axis=1).real / np.linalg.norm(vectors, axis=1) ** 2
        vector = vectors[powers.argmax()]
        for _ in range(3):
            wave = self.wave(covariance @ vector)[0]
            vector = self.heard_from(wave.direction)
        return math.degrees(wave.bearing_rad)

    def read(self, response: Response) -> WaveFit | None:
        """None for a signal that is the same at every aerial, such as a spur inside the receiver."""
        wave, rival, values = self.wave(response.phasors)
        if wave.cos_elevation < LEAST_COS_ELEVATION:
            return None
        count = len(values)
        left = self.waves.residual(values, wave.direction) * (count / (wave.score + 1e-30)) - 1
        # What neither the wave nor noise explains is a reflection or a fault. It bends the bearing too, and
        # by about as much as it shows in the directions that a plane wave cannot take up.
        noise = response.phase_variance
        unexplained = float(np.vdot(left, left).real) - 3 * ((count - 3) * noise + count * response.level_variance)
        misfit = max(0.0, unexplained / (2 * count - 4) - _IMPERFECTION**2)
        weights = self.waves.weights(wave)
        for_bearing, for_size = weights @ self._to_aerials
        misfit_rad, misfit_size = np.sqrt(misfit * (weights**2).sum(axis=1)).tolist()
        timing_rad = 0.0
        if response.timing_sigma_slots:  # late gates let each slot hear a little of the next
            phasors = response.phasors
            timing_rad = response.timing_sigma_slots * float(for_bearing @ (np.roll(phasors, -1) * phasors.conj()).imag)
        sigma_rad = math.hypot(response.sigma_rad(for_bearing), misfit_rad, timing_rad)

        flags = set()
        if 2 * misfit > _POOR_FIT or misfit_rad > _POOR_FIT_RAD:
            flags.add(MULTIPATH)
        if noise > _WILD_RAD**2 or (not flags and wave.score < _LEAST_MATCH * np.abs(values).sum()):
            flags.add(AMBIGUOUS)  # phases this uncertain may have settled on the wrong wave altogether
        if rival and 1 - rival.score / wave.score < 0.02 + _DECISIVE * (noise + misfit) / count:
            flags.add(AMBIGUOUS)
        spread = 2 * math.hypot(response.sigma_rad(for_size), misfit_size, _SIZE_ERROR)
        low, middle, high = (
            math.degrees(math.acos(min(1, max(0, wave.cos_elevation + d)))) for d in (spread, 0, -spread)
        )
        elevation_deg = middle if high - low < _WIDEST_ELEVATION_DEG else None
        return WaveFit(
            math.degrees(wave.bearing_rad),
            math.degrees(sigma_rad),
            elevation_deg,
            frozenset(flags),
            misfit_rad > _ROUGH_RAD,
        )
