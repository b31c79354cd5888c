"""The one MicroPython file that makes a Raspberry Pi Pico drive the switch.

A PIO state machine does all the timing, with one instruction for each slot: set the pins, then wait. Python only
starts it, so neither USB nor the garbage collector can move an edge.
"""

import math
from dataclasses import dataclass

from cdf.array.geometry import ALL_OFF, Array
from cdf.base.errors import InputError

from .chips import PORTS, Chip, find_chip

_SYSTEM_HZ = 125_000_000
_FIRST_PIN = 2
_PINS = 5  # all that `set` can drive: four control lines, then the reference
_MOST_INSTRUCTIONS = 32
_MOST_TICKS = 32  # an instruction and its longest delay
_DIVIDER_STEPS = 256  # the clock divider has 8 bits of fraction
_LEAST_TICK_HZ = 1908  # and 16 whole ones
_MOST_ROUNDING_PPM = 100  # of the 200 that a free switch is allowed; the crystal needs the rest
_LEAST_SETTLINGS = 4  # in a dwell
_LEAST_DWELL_S = 1e-6

_TEMPLATE = """\
# Aerial switch firmware, written by `cdf firmware`. Copy it to a Raspberry Pi Pico as main.py.
# To change it, change the array file and write it again: the two must agree.
#
{notes}
import machine
import rp2

machine.freq({system_hz})  # not every board starts at this


# Each line sets the pins, GP{first_pin} being the rightmost bit, and lasts one tick more than the number in brackets.
@rp2.asm_pio(set_init=(rp2.PIO.OUT_LOW,) * {pins})
def cycle():
{instructions}


switch = rp2.StateMachine(0, cycle, freq={tick_hz}, set_base=machine.Pin({first_pin}))
switch.active(1)
machine.Pin("LED", machine.Pin.OUT).on()
"""


@dataclass(frozen=True)
class _Pace:
    ticks: int  # in a slot
    tick_hz: int
    error_ppm: float  # at worst


def firmware(array: Array, chip_name: str) -> tuple[str, list[str]]:
    """The text of main.py, and what its builder needs to know."""
    chip = find_chip(chip_name)
    if not array.is_plain:
        raise InputError(
            "the firmware drives one switch for one receiver, not a moving aerial, a [second] one or a beacon; "
            "give --array a plain ring such as pico-star"
        )
    chip.check(array)
    if array.switch.sync == "clocked":
        raise InputError(
            'a Pico runs on its own crystal, so it cannot be sync = "clocked"; '
            'add a 0 (all off) to sequence and set sync = "blank", as the preset pico-star does'
        )
    if array.switch.dwell_samples is not None:
        raise InputError("a Pico does not know the receiver's sample rate; replace dwell_samples with dwell_s")
    if len(array.sequence) > _MOST_INSTRUCTIONS:
        raise InputError(
            f"the sequence has {len(array.sequence)} slots and a Pico has room for {_MOST_INSTRUCTIONS}; shorten it"
        )
    dwell_s = array.dwell_s(math.inf)
    pace = _pace(dwell_s, chip)
    notes = _notes(array, chip, dwell_s, pace)
    text = _TEMPLATE.format(
        notes="".join(f"# {note}\n" for note in notes),
        system_hz=_SYSTEM_HZ,
        first_pin=_FIRST_PIN,
        pins=_PINS,
        instructions="\n".join(_instructions(array.sequence, chip, pace.ticks)),
        tick_hz=pace.tick_hz,
    )
    return text, notes


def _pace(dwell_s: float, chip: Chip) -> _Pace:
    """The ticks in a slot, and their rate, that come nearest the dwell. They are even, so that a slot can be halved."""
    least_s = max(_LEAST_SETTLINGS * chip.settle_s, _LEAST_DWELL_S)
    most_s = _MOST_TICKS / _LEAST_TICK_HZ
    if not least_s <= dwell_s <= most_s:
        raise InputError(
            f"a Pico and the {chip.name} cannot make a dwell of {dwell_s:.4g} s; "
            f"set dwell_s from {least_s:.2g} to {math.floor(most_s * 1e3) / 1e3:g}"
        )
    paces = []
    for ticks in range(2, _MOST_TICKS + 1, 2):
        tick_hz = round(ticks / dwell_s)
        if tick_hz >= _LEAST_TICK_HZ:
            # MicroPython rounds the divider; allow for either way.
            steps = _SYSTEM_HZ * _DIVIDER_STEPS / tick_hz
            real_s = (ticks * rounded(steps) / _DIVIDER_STEPS / _SYSTEM_HZ for rounded in (math.floor, math.ceil))
            paces.append(_Pace(ticks, tick_hz, max(round(1e6 * abs(s / dwell_s - 1), 3) for s in real_s)))
    best = min(paces, key=lambda pace: (pace.error_ppm, _SYSTEM_HZ % pace.tick_hz))  # a whole divider has no jitter
    if best.error_ppm > _MOST_ROUNDING_PPM:
        raise InputError(
            f"the nearest dwell that a Pico can make is {best.error_ppm:.0f} ppm from {dwell_s:.7g} s, and only "
            f"{_MOST_ROUNDING_PPM} can be spared; set dwell_s = {best.ticks / best.tick_hz:.7g}"
        )
    return best


def _instructions(sequence: tuple[int, ...], chip: Chip, ticks: int) -> list[str]:
    """The reference is high for exactly the first half of the cycle.

    Its rise then marks the first slot however little of its bandwidth a sound card keeps. An odd count of slots has
    one that is split for the fall.
    """
    lines = []
    for slot, aerial in enumerate(sequence):
        high = min(max(len(sequence) * ticks // 2 - slot * ticks, 0), ticks)
        for reference, length in ((1, high), (0, ticks - high)):
            if length:
                levels = chip.levels(aerial) | reference << (_PINS - 1)
                name = "all off" if aerial == ALL_OFF else f"aerial {aerial}"
                lines.append(f"    set(pins, 0b{levels:0{_PINS}b})[{length - 1}]  # {name}")
    return lines


def _notes(array: Array, chip: Chip, dwell_s: float, pace: _Pace) -> list[str]:
    wires = ", ".join(f"GP{_FIRST_PIN + bit} to {line}" for bit, line in enumerate(chip.lines))
    slots = len(array.sequence)
    rounding = f", to within {math.ceil(pace.error_ppm)} ppm" if pace.error_ppm else ""
    notes = [
        f"{slots} slots of {dwell_s * 1e6:.7g} us{rounding}: {1 / (slots * dwell_s):.6g} turns a second",
        f"{chip.name}: wire {wires}, and aerial 1 to port 1; {chip.caution}",
        f"GP{_FIRST_PIN + _PINS - 1} is the reference, a 3.3 V square wave that rises as the first slot opens; "
        "an RTL-SDR does not need it",
    ]
    if dwell_s * chip.most_hz < 1:
        notes.append(
            f"this switches at {1e-3 / dwell_s:.3g} kHz, and the {chip.name} may be limited to "
            f"{chip.most_hz / 1e3:g} kHz; check its datasheet, or use the preset pico-star"
        )
    if chip.needs_load(array):
        notes.append(f"put a 50 ohm load on port {PORTS}: it is the all-off slot")
    if array.switch.sync == "free" and not array.has_marker:
        notes.append('nothing marks the cycle, so bearings will be relative; sync = "blank" is better')
    return notes
