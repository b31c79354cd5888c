"""The examination, in the order in which faults should be mended."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from cdf.base.errors import InputError
from cdf.doctor import count as counting
from cdf.doctor.aerials import judge_aerials, unnamed
from cdf.doctor.audio import examine_audio
from cdf.doctor.capture import check_gaps, check_level
from cdf.doctor.cycle import Cycle, measure
from cdf.doctor.evidence import Evidence
from cdf.doctor.finder import finder_hears, try_finder
from cdf.doctor.findings import STRONGER, Finding
from cdf.doctor.passages import clearest, passages
from cdf.doctor.rate import Rate, judge_rate, judge_stillness
from cdf.doctor.reference import Reference, by_reference, find_reference
from cdf.doctor.slips import judge_slips, trace
from cdf.doctor.spectrum import Spectrum
from cdf.doctor.switching import Search, Switching
from cdf.doctor.tuning import Pick, check_channel, judge_signal, judge_silence, picks

_LEAST_SLIP_SLOTS = 0.04
_LEAST_SNR_DB = 2.0  # within a slot, for its level and phase to be judged
_RETUNE_HZ = 1500.0
_BROKEN_SIGMA = 1e-3


@dataclass(frozen=True)
class _Examined:
    pick: Pick
    switching: Switching
    rate: Rate
    losses_s: list[float]
    cycle: Cycle | None  # None if it was too weak, or never stayed still
    in_step: bool


def examine(evidence: Evidence) -> list[Finding]:
    level = check_level(evidence.capture)
    findings = [level, *check_gaps(evidence.capture)]
    try:
        findings += examine_audio(evidence) if evidence.info.is_audio else _examine_iq(evidence)
    except InputError as error:  # one of the finder's own blocks cannot serve this set-up
        findings.append(Finding("FAULT", "set-up", f"The examination stopped: {error}."))
    if evidence.array and all(finding.verdict != "FAULT" for finding in findings):
        findings.append(try_finder(evidence))
    return findings


def _examine_iq(evidence: Evidence) -> Iterator[Finding]:
    yield from check_channel(evidence)
    spectrum = Spectrum(evidence.capture, evidence.bandwidth_hz)
    candidates = picks(evidence, spectrum)
    heard = next(filter(None, (_hear(evidence, spectrum, pick) for pick in candidates)), None)
    reference = find_reference(evidence, evidence.capture) if _has_reference(evidence) else None
    if heard:
        yield judge_signal(evidence, heard.pick, switched=True)
        yield judge_rate(evidence, heard.rate)
        yield _judge_losses(evidence, heard, reference)
        yield from _judge_slots(evidence, heard, reference)
        return
    if candidates:
        signal = candidates[0].signal
        yield judge_signal(evidence, candidates[0], switched=False)
        yield judge_stillness(
            evidence, signal, Search(evidence.capture, spectrum, signal, evidence.bandwidth_hz).widest_hz
        )
    else:
        yield judge_silence(bool(evidence.array) and finder_hears(evidence))
    if _has_reference(evidence):
        yield by_reference(evidence, reference, None, None)[1]


def _has_reference(evidence: Evidence) -> bool:
    return evidence.array.switch.sync == "reference" if evidence.array else evidence.info.channels > 1


def _hear(evidence: Evidence, spectrum: Spectrum, pick: Pick, retunes: int = 2) -> _Examined | None:
    switching = Search(evidence.capture, spectrum, pick.signal, evidence.bandwidth_hz).find(
        evidence.dwell_s, evidence.slots
    )
    if switching is None:
        return None
    rough_s = switching.channel.dwell_s
    course = trace(
        [look.seen for look in switching.whole or switching.looks], _LEAST_SLIP_SLOTS, _has_reference(evidence)
    )
    rate = Rate(1 / (1 / rough_s - course.drift), course.drift_sigma * rough_s, switching.slots)
    found, losses_s = passages(evidence.capture, switching, course)
    if len(losses_s) > max(2, len(switching.looks) / 4):  # too seldom still for the rate to be measured finely
        rate = replace(rate, sigma=max(rate.sigma, _BROKEN_SIGMA))
    elif losses_s:  # a little of each may have passed for drift
        rate = replace(rate, sigma=4 * rate.sigma)
    if not found or len(losses_s) > max(2, len(switching.looks) / 2):
        return _Examined(pick, switching, rate, losses_s, None, False)
    passage = clearest(found)
    cycle = measure(passage, switching, spectrum.noise_per_hz)
    if cycle.snr_db < _LEAST_SNR_DB or switching.slots == 1:
        return _Examined(pick, switching, rate, losses_s, None, False)
    # The centre of a switched signal's power is only roughly its carrier.
    pick = pick.at(pick.signal.offset_hz + cycle.off_tune_hz)
    if retunes and abs(cycle.off_tune_hz) > _RETUNE_HZ and (again := _hear(evidence, spectrum, pick, retunes - 1)):
        return again
    return _Examined(pick, switching, rate, losses_s, cycle, passage.in_step)


def _judge_losses(evidence: Evidence, heard: _Examined, reference: Reference | None) -> Finding:
    looks = heard.switching.looks
    blind = evidence.array and not evidence.array.has_marker and not reference
    losses_s = heard.losses_s or (reference.jumps_s(evidence.capture) if reference else [])
    caveat = " With no all-off slot, a loss of whole slots can go unseen." if blind else ""
    return judge_slips(losses_s, looks[0].duration_s, sum(look.duration_s for look in looks), caveat)


def _judge_slots(evidence: Evidence, heard: _Examined, reference: Reference | None) -> Iterator[Finding]:
    array, cycle, rate = evidence.array, heard.cycle, heard.rate
    count = None
    if _has_reference(evidence):
        count, finding = by_reference(evidence, reference, cycle, rate)
        yield finding
    if cycle is None:
        text = "The signal is too weak or too broken to show the marker, or each aerial's level and phase."
        yield Finding("note", "aerials", text, f"{STRONGER}.")
        return
    if heard.pick.mirrored and evidence.frequencies_hz:
        cycle = replace(cycle, phases_rad=-cycle.phases_rad)
    if array is None or rate.slots != evidence.slots:
        yield from (counting.unexplained(cycle), unnamed(cycle))
        return
    if array.has_marker and count is None:
        count, finding = counting.by_marker(array, cycle)
        yield finding
        if count is None:
            yield unnamed(cycle)
            return
    elif array.switch.sync == "clocked" and rate.is_as_stated(evidence) and heard.in_step:
        count, finding = counting.by_clock(evidence, array, cycle, rate.dwell_s)
        yield finding
    elif not _has_reference(evidence):
        yield counting.uncounted(array)
    centre_hz = evidence.info.centre_hz
    offset_hz = heard.pick.wanted_hz if heard.pick.mirrored else heard.pick.signal.offset_hz
    frequency_hz = centre_hz + offset_hz if centre_hz else next(iter(evidence.frequencies_hz), None)
    stranger = evidence.frequencies_hz and not (
        heard.pick.on_tune or heard.pick.mirrored
    )  # so its bearing is not known
    for finding in judge_aerials(
        replace(evidence, bearing_deg=None) if stranger else evidence, array, cycle, count, frequency_hz
    ):
        if not (stranger and finding.topic == "bearing"):
            yield finding
