"""Work out where each transmitter is, from logs, lists, recordings, receivers and other stations."""

import argparse
import math
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from cdf.base.errors import InputError, file_errors
from cdf.cli import options as shared
from cdf.model.settings import from_given

_UPDATE_S = 5.0


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser)
    add = parser.add_argument
    add("more", metavar="SOURCE_OR_LOG", nargs="*", help="any others. The first may be a log or a list too.")
    shared.add_signal_options(parser, listens=False)
    add("--duration", metavar="S", type=shared.between(1e-3, math.inf, "s"), default=math.inf,
        help="stop each source after this many seconds of signal; logs are read whole")  # fmt: skip
    add("--once", action="store_true", help="stop when a network stream ends, instead of waiting for the next")
    add(
        "--forget",
        metavar="S",
        type=shared.between(0.1, math.inf, "s"),
        help="drop older bearings, to follow a transmitter that moves",
    )
    add("--transmitters", metavar="N|auto", default="1",
        help="how many take turns on each channel, or auto to find out (default: 1)")  # fmt: skip
    add = parser.add_argument_group("lists of bearings").add_argument
    add("--north", type=str.lower, choices=("true", "magnetic"), help="of the bearings, where the list does not say")
    add("--zone", metavar="ZONE", help="of its eastings and northings, such as 32U or 56south")
    add("--each", metavar="COLUMN", action="append", default=[],
        help="give a fix for each value of this column too, such as a date; repeat for more")  # fmt: skip
    add = parser.add_argument_group("outputs").add_argument
    add(
        "--format",
        dest="printed",
        type=str.lower,
        choices=("table", "jsonl", "geojson", "kml", "gpx"),
        default="table",
        help="of what is printed",
    )
    add("--output", dest="saved", metavar="FILE", type=Path, action="append", default=[],
        help="write a .geojson, .kml, .gpx, .jsonl or .txt file too; repeat for more")  # fmt: skip
    add("--plot", metavar="FILE.png", type=Path, help="draw the bearings and the fix")
    add("--cot", dest="marked", metavar="HOST:PORT", help="send each fix to TAK as a marker, over UDP")


def run(options: argparse.Namespace) -> None:
    from cdf.engine.gathering import Gathering
    from cdf.files.bearings import holds_bearings
    from cdf.files.lists import Hints
    from cdf.locate.locator import Locator
    from cdf.locate.several import checked
    from cdf.outputs.cot import CotFeed
    from cdf.outputs.feeds import FeedSetup
    from cdf.outputs.fixes import WRITERS, writer_for
    from cdf.outputs.saving import replace_text
    from cdf.outputs.station_name import own_name

    shared.check_png(options.plot, "plot")
    count = checked(options.transmitters)
    writers = {path: writer_for(path) for path in options.saved}
    names, hints = [options.source, *options.more], Hints(options.north, options.zone, tuple(options.each))
    gathering = Gathering(names, *from_given(vars(options)), options.speed or math.inf, hints)
    if not all(holds_bearings(Path(name)) for name in names):
        shared.prepare()
    locator, added = Locator(options.forget), 0
    with ExitStack() as stack:
        cot = options.marked and stack.enter_context(closing(CotFeed(options.marked, FeedSetup(own_name(), (), True))))

        def tell(is_last: bool) -> None:
            solutions = locator.solutions(count)
            fixes = [solution.fix for solution in solutions]
            for path, write in writers.items():
                replace_text(path, write(fixes))
            if cot:
                cot.send_fixes(fixes)
            if is_last or options.printed in ("table", "jsonl"):  # the others are one document
                print(WRITERS[options.printed](fixes), end="", flush=True)
            if is_last and options.plot:
                from cdf.outputs.fix_plot import png

                with file_errors("write", options.plot):
                    options.plot.write_bytes(png(solutions))

        due_s, told = time.monotonic() + _UPDATE_S, 0
        with suppress(KeyboardInterrupt), closing(gathering.bearings(options.duration, options.once)) as bearings:
            for bearing in bearings:
                added += bool(bearing and locator.add(bearing))
                if gathering.is_live and added > told and (began_s := time.monotonic()) > due_s:
                    tell(is_last=False)
                    due_s, told = time.monotonic() + max(_UPDATE_S, 4 * (time.monotonic() - began_s)), added
        if not added and locator.unplaced:
            raise InputError(
                f"none of the {locator.unplaced} bearings has both a position and a true direction; take them with "
                "--position, and so that they are not flagged relative or uncalibrated"
            )
        if not added:
            shared.say("there are no bearings to work from; check --frequency, and that the logs are not empty")
        elif locator.unplaced:
            shared.say(f"{locator.unplaced} bearings had no position or no true direction, and were left out")
        tell(is_last=True)
