"""How strong a signal is, and where it lies."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray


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
    low, high = total[:-1].searchsorted((0.005 * whole, 0.995 * whole)).tolist()
    centre_hz = lowest_hz + (len(total) - float(total.sum()) / whole) * bin_hz
    return centre_hz, (lowest_hz + (low - 0.5) * bin_hz, lowest_hz + (high + 0.5) * bin_hz)
