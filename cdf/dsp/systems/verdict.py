"""How far a circuit's bearing can be believed.

Every system gives outputs whose phases are b·u for known baselines b. Its circuit reads a bearing from them; a
plane wave fitted to the same outputs says whether there is a signal, which sense the harmonics have, and what is
left unexplained.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cdf.array.steering import steering
from cdf.base.units import wrap
from cdf.dsp.measure.change import CHANGE_RAD, find_change
from cdf.dsp.measure.strength import Strength
from cdf.dsp.timing.slots import segments, summed
from cdf.dsp.waves.estimate import Estimate
from cdf.dsp.waves.plane_wave import LEAST_COS_ELEVATION, PlaneWaveFit
from cdf.model.records import AMBIGUOUS, MULTIPATH

_SEGMENTS = 16
_LEAST_STRENGTH = 5.5  # of the discriminator's output, in standard deviations of noise
_POOR_FIT_RAD = math.radians(2)  # of bearing

Reader = Callable[[NDArray[np.complex128]], NDArray[np.float64]]  # from [..., output] to bearings in radians


class Judge:
    def __init__(self, baselines_rad: NDArray[np.float64], free_phase: bool, imperfection_rad: float) -> None:
        """With `free_phase` the outputs share an unknown phase. The filters leave `imperfection_rad` in each."""
        self.baselines_rad = baselines_rad
        self.free_phase = free_phase
        self.imperfection_rad = imperfection_rad
        self.waves = PlaneWaveFit(baselines_rad, free_phase)

    def hear(self, outputs: NDArray[np.complex64], cells: int) -> "Hearing | None":
        """Outputs are [cycle, output], each the mean of `cells` limited products, or zero. None if all is noise."""
        sums = summed(outputs, _SEGMENTS)
        counts = segments(len(outputs), _SEGMENTS) @ (outputs != 0).astype(np.float32)
        hearing = Hearing(self, sums, counts)
        noise = math.sqrt(np.sum(0.5 / (hearing.total * max(1, cells / 1.5))))
        wave = hearing.wave
        return hearing if wave.score > _LEAST_STRENGTH * noise and wave.cos_elevation > LEAST_COS_ELEVATION else None


class Hearing:
    """One window's outputs, summed as [segment, output]."""

    def __init__(self, judge: Judge, sums: NDArray[np.complex128], counts: NDArray[np.float32]) -> None:
        self._judge, self._sums, self._counts = judge, sums, counts
        self.total = np.maximum(counts.sum(axis=0), 1)
        mean = sums.sum(axis=0) / self.total
        # The sine and cosine outputs together say which sense J₁ has, since that depends on elevation.
        self.wave, self._rival = judge.waves.fit(mean)
        self.shared_phase = 1 + 0j
        if judge.free_phase:
            self.shared_phase = np.exp(1j * np.angle(np.vdot(steering(judge.baselines_rad, self.wave.direction), mean)))
        self._mean = mean / self.shared_phase
        self._scatter = (sums - counts * mean) / (self.total * self.shared_phase)  # each segment's share of the error

    def verdict(
        self, read: Reader | None, strength: Strength, slot_phasors: NDArray[np.complex128], rivals_rad: list[float]
    ) -> Estimate:
        """The bearing that `read` gives, or the fitted wave's. One of any `rivals_rad` should agree with it."""
        judge, wave, mean = self._judge, self.wave, self._mean
        undo = steering(judge.baselines_rad, wave.direction).conj()
        phase_errors = (self._scatter * undo).imag / (wave.score / len(mean))
        if judge.free_phase:
            phase_errors -= phase_errors.mean(axis=1, keepdims=True)
        weights = judge.waves.weights(wave)[0]
        if read is None:
            bearing_rad, errors_rad = wave.bearing_rad, phase_errors @ weights
        else:
            readings_rad = read(np.vstack([mean, mean + self._scatter]))
            bearing_rad = float(readings_rad[0])
            errors_rad = (readings_rad[1:] - bearing_rad + math.pi) % math.tau - math.pi
        noise_rad = math.sqrt(np.sum(errors_rad**2) * len(errors_rad) / max(1, len(errors_rad) - 1))

        # Phase that neither the wave nor noise explains is a reflection or a fault, and bends the bearing too.
        left = np.angle(mean * undo)
        phase_noise = float(np.sum(phase_errors**2)) / len(mean)
        spare = max(1, len(left) - 2 - judge.free_phase)
        misfit = max(0.0, float(left @ left) / spare - 3 * phase_noise - judge.imperfection_rad**2)
        misfit_rad = math.sqrt(misfit * (weights @ weights))
        dissent_rad = max(
            abs(wrap(bearing_rad - wave.bearing_rad, math.tau)),
            min((abs(wrap(bearing_rad - other_rad, math.tau)) for other_rad in rivals_rad), default=0.0),
        )

        flags = set()
        if misfit_rad > _POOR_FIT_RAD or misfit > 0.25:
            flags |= {MULTIPATH, AMBIGUOUS}  # a circuit's sigma does not cover strong reflections
        rivalled = self._rival is not None and self._rival.score > wave.score * (0.97 - phase_noise - misfit)
        if rivalled or dissent_rad > CHANGE_RAD + noise_rad or self._has_changed():
            flags.add(AMBIGUOUS)
        sigma_rad = math.hypot(noise_rad, max(misfit_rad, dissent_rad - noise_rad))
        return Estimate(
            math.degrees(bearing_rad), math.degrees(sigma_rad), strength, frozenset(flags), slot_phasors=slot_phasors
        )

    def _has_changed(self) -> bool:
        whole = self._counts.all(axis=1)
        patterns = self._sums[whole] / self._counts[whole]
        if self._judge.free_phase:  # a carrier that moves is no change of bearing
            patterns *= np.exp(-1j * np.angle(patterns @ self._mean.conj()))[:, None]
        return bool(find_change(patterns, self._judge.waves.rms_rad))
