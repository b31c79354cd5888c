"""Record a source as SigMF, with the array and the channels inside, so that replay needs no options."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from cdf.base.errors import InputError
from cdf.cli import options as shared

if TYPE_CHECKING:
    from cdf.model.settings import Settings
    from cdf.model.stream import Block, Event, Source


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser)
    shared.add_settings(parser.add_argument, "bandwidth_hz", "window_s")
    add = parser.add_argument
    add("--output", "-o", metavar="NAME", type=Path, required=True, help="writes NAME.sigmf-meta and NAME.sigmf-data")
    add("--duration", metavar="S", type=shared.between(1e-3, math.inf, "s"), default=math.inf,
        help="stop after this many seconds of signal (default: at the source's end, or Ctrl-C)")  # fmt: skip
    add("--overwrite", action="store_true", help="replace a recording of the same name")


def run(options: argparse.Namespace) -> None:
    from cdf.files.recorder import Recorder
    from cdf.sources.opening import open_source
    from cdf.sources.player import Player

    tuning, settings = shared.for_examining(options)
    recorder = Recorder(
        options.output,
        array=tuning.array,
        frequencies_hz=tuning.frequencies_hz,
        overwrite=options.overwrite,
        bandwidth_hz=settings.bandwidth_hz,
        window_s=settings.window_s,
    )
    _refuse_own_source(options.source, options.output)
    source = open_source(options.source, tuning)
    _check_replay(source, settings)
    # A copy of a console's recording keeps its settings, unless they would hide the ones that are given here.
    is_set_up_anew = any((tuning.array, tuning.frequencies_hz, settings.bandwidth_hz, settings.window_s))
    total_s = min(source.duration_s or math.inf, options.duration)
    if total_s == math.inf:
        shared.say(f"recording {source.name}; Ctrl-C stops")
    with (
        recorder,
        suppress(KeyboardInterrupt),
        closing(Player(source, options.speed or math.inf).events()) as events,
        shared.progress_bar(options.output.name, total_s if total_s < math.inf else None) as show_progress,
    ):
        for block in _blocks(source.name, events, options.duration):
            recorder.write(replace(block, settings=None) if is_set_up_anew else block)
            show_progress(recorder.duration_s)
    if not recorder.paths:
        raise InputError(f"no samples came from {source.name}, so nothing was written; check that it is running")
    shared.say(f"wrote {recorder.duration_s:.6g} s to {' and '.join(map(str, recorder.paths))}")
    if not recorder.has_array:
        shared.say("the source does not describe its aerials, so replay will need --array")


def _refuse_own_source(name: str, output: Path) -> None:
    from cdf.files.containers import recording_files
    from cdf.files.sigmf_meta import pair

    written = list(filter(os.path.exists, pair(output)))
    if any(path.samefile(read) for path in written for read in recording_files(Path(name))):
        raise InputError(f"{name} is both the source and the output; give --output another name")


def _check_replay(source: Source, settings: Settings) -> None:
    """A slip, such as a channel outside the capture, is better found now than after the hunt."""
    if source.info and (settings.array or source.info.array):
        from cdf.engine.pipeline import Pipeline

        Pipeline(settings, source.info)


def _blocks(name: str, events: Iterable[Event], left_s: float) -> Iterator[Block]:
    """The samples until the stream ends, or until there have been `left_s` of them."""
    from cdf.model.records import Report
    from cdf.model.stream import Block, End

    begun = False
    for event in events:
        if isinstance(event, Report):
            raise InputError(f"{name} brings bearings, not samples; keep them with `cdf log --output`")
        if isinstance(event, End) and begun:
            return
        if isinstance(event, Block):
            begun, wanted = True, left_s * event.info.sample_rate_hz
            if wanted < len(event.data) + 0.5:
                yield replace(event, data=event.data[: round(wanted)])
                return
            yield event
            left_s -= len(event.data) / event.info.sample_rate_hz
