"""From a rough h to the likeliest."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.measure.strength import occupied_hz
from cdf.dsp.ml.folded import scoring
from cdf.dsp.ml.folded.beams import Floats, Matrix, beam, survey_rows
from cdf.dsp.ml.folded.flaws import FlawedSwitch
from cdf.dsp.ml.folded.spectrum import Weighed, weigh_columns
from cdf.dsp.timing.folding import Rows, Snapshots

_MOST_ROUNDS = 6
# A fading signal has several modes, and the likelihood is nearly flat among them. A step that loses this much of the
# power is leaving the strongest path for another. Mending an error in h gains power, or loses a little.
_MOST_LOSS = 0.25


@dataclass(frozen=True, eq=False)
class Fit:
    phasors: Matrix  # of the live slots, with a mean power of one
    covariance: Floats  # of their phases, then their levels
    rows: NDArray[np.int64]  # that the signal was taken from
    rotation_hz: float
    spectrum: NDArray[np.complex64]  # z, the signal's own, as [row, column]
    noise: float  # its power in all of that
    excess: NDArray[np.float32]  # the signal's power in each column, where that is clear of the noise
    spills: bool  # beyond the channel's own rows

    @cached_property
    def power(self) -> float:
        """Of the signal. A faint line is better measured in its own few columns, which hold less noise."""
        whole, clear = float(np.vdot(self.spectrum, self.spectrum).real) - self.noise, float(self.excess.sum())
        return clear if 0 < clear < self.noise / len(self.rows) else max(whole, clear)

    @cached_property
    def occupied_hz(self) -> tuple[float, tuple[float, float]]:
        columns = self.spectrum.shape[1]
        power = self.excess if self.excess.any() else np.abs(self.spectrum) ** 4  # too faint to be clear anywhere
        lowest = int(self.rows[0]) * columns - columns // 2
        return occupied_hz(self.unbroken(power), lowest * self.rotation_hz / columns, self.rotation_hz / columns)

    def unbroken(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """From the lowest frequency to the highest, with zeros for any row between that was left out."""
        span = int(self.rows[-1] - self.rows[0]) + 1
        if span == len(self.rows):
            return by_row.ravel()
        spread = np.zeros((span, by_row.shape[1]), by_row.dtype)
        spread[self.rows - self.rows[0]] = by_row
        return spread.ravel()


class Fitter:
    def __init__(self, rows: Rows, live: NDArray[np.bool_]) -> None:
        self._live, self._rows = live, rows
        self._wider = rows.weights(np.arange(rows.own[0] - 1, rows.own[-1] + 2))[:, :, live].reshape(
            -1, np.count_nonzero(live)
        )
        self._switch = FlawedSwitch(rows.numbers[:, None] - rows.own, live)

    def fit(self, snapshots: Snapshots, seed: Matrix, sigma_slots: float) -> Fit | None:
        """`sigma_slots` is the doubt in the timing."""
        to_modes, powers, floor, spectrum = snapshots.to_modes, snapshots.powers, snapshots.noise, snapshots.spectrum
        fits, directions = np.empty(len(self._rows.own), np.bool_), len(self._live) + 2
        wider = to_modes @ (self._wider @ seed).reshape(len(powers), -1)
        load, spills = survey_rows(wider, powers, floor, snapshots.cycles, fits)
        kept = fits.nonzero()[0]
        values, prior = self._switch.start(seed, sigma_slots)
        covariance = np.empty((len(prior), len(prior)))
        most_power = 0.0
        strongest: tuple[Matrix, Floats, NDArray[np.complex64], Matrix, Weighed] | None = None
        for number in range(_MOST_ROUNDS):
            steering, slopes = self._switch.steer(kept, values)
            steering, slopes = to_modes @ steering, to_modes @ slopes
            gentle, strict = beam(steering, powers, load), beam(steering, powers, 0.0)
            signal = (gentle @ to_modes).astype(np.complex64) @ spectrum
            power, before = float(np.vdot(signal, signal).real), values.copy()
            if strongest and power < (1 - _MOST_LOSS) * most_power:
                values, covariance, signal, noise, weighed = strongest
                break
            noise = gentle @ gentle.conj().T * floor
            weighed = weigh_columns(signal, noise, rough=not number)
            copies, weights, left = scoring.outside_span(steering, slopes, gentle, strict, powers, floor, load)
            residue = np.asarray(to_modes @ (spectrum @ weighed.conjugate.T), np.complex128)
            residue *= snapshots.cycles * (floor + load) / load
            score, (information, mirrored) = np.zeros_like(values), np.zeros((2, directions, directions), np.complex128)
            scoring.add_outside(weights, left, residue, weighed.energy * snapshots.cycles, score, information)
            share = snapshots.cycles / spectrum.shape[1]
            scoring.add_inside(copies, weighed.cross, weighed.sums, share, score, information, mirrored)
            square = scoring.take_step(score, information, mirrored, self._live, prior, values, covariance)
            if square < 0:
                return None
            if power > most_power:
                most_power, strongest = power, (before, covariance.copy(), signal, noise, weighed)
            if square < 3 * len(prior):  # no more than the noise would ask for
                break
        return Fit(
            values[:-2][self._live],
            self._switch.of_live_slots(covariance),
            self._rows.own[kept],
            self._rows.rotation_hz,
            signal,
            float(noise.trace().real),
            weighed.excess,
            spills,
        )
