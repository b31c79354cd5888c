"""The bearing of each burst, by `ml` on a channel that is opened for it."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.dsp.band.bursts import Burst, find_bursts
from cdf.dsp.band.capture import Capture, Grid
from cdf.dsp.band.signals import WIDEST_PACKET_HZ, Extent
from cdf.dsp.condition.channel import Channel
from cdf.dsp.condition.windows import Window
from cdf.dsp.ml.folded.beams import Floats
from cdf.dsp.probes import Probes
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.estimate import Estimate, Estimator
from cdf.model.stream import StreamInfo

_SPARE_CYCLES = 12  # to either side of a wide burst, for the quiet that shows where it begins and ends
_LEAST_WIDE_DB = 3.0  # over the noise: the compact spectrum makes as much of sidebands and clicks


class Packets:
    """It works on a stream of its own: the capture less the steady signals, in step with the switch."""

    def __init__(
        self, grid: Grid, centre_hz: float, array: Array, least_hz: float, make: Callable[[Channel], Estimator]
    ) -> None:
        self._grid = grid
        self._info = StreamInfo(
            sample_rate_hz=grid.per_cycle * grid.rotation_hz, centre_hz=centre_hz, datatype="cf32_le"
        )
        self._probes = Probes(self._info, array.with_dwell(grid.dwell_s), least_hz, make)

    def find(
        self, capture: Capture, rest: NDArray[np.complex64], least: Floats, sigma_slots: float
    ) -> Iterator[tuple[Extent, Estimate]]:
        samples = None
        for burst in find_bursts(self._grid, capture, rest, least):
            samples = self._grid.unfold(rest, capture) if samples is None else samples
            yield from self._measure(capture, samples, burst, sigma_slots)

    def _measure(
        self, capture: Capture, samples: NDArray[np.complex64], burst: Burst, sigma_slots: float
    ) -> Iterator[tuple[Extent, Estimate]]:
        grid, probe = self._grid, self._probes.on(burst.hump)
        if probe is None:
            return
        first, stop = 0, capture.count  # a narrow one is best heard in the folded spectrum, which wants them all
        if is_wide := probe.channel.bandwidth_hz > self._probes.least_hz:
            first, stop = max(0, burst.first - _SPARE_CYCLES), burst.stop + _SPARE_CYCLES
        data = samples[first * grid.per_cycle : stop * grid.per_cycle].view(np.float32).reshape(-1, 1, 2)
        window = Window(self._info, first * grid.per_cycle, data, False, 0)
        for found in probe.estimate(window, Timing(0.0, grid.dwell_s, grid.slots, sigma_slots=sigma_slots)):
            if not (is_wide or found.stretch_s):  # it is what some steady signal has left
                continue
            ends_s = found.stretch_s or (window.start_s, window.start_s + window.duration_s)
            start_s, stop_s = (capture.time_s(at_s * grid.rotation_hz) for at_s in ends_s)
            strength, offset_hz = found.strength, probe.channel.offset_hz
            low_hz, high_hz = strength.band_hz or (0.0, 0.0)
            if is_wide and (strength.snr_db < _LEAST_WIDE_DB or high_hz - low_hz > 2 * WIDEST_PACKET_HZ):
                continue
            centre_hz = strength.centre_hz
            if is_wide and high_hz - low_hz > 2 * self._probes.least_hz:  # perhaps two tones, and one sent more
                centre_hz = min(max(burst.hump.centre_hz - offset_hz, low_hz), high_hz)
            power = 10 ** ((strength.level_dbfs or 0) / 10)
            extent = Extent(offset_hz + centre_hz, offset_hz + low_hz, offset_hz + high_hz, power, start_s, stop_s)
            yield extent, replace(found, stretch_s=(start_s, stop_s))
