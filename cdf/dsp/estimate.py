"""What every method gives, and what it is given."""

from dataclasses import dataclass
from typing import Protocol

from cdf.dsp.channel import Baseband
from cdf.dsp.dwells import Timing

VAGUE_DEG = 8.0  # a larger standard deviation is flagged
USELESS_DEG = 25.0  # and one larger than this is withheld


@dataclass(frozen=True)
class Estimate:
    bearing_deg: float
    sigma_deg: float
    snr_db: float
    flags: frozenset[str] = frozenset()
    elevation_deg: float | None = None


class Estimator(Protocol):
    """A method, set up for one array and one channel."""

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        """One estimate for each transmitter heard in the window, and none if the squelch is shut."""
        ...
