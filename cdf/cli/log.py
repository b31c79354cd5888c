"""Print bearings, log them, and feed them to other programs."""

from __future__ import annotations

import argparse
import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from cdf.cli import options as shared
from cdf.model.settings import OutputOptions, Settings, from_given

if TYPE_CHECKING:
    from cdf.model.stream import StreamInfo


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser)
    shared.add_signal_options(parser)
    add = parser.add_argument
    add("--duration", metavar="S", type=shared.between(1e-3, math.inf, "s"), default=math.inf,
        help="stop after this many seconds of signal")  # fmt: skip
    add("--once", action="store_true", help="stop when a network stream ends, instead of waiting for the next")
    stored = [name for name, declared in OutputOptions.options().items() if declared.table]
    shared.add_settings(parser.add_argument_group("outputs").add_argument, *stored)


def run(options: argparse.Namespace) -> None:
    from cdf.model.records import Report
    from cdf.model.stream import End
    from cdf.net.sockets import finish_sending
    from cdf.sources.opening import open_source

    outputs = replace(OutputOptions.among(vars(options)), files=options.files or (Path("-"),))
    source, ended, is_explained = None, False, False
    found, heard_s, locked, lost_samples = 0, 0.0, False, 0
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        tuning, settings = from_given(vars(options))
        source = open_source(options.source, tuning)
        from cdf.dsp.report.silence import WIDE_NOISE
        from cdf.engine.engine import Engine  # only now, so that a slip in a file is reported at once
        from cdf.outputs.clock import Clock
        from cdf.outputs.opening import open_outputs

        if outputs.publish:
            stack.callback(finish_sending)
        engine = stack.enter_context(Engine(source, settings, options.speed or math.inf))
        settings = engine.pipeline.settings  # with a recording's own
        engine.add(Clock(source, tuning).dating(open_outputs(outputs, source, settings)))
        shared.prepare()
        if source.steps > 1:
            shared.say(f"scanning in {source.steps} steps")
        if source.info is None:
            shared.say(f"listening to {source.name}; Ctrl-C stops")
        total_s = source.duration_s and min(source.duration_s, options.duration)
        show_progress = stack.enter_context(shared.progress_bar(source.name, total_s))
        for event in engine.run():
            for note in event.notes if isinstance(event, Report) else ():
                shared.say(note)
                is_explained |= note.startswith(WIDE_NOISE)
            ended = isinstance(event, End) or engine.player.ended
            if isinstance(event, End) and options.once:
                break
            if isinstance(event, Report):
                found += len(event.bearings)
                heard_s += event.span_s
                locked |= event.lock != "searching"
                lost_samples = event.lost_samples
                show_progress(event.offset_s + event.duration_s - source.start_s)
                if heard_s >= options.duration - 1e-6:
                    break
    if lost_samples:
        shared.say(f"{lost_samples} samples were missing from the stream")
    if source and not (found or is_explained) and (heard_s or ended):
        shared.say(_why_nothing(settings, source.info, heard_s, locked))


def _why_nothing(settings: Settings, info: StreamInfo | None, heard_s: float, locked: bool) -> str:
    if not heard_s:
        return "no bearings: the source has no run of finite samples long enough for a bearing; check its datatype"
    if settings.band:
        timing = "" if locked else ", and the switch's timing was never found"
        return f"no bearings: no switched signal was heard in the band{timing}; check the aerials, --gain and --array"
    if info and not (info.is_audio or settings.channels or settings.frequencies_hz or info.frequencies_hz):
        return "no bearings at the centre of the capture; name the channel with --frequency"
    if not locked:
        return "no bearings: the switch's timing was never found; check the signal, the reference and --array"
    return "no bearings: check that a signal is on the channel, the sample rate, and the array file's dwell and size"
