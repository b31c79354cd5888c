"""What every method gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.condition.channel import Baseband
from cdf.dsp.measure.strength import Strength
from cdf.dsp.timing.slots import Timing
from cdf.model.records import AMBIGUOUS, MULTIPATH, is_vague

USELESS_DEG = 25.0  # a bearing with a larger standard deviation is withheld


@dataclass(frozen=True, eq=False)
class Estimate:
    bearing_deg: float
    sigma_deg: float
    strength: Strength
    flags: frozenset[str] = frozenset()
    elevation_deg: float | None = None
    stretch_s: tuple[float, float] | None = None  # start and stop, if less than the window was used
    slot_phasors: NDArray[np.complex128] | None = None  # what each slot hears of this transmitter
    reflection_deg: float | None = None
    faulty: tuple[int, ...] = ()  # aerials that heard so little that they were left out
    may_be_array: bool = False  # sigma counts what is not known of the array, and that would explain any `multipath`
    noise: float | None = None  # the variance of each of `slot_phasors`, if they were measured
    by_phases: Callable[["Estimate"], "Estimate"] | None = None  # gives it again, were the levels to say nothing
    # Over bearings, with peaks no narrower than a blur; both are in radians.
    likelihood: Callable[[NDArray[np.float64], float], NDArray[np.float64]] | None = None

    @property
    def is_vague(self) -> bool:
        return is_vague(self.sigma_deg, self.flags | {MULTIPATH} if self.may_be_array else self.flags)

    @property
    def shown_flags(self) -> frozenset[str]:
        """Those of its record."""
        flags = self.flags - {MULTIPATH} if self.may_be_array else self.flags
        return flags | {AMBIGUOUS} if self.is_vague else flags


class Estimator(Protocol):
    """A method, set up for one array and one channel."""

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        """One estimate for each transmitter heard in the window, and none if the squelch is shut."""
        ...
