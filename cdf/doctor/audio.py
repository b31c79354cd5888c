"""A Doppler kit: an FM receiver's audio on the left, and the reference on the right."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cdf.array.geometry import Array, Switch
from cdf.base.errors import InputError
from cdf.base.units import compass_deg, wrap
from cdf.doctor.capture import Capture
from cdf.doctor.direction import SECOND_BEARING, TOLERANCE_DEG
from cdf.doctor.evidence import Evidence
from cdf.doctor.findings import STRONGER, Finding
from cdf.doctor.rate import Rate, rate_cure
from cdf.doctor.reference import LEAD_CURE, Reference, find_reference
from cdf.doctor.slips import judge_slips
from cdf.doctor.switching import plain_ring
from cdf.dsp.systems.fm_audio import FmAudio
from cdf.dsp.waves.estimate import Estimate

_STEADY_DEG = 15.0


def examine_audio(given: Evidence) -> Iterator[Finding]:
    capture = given.capture
    if given.info.channels < 2:
        yield Finding("FAULT", "reference", "There is only one channel.", "record the reference on the right channel.")
        return
    reference = find_reference(given, capture)
    heard = _tone(given, reference) if reference else []
    if not heard or not _is_tick(reference):
        turned = Capture(given.info, [replace(block, data=block.data[:, ::-1]) for block in capture.blocks])
        other = find_reference(given, turned)
        if other and (_is_tick(other) or not heard) and _tone(given, other):
            text = "The channels are swapped: the reference is on the left, and the receiver's audio on the right."
            yield Finding("FAULT", "reference", text, "exchange the two leads.")
            return
    if reference is None:
        yield Finding("FAULT", "reference", "No reference is seen on the right channel.", LEAD_CURE)
        return
    yield _judge_rate(given, reference)
    look_s = reference.timings[0][0].duration_s
    yield judge_slips(reference.jumps_s(capture), look_s, look_s * len(reference.timings))
    if not heard:
        cure = (
            f"{STRONGER}, with the receiver on FM; a whine should be audible. If there is none, check the switch. "
            "If there is, check that the left channel has the audio and not a copy of the reference."
        )
        yield Finding("FAULT", "tone", "The audio has no tone in step with the reference.", cure)
        return
    snr_db = float(np.median([estimate.strength.snr_db for estimate in heard]))
    text = f"The switching tone is heard in {len(heard)} of {len(reference.timings)} stretches, {snr_db:.0f} dB clear."
    yield Finding("ok", "tone", f"{text} Audio cannot show each aerial's level and phase.")
    if given.array:
        yield _judge_bearing(given, heard)


def _is_tick(reference: Reference | None) -> bool:
    """Whether it is brief pulses of one sign. A Doppler tone's go both ways, since its steps add up to nothing."""
    if reference is None:
        return False
    values = reference.timings[0][0].data[:, 1, 0].astype(np.float64)
    values -= values.mean()
    return bool(abs(np.mean(values**3)) > 2 * np.mean(values**2) ** 1.5)


def _tone(given: Evidence, reference: Reference) -> list[Estimate]:
    slots = given.slots or 4
    dwell_s = 1 / reference.rotation_hz / slots
    array = plain_ring(slots, dwell_s)
    if given.array:
        switch = Switch(sync="reference", dwell_s=dwell_s, sequence=given.array.sequence)
        array = Array(aerials=given.array.aerials, switch=switch)
    try:
        method = FmAudio(array, given.info.sample_rate_hz, None, 0.0, None, [])
    except InputError:
        return []
    return [estimate for window, timing in reference.timings for estimate in method.estimate(window, timing)]


def _judge_rate(given: Evidence, reference: Reference) -> Finding:
    seen = f"The reference comes {reference.rotation_hz:.6g} times a second"
    if given.array is None:
        cure = f'write an array file with rotation_hz = {reference.rotation_hz:.5g} and sync = "reference".'
        return Finding("note", "reference", f"{seen}.", cure)
    if given.array.switch.sync != "reference":
        text = f'{seen}, but the array file says sync = "{given.array.switch.sync}".'
        return Finding("FAULT", "reference", text, 'set sync = "reference".')
    rate = Rate(1 / reference.rotation_hz / given.slots, 0.0, given.slots)
    if not rate.is_as_stated(given):
        text = f"{seen}. The rate is wrong: that is more than 10% from the array file's."
        return Finding("FAULT", "reference", text, rate_cure(given, rate))
    return Finding("ok", "reference", f"{seen}, {abs(rate.error(given)):.1%} from the array file's rate.")


def _judge_bearing(given: Evidence, heard: list[Estimate]) -> Finding:
    settled = [estimate for estimate in heard if not estimate.flags] or heard
    mean = sum(cmath.rect(1, math.radians(estimate.bearing_deg)) for estimate in settled) / len(settled)
    heard_deg = math.degrees(cmath.phase(mean))
    if abs(mean) < math.exp(-(math.radians(_STEADY_DEG) ** 2) / 2):
        return Finding("note", "bearing", "The bearing wanders, so it was not checked.", f"{STRONGER}.")
    text = f"Before calibration, the signal seems to come from {compass_deg(heard_deg, 0):.0f}°"
    if given.bearing_deg is None:
        return Finding("ok", "bearing", f"{text}. To have that checked, give the true one to --bearing.")
    turn_deg = wrap(given.bearing_deg - heard_deg, 360)
    if abs(turn_deg) < TOLERANCE_DEG:
        return Finding("ok", "bearing", f"{text}, which is {abs(turn_deg):.0f}° from the known bearing.")
    return Finding(
        "note",
        "bearing",
        f"{text}, which needs turning by {turn_deg:+.0f}°. A receiver's audio delay does that, so one bearing cannot "
        "show reversed numbering or a turned array.",
        f"{SECOND_BEARING}. If the turn is the same, run `cdf calibrate`; if the bearing that is heard moves "
        "anticlockwise, change clockwise in the array file first.",
    )
