"""A bearing for every signal in a folded spectrum, narrow or wide."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import Band, Calibration
from cdf.array.geometry import Array
from cdf.dsp.condition.patches import WIDEST_SHIFT_HZ, Patch, sideband_shares
from cdf.dsp.condition.survey import Tuner
from cdf.dsp.measure.band import lies_near, measure_band
from cdf.dsp.measure.joining import whole_signals
from cdf.dsp.measure.leftover import Leftover
from cdf.dsp.measure.meter import Meter
from cdf.dsp.measure.signal import Extent, Signal
from cdf.dsp.measure.strength import Strength
from cdf.dsp.measure.wide import refined
from cdf.dsp.search.band import Searched
from cdf.dsp.waves.beamformer import Beamformer
from cdf.dsp.waves.estimate import USELESS_DEG, Estimate
from cdf.dsp.waves.ml import measure_compactly, read_waves, untwisted
from cdf.model.records import AMBIGUOUS, OVERLOAD
from cdf.numeric.matrices import likeness

_CLEAR_DB = 16.0  # no ghost of a nulled neighbour is so strong
_LEAST_WIDE_DB = 3.0  # over the noise: the compact fitter makes as much of sidebands and clicks
_LOBE = 0.1  # of a signal's power: square keying puts 0.05 in its first side lobe


@dataclass(frozen=True, eq=False)
class Heard:
    signal: Signal
    estimate: Estimate  # whose frequencies count from the signal's centre

    @property
    def is_sure(self) -> bool:
        """Whether it must be a signal. A strong steady one is, even if its bearing is in doubt."""
        found, is_narrow = self.estimate, self.signal.fits
        if OVERLOAD in found.flags:  # so it may be a product of clipping
            return False
        if is_narrow and not found.stretch_s and found.strength.snr_db > _CLEAR_DB:
            return True
        if not is_narrow and found.flags and found.strength.snr_db < _CLEAR_DB / 2:
            return False
        return AMBIGUOUS not in found.shown_flags


@dataclass(frozen=True, eq=False)
class Sweep:
    heard: list[Heard]  # the strongest first
    wide: list[Patch]  # that no narrow signal explains, whether or not they could be measured
    leftover: Leftover


@lru_cache(maxsize=128)
def _beamformer(array: Array, frequency_hz: float, band: Band | None) -> Beamformer:
    return Beamformer(array, frequency_hz, band)


class Sweeper:
    def __init__(self, array: Array, centre_hz: float, tuner: Tuner, calibration: Calibration | None) -> None:
        self._array, self._centre_hz, self._tuner, self._calibration = array, centre_hz, tuner, calibration
        self._in_seconds = array.with_dwell(tuner.dwell_s)
        self._meter = Meter(array, centre_hz)

    def beamformer_at(self, offset_hz: float) -> Beamformer:
        """One serves for a thousandth of the frequency, which is finer than an array's size is known."""
        hz = math.exp(round(math.log(max(self._centre_hz + offset_hz, 1e3)), 3))
        return _beamformer(self._array, hz, self._calibration and self._calibration.nearest(hz))

    def sweep(self, searched: Searched, wanted: NDArray[np.bool_], most: int) -> Sweep:
        """Signals centred in the `wanted` rows. With more than `most` of them, the weakest may be left out."""
        fold, rows = searched.fold, np.flatnonzero(wanted)
        # Some seeds will prove to be tones of one signal, or images.
        pieces, wide_rows = measure_band(self._meter, searched, wanted, round(1.5 * most) + 16, self._tuner.least_hz)
        lasting = [each for each in pieces if _lasts(each, searched)]
        against = [each for each in lasting if lies_near(wide_rows, 1, each, fold)]  # it may be a wide signal's edge
        lasting = [each for each in lasting if each not in against]
        doubtful = [each for each in pieces if each not in lasting]
        leftover = Leftover(searched, lasting)
        wide: list[Patch] = []
        for patch in leftover.patches(fold.offset_hz(rows[0]), fold.offset_hz(rows[-1] + 1)) if len(rows) else ():
            parts = [each for each in doubtful if self.may_be_part(each.extent, patch)]
            spills = not wide_rows.isdisjoint(range(fold.row_of(patch.low_hz), fold.row_of(patch.high_hz)))
            believed = [each for each in parts if _is_believable(each)]
            if not spills and sum(each.extent.power for each in believed) > 0.85 * patch.power:
                continue
            is_wide = self._tuner.width_for(patch) > self._tuner.least_hz
            is_known = is_wide or parts or patch.bounds_s or fold.row_of(patch.centre_hz) in wide_rows
            if searched.size and not is_known:  # a spur, or what some signal has left
                continue
            found = self._measure(leftover, patch)
            if found and any(_holds(each.extent, found[0].extent, spills) for each in believed):
                continue
            if found or (is_wide and patch.bounds_s):
                others = [each for each in against if found and likeness(each.phasors, found[0].phasors) < 0.5]
                doubtful, wide = [each for each in doubtful if each not in parts or each in others], [*wide, patch]
            lasting += found
        heard = [
            Heard(signal, self._with_strength(estimate, signal.extent, leftover))
            for signal in whole_signals(list(map(self._untwisted, lasting + doubtful)))
            if wanted[min(max(fold.row_of(signal.extent.centre_hz), 0), len(fold) - 1)]
            for estimate in read_waves(self.beamformer_at(signal.extent.centre_hz), signal.stretches)
            if estimate.sigma_deg < USELESS_DEG
        ]
        return Sweep([each for each in heard if not self._is_fringe(each, heard)], wide, leftover)

    def may_be_part(self, extent: Extent, patch: Patch) -> bool:
        """Whether something narrow may be only a piece of what is in this patch, or of its sidebands."""
        rows_away = max(patch.low_hz - extent.centre_hz, extent.centre_hz - patch.high_hz) / self._tuner.rotation_hz
        return extent.meets(patch.bounds_s) and extent.power < 4 * patch.power * float(sideband_shares(rows_away))

    def _untwisted(self, signal: Signal) -> Signal:
        """A faint signal may have been placed a row out, and then its image or its own copy would not be known."""
        best, extent = signal.best, signal.extent
        moved = signal.fits and untwisted(self.beamformer_at(extent.centre_hz), best)[0]
        if not moved or moved is best:
            return signal
        return replace(signal, best=moved, extent=extent.moved(moved.strength.centre_hz - best.strength.centre_hz))

    def _measure(self, leftover: Leftover, patch: Patch) -> list[Signal]:
        width_hz = self._tuner.rounded_up(patch.width_hz)
        if (opened := leftover.open(patch, self._in_seconds, self._centre_hz, width_hz)) is None:
            return []
        meter, middle_hz, stretches = opened
        stretches = (each for each in stretches if not each.is_spark)  # beside a strong signal, none was blanked
        sigma_turns = patch.width_hz * self._tuner.dwell_s / 4  # only its edges show where a wide signal lies
        found = [
            replace(each, bounds_s=each.bounds_s or patch.bounds_s)
            for each in measure_compactly(meter, self.beamformer_at(middle_hz), stretches, sigma_turns)
            if each.strength.snr_db > _LEAST_WIDE_DB and not each.strength.spills
        ]
        found = [each for each in found if Signal.of([each], 0.0).extent.meets(patch.bounds_s)]
        if not found:
            return []
        extent, blur_hz = Signal.of(found, middle_hz).extent, self._tuner.rotation_hz
        if extent.power > 5 * patch.power:  # it has gathered up what lay round the patch
            return []
        # That fitter's band takes in any splatter.
        low_hz, high_hz = max(extent.low_hz, patch.low_hz - blur_hz), min(extent.high_hz, patch.high_hz + blur_hz)
        if low_hz >= high_hz:
            return []
        extent = replace(extent, low_hz=low_hz, high_hz=high_hz)
        signal = Signal.of([refined(self._meter, leftover.fold, each, extent, middle_hz) for each in found], middle_hz)
        low_hz, high_hz = np.clip([signal.extent.low_hz, signal.extent.high_hz], low_hz, high_hz).tolist()
        # Perhaps there are two tones, and one is sent more.
        centre_hz = (low_hz + high_hz) / 2 if high_hz - low_hz > 2 * self._tuner.least_hz else signal.extent.centre_hz
        return [replace(signal, extent=replace(extent, centre_hz=centre_hz, low_hz=low_hz, high_hz=high_hz))]

    def _with_strength(self, estimate: Estimate, extent: Extent, leftover: Leftover) -> Estimate:
        """Its SNR is in its own width, or in that of the narrowest channel."""
        fold, width_hz = leftover.fold, max(extent.width_hz, self._tuner.least_hz)
        noise = leftover.noise[min(max(fold.row_of(extent.centre_hz), 0), len(fold) - 1)] / fold.gain
        snr_db = 10 * math.log10(extent.power / (noise * width_hz * fold.cycle_s))
        band_hz = extent.low_hz - extent.centre_hz, extent.high_hz - extent.centre_hz
        return replace(estimate, strength=Strength(snr_db, 10 * math.log10(extent.power), 0.0, band_hz))

    def _is_fringe(self, one: Heard, heard: list[Heard]) -> bool:
        """What fits no one wave is most likely a stray part of a stronger or wider signal that it lies against.

        Fast keying has lobes as wide as itself, further out, and each is too flat to give good phasors alone.
        """
        extent, least_hz = one.signal.extent, self._tuner.least_hz
        is_faint = one.estimate.strength.snr_db < 0
        low_hz, high_hz = extent.low_hz - WIDEST_SHIFT_HZ, extent.high_hz + WIDEST_SHIFT_HZ
        for other in heard if one.estimate.flags or is_faint else ():
            if (its := other.signal.extent).low_hz > high_hz or its.high_hz < low_hz or other is one:
                continue
            is_wide = its.width_hz > 2 * least_hz
            rows_away = abs(its.centre_hz - extent.centre_hz) / self._tuner.rotation_hz
            if is_wide and is_faint and extent.power < its.power * sideband_shares(rows_away):
                return True  # so many sidebands cannot be nulled, and they raise the noise unevenly
            if not one.estimate.flags:
                continue
            is_lobe = is_wide and extent.power < _LOBE * its.power and (extent.width_hz > least_hz or not one.is_sure)
            if its.overlaps(extent, WIDEST_SHIFT_HZ if is_lobe else self._tuner.rotation_hz / 2) and (
                its.power > extent.power or (is_wide and not other.estimate.flags)
            ):
                return True
        return False


def _holds(narrow: Extent, whole: Extent, spills: bool) -> bool:
    """Whether the folded spectrum's fit, which is the better for nulling the neighbours, had most of a signal.

    If the signal spills from its block, a beam on part of it magnifies the rest, and its power says nothing.
    """
    has_power = not spills and narrow.power > 0.7 * whole.power
    return narrow.overlaps(whole) and (whole.width_hz < 1.3 * narrow.width_hz or has_power)


def _is_believable(signal: Signal) -> bool:
    """In fewer cycles than it has rows, or in more rows than there are slots, some h would explain anything."""
    fit = signal.fits[0]
    return signal.cycles_on >= len(fit.rows) and signal.extent.width_hz * fit.fold.timing.dwell_s < 1


def _lasts(signal: Signal, searched: Searched) -> bool:
    """Whether it is on the air for long enough to have been told surely from everything else in its block."""
    enough = min(2 * searched.size, 0.6 * searched.fold.count)
    return signal.is_alone and _is_believable(signal) and signal.cycles_on >= enough
