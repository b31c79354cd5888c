"""A bare number from 1000 to 9999 is of hertz on the command line, but 1296 is far more likely to be of megahertz."""

import argparse
from contextlib import suppress
from pathlib import Path

from cdf.base.errors import InputError
from cdf.base.units import MOST_BARE_MHZ, format_frequency
from cdf.cli.options import say
from cdf.model.settings import RECEIVERS, SourceOptions

_TUNERS = set(RECEIVERS) - {"soundcard", "gnuradio"}


def as_meant(options: argparse.Namespace) -> tuple[float, ...]:
    """The channels. Each stays as it was read, unless this source cannot have that one and can have the other."""
    wanted_hz: tuple[float, ...] = options.frequencies_hz
    if min(wanted_hz, default=MOST_BARE_MHZ) >= MOST_BARE_MHZ or not (span_hz := _span_hz(options)):
        return wanted_hz
    low_hz, high_hz = span_hz
    meant_hz = [hz * 1e6 if not low_hz <= hz <= high_hz and low_hz <= hz * 1e6 <= high_hz else hz for hz in wanted_hz]
    for read_hz, hz in zip(wanted_hz, meant_hz, strict=True):
        if hz != read_hz:
            say(f"this source cannot hear {format_frequency(read_hz)}, so {format_frequency(hz)} is taken instead")
    return tuple(meant_hz)


def _span_hz(options: argparse.Namespace) -> tuple[float, float] | None:
    """What the source can hear, if that can be told without starting it."""
    name = options.source if isinstance(options.source, str) else ""
    if options.centre_hz:
        reach_hz = (options.sample_rate_hz or options.centre_hz) / 2
        return options.centre_hz - reach_hz, options.centre_hz + reach_hz
    if name.partition(":")[0].lower() in _TUNERS and not Path(name).exists():
        return MOST_BARE_MHZ, MOST_BARE_MHZ * 1e6
    if name in ("", "-") or "://" in name or Path(name).is_fifo() or name.partition(":")[0].lower() in RECEIVERS:
        return None
    from cdf.sources.opening import open_source

    with suppress(InputError):
        given = SourceOptions(sample_rate_hz=options.sample_rate_hz, datatype=options.datatype)
        if (info := open_source(name, given).info) and info.centre_hz:
            return info.centre_hz - info.sample_rate_hz / 2, info.centre_hz + info.sample_rate_hz / 2
    return None
