"""One transmitter in one window."""

import math
from dataclasses import dataclass, replace

from cdf.dsp.measure.fit import Fit
from cdf.dsp.measure.measurement import Measurement
from cdf.numeric.matrices import Matrix


@dataclass(frozen=True)
class Extent:
    """Where a signal lies and how strong it is. Frequencies count from the capture's centre."""

    centre_hz: float
    low_hz: float
    high_hz: float
    power: float  # against full scale, while it is on the air
    start_s: float
    stop_s: float

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz

    def meets(self, bounds_s: tuple[float, float] | None) -> bool:
        """In time."""
        return bounds_s is None or (self.start_s < bounds_s[1] and bounds_s[0] < self.stop_s)

    def overlaps(self, other: "Extent", room_hz: float = 0.0) -> bool:
        in_band = self.low_hz - room_hz < other.high_hz and other.low_hz < self.high_hz + room_hz
        return in_band and self.meets((other.start_s, other.stop_s))

    def moved(self, by_hz: float) -> "Extent":
        return replace(self, centre_hz=self.centre_hz + by_hz, low_hz=self.low_hz + by_hz, high_hz=self.high_hz + by_hz)

    def mirrored(self) -> "Extent":
        return replace(self, centre_hz=-self.centre_hz, low_hz=-self.high_hz, high_hz=-self.low_hz)


@dataclass(frozen=True, eq=False)
class Signal:
    stretches: list[Measurement]  # in order of time
    best: Measurement  # the surest of them
    extent: Extent
    fits: list[Fit]  # one for each of its tones; none if the compact fitter measured it
    cycles_on: int
    is_alone: bool  # its fit covers the whole window, with no other transmitter's turn or wide signal's sidebands

    @classmethod
    def of(
        cls,
        stretches: list[Measurement],
        offset_hz: float,
        fit: Fit | None = None,
        cycles_on: int = 0,
        is_alone: bool = True,
    ) -> "Signal":
        """`offset_hz` is where the measurements' frequencies count from."""
        best = min(stretches, key=lambda each: each.response.phase_variance) if stretches[1:] else stretches[0]
        strength, ends = best.strength, [each.bounds_s or (-math.inf, math.inf) for each in stretches]
        low_hz, high_hz = strength.band_hz or (0.0, 0.0)
        power = 10 ** ((strength.level_dbfs or 0) / 10)
        extent = Extent(
            offset_hz + strength.centre_hz, offset_hz + low_hz, offset_hz + high_hz, power, ends[0][0], ends[-1][1]
        )
        return cls(stretches, best, extent, [fit] if fit else [], cycles_on, is_alone)

    @property
    def phasors(self) -> Matrix:
        return self.best.response.phasors
