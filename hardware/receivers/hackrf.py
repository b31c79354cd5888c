"""A HackRF, with an Opera Cake if the array is `clocked`: `hackrf` or `hackrf:key=value,...`."""

import re
import shutil
import sys
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.model.settings import SourceOptions
from cdf.model.stream import Source

from . import address, operacake, tuning
from .link import Alive, Fault, GainSet, Link, Loss, Piece, now_s
from .live import Receiver, Step
from .program import Program, run, tidy_up
from .steps import plan_steps

_RATES_HZ = (8e6, 10e6, 12e6, 16e6, 20e6)  # below the first, its filter lets aliases in
_RANGE_HZ = 1e6, 6e9
_NUMBERS = {"board": range(8), "amp": range(2), "lna": range(0, 41, 8), "vga": range(0, 63, 2)}
_DEFAULT_LNA_DB, _DEFAULT_VGA_DB = 16, 20
_SETTLING_S = 0.1  # hackrf_transfer may start the stream before it tunes
_REPORT_DELAY_S = 0.1  # between its asking the HackRF about overruns and the answer reaching us
_LONGEST_HOLD_S = 5.0
_CURES = {
    "not found": "no such HackRF is plugged in; check the cable and any serial=, and that `hackrf_info` finds it",
    "busy": "the HackRF is in use; close the other program",
    "Access denied": "no permission to open the HackRF; join the group plugdev, then plug it in again",
    "(-1005)": "the HackRF's firmware is too old; update it to 2023.01.1 or later",
    "invalid option": "the HackRF's programs are too old; install version 2022.09.1 or later",
    "Couldn't transfer": "the HackRF stopped sending; check the cable and the power supply",
}


@dataclass(frozen=True)
class _Job:
    device: list[str]  # the arguments that choose the HackRF
    transfer: list[str]
    rate_hz: int
    gain_db: int  # as --gain counts it
    board: int
    time_mode: list[str]  # empty with no Opera Cake
    hold: bool  # only the sample count tells the aerials apart


def open_receiver(name: str, options: SourceOptions) -> Source:
    keys = address.keys(name, ["serial", *_NUMBERS])
    address.allow_only(name, options, address.TUNER)
    device = ["-d", keys.pop("serial")] if "serial" in keys else []
    numbers = {key: _number(key, text) for key, text in keys.items()}
    lna_db, vga_db = _gains_db(options, numbers)
    rate_hz = options.sample_rate_hz
    if rate_hz and (rate_hz % 1 or not 2e6 <= rate_hz <= 20e6):
        raise InputError(f"a HackRF cannot sample at {rate_hz:.9g} S/s; use a whole number from 2M to 20M")
    rates_hz = [rate_hz] if rate_hz else list(_RATES_HZ)
    cake = options.array if options.array and options.array.switch.sync == "clocked" else None
    if "board" in numbers and not cake:
        raise InputError('board= chooses an Opera Cake, which needs an --array with sync = "clocked"')
    if cake:
        rates_hz = operacake.usable_rates_hz(cake, rates_hz)
    steps = []
    for info in plan_steps(name, options, rates_hz, "ci8", _RANGE_HZ, flat=tuning.FLAT_SHARE):
        tuned_hz = tuning.corrected_hz(info.centre_hz or 0, options.ppm)
        if not _RANGE_HZ[0] <= tuned_hz <= _RANGE_HZ[1]:
            raise InputError(f"a HackRF does not tune to {format_frequency(tuned_hz)}; it covers 1 MHz to 6000 MHz")
        rate_hz = round(info.sample_rate_hz)
        settings = {"-f": tuned_hz, "-s": rate_hz, "-l": lna_db, "-g": vga_db}
        settings |= {"-a": numbers.get("amp", 0), "-p": int(options.bias_tee)}
        job = _Job(
            device=device,
            transfer=["-r", "-", "-B", *(str(word) for pair in settings.items() for word in pair)],
            rate_hz=rate_hz,
            gain_db=lna_db + vga_db,
            board=numbers.get("board", 0),
            time_mode=operacake.time_mode(cake, rate_hz) if cake else [],
            hold=bool(cake and not cake.has_marker),
        )
        steps.append(Step(replace(info, loose_start=bool(cake), unclocked=not cake), partial(_link, job)))
    _require(name, ["hackrf_transfer", "hackrf_operacake", "hackrf_info"] if cake else ["hackrf_transfer"])
    return Receiver(name, *steps)


def _require(name: str, programs: list[str]) -> None:
    if sys.platform == "win32":
        raise InputError(f"{name} needs Linux or macOS; on Windows use soapy:driver=hackrf or gnuradio://")
    for program in programs:
        if shutil.which(program) is None:
            raise InputError(
                f"{name} needs the program {program}; on Debian or Raspberry Pi OS: sudo apt install hackrf"
            )


