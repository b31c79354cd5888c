"""Print bearings, or append them to a file."""

from __future__ import annotations

import argparse
import math
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cdf.cli import options as shared
from cdf.errors import InputError

if TYPE_CHECKING:
    from cdf.stream import StreamInfo


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser)
    shared.add_signal_options(parser)
    add = parser.add_argument
    add("--format", choices=["table", "csv", "jsonl"], help="default: by the ending of --output, or table")
    add("--output", metavar="FILE", type=Path, help="append to this file instead of printing")
    add("--publish", metavar="ADDRESS", help="publish the bearings too; a bare port means loopback")
    add("--duration", metavar="S", type=shared.between(1e-3, math.inf), default=math.inf,
        help="stop after this many seconds of signal")  # fmt: skip
    add("--once", action="store_true", help="stop when a network stream ends, instead of waiting for the next")


def run(options: argparse.Namespace) -> None:
    from cdf.net.sockets import Publisher, finish_sending
    from cdf.outputs.logs import Log
    from cdf.records import Report
    from cdf.stream import End, Idle

    if options.output and options.listen and options.output.resolve() == options.listen.resolve():
        raise InputError("--output and --listen name the same file; give each its own")
    source, ended = None, False
    found, heard_s, locked, lost_samples = 0, 0.0, False, 0
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        source, pipeline = shared.open_pipeline(options, stack)
        publisher = Publisher(options.publish) if options.publish else None
        if publisher:
            stack.callback(finish_sending)
            stack.callback(publisher.close, linger_s=1)
        log = stack.enter_context(closing(Log(options.format, options.output)))
        events = stack.enter_context(
            closing(shared.warmed(source, shared.played(source, options.speed or math.inf), options.method))
        )
        if source.info is None:
            shared.say(f"listening to {source.name}; Ctrl-C stops")
        total_s = source.duration_s and min(source.duration_s, options.duration)
        show_progress = stack.enter_context(shared.progress_bar(source.name, total_s))
        for event in pipeline.run(events):
            if publisher and not isinstance(event, Idle):
                publisher.send(event)
            ended = isinstance(event, End)
            if ended and options.once:
                break
            if isinstance(event, Report):
                for note in event.notes:
                    shared.say(note)
                log.write(event.bearings)
                found += len(event.bearings)
                heard_s += event.duration_s
                locked |= event.lock != "searching"
                lost_samples = event.lost_samples
                show_progress(event.offset_s + event.duration_s)
                if heard_s >= options.duration - 1e-6:
                    break
    if lost_samples:
        shared.say(f"{lost_samples} samples were missing from the stream")
    if source and not found and (heard_s or ended):
        shared.say(_why_nothing(options, source.info, heard_s, locked))


def _why_nothing(options: argparse.Namespace, info: StreamInfo | None, heard_s: float, locked: bool) -> str:
    if not heard_s:
        return (
            "no bearings: the source has no run of finite samples half a window long; check its datatype and --window"
        )
    if info and not (info.is_audio or options.frequency or info.frequencies_hz):
        return "no bearings at the centre of the capture; name the channel with --frequency"
    if not locked:
        return "no bearings: the switch's timing was never found; check the signal, the reference and --array"
    return "no bearings: check that a signal is on the channel, the sample rate, and the array file's dwell and size"
