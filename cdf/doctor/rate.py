"""The switch's real rate against the array file's."""

import math
from dataclasses import dataclass

from cdf.base.units import format_frequency
from cdf.doctor.edge_rate import LEAST_BAND
from cdf.doctor.evidence import Evidence
from cdf.doctor.findings import STRONGER, Finding, format_time
from cdf.doctor.spectrum import SpectralPeak
from cdf.doctor.tuning import WEAK_DBHZ
from cdf.dsp.timing.belief import MOST_CLOCK_ERROR, MOST_OSCILLATOR_ERROR
from cdf.dsp.timing.reference import MOST_RATE_ERROR

# A clocked switch may not drift at all.
ALLOWED_ERROR = {"clocked": 1e-6, "blank": MOST_CLOCK_ERROR, "free": MOST_CLOCK_ERROR, "reference": MOST_RATE_ERROR}
_COMMON_RATES_HZ = (44.1e3, 48e3, 96e3, 192e3, 250e3, 256e3, 1e6, 1.024e6, 1.2e6, 1.8e6, 1.92e6, 2e6, 2.048e6, 2.4e6,
                    2.5e6, 3e6, 4e6, 8e6, 10e6, 20e6)  # fmt: skip


@dataclass(frozen=True)
class Rate:
    dwell_s: float
    sigma: float  # as a share of it
    slots: int

    def error(self, given: Evidence) -> float:
        """Positive is fast."""
        return given.dwell_s / self.dwell_s - 1 if given.dwell_s else math.inf

    def is_as_stated(self, given: Evidence) -> bool:
        allowed = ALLOWED_ERROR[given.array.switch.sync] if given.array else 0.0
        return abs(self.error(given)) < allowed + 5 * self.sigma


def judge_stillness(given: Evidence, signal: SpectralPeak, widest_hz: float) -> Finding:
    """For a signal in which no switching was found."""
    if given.array and widest_hz * (given.dwell_s or 0) < 1.2 * LEAST_BAND:
        return Finding(
            "FAULT",
            "switching",
            "No switching is seen, and the array file's dwell is too short to show in this capture.",
            "raise --sample-rate, tune nearer the channel or slow the switch, to 4 samples a dwell or more.",
        )
    if signal.cn0_dbhz < WEAK_DBHZ:
        return Finding("note", "switching", "No switching is seen, but the signal may be too weak.", f"{STRONGER}.")
    return Finding(
        "FAULT",
        "switching",
        "No switching is seen, though the signal is strong enough to show it.",
        "check the switch's power, control lines and program, and that the receiver is on its common port. A "
        "transmitter that is very close can bypass the aerials, and a dwell under 4 samples cannot be seen; "
        "nor can any, if samples are lost every few milliseconds.",
    )


def judge_rate(given: Evidence, rate: Rate) -> Finding:
    samples = rate.dwell_s * given.info.sample_rate_hz
    seen = f"Switching is seen every {format_time(rate.dwell_s)} ({samples:.6g} samples)"
    if rate.slots > 1:
        seen += f", with {rate.slots} slots in a cycle: {1 / (rate.dwell_s * rate.slots):.6g} turns a second"
    if given.array is None:
        cure = f"write an array file with dwell_s = {rate.dwell_s:.6g}, and give it to --array for the other checks."
        return Finding("note", "switching", f"{seen}.", cure)
    error = rate.error(given)
    if not rate.is_as_stated(given):
        stated = format_time(given.dwell_s) if given.dwell_s else "less than a sample"
        text = f"{seen}. The rate is wrong: the array file says {stated}"
        is_followed = given.array.switch.sync in ("blank", "free") and abs(error) < MOST_OSCILLATOR_ERROR
        follows = " cdf can follow it, but only on a strong signal." * is_followed
        return Finding("FAULT", "switching", f"{text}{_departure(error)}.{follows}", rate_cure(given, rate))
    if rate.slots not in (1, given.slots):
        return Finding(
            "FAULT",
            "switching",
            f"{seen}. The array file has {given.slots} slots.",
            "make sequence match the switch, counting any all-off slot, or program the switch again from this file.",
        )
    if rate.slots == 1:
        text = f"{seen}, but the slots all look alike."
        return Finding("note", "switching", text, f"{STRONGER}; then check the aerials' leads.")
    if abs(error) > max(1e-6, 5 * rate.sigma):
        return Finding("ok", "switching", f"{seen}{_departure(error)}, which cdf follows.")
    within = f", to within the {5e6 * rate.sigma:.0f} ppm that this signal can show" if rate.sigma > 1e-5 else ""
    return Finding("ok", "switching", f"{seen}. That is as in the array file{within}.")


def _departure(error: float) -> str:
    if abs(error) > 0.3:
        return ""
    size = f"{abs(error) * 1e6:.0f} ppm" if abs(error) < 5e-3 else f"{abs(error):.1%}"
    return f", so the switch is {size} {'fast' if error > 0 else 'slow'}"


def rate_cure(given: Evidence, rate: Rate) -> str:
    assert given.array
    switch, error, rate_hz = given.array.switch, rate.error(given), given.info.sample_rate_hz
    if switch.sync == "clocked" and abs(error) < ALLOWED_ERROR["free"]:
        return (
            'if the switch has a crystal of its own, it is not sync = "clocked": give it an all-off slot and use '
            f'"blank". If it does run on the sample clock, set dwell_samples = {rate.dwell_s * rate_hz:.7g}.'
        )
    if switch.dwell_samples:
        return f"set dwell_samples = {rate.dwell_s * rate_hz:.7g}, or program the switch again from this file."
    key = (
        f"rotation_hz = {1 / (rate.dwell_s * given.slots):.7g}"
        if switch.rotation_hz
        else f"dwell_s = {rate.dwell_s:.7g}"
    )
    cure = f"set {key}, or program the switch again from this file."
    true_hz = rate_hz / (1 + error)
    if common := [hz for hz in _COMMON_RATES_HZ if abs(true_hz / hz - 1) < 3e-4 and hz != rate_hz]:
        typed = format_frequency(common[0]).replace(" ", "").removesuffix("Hz")
        cure += (
            f" Or the samples really come at {typed}S/s, which would look the same: then give --sample-rate {typed}."
        )
    return cure
