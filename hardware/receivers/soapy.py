"""Any receiver that has a SoapySDR module: `soapy:driver=...`."""

import logging
import math
import re
from collections import deque
from contextlib import closing
from functools import partial
from typing import Any

from msgspec.structs import replace

from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.model.gain import GainSetting
from cdf.model.settings import MAX_RATE_HZ, MIN_RATE_HZ, SourceOptions
from cdf.model.stream import Source, StreamInfo

from . import address, helper, tuning
from .gain import GainControl, nearest_db
from .librtlsdr import IS_DEAF, V4, V4L, V4L_CURE
from .link import Fault, GainSet, Link, Piece
from .live import Receiver, Step
from .steps import plan_steps
from .tuners import GAINS_DB, LOWEST_TUNED_HZ, R820T

_RATES_HZ = (1.024e6, 2.048e6, 2.4e6, 4e6, 8e6, 10e6, 20e6)
_SETTLING_S = 0.1  # of a tuning, or of a gain
_log = logging.getLogger("cdf")

_Ranges = list[tuple[float, float]]


def open_receiver(name: str, options: SourceOptions) -> Source:
    keys = address.keys(name)
    address.allow_only(name, options, address.TUNER)
    antenna = keys.pop("antenna", None)
    if not keys:
        raise InputError(f"{name} names no device; write it like soapy:driver=airspy (`SoapySDRUtil --find`)")
    job: dict[str, Any] = {"device": ",".join(f"{key}={value}" for key, value in keys.items())}
    can = helper.ask(name, "soapy_helper", job)
    if not can["channels"]:
        raise InputError(f"{name} has no receiver; check driver= against `SoapySDRUtil --find`")
    if can["rtl_product"] is not None:
        can["frequencies_hz"] = _rtl_ranges_hz(name, can)
    if antenna and antenna not in can["antennas"]:
        raise InputError(f"{name} has no antenna {antenna}; it has {', '.join(can['antennas']) or 'no choice'}")
    if options.bias_tee and not can["bias_key"]:
        raise InputError(f"{name} has no bias tee; leave out --bias-tee")
    if options.sample_rate_hz:
        _require_within(name, "sample at", options.sample_rate_hz, can["rates_hz"])
    planned = plan_steps(name, options, _usual_rates_hz(can["rates_hz"]), "cf32_le", *can["frequencies_hz"])
    # Many drivers start with no gain at all, so the usual one is the middle.
    gain = GainControl(options.gain_db, sum(can["gains_db"]) / 2, partial(_check_gain, name, can))
    connect = partial(_link, gain, _gain_steps_db(can))
    job |= {"antenna": antenna, "bias_key": can["bias_key"] if options.bias_tee else None}
    steps = []
    for info in tuning.unclocked(name, planned):
        _require_within(name, "tune to", info.centre_hz or 0, can["frequencies_hz"])
        tuned_hz = tuning.corrected_hz(info.centre_hz or 0, options.ppm)  # few drivers have a correction
        steps.append(Step(info, partial(connect, job | {"rate_hz": info.sample_rate_hz, "tuned_hz": tuned_hz}, info)))
    return Receiver(name, *steps, opening_s=helper.OPENING_S, gain=gain)


def _rtl_ranges_hz(name: str, can: dict[str, Any]) -> _Ranges:
    """SoapyRTLSDR offers frequencies at which the dongle would be deaf, and reports no failure."""
    if (product := can["rtl_product"]) in (V4, V4L):
        if not any(re.search("Blog V4.*Detected", line, re.IGNORECASE) for line in can["said"]):
            cure = V4L_CURE if product == V4L else "use the source rtlsdr instead, which can bring its own driver"
            raise InputError(f"{name}: {IS_DEAF.format(product)}; {cure}")
    elif _is_r82xx(can) and "direct_samp" not in name:
        return [(max(least, LOWEST_TUNED_HZ), most) for least, most in can["frequencies_hz"]]
    return list(can["frequencies_hz"])


def _is_r82xx(can: dict[str, Any]) -> bool:
    return can["rtl_product"] is not None and any(re.search("R820T|R828D", line) for line in can["said"])


