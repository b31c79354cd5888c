"""The examination, in the order in which faults should be mended."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from cdf.doctor import count as counting
from cdf.doctor.aerials import judge_aerials, unnamed
from cdf.doctor.audio import examine_audio
from cdf.doctor.capture import check_gaps, check_level
from cdf.doctor.case import Case
from cdf.doctor.cycle import Cycle, measure
from cdf.doctor.finder import finder_hears, try_finder
from cdf.doctor.findings import STRONGER, Finding
from cdf.doctor.passages import clearest, passages
from cdf.doctor.rate import Rate, judge_rate, judge_stillness
from cdf.doctor.reference import Reference, by_reference, find_reference
from cdf.doctor.slips import judge_slips, trace
from cdf.doctor.spectrum import Spectrum
from cdf.doctor.switching import Search, Switching
from cdf.doctor.tuning import Pick, check_channel, judge_signal, judge_silence, picks
from cdf.errors import InputError

_LEAST_SLIP_SLOTS = 0.04
_LEAST_SNR_DB = 2.0  # within a slot, for its level and phase to be judged
_RETUNE_HZ = 1500.0
_BROKEN_SIGMA = 1e-3


@dataclass(frozen=True)
class _Heard:
    pick: Pick
    switching: Switching
    rate: Rate
    losses_s: list[float]
    cycle: Cycle | None  # None if it was too weak, or never stayed still
    in_step: bool


def examine(case: Case) -> list[Finding]:
    level = check_level(case.capture)
    findings = [level, *check_gaps(case.capture)]
    try:
        findings += examine_audio(case) if case.info.is_audio else _examine_iq(case)
    except InputError as error:  # one of the finder's own blocks cannot serve this set-up
        findings.append(Finding("FAULT", "set-up", f"The examination stopped: {error}."))
    if case.array and all(finding.verdict != "FAULT" for finding in findings):
        findings.append(try_finder(case))
    return findings


def _examine_iq(case: Case) -> Iterator[Finding]:
    yield from check_channel(case)
    spectrum = Spectrum(case.capture, case.bandwidth_hz)
    candidates = picks(case, spectrum)
    heard = next(filter(None, (_hear(case, spectrum, pick) for pick in candidates)), None)
    reference = find_reference(case, case.capture) if _has_reference(case) else None
    if heard:
        yield judge_signal(case, heard.pick, switched=True)
        yield judge_rate(case, heard.rate)
        yield _judge_losses(case, heard, reference)
        yield from _judge_slots(case, heard, reference)
        return
    if candidates:
        signal = candidates[0].signal
        yield judge_signal(case, candidates[0], switched=False)
        yield judge_stillness(case, signal, Search(case.capture, spectrum, signal, case.bandwidth_hz).widest_hz)
    else:
        yield judge_silence(bool(case.array) and finder_hears(case))
    if _has_reference(case):
        yield by_reference(case, reference, None, None)[1]


def _has_reference(case: Case) -> bool:
    return case.array.switch.sync == "reference" if case.array else case.info.channels > 1


def _hear(case: Case, spectrum: Spectrum, pick: Pick, retunes: int = 2) -> _Heard | None:
    switching = Search(case.capture, spectrum, pick.signal, case.bandwidth_hz).find(case.dwell_s, case.slots)
    if switching is None:
        return None
    rough_s = switching.channel.dwell_s
    course = trace([look.seen for look in switching.whole or switching.looks], _LEAST_SLIP_SLOTS, _has_reference(case))
    rate = Rate(1 / (1 / rough_s - course.drift), course.drift_sigma * rough_s, switching.slots)
    found, losses_s = passages(case.capture, switching, course)
    if len(losses_s) > max(2, len(switching.looks) / 4):  # too seldom still for the rate to be measured finely
        rate = replace(rate, sigma=max(rate.sigma, _BROKEN_SIGMA))
    elif losses_s:  # a little of each may have passed for drift
        rate = replace(rate, sigma=4 * rate.sigma)
    if not found or len(losses_s) > max(2, len(switching.looks) / 2):
        return _Heard(pick, switching, rate, losses_s, None, False)
    passage = clearest(found)
    cycle = measure(passage, switching, spectrum.noise_per_hz)
    if cycle.snr_db < _LEAST_SNR_DB or switching.slots == 1:
        return _Heard(pick, switching, rate, losses_s, None, False)
    # The centre of a switched signal's power is only roughly its carrier.
    pick = pick.at(pick.signal.offset_hz + cycle.off_tune_hz)
    if retunes and abs(cycle.off_tune_hz) > _RETUNE_HZ and (again := _hear(case, spectrum, pick, retunes - 1)):
        return again
    return _Heard(pick, switching, rate, losses_s, cycle, passage.in_step)


def _judge_losses(case: Case, heard: _Heard, reference: Reference | None) -> Finding:
    looks = heard.switching.looks
    blind = case.array and not case.array.has_marker and not reference
    losses_s = heard.losses_s or (reference.jumps_s(case.capture) if reference else [])
    caveat = " With no all-off slot, a loss of whole slots can go unseen." if blind else ""
    return judge_slips(losses_s, looks[0].duration_s, sum(look.duration_s for look in looks), caveat)


def _judge_slots(case: Case, heard: _Heard, reference: Reference | None) -> Iterator[Finding]:
    array, cycle, rate = case.array, heard.cycle, heard.rate
    count = None
    if _has_reference(case):
        count, finding = by_reference(case, reference, cycle, rate)
        yield finding
    if cycle is None:
        text = "The signal is too weak or too broken to show the marker, or each aerial's level and phase."
        yield Finding("note", "aerials", text, f"{STRONGER}.")
        return
    if heard.pick.mirrored and case.frequencies_hz:
        cycle = replace(cycle, phases_rad=-cycle.phases_rad)
    if array is None or rate.slots != case.slots:
        yield from (counting.unexplained(cycle), unnamed(cycle))
        return
    if array.has_marker and count is None:
        count, finding = counting.by_marker(array, cycle)
        yield finding
        if count is None:
            yield unnamed(cycle)
            return
    elif array.switch.sync == "clocked" and rate.is_as_stated(case) and heard.in_step:
        count, finding = counting.by_clock(case, array, cycle, rate.dwell_s)
        yield finding
    elif not _has_reference(case):
        yield counting.uncounted(array)
    centre_hz = case.info.centre_hz
    offset_hz = heard.pick.wanted_hz if heard.pick.mirrored else heard.pick.signal.offset_hz
    frequency_hz = centre_hz + offset_hz if centre_hz else next(iter(case.frequencies_hz), None)
    stranger = case.frequencies_hz and not (heard.pick.on_tune or heard.pick.mirrored)  # so its bearing is not known
    for finding in judge_aerials(
        replace(case, bearing_deg=None) if stranger else case, array, cycle, count, frequency_hz
    ):
        if not (stranger and finding.topic == "bearing"):
            yield finding
