"""Each aerial's level and phase, and what is wrong with them."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import ALL_OFF, Array, spans_plane
from cdf.array.steering import electrical_rad
from cdf.base.errors import listed
from cdf.base.units import wrap
from cdf.doctor.count import FirstSlot
from cdf.doctor.cycle import DARK_DB, Cycle
from cdf.doctor.direction import TOLERANCE_DEG, judge_direction
from cdf.doctor.evidence import Evidence
from cdf.doctor.findings import STRONGER, Finding
from cdf.doctor.wiring import LEAST_SIZE, Fit, Slip, double_swaps, fit_wave, slips, stuck_line

_WEAK_DB = -6.0
_MOST_SIGMA_DEG = 4.0
_NO_SIZE = 0.1  # of the phases that the horizon would give: a few degrees, which unequal leads make too
_GOOD_FIT_DEG = 10.0  # rms
_MENDED = 0.35  # of the misfit, is the most that a slip may leave if it is to be named
# Two pairs can be chosen in hundreds of ways, and one may fit by chance, so they must fit more closely.
_TWICE_MENDED, _TWICE_MENDED_DEG = 0.2, 7.0
_MOST_RIPPLE_DB = 2.0  # rms; slips in the wiring leave the levels alone, but reflections do not
_ELSEWHERE = "move the transmitter and run the doctor again: a reflection moves with it, and a fault does not"


def table(cycle: Cycle, shift: int = 0, names: tuple[int, ...] = (), fit: Fit | None = None) -> list[str]:
    """By aerial if their `names` are known, or else by slot."""
    levels_db, phases_rad = np.roll(cycle.levels_db, -shift), np.roll(cycle.phases_rad, -shift)
    phases_deg = (np.degrees(phases_rad - phases_rad[np.isfinite(phases_rad)][0]) + 180) % 360 - 180
    rows = [f"{'aerial' if names else 'slot':>6}  level_db  phase_deg" + "  error_deg" * bool(fit)]
    for slot, name in enumerate(names or range(1, len(levels_db) + 1)):
        angles_deg = [phases_deg[slot], *([fit.errors_deg[slot]] if fit else [])]
        angles = "".join(f"{round(angle):+11}" if math.isfinite(angle) else f"{'-':>11}" for angle in angles_deg)
        rows.append(f"{'off' if name == ALL_OFF else name:>6}  {levels_db[slot]:+z8.1f}{angles}")
    return rows


def unnamed(cycle: Cycle) -> Finding:
    dark = np.flatnonzero(cycle.levels_db < DARK_DB)
    text = f"Each slot in turn, from {cycle.start_s:.2f} to {cycle.stop_s:.2f} s; which aerial is which is not known."
    return Finding("note", "aerials", text, table=table(cycle, int(dark[0]) + 1 if len(dark) else 0))


def judge_aerials(
    given: Evidence, array: Array, cycle: Cycle, count: FirstSlot | None, hz: float | None
) -> Iterator[Finding]:
    """`hz` is the signal's frequency, if that is known."""
    shifts = count.shifts if count else tuple(range(given.slots))
    sure = math.degrees(cycle.sigma_rad) < _MOST_SIGMA_DEG
    fits = {shift: _fit(given, array, cycle, shift, hz) for shift in shifts} if sure else {}
    likely = _likeliest(shifts, fits, given.bearing_deg if count else None)
    shift, fit = likely[0], fits.get(likely[0])
    names = array.sequence if count and len(likely) <= 2 else ()  # with more dead slots, any numbers would be a guess
    when = f"from {cycle.start_s:.2f} to {cycle.stop_s:.2f} s"
    yield Finding("ok", "levels", f"As heard {when}:", table=table(cycle, shift, names, fit))

    levels_db = np.roll(cycle.levels_db, -shift)
    if low := _below(array, levels_db, DARK_DB):
        options = [_below(array, np.roll(cycle.levels_db, -other), DARK_DB) for other in likely]
        yield _dead(array, options if count else None, len(low))
        return
    if low := _below(array, levels_db, _WEAK_DB):
        who = _who(low) if count else "An aerial is"
        yield Finding("note", "aerials", f"{who} 6 dB or more below the rest.", f"check its lead, or {_ELSEWHERE}.")
    if fit is None or hz is None:
        cause, cure = ("too noisy", f"{STRONGER}.") if hz else ("of no use without a frequency", "give --frequency.")
        yield Finding("note", "phases", f"The phases are {cause}, so the wiring was not checked.", cure)
        return
    ripple_db = float(levels_db[array.live].std())
    phases = _judge_phases(given, array, _phases_rad(array, cycle, shift), hz, fit, ripple_db, bool(count))
    yield phases
    if phases.verdict != "FAULT" and fit.size > _NO_SIZE:
        yield judge_direction(given, array, fit, count, trusted=phases.verdict == "ok")


