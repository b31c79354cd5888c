"""The comparator as the user has set it, and what stands in where it cannot be believed."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import InputError
from cdf.dsp.condition.setup import Setup
from cdf.dsp.systems.comparator import MOST_REPETITIVE_RAD, Comparator, directions
from cdf.dsp.systems.verdict import Reader
from cdf.dsp.waves.plane_wave import Wave


class Reading:
    def __init__(
        self, setup: Setup, baselines_rad: NDArray[np.float64], most_repetitive_rad: float = MOST_REPETITIVE_RAD
    ) -> None:
        if setup.settings.harmonic >= max(2, directions(baselines_rad)):
            raise InputError(
                f"these aerials cannot tell harmonic {setup.settings.harmonic} from a lower one: it takes a ring of "
                f"{setup.settings.harmonic + 2}, or an even one of {2 * setup.settings.harmonic + 2}; lower --harmonic"
            )
        law, harmonic = setup.settings.law or "sine", setup.settings.harmonic
        self.comparator = Comparator(baselines_rad, law, harmonic, most_repetitive_rad)
        self._harmonic = setup.settings.harmonic
        self._notes = setup.notes

    def reader(self, wave: Wave) -> Reader | None:
        """None leaves the bearing to the wave that matches all the harmonics at once."""
        if self.comparator.serves(wave.cos_elevation):
            return partial(self.comparator.read, direction=wave.direction)
        if self._harmonic > 1:
            self._notes.append(
                f"harmonic {self._harmonic} is too faint or too distorted at this aperture and elevation, so all the "
                "harmonics are used together; `cdf design` shows their strengths"
            )
        return None
