"""What is left of a band once its narrow signals are taken away: the wide signals and the short packets.

These fill too many rows, or last too few cycles, to be nulled. So each is found as a patch, and given a channel of its
own for the compact fitter.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.linalg import blas

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.dsp.condition.channel import Baseband, Channel, least_rate_hz
from cdf.dsp.condition.patches import BIN_HZ, STEP_S, WIDEST_SHIFT_HZ, Patch, Spectrogram, sideband_shares
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.band import rows_in
from cdf.dsp.measure.compact.meter import CompactMeter, Stretch
from cdf.dsp.measure.signal import Signal
from cdf.dsp.search.band import Searched
from cdf.dsp.timing.folding import EDGE_ROWS, RAMP_CYCLES, drop_clicks
from cdf.model.settings import Settings
from cdf.model.stream import StreamInfo

_HEADROOM = 1.4  # the compact fitter needs twice the noise, and far sidebands that were not taken away add a little
_SPARE_CYCLES = 12  # to either side of a burst, for the quiet that shows where it begins and ends


class Leftover:
    def __init__(self, searched: Searched, signals: list[Signal]) -> None:
        """These are taken away, with their sidebands."""
        fold, self.noise, self._fits = searched.fold, searched.noise, [each.fits[0] for each in signals]
        self._keyed = [number for number, each in enumerate(signals) if each.cycles_on < fold.count]
        self.fold = replace(fold, spectrum=fold.spectrum.copy())
        for fit in self._fits:
            rows = rows_in(fold, fit)
            over = fit.power / self.noise[rows[0]]  # sidebands fall as 1/m², but those of a dead time hardly at all
            reach = len(fold) if over * fit.values[-2].real ** 2 > 1 else min(len(fold), 9 + int(1.5 * math.sqrt(over)))
            first, stop = max(0, int(rows[0]) - reach), min(len(fold), int(rows[-1]) + reach + 1)
            waves = fit.waves(first - int(rows[0] - fit.rows[0]), stop - int(rows[0] - fit.rows[0]))
            blas.cgemm(-1.0, fit.spectrum.T, waves.T, 1.0, self.fold.spectrum[first:stop].T, overwrite_c=1)  # Y −= A·z
        drop_clicks(self.fold.spectrum, fold.timing.slots)

    def patches(self, low_hz: float, high_hz: float) -> list[Patch]:
        """Their powers are against full scale. Two like ones that may be the tones of FSK are given as one."""
        fold = self.fold
        run, group = max(1, round(STEP_S / fold.cycle_s)), max(1, round(BIN_HZ * fold.cycle_s))
        steps, bins = fold.count // run, len(fold) // group
        if steps < 2:
            return []
        by_cycle = scipy.fft.ifft(fold.spectrum[: bins * group], norm="forward")
        parts = by_cycle.view(np.float32)[:, : 2 * steps * run]
        parts *= parts
        by_row = parts.reshape(bins * group, steps, 2 * run) @ np.full(2 * run, fold.share / run, np.float32)
        power = by_row.reshape(bins, group, steps).sum(axis=1)
        bin_hz, step_s = group / fold.cycle_s, run * fold.cycle_s
        seen = Spectrogram(power, 0.9 * run * group, fold.low_hz, bin_hz, fold.time_s(0), step_s)
        noise = np.maximum(self.noise[: bins * group : group] * group, seen.noise())
        if not self.noise.any():
            self.noise = np.full(len(fold), noise[0] / group)
        edge_hz = EDGE_ROWS / fold.cycle_s
        near_hz = max(low_hz, fold.low_hz + edge_hz), min(high_hz, fold.offset_hz(len(fold)) - edge_hz)
        found: list[Patch] = []
        for patch in seen.patches(_HEADROOM * self._floor(power, noise, run, group), 1 / fold.cycle_s, near_hz):
            patch = replace(patch, power=patch.power / fold.gain)
            twin = next((each for each in found if _are_twins(each, patch)), None)
            if twin:
                low_hz, high_hz = min(twin.low_hz, patch.low_hz), max(twin.high_hz, patch.high_hz)
                both = replace(twin, centre_hz=(low_hz + high_hz) / 2, low_hz=low_hz, high_hz=high_hz)
                found[found.index(twin)] = replace(both, power=twin.power + patch.power)
            else:
                found.append(patch)
        return found

    def _floor(
        self, power: NDArray[np.float32], noise: NDArray[np.float64], run: int, group: int
    ) -> NDArray[np.float32]:
        """The noise, and what may be left of each signal: a moving array, for one, hears more than one h of it.

        That is measured in the signal's nearest sidebands, and comes and goes with it.
        """
        (bins, steps), reach = power.shape, self.fold.timing.slots // 2 + 1
        floor = noise.astype(np.float32)[:, None]
        if not self._fits:
            return floor
        ends = np.array([rows_in(self.fold, fit)[[0, -1]] for fit in self._fits])
        total = np.append(0, np.cumsum(power.mean(axis=1) - noise))
        first, stop = np.clip(np.add(ends, [-reach, reach + 1]) // group, 0, bins).T
        left = np.clip(total[stop] - total[first], 0, [fit.power for fit in self._fits])
        rows = np.arange(bins)[:, None] * group
        shares = sideband_shares(np.maximum(ends[:, 0] - rows, rows - ends[:, 1]))
        swell = np.ones((len(self._fits), steps))
        for number in self._keyed:
            swell[number] = self._fits[number].power_by_cycle[: steps * run].reshape(steps, run).sum(axis=1)
        swell *= (left * group / swell.mean(axis=1))[:, None]
        swell[:, [0, 1, -2, -1]] = left[:, None] * group * steps / 2  # a carrier's skirts come at the window's ends
        return np.asarray(shares.astype(np.float32) @ swell.astype(np.float32) + floor)

    def open(
        self, patch: Patch, array: Array, centre_hz: float, width_hz: float
    ) -> tuple[CompactMeter, float, Iterable[Stretch]] | None:
        """A fitter for a signal of this width, the frequency that it counts from, and what it has to measure."""
        fold, columns = self.fold, self.fold.spectrum.shape[1]
        if (opened := _opened(array, centre_hz, width_hz, columns)) is None:
            return None
        meter, channel, gain = opened
        size, flat = len(gain), fold.spectrum.ravel()
        middle = round(((patch.low_hz + patch.high_hz) / 2 - fold.low_hz) * fold.cycle_s * columns)
        low, high = max(0, middle - size // 2), min(len(flat), middle - size // 2 + size)
        spectrum = np.zeros(size, np.complex64)
        spectrum[low - middle + size // 2 : high - middle + size // 2] = flat[low:high]
        samples = scipy.fft.ifft(np.fft.ifftshift(spectrum) * gain, norm="forward", overwrite_x=True)
        samples = samples[: fold.count * size // columns] * np.float32(math.sqrt(fold.share))
        ramp, spare_s = min(RAMP_CYCLES, fold.count / 8), _SPARE_CYCLES * fold.cycle_s
        start_s, stop_s = patch.bounds_s or (-math.inf, math.inf)
        baseband = Baseband(channel, samples, fold.time_s(0), fold.gain**-0.5).between(
            max(start_s - spare_s, fold.time_s(ramp / 2)), min(stop_s + spare_s, fold.time_s(fold.count - ramp / 2))
        )
        timing = replace(fold.timing, dwell_s=channel.dwell_s)  # the samples are in step with the switch
        return meter, fold.offset_hz(middle / columns), meter.stretches(baseband, timing)


def _are_twins(one: Patch, other: Patch) -> bool:
    is_near = abs(one.centre_hz - other.centre_hz) < WIDEST_SHIFT_HZ and not (one.bounds_s or other.bounds_s)
    return is_near and max(one.power, other.power) < 2 * min(one.power, other.power)


@lru_cache(maxsize=16)
def _opened(
    array: Array, centre_hz: float, width_hz: float, columns: int
) -> tuple[CompactMeter, Channel, NDArray[np.float32]] | None:
    """With the gain of the channel's filter in each bin. The array has its dwell in seconds."""
    dwell_s = array.dwell_s(math.inf)
    cycle_s = dwell_s * len(array.sequence)
    rows = scipy.fft.next_fast_len(math.ceil(1.2 * least_rate_hz(dwell_s, width_hz) * cycle_s))
    info = StreamInfo(sample_rate_hz=rows / cycle_s, centre_hz=centre_hz, datatype="cf32_le")
    channel = Channel(info, array, centre_hz, width_hz)
    try:
        meter = CompactMeter(Setup(array, channel, Settings()))
    except InputError:  # it cannot take so wide a signal from this switch
        return None
    knots_hz = np.linspace(-0.5, 0.5, 257) * channel.rate_hz
    bins_hz = np.fft.fftfreq(rows * columns, 1 / channel.rate_hz)
    return meter, channel, np.interp(bins_hz, knots_hz, channel.gain(knots_hz)).astype(np.float32)
