"""The maximum-likelihood method: from what the slots hear in each stretch to a bearing for each transmitter."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cdf.base.units import wrap
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.change import CHANGE_RAD
from cdf.dsp.measure.channel import ChannelMeter
from cdf.dsp.measure.compact.meter import CompactMeter, Stretch
from cdf.dsp.measure.measurement import SURE_TURNS, Measurement
from cdf.dsp.measure.tone import tone_in_step
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.beamformer import Beamformer, WaveFit
from cdf.dsp.waves.estimate import Estimate
from cdf.dsp.waves.separate import separator_for
from cdf.model.records import AMBIGUOUS, MULTIPATH, usable

_GHOST_SNR_DB = 10.0  # clicks, and what nulled neighbours leave, stay under this and look like no wave
_TONE_EVERY = 10  # windows, while all is well: looking for a tone takes a quarter as long as the rest


class MaximumLikelihood:
    def __init__(self, setup: Setup) -> None:
        self._meter = ChannelMeter(setup)
        self._beamformer = Beamformer(setup.array, setup.channel.frequency_hz, setup.band)
        self._separator = separator_for(setup, self._meter.compact, self._beamformer)
        self._toneless = 0  # windows in a row that have given a usable bearing as they were

    def estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        beamformer, compact = self._beamformer, self._meter.compact
        if self._separator:
            parts = [(stretch, self._separator.separate(stretch)) for stretch in compact.stretches(baseband, timing)]
            if any(several for _, several in parts):
                return _merged(
                    each
                    for stretch, several in parts
                    for each in several or read_waves(beamformer, measure_compactly(compact, beamformer, [stretch]))
                )
        if not self._toneless % _TONE_EVERY and (
            tone := tone_in_step(baseband, timing, beamformer.live, beamformer.rim_rad)
        ):
            measured, self._toneless = self._measure(tone.taken_from(baseband, timing), timing), 0
            return read_waves(beamformer, [tone.allowed_for(each, timing, beamformer.live) for each in measured])
        found = read_waves(beamformer, self._measure(baseband, timing))
        self._toneless = (self._toneless + 1) * any(usable(each.flags) and not each.stretch_s for each in found)
        return found

    def _measure(self, baseband: Baseband, timing: Timing) -> list[Measurement]:
        if (measured := self._meter.by_folding(baseband, timing)) is not None:
            return measured
        compact = self._meter.compact
        return measure_compactly(compact, self._beamformer, compact.stretches(baseband, timing))


def measure_compactly(
    meter: CompactMeter, beamformer: Beamformer, stretches: Iterable[Stretch], sigma_turns: float = 0.0
) -> list[Measurement]:
    """That fitter's first guesses may be several turns of ramp out, so each is first given the likeliest."""
    found = []
    for stretch, guesses in map(meter.guesses, stretches):
        doubted = (replace(g, sigma_turns=max(g.sigma_turns, sigma_turns)) for g in guesses)
        found.append(meter.measure(stretch, [replace(g, phases_rad=beamformer.untwisted(g)[0]) for g in doubted]))
    return [each for each in found if each]


def read_waves(beamformer: Beamformer, stretches: list[Measurement]) -> list[Estimate]:
    """One for each transmitter that these stretches of a window hold."""
    found = _merged(filter(None, (_read_wave(beamformer, each) for each in stretches)))
    if len(found) < 2:
        return found
    # A doubtful scrap beside something better is more likely the same transmitter than another.
    best = min(found, key=lambda estimate: (not usable(estimate.flags), -estimate.strength.snr_db))
    return [estimate for estimate in found if estimate is best or usable(estimate.flags)]


def untwisted(beamformer: Beamformer, first: Measurement) -> tuple[Measurement | None, list[NDArray[np.float64]]]:
    """Where the samples leave the ramp in doubt, the aerials' places can settle it. Any rival's phases come too."""
    if first.sigma_turns <= SURE_TURNS:
        return first, []
    guess = first.guess
    best_rad, *rivals_rad = beamformer.untwisted(guess)
    return first if np.allclose(best_rad, guess.phases_rad) else first.again(best_rad), rivals_rad


def _is_ramp(slot_phasors: NDArray[np.complex128]) -> bool:
    """Whether it is the same at every aerial but for whole turns of ramp, as a spur is when placed in the wrong row."""
    powers = np.abs(np.fft.fft(slot_phasors)) ** 2
    return bool(powers[1:].max() > 0.75 * powers.sum())  # no wave on a ring puts over a third in one such term


def _read_wave(beamformer: Beamformer, first: Measurement) -> Estimate | None:
    """None for what is like no wave."""
    measured, rivals_rad = untwisted(beamformer, first)
    reading = measured and beamformer.read(measured.response)
    if not (measured and reading):
        return None
    is_suspect = measured.strength.snr_db < _GHOST_SNR_DB and reading.flags
    if is_suspect and (reading.is_broken or _is_ramp(measured.slot_phasors)):
        return None
    flags = reading.flags
    for rival_rad in rivals_rad:  # the carrier may be a rotation rate away, and the bearing another
        other = beamformer.wave(np.exp(1j * rival_rad[beamformer.live]))[0]
        if reading.is_contradicted_by(math.degrees(other.bearing_rad)):
            flags |= {AMBIGUOUS}
    reflection_rad = reading.peaks.reflection_rad if MULTIPATH in flags and not reading.may_be_array else None
    return Estimate(
        bearing_deg=reading.bearing_deg,
        sigma_deg=reading.sigma_deg,
        reflection_deg=None if reflection_rad is None else math.degrees(reflection_rad),
        likelihood=reading.peaks.density,
        strength=measured.strength,
        flags=flags,
        elevation_deg=None if flags else reading.elevation_deg,
        stretch_s=measured.bounds_s,
        slot_phasors=measured.slot_phasors,
        faulty=reading.faulty,
        may_be_array=reading.may_be_array,
        noise=float(measured.response.phase_variance + measured.response.level_variance),
        by_phases=partial(_by_phases, beamformer, reading),
    )


def _by_phases(beamformer: Beamformer, reading: WaveFit, found: Estimate) -> Estimate:
    again = beamformer.by_phases(reading)
    return replace(
        found,
        bearing_deg=again.bearing_deg,
        sigma_deg=again.sigma_deg,
        flags=found.flags - {MULTIPATH} | again.flags,
        likelihood=again.peaks.density,
        elevation_deg=None,
        reflection_deg=None,
    )


def _merged(estimates: Iterable[Estimate]) -> list[Estimate]:
    found: list[Estimate] = []
    for estimate in estimates:
        _merge(found, estimate)
    return found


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
