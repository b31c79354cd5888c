"""The folded spectrum, in which a signal and all its switching sidebands are one vector.

The switch repeats at the rotation rate f_r, so a signal at f appears at every f + m·f_r, with known weights. Cut a
window's spectrum into *rows* one rotation rate wide: Y[k, j] = X(f₀ + (k + j/M)·f_r). Each column j is then a snapshot
of a virtual array whose elements are the rows. If slot p of S hears h_p, a signal in row l gives the snapshot

    a_l = B_l·h,   B_l[k, p] = sinc(m/S)/S · exp(−2πj·m·(p + ½)/S),   m = k − l.

A neighbour's sidebands span only a few dimensions of that array, so they can be nulled without knowing whose they are.
A channel and a whole capture are folded alike, and differ only in how many rows they have.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.condition.channel import FLAT_CAPTURE, TUNING_ROOM, Baseband, Channel, per_channel
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.resampling import Resampler
from cdf.dsp.timing.slots import Timing
from cdf.numeric.spectra import rounded_ends

RAMP_CYCLES = 3  # at each end, so that a strong carrier does not leak into the next row
CYCLES_A_ROW = 3  # with fewer, chance would decide most of the covariance of the rows
EDGE_ROWS = 3  # at each end of a fold, in which a signal has too few sidebands left

_REPEATING = 0.35  # of a column's power. A faint carrier on a switch that crosses the ring can reach 0.3.
_OVER_OTHERS = 6.0  # times the usual column's, which noise never reaches

_FOR_CHANNEL, _FOR_CAPTURE = Resampler(16), Resampler(32)


def sideband_weights(harmonics: NDArray[np.int64], slots: int) -> NDArray[np.complex128]:
    """B as [..., slot] for these m."""
    m = harmonics[..., None] / slots
    return np.asarray(np.sinc(m) / slots * np.exp(-2j * np.pi * m * (np.arange(slots) + 0.5)))


@dataclass(frozen=True, eq=False)
class Fold:
    spectrum: NDArray[np.complex64]  # Y as [row, column]; its squares add up to the mean power, times `gain`
    low_hz: float  # f₀, counted from the capture's centre
    timing: Timing  # whose origin is the first sample
    count: int  # of whole cycles; the columns go on beyond them
    cycles: float  # how many of the columns are independent
    gain: float  # over full scale, since wide formats come in any units

    def __len__(self) -> int:
        return len(self.spectrum)

    @property
    def cycle_s(self) -> float:
        return self.timing.dwell_s * self.timing.slots

    @property
    def share(self) -> float:
        """Of the columns, those that are independent."""
        return self.cycles / len(self.spectrum[0])

    @property
    def click_column(self) -> int:
        """The switch's own clicks repeat exactly each turn and have no carrier, so they lie in this one column."""
        return round(-self.low_hz * self.cycle_s * len(self.spectrum[0])) % len(self.spectrum[0])

    def time_s(self, cycle: float) -> float:
        return self.timing.origin_s + cycle * self.cycle_s

    def offset_hz(self, row: float) -> float:
        """Row k runs from k to k + 1."""
        return self.low_hz + row / self.cycle_s

    def row_of(self, offset_hz: float) -> int:
        return math.floor((offset_hz - self.low_hz) * self.cycle_s)

    def part(self, first: int, stop: int) -> "Fold":
        """These rows."""
        return Fold(self.spectrum[first:stop], self.offset_hz(first), self.timing, self.count, self.cycles, self.gain)

    @cached_property
    def samples(self) -> NDArray[np.complex64]:
        """The same against time, as [cycle, sample], mixed down by f₀."""
        flat = scipy.fft.ifft(self.spectrum.ravel(), norm="forward") * np.float32(math.sqrt(self.share))
        return np.asarray(flat).reshape(-1, len(self))[: self.count]

    def during(self, runs: list[tuple[int, int]]) -> "Fold":
        """The same rows for these runs of cycles alone."""
        lead, count = runs[0][0], runs[-1][1] - runs[0][0]
        stream, cycles = np.zeros((scipy.fft.next_fast_len(count), len(self)), np.complex64), 0.0
        for first, stop in runs:
            stream[first - lead : stop - lead] = self.samples[first:stop]
            cycles += _round_off(stream[first - lead : stop - lead])
        spectrum = scipy.fft.fft(stream.ravel()) * np.float32(1 / (len(self) * math.sqrt(len(stream) * cycles)))
        timing = replace(self.timing, origin_s=self.time_s(lead))
        return Fold(np.asarray(spectrum).reshape(len(self), -1), self.low_hz, timing, count, cycles, self.gain)


