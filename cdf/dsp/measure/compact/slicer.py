"""A channel's samples as an even stream of cells that is in step with the switch."""

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.condition.channel import Baseband, Channel
from cdf.dsp.timing.slots import Cutter, Timing, interpolator_gain

_CELLS_PER_HZ = 2.4  # of the signal's bandwidth
_EQUALISER_REACH = 2
_LEAST_GAIN = 0.3  # the equaliser gives up on frequencies weaker than this


class Slicer(Cutter):
    """Cuts every dwell into equal cells, with no guard, and undoes the filters' blur across the edges."""

    def __init__(self, channel: Channel) -> None:
        wanted = channel.dwell_s * min(_CELLS_PER_HZ * channel.bandwidth_hz, 1.9 * channel.cutoff_hz)
        # One cell a dwell holds a signal that is slow beside the switch, but it takes two to see its frequency.
        self.one_is_enough = wanted < 2
        cells = max(2, round(wanted))
        super().__init__(channel, cells, 0.0, _equaliser(channel, cells / channel.dwell_s))

    def cycles(self, baseband: Baseband, timing: Timing) -> tuple[NDArray[np.complex64], float]:
        """[cycle, slot, cell] for the cycles that lie mostly inside the window, and when the first opens."""
        cells, start_s = self.cut(baseband, timing)
        spare = timing.slots // 3
        first, stop = int(cells[0, spare, 0] == 0), len(cells) - int(cells[-1, -1 - spare, -1] == 0)
        return cells[first:stop], start_s + first * timing.slots * timing.dwell_s

    def coarse(self, cells: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """As few cells as hold the signal."""
        return (cells[:, :, :1] + cells[:, :, 1:]) if self.one_is_enough else cells


def _equaliser(channel: Channel, cell_rate_hz: float) -> NDArray[np.complex128]:
    """A signal that is constant over each cell passes through cell ∗ filters ∗ cell, and then aliases."""
    grid = 64
    frequency_hz = (np.fft.fftfreq(grid) + np.arange(-3, 4)[:, None]).ravel() * cell_rate_hz
    gain = channel.gain(frequency_hz) * channel.receiver_gain(frequency_hz) * np.sinc(frequency_hz / cell_rate_hz) ** 2
    blur = (gain * interpolator_gain(frequency_hz / channel.rate_hz)).reshape(-1, grid).sum(axis=0)
    inverse = np.fft.ifft(blur / np.maximum(blur, _LEAST_GAIN) ** 2)
    return np.asarray(inverse[np.arange(_EQUALISER_REACH, -_EQUALISER_REACH - 1, -1)])
