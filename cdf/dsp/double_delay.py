"""The paper's VHF direction finder (§6.4–6.10), from timed samples to a bearing."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.model import spans_plane
from cdf.array.steering import electrical_rad, steering
from cdf.dsp.change import CHANGE_RAD, find_change
from cdf.dsp.channel import Baseband
from cdf.dsp.discriminator import Discriminator, limit
from cdf.dsp.dwells import Timing, dwell_cells, edge_steps, segments, summed
from cdf.dsp.estimate import Estimate, Setup
from cdf.dsp.harmonics import HarmonicFilter
from cdf.dsp.plane_wave import LEAST_COS_ELEVATION, PlaneWaveFit, Wave
from cdf.dsp.squelch import Squelch
from cdf.records import AMBIGUOUS, MULTIPATH
from cdf.theory.bessel import harmonic_amplitude
from cdf.units import wrap

_SEGMENTS = 16
_LEAST_STRENGTH = 5.5  # of the discriminator's output, in standard deviations of noise
_LEAST_FUNDAMENTAL = 0.3  # of the 2·J₁ ≈ β of a small array, or of one if that is less
_MOST_REPETITIVE_RAD = math.radians(0.5)
_IMPERFECTION_RAD = 0.05  # that the filters leave in a second difference on a perfect array
_POOR_FIT_RAD = math.radians(2)  # of bearing


class DoubleDelay:
    def __init__(self, setup: Setup) -> None:
        array, channel = setup.array, setup.channel
        self._discriminator = Discriminator(array, stages=2)
        baselines_rad = electrical_rad(self._discriminator.baselines_m, channel.frequency_hz)
        self._fundamental = HarmonicFilter(baselines_rad)
        self._waves = PlaneWaveFit(baselines_rad)
        self._squelch = Squelch(channel, setup.squelch_db)
        self._serves: dict[int, bool] = {}
        self._cables: NDArray[np.complex128] | None = None  # each slot's gain
        if setup.calibration:
            gains = dict(zip(array.used_aerials, setup.calibration.gain_vector, strict=True))
            self._cables = np.array([gains.get(aerial, 1) for aerial in array.sequence])
            if setup.calibration.coupling:
                setup.notes.append("double-delay uses the calibration's cable gains alone; ml uses the coupling too")
        self._live = array.live
        self._slots_rad = electrical_rad(array.slot_positions_m, channel.frequency_hz)
        steps_rad = self._slots_rad - np.roll(self._slots_rad, 1, axis=0)
        self._stepping = self._live & np.roll(self._live, 1)
        steps_rad = steps_rad[self._stepping]
        checkable = len(steps_rad) > 2 and spans_plane(steps_rad - steps_rad[0])
        self._step_waves = PlaneWaveFit(steps_rad, free_phase=True) if checkable else None

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        cells = dwell_cells(baseband, timing)
        if self._cables is not None:
            cells /= self._cables.astype(np.complex64)[:, None]
        output = self._discriminator.process(limit(cells))  # §6.4, §6.9
        sums = summed(output, _SEGMENTS)
        counts = segments(len(output), _SEGMENTS) @ (output != 0).astype(np.float32)
        total = np.maximum(counts.sum(axis=0), 1)
        mean = sums.sum(axis=0) / total
        scatter = (sums - counts * mean) / total  # what each segment adds to the mean's error

        # The sine and cosine outputs together say which sense J₁ has, since that depends on elevation.
        wave, rival = self._waves.fit(mean)
        noise = math.sqrt(np.sum(0.5 / (total * max(1, cells.shape[2] / 1.5))))
        if wave.score < _LEAST_STRENGTH * noise or wave.cos_elevation < LEAST_COS_ELEVATION:
            return []
        heard = steering(self._slots_rad, wave.direction) * self._live * (1 if self._cables is None else self._cables)
        snr_db = self._squelch.snr_db(baseband, timing, heard)
        if snr_db is None:
            return []

        coherence = wave.score / len(mean)
        phase_errors = self._waves.residual(scatter, wave.direction).imag / coherence
        weights = self._waves.weights(wave)[0]
        if self._fundamental_serves(wave):
            harmonic = self._fundamental.extract(mean.imag)  # §6.5
            bearing_rad = float(self._fundamental.compare(harmonic, wave.cos_elevation))  # §6.10
            errors_rad = (self._fundamental.extract(scatter.imag) / harmonic).imag
        else:
            bearing_rad, errors_rad = wave.bearing_rad, phase_errors @ weights
        noise_rad = math.sqrt(np.sum(errors_rad**2) * len(sums) / max(1, len(sums) - 1))

        # Phase that neither the wave nor noise explains is a reflection or a fault, and bends the bearing too.
        left = np.angle(self._waves.residual(mean, wave.direction))
        phase_noise = float(np.sum(phase_errors**2)) / len(mean)
        misfit = max(0.0, float(left @ left) / max(1, len(left) - 2) - 3 * phase_noise - _IMPERFECTION_RAD**2)
        misfit_rad = math.sqrt(misfit * (weights @ weights))
        dissent_rad = abs(wrap(bearing_rad - wave.bearing_rad, math.tau))
        if cells.shape[2] > 1:
            dissent_rad = max(dissent_rad, self._dissent_of_steps_rad(cells, bearing_rad))

        flags = set()
        if misfit_rad > _POOR_FIT_RAD or misfit > 0.25:
            flags.add(MULTIPATH)
        rivalled = rival is not None and rival.score > wave.score * (0.97 - phase_noise - misfit)
        whole = counts.all(axis=1)
        if (
            rivalled
            or dissent_rad > CHANGE_RAD + noise_rad
            or find_change(sums[whole] / counts[whole], self._waves.rms_rad)
        ):
            flags.add(AMBIGUOUS)
        sigma_rad = math.hypot(noise_rad, max(misfit_rad, dissent_rad - noise_rad))
        return [
            Estimate(math.degrees(bearing_rad), math.degrees(sigma_rad), snr_db, frozenset(flags), slot_phasors=heard)
        ]

    def _fundamental_serves(self, wave: Wave) -> bool:
        """Whether the paper's circuit can be believed for this array, frequency and elevation.

        It cannot where J₁ vanishes, or where few aerials or an uneven layout or order give a large repetitive
        error. The bearing is then that of the wave which matches all the harmonics at once.
        """
        percent = round(100 * wave.cos_elevation)
        if percent not in self._serves:
            step_rad = self._fundamental.largest_step_rad * percent / 100
            self._serves[percent] = (
                abs(harmonic_amplitude(1, step_rad)) > _LEAST_FUNDAMENTAL * min(1, step_rad)
                and self._fundamental.repetitive_error_rad(percent / 100) < _MOST_REPETITIVE_RAD
            )
        return self._serves[percent]

    def _dissent_of_steps_rad(self, cells: NDArray[np.complex64], bearing_rad: float) -> float:
        """How far the steps at the edges point from this bearing.

        On a slow switch, modulation can bend or even invert a difference taken over whole dwells (§2.2).
        """
        if self._step_waves is None:
            return 0.0
        best, rival = self._step_waves.fit(edge_steps(cells)[self._stepping])
        waves = [best, rival] if rival and rival.score > 0.98 * best.score else [best]
        return min(abs(wrap(wave.bearing_rad - bearing_rad, math.tau)) for wave in waves)
