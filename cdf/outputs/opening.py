"""Turning what the user asked for into outputs."""

import logging
from collections.abc import Iterator
from pathlib import Path

from cdf.base.errors import InputError
from cdf.model.records import Report
from cdf.model.settings import OutputOptions, Settings
from cdf.model.stream import Source
from cdf.net.sockets import Publisher
from cdf.outputs.agrelo import AgreloFeed
from cdf.outputs.chasemapper import ChasemapperFeed
from cdf.outputs.clips import Clips
from cdf.outputs.cot import CotFeed
from cdf.outputs.feeds import Feed, FeedSetup
from cdf.outputs.formats import format_for
from cdf.outputs.kraken_server import KrakenFeed
from cdf.outputs.logbook import Logbook
from cdf.outputs.logfile import is_regular
from cdf.outputs.logs import Log
from cdf.outputs.output import Output
from cdf.outputs.relays import ReportRelay
from cdf.outputs.sound import SoundFile, require_iq
from cdf.outputs.spool import Spool
from cdf.outputs.station_name import own_name
from cdf.outputs.uptime import Uptime

SOUND_FILE = "the audio file"
FEEDS = ("publish", "kraken", "cot", "agrelo", "chasemapper")  # as outputs they are named by their flags


def open_outputs(wanted: OutputOptions, source: Source, settings: Settings) -> Iterator[tuple[str, Output]]:
    """Each with its name. The logs come last, so that no file is made if something else is refused."""
    info = source.info
    array = settings.array or (info.array if info else None)
    setup = FeedSetup(
        station=settings.station_name or own_name(source.name, wanted.kraken),  # two pipes differ only in their ports
        channels_hz=settings.frequencies_hz or (info.frequencies_hz if info and not settings.band else ()),
        live=source.live,
        is_ring=array is None or array.aerials.positions_m is None,
    )
    if wanted.listen:
        require_iq(info)
        if source.steps > 1 or (settings.band and not settings.frequencies_hz):
            raise InputError("--listen needs a channel that the receiver stays on; give --frequency, and do not scan")
        yield SOUND_FILE, SoundFile(wanted.listen, wanted.demodulation)
    if wanted.publish:
        yield "--publish", ReportRelay(Publisher(wanted.publish, key_path=wanted.publish_key))
    feeds = {
        "--kraken": (wanted.kraken, KrakenFeed),
        "--cot": (wanted.cot, CotFeed),
        "--agrelo": (wanted.agrelo, AgreloFeed),
        "--chasemapper": (wanted.chasemapper, ChasemapperFeed),
    }
    for name, (address, make) in feeds.items():
        if address:
            yield name, make(address, setup)
    clips = None
    if wanted.clips:  # before the logs, which ask it for each bearing's clip
        clips = Clips(wanted.clips, round(wanted.clips_limit_mb * 1e6), settings, wanted.demodulation, source.live)
        yield "--clips", clips
    # A log that is the only output ends the run if it cannot be written.
    has_company = len(wanted.files) > 1 or any(getattr(wanted, name) for name in FEEDS)
    for_maps = bool(wanted.kraken or wanted.cot or wanted.chasemapper)
    for path in wanted.files:
        # Among several files, --format is for those whose endings do not say.
        form = None if len(wanted.files) > 1 and format_for(None, path).name != "table" else wanted.format
        log = Log(form, None if path == Path("-") else path, wanted.daily, unbuffered=source.live)
        for_maps |= log.form.name == "geojson"
        uptime, with_clips = _uptime(path, source, settings), clips.pointer(path.parent) if clips else None
        written = Spool(log, has_company) if source.live else log
        yield f"the log {path}", Logbook(written, wanted.per_transmission, uptime, with_clips)
    if for_maps:
        yield "the check for a position", _PositionCheck()


def open_log(path: Path, source: Source, settings: Settings) -> Logbook:
    """One that the console's operator starts."""
    return Logbook(Log(None, path), uptime=_uptime(path, source, settings))


def _uptime(log: Path, source: Source, settings: Settings) -> Uptime | None:
    is_kept = log != Path("-") and is_regular(log) and log.absolute().parts[1:2] not in (("dev",), ("proc",))
    return Uptime(log, settings, source.live) if is_kept else None


class _PositionCheck(Feed):
    _warned = False

    def send(self, report: Report) -> None:
        if not self._warned and any(b.usable and b.latitude_deg is None for b in report.bearings):
            self._warned = True
            logging.getLogger("cdf").warning(
                "these bearings have no position, so they cannot be put on a map; give --position"
            )
