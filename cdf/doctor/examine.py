"""The examination, in the order in which faults should be mended."""

from collections.abc import Callable, Iterator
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


def examine(given: Evidence) -> list[Finding]:
    level = check_level(given.capture)
    findings, heard_hz = [level, *check_gaps(given.capture)], list[float]()
    try:
        findings += examine_audio(given) if given.info.is_audio else _examine_iq(given, heard_hz.append)
    except InputError as error:  # one of the finder's own blocks cannot serve this set-up
        findings.append(Finding("FAULT", "set-up", f"The examination stopped: {error}."))
    if given.array and all(finding.verdict != "FAULT" for finding in findings):
        findings.append(try_finder(replace(given, frequencies_hz=given.frequencies_hz or tuple(heard_hz))))
    return findings


def _examine_iq(given: Evidence, heard_at: Callable[[float], None]) -> Iterator[Finding]:
    yield from check_channel(given)
    spectrum = Spectrum(given.capture, given.bandwidth_hz)
    candidates = picks(given, spectrum)
    heard = next(filter(None, (_hear(given, spectrum, pick) for pick in candidates)), None)
    reference = find_reference(given, given.capture) if _has_reference(given) else None
    if heard:
        if given.info.centre_hz:
            heard_at(given.info.centre_hz + heard.pick.signal.offset_hz)
        yield judge_signal(given, heard.pick, switched=True)
        yield judge_rate(given, heard.rate)
        yield _judge_losses(given, heard, reference)
        yield from _judge_slots(given, heard, reference)
        return
    if candidates:
        signal = candidates[0].signal
        yield judge_signal(given, candidates[0], switched=False)
        yield judge_stillness(given, signal, Search(given.capture, spectrum, signal, given.bandwidth_hz).widest_hz)
    else:
        yield judge_silence(bool(given.array) and finder_hears(given))
    if _has_reference(given):
        yield by_reference(given, reference, None, None)[1]


def _has_reference(given: Evidence) -> bool:
    return given.array.switch.sync == "reference" if given.array else given.info.channels > 1


def _hear(given: Evidence, spectrum: Spectrum, pick: Pick, retunes: int = 2) -> _Examined | None:
    switching = Search(given.capture, spectrum, pick.signal, given.bandwidth_hz).find(given.dwell_s, given.slots)
    if switching is None:
        return None
    rough_s = switching.channel.dwell_s
    course = trace([look.seen for look in switching.whole or switching.looks], _LEAST_SLIP_SLOTS, _has_reference(given))
    rate = Rate(1 / (1 / rough_s - course.drift), course.drift_sigma * rough_s, switching.slots)
    found, losses_s = passages(given.capture, switching, course)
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
    if retunes and abs(cycle.off_tune_hz) > _RETUNE_HZ and (again := _hear(given, spectrum, pick, retunes - 1)):
        return again
    return _Examined(pick, switching, rate, losses_s, cycle, passage.in_step)


def _judge_losses(given: Evidence, heard: _Examined, reference: Reference | None) -> Finding:
    looks = heard.switching.looks
    blind = given.array and not given.array.has_marker and not reference
    losses_s = heard.losses_s or (reference.jumps_s(given.capture) if reference else [])
    caveat = " With no all-off slot, a loss of whole slots can go unseen." if blind else ""
    return judge_slips(losses_s, looks[0].duration_s, sum(look.duration_s for look in looks), caveat)


def _judge_slots(given: Evidence, heard: _Examined, reference: Reference | None) -> Iterator[Finding]:
    array, cycle, rate = given.array, heard.cycle, heard.rate
    count = None
    if _has_reference(given):
        count, finding = by_reference(given, reference, cycle, rate)
        yield finding
    if cycle is None:
        text = "The signal is too weak or too broken to show the all-off slot, or each aerial's level and phase."
        yield Finding("note", "aerials", text, f"{STRONGER}.")
        return
    if heard.pick.mirrored and given.frequencies_hz:
        cycle = replace(cycle, phases_rad=-cycle.phases_rad)
    if array is None or rate.slots != given.slots:
        yield from (counting.unexplained(cycle), unnamed(cycle))
        return
    if array.has_marker and count is None:
        count, finding = counting.by_marker(array, cycle)
        yield finding
        if count is None:
            yield unnamed(cycle)
            return
    elif array.switch.sync == "clocked" and rate.is_as_stated(given) and heard.in_step:
        count, finding = counting.by_clock(given, array, cycle, rate.dwell_s)
        yield finding
    elif not _has_reference(given):
        yield counting.uncounted(array)
    centre_hz = given.info.centre_hz
    offset_hz = heard.pick.wanted_hz if heard.pick.mirrored else heard.pick.signal.offset_hz
    frequency_hz = centre_hz + offset_hz if centre_hz else next(iter(given.frequencies_hz), None)
    stranger = given.frequencies_hz and not (heard.pick.on_tune or heard.pick.mirrored)  # so its bearing is not known
    for finding in judge_aerials(
        replace(given, bearing_deg=None) if stranger else given, array, cycle, count, frequency_hz
    ):
        if not (stranger and finding.topic == "bearing"):
            yield finding
