"""Noticing that the start and the end of a window hold different bearings, so that their mean is neither."""

import math
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.array.steering import electrical_rad
from cdf.dsp.measure.fit import Fit
from cdf.dsp.timing.slots import summed

CHANGE_RAD = math.radians(8)  # of bearing
CHANGE_SEGMENTS = 16
_FAINT = 0.3  # a segment this much weaker than the strongest has no say
_SURE = 8.0  # times the variance


def step_rad(array: Array, frequency_hz: float) -> float:
    """The rms of the steps from one aerial to the next, which says how large a change in them matters."""
    slots_rad = electrical_rad(array.slot_positions_m[array.live], frequency_hz)
    return math.sqrt(np.mean((slots_rad - np.roll(slots_rad, 1, axis=0)) ** 2))


def find_change(sums: NDArray[np.complex128], baselines_rad: float) -> int:
    """The first segment of [segment, baseline] whose pattern of phases is a new one, or 0 if none is.

    `baselines_rad` is the rms of the baselines' components. Only an abrupt change counts: a pattern that
    wanders, as with fading or a moving transmitter, is best averaged.
    """
    parts = sums.view(np.float64)
    sizes = np.sqrt(np.einsum("sk,sk->s", parts, parts))
    heard = np.flatnonzero(sizes > _FAINT * sizes.max(initial=0))
    count = len(heard)
    if count < 2:
        return 0
    patterns = parts[heard] / sizes[heard, None]
    patterns -= patterns.sum(axis=0) / count
    least = (baselines_rad * CHANGE_RAD) ** 2
    spread = float(np.vdot(patterns, patterns))
    if spread < least / 2:
        return 0
    before = np.arange(1, count)
    share = 1 / before + 1 / (count - before)
    explained = np.square(patterns.cumsum(axis=0)[:-1]).sum(axis=1) * share  # of the spread, by a step there
    cut = int(explained.argmax())
    if (step := explained[cut] * share[cut]) < least:
        return 0
    # Noise is judged from one segment to the next, which a single step hardly raises.
    jitters = np.sum(np.diff(patterns, axis=0) ** 2, axis=1) / 2
    noise = float(jitters.mean())
    steady = spread - explained[cut] < 0.3 * step + 0.08 * explained[cut] + 2 * count * np.median(jitters)
    return int(heard[cut + 1]) if steady and step > least + min(_SURE, count / 2) * noise * share[cut] else 0


def steps_by_segment(fit: Fit, first: int, stop: int, live: NDArray[np.bool_]) -> NDArray[np.complex128]:
    """The step from each live slot to the next, as [segment, live slot], in these cycles of a fit.

    As many rows round the signal as there are slots give one sample a slot of x, which is what the fit leaves. In each
    segment the slots then hear h + Σ x·conj(z)/Σ|z|², free of the modulation and of any neighbour.
    """
    slots, (rows, columns) = len(live), fit.fold.spectrum.shape
    low = max(0, min(int(fit.rows[len(fit.rows) // 2]) - slots // 2, rows - slots))
    both, near = np.zeros((2, slots, columns), np.complex64), (fit.rows >= low) & (fit.rows < low + slots)
    both[0] = fit.fold.spectrum[low : low + slots] - fit.waves(low, low + slots) @ fit.spectrum
    both[1, fit.rows[near] - low] = fit.spectrum[near]
    left, own = scipy.fft.ifft(both.reshape(2, -1) * _half_a_sample(slots * columns), overwrite_x=True)
    left, own = (each.reshape(columns, slots)[first:stop] for each in (left, own))
    count = min(CHANGE_SEGMENTS, max(1, (stop - first) // 6))
    sums = summed((left + own * fit.values[:-2].astype(np.complex64)) * own.conj(), count)[:, live]
    # The beam nearly nulls another transmitter, whose turn must not pass for a pause.
    sums /= np.sqrt(summed(own * own.conj(), count).real.sum(axis=1, keepdims=True) + 1e-300)
    steps = sums * sums.take(np.arange(-1, sums.shape[1] - 1), axis=1).conj()
    return np.asarray(steps / np.sqrt(np.abs(steps).sum(axis=1, keepdims=True) + 1e-300))


@lru_cache(maxsize=8)
def _half_a_sample(size: int) -> NDArray[np.complex64]:
    """This delay moves the samples from the slots' edges to their middles."""
    return np.asarray(np.exp(1j * np.pi * np.arange(size) / size) * size, np.complex64)