def _phases_rad(array: Array, cycle: Cycle, shift: int) -> NDArray[np.float64]:
    return np.where(array.live, np.roll(cycle.phases_rad, -shift), np.nan)


def _fit(given: Evidence, array: Array, cycle: Cycle, shift: int, hz: float | None) -> Fit | None:
    phases_rad = _phases_rad(array, cycle, shift)
    heard_m = array.slot_positions_m[np.isfinite(phases_rad)]
    if hz is None or not spans_plane(heard_m - heard_m[:1]):
        return None
    return fit_wave(electrical_rad(array.slot_positions_m, hz), phases_rad, given.bearing_deg)


def _likeliest(shifts: tuple[int, ...], fits: dict[int, Fit | None], bearing_deg: float | None) -> list[int]:
    """The counts that fit a wave about as well as any, and from the known bearing if some do."""
    known = {shift: fit for shift, fit in fits.items() if fit}
    if len(known) < len(shifts):
        return list(shifts)
    best_deg = min(fit.rms_deg for fit in known.values())
    good = sorted((s for s in shifts if known[s].rms_deg < 1.5 * best_deg + 5), key=lambda s: known[s].rms_deg)
    if bearing_deg is None:
        return good
    return [s for s in good if abs(wrap(known[s].bearing_deg - bearing_deg, 360)) < 1.5 * TOLERANCE_DEG] or good


def _below(array: Array, levels_db: NDArray[np.float64], limit_db: float) -> list[int]:
    return sorted(set(np.array(array.sequence)[array.live & (levels_db < limit_db)].tolist()))


def _who(aerials: list[int]) -> str:
    return f"Aerial {aerials[0]} is" if len(aerials) == 1 else f"Aerials {listed(aerials)} are"


def _dead(array: Array, options: list[list[int]] | None, number: int) -> Finding:
    cure = f"check the lead, the plugs and the port. If they are sound, {_ELSEWHERE}."
    if number > array.aerials.total / 2:  # there are too many ways to tell which
        live = len(array.used_aerials) - number
        text = f"Only {live} of the {len(array.used_aerials)} aerials {'carries' if live == 1 else 'carry'} the signal."
        return Finding("FAULT", "aerials", text, "check the other leads and plugs, and the switch's control lines.")
    if options is None:
        text = f"{'An aerial is' if number == 1 else f'{number} aerials are'} dead, or in a deep null."
        return Finding("FAULT", "aerials", text, f"unplug each in turn to find which; then {cure}")
    text = f"{_who(options[0])} dead, or in a deep null."
    if others := sorted({listed(option) for option in options} - {listed(options[0])}):
        text += f" It could as well be {listed(others, 'or')}, since a dead aerial looks like the all-off slot."
    elif array.has_marker:
        text += " That mimics the all-off slot, and stops cdf from locking to the switch."
    return Finding("FAULT", "aerials", text, cure)


