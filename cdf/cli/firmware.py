"""Write the program that makes a Raspberry Pi Pico drive the aerial switch."""

import argparse
from pathlib import Path

from cdf.base.errors import InputError, file_errors
from cdf.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--array", metavar="A", required=True, help="an array file, or a preset such as pico-star")
    add("--chip", metavar="C", default="pe42482", help="the switch: pe42482 (default), pe42582, sky13418 or hmc253")
    add("--output", metavar="FILE", type=Path, default=Path("main.py"), help="the file to write (default: main.py)")
    add("--overwrite", action="store_true", help="replace a file of the same name")


def run(options: argparse.Namespace) -> None:
    from importlib.metadata import entry_points

    from cdf.array.geometry import load_array

    text, notes = entry_points(group="cdf.firmware")["pico"].load()(load_array(options.array), options.chip)
    output: Path = options.output
    with file_errors("write", output):
        if output.is_file() and not options.overwrite:
            raise InputError(f"{output} exists; give --output another name, or add --overwrite")
        output.write_text(text, encoding="ascii")
    print("\n".join(notes))
    shared.say(f"wrote {output}; copy it to the Pico as main.py, then unplug the Pico and plug it in again")
