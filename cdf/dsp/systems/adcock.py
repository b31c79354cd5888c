"""The Adcock (§1, §4.2), as the yardstick: the differences between opposite aerials, compared in size.

A true Adcock hears its aerials at once. Here their voltages are rebuilt from each one's level and the steps at
the switching edges, so that it can be tried on the same samples as every other method.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.array.steering import electrical_rad
from cdf.dsp.condition.setup import Setup
from cdf.dsp.systems.comparator import linear_law
from cdf.dsp.systems.delays import Delays, delays_serve
from cdf.dsp.systems.discriminator import limit
from cdf.dsp.systems.verdict import Reader
from cdf.dsp.timing.slots import edge_products
from cdf.dsp.waves.plane_wave import Wave
from cdf.theory.adcock import goniometer_rad

MOST_WAVELENGTHS = 0.5  # across: a square's spacing error is then 7°, and soon after the sense aerial's sum vanishes


def adcock_serves(array: Array, frequency_hz: float) -> bool:
    count, live = array.aerials.total, array.live
    in_one_run = np.count_nonzero(live & ~np.roll(live, 1)) <= 1
    each_once = np.count_nonzero(live) == len(array.used_aerials) == count
    small = np.linalg.norm(electrical_rad(array.positions_m, frequency_hz)[0]) <= math.pi * MOST_WAVELENGTHS
    is_even_ring = array.aerials.positions_m is None and count % 2 == 0
    return bool(is_even_ring and each_once and in_one_run and small and delays_serve(array, 1))


class Adcock(Delays):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, differences=1)
        self._step_waves = None  # the outputs are those steps already
        self._to_phases = np.linalg.pinv(self._discriminator.weights[:, self._live])

    def _mix(self, cells: NDArray[np.complex64]) -> tuple[NDArray[np.complex64], int]:
        return edge_products(limit(cells))[:, self._stepping], 1

    def _reader(self, wave: Wave, cells: NDArray[np.complex64]) -> Reader:
        power = (np.abs(cells) ** 2).mean(axis=2)[:, self._live]
        levels = np.sqrt(power[power.all(axis=1)].sum(axis=0))

        def read(steps: NDArray[np.complex128]) -> NDArray[np.float64]:
            phases = linear_law(steps, self._judge.baselines_rad, wave.direction) @ self._to_phases.T
            return goniometer_rad(levels * np.exp(1j * phases), self._slots_rad[self._live])

        return read
