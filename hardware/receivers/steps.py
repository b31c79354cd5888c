"""Sharing a band, or a list of channels, among the steps of a scan. What fits one tuning has one step."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.dsp.condition import channel
from cdf.model.options import WHOLE_CAPTURE
from cdf.model.settings import DEFAULT_BANDWIDTH_HZ, MAX_CHANNELS, SourceOptions
from cdf.model.stream import StreamInfo

from . import tuning

_MOST_STEPS = 2000
_AFFORDABLE_HZ = 2.4e6  # a band costs in proportion to the rate, so a faster one is used only if it is asked for
_EDGE_HZ = 20e3  # inside the flat part of the capture: room for a signal's sidebands
_OVERLAP_HZ = 150e3  # between steps, so that the widest packet lies whole in one
_OFF_RASTER_HZ = 3100.0  # keeps the DC spike off every usual channel
_log = logging.getLogger("cdf")

_Range = tuple[float, float]
_Step = tuple[float, tuple[float, ...]]  # the centre, and the channels that are heard there


def plan_steps(
    name: str,
    options: SourceOptions,
    rates_hz: Sequence[float],
    datatype: str,
    *ranges_hz: _Range,
    flat: float = channel.FLAT_CAPTURE,
) -> list[StreamInfo]:
    """`flat` is how far from the centre the receiver's filter is flat, as a share of the rate."""
    if options.bias_tee:
        _log.warning(
            "--bias-tee puts DC on the receiver's aerial socket, and DC can destroy an aerial switch. "
            "Make sure that a DC block, or an amplifier that has one, stands between the two"
        )
    rates_hz = [options.sample_rate_hz] if options.sample_rate_hz else rates_hz
    affordable_hz = [hz for hz in rates_hz if hz <= _AFFORDABLE_HZ] or [rates_hz[0]]
    bands = sorted(band for band in options.band if band != WHOLE_CAPTURE)
    if options.centre_hz or not bands:
        if options.centre_hz and options.channels:  # the finder skips what the capture does not hold, and says so
            options = replace(options, frequencies_hz=())
        if len(options.frequencies_hz) <= MAX_CHANNELS:
            try:
                return [
                    tuning.plan(name, options, affordable_hz[-1:] if options.band else rates_hz, datatype, *ranges_hz)
                ]
            except tuning.TooWide:
                if options.centre_hz or not options.may_scan or options.known_frequency_hz:
                    raise
    for rate_hz in affordable_hz:
        if len(steps := _steps(options, bands, rate_hz, flat, ranges_hz)) == 1:
            break
    if not steps:
        raise InputError("all of the band is locked out; change --lockout")
    if len(steps) > 1 and not options.may_scan:
        raise InputError(
            f"{name} hears {format_frequency(rate_hz)} at once, and only `cdf log` and `cdf gui` scan; give --frequency"
        )
    fixed = (replace(options, sample_rate_hz=rate_hz, centre_hz=hz, frequencies_hz=own_hz) for hz, own_hz in steps)
    return [tuning.plan(name, each, rates_hz, datatype) for each in fixed]


def _steps(
    options: SourceOptions, bands: list[_Range], rate_hz: float, flat: float, ranges_hz: Sequence[_Range]
) -> list[_Step]:
    dwell_s = options.array.dwell_s(rate_hz) if options.array else math.inf
    bandwidth_hz = options.bandwidth_hz or DEFAULT_BANDWIDTH_HZ
    reach_hz = max(0.0, tuning.FLAT_SHARE * rate_hz - channel.reach_hz(dwell_s, bandwidth_hz))
    left_hz, steps = sorted(options.frequencies_hz), []
    for centre_hz in _centres_hz(options, bands, 2 * (flat * rate_hz - _EDGE_HZ)):
        own_hz = [hz for hz in left_hz if abs(hz - centre_hz) <= flat * rate_hz - _EDGE_HZ][:MAX_CHANNELS]
        left_hz = [hz for hz in left_hz if hz not in own_hz]
        steps.append((centre_hz, tuple(own_hz)))
    while left_hz:
        own_hz = [hz for hz in left_hz[:MAX_CHANNELS] if hz - left_hz[0] <= 2 * reach_hz]
        left_hz = left_hz[len(own_hz) :]
        steps.append((tuning.best_centre_hz(own_hz, rate_hz, ranges_hz), tuple(own_hz)))
    return sorted(steps)


def _centres_hz(options: SourceOptions, bands: list[_Range], width_hz: float) -> Iterator[float]:
    """Bands that fit one step together share it."""
    joined: list[_Range] = []
    for low_hz, high_hz in bands:
        if joined and (low_hz <= joined[-1][1] or high_hz - joined[-1][0] <= width_hz):
            low_hz, high_hz = joined[-1][0], max(high_hz, joined.pop()[1])
        joined.append((low_hz, high_hz))
    for low_hz, high_hz in joined:
        spare_hz = max(0.0, high_hz - low_hz - width_hz)
        moves = math.ceil(spare_hz / (width_hz - min(_OVERLAP_HZ, width_hz / 2)))
        if moves >= _MOST_STEPS:
            raise InputError(f"--band would take {moves + 1} steps to scan, and the limit is {_MOST_STEPS}; narrow it")
        for step in range(moves + 1):
            centre_hz = (low_hz + high_hz - spare_hz) / 2 + spare_hz * step / max(moves, 1)
            first_hz, last_hz = max(low_hz, centre_hz - width_hz / 2), min(high_hz, centre_hz + width_hz / 2)
            if not any(least <= first_hz and last_hz <= most for least, most in options.lockout):
                yield 12_500 * round(centre_hz / 12_500) + _OFF_RASTER_HZ
