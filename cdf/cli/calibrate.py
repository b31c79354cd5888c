"""Learn the array from whatever it hears, or measure it on a transmitter whose bearing or position is known."""

from __future__ import annotations

import argparse
import cmath
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from cdf.base.errors import InputError, file_errors
from cdf.cli import options as shared
from cdf.model.options import WHOLE_CAPTURE

if TYPE_CHECKING:
    from cdf.array.calibration import Calibration
    from cdf.calibration.listening import Listener
    from cdf.calibration.survey import Surveyor
    from cdf.model.settings import Settings
    from cdf.model.stream import Source

_LIVE_S = 5.0


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser)
    shared.add_settings(parser.add_argument, "bandwidth_hz", "band", "window_s")
    known = parser.add_mutually_exclusive_group().add_argument
    known(
        "--bearing",
        metavar="DEG",
        type=shared.between(0, 360, "degrees"),
        help="of the transmitter: measures the cables",
    )
    known("--survey", metavar="FILE.csv", type=Path,
          help="start_s, stop_s and bearing_deg for many bearings: measures coupling and the mast too")  # fmt: skip
    known("--transmitter", metavar="LAT,LON",
          help="its position: the same from any drive, by the source's own track and heading")  # fmt: skip
    add = parser.add_argument
    add("--output", metavar="FILE", type=Path, required=True, help="the calibration file to write")
    add("--duration", metavar="S", type=shared.between(1e-3, 1e5, "s"),
        help=f"seconds to use (default: a whole recording; live, {_LIVE_S:g} s, a circle or to Ctrl-C)")  # fmt: skip
    add("--overwrite", action="store_true", help="replace a calibration of the same name")
    add("--add-band", action="store_true", help="add this frequency to the calibration that --output holds already")
    add("--confirm", action="store_true", help="accept a calibration that reverses the bearings")
    add("--plot", metavar="FILE.png", type=Path, help="draw the correction against bearing")


def run(options: argparse.Namespace) -> None:
    from cdf.array.calibration import Leg, load_with_learning
    from cdf.base.places import parse_position
    from cdf.files.survey import load_survey
    from cdf.outputs.saving import check_calibration_path, replace_text
    from cdf.sources.opening import open_source

    place = parse_position(options.transmitter) if options.transmitter is not None else None
    is_told = place or options.survey or options.bearing is not None
    shared.check_png(options.plot, "plot")
    tuning, settings = shared.for_examining(options)
    source = open_source(options.source, tuning if is_told else replace(tuning, band=options.band))
    array = tuning.array or (source.info.array if source.info else None)
    if array is None:
        raise InputError("give --array the file or preset of the array to calibrate")
    frequencies_hz = tuning.frequencies_hz or (source.info.frequencies_hz if source.info else ())
    if is_told and len(frequencies_hz) > 1:
        raise InputError("a calibration is for one channel; give --frequency once")
    is_audio = bool(source.info and source.info.is_audio)
    if is_audio and not is_told:
        raise InputError("an array can be learnt only from IQ; for audio, give --bearing or --survey")
    lead_s = source.start_s  # a survey's times count from the recording's first sample
    rows = load_survey(options.survey) if options.survey else []
    legs = [Leg(lead_s + leg.start_s, lead_s + leg.stop_s, leg.bearing_deg) for leg in rows]
    output: Path = options.output
    check_calibration_path(output, options.overwrite or options.add_band)
    earlier = load_with_learning(output) if options.add_band and output.exists() else None
    if earlier and is_audio:
        raise InputError("a calibration of audio holds for every band; leave out --add-band")
    if earlier:
        earlier.check(array, False, [])

    from cdf.calibration.bearings import Held, Listed, Placed
    from cdf.calibration.listening import Listener
    from cdf.calibration.survey import Surveyor

    surveyor: Surveyor | Listener
    if legs or options.bearing is not None:
        surveyor = Surveyor(array, Listed(legs) if legs else Held(options.bearing))
    else:
        surveyor = Surveyor(array, Placed(*place)) if place and is_audio else Listener(array, place)
    settings = replace(settings, array=array, frequencies_hz=frequencies_hz, method="ml")
    settings = settings if is_told else _for_any_signal(settings, options.band, source)
    duration_s = options.duration or (_LIVE_S if source.live and options.bearing is not None else math.inf)
    _listen(source, settings, surveyor, options, duration_s, legs[-1].stop_s if legs else math.inf)
    calibration = surveyor.calibration(frequencies_hz[0] if frequencies_hz else None, options.confirm, earlier)
    for remark in surveyor.remarks:
        shared.say(remark)
    if not surveyor.helps and output.exists() and output.stat().st_size:
        raise InputError(f"{output} is left as it was")
    replace_text(output, calibration.text())
    print(_summary(calibration))
    use = "give it to --calibration" + ", or to --learn to go on improving it" * bool(calibration.learning)
    shared.say(f"wrote {output}; {use}" if surveyor.helps else f"wrote {output}, which corrects nothing")
    if options.plot:
        from cdf.calibration.plot import png

        with file_errors("write", options.plot):
            options.plot.write_bytes(png(calibration))


def _for_any_signal(settings: Settings, band: tuple[tuple[float, float], ...], source: Source) -> Settings:
    """With no channel named, it is the whole capture, if this switch can serve that."""
    from cdf.engine.pipeline import Pipeline

    if band or settings.frequencies_hz:
        return replace(settings, band=band)
    with suppress(InputError):
        return Pipeline(replace(settings, band=(WHOLE_CAPTURE,)), source.info).settings
    return settings


def _listen(
    source: Source,
    settings: Settings,
    surveyor: Surveyor | Listener,
    options: argparse.Namespace,
    left_s: float,
    until_s: float,
) -> None:
    from cdf.calibration.listening import Listener
    from cdf.dsp.report.analysis import Analysis
    from cdf.engine.engine import Engine
    from cdf.model.records import Report
    from cdf.model.stream import End

    listener = surveyor if isinstance(surveyor, Listener) and source.live and not options.duration else None
    shared.prepare()
    if listener and options.transmitter:
        shared.say("drive slowly in a circle; this ends when every direction has been heard, or at Ctrl-C")
    elif listener:
        shared.say("learning from every signal that is heard; drive about, then press Ctrl-C")
    with (
        Engine(source, settings, options.speed or math.inf) as engine,
        shared.progress_bar(source.name, source.duration_s) as show_progress,
        suppress(*[KeyboardInterrupt] if listener else []),
    ):
        for event in engine.run():
            if isinstance(event, Analysis):
                surveyor.hear(event)
            if isinstance(event, Report):
                left_s -= event.duration_s
                show_progress(event.offset_s - source.start_s)
                if left_s < 1e-6 or event.offset_s >= until_s:
                    break
            if isinstance(event, End) or (listener and options.transmitter and all(listener.covered)):
                break


def _summary(calibration: Calibration) -> str:
    if calibration.audio_turn_deg is not None:
        return f"turn_deg {calibration.audio_turn_deg:+.1f}"
    lines = ["aerial  gain_db  phase_deg"]
    for aerial, gain in zip(calibration.array.used_aerials, calibration.gain_vector.tolist(), strict=True):
        lines.append(f"{aerial:6}  {20 * math.log10(abs(gain)):+7.2f}  {math.degrees(cmath.phase(gain)):+9.1f}")
    return "\n".join(lines)
