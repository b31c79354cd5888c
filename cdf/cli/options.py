"""Options and messages that the commands share."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from cdf.base.errors import InputError
from cdf.base.units import parse_frequency_hz
from cdf.model.settings import DEFAULT_DIFFERENCES, LAWS, METHODS, Settings, SourceOptions

if TYPE_CHECKING:
    from cdf.engine.pipeline import Pipeline
    from cdf.model.stream import Source


def frequency(text: str) -> float:
    try:
        return parse_frequency_hz(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def squelch(text: str) -> float | None:
    return None if text == "auto" else float(text)


def gain(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time; write it like 2026-03-01T12:00:00Z") from error


def between(least: float, most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= float(text) <= most:
            raise argparse.ArgumentTypeError(f"{text} is not from {least:g} to {most:g}")
        return float(text)

    return number


def add_source_options(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", nargs="?",
        help="a recording, a receiver (rtlsdr, hackrf, ...), a scene file, demo, a ZeroMQ address or -")  # fmt: skip
    parser.set_defaults(default_source=default, keep_track=False)
    add("--station", metavar="FILE.toml", type=Path, help="take the source and the options from this file")
    add("--array", metavar="A", help="an array file, or a preset such as earp-vhf (default: the source's own)")
    add("--frequency", metavar="HZ", type=frequency, action="append", default=[],
        help="the channel, like 121.5M; repeat for more (default: the source's own, or its centre)")  # fmt: skip
    add("--audio-input", action="store_true",
        help="the file is an FM receiver's audio (left) with the reference (right), not IQ")  # fmt: skip
    add("--speed", metavar="X", type=between(0.01, math.inf), help="play a recording at X times real time")
    add = parser.add_argument_group("to set a receiver, or to override what a file says").add_argument
    add("--sample-rate", "--rate", metavar="HZ", type=frequency, help="like 2.4M")
    add("--centre", "--center", metavar="HZ", type=frequency,
        help="what the receiver is tuned to (default: the file's own, or a little off the channel)")  # fmt: skip
    add("--datatype", metavar="T", help="of raw samples: cu8, cs8, cs16, cf32 or any SigMF datatype")
    add("--start-time", metavar="TIME", type=_time, help="of the first sample, like 2026-03-01T12:00:00Z")
    add("--swap-iq", action=argparse.BooleanOptionalAction, help="exchange I and Q")
    add("--gain", metavar="DB", type=gain, help="the receiver's gain, or auto")
    add("--ppm", type=float, help="the error of the receiver's crystal")
    add("--bias-tee", action=argparse.BooleanOptionalAction, help="put power on the aerial socket")
    add("--key", metavar="FILE", type=Path, help="the subscriber's key, for a private ZeroMQ stream")
    add = parser.add_argument_group("for true bearings and maps").add_argument
    add("--position", metavar="P", help="LAT,LON, gpsd[://HOST:PORT], nmea:DEVICE[,BAUD] or nmea://HOST:PORT")
    add("--heading", metavar="DEG", type=float,
        help="where the array's north points (default: the GPS's or the recording's, or 0)")  # fmt: skip


def add_publish_key(add: Callable[..., object]) -> None:
    add("--publish-key", metavar="FILE", type=Path, help="from `cdf keys`; only its subscribers are let in")


def source_options(options: argparse.Namespace) -> SourceOptions:
    from cdf.array.geometry import load_array

    return SourceOptions(
        audio=options.audio_input,
        sample_rate_hz=options.sample_rate,
        centre_hz=options.centre,
        datatype=options.datatype,
        start_time=options.start_time,
        swap_iq=bool(options.swap_iq),
        gain_db=options.gain,
        ppm=options.ppm,
        bias_tee=bool(options.bias_tee),
        key=options.key,
        position=options.position,
        heading_deg=options.heading,
        keep_track=options.keep_track,
        array=None if options.array is None else load_array(options.array),
        frequencies_hz=tuple(options.frequency),
        bandwidth_hz=getattr(options, "bandwidth", None),
        beacon_hz=getattr(options, "known_frequency", None),
    )


def add_channel_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--bandwidth", metavar="HZ", type=frequency, help="of the signal itself (default: a recording's own, or 12.5k)")
    add("--window", metavar="S", type=float, help="seconds a bearing (default: a recording's own, or 0.1)")


def add_signal_options(parser: argparse.ArgumentParser) -> None:
    add_channel_options(parser)
    add = parser.add_argument
    add("--method", metavar="M", help=f"{', '.join(METHODS)} (default: ml, or the array's own)")
    add("--differences", metavar="K", type=int, help=f"for multi-delay (default: {DEFAULT_DIFFERENCES})")
    add("--law", choices=LAWS, help="of the discriminator in the paper's circuits (default: sine)")
    add("--harmonic", metavar="M", type=int, default=1, help="the odd harmonic that they read (default: 1)")
    add("--emitters", metavar="N", type=int, default=1, help="transmitters to look for on each channel (default: 1)")
    add("--squelch", metavar="DB", type=squelch, help="the least snr_db that gives a bearing (default: auto)")
    add("--name", help="of this station, to go in every record")
    parser.set_defaults(channel_names={})  # which only a station file gives
    add("--calibration", metavar="FILE", type=Path, help="from `cdf calibrate`")
    add("--listen", metavar="FILE.wav", type=Path, help="write the audio, with the switching undone")
    add("--demodulation", choices=["auto", "am", "fm"], default="auto", help="for --listen (default: auto)")
    add("--known-bearing", metavar="DEG", type=float,
        help="the bearing of the first transmission heard; it fixes relative bearings")  # fmt: skip
    add("--known-frequency", metavar="HZ", type=frequency,
        help="the transmitter at --known-bearing stays on this channel; use it whenever needed")  # fmt: skip


def settings(options: argparse.Namespace, tuning: SourceOptions) -> Settings:
    from cdf.array.calibration import load_calibration

    return Settings(
        array=tuning.array,
        frequencies_hz=tuning.frequencies_hz,
        bandwidth_hz=options.bandwidth,
        window_s=options.window,
        method=options.method,
        differences=options.differences,
        law=options.law,
        harmonic=options.harmonic,
        emitters=options.emitters,
        squelch_db=options.squelch,
        calibration=options.calibration and load_calibration(options.calibration),
        known_bearing_deg=options.known_bearing,
        known_frequency_hz=options.known_frequency,
        station_name=options.name,
        channel_names=tuple(options.channel_names.items()),
    )


def open_pipeline(options: argparse.Namespace, stack: ExitStack) -> tuple[Source, Pipeline]:
    """Files are checked before the signal chain is loaded, so that a slip is reported at once."""
    from cdf.sources.opening import open_source

    tuning = source_options(options)
    wanted = settings(options, tuning)
    source = open_source(options.source, tuning)
    from cdf.engine.pipeline import Pipeline
    from cdf.outputs.sound import SoundFile, require_iq

    pipeline = Pipeline(wanted, source.info)
    if options.listen:
        require_iq(source.info)
        pipeline.tap = stack.enter_context(closing(SoundFile(options.listen, options.demodulation))).write
    return source, pipeline


def check_png(path: Path | None, what: str) -> None:
    if path and (path.suffix.lower() != ".png" or not path.parent.is_dir()):
        raise InputError(f"cannot save a {what} as {path}; give a .png name in a folder that exists")


def say(message: str) -> None:
    print(f"cdf: {message}", file=sys.stderr, flush=True)


@contextmanager
def progress_bar(name: str, total_s: float | None) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the seconds done. The bar shows on a terminal, and clears at the end."""
    if total_s is None or not sys.stderr.isatty():
        yield lambda done_s: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task(escape("".join(filter(str.isprintable, name))), total=total_s)
        yield lambda done_s: progress.update(task, completed=done_s)
