"""Serve the display to a phone or any browser, while logging as `cdf log` does."""

import argparse
import os
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from cdf.base.errors import InputError
from cdf.cli import log
from cdf.cli import options as shared
from cdf.model.settings import OutputOptions, from_given

_PORT = 8480
_EXTRA = ("aiohttp", "cryptography", "ifaddr", "segno", "xstatic")


def add_options(parser: argparse.ArgumentParser) -> None:
    log.add_options(parser)
    add = parser.add_argument_group("the page").add_argument
    # fmt: off
    add("--address", metavar="HOST:PORT", default=str(_PORT),
        help=f"where to serve it; 0.0.0.0 lets phones in, with a secret and HTTPS (default: 127.0.0.1:{_PORT})")
    add("--secure", action="store_true", help="use the secret and HTTPS on loopback too")
    add("--secrets", metavar="FOLDER", type=Path,
        help="where the secrets and cdf's own certificate are kept (default: cdf/web among your settings)")
    add("--certificate", metavar="FILE.pem", type=Path, help="your own certificate, followed by its private key")
    add("--tiles", metavar="MAP", help="the map's background: an MBTiles file, or https://HOST/{z}/{x}/{y}.png")
    add("--tile-credit", metavar="TEXT", default="", help="what a tile server's provider asks to have shown")
    add("--recordings", metavar="FOLDER", type=Path, default=Path(),
        help="where the page's Record button writes (default: the present folder)")
    add("--phone-clock", action="store_true", help="take the time from the phone, on a computer that has no clock")
    # fmt: on


def run(options: argparse.Namespace) -> None:
    from cdf.net.hosts import host_and_port
    from cdf.sources.opening import open_source

    host, port = host_and_port(options.address, f"0.0.0.0:{_PORT}", _PORT)
    if not options.recordings.is_dir():
        raise InputError(f"there is no folder {options.recordings}; make it, or give --recordings another")
    outputs = _outputs(options)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        tuning, settings = from_given(vars(options))
        source = open_source(options.source, tuning)
        try:
            from cdf.display.tiles import open_tiles, tile_cache
            from cdf.web.access import open_access

            tiles = open_tiles(options.tiles, options.tile_credit, tile_cache()) if options.tiles else None
            access = open_access(host, port, options.secure, options.secrets, options.certificate)
            from cdf.web.invitation import invitation
            from cdf.web.server import Server, listen
        except ModuleNotFoundError as error:
            if (error.name or "").partition(".")[0] not in _EXTRA:
                raise
            raise InputError('the page needs the extra "web"; in cdf\'s folder, run pip install ".[web]"') from error
        from cdf.engine.backend.messages import Open
        from cdf.net.sockets import finish_sending
        from cdf.web.station import Station

        socket = stack.enter_context(listen(host, port))  # before any log is made
        if outputs.publish:
            stack.callback(finish_sending)
        request = Open(options.source, tuning, settings, options.speed or 1.0, outputs=outputs)
        station = stack.enter_context(closing(Station(request, source, options.recordings)))
        stack.enter_context(closing(Server(socket, access, station, tiles, options.phone_clock)))
        stream = sys.stderr if Path("-") in outputs.files else sys.stdout
        print(invitation(access, stream.encoding, stream.isatty() and os.name != "nt"), file=stream, flush=True)
        station.run(options.duration, options.once, shared.say)


def _outputs(options: argparse.Namespace) -> OutputOptions:
    """A station file's are those that `cdf log` would take from it."""
    from cdf.cli.station_file import station_options

    stored = station_options(options.station, "log", options.source) if options.station else {}
    stored = {name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()}
    return OutputOptions.among(vars(options) | {name: stored[name] for name in stored.keys() - options.given})
