"""What `cdf log` would make of the same samples."""

from collections import Counter

from cdf.base.errors import InputError
from cdf.doctor.evidence import Evidence
from cdf.doctor.findings import Finding
from cdf.dsp.report.finder import LEAST_CYCLES
from cdf.engine.pipeline import Pipeline
from cdf.model.records import UNCALIBRATED, Report, usable
from cdf.model.settings import DEFAULT_WINDOW_S, Settings
from cdf.model.stream import End


def _window_s(given: Evidence) -> float:
    return max(DEFAULT_WINDOW_S, (LEAST_CYCLES + 0.05) * given.slots * (given.dwell_s or 0))


def _reports(given: Evidence) -> list[Report]:
    settings = Settings(
        array=given.array,
        frequencies_hz=given.frequencies_hz,
        bandwidth_hz=given.bandwidth_hz,
        window_s=_window_s(given),
    )
    return [event for event in Pipeline(settings).run([*given.capture.blocks, End()]) if isinstance(event, Report)]


def finder_hears(given: Evidence) -> bool:
    """Knowing the switch, it can hear a signal that is too weak for the doctor."""
    try:
        return any(report.bearings for report in _reports(given))
    except InputError:
        return False


def try_finder(given: Evidence) -> Finding:
    try:
        reports = _reports(given)
    except InputError as error:
        return Finding("FAULT", "trial", f"cdf cannot use this set-up: {error}.")
    bearings = [bearing for report in reports for bearing in report.bearings]
    flags = Counter(flag for bearing in bearings for flag in bearing.flags)
    trusted = sum(usable(set(bearing.flags) - {UNCALIBRATED}) for bearing in bearings)  # that comes after the doctor
    text = f"From these samples cdf gives {len(bearings)} bearings, {trusted} of them usable."
    if flags:
        text += f" Flags: {', '.join(f'{flag} {number}' for flag, number in flags.most_common())}."
    if _window_s(given) > DEFAULT_WINDOW_S:
        text += f" It needs --window {_window_s(given):.3g} or more."
    if 2 * trusted > len(bearings):
        return Finding("ok", "trial", text)
    return Finding("note", "trial", text + "".join(f" It says: {note}." for r in reports for note in r.notes))
