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
from cdf.outputs.cot import CotFeed
from cdf.outputs.feeds import Feed, FeedSetup
from cdf.outputs.formats import format_for
from cdf.outputs.kraken_server import KrakenFeed
from cdf.outputs.logbook import Logbook
from cdf.outputs.logs import Log
from cdf.outputs.output import Output
from cdf.outputs.relays import ReportRelay
from cdf.outputs.sound import SoundFile, require_iq
from cdf.outputs.spool import Spool
from cdf.outputs.station_name import own_name

SOUND_FILE = "the audio file"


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
    }
    for name, (address, make) in feeds.items():
        if address:
            yield name, make(address, setup)
    # A log that is the only output ends the run if it cannot be written.
    has_company = len(wanted.files) > 1 or any((wanted.publish, wanted.kraken, wanted.cot, wanted.agrelo))
    for_maps = bool(wanted.kraken or wanted.cot)
    for path in wanted.files:
        # Among several files, --format is for those whose endings do not say.
        form = None if len(wanted.files) > 1 and format_for(None, path).name != "table" else wanted.format
        log = Log(form, None if path == Path("-") else path, wanted.daily, unbuffered=source.live)
        for_maps |= log.form.name == "geojson"
        yield f"the log {path}", Logbook(Spool(log, has_company) if source.live else log, wanted.per_transmission)
    if for_maps:
        yield "the check for a position", _PositionCheck()


class _PositionCheck(Feed):
    _warned = False

    def send(self, report: Report) -> None:
        if not self._warned and any(b.usable and b.latitude_deg is None for b in report.bearings):
            self._warned = True
            logging.getLogger("cdf").warning(
                "these bearings have no position, so they cannot be put on a map; give --position"
            )
