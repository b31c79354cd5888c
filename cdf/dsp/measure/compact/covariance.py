"""The slots as so many coherent receivers, which they are to a signal narrower than the rotation rate."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.condition.channel import Channel

WIDEST_SIGNAL = 4.0  # its bandwidth over the rotation rate; speech has little power in the outer parts


def switch_is_fast(channel: Channel) -> bool:
    return channel.bandwidth_hz * channel.cycle_s <= WIDEST_SIGNAL


def slot_covariance(
    cells: NDArray[np.complex64], live: NDArray[np.bool_], carrier_turns: float
) -> tuple[NDArray[np.complex128], float]:
    """R = Σ_f X·Xᴴ of the live slots' gated spectra, with a trace of one, and how many bins it is worth.

    The sum runs over one rotation rate around the carrier. It is weighted towards the middle, because whatever
    the signal has outside that band folds in at the ends.
    """
    cycles, slots, width = cells.shape
    offset = np.fft.fftfreq(cycles)  # in turns a cycle
    within = (np.flatnonzero(live)[:, None] + np.arange(width) / width) / slots
    still = cells[:, live] * np.exp(-2j * np.pi * carrier_turns * np.arange(cycles))[:, None, None]
    late = np.exp(-2j * np.pi * (carrier_turns + offset)[:, None, None] * within)
    spectra = (scipy.fft.fft(still, axis=0) * late).sum(axis=2)
    weight = np.cos(np.pi * offset) ** 2
    covariance = (spectra.T * weight) @ spectra.conj()
    return covariance / (covariance.trace().real + 1e-60), float(weight.sum() ** 2 / (weight @ weight))
