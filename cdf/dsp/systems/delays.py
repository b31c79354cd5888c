"""One receiver, delayed against itself k times (§2.2, §12.1). With k = 2 it is the paper's VHF set (§6.4–6.10)."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array, spans_plane
from cdf.array.steering import electrical_rad, steering
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.squelch import Squelch
from cdf.dsp.measure.strength import Strength
from cdf.dsp.systems.comparator import MOST_REPETITIVE_RAD
from cdf.dsp.systems.discriminator import Discriminator, limit
from cdf.dsp.systems.reading import Reading
from cdf.dsp.systems.verdict import Judge, Reader
from cdf.dsp.timing.slots import Timing, edge_steps, unblurred_cells
from cdf.dsp.waves.estimate import Estimate
from cdf.dsp.waves.plane_wave import PlaneWaveFit, Wave

_IMPERFECTION_RAD = 0.0125  # that the filters leave in one aerial's phase; each difference doubles it
_MOST_DOUBLE_REPETITIVE_RAD = math.radians(0.5)


def delays_serve(array: Array, differences: int) -> bool:
    """After one difference a carrier's offset is still there, and takes one more output to find."""
    return Discriminator(array, differences).gives_bearing(spare_output=differences == 1)


class Delays:
    """A carrier offset adds the same to every first difference, and can reverse the bearing (§6.9).

    The second difference has none of it. With one difference it is measured and taken out, as by an AFC.
    """

    def __init__(self, setup: Setup, differences: int) -> None:
        array, channel = setup.array, setup.channel
        self._discriminator = Discriminator(array, differences)
        baselines_rad = electrical_rad(self._discriminator.baselines_m, channel.frequency_hz)
        self._judge = Judge(baselines_rad, differences == 1, _IMPERFECTION_RAD * 2 ** min(differences, 4))
        self._reading = Reading(setup, baselines_rad, most_repetitive_rad(differences, setup.settings.harmonic))
        self._squelch = Squelch(channel, setup.settings.squelch_db)
        self._cables: NDArray[np.complex128] | None = None  # each slot's gain
        if band := setup.band:
            gains = dict(zip(array.used_aerials, band.gain_vector, strict=True))
            self._cables = np.array([gains.get(aerial, 1) for aerial in array.sequence])
            if band.coupling:
                setup.notes.append("this method uses the calibration's cable gains alone; ml uses the coupling too")
        self._live = array.live
        self._slots_rad = electrical_rad(array.slot_positions_m, channel.frequency_hz)
        self._stepping = self._live & np.roll(self._live, 1)
        steps_rad = (self._slots_rad - np.roll(self._slots_rad, 1, axis=0))[self._stepping]
        checkable = len(steps_rad) > 2 and spans_plane(steps_rad - steps_rad[0])
        self._step_waves = PlaneWaveFit(steps_rad, free_phase=True) if checkable else None

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        cells = unblurred_cells(baseband, timing)
        if self._cables is not None:
            cells /= self._cables.astype(np.complex64)[:, None]
        hearing = self._judge.hear(*self._mix(cells))
        if hearing is None:
            return []
        wave = hearing.wave
        heard = steering(self._slots_rad, wave.direction) * self._live * (1 if self._cables is None else self._cables)
        strength = self._strength(baseband, timing, wave, heard)
        if strength is None:
            return []
        return [hearing.verdict(self._reader(wave, cells), strength, heard, self._bearings_of_steps_rad(cells))]

    def _mix(self, cells: NDArray[np.complex64]) -> tuple[NDArray[np.complex64], int]:
        """The outputs, and how many cells went into each."""
        return self._discriminator.process(limit(cells)), cells.shape[2]  # §6.4, §6.9

    def _reader(self, wave: Wave, cells: NDArray[np.complex64]) -> Reader | None:
        return self._reading.reader(wave)  # §6.5, §6.10

    def _strength(
        self, baseband: Baseband, timing: Timing, wave: Wave, heard: NDArray[np.complex128]
    ) -> Strength | None:
        return self._squelch.strength(baseband, timing, heard)

    def _bearings_of_steps_rad(self, cells: NDArray[np.complex64]) -> list[float]:
        """Where the steps at the edges point.

        On a slow switch, modulation can bend or even invert a difference taken over whole dwells (§2.2).
        """
        if self._step_waves is None or cells.shape[2] == 1:
            return []
        best, rival = self._step_waves.fit(edge_steps(cells)[self._stepping])
        return [wave.bearing_rad for wave in (best, rival) if wave and wave.score > 0.98 * best.score]


def most_repetitive_rad(differences: int, harmonic: int) -> float:
    """Double delay is for finding transmitters. The other circuits are also for study, and may show their faults."""
    return _MOST_DOUBLE_REPETITIVE_RAD if (differences, harmonic) == (2, 1) else MOST_REPETITIVE_RAD
