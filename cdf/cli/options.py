"""Options and messages that the commands share."""

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from cdf.base.errors import InputError
from cdf.base.quantities import parse_quantity
from cdf.base.units import parse_band_hz, parse_frequency_hz
from cdf.model.options import SWITCH
from cdf.model.settings import DEFAULTS, OPTIONS, Settings, SourceOptions, Tuning, from_given


def _worded(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """argparse would hide an InputError's cause, since that is a ValueError."""

    def worded(text: str) -> Any:
        try:
            return read(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from error
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from error

    return worded


frequency = _worded(parse_frequency_hz)
band = _worded(parse_band_hz)
channel = _worded(OPTIONS["frequencies_hz"].read)


def between(least: float, most: float, unit: str) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= (value := parse_quantity(text, unit, (least, most))) <= most:
            raise argparse.ArgumentTypeError(f"{text} is not from {least:g} to {most:g}")
        return value

    return _worded(number)


def add_settings(add: Callable[..., object], *names: str) -> None:
    """One that is not given stays out of the result, so that a station file or the console's memory can supply it."""
    for name in names:
        declared = OPTIONS[name]
        flags = [word for word in declared.usage.split() if word.startswith("--")]
        words = declared.usage.split()[len(flags) :]
        text = declared.help + (f": {', '.join(declared.choices)}" if words and declared.choices else "")
        how: dict[str, Any] = {"metavar": words[0]} if words else {"choices": declared.choices}
        how |= {"type": _worded(declared.read), "action": "append" if declared.repeats else "store"}
        how = {"action": argparse.BooleanOptionalAction} if declared.kind is SWITCH else how
        text += f" (default: {declared.unset})" * bool(declared.unset)
        add(*flags, dest=name, default=argparse.SUPPRESS, help=text, **how)


def add_source_options(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", nargs="?",
        help="a recording, a receiver (rtlsdr, hackrf, ...), a scene, demo, hunt, a ZeroMQ address or -")  # fmt: skip
    parser.set_defaults(default_source=default)
    add("--station", metavar="FILE.toml", type=Path, help="take the source and the options from this file")
    add_settings(add, "array", "frequencies_hz", "audio_input")
    add("--speed", metavar="X", type=between(0.01, math.inf, "times"), help="play a recording at X times real time")
    placing = ("position", "heading_deg")
    receiving = [name for name in SourceOptions.options() if name not in (*Tuning.options(), "audio_input", *placing)]
    add_settings(
        parser.add_argument_group("to set a receiver, or to override what a file says").add_argument, *receiving
    )
    add_settings(parser.add_argument_group("for true bearings and maps").add_argument, *placing)


def add_signal_options(parser: argparse.ArgumentParser, listens: bool = True) -> None:
    names = [name for name in Settings.options() if name not in ("array", "frequencies_hz")]
    add_settings(parser.add_argument, *names, *["listen", "demodulation"] * listens)


def for_examining(options: argparse.Namespace) -> tuple[SourceOptions, Settings]:
    """For a command that examines or keeps samples, which a stored method or calibration must not touch."""
    given = {name: value for name, value in vars(options).items() if name not in Settings.options()}
    kept = {name: getattr(options, name) for name in ("array", "frequencies_hz", "bandwidth_hz", "window_s")}
    tuning, settings = from_given(given | kept | {"given": DEFAULTS.keys()})
    band = () if tuning.frequencies_hz else options.band  # which still says where to tune
    return replace(tuning, known_frequency_hz=options.known_frequency_hz, band=band, may_scan=False), settings


def check_png(path: Path | None, what: str) -> None:
    if path and (path.suffix.lower() != ".png" or not path.parent.is_dir()):
        raise InputError(f"cannot save a {what} as {path}; give a .png name in a folder that exists")


def say(message: str) -> None:
    print(f"cdf: {message}", file=sys.stderr, flush=True)


def prepare() -> None:
    """At the first start this takes a while, and shows how far it has got."""
    from cdf.engine.preparing import PREPARING, preparing

    with closing(preparing()) as shares:
        if next(shares, None) is not None:
            with progress_bar(PREPARING, 1.0) as show_progress:
                for share in shares:
                    show_progress(share)


@contextmanager
def progress_bar(name: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with how much is done. The bar shows on a terminal, and clears at the end."""
    if total is None or not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task(escape("".join(filter(str.isprintable, name))), total=total)
        yield lambda done: progress.update(task, completed=done)
