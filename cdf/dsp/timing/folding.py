"""The folded spectrum, in which a signal and all its switching sidebands are one vector.

The switch repeats at the rotation rate f_r, so a signal at f appears at every f + m·f_r, with known weights. Cut a
window's spectrum into *rows* one rotation rate wide: Y[k, j] = X((k + j/M − ½)·f_r). Each column j is then a snapshot
of a virtual array whose elements are the rows. If slot p of S hears h_p, a signal in row l gives the snapshot

    a_l = B_l·h,   B_l[k, p] = sinc(m/S)/S · exp(−2πj·m·(p + ½)/S),   m = k − l.

A neighbour's sidebands span only a few dimensions of that array, so they can be nulled without knowing whose they are.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from cdf.dsp.condition.channel import TUNING_ROOM, Baseband, Channel, per_channel
from cdf.dsp.timing.resampling import Resampler
from cdf.dsp.timing.slots import Timing
from cdf.numeric.spectra import rounded_ends

_RESAMPLER = Resampler(16)
RAMP_CYCLES = 3  # at each end, so that a strong carrier does not leak into the next row
_MEMORY = 0.9
_EDGE_ROOM = 1.2  # the weakest and the strongest mode of noise each stray from their limits by a few percent
CYCLES_A_ROW = 3  # with fewer, chance would decide most of the covariance of the rows


def sideband_weights(harmonics: NDArray[np.int64], slots: int) -> NDArray[np.complex128]:
    """B as [..., slot] for these m."""
    m = harmonics[..., None] / slots
    return np.asarray(np.sinc(m) / slots * np.exp(-2j * np.pi * m * (np.arange(slots) + 0.5)))


class Rows:
    """The rows of one channel: those that its filter and the receiver's both pass cleanly."""

    def __init__(self, channel: Channel) -> None:
        self.slots = round(channel.cycle_s / channel.dwell_s)
        self.rotation_hz = 1 / channel.cycle_s
        low_hz, high_hz = channel.clean_hz
        self.numbers = np.arange(
            math.ceil(low_hz / self.rotation_hz + 0.5), math.floor(high_hz / self.rotation_hz + 0.5)
        )
        self.per_dwell = math.ceil((2 * np.abs(self.numbers).max(initial=0) + 3) / self.slots)  # samples
        reach = math.ceil(TUNING_ROOM / 2 * channel.bandwidth_hz / self.rotation_hz - 0.5)
        self.own = np.arange(-reach, reach + 1)  # those in which the channel's own signal may lie
        self._knots = np.linspace(low_hz, high_hz, 257) / self.rotation_hz
        self._gain = channel.gain(self._knots * self.rotation_hz)
        self._equalisers: dict[int, NDArray[np.float32]] = {}

    def serve(self, duration_s: float) -> bool:
        """Whether so long a stretch can tell signals apart, and the rows have room for the signal twice over."""
        count, reach = len(self.numbers), min(-self.numbers[0], self.numbers[-1]) if len(self.numbers) else 0
        enough = count >= 2 * len(self.own) and reach >= max(0.75 * self.slots, self.own[-1] + 2)
        return enough and duration_s * self.rotation_hz >= CYCLES_A_ROW * count

    def weights(self, rows: NDArray[np.int64]) -> NDArray[np.complex128]:
        """B as [row k, each of these rows l, slot]."""
        return sideband_weights(self.numbers[:, None] - rows, self.slots)

    def equaliser(self, columns: int) -> NDArray[np.float32]:
        """Undoes the channel's filter, which leaves the noise white."""
        if columns not in self._equalisers:
            turns = self.numbers[0] + (np.arange(len(self.numbers) * columns) - columns // 2) / columns
            self._equalisers = dict(list(self._equalisers.items())[-3:])
            gain = np.interp(turns, self._knots, self._gain)
            self._equalisers[columns] = (1 / gain).astype(np.float32)
        return self._equalisers[columns]


rows_of = per_channel(Rows)


@lru_cache(maxsize=8)
def _ramp(length: int) -> NDArray[np.float32]:
    return rounded_ends(2 * length, 0, 2 * length, 0.5)[:length].astype(np.float32)


def round_off(run: NDArray[np.complex64], per_cycle: int) -> float:
    """Tapers both ends in place. Gives how many whole samples it is then worth."""
    ramp = _ramp(min(RAMP_CYCLES * per_cycle, len(run) // 8))
    run[: len(ramp)] *= ramp
    run[len(run) - len(ramp) :] *= ramp[::-1]
    return len(run) - 1.25 * len(ramp)  # the mean of sin⁴ is 3/8


class Snapshots:
    """Y as [row, column], scaled so that its squares add up to the mean power, and the modes of its covariance."""

    def __init__(
        self,
        spectrum: NDArray[np.complex64],
        cycles: float,
        noise: float | None = None,
        earlier: "Snapshots | None" = None,
    ) -> None:
        """`cycles` is how many columns are independent, and `noise` the power of the noise in one row.

        With `earlier` snapshots of the same rows, the covariance is a running mean over about ten.
        """
        self.spectrum = spectrum
        wide = spectrum.astype(np.complex128)  # a strong signal would bury the noise in single precision
        self.covariance: NDArray[np.complex128] = blas.zherk(1.0, wide.T, trans=2)  # the upper half of its conjugate
        if earlier:
            share = cycles / (cycles := cycles + _MEMORY * earlier.cycles)
            self.covariance = share * self.covariance + (1 - share) * earlier.covariance
        self.cycles: float = cycles
        powers, conjugates, _ = lapack.zheevd(self.covariance)
        self.noise = noise or _noise(powers, cycles)
        self.powers = np.where(powers > self.noise * _spread(len(powers), cycles)[1], powers, self.noise)  # else chance
        self.to_modes: NDArray[np.complex128] = conjugates.T


def _spread(rows: int, cycles: float) -> tuple[float, float]:
    """The least and the most power that noise gives a mode, over its mean (Marchenko and Pastur)."""
    return max(0.0, 1 - math.sqrt(rows / cycles)) ** 2, (1 + math.sqrt(rows / cycles)) ** 2


def _noise(powers: NDArray[np.float64], cycles: float) -> float:
    """Signals and their splatter fill a few modes, and leave the rest to the noise."""
    least, most = _spread(len(powers), cycles)
    quiet = powers[: np.searchsorted(powers, powers[0] / least * most * _EDGE_ROOM) or 1]
    taken = (len(powers) - len(quiet)) / cycles  # each strong mode absorbs one snapshot's worth
    return max(float(quiet.sum()) / len(quiet) / (1 - taken), 1e-12 * float(powers[-1]), 1e-30)


@dataclass(frozen=True, eq=False)
class Folded:
    """Whole cycles of a baseband, sampled in step with the switch."""

    rows: Rows
    timing: Timing  # whose origin is the first sample
    cycles: NDArray[np.complex64]  # [cycle, slot, sample]

    @property
    def cycle_s(self) -> float:
        return self.timing.dwell_s * self.timing.slots

    def snapshots(self, runs: list[tuple[int, int]] | None = None, noise: float | None = None) -> Snapshots:
        return Snapshots(*self.spectrum_of(runs or [(0, len(self.cycles))]), noise)

    def spectrum_of(self, runs: list[tuple[int, int]]) -> tuple[NDArray[np.complex64], float]:
        """Y for these runs of cycles alone, from the start of the first; and how many cycles they are worth."""
        lead, per_cycle = runs[0][0], self.cycles[0].size
        columns = scipy.fft.next_fast_len(runs[-1][1] - lead)
        stream, energy = np.zeros(columns * per_cycle, np.complex64), 0.0
        for first, stop in runs:
            run = stream[(first - lead) * per_cycle : (stop - lead) * per_cycle]
            run[:] = self.cycles[first:stop].ravel()
            energy += round_off(run, per_cycle)
        whole, numbers = scipy.fft.fft(stream, overwrite_x=True), self.rows.numbers
        lowest = int(numbers[0]) * columns - columns // 2
        kept = np.concatenate([whole[lowest:], whole[: lowest + len(numbers) * columns]])
        kept *= self.rows.equaliser(columns) * np.float32(1 / math.sqrt(len(stream) * energy))
        return np.asarray(kept).reshape(len(numbers), columns), energy / per_cycle


def fold(baseband: Baseband, timing: Timing) -> Folded:
    rows, rate_hz = rows_of(baseband.channel), baseband.channel.rate_hz
    first_s, count = _RESAMPLER.whole_cycles(timing, baseband.start_s, baseband.stop_s, rate_hz)
    cycles = np.empty((count, timing.slots, rows.per_dwell), np.complex64)
    start, step = (first_s - baseband.start_s) * rate_hz, timing.dwell_s * rate_hz / rows.per_dwell
    _RESAMPLER.fill(cycles.reshape(-1), baseband.samples.view(np.float32).reshape(-1, 2), start, step)
    return Folded(rows, Timing(first_s, timing.dwell_s, timing.slots), cycles)
