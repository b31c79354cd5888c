"""What `cdf log` would make of the same samples."""

from collections import Counter

from cdf.doctor.case import Case
from cdf.doctor.findings import Finding
from cdf.dsp.finder import LEAST_CYCLES
from cdf.errors import InputError
from cdf.pipeline import Pipeline
from cdf.records import Report
from cdf.settings import DEFAULT_WINDOW_S, Settings
from cdf.stream import End


def _window_s(case: Case) -> float:
    return max(DEFAULT_WINDOW_S, (LEAST_CYCLES + 0.05) * case.slots * (case.dwell_s or 0))


def _reports(case: Case) -> list[Report]:
    settings = Settings(
        array=case.array, frequencies_hz=case.frequencies_hz, bandwidth_hz=case.bandwidth_hz, window_s=_window_s(case)
    )
    return [event for event in Pipeline(settings).run([*case.capture.blocks, End()]) if isinstance(event, Report)]


def finder_hears(case: Case) -> bool:
    """Knowing the switch, it can hear a signal that is too weak for the doctor."""
    try:
        return any(report.bearings for report in _reports(case))
    except InputError:
        return False


def try_finder(case: Case) -> Finding:
    try:
        reports = _reports(case)
    except InputError as error:
        return Finding("FAULT", "finder", f"The finder refuses this set-up: {error}.")
    bearings = [bearing for report in reports for bearing in report.bearings]
    flags = Counter(flag for bearing in bearings for flag in bearing.flags)
    trusted = sum(not bearing.flags for bearing in bearings)
    text = f"From these samples the finder gives {len(bearings)} bearings, {trusted} of them with no flag."
    if flags:
        text += f" Flags: {', '.join(f'{flag} {number}' for flag, number in flags.most_common())}."
    if _window_s(case) > DEFAULT_WINDOW_S:
        text += f" It needs --window {_window_s(case):.3g} or more."
    if 2 * trusted > len(bearings):
        return Finding("ok", "finder", text)
    return Finding("note", "finder", text + "".join(f" It says: {note}." for r in reports for note in r.notes))
