"""Open the console: the bearing on a PPI, with spectrum, history and controls."""

import argparse
import os
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

from cdf.base.errors import InputError
from cdf.cli import options as shared
from cdf.model.settings import Settings

_HEADLESS = "`cdf log SOURCE` prints bearings with no display (try `cdf log demo`)"
# Settings that the console remembers, and the options that overrule it.
_REMEMBERED = {"method": "method", "window_s": "window", "bandwidth_hz": "bandwidth", "squelch_db": "squelch"}
_UNSET = object()


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser, default="demo")
    shared.add_signal_options(parser)
    parser.set_defaults(**dict.fromkeys(_REMEMBERED.values(), _UNSET))
    parser.add_argument("--loop", action="store_true", help="play a recording again and again")
    parser.add_argument("--screenshot", metavar="FILE.png", type=Path,
                        help="play a few seconds, save the window and exit; needs no screen")  # fmt: skip


def run(options: argparse.Namespace) -> None:
    screenshot: Path | None = options.screenshot
    shared.check_png(screenshot, "screenshot")
    from cdf.engine.backend.client import Backend
    from cdf.engine.backend.messages import Open

    given = {field for field, option in _REMEMBERED.items() if getattr(options, option) is not _UNSET}
    for field in _REMEMBERED.keys() - given:
        setattr(options, _REMEMBERED[field], getattr(Settings, field))
    tuning = shared.source_options(options)
    settings = shared.settings(options, tuning)
    with closing(Backend()) as backend:
        backend.send(
            Open(
                options.source, tuning, settings, options.speed or 1, options.loop, options.listen, options.demodulation
            )
        )
        try:
            console = _find_console(screenshot)  # Qt loads while the station does
        finally:
            backend.wait_until_open()
        console(backend, screenshot, given)


def _find_console(screenshot: Path | None) -> Any:
    from importlib.metadata import entry_points

    if not _has_screen():
        if not screenshot:
            raise InputError(f"there is no screen to show the display on; {_HEADLESS}")
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    try:
        return entry_points(group="cdf.consoles")["qt"].load()
    except (KeyError, ModuleNotFoundError) as error:
        raise InputError(f"the display needs Qt: pip install PySide6-Essentials pyqtgraph, or {_HEADLESS}") from error
    except ImportError as error:
        raise InputError(
            f"Qt cannot load ({error}); on Debian, apt install libegl1 libgl1 libxkbcommon0 libdbus-1-3 "
            f"libfontconfig1 libglib2.0-0, or {_HEADLESS}"
        ) from error


def _has_screen() -> bool:
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    return named or sys.platform in ("win32", "darwin")
