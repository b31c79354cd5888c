"""What a local RTL-SDR and one behind rtl_tcp have in common."""

import logging
from dataclasses import dataclass

from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.model.gain import GainSetting
from cdf.model.settings import SourceOptions
from cdf.model.stream import StreamInfo

from . import address, tuning
from .gain import GainControl
from .steps import plan_steps
from .tuners import DIRECT_HZ, LOWEST_TUNED_HZ

_RATES_HZ = (1.024e6, 2.048e6, 2.4e6)  # the chip makes these exactly, and loses samples above the last
_LEAST_HZ, _MOST_HZ = 100e3, 2.2e9  # of any tuner
_USUAL_RANGE_HZ = LOWEST_TUNED_HZ, 1766e6
_DEFAULT_GAIN_DB = 30.0  # fixed, since an automatic gain may follow the switching
_log = logging.getLogger("cdf")


@dataclass(frozen=True)
class RtlSettings:
    info: StreamInfo
    tuned_hz: int  # what to ask for
    ppm: int | None
    bias_tee: bool


class Cautions:
    """Each is given once, however often the receiver is opened or tuned."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def give(self, template: str, *values: str) -> None:
        if template not in self._given:
            self._given.add(template)
            _log.warning(template, *values)

    def direct_sampling(self, tuned_hz: float) -> None:
        self.give(
            "this RTL-SDR's tuner does not reach %s, so cdf uses direct sampling. That needs a dongle with an HF "
            "input, such as a Blog V3, and --gain does nothing. It also hears signals near %s, with false bearings, "
            "unless a filter keeps them out",
            format_frequency(tuned_hz),
            format_frequency(DIRECT_HZ - tuned_hz),
        )


def rtl_gain(options: SourceOptions) -> GainControl:
    def check(setting: GainSetting) -> None:
        if isinstance(setting, int | float) and not -10 <= setting <= 50:
            raise InputError(f"an RTL-SDR has no gain of {setting:g} dB; give --gain 0 to 50, track or auto")

    return GainControl(options.gain_db, _DEFAULT_GAIN_DB, check)


def rtl_settings(name: str, options: SourceOptions) -> list[RtlSettings]:
    """For each step. They are checked here, because a dongle that refuses a setting just keeps the old one."""
    address.allow_only(name, options, address.TUNER)
    rate_hz = options.sample_rate_hz
    if rate_hz and (rate_hz % 1 or not (225e3 < rate_hz <= 300e3 or 900e3 < rate_hz <= 3.2e6)):
        raise InputError(
            f"an RTL-SDR cannot sample at {rate_hz:.9g} S/s; use a whole number from 225001 to 300000 "
            "or from 900001 to 3200000, such as 1.024M"
        )
    # The dongle takes whole ppm. The rest goes into the frequency.
    ppm, settings = None if options.ppm is None else round(options.ppm), []
    for info in tuning.unclocked(name, plan_steps(name, options, _RATES_HZ, "cu8", _USUAL_RANGE_HZ)):
        centre_hz = info.centre_hz or 0
        if not _LEAST_HZ <= centre_hz <= _MOST_HZ:
            raise InputError(f"no RTL-SDR tunes to {format_frequency(centre_hz)}; most cover 24 MHz to 1766 MHz")
        tuned_hz = tuning.corrected_hz(centre_hz, (options.ppm or 0) - (ppm or 0))
        settings.append(RtlSettings(info, tuned_hz, ppm, options.bias_tee))
    return settings