def _number(key: str, text: str) -> int:
    allowed = _NUMBERS[key]
    if text not in map(str, allowed):
        steps = f" in steps of {allowed.step}" if allowed.step > 1 else ""
        raise InputError(f"a HackRF has no {key}={text}; give 0 to {allowed[-1]}{steps}")
    return int(text)


def _gains_db(options: SourceOptions, numbers: dict[str, int]) -> tuple[int, int]:
    """Of the LNA and the VGA. --gain is their sum, shared about evenly."""
    gain_db = options.gain_db
    if gain_db is None:
        return numbers.get("lna", _DEFAULT_LNA_DB), numbers.get("vga", _DEFAULT_VGA_DB)
    if gain_db == "track":
        raise InputError(
            "hackrf_transfer cannot change the gain while it runs, so there is no --gain track; give 0 to 102 dB, "
            "or with no Opera Cake use the source soapy:driver=hackrf"
        )
    if numbers.keys() & {"lna", "vga"}:
        raise InputError("--gain sets both lna and vga; give one or the other")
    if gain_db == "auto" or not 0 <= gain_db <= 102:
        raise InputError(f"a HackRF has no --gain {gain_db}; give 0 to 102 dB")
    lna_db = min(40, 8 * round(gain_db / 16))
    return lna_db, 2 * round((gain_db - lna_db) / 2)


def _link(job: _Job) -> Link:
    with ExitStack() as stack:
        if job.time_mode:
            yield from _start_switch(job, stack)
        program = stack.enter_context(closing(Program(["hackrf_transfer", *job.device, *job.transfer])))
        yield GainSet(job.gain_db, job.gain_db)
        yield from _samples(program, job)
        raise Fault(_explain("hackrf_transfer", program.said))


def _start_switch(job: _Job, stack: ExitStack) -> Generator[None, None, None]:
    """Before every stream, since the plan is lost with the power. This also puts it back at its first entry."""
    _, said = yield from run(["hackrf_info"])
    if operacake.is_pro(said, job.device[-1] if job.device else ""):
        raise Fault(
            "this is a HackRF Pro, which does not time an Opera Cake by the samples that it sends, so the bearings "
            "would be wrong; use a HackRF One, or the Pico switch"
        )
    command = ["hackrf_operacake", *job.device, "-o", str(job.board)]
    worked, said = yield from run([*command, "-l"])
    if worked and job.board not in (found := operacake.boards(said)):
        cure = f"use hackrf:board={found[0]}" if found else "check that it is seated on the HackRF's headers"
        raise Fault(f'sync = "clocked" needs an Opera Cake, and none is at address {job.board}; {cure}')
    if worked:
        stack.callback(tidy_up, [*command, "-m", "manual"])  # or other programs would hear the switching
        worked, said = yield from run([*command, *job.time_mode])
    if not worked:
        raise Fault(_explain("hackrf_operacake", said))


def _samples(program: Program, job: _Job) -> Link:
    """An overrun drops samples while the switch runs on, and is reported only at the end of that second.

    Samples that have only their count to go by are therefore held until a report clears them.
    """
    held: deque[Piece] = deque()
    received = overruns = 0
    while not program.ended:
        lines, raw = program.read()
        for line in lines:
            if not (report := re.search(r"in buffer, (\d{1,10}) overruns", line)):
                continue
            if int(report[1]) > overruns:
                if job.hold:  # a new stream starts the switch again, which regains the count
                    raise Fault("the HackRF overran; give it a USB port of its own, or lower --sample-rate")
                overruns = int(report[1])
                yield Loss()
            cleared_s = now_s() - _REPORT_DELAY_S
            while held and held[0].heard_s < cleared_s:
                yield held.popleft()
        if held and now_s() - held[0].heard_s > _LONGEST_HOLD_S:
            raise Fault("hackrf_transfer does not report overruns; update it and the firmware to 2023.01.1 or later")
        piece = Piece(raw, stale=received < 2 * _SETTLING_S * job.rate_hz)
        received += len(raw)
        if raw and job.hold and not piece.stale:
            held.append(piece)
            yield Alive()
        else:
            yield piece if raw else None


def _explain(program: str, said: Iterable[str]) -> str:
    complaints = [line for line in said if re.search("failed|error|Couldn't|invalid|result:", line)]
    for sign, cure in _CURES.items():
        if any(sign in line for line in complaints):
            return cure
    return f"{program} stopped ({complaints[0] if complaints else 'it gave no reason'}); check the cable and firmware"
