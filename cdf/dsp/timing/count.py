"""Which slot is the first: the all-off slot is the darkest, and the other slots must then make a wave."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import Band
from cdf.array.geometry import Array
from cdf.array.manifold import Manifold
from cdf.array.steering import horizon

DECISIVE = 12.0  # in log-likelihood: wrong once in 160,000 times
_DARK = 0.1  # of an aerial's power: a slot within this of the darkest may be a faulty aerial, or the all-off one
# In log-likelihood, for that much contrast. What leaks into the all-off slot leaks into a lost aerial's too, so it is
# hardly ever the lighter of the two; but the filters' ringing leaves each unsure by about a hundredth.
_LIGHTER = 56.0
_LEAST_MISFIT = 0.01  # of the power, that a real array leaves of one wave
_SHARED = 1.5  # of a wave's log-likelihood, that may come of the array's own errors and so be the same in every one
_ALIKE = 0.97  # of two waves' match, in amplitude
_FREEDOM = 2.5  # of the aerials' values, that go to fitting a wave and the size of its misfit


class Count(NamedTuple):
    """Log-likelihoods that the first slot is 0, 1, ... slots later than a sighting has it."""

    evidence: list[float]  # limited by noise, so that it adds up from window to window
    leanings: list[float]  # limited by the array and the site, so that it does not
    phasors: NDArray[np.complex128] | None = None  # what each slot hears, if that was measured
    waves: list[float] | None = None  # the part of the leanings that adds up from one wave to another

    @classmethod
    def of(
        cls, deficits: list[float], contrasts: list[float], phasors: NDArray[np.complex128] | None = None
    ) -> "Count":
        """From how much lighter than the darkest each choice's all-off slots are: by the noise, and by an aerial."""
        pairs = list(zip(deficits, contrasts, strict=True))
        evidence = [-deficit * (contrast > _DARK) for deficit, contrast in pairs]
        leanings = [
            -min(deficit, _LIGHTER * max(contrast, 0) / _DARK) * (contrast <= _DARK) for deficit, contrast in pairs
        ]
        return cls(evidence, leanings, phasors)

    def shifted(self, slots: int) -> "Count":
        cut = slots % len(self.evidence)
        evidence, leanings, waves = (
            each[cut:] + each[:cut] for each in (self.evidence, self.leanings, self.waves or [])
        )
        return Count(evidence, leanings, None, waves or None)

    def is_like(self, other: "Count") -> bool:
        """Whether the slots hear much the same in both, from whichever slot they count and in whichever row."""
        if self.phasors is None or other.phasors is None:
            return False
        slots = np.arange(len(self.phasors))
        matches = np.abs(np.fft.fft(self.phasors[(slots + slots[:, None]) % len(slots)] * other.phasors.conj()))
        return bool(matches.max() > _ALIKE * np.linalg.norm(self.phasors) * np.linalg.norm(other.phasors))

    def rivals(self, within: float) -> list[int]:
        return [shift for shift, each in enumerate(self.evidence) if each > -within]

    @property
    def shows_dark_slot(self) -> bool:
        """Or two, since an aerial may be loose or in a null."""
        return len(dark := self.rivals(DECISIVE)) <= 2 and dark == self.rivals(1)

    def with_waves(self, array: Array, frequency_hz: float, band: Band | None) -> "Count":
        """Among choices that are all dark, it leans to those that leave a wave on the slots that are lit.

        With a misfit m whose size is not known beforehand, n aerials have the likelihood m^−(n − 2.5).
        """
        dark = [shift for shift, each in enumerate(self.evidence) if each == 0]
        if self.phasors is None or len(dark) < 2:
            return self
        live, waves, misfits = array.live, _waves(array, float(f"{frequency_hz:.3g}"), band), []
        is_lit = np.all([np.roll(live, shift) for shift in dark], axis=0)
        if (freedom := np.count_nonzero(is_lit) - _FREEDOM) < 1:
            return self
        for shift in dark:
            heard, trials = self.phasors[is_lit], np.roll(waves, shift, axis=1)[:, is_lit]
            explained = np.abs(trials.conj() @ heard) ** 2 / np.square(np.abs(trials)).sum(axis=1)
            misfits.append(1 - explained.max() / np.vdot(heard, heard).real + _LEAST_MISFIT)
        leanings, sure = self.leanings.copy(), [0.0] * len(live)
        for shift, misfit in zip(dark, misfits, strict=True):
            against = freedom * math.log(misfit / min(misfits))
            leanings[shift], sure[shift] = leanings[shift] - against, min(0.0, _SHARED - against)
        return self._replace(leanings=leanings, waves=sure)


@lru_cache(maxsize=8)
def _waves(array: Array, frequency_hz: float, band: Band | None) -> NDArray[np.complex128]:
    """[direction, slot], round the horizon and from 30° and 50° up."""
    level = horizon(np.radians(np.arange(0, 360, 1.5)))
    return Manifold(array, frequency_hz, band).heard_from(np.concatenate([level, 0.87 * level, 0.64 * level]))
