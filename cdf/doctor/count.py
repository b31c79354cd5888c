"""Which slot is the first: by the all-off slot, the sample clock or the reference."""

from dataclasses import dataclass

import numpy as np

from cdf.array.geometry import Array
from cdf.base.errors import listed
from cdf.base.units import wrap
from cdf.doctor.cycle import DARK_DB, Cycle
from cdf.doctor.evidence import Evidence
from cdf.doctor.findings import Finding
from cdf.dsp.timing.signal_clock import FIRST_SIGHT_SLOTS
from cdf.dsp.timing.start import MOST_DELAY_SLOTS

_FAINT_DB = -3.0


@dataclass(frozen=True)
class FirstSlot:
    shifts: tuple[int, ...]  # each slot of the measured cycle that could be the first of the sequence
    offset_samples: float | None = None  # as measured, where that key can move the count


def by_marker(array: Array, cycle: Cycle) -> tuple[FirstSlot | None, Finding]:
    live, levels_db = array.live, cycle.levels_db
    depths_db = np.array([np.roll(levels_db, -shift)[~live].max() for shift in range(len(live))])
    best_db = float(depths_db.min())
    if best_db > _FAINT_DB:
        return None, Finding(
            "FAULT",
            "sync",
            "No all-off slot is seen: every slot carries the signal."
            if levels_db.min() > _FAINT_DB
            else "The all-off slots are not where the sequence puts them.",
            "check the line that turns the switch off (V4 on a PE42482) or the load on its spare port. If the signal "
            "is getting round the switch, screen the switch and the receiver, and move the transmitter further off.",
        )
    shifts = tuple(np.flatnonzero(depths_db < max(DARK_DB, best_db + 1.5)).tolist())
    if len(shifts) > 1:
        text = f"{len(shifts)} slots are quiet enough to be the all-off slot, so cdf cannot tell which it is."
        return FirstSlot(shifts), Finding("note", "sync", text)
    text = f"The all-off slot is seen, {-best_db:.0f} dB down."
    if best_db > DARK_DB:
        cure = "screen the switch and the receiver, or use a switch with better isolation."
        return FirstSlot(shifts), Finding("note", "sync", f"{text} That is shallow: the signal is leaking in.", cure)
    return FirstSlot(shifts), Finding("ok", "sync", text)


def by_clock(given: Evidence, array: Array, cycle: Cycle, dwell_s: float) -> tuple[FirstSlot, Finding]:
    per_dwell = dwell_s * given.info.sample_rate_hz
    opens = (cycle.opens_s * given.info.sample_rate_hz - array.switch.offset_samples) / per_dwell
    late = wrap(opens, 1) * per_dwell
    count = FirstSlot((-round(opens) % given.slots,), array.switch.offset_samples + late)
    loose = given.info.loose_start
    where = f"{abs(late):.1f} samples {'after' if late > 0 else 'before'} the array file puts them"
    if abs(late) < FIRST_SIGHT_SLOTS * per_dwell + 0.5 and (array.switch.offset_samples or not loose):
        return count, Finding("ok", "sync", f"The switch runs on the sample clock, and it changes aerial {where}.")
    cure = (
        f"if that is the receiver's delay, set offset_samples = {count.offset_samples:.1f}. It may be "
        f"out by whole slots of {per_dwell:.6g} samples too, and the aerials' numbers with it; --bearing shows that."
    )
    forgiven = loose and abs(late) < MOST_DELAY_SLOTS * per_dwell
    return count, Finding("note" if forgiven else "FAULT", "sync", f"The edges come {where}.", cure)


def uncounted(array: Array) -> Finding:
    if array.switch.sync != "free":
        return Finding("note", "sync", "After the fault above, nothing says which slot is the first.")
    return Finding(
        "note",
        "sync",
        'With sync = "free" nothing marks the first slot, so bearings are relative.',
        'give --known-bearing to the other commands, or add an all-off slot and use sync = "blank".',
    )


def unexplained(cycle: Cycle) -> Finding:
    """With no array file, or one whose sequence does not match."""
    dark = np.count_nonzero(cycle.levels_db < DARK_DB)
    if not dark:
        return Finding("note", "sync", "No slot is silent, so the switch has no all-off slot.")
    depths = listed(f"{-level_db:.0f}" for level_db in cycle.levels_db[cycle.levels_db < DARK_DB])
    if dark == 1:
        return Finding("note", "sync", f"One slot is {depths} dB down, as an all-off slot or an unplugged port is.")
    return Finding("note", "sync", f"{dark} slots are down by {depths} dB: all-off slots, or dead aerials.")
