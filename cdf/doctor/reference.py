"""The reference on a second channel, at whatever rate it really comes."""

import math
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np
import scipy.fft
import scipy.signal
from msgspec.structs import replace

from cdf.base.units import wrap
from cdf.doctor.capture import GLIMPSE_S, Capture, channel_values
from cdf.doctor.count import FirstSlot
from cdf.doctor.cycle import Cycle
from cdf.doctor.evidence import Evidence
from cdf.doctor.findings import Finding
from cdf.doctor.rate import Rate
from cdf.doctor.slips import trace
from cdf.doctor.switching import plain_ring
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.reference import MOST_DISAGREEMENT_SLOTS, ReferenceClock
from cdf.dsp.timing.sighting import Sighting
from cdf.dsp.timing.slots import Timing
from cdf.model.records import RESYNC

_LEAST_HZ = 10.0
_LEAST_SLIP, _SIGMA = 0.03, 0.001  # of a cycle
_LEAST_LINE = 12.0  # in amplitude, over the spectrum's median
LEAD_CURE = "check the lead from the switch's reference output, and that channel's level."


@dataclass(frozen=True)
class Reference:
    rotation_hz: float
    timings: list[tuple[Window, Timing]]

    def jumps_s(self, capture: Capture) -> list[float]:
        """When it lost step with the samples, other than at a gap that the source reported."""
        sightings, found_s = [], []
        for window, timing in self.timings:
            if RESYNC in timing.flags:
                found_s.append(window.middle_s)
                continue
            lag = window.middle_s * self.rotation_hz - timing.position(window.middle_s) / timing.slots
            drift = self.rotation_hz - 1 / (timing.dwell_s * timing.slots)
            sightings.append(Sighting(window.middle_s, lag, _SIGMA, drift, 50 * _SIGMA, math.inf, broken=False))
        if sightings:
            slipped = trace(sightings, _LEAST_SLIP, wanders=True).slipped[1:]
            spans_s = compress(pairwise(seen.time_s for seen in sightings), slipped)
            found_s += [sum(span_s) / 2 for span_s in spans_s if not capture.breaks_between(*span_s)]
        return found_s


def find_reference(given: Evidence, capture: Capture) -> Reference | None:
    rotation_hz = _fundamental_hz(capture, given.slots * (given.dwell_s or 0)) if capture.info.channels > 1 else None
    if rotation_hz is None:
        return None
    slots = given.slots or 4
    ring = plain_ring(slots, 1 / rotation_hz / slots)
    if rotation_hz * slots > capture.info.sample_rate_hz:
        return None
    if given.array:
        ring = replace(ring, switch=replace(ring.switch, offset_samples=given.array.switch.offset_samples))
    clock = ReferenceClock(ring, capture.info, [])
    windows = (w for w in capture.windows(max(GLIMPSE_S, 10 / rotation_hz)) if w.duration_s * rotation_hz > 4)
    timings = [(window, timing) for window in windows if (timing := clock.update(window, []))]
    if not timings:
        return None
    return Reference(1 / slots / float(np.median([timing.dwell_s for _, timing in timings])), timings)


def _fundamental_hz(capture: Capture, stated_s: float) -> float | None:
    """The lowest of the strong lines. Hum can be stronger still, so a line near the stated rate sets the scale."""
    window = max(capture.windows(max(2 * GLIMPSE_S, 16 * stated_s)), key=lambda w: len(w.data), default=None)
    if window is None:
        return None
    values = channel_values(window, 1)[:, 0]
    height = np.abs(scipy.fft.rfft(values * np.hanning(len(values)), 2 * len(values)))
    peaks = scipy.signal.find_peaks(height, _LEAST_LINE * np.median(height) + 1e-20, distance=6)[0]
    rates_hz = peaks / (2 * window.duration_s)
    peaks, rates_hz = peaks[rates_hz > _LEAST_HZ], rates_hz[rates_hz > _LEAST_HZ]
    if not len(peaks):
        return None
    heights = height[peaks]
    near = (np.abs(rates_hz * stated_s - 1) < 0.1) & (heights > 0.05 * heights.max())
    if near.any():
        top = np.flatnonzero(near)[heights[near].argmax()]
        harmonic = np.rint(rates_hz[top] / rates_hz)
        divides = (harmonic <= 8) & (np.abs(rates_hz * harmonic - rates_hz[top]) <= harmonic / window.duration_s)
        return float(rates_hz[divides & (heights > 0.4 * heights[top])][0])
    return float(rates_hz[heights > 0.4 * heights.max()][0])


def by_reference(
    given: Evidence, reference: Reference | None, cycle: Cycle | None, rate: Rate | None
) -> tuple[FirstSlot | None, Finding]:
    """For IQ, in which the switch may or may not have been seen."""
    if given.info.channels < 2:
        text = 'The array file says sync = "reference", but this source has no second channel.'
        return None, Finding("FAULT", "reference", text, "record the reference beside the signal, or change sync.")
    if reference is None:
        return None, Finding("FAULT", "reference", "No reference is seen on the second channel.", LEAD_CURE)
    seen = f"The reference comes {reference.rotation_hz:.6g} times a second"
    if rate is None or cycle is None or given.array is None or rate.slots != given.slots:
        return None, Finding("ok", "reference", f"{seen}.")
    if abs(reference.rotation_hz * rate.dwell_s * rate.slots - 1) > 0.01:
        text = f"{seen}, which is not once in each turn of the switch."
        return None, Finding("FAULT", "reference", text, "take it from the output that marks the first slot.")
    window, timing = min(reference.timings, key=lambda pair: abs(pair[0].middle_s - cycle.opens_s))
    cycle_s = rate.dwell_s * rate.slots
    opens = timing.position(cycle.opens_s + round((window.middle_s - cycle.opens_s) / cycle_s) * cycle_s)
    late = wrap(opens, 1) * rate.dwell_s * given.info.sample_rate_hz
    count = FirstSlot((-round(opens) % rate.slots,), given.array.switch.offset_samples + late)
    text = f"{seen}, and the edges come {abs(late):.1f} samples {'after' if late > 0 else 'before'} it puts them."
    if abs(wrap(opens, 1)) > MOST_DISAGREEMENT_SLOTS:
        cure = f"set offset_samples = {count.offset_samples:.1f}, then check it with --bearing."
        return count, Finding("FAULT", "reference", f"{text} That is nearly midway between slots.", cure)
    return count, Finding("ok", "reference", text)
