"""Suggest an array for a band, or work out how good yours will be."""

import argparse
from pathlib import Path

from cdf.base.errors import InputError, file_errors
from cdf.base.units import MOST_BARE_MHZ, format_frequency
from cdf.cli import options as shared
from cdf.model.settings import DEFAULT_BANDWIDTH_HZ, DEFAULT_WINDOW_S, Settings, SourceOptions


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--array", metavar="A", help="an array file or a preset (default: eight aerials, sized for the band)")
    add("--frequency", metavar="HZ", type=shared.channel, action="append", default=[],
        help="like 121.5M; repeat for more")  # fmt: skip
    add("--band", metavar="LOW-HIGH", type=shared.band, default=(), help="like 30M-125M, or a name like 2m")
    add("--format", type=str.lower, choices=["table", "json"], default="table", help="default: table")
    add("--plot", metavar="FILE.png", type=Path,
        help="draw the Bessel chart, error against bearing and error across the band")  # fmt: skip
    add = parser.add_argument_group("conditions").add_argument
    add(
        "--cn0",
        metavar="DBHZ",
        type=shared.between(0, 160, "dB-Hz"),
        default=50.0,
        help="signal strength (default: 50)",
    )
    add("--window", metavar="S", type=float, default=DEFAULT_WINDOW_S, help="seconds a bearing (default: 0.1)")
    add("--bandwidth", metavar="HZ", type=shared.frequency, default=DEFAULT_BANDWIDTH_HZ,
        help="of the signal itself (default: 12.5k)")  # fmt: skip
    add("--sample-rate", "--rate", metavar="HZ", type=shared.frequency, help="of the receiver")
    add("--mast", metavar="DB", type=shared.between(-100, -3, "dB"), default=-20.0,
        help="what a central mast re-radiates, against the direct wave (default: -20)")  # fmt: skip
    add("--aerial-length", metavar="M", type=shared.between(1e-3, 1e4, "m"),
        help="of a dipole, or twice that of a whip on a ground plane")  # fmt: skip


def run(options: argparse.Namespace) -> None:
    from cdf.array.geometry import load_array

    if not (options.frequency or options.band):
        raise InputError("give --frequency, like 121.5M, or --band, like 30M-125M")
    for number, hz in enumerate(options.frequency):
        if hz < MOST_BARE_MHZ and options.array is None:  # whose ring would be over 30 km across
            shared.say(f"no ring could serve {format_frequency(hz)}, so {format_frequency(hz * 1e6)} is taken instead")
            options.frequency[number] *= 1e6
    Settings(
        frequencies_hz=(*options.frequency, *options.band), bandwidth_hz=options.bandwidth, window_s=options.window
    )
    SourceOptions(sample_rate_hz=options.sample_rate)
    picture: Path | None = options.plot
    shared.check_png(picture, "plot")
    array = None if options.array is None else load_array(options.array)

    from cdf.design import report, sizing
    from cdf.design.figures import Conditions
    from cdf.design.table import as_table

    wanted_hz = [*options.frequency, *options.band]
    array = array or sizing.usual_array(min(wanted_hz), max(wanted_hz))
    conditions = Conditions(
        cn0_dbhz=options.cn0,
        window_s=options.window,
        bandwidth_hz=options.bandwidth,
        mast_db=options.mast,
        sample_rate_hz=options.sample_rate,
        aerial_length_m=options.aerial_length,
    )
    design = report.design(array, options.frequency, list(options.band), conditions)
    print(report.as_json(design) if options.format == "json" else as_table(design), flush=True)
    if picture:
        from cdf.design.plot import png

        drawn = png(design, Path(options.array or "the suggested ring").stem)
        with file_errors("write", picture):
            picture.write_bytes(drawn)
        shared.say(f"wrote {picture}")
