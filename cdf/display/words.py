"""Figures and faults as the operator reads them."""

import re

from cdf.base.units import compass_deg, format_frequency, wrap
from cdf.model.options import WHOLE_CAPTURE
from cdf.model.records import AMBIGUOUS, GAP, MULTIPATH, OVERLOAD, RELATIVE, RESYNC, STALE, UNCALIBRATED, Bearing

REMOTE = "A remote station sends only its bearings; this is set where it runs."

_LONGEST = 400
_FLAGS = {
    GAP: "samples are missing",
    RESYNC: "switch timing is in doubt",
    OVERLOAD: "the receiver is overloaded",
    RELATIVE: "the first aerial is not known",
    AMBIGUOUS: "more than one bearing fits",
    MULTIPATH: "reflections or another signal",
    STALE: "the position or heading is out of date",
    UNCALIBRATED: "audio may be out by any angle until it is calibrated",
}
# The library's messages name the command's options. Here those are controls.
_CONTROLS = {
    "array": "Array",
    "audio-input": "FM audio and a reference",
    "band": "Band",
    "bandwidth": "Bandwidth",
    "bearing": "the bearing",
    "calibration": "Calibration",
    "centre": "Centre",
    "datatype": "Sample format",
    "emitters": "Transmitters",
    "frequency": "Channel",
    "gain": "Gain",
    "known-bearing": "Calibrate",
    "key": "Key",
    "learn": "Learning",
    "lockout": "Locked out",
    "method": "Method",
    "position": "Position",
    "ppm": "Crystal error",
    "sample-rate": "Sample rate",
    "swap-iq": "Exchange I and Q",
    "bias-tee": "Bias tee",
    "squelch": "Squelch",
    "window": "Window",
}
_COMMANDS = {
    "add --confirm": "calibrate again with “Large turn” ticked",
    "raise --most-signals": "narrow the band, or lock some out",
    "--heading": "a heading under “Connect”",
    "`cdf calibrate`": "“Calibrate”",
    "--output another name, or add --overwrite": "another name",
    "--output another": "another",
}
_OPTION = re.compile(rf"(?<![^\s(`])--({'|'.join(_CONTROLS)})(?![\w-]|\.\w)")


def sentence(message: str) -> str:
    """A message of the library's. Its first word is left alone if that may be a file's name."""
    text = _OPTION.sub(lambda match: f"“{_CONTROLS[match[1]]}”", message)
    for command, control in _COMMANDS.items():
        text = text.replace(command, control)
    if re.match(r"(?!rtlsdr|hackrf|soapy|soundcard|ml )[a-z]+ (?!does not exist|is not a|is a )", text):
        text = text[0].upper() + text[1:]
    return text


def shortened(text: str) -> str:
    """Its middle goes, since the cause is at the start and the cure at the end."""
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST // 2]} … {text[-_LONGEST // 2 :]}"


def doubts(flags: tuple[str, ...]) -> str:
    return "; ".join(_FLAGS.get(flag, flag) for flag in flags)


def degrees(bearing_deg: float, decimals: int = 1) -> str:
    return f"{compass_deg(bearing_deg, decimals):0{3 + decimals + bool(decimals)}.{decimals}f}°"


def turn(from_ahead_deg: float) -> str:
    """As a navigator would tell the driver."""
    turn_deg = round(wrap(from_ahead_deg, 360))
    if turn_deg % 180 == 0:
        return "Straight behind" if turn_deg else "Straight ahead"
    return f"{abs(turn_deg)}° {'right' if turn_deg > 0 else 'left'}"


def sigma(sigma_deg: float) -> str:
    return f"±{max(sigma_deg, 0.1):.1f}°" if sigma_deg < 9.95 else f"±{min(sigma_deg, 180):.0f}°"


def channel(frequency_hz: float | None) -> str:
    return "Receiver audio" if frequency_hz is None else format_frequency(frequency_hz)


def named_channel(bearing: Bearing) -> str:
    if bearing.signal:
        return megahertz(bearing.frequency_hz or 0)
    return " ".join(filter(None, [channel(bearing.frequency_hz), bearing.channel]))


def age(age_s: float) -> str:
    return f"{age_s:.0f} s" if age_s < 100 else f"{age_s / 60:.0f} min" if age_s < 6000 else f"{age_s / 3600:.0f} h"


def clock(time_s: float) -> str:
    minutes, tenths = divmod(round(10 * min(max(time_s, 0), 1e9)), 600)
    return f"{minutes}:{tenths / 10:04.1f}"


def ranges(ranges_hz: tuple[tuple[float, float], ...]) -> str:
    """As they can be typed again."""
    return ", ".join(
        "all" if (low, high) == WHOLE_CAPTURE else f"{low / 1e6:.9g}{f'-{high / 1e6:.9g}' * (high > low)} MHz"
        for low, high in ranges_hz
    )


def megahertz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.4f} MHz"


def width(width_hz: float) -> str:
    return f"{width_hz / 1e3:.{int(width_hz < 99.5e3)}f} kHz"