class Rows:
    """The rows of one channel, numbered from the one that it is in the middle of: those that its filter passes."""

    def __init__(self, channel: Channel) -> None:
        self.slots = round(channel.cycle_s / channel.dwell_s)
        self._rotation_hz = 1 / channel.cycle_s
        self.numbers = _rows_between(*channel.clean_hz, self._rotation_hz)
        self.per_dwell = math.ceil((2 * max(map(abs, self.numbers), default=0) + 3) / self.slots)  # samples
        self.reach = rows_reached(channel.bandwidth_hz, channel.cycle_s)
        self._knots = np.linspace(*channel.clean_hz, 257) / self._rotation_hz
        self._gain = channel.gain(self._knots * self._rotation_hz)
        self.equaliser = lru_cache(maxsize=4)(self._equaliser)

    def serve(self, duration_s: float) -> bool:
        """Whether so long a stretch can tell signals apart, and the rows have room for the signal and its sidebands."""
        rows = self.numbers
        has_room = len(rows) >= max(2 * (2 * self.reach + 1), 1.5 * self.slots)
        has_room = has_room and min(-rows.start, rows.stop - 1) >= max(EDGE_ROWS, self.reach + 1)
        return has_room and duration_s * self._rotation_hz >= CYCLES_A_ROW * len(rows)

    def _equaliser(self, columns: int, speed: float) -> NDArray[np.float32]:
        """Undoes the channel's filter, which leaves the noise white. `speed` is the switch's, over its nominal."""
        turns = self.numbers.start + (np.arange(len(self.numbers) * columns) - columns // 2) / columns
        return np.asarray(1 / np.interp(turns * speed, self._knots, self._gain), np.float32).reshape(-1, columns)


rows_of = per_channel(Rows)


def rows_reached(bandwidth_hz: float, cycle_s: float) -> int:
    """How many rows to either side of its middle one a signal of this width may lie in, if it is nearly on tune."""
    return math.ceil(TUNING_ROOM / 2 * bandwidth_hz * cycle_s - 0.5)


def fold_channel(baseband: Baseband, timing: Timing) -> Fold | None:
    """None if it has not one whole cycle."""
    channel, rows = baseband.channel, rows_of(baseband.channel)
    parts, per_cycle = baseband.samples.view(np.float32).reshape(-1, 2), rows.per_dwell * timing.slots
    stream, timing, count = _in_step(_FOR_CHANNEL, parts, 0.0, baseband.start_s, channel.rate_hz, timing, per_cycle)
    if not count:
        return None
    equaliser = rows.equaliser(len(stream), round(channel.dwell_s / timing.dwell_s, 3))
    return _folded(stream, timing, count, rows.numbers, channel.offset_hz, equaliser, baseband.scale**-2)


def fold_capture(window: Window, timing: Timing) -> Fold | None:
    """None if it has not one whole cycle."""
    rate_hz, form, cycle_s = window.info.sample_rate_hz, window.info.format, timing.dwell_s * timing.slots
    parts = np.ascontiguousarray(window.data[:, 0], np.uint8 if form.dtype == np.uint8 else np.float32)
    per_cycle = scipy.fft.next_fast_len(math.ceil(rate_hz * cycle_s - 0.5), real=True)
    stream, timing, count = _in_step(_FOR_CAPTURE, parts, form.zero, window.start_s, rate_hz, timing, per_cycle)
    if not count:
        return None
    stream[:count] -= (np.ones(count, np.complex64) @ stream[:count]).sum() / (
        count * per_cycle
    )  # the receiver's own line
    gain = 10 ** min(30, -window.power_dbfs() / 10)
    rows = _rows_between(-FLAT_CAPTURE * rate_hz, FLAT_CAPTURE * rate_hz, 1 / cycle_s)
    return _folded(stream, timing, count, rows, 0.0, np.float32(math.sqrt(gain) / form.full_scale), gain)


def drop_clicks(spectrum: NDArray[np.complex64], slots: int) -> None:
    """Empties each column that holds mostly the switch's clicks.

    A click is so short that its lines are as strong a slot rate further on, where a signal's have fallen away.
    """
    if (teeth := len(spectrum) // slots) >= 2:
        sizes = np.abs(spectrum[: teeth * slots].reshape(teeth, slots, -1)[:: teeth // 8 + 1])
        repeating = np.square(sizes.min(axis=0)).mean(axis=0)
        # Noise repeats by chance, but then it is no louder than in the other columns.
        loud = np.flatnonzero(repeating > _OVER_OTHERS * np.sort(repeating)[len(repeating) // 2])
        spectrum[:, loud[repeating[loud] > _REPEATING * np.square(np.abs(spectrum[:, loud])).mean(axis=0)]] = 0


def _rows_between(low_hz: float, high_hz: float, rotation_hz: float) -> range:
    return range(math.ceil(low_hz / rotation_hz + 0.5), math.floor(high_hz / rotation_hz + 0.5))


def _in_step(
    resampler: Resampler, parts: NDArray[Any], zero: float, start_s: float, rate_hz: float, timing: Timing, each: int
) -> tuple[NDArray[np.complex64], Timing, int]:
    """[cycle, sample] with `each` samples a cycle, and then zeros; its timing; and how many cycles it has."""
    first_s, count = resampler.whole_cycles(timing, start_s, start_s + (len(parts) - 1) / rate_hz, rate_hz)
    stream = np.empty((scipy.fft.next_fast_len(count, real=True), each), np.complex64)
    step = timing.dwell_s * timing.slots * rate_hz / each
    resampler.fill(stream[:count].reshape(-1), parts, (first_s - start_s) * rate_hz, step, zero)
    stream[count:] = 0
    return stream, replace(timing, origin_s=first_s), count


def _folded(
    stream: NDArray[np.complex64], timing: Timing, count: int, rows: range, middle_hz: float, scale: Any, gain: float
) -> Fold:
    """One long transform, done as two sets of short ones, which is quicker and leaves it folded."""
    (columns, per_cycle), cycles = stream.shape, _round_off(stream[:count])
    by_cycle = scipy.fft.fft(stream, axis=0, overwrite_x=True)
    by_cycle *= _twiddles(columns, per_cycle)
    whole = scipy.fft.fft(by_cycle.T, axis=0).ravel()
    lowest = rows.start * columns - columns // 2
    spectrum = np.concatenate([whole[lowest:], whole[: lowest + len(rows) * columns]]).reshape(-1, columns)
    spectrum *= scale * np.float32(1 / (per_cycle * math.sqrt(columns * cycles)))
    return Fold(spectrum, middle_hz + lowest / (columns * timing.dwell_s * timing.slots), timing, count, cycles, gain)


@lru_cache(maxsize=8)
def _twiddles(columns: int, per_cycle: int) -> NDArray[np.complex64]:
    angle = np.outer(np.arange(columns) / columns, np.arange(per_cycle) * (-math.tau / per_cycle)).astype(np.float32)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle), np.complex64)


@lru_cache(maxsize=16)
def _ramp(length: int) -> NDArray[np.float32]:
    return rounded_ends(2 * length, 0, 2 * length, 0.5)[:length].astype(np.float32)


def _round_off(cycles: NDArray[np.complex64]) -> float:
    """Tapers both ends of [cycle, sample] in place. Gives how many whole cycles it is then worth."""
    run, per_cycle = cycles.reshape(-1), len(cycles[0])
    ramp = _ramp(max(1, min(RAMP_CYCLES * per_cycle, len(run) // 8)))
    run[: len(ramp)] *= ramp
    run[len(run) - len(ramp) :] *= ramp[::-1]
    return (len(run) - 1.25 * len(ramp)) / per_cycle  # the mean of sin⁴ is 3/8