def _judge_phases(
    given: Evidence, array: Array, phases_rad: NDArray[np.float64], hz: float, fit: Fit, ripple_db: float, counted: bool
) -> Finding:
    if line := stuck_line(array, phases_rad):
        text = f"The ports are heard in identical pairs, so the switch's {line} address line is stuck."
        return Finding("FAULT", "phases", text, "check that wire at both ends.")
    if fit.rms_deg < _GOOD_FIT_DEG and fit.size > LEAST_SIZE:
        return Finding("ok", "phases", f"They fit one wave, to {fit.rms_deg:.0f}° rms.")
    if fit.rms_deg < _GOOD_FIT_DEG and fit.size <= _NO_SIZE:
        text = "They are nearly the same at every port, so there is no bearing. That is right in a bench test."
        return Finding("note", "phases", text, "with aerials connected, check --frequency and the switch's screening.")
    if fit.rms_deg < _GOOD_FIT_DEG:
        return Finding(
            "note",
            "phases",
            f"They fit one wave, but are only {fit.size:.0%} of the size that a wave from the horizon would give.",
            "unless the signal comes from above, check diameter_m, the order of the leads and the switch's screening.",
        )
    known_deg = given.bearing_deg if counted else None
    good = _explanations(array, phases_rad, hz, fit, known_deg) if ripple_db < _MOST_RIPPLE_DB else []
    if not good:
        return Finding(
            "note",
            "phases",
            f"They fit one wave badly, to {fit.rms_deg:.0f}° rms, and no single mistake in the wiring explains that.",
            "in the open with one transmitter, check the array's size and the order of the leads. If those are right, "
            "unequal leads or coupling are the cause, and `cdf calibrate` is the cure.",
        )
    best, *others = good
    text = f"They fit one wave badly, to {fit.rms_deg:.0f}° rms, but to {best.fit.rms_deg:.0f}° if {best.text}."
    cure = f"{best.cure}."
    if others:
        text += f" From this bearing it would look the same if {', or if '.join(slip.text for slip in others[:4])}."
        cure = f"move the transmitter about 70° round and run the doctor again; for the fault named both times, {cure}"
    if not counted:
        text += " The numbers are the table's slots, since nothing says which aerial is the first."
    return Finding("FAULT", "phases", text, cure)


def _explanations(
    array: Array, phases_rad: NDArray[np.float64], hz: float, fit: Fit, known_deg: float | None
) -> list[Slip]:
    """The slips that would mend the fit about as well as any, best first; from the known bearing, if some do."""

    def mending(found: Iterator[Slip], share: float, most_deg: float) -> list[Slip]:
        return [slip for slip in found if slip.fit.rms_deg < min(share * fit.rms_deg, most_deg)]

    def agreeing(found: list[Slip]) -> list[Slip]:
        if known_deg is None:
            return found
        return [slip for slip in found if abs(wrap(slip.fit.bearing_deg - known_deg, 360)) < 1.5 * TOLERANCE_DEG]

    def closest(found: list[Slip]) -> list[Slip]:
        found = sorted(found, key=lambda slip: slip.fit.rms_deg)
        return [slip for slip in found if slip.fit.rms_deg < 1.5 * found[0].fit.rms_deg + 3]

    # With few aerials, any error can pass for some slip, so it must be a large one.
    if fit.rms_deg <= _GOOD_FIT_DEG * (1.3 if len(array.used_aerials) > 5 else 2.5):
        return []
    singles = closest(mending(slips(array, hz, phases_rad), _MENDED, 1.3 * _GOOD_FIT_DEG))
    if agreeing(singles) and singles[0].fit.rms_deg < _TWICE_MENDED_DEG:
        return agreeing(singles)
    doubles = agreeing(mending(double_swaps(array, hz, phases_rad), _TWICE_MENDED, _TWICE_MENDED_DEG))
    return closest(agreeing(singles) + doubles) or singles