def _require_within(name: str, verb: str, wanted_hz: float, ranges_hz: _Ranges) -> None:
    if ranges_hz and not any(least - 0.5 <= wanted_hz <= most + 0.5 for least, most in ranges_hz):
        offered = ", ".join(" to ".join(map(format_frequency, sorted({*span}))) for span in ranges_hz[:20])
        raise InputError(f"{name} cannot {verb} {format_frequency(wanted_hz)}; it takes {offered}")


def _usual_rates_hz(ranges_hz: _Ranges) -> list[float]:
    """The device's nearest to each of the usual rates."""
    return sorted(
        min((min(max(usual, least), most) for least, most in ranges_hz), key=lambda hz: abs(hz - usual), default=usual)
        for usual in _RATES_HZ
    )


def _check_gain(name: str, can: dict[str, Any], setting: GainSetting) -> None:
    least_db, most_db = can["gains_db"]
    if setting == "track" and most_db <= least_db:
        raise InputError(f"{name} has no gain that can be set; leave out --gain track")
    if setting is None or setting == "track":
        return
    if not (can["automatic_gain"] if setting == "auto" else least_db <= setting <= most_db):
        raise InputError(f"{name} has no --gain {setting}; give {least_db:g} to {most_db:g} dB")


def _gain_steps_db(can: dict[str, Any]) -> tuple[float, ...]:
    least_db, most_db = can["gains_db"]
    if _is_r82xx(can):
        return GAINS_DB[R820T]
    whole_db = map(float, range(math.ceil(least_db), math.floor(most_db) + 1))
    return tuple(sorted({least_db, *whole_db, most_db})) if most_db > least_db else ()


def _link(gain: GainControl, steps_db: tuple[float, ...], job: dict[str, Any], info: StreamInfo) -> Link:
    def order() -> helper.Facts:
        """SoapyRTLSDR would say that it has a gain between its tuner's steps, so it is given only those."""
        gain_db = gain.ordered_db
        is_snapped = gain_db is not None and steps_db == GAINS_DB[R820T]
        return {"gain_db": nearest_db(gain_db or 0, steps_db) if is_snapped else gain_db, "sets_gain": bool(steps_db)}

    received, sent_db = 0, gain.ordered_db
    unanswered = deque([sent_db])
    with closing(helper.Helper("soapy_helper", job | order())) as child:
        for item in child.items():
            if gain.ordered_db != sent_db:
                child.order(order() | {"was_fixed": sent_db is not None})
                unanswered.append(sent_db := gain.ordered_db)
            if isinstance(item, dict) and "rate_hz" not in item:
                if "refused" in item:
                    _log.warning("the receiver refused to change its gain while it runs (%s)", item["refused"])
                yield GainSet(unanswered.popleft(), item["gain_db"], steps_db, _SETTLING_S)
            elif isinstance(item, dict):
                yield GainSet(unanswered.popleft(), item["gain_db"], steps_db)
                info = _as_set(info, item["rate_hz"], item["tuned_hz"] - job["tuned_hz"])
                yield info
            elif isinstance(item, Piece):
                yield Piece(item.raw, item.heard_s, received < _SETTLING_S * info.sample_rate_hz * info.sample_bytes)
                received += len(item.raw)
            else:
                yield item
        raise child.failure()


def _as_set(info: StreamInfo, rate_hz: float, off_hz: float) -> StreamInfo:
    """Drivers take the nearest rate and frequency that they can, and say so only when asked."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ or not abs(off_hz) < rate_hz / 10:
        raise Fault("it did not take the sample rate and frequency; `SoapySDRUtil --probe` lists what it can do")
    if abs(rate_hz / info.sample_rate_hz - 1) > 1e-4:
        if info.array and info.array.switch.dwell_samples:
            raise Fault(f"it samples at {rate_hz:.9g} S/s instead, which changes dwell_samples; use dwell_s")
        _log.warning("the receiver samples at %.9g S/s, its nearest to %.9g", rate_hz, info.sample_rate_hz)
    return replace(info, sample_rate_hz=rate_hz, centre_hz=(info.centre_hz or 0) + off_hz)
