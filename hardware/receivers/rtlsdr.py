"""A local RTL-SDR, through the program rtl_sdr: `rtlsdr` or `rtlsdr:INDEX_OR_SERIAL`."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from functools import partial

from cdf.model.settings import SourceOptions
from cdf.model.stream import Source

from . import address
from .link import Fault, Link, Piece
from .live import Receiver, Step
from .program import Program, require, run, tidy_up
from .rtl import RtlSettings, rtl_settings

_SETTLING_S = 0.05
_REFUSED = "WARNING: Failed to set"
_CURES = {
    "No supported devices": "no RTL-SDR is plugged in; check the cable, and that `rtl_test` finds it",
    "No matching devices": "no RTL-SDR has that index or serial number; `rtl_test` lists them",
    "usb_open error -3": "no permission to open the RTL-SDR; join the group plugdev, then plug it in again",
    "usb_claim_interface": "the RTL-SDR is in use; close the other program, or blacklist the module dvb_usb_rtl28xxu",
    f"{_REFUSED} center freq": "this RTL-SDR cannot tune there; check --frequency against its range",
    f"{_REFUSED} sample rate": "this RTL-SDR refused the rate; try --sample-rate 1.024M",
    f"{_REFUSED} tuner gain": "this RTL-SDR refused the gain; try --gain auto",
    f"{_REFUSED} ppm": "this RTL-SDR refused the correction; check --ppm",
}


def open_receiver(name: str, options: SourceOptions) -> Source:
    device = address.detail(name).removeprefix("//") or "0"
    steps = rtl_settings(name, options)
    for program in ["rtl_sdr"] + ["rtl_biast"] * options.bias_tee:
        require(name, program, "rtl-sdr")
    return Receiver(name, *(Step(each.info, partial(_link, device, each)) for each in steps))


def _link(device: str, settings: RtlSettings) -> Link:
    rate_hz = round(settings.info.sample_rate_hz)
    # To rtl_sdr a gain of 0 is automatic. It takes the tuner's nearest step to any other.
    gain_db = 0 if settings.gain_db is None else round(settings.gain_db, 1) or 0.1
    command = ["rtl_sdr", "-d", device, "-f", settings.tuned_hz, "-s", rate_hz, "-g", gain_db, "-p", settings.ppm or 0]
    if rate_hz < 900e3:  # its usual buffer would hold half a second
        command += ["-b", 32768]
    with ExitStack() as stack:
        if settings.bias_tee:  # it stays as it is left, so it must be turned off again
            stack.callback(tidy_up, ["rtl_biast", "-d", device, "-b", "0"])
            yield from run(["rtl_biast", "-d", device, "-b", "1"])  # whatever stops this stops rtl_sdr too
        program = stack.enter_context(closing(Program([*map(str, command), "-"])))
        received = 0
        while not program.ended:
            lines, raw = program.read()
            if any(line.startswith(_REFUSED) for line in lines):  # it would carry on with the old setting
                break
            yield Piece(raw, stale=received < 2 * _SETTLING_S * rate_hz) if raw else None
            received += len(raw)
        raise Fault(_explain(program.said))


def _explain(said: Iterable[str]) -> str:
    lines = list(said)
    for sign, cure in _CURES.items():
        if any(sign in line for line in lines):
            return cure
    return f"rtl_sdr stopped ({lines[-1] if lines else 'it said nothing'}); check the cable and the power supply"
