"""The fitter: from a rough h to the likeliest, and with it the signal's own spectrum."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.condition.channel import Channel
from cdf.dsp.measure import scoring
from cdf.dsp.measure.flaws import FlawedSwitch, sidebands_of, with_slopes
from cdf.dsp.measure.rows import own_rows
from cdf.dsp.measure.strength import occupied_hz
from cdf.dsp.measure.weights import Weights, weigh_columns
from cdf.dsp.search.blocks import Block
from cdf.dsp.timing.folding import Fold, rows_of
from cdf.numeric.matrices import Floats, Matrix
from cdf.numeric.spectra import powers_of

# A fading signal has several modes, and the likelihood is nearly flat among them. A step that loses this much of the
# power is leaving the strongest path for another. Mending an error in h gains power, or loses a little.
_MOST_LOSS = 0.25
_SETTLED = 0.01  # radians or nepers: the next step would be about the square of this


@dataclass(frozen=True)
class Place:
    """Rows of a block: the one that a signal peaks in, those that it usually lies in, and all that it may."""

    peak: int
    usual: range
    widest: range

    @classmethod
    def of_channel(cls, channel: Channel) -> "Place":
        rows = rows_of(channel)
        return cls.round(-rows.numbers.start, rows.reach, rows.reach + 2, len(rows.numbers))

    @classmethod
    def round(cls, peak: int, usual: int, widest: int, count: int) -> "Place":
        """Reaching so far to either side, in a block of `count` rows."""
        return cls(peak, *(range(max(1, peak - each), min(count - 1, peak + each + 1)) for each in (usual, widest)))


class Own(NamedTuple):
    """The rows that a signal lies in, and the rest of what `own_rows` finds."""

    rows: NDArray[np.intp]
    load: float
    spills: bool
    leaks: bool


@dataclass(frozen=True, eq=False)
class Fit:
    values: Matrix  # as `FlawedSwitch` has them
    covariance: Floats  # of the live slots' phases, then their levels
    fold: Fold  # the block that it was taken from
    rows: NDArray[np.intp]  # of that, in which the signal lies
    spectrum: NDArray[np.complex64]  # z, the signal's own, as [row, column]
    noise: float  # its power in all of that
    excess: NDArray[np.float32]  # the signal's power in each column, where that is clear of the noise
    spills: bool  # it goes on beyond these rows

    @cached_property
    def _clear(self) -> float:
        return float(self.excess.sum())

    @cached_property
    def power(self) -> float:
        """Of the signal. A faint line is better measured in its own few columns, which hold less noise."""
        whole, clear = float(np.vdot(self.spectrum, self.spectrum).real) - self.noise, self._clear
        return clear if 0 < clear < self.noise / len(self.rows) else max(whole, clear)

    @cached_property
    def occupied_hz(self) -> tuple[float, tuple[float, float]]:
        """Its centre and its band, counted from the capture's centre."""
        power = self.excess if self._clear else np.abs(self.spectrum) ** 4  # too faint to be clear anywhere
        bin_hz = 1 / (self.fold.cycle_s * power.shape[1])
        return occupied_hz(self.unbroken(power).ravel(), self.fold.offset_hz(int(self.rows[0])), bin_hz)

    @property
    def is_clicks(self) -> bool:
        """Whether it is mostly lines in the clicks' column. A carrier that lay there would have only one."""
        lines = self.excess[:, self.fold.click_column]
        return bool(lines.sum() > max(self.excess.sum() / 2, 1.2 * lines.max()))

    def waves(self, first: int, stop: int) -> NDArray[np.complex64]:
        """A, for these rows of its block, which may reach beyond it."""
        reach = 1 << math.ceil(math.log2(max(stop, len(self.fold) - first, len(self.fold))))  # so that few tables serve
        sidebands = sidebands_of(self.values, reach).astype(np.complex64)
        return np.asarray(sidebands[np.arange(first + reach, stop + reach)[:, None] - self.rows])

    def unbroken(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """From its lowest row to its highest, with zeros for any between that was left out."""
        span = int(self.rows[-1] - self.rows[0]) + 1
        if span == len(self.rows):
            return by_row
        spread = np.zeros((span, by_row.shape[1]), by_row.dtype)
        spread[self.rows - self.rows[0]] = by_row
        return spread

    def waveform(self, per_cycle: int) -> NDArray[np.complex64]:
        """z against time. There must be a sample for each row."""
        samples = scipy.fft.ifft(
            self.unbroken(self.spectrum).ravel(), per_cycle * self.spectrum.shape[1], norm="forward"
        )
        return np.asarray(samples[: self.fold.count * per_cycle])

    @cached_property
    def power_by_cycle(self) -> Floats:
        """With the noise."""
        span = int(self.rows[-1] - self.rows[0]) + 1
        return powers_of(self.waveform(span), span) * (self.fold.share / span)


class Fitter:
    def __init__(self, live: NDArray[np.bool_]) -> None:
        self._live, self.switch = live, FlawedSwitch(live)

    def rows(self, block: Block, values: Matrix, place: Place) -> Own:
        first = place.widest.start - 1
        steering = self._steering(block, values, first, place.widest.stop + 1)
        own, usual = np.empty(len(steering), np.bool_), (place.usual.start - first, place.usual.stop - first)
        load, spills, leaks = own_rows(
            steering, block.powers, block.noise, block.cycles, place.peak - first, *usual, own
        )
        return Own(first + own.nonzero()[0], load, spills, leaks)

    def undone(self, block: Block, phasors: Matrix, place: Place) -> Matrix:
        """z in all the usual rows, for a signal whose phasors are known."""
        values = self.switch.values(phasors)
        steering = self._steering(block, values, place.usual.start, place.usual.stop)
        beam = scoring.beam(steering, block.powers, self.rows(block, values, place).load)
        return beam @ block.to_modes @ block.fold.spectrum

    def _steering(self, block: Block, values: Matrix, first: int, stop: int) -> Matrix:
        """A as [row, mode], for a signal in these rows."""
        count = len(block.powers)
        return np.asarray(sidebands_of(values, count)[_harmonics(count, first, stop)] @ block.to_modes.T)

    def fit(self, block: Block, values: Matrix, own: Own, is_rough: bool) -> Fit | None:
        """None if the likelihood has no peak near these values. They are rough unless an earlier fit gave them."""
        fold, floor, values = block.fold, block.noise, values.copy()
        rows, load, spills, _ = own
        prior = self.switch.prior(fold.timing.sigma_at(fold.time_s(fold.count / 2)))
        most_power, covariance = 0.0, np.empty((len(prior), len(prior)))
        strongest: tuple[Matrix, Floats, NDArray[np.complex64], Matrix, Weights] | None = None
        for number in range(scoring.MOST_ROUNDS):
            sidebands = with_slopes(values, len(fold))
            beam, noise, copies, outside, left = scoring.aim(sidebands, rows, block.to_modes, block.powers, floor, load)
            signal = beam.dot(fold.spectrum)
            power, before = float(np.vdot(signal, signal).real), values.copy()
            if not math.isfinite(power):
                return None
            if strongest and power < (1 - _MOST_LOSS) * most_power:
                values, covariance, signal, noise, weights = strongest
                break
            weights = weigh_columns(signal, noise, is_rough and not number)
            residue: Matrix = weights.conjugate.dot(fold.spectrum.T).dot(block.to_modes.T)
            residue *= block.cycles * (floor + load) / load
            energy = weights.energy * block.cycles
            evidence = scoring.weigh_evidence(
                copies, outside, left, residue, energy, weights.cross, weights.sums, fold.share
            )
            square, longest = scoring.take_step(evidence, self._live, prior, values, covariance)
            if square < 0:
                return None
            if power > most_power:
                most_power, strongest = power, (before, covariance.copy(), signal, noise, weights)
            if square < 3 * len(prior) or (longest < _SETTLED and (number or not is_rough)):
                break  # no more than the noise would ask for
        covariance = self.switch.of_live_slots(covariance)
        return Fit(values, covariance, fold, rows, signal, float(noise.trace().real), weights.excess, spills)


@lru_cache(maxsize=64)
def _harmonics(count: int, first: int, stop: int) -> NDArray[np.intp]:
    """[signal's row, row]: where each sideband is, in a table that reaches `count` either way."""
    return np.asarray(count + np.arange(count) - np.arange(first, stop)[:, None], np.intp)
