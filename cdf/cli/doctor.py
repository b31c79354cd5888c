"""Listen for a few seconds, and say what is wrong with the receiver, the switch or the aerials."""

import argparse
import math
import shutil
import sys
from contextlib import closing

from cdf.cli import options as shared

_DURATION_S = 5.0
_UNWRAPPED = 10_000  # columns, so that a script finds each finding on one line


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser)
    add = parser.add_argument
    shared.add_settings(add, "bandwidth_hz")
    add("--bearing", metavar="DEG", type=shared.between(0, 360, "degrees"),
        help="of the transmitter: checks the numbering, I and Q, and which way the array faces")  # fmt: skip
    add("--duration", metavar="S", type=shared.between(0.05, 60, "s"), default=_DURATION_S,
        help=f"seconds to listen for (default: {_DURATION_S:g})")  # fmt: skip


def run(options: argparse.Namespace) -> None:
    from cdf.sources.opening import open_source
    from cdf.sources.player import Player

    tuning, wanted = shared.for_examining(options)
    source = open_source(options.source, tuning)

    from cdf.doctor.capture import gather
    from cdf.doctor.evidence import Evidence, require_plain
    from cdf.doctor.examine import examine
    from cdf.doctor.findings import render

    require_plain(tuning.array or (source.info.array if source.info else None))
    shared.prepare()
    if source.live:
        shared.say(f"listening for up to {options.duration:g} s; keep a transmitter keyed")
    with closing(Player(source, options.speed or math.inf).events()) as events:
        capture = gather(events, options.duration)
    findings = examine(Evidence.of(capture, wanted, options.bearing))
    print(render(findings, min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else _UNWRAPPED))
