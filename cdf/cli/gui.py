"""Open the console: the bearing on a PPI, with spectrum, history and controls."""

import argparse
import os
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

from cdf.base.errors import InputError
from cdf.cli import options as shared
from cdf.model.settings import OutputOptions, from_given

_HEADLESS = "`cdf log SOURCE` prints bearings with no display (try `cdf log demo`)"


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_source_options(parser, default="demo")
    shared.add_signal_options(parser)
    parser.add_argument("--loop", action="store_true", help="play a recording again and again")
    parser.add_argument("--screenshot", metavar="FILE.png", type=Path,
                        help="play a few seconds, save the window and exit; needs no screen")  # fmt: skip


def run(options: argparse.Namespace) -> None:
    screenshot: Path | None = options.screenshot
    shared.check_png(screenshot, "screenshot")
    from cdf.engine.backend.client import Backend
    from cdf.engine.backend.messages import Open, with_busy_demo

    request = Open(
        options.source, *from_given(vars(options)), options.speed or 1, options.loop, OutputOptions.among(vars(options))
    )
    for name in ("array", "calibration"):
        if (loaded := getattr(request.settings, name)) and Path(getattr(options, name)).is_file():
            request.origins[loaded] = Path(getattr(options, name)).absolute()
    with closing(Backend()) as backend:
        backend.send(with_busy_demo(request))
        try:
            console = _find_console(screenshot)  # Qt loads while the backend does
        finally:
            backend.wait_until_open()
        console(backend, screenshot, options.given)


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
