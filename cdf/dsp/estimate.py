"""What every method is given, and what it gives."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.dsp.channel import Baseband, Channel
from cdf.dsp.dwells import Timing
from cdf.model.settings import Settings

VAGUE_DEG = 8.0  # a larger standard deviation is flagged
USELESS_DEG = 25.0  # and one larger than this is withheld


@dataclass(frozen=True)
class Setup:
    array: Array
    channel: Channel
    settings: Settings
    notes: list[str] = field(default_factory=list)  # a method adds what the operator should know


@dataclass(frozen=True, eq=False)
class Estimate:
    bearing_deg: float
    sigma_deg: float
    snr_db: float
    flags: frozenset[str] = frozenset()
    elevation_deg: float | None = None
    stretch_s: tuple[float, float] | None = None  # start and stop, if less than the window was used
    slot_phasors: NDArray[np.complex128] | None = None  # what each slot hears of this transmitter


class Estimator(Protocol):
    """A method, set up for one array and one channel."""

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        """One estimate for each transmitter heard in the window, and none if the squelch is shut."""
        ...
