"""What every method is given, and what it gives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import Band
from cdf.array.geometry import Array
from cdf.dsp.channel import Baseband, Channel
from cdf.dsp.dwells import Timing
from cdf.model.settings import Settings

USELESS_DEG = 25.0  # a bearing with a larger standard deviation is withheld


@dataclass(frozen=True)
class Setup:
    array: Array
    channel: Channel
    settings: Settings
    notes: list[str] = field(default_factory=list)  # a method adds what the operator should know

    @property
    def band(self) -> Band | None:
        """The calibration for this channel."""
        return self.settings.calibration and self.settings.calibration.nearest(self.channel.frequency_hz)


@dataclass(frozen=True)
class Strength:
    """How strong a signal is, and where it lies. Frequencies count from the channel's."""

    snr_db: float
    level_dbfs: float | None = None  # at one aerial; audio has none
    centre_hz: float = 0.0  # the mean of its spectrum
    band_hz: tuple[float, float] | None = None  # that holds all but 1% of its power
    spills: bool = False  # it goes on beyond the channel, so these are of a part

    def louder(self, gain_db: float) -> "Strength":
        level_dbfs = None if self.level_dbfs is None else self.level_dbfs + gain_db
        return replace(self, snr_db=self.snr_db + gain_db, level_dbfs=level_dbfs)


def occupied_hz(power: NDArray[np.floating], lowest_hz: float, bin_hz: float) -> tuple[float, tuple[float, float]]:
    """The centre and the band, from the signal's power in bins of rising frequency."""
    total = power.cumsum(dtype=np.float64)
    whole = float(total[-1]) + 1e-300
    low, high = (min(int(total.searchsorted(share * whole)), len(total) - 1) for share in (0.005, 0.995))
    centre_hz = lowest_hz + (len(total) - float(total.sum()) / whole) * bin_hz
    return centre_hz, (lowest_hz + (low - 0.5) * bin_hz, lowest_hz + (high + 0.5) * bin_hz)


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
    # Over bearings, with peaks no narrower than a blur; both are in radians.
    likelihood: Callable[[NDArray[np.float64], float], NDArray[np.float64]] | None = None


class Estimator(Protocol):
    """A method, set up for one array and one channel."""

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        """One estimate for each transmitter heard in the window, and none if the squelch is shut."""
        ...
