"""Measure the array on a transmitter whose bearing or position is known."""

from __future__ import annotations

import argparse
import cmath
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from cdf.base.errors import InputError
from cdf.cli import options as shared

if TYPE_CHECKING:
    from cdf.array.calibration import Calibration

_LIVE_S = 5.0


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser)
    shared.add_settings(parser.add_argument, "bandwidth_hz", "window_s")
    known = parser.add_mutually_exclusive_group(required=True).add_argument
    known(
        "--bearing",
        metavar="DEG",
        type=shared.between(0, 360, "degrees"),
        help="of the transmitter: measures the cables",
    )
    known("--survey", metavar="FILE.csv", type=Path,
          help="start_s, stop_s and bearing_deg for many bearings: measures coupling and the mast too")  # fmt: skip
    known("--transmitter", metavar="LAT,LON",
          help="its position: the same from a drive in a circle, by the source's own track and heading")  # fmt: skip
    add = parser.add_argument
    add("--output", metavar="FILE", type=Path, required=True, help="the calibration file to write")
    add("--duration", metavar="S", type=shared.between(1e-3, 1e5, "s"),
        help=f"seconds to use (default: a whole recording; live, {_LIVE_S:g} s or a full circle)")  # fmt: skip
    add("--overwrite", action="store_true", help="replace a calibration of the same name")
    add("--add-band", action="store_true", help="add this frequency to the calibration that --output holds already")
    add("--confirm", action="store_true", help="accept a calibration that turns bearings by more than cables could")


def run(options: argparse.Namespace) -> None:
    from cdf.array.calibration import Leg, load_calibration
    from cdf.base.places import parse_position
    from cdf.files.survey import load_survey
    from cdf.outputs.saving import check_calibration_path, replace_text
    from cdf.sources.opening import open_source

    place = parse_position(options.transmitter) if options.transmitter is not None else None
    tuning, settings = shared.for_examining(options)
    source = open_source(options.source, tuning)
    array = tuning.array or (source.info.array if source.info else None)
    if array is None:
        raise InputError("give --array the file or preset of the array to calibrate")
    frequencies_hz = tuning.frequencies_hz or (source.info.frequencies_hz if source.info else ())
    if len(frequencies_hz) > 1:
        raise InputError("a calibration is for one channel; give --frequency once")
    lead_s = source.start_s  # a survey's times count from the recording's first sample
    legs = (
        [Leg(lead_s + leg.start_s, lead_s + leg.stop_s, leg.bearing_deg) for leg in load_survey(options.survey)]
        if options.survey
        else []
    )
    output: Path = options.output
    check_calibration_path(output, options.overwrite or options.add_band)
    earlier = load_calibration(output) if options.add_band and output.exists() else None
    if earlier and (source.info and source.info.is_audio):
        raise InputError("a calibration of audio holds for every band; leave out --add-band")
    if earlier:
        earlier.check(array, False, [])

    from cdf.calibration.bearings import Driven, Held, Known, Listed
    from cdf.calibration.survey import Surveyor
    from cdf.dsp.report.analysis import Analysis
    from cdf.engine.engine import Engine
    from cdf.model.records import Report
    from cdf.model.stream import End

    known: Known = Driven(*place) if place else Listed(legs) if legs else Held(options.bearing)
    surveyor = Surveyor(array, known)
    circling = source.live and place and not options.duration
    shared.prepare()
    if circling:
        shared.say("drive slowly in a circle; this ends when every direction has been heard, or at Ctrl-C")
    settings = replace(settings, array=array, frequencies_hz=frequencies_hz, method="ml")
    left_s = options.duration or (_LIVE_S if source.live and isinstance(known, Held) else math.inf)
    with (
        Engine(source, settings, options.speed or math.inf) as engine,
        shared.progress_bar(source.name, source.duration_s) as show_progress,
        suppress(*[KeyboardInterrupt] if circling else []),
    ):
        for event in engine.run():
            if isinstance(event, Analysis):
                surveyor.hear(event)
            if isinstance(event, Report):
                left_s -= event.duration_s
                show_progress(event.offset_s - lead_s)
            if (
                isinstance(event, End)
                or left_s < 1e-6
                or (circling and all(surveyor.covered))
                or (isinstance(event, Report) and legs and event.offset_s >= legs[-1].stop_s)
            ):
                break
    calibration = surveyor.calibration(frequencies_hz[0] if frequencies_hz else None, options.confirm, earlier)
    for remark in surveyor.remarks:
        shared.say(remark)
    if not surveyor.helps and output.exists() and output.stat().st_size:
        raise InputError(f"{output} is left as it was")
    replace_text(output, calibration.text())
    print(_summary(calibration))
    shared.say(
        f"wrote {output}; give it to --calibration" if surveyor.helps else f"wrote {output}, which corrects nothing"
    )


def _summary(calibration: Calibration) -> str:
    if calibration.audio_turn_deg is not None:
        return f"turn_deg {calibration.audio_turn_deg:+.1f}"
    lines = ["aerial  gain_db  phase_deg"]
    for aerial, gain in zip(calibration.array.used_aerials, calibration.gain_vector.tolist(), strict=True):
        lines.append(f"{aerial:6}  {20 * math.log10(abs(gain)):+7.2f}  {math.degrees(cmath.phase(gain)):+9.1f}")
    return "\n".join(lines)
