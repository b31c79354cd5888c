"""A look inside the chain, for whatever needs more than the bearings."""

from collections.abc import Callable
from dataclasses import dataclass

from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.windows import Window
from cdf.dsp.report.band import Listing
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Analysis:
    """One window. The lists have an entry for each channel; audio has no basebands."""

    window: Window
    timing: Timing | None  # None while the switch has not been found
    basebands: list[Baseband]
    estimates: list[list[Estimate]]
    band: Listing | None = None  # if one is being watched

    def only(self, frequency_hz: float | None) -> "Analysis":
        """The same with one channel: this one if it is there, or else the first."""
        found = [n for n, baseband in enumerate(self.basebands) if baseband.channel.frequency_hz == frequency_hz]
        one = slice(first := found[0] if found else 0, first + 1)
        return Analysis(self.window, self.timing, self.basebands[one], self.estimates[one])


Tap = Callable[[Analysis], None]
