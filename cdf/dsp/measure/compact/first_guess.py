"""A first guess at the slots' phases, made blind.

A carrier one rotation rate higher looks like a phase that ramps once round the cycle. Only the slope of the
phase inside a dwell tells them apart, so every guess says how many turns of ramp it may be out by.
"""

import cmath
import math

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from cdf.dsp.measure.change import CHANGE_SEGMENTS
from cdf.dsp.measure.measurement import Guess
from cdf.dsp.timing.slots import edge_products, summed
from cdf.numeric.spectra import peak_offset

_FALSE_ALARMS = 1e-5  # a window; these only save work, and the squelch has the last word
_CLEAR_RAD = 0.12  # a step this sure needs no second opinion


class Guesser:
    def __init__(self, live: NDArray[np.bool_], most_turns: float) -> None:
        """The carrier is sought within `most_turns` rotation rates of the channel's frequency."""
        self._slots = len(live)
        self._order = np.flatnonzero(live)
        self._skipped = (self._order - np.roll(self._order, 1)) % self._slots - 1  # all-off slots before each live one
        self._live: slice | NDArray[np.intp] = slice(None) if live.all() else self._order
        self._most_turns = most_turns
        self._least_steps = float(scipy.special.gammainccinv(len(self._order), 10 * _FALSE_ALARMS))

    def step_sums(self, cells: NDArray[np.complex64]) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
        """x·conj(x before) from each live slot to the next, as [segment, live slot], and the noise of their sums."""
        products = edge_products(cells[:, self._live])
        parts = products.view(np.float32)
        squares = np.einsum("ck,ck->k", parts, parts).astype(np.float64)
        return summed(products, CHANGE_SEGMENTS), squares[::2] + squares[1::2]

    def guesses(
        self,
        fine: NDArray[np.complex64],
        cells: NDArray[np.complex64],
        sums: NDArray[np.complex128],
        noise: NDArray[np.float64],
    ) -> list[Guess]:
        """None on noise; two where neither is sure to be the better."""
        slopes = self._slopes(fine)
        carrier = self._carrier_turns(slopes.ravel(), fine.shape[2])
        steps = sums.sum(axis=0)
        variance = (noise + 1e-60) / (2 * np.abs(steps) ** 2 + 1e-6 * noise + 1e-66)  # errs high on a clean signal
        found = []
        # Few cycles cap the steps' strength at one for each product, however clean they are.
        if (0.5 / variance).sum() > min(self._least_steps, 0.6 * (len(cells) - 1) * len(steps)):
            found.append(self._from_steps(np.angle(steps), variance, cells.shape[2], carrier, slopes))
            if cells.shape[2] == 1 and variance.max() < _CLEAR_RAD**2:
                return found
        line = self._from_line(cells[:, self._live], carrier)
        return [*found, line] if line else found

    def carrier_turns(self, fine: NDArray[np.complex64]) -> tuple[float, float]:
        """The carrier in turns a cycle, from the slope inside the dwells, and its standard deviation."""
        return self._carrier_turns(self._slopes(fine).ravel(), fine.shape[2])

    def _slopes(self, fine: NDArray[np.complex64]) -> NDArray[np.complex64]:
        return fine[:, self._live, 1:] * fine[:, self._live, :-1].conj()

    def _carrier_turns(self, slopes: NDArray[np.complex64], width: int) -> tuple[float, float]:
        total = complex(slopes.sum())
        angle = cmath.phase(total)
        across = (float(np.vdot(slopes, slopes).real) - (complex(slopes @ slopes) * cmath.rect(1, -2 * angle)).real) / 2
        sigma_rad = math.hypot(math.sqrt(max(across, 0)) / (abs(total) + 1e-30), 0.03 / width)
        turns_per_rad = self._slots * width / math.tau
        return angle * turns_per_rad, sigma_rad * turns_per_rad

    def _from_steps(
        self,
        steps_rad: NDArray[np.float64],
        variance: NDArray[np.float64],
        width: int,
        carrier: tuple[float, float],
        slopes: NDArray[np.complex64],
    ) -> Guess:
        """Chain the steps from each live slot to the next. This works whatever the modulation."""
        turns, sigma_turns = carrier
        apart = (self._skipped * width + 1) / (self._slots * width)  # in cycles
        own_rad = math.tau * turns * apart  # what the signal itself turns by, across each step
        if width > 2:
            # On a slow switch the frequency just before and after each edge is a better guide than its mean.
            opening, closing = slopes[:, :, 0].sum(axis=0), np.roll(slopes[:, :, -1].sum(axis=0), 1)
            mean_rad = math.tau * turns / (self._slots * width)
            local_rad = np.angle((opening + closing) * cmath.rect(1, -mean_rad))
            own_rad += local_rad * (self._skipped == 0)
        steps_rad = steps_rad - own_rad
        # Round the cycle the steps add up to whole turns. Share what is over between the carrier and the steps.
        reach = float(apart.sum())
        share = variance + (math.tau * sigma_turns) ** 2 * reach * apart
        phases_rad = np.zeros(self._slots)
        phases_rad[self._order] = (steps_rad - math.remainder(steps_rad.sum(), math.tau) / share.sum() * share).cumsum()
        return Guess(phases_rad, math.hypot(sigma_turns * reach, math.sqrt(variance.sum()) / math.tau * (width > 1)))

    def _from_line(self, heard: NDArray[np.complex64], carrier: tuple[float, float]) -> Guess | None:
        """Take each slot's phase at the strongest spectral line. This finds weak carriers."""
        cycles, count, width = heard.shape
        slots = self._slots
        coarse_turns = np.arange(-width, width) * (slots / 2) if width > 1 else np.zeros(1)
        coarse_turns = coarse_turns[np.abs(coarse_turns) <= self._most_turns + slots / 4]
        if width > 1:
            within = np.exp(-2j * np.pi * np.outer(np.arange(width), coarse_turns) / (slots * width))
            by_slot = (heard.reshape(-1, width) @ within.astype(np.complex64)).reshape(cycles, count, -1)
        size = scipy.fft.next_fast_len(2 * cycles)
        spectra = scipy.fft.fft(by_slot if width > 1 else heard, size, axis=0).view(np.float32)
        squares = np.einsum("fkc,fkc->fc", spectra, spectra)
        power = (squares[:, ::2] + squares[:, 1::2]).astype(np.float64)  # [fraction of a turn a cycle, coarse]
        fraction, coarse = divmod(int(power.argmax()), power.shape[1])
        noise = np.partition(power.ravel(), power.size // 2)[power.size // 2] / (count - 1 / 3) + 1e-35
        if power[fraction, coarse] < noise * scipy.special.gammainccinv(count, _FALSE_ALARMS / power.size):
            return None
        before, top, after = np.sqrt(power[[fraction - 1, fraction, (fraction + 1) % size], coarse])
        turns = float(fraction + peak_offset(before, top, after)) / size
        near_turns, sigma_turns = carrier if carrier[1] < slots / 6 else (float(coarse_turns[coarse]), slots / 2)
        turns += round(near_turns - turns)
        time = (self._order[:, None] * width + np.arange(width)) / (slots * width)
        by_cell = np.exp(-2j * np.pi * turns * np.arange(cycles)).astype(np.complex64) @ heard.reshape(cycles, -1)
        phases_rad = np.zeros(slots)
        phases_rad[self._order] = np.angle(
            (by_cell.reshape(count, width) * np.exp(-2j * np.pi * turns * time)).sum(axis=1)
        )
        return Guess(phases_rad, sigma_turns)
