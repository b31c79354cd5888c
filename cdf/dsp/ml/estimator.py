"""The maximum-likelihood method's stages, put together."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cdf.base.units import wrap
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.change import CHANGE_RAD
from cdf.dsp.measure.measurement import Measurement
from cdf.dsp.ml.meter import Meter
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.beamformer import Beamformer
from cdf.dsp.waves.estimate import Estimate
from cdf.dsp.waves.separate import separator_for
from cdf.model.records import AMBIGUOUS, MULTIPATH, usable

_GHOST_SNR_DB = 10.0  # clicks, and what nulled neighbours leave, stay under this and look like no wave


class MaximumLikelihood:
    def __init__(self, setup: Setup) -> None:
        self._meter = Meter(setup)
        self._beamformer = Beamformer(setup.array, setup.channel.frequency_hz, setup.band)
        self._separator = separator_for(setup, self._meter.compact, self._beamformer)

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        found: list[Estimate] = []
        for estimate in self._each(baseband, timing):
            _merge(found, estimate)
        if self._separator or len(found) < 2:
            return found
        # A doubtful scrap beside something better is more likely the same transmitter than another.
        best = min(found, key=lambda estimate: (not usable(estimate.flags), -estimate.strength.snr_db))
        return [estimate for estimate in found if estimate is best or usable(estimate.flags)]

    def _each(self, baseband: Baseband, timing: Timing) -> Iterator[Estimate]:
        untwist, compact = self._beamformer.untwisted, self._meter.compact
        if self._separator:
            parts = [(stretch, self._separator.separate(stretch)) for stretch in compact.stretches(baseband, timing)]
            if any(several for _, several in parts):
                for stretch, several in parts:
                    yield from several or read_wave(self._beamformer, compact.measure_one(stretch, untwist))
                return
        for measured in self._meter.measure(baseband, timing, untwist):
            yield from read_wave(self._beamformer, measured)


def read_wave(beamformer: Beamformer, measured: Measurement | None) -> list[Estimate]:
    """The second stage. It gives nothing for what is like no wave."""
    reading = measured and beamformer.read(measured.response)
    if not measured or not reading:
        return []
    flags = reading.flags
    for rival_rad in measured.rivals_rad:  # the carrier may be a rotation rate away, and the bearing another
        other = beamformer.wave(np.exp(1j * rival_rad[beamformer.live]))[0]
        if reading.is_contradicted_by(math.degrees(other.bearing_rad)):
            flags |= {AMBIGUOUS}
    if reading.is_broken and measured.strength.snr_db < _GHOST_SNR_DB:
        return []
    reflection_rad = reading.peaks.reflection_rad if MULTIPATH in flags else None
    return [
        Estimate(
            bearing_deg=reading.bearing_deg,
            sigma_deg=reading.sigma_deg,
            reflection_deg=None if reflection_rad is None else math.degrees(reflection_rad),
            likelihood=reading.peaks.density,
            strength=measured.strength,
            flags=flags,
            elevation_deg=None if flags else reading.elevation_deg,
            stretch_s=measured.bounds_s,
            slot_phasors=measured.slot_phasors,
        )
    ]


def _merge(found: list[Estimate], new: Estimate) -> None:
    """Stretches of a window that agree are one transmitter, and give one record."""
    for number, old in enumerate(found):
        if not (old.stretch_s and new.stretch_s and old.stretch_s != new.stretch_s):
            continue
        apart_deg = wrap(new.bearing_deg - old.bearing_deg, 360)
        variance = old.sigma_deg**2 + new.sigma_deg**2 + 1e-18
        if abs(apart_deg) < math.degrees(CHANGE_RAD) / 2 + 3 * math.sqrt(variance):
            better = min(old, new, key=lambda estimate: (not usable(estimate.flags), estimate.sigma_deg))
            if old.flags - {MULTIPATH} == new.flags - {MULTIPATH}:
                pooled_deg = old.sigma_deg * new.sigma_deg / math.sqrt(variance)
                better = replace(
                    better,
                    bearing_deg=old.bearing_deg + apart_deg * old.sigma_deg**2 / variance,
                    sigma_deg=max(pooled_deg, abs(apart_deg) * better.sigma_deg**2 / variance),
                    stretch_s=(old.stretch_s[0], new.stretch_s[1]),
                )
            found[number] = better
            return
    found.append(new)
