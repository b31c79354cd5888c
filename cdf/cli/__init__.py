"""The `cdf` command. Each command's module imports its heavy parts only when it runs, so help is quick."""

import argparse
import codecs
import io
import logging
import os
import re
import sys
import unicodedata
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from cdf.base.errors import InputError
from cdf.base.machine import keep_freed_memory
from cdf.base.plain import plain_text
from cdf.cli.stopping import stoppable
from cdf.model.settings import DEFAULTS, OPTIONS

_COMMANDS = (
    "gui",
    "log",
    "web",
    "locate",
    "report",
    "record",
    "doctor",
    "calibrate",
    "design",
    "firmware",
    "stream",
    "keys",
    "simulate",
)
_BAD_INPUT = 2
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # or each new option could break someone's script

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("cdf", version("commutated-df"))
        parser.exit()


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = _Parser(
        prog="cdf",
        description="Radio bearings from one receiver switched round a ring of aerials. "
        "With no command, opens the display on the demo.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    parsers: dict[str, argparse.ArgumentParser] = {}
    for name in _COMMANDS:
        module = import_module(f"{__name__}.{name}")
        command = parsers[name] = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_options(command)
        command.set_defaults(run=module.run, command=name)
    return parser, parsers


def _options(words: list[str]) -> argparse.Namespace:
    for place in reversed(range(len(words) - 1)):  # or -10dB, or a southern latitude, would be taken for an option
        if re.fullmatch(r"--[\w-]+", words[place]) and re.match(r"-[\d.]", words[place + 1]):
            words[place : place + 2] = ["=".join(words[place : place + 2])]
    parser, commands = _parsers()
    if words[:1] == ["locate"]:  # its sources may come between its options
        options = commands["locate"].parse_intermixed_args(words[1:])
    else:
        options = parser.parse_args(words)
    if "source" not in options:
        return options
    typed, stored = {name: value for name, value in vars(options).items() if name != "source" or value}, {}
    if options.station:
        from cdf.cli.station_file import station_options

        stored = station_options(options.station, options.command, options.source)
        stored["keep_track"] = not typed.keys() & {"position", "heading_deg"}
    given = {name: tuple(value) if isinstance(value, list) else value for name, value in (stored | typed).items()}
    chosen = {"given": given.keys() & OPTIONS.keys()}
    options = argparse.Namespace(**DEFAULTS | {"source": options.default_source} | given | chosen)
    if options.source is None:
        commands[options.command].error("give a SOURCE, such as demo or a recording")
    from cdf.cli.dial import as_meant

    options.frequencies_hz = as_meant(options)
    return options


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """For a letter that the terminal's code page lacks: λ is lambda, and ₁ is 1."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start].replace("µ", "u")
    name, near = unicodedata.name(letter, ""), unicodedata.normalize("NFKD", plain_text(letter))
    spelt = name.split()[-1].lower().replace("lamda", "lambda") if name.startswith("GREEK") else "?"
    return near.encode("ascii", "ignore").decode() or spelt, error.start + 1


def main(arguments: Sequence[str] | None = None) -> int:
    # The matrices are small: more threads would only spin, on cores that a Raspberry Pi cannot spare.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    codecs.register_error("cdf-spell-out", _spell_out)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="cdf-spell-out")
    logging.basicConfig(format="cdf: %(message)s")
    try:
        with stoppable(is_whole_process=arguments is None):
            options = _options(list(sys.argv[1:] if arguments is None else arguments) or ["gui"])
            options.run(options)
    except InputError as error:
        print(f"cdf: {error}", file=sys.stderr)
        return _BAD_INPUT
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
