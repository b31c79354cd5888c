"""Complex commutation (§2.4, §7.5): an odd ring, crossed at every step, in the order ADBEC for five aerials.

The receiver's output goes to two channels by turns, and each holds an aerial for two dwells:

    slot     A D B E C A D B E C
    first    A A B B C C D D E E
    second   C D D E E A A B B C

So first·conj(second) is the step from one slot to the next, and its conjugate by turns. The pattern takes two
cycles, and has 2N baselines, evenly spaced and nearly a diameter long. A ripple in level comes once a cycle,
at twice the fundamental; the limiter removes it in any case.
"""

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.array.steering import electrical_rad
from cdf.dsp.condition.setup import Setup
from cdf.dsp.systems.delays import Delays, delays_serve
from cdf.dsp.systems.reading import Reading
from cdf.dsp.systems.verdict import Reader
from cdf.dsp.waves.plane_wave import Wave


def complex_serves(array: Array) -> bool:
    count, order = array.aerials.total, np.array(array.sequence)[array.live]
    strides = set((order - np.roll(order, 1)) % count)
    is_star = len(order) == count and strides in ({count // 2}, {count // 2 + 1})
    return count % 2 == 1 and array.aerials.positions_m is None and is_star and delays_serve(array, 1)


class ComplexOrder(Delays):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, differences=1)
        steps_rad = electrical_rad(self._discriminator.baselines_m, setup.channel.frequency_hz)
        self._reading = Reading(setup, np.vstack([steps_rad, -steps_rad]))

    def _reader(self, wave: Wave, cells: NDArray[np.complex64]) -> Reader | None:
        read = self._reading.reader(wave)
        # With N odd, a step that is the right way up in one cycle is conjugated in the next.
        return read and (lambda steps: read(np.concatenate([steps, steps.conj()], axis=-1)))
