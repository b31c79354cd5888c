"""Bearings from several sources at once: logs, lists, recordings, receivers and other stations."""

import logging
import math
import queue
import threading
from collections.abc import Generator, Sequence
from pathlib import Path

from msgspec.structs import replace

from cdf.engine.engine import Engine
from cdf.files.bearings import holds_bearings, read_bearings
from cdf.files.lists import Hints
from cdf.model.fixes import HAND
from cdf.model.records import Bearing, Report
from cdf.model.settings import Settings, SourceOptions
from cdf.model.stream import End
from cdf.sources.magnetism import variation_deg
from cdf.sources.opening import open_source

_WAIT_S = 0.2
_log = logging.getLogger("cdf")


class Gathering:
    """Everything is opened first, so that a slip in any name is told at once."""

    def __init__(
        self,
        names: Sequence[str],
        options: SourceOptions,
        settings: Settings,
        speed: float = math.inf,
        hints: Hints | None = None,
    ) -> None:
        self._logs = [Path(name) for name in names if holds_bearings(Path(name))]
        self._engines = [
            Engine(open_source(name, options), settings, speed) for name in names if Path(name) not in self._logs
        ]
        self._settings, self._hints = settings, hints or Hints()
        self.is_live = math.isfinite(speed) or any(engine.source.live for engine in self._engines)

    def bearings(self, duration_s: float = math.inf, once: bool = False) -> Generator[Bearing | None, None, None]:
        """Those of the logs first. While it waits for the rest it gives None now and then.

        Each source but a log stops after `duration_s` of signal, and a network stream at its end if `once`.
        """
        for path in self._logs:
            yield from filter(self._is_wanted, map(self._tuned, read_bearings(path, self._hints, variation_deg)))
        found: queue.Queue[Report | Exception | None] = queue.Queue(1000)
        stopping = threading.Event()
        threads = [
            threading.Thread(
                target=_run, args=(engine, found, stopping, duration_s, once), name="cdf source", daemon=True
            )
            for engine in self._engines
        ]
        for thread in threads:
            thread.start()
        try:
            while any(thread.is_alive() for thread in threads) or not found.empty():
                try:
                    item = found.get(timeout=_WAIT_S)
                except queue.Empty:
                    item = None
                if isinstance(item, Exception):
                    raise item
                for note in item.notes if item else ():
                    _log.warning(note)
                yield from filter(self._is_wanted, item.bearings if item else ())
                yield None
        finally:
            stopping.set()
            for thread in threads:
                thread.join(5)

    def _tuned(self, bearing: Bearing) -> Bearing:
        """A list that gives no frequency is of the channel that was asked for, and so joins what was heard there."""
        wanted_hz = self._settings.frequencies_hz
        is_lacking = bearing.method == HAND and bearing.frequency_hz is None and len(wanted_hz) == 1
        return replace(bearing, frequency_hz=wanted_hz[0]) if is_lacking else bearing

    def _is_wanted(self, bearing: Bearing) -> bool:
        """A log or a station may have other channels than those that were asked for."""
        settings, hz = self._settings, bearing.frequency_hz
        if hz is None or not (settings.frequencies_hz or settings.band):
            return hz is None or not (settings.lockout and settings.is_locked_out(hz))
        room_hz = 3000 if bearing.signal else 10
        return settings.in_band(hz) or any(abs(hz - wanted_hz) <= room_hz for wanted_hz in settings.frequencies_hz)


def _run(
    engine: Engine,
    found: "queue.Queue[Report | Exception | None]",
    stopping: threading.Event,
    left_s: float,
    once: bool,
) -> None:
    def put(item: Report | Exception) -> None:
        while not stopping.is_set():
            try:
                return found.put(item, timeout=_WAIT_S)
            except queue.Full:
                continue

    try:
        with engine:
            for event in engine.run():
                if isinstance(event, Report):
                    put(event)
                    left_s -= event.span_s
                if stopping.is_set() or left_s < 1e-6 or (once and isinstance(event, End)):
                    return
    except Exception as error:  # for the reader to raise
        put(error)
