"""The squelch for two aerials heard at once. A signal is what they have in common, however wide it is."""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.condition.channel import TUNING_ROOM, Baseband, Channel
from cdf.dsp.measure.strength import Strength
from cdf.dsp.timing.slots import Timing

_OWN_BINS = 16  # at least
_LEAST_STRENGTH = 8.0  # standard deviations of what two noises share by chance
_MOST_BESIDE = 1.5  # times the channel's own density: noise that covers it may be as strong next door, but no more


class CoherenceSquelch:
    def __init__(self, channel: Channel, least_snr_db: float | None) -> None:
        self._least_snr_db = least_snr_db
        own_hz = channel.bandwidth_hz * TUNING_ROOM
        self._size = 1 << math.ceil(math.log2(_OWN_BINS * channel.rate_hz / own_hz))
        self._taper = np.hanning(self._size + 2)[1:-1].astype(np.float32)
        frequency_hz = np.fft.fftfreq(self._size, 1 / channel.rate_hz).astype(np.float64)
        self._own = np.abs(frequency_hz) < own_hz / 2
        # Stretches half as wide as the channel, on either side of it, as far as the filter passes them.
        stretch = np.where(np.abs(frequency_hz) < channel.cutoff_hz, np.trunc(frequency_hz / (own_hz / 2)), 0)
        members = np.equal.outer([n for n in np.unique(stretch) if n], stretch).reshape(-1, self._size)
        power_gain = np.maximum(channel.gain(frequency_hz) ** 2, 0.25)
        self._to_beside = members / members.sum(axis=1, keepdims=True) / power_gain

    def strength(
        self,
        first: Baseband,
        second: Baseband,
        timing: Timing,
        first_phasors: NDArray[np.complex128],
        second_phasors: NDArray[np.complex128],
    ) -> Strength | None:
        """With coherence ρ in the channel once the switching is undone, the ratio is ρ/(1 − ρ). None if shut."""
        count = len(first.samples) // self._size * self._size
        if not count:
            return None
        position = timing.position(first.start_s) + np.arange(count) / (timing.dwell_s * first.channel.rate_hz)
        slot = np.floor(position).astype(np.intp) % timing.slots
        one, other = (
            scipy.fft.fft((band.samples[:count] * phasors.conj()[slot]).reshape(-1, self._size) * self._taper)
            for band, phasors in ((first, first_phasors), (second, second_phasors))
        )
        shared = (one * other.conj()).real.mean(axis=0)
        own = float(shared[self._own].mean())
        power = math.sqrt(np.mean(np.abs(one[:, self._own]) ** 2) * np.mean(np.abs(other[:, self._own]) ** 2))
        chance = power / math.sqrt(len(one) * np.count_nonzero(self._own))
        least = _LEAST_STRENGTH if self._least_snr_db is None else _LEAST_STRENGTH / 2
        if own <= least * chance or (self._to_beside @ shared).max(initial=0) > _MOST_BESIDE * own + 4 * chance:
            return None
        snr_db = 10 * math.log10(own / max(power - own, 1e-6 * power))
        duty = float(np.mean(np.abs(first_phasors * second_phasors)))
        level = float(shared[self._own].sum()) / (self._size * float(self._taper @ self._taper) * duty**2)
        strength = Strength(snr_db, 10 * math.log10(level * first.scale * second.scale))
        return strength if self._least_snr_db is None or snr_db >= self._least_snr_db else None
