"""The beacon (§8): the ring transmits, one aerial at a time, and any receiver with one aerial reads its radial.

The phase steps are those that the ring would hear from the receiver. The reference comes with the signal, as
amplitude modulation at the rotation rate, which rises through its mean as the first slot opens.
"""

from dataclasses import replace

from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.setup import Setup
from cdf.dsp.systems.delays import Delays
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.estimate import Estimate


class Beacon(Delays):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, differences=2)
        setup.notes.append("bearings point to the beacon, from its own north; the radial is the opposite way")

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        return [replace(radial, bearing_deg=radial.bearing_deg + 180) for radial in super().estimate(baseband, timing)]
