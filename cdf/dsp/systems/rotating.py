"""One aerial moving smoothly round the circle, and a linear discriminator (§2.1).

The phase is R·cos(bearing − ωt). A linear discriminator gives a pure tone of it, with no harmonics to fold back,
so there is no repetitive error whatever R is.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import MOVING_POINTS
from cdf.array.steering import steering
from cdf.base.errors import InputError
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.strength import Strength
from cdf.dsp.systems.delays import Delays
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.plane_wave import Wave

_FINE = 16  # places within a slot at which the squelch undoes the motion
MOST_RADIUS_RAD = 80.0  # a greater R swings the carrier out of the channel


class Rotating(Delays):
    def __init__(self, setup: Setup) -> None:
        super().__init__(replace(setup, settings=replace(setup.settings, law="linear")), differences=1)
        self._step_waves = None  # there are no edges
        places = self._slots_rad @ [1j, 1]  # north + j·east
        if abs(places[0]) > MOST_RADIUS_RAD:
            raise InputError(
                f"the circle is {abs(places[0]) / np.pi:.0f} wavelengths across and the limit is "
                f"{MOST_RADIUS_RAD / np.pi:.0f}; check --array and --frequency"
            )
        within = (np.arange(MOVING_POINTS * _FINE) + 0.5) / _FINE - 0.5
        path = places[0] * (places[1] / places[0]) ** within
        self._path_rad = np.column_stack([path.imag, path.real])
        if setup.array.switch.sync == "clocked":
            setup.notes.append(
                "a moving aerial makes no edges, so lost samples, or the least error in rotation_hz, would turn every "
                'bearing with no flag; unless it runs on the sample clock, use sync = "reference"'
            )

    def _strength(
        self, baseband: Baseband, timing: Timing, wave: Wave, heard: NDArray[np.complex128]
    ) -> Strength | None:
        fine = replace(timing, dwell_s=timing.dwell_s / _FINE, slots=len(self._path_rad))
        return self._squelch.strength(baseband, fine, steering(self._path_rad, wave.direction))
