"""The paper's VHF direction finder (§6.4–6.10), from timed samples to a bearing."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.model import Array, spans_plane
from cdf.array.steering import electrical_rad, steering
from cdf.dsp.channel import Baseband, Channel
from cdf.dsp.discriminator import Discriminator, limit
from cdf.dsp.dwells import Timing, dwell_cells, edge_steps, segment_starts
from cdf.dsp.estimate import Estimate
from cdf.dsp.harmonics import HarmonicFilter
from cdf.dsp.plane_wave import PlaneWaveFit, Wave
from cdf.dsp.squelch import Squelch
from cdf.records import AMBIGUOUS, MULTIPATH
from cdf.theory.bessel import harmonic_amplitude
from cdf.units import wrap

_SEGMENTS = 16
_LEAST_STRENGTH = 5.5  # of the discriminator's output, in standard deviations of noise
_LEAST_FUNDAMENTAL = 0.3  # of the 2·J₁ ≈ β of a small array, or of one if that is less
_MOST_REPETITIVE_RAD = math.radians(0.5)
_POOR_FIT_RAD = math.radians(2)  # of bearing
_CHANGE_RAD = math.radians(8)
_LEAST_COS_ELEVATION = 0.1  # steeper than this is a signal that the switch does not touch


class DoubleDelay:
    def __init__(self, array: Array, channel: Channel) -> None:
        self._discriminator = Discriminator(array, stages=2)
        baselines_rad = electrical_rad(self._discriminator.baselines_m, channel.frequency_hz)
        self._fundamental = HarmonicFilter(baselines_rad)
        self._waves = PlaneWaveFit(baselines_rad)
        self._squelch = Squelch(channel)
        self._live = array.live
        self._slots_rad = electrical_rad(array.slot_positions_m, channel.frequency_hz)
        steps_rad = self._slots_rad - np.roll(self._slots_rad, 1, axis=0)
        self._stepping = self._live & np.roll(self._live, 1)
        steps_rad = steps_rad[self._stepping]
        checkable = len(steps_rad) > 2 and spans_plane(steps_rad - steps_rad[0])
        self._step_waves = PlaneWaveFit(steps_rad, free_phase=True) if checkable else None

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        cells = dwell_cells(baseband, timing)
        output = self._discriminator.process(limit(cells))  # §6.4, §6.9
        starts = segment_starts(len(output), _SEGMENTS)
        sums = np.add.reduceat(output, starts).astype(np.complex128)
        counts = np.add.reduceat(output != 0, starts, dtype=np.intp)
        total = np.maximum(counts.sum(axis=0), 1)
        mean = sums.sum(axis=0) / total
        scatter = (sums - counts * mean) / total  # what each segment adds to the mean's error

        # The sine and cosine outputs together say which sense J₁ has, since that depends on elevation.
        wave, rival = self._waves.fit(mean)
        noise = math.sqrt(np.sum(0.5 / (total * max(1, cells.shape[2] / 1.5))))
        if wave.score < _LEAST_STRENGTH * noise or wave.cos_elevation < _LEAST_COS_ELEVATION:
            return []
        snr_db = self._squelch.snr_db(baseband, timing, steering(self._slots_rad, wave.direction) * self._live)
        if snr_db is None:
            return []

        coherence = wave.score / len(mean)
        phase_errors = self._waves.residual(scatter, wave.direction).imag / coherence
        weights = self._waves.bearing_weights(wave)
        if self._fundamental_serves(wave):
            harmonic = self._fundamental.extract(mean.imag)  # §6.5
            bearing_rad = float(self._fundamental.compare(harmonic, wave.cos_elevation))  # §6.10
            errors_rad = (self._fundamental.extract(scatter.imag) / harmonic).imag
        else:
            bearing_rad, errors_rad = wave.bearing_rad, phase_errors @ weights
        noise_rad = math.sqrt(np.sum(errors_rad**2) * len(starts) / max(1, len(starts) - 1))

        # Phase that neither the wave nor noise explains is a reflection or a fault, and bends the bearing too.
        left = np.angle(self._waves.residual(mean, wave.direction))
        phase_noise = float(np.sum(phase_errors**2)) / len(mean)
        misfit = max(0.0, float(left @ left) / max(1, len(left) - 2) - 3 * phase_noise)
        misfit_rad = math.sqrt(misfit * (weights @ weights))
        dissent_rad = abs(wrap(bearing_rad - wave.bearing_rad, math.tau))
        if cells.shape[2] > 1:
            dissent_rad = max(dissent_rad, self._dissent_of_steps_rad(cells, bearing_rad))

        flags = set()
        if misfit_rad > _POOR_FIT_RAD or misfit > 0.25:
            flags.add(MULTIPATH)
        rivalled = rival is not None and rival.score > wave.score * (0.97 - phase_noise - misfit)
        if rivalled or dissent_rad > _CHANGE_RAD + noise_rad or self._changed(sums, counts):
            flags.add(AMBIGUOUS)
        sigma_rad = math.hypot(noise_rad, max(misfit_rad, dissent_rad - noise_rad))
        return [Estimate(math.degrees(bearing_rad), math.degrees(sigma_rad), snr_db, frozenset(flags))]

    def _fundamental_serves(self, wave: Wave) -> bool:
        """Whether the paper's circuit can be believed for this array, frequency and elevation.

        It cannot where J₁ vanishes, or where few aerials or an uneven layout or order give a large repetitive
        error. The bearing is then that of the wave which matches all the harmonics at once.
        """
        step_rad = self._fundamental.largest_step_rad * wave.cos_elevation
        return (
            abs(harmonic_amplitude(1, step_rad)) > _LEAST_FUNDAMENTAL * min(1, step_rad)
            and self._fundamental.repetitive_error_rad(wave.cos_elevation) < _MOST_REPETITIVE_RAD
        )

    def _dissent_of_steps_rad(self, cells: NDArray[np.complex64], bearing_rad: float) -> float:
        """How far the steps at the edges point from this bearing.

        On a slow switch, modulation can bend or even invert a difference taken over whole dwells (§2.2).
        """
        if self._step_waves is None:
            return 0.0
        best, rival = self._step_waves.fit(edge_steps(cells)[self._stepping])
        waves = [best, rival] if rival and rival.score > 0.98 * best.score else [best]
        return min(abs(wrap(wave.bearing_rad - bearing_rad, math.tau)) for wave in waves)

    def _changed(self, sums: NDArray[np.complex128], counts: NDArray[np.intp]) -> bool:
        """Whether the window's start and end hold different bearings, so that their mean is neither."""
        before, before_count = np.cumsum(sums, axis=0)[:-1], np.cumsum(counts, axis=0)[:-1]
        sides = (before, before_count), (sums.sum(axis=0) - before, counts.sum(axis=0) - before_count)
        both = (sides[0][1] > 0) & (sides[1][1] > 0)
        patterns, noise = [], np.zeros(len(before))
        for side, count in sides:
            mean = side * both / np.maximum(count, 1)
            size = np.linalg.norm(mean, axis=1) + 1e-12
            patterns.append(mean / size[:, None])
            noise += np.sum(both * (1.02 - np.abs(mean) ** 2) / np.maximum(count, 1), axis=1) / size**2
        change = np.linalg.norm(patterns[0] - patterns[1], axis=1) ** 2
        allowed = np.mean(self._waves.baselines_rad**2) * _CHANGE_RAD**2
        return bool(np.any(change > allowed + 6 * noise))
