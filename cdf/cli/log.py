"""Print bearings, log them, and feed them to other programs."""

from __future__ import annotations

import argparse
import math
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cdf.base.errors import InputError
from cdf.cli import options as shared

if TYPE_CHECKING:
    from cdf.model.settings import Settings
    from cdf.model.stream import Source, StreamInfo
    from cdf.outputs.fanout import Fanout
    from cdf.outputs.feeds import Feed


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser)
    shared.add_signal_options(parser)
    add = parser.add_argument
    add("--duration", metavar="S", type=shared.between(1e-3, math.inf), default=math.inf,
        help="stop after this many seconds of signal")  # fmt: skip
    add("--once", action="store_true", help="stop when a network stream ends, instead of waiting for the next")
    add = parser.add_argument_group("outputs").add_argument
    add("--output", metavar="FILE", type=Path, action="append", default=[],
        help="append to this file instead of printing; repeat for more, with - for printing too")  # fmt: skip
    add("--format", choices=["table", "csv", "jsonl", "geojson"], help="default: by the ending of --output, or table")
    add("--daily", action=argparse.BooleanOptionalAction, help="a file for each UTC day, as NAME-2026-03-01.csv")
    add("--per-transmission", action=argparse.BooleanOptionalAction, help="one line a transmission, not a window")
    add("--publish", metavar="ADDRESS", help="publish over ZeroMQ, for consoles; a bare port means loopback")
    shared.add_publish_key(add)
    add("--kraken", metavar="[HOST:]PORT", help="serve KrakenSDR's documents, for DF-Aggregator; loopback by default")
    add("--cot", metavar="HOST:PORT", help="send Cursor-on-Target over UDP, for TAK")
    add("--agrelo", metavar="DEVICE[,BAUD]", help="write Agrelo bearings to a serial port")


def run(options: argparse.Namespace) -> None:
    from cdf.model.records import Report
    from cdf.model.stream import End, Idle
    from cdf.net.sockets import Publisher, finish_sending
    from cdf.sources.pacing import played, warmed

    _check_outputs(options)
    source, ended = None, False
    found, heard_s, locked, lost_samples = 0, 0.0, False, 0
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        source, pipeline = shared.open_pipeline(options, stack)
        pipeline.with_spectra = bool(options.publish or options.kraken)
        publisher = Publisher(options.publish, key_path=options.publish_key) if options.publish else None
        if publisher:
            stack.callback(finish_sending)
            stack.callback(publisher.close, linger_s=1)
        outputs = _open_outputs(options, source, pipeline.settings)
        stack.push(lambda kind, *_: outputs.close(hurried=kind is not None))
        events = stack.enter_context(closing(warmed(source, played(source, options.speed or math.inf), options.method)))
        if source.info is None:
            shared.say(f"listening to {source.name}; Ctrl-C stops")
        total_s = source.duration_s and min(source.duration_s, options.duration)
        show_progress = stack.enter_context(shared.progress_bar(source.name, total_s))
        for event in pipeline.run(events):
            if publisher and not isinstance(event, Idle):
                publisher.send(event)
            for note in event.notes if isinstance(event, Report) else ():
                shared.say(note)
            outputs.take(event)
            ended = isinstance(event, End)
            if ended and options.once:
                break
            if isinstance(event, Report):
                found += len(event.bearings)
                heard_s += event.duration_s
                locked |= event.lock != "searching"
                lost_samples = event.lost_samples
                show_progress(event.offset_s + event.duration_s - source.start_s)
                if heard_s >= options.duration - 1e-6:
                    break
    if lost_samples:
        shared.say(f"{lost_samples} samples were missing from the stream")
    if source and not found and (heard_s or ended):
        shared.say(_why_nothing(options, source.info, heard_s, locked))


def _check_outputs(options: argparse.Namespace) -> None:
    paths = [path.resolve() for path in [*options.output, options.listen] if path]
    if len(set(paths)) < len(paths):
        raise InputError("one file is named twice as an output; give each its own")
    if options.daily and not options.output:
        raise InputError("--daily needs a file; give --output")
    if options.publish_key and not options.publish:
        raise InputError("--publish-key needs --publish")


def _open_outputs(options: argparse.Namespace, source: Source, settings: Settings) -> Fanout:
    from cdf.outputs.fanout import Fanout
    from cdf.outputs.formats import format_for
    from cdf.outputs.logs import Log

    with ExitStack() as undo:
        feeds = _open_feeds(options, source, settings, undo)
        logs = []
        for path in options.output or [Path("-")]:
            # Among several files, --format is for those whose endings do not say.
            name = None if len(options.output) > 1 and format_for(None, path).name != "table" else options.format
            log = Log(name, None if path == Path("-") else path, bool(options.daily), unbuffered=source.live)
            logs.append(undo.enter_context(closing(log)))
        undo.pop_all()
    return Fanout(
        logs,
        feeds,
        live=source.live,
        per_transmission=bool(options.per_transmission),
        alone=len(logs) + len(feeds) == 1 and not options.publish,
        maps=bool(options.kraken or options.cot) or any(log.form.name == "geojson" for log in logs),
    )


def _open_feeds(options: argparse.Namespace, source: Source, settings: Settings, undo: ExitStack) -> list[Feed]:
    from cdf.outputs.feeds import DEFAULT_STATION, FeedSetup

    info = source.info
    array = settings.array or (info.array if info else None)
    setup = FeedSetup(
        station=settings.station_name or DEFAULT_STATION,
        channels_hz=settings.frequencies_hz or (info.frequencies_hz if info else ()),
        live=source.live,
        is_ring=array is None or array.aerials.positions_m is None,
    )
    feeds: list[Feed] = []
    if options.kraken:
        from cdf.outputs.kraken_server import KrakenFeed

        feeds.append(undo.enter_context(closing(KrakenFeed(options.kraken, setup))))
    if options.cot:
        from cdf.outputs.cot import CotFeed

        feeds.append(undo.enter_context(closing(CotFeed(options.cot, setup))))
    if options.agrelo:
        from cdf.outputs.agrelo import AgreloFeed

        feeds.append(undo.enter_context(closing(AgreloFeed(options.agrelo, setup))))
    return feeds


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
