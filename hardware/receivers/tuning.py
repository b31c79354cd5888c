"""Choosing a sample rate and a centre that suit the switch and every channel."""

import logging
import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.dsp.condition import channel
from cdf.model.settings import DEFAULT_BANDWIDTH_HZ, SourceOptions
from cdf.model.stream import StreamInfo

FLAT_SHARE = 0.375  # of the rate, on each side of the centre: the HackRF's filter, which is the narrowest
_CROWDED_HZ = 50e3
_log = logging.getLogger("cdf")

_Range = tuple[float, float]


class TooWide(InputError):
    """One tuning cannot hold every channel."""


def plan(name: str, options: SourceOptions, rates_hz: Sequence[float], datatype: str, *ranges_hz: _Range) -> StreamInfo:
    """What to ask of an IQ receiver: the first of its rates that holds every channel, unless told otherwise."""
    channels_hz, array = options.frequencies_hz, options.array
    bandwidth_hz = options.bandwidth_hz or DEFAULT_BANDWIDTH_HZ
    if not channels_hz and options.centre_hz is None:
        cure = "--centre, or a range to --band" if options.band else "--frequency"
        raise InputError(f"{name} must be told where to tune; give {cure}")
    if array and needs_two_channels(array):
        cure = "give [second] a shift_hz" if array.second else 'use an all-off slot and sync = "blank"'
        raise InputError(f"{name} has no second channel, which this array needs; {cure}, or use gnuradio://")
    if array and array.switch.dwell_samples and array.switch.sync != "clocked" and options.sample_rate_hz is None:
        raise InputError("the array file gives dwell_samples, but not at what rate; give --sample-rate, or use dwell_s")
    channels_hz += (options.known_frequency_hz,) if options.known_frequency_hz else ()
    if array and array.second:  # the shifted aerial must be heard too
        channels_hz += tuple(hz + array.second.shift_hz for hz in channels_hz)
    for rate_hz in [options.sample_rate_hz] if options.sample_rate_hz else rates_hz:
        centre_hz = options.centre_hz or best_centre_hz(channels_hz, rate_hz, ranges_hz)
        offsets_hz = np.abs(np.subtract(channels_hz, centre_hz))
        reach_hz = channel.reach_hz(array.dwell_s(rate_hz) if array else math.inf, bandwidth_hz)
        if offsets_hz.max(initial=0) + reach_hz <= FLAT_SHARE * rate_hz and (
            options.centre_hz or offsets_hz.min() >= reach_hz
        ):
            break
    if offsets_hz.max(initial=0) + bandwidth_hz / 2 > rate_hz / 2:
        cure = "move --centre" if options.centre_hz else "choose channels that are closer together"
        raise TooWide(
            f"{name} hears {format_frequency(rate_hz)} at once, which does not hold every channel; "
            f"{cure}, or raise --sample-rate if it can go faster"
        )
    if channels_hz and offsets_hz.min() < reach_hz / 2 and options.centre_hz is None:
        _log.warning("a channel lies close to the DC spike of %s; raise --sample-rate or use fewer channels", name)
    return StreamInfo(
        sample_rate_hz=rate_hz,
        centre_hz=centre_hz,
        datatype=datatype,
        array=array,
        frequencies_hz=options.frequencies_hz,
    )


def needs_two_channels(array: Array) -> bool:
    return array.switch.sync == "reference" or bool(array.second and not array.second.shift_hz)


def unclocked(
    name: str, steps: Sequence[StreamInfo], why: str = "cannot start the switch with its first sample"
) -> list[StreamInfo]:
    """The streams of a receiver whose sample 0 falls anywhere in the cycle. Recordings and subscribers are told too."""
    array = steps[0].array
    if array and array.switch.sync == "clocked" and array.aerials.moving:
        raise InputError(f'{name} {why}, and a moving aerial shows no edges; use sync = "reference" with gnuradio://')
    if array and array.switch.sync == "clocked" and not array.has_marker:
        _log.warning(
            '%s %s, so sync = "clocked" is taken as "free": bearings are relative until --known-bearing fixes them',
            name,
            why,
        )
    return [replace(info, unclocked=True) for info in steps]


def corrected_hz(frequency_hz: float, ppm: float | None) -> int:
    """What to ask of a receiver whose crystal is this much fast, so that it lands on the frequency."""
    return round(frequency_hz / (1 + (ppm or 0) * 1e-6))


def best_centre_hz(channels_hz: Sequence[float], rate_hz: float, ranges_hz: Sequence[_Range]) -> float:
    """The centre that keeps the channels furthest from the DC spike, the filter's skirts and each other's images."""
    middle_hz = (min(channels_hz) + max(channels_hz)) / 2
    centres_hz = np.round(middle_hz + np.linspace(-1, 1, 401) * FLAT_SHARE * rate_hz, -3)
    # A channel near the end of one of the tuner's ranges can be approached from one side only.
    least_hz, most_hz = next(((low, high) for low, high in ranges_hz if low <= middle_hz <= high), (1e3, math.inf))
    centres_hz = centres_hz.clip(least_hz, most_hz)
    offsets_hz = np.unique(channels_hz) - centres_hz[:, None]
    # A channel's image lies at minus its offset. With itself, this is its distance from the spike.
    from_images_hz = np.abs(offsets_hz[:, :, None] + offsets_hz[:, None, :]).min(axis=(1, 2)) / 2
    from_skirts_hz = FLAT_SHARE * rate_hz - np.abs(offsets_hz).max(axis=1)
    room_hz = np.minimum(from_images_hz, from_skirts_hz)
    if room_hz.max() < _CROWDED_HZ:  # put up with images and skirts, but still keep off the spike
        room_hz = np.minimum(np.abs(offsets_hz).min(axis=1), from_skirts_hz + (0.5 - FLAT_SHARE) * rate_hz)
    return float(centres_hz[room_hz.argmax()])
