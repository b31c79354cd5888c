"""The fixes: one for each frequency that was heard from more than one place."""

from collections import Counter
from typing import Any

import numpy as np
from msgspec.structs import replace

from cdf.locate.locator import Locator
from cdf.locate.solution import Solution
from cdf.model.fixes import AMBIGUOUS
from cdf.model.records import Bearing
from cdf.report.signals import DIRECTED, MOVING, Frequency, Signal
from cdf.report.store import NO_POSITION
from cdf.report.tally import Heard

MOST_FIXES = 8  # each takes a second or so, and a colour on the map
_MOST_ROWS = 100_000  # of drives; a fix keeps only some hundreds of places however many it is given


class Fixing:
    """A drive gives its rows, and a station that stayed put gives the mean bearing of each of its signals."""

    def __init__(self, signals: list[Signal], rows: int) -> None:
        self._signals = [
            each
            for each in signals
            if each.kind in (DIRECTED, MOVING) and each.rank_s and each.site.latitude_deg is not None
        ]
        sites: dict[Frequency, set[object]] = {}
        for signal in self._signals:
            sites.setdefault(signal.frequency, set()).update([signal.site, *[MOVING] * signal.site.is_moving])
        crossed = [frequency for frequency, found in sites.items() if len(found) > 1]
        self.left_out = max(0, len(crossed) - MOST_FIXES)
        self._locators = {frequency: Locator() for frequency in crossed[:MOST_FIXES]}
        self._signals = [each for each in self._signals if each.frequency in self._locators]
        self._every = rows // _MOST_ROWS + 1

    def add(self, heard: Heard) -> None:
        for signal in (each for each in self._signals if each.kind == MOVING):
            rows = heard.rows[heard.signals == signal.number - 1]
            rows = rows[rows["usable"] & (rows["latitude"] != NO_POSITION)]
            # Rows are thinned only while the station has hardly moved.
            has_moved = (np.diff([rows["latitude"] // 1000, rows["longitude"] // 1000], prepend=0) != 0).any(axis=0)
            rows = rows[has_moved | (np.arange(len(rows)) % self._every == 0)]
            names = ["start_s", "duration_s", "bearing_deg", "sigma_deg", "heading_deg", "latitude", "longitude"]
            for start_s, duration_s, deg, sigma_deg, heading_deg, north, east in rows[names].tolist():
                place = {"latitude_deg": north / 1e7, "longitude_deg": east / 1e7, "heading_deg": heading_deg % 360}
                self._give(signal, deg, sigma_deg, offset_s=start_s, duration_s=duration_s, **place)

    def solutions(self) -> dict[Frequency, Solution]:
        """Once the signals have their figures."""
        directed = [each for each in self._signals if each.kind == DIRECTED and each.rows]
        for signal in directed:
            place = {"latitude_deg": signal.site.latitude_deg, "longitude_deg": signal.site.longitude_deg}
            when = {"offset_s": signal.first_s, "duration_s": signal.on_air_s}
            self._give(signal, signal.bearing_deg, signal.sigma_deg, **when, **place)
        counts = Counter((each.frequency, each.site) for each in directed)
        shared = {frequency for (frequency, _), count in counts.items() if count > 1}
        found = {}
        for frequency, locator in self._locators.items():
            for solution in locator.solutions()[:1]:
                fix = solution.fix
                if frequency in shared and AMBIGUOUS not in fix.flags:  # lines to different transmitters cross too
                    fix = replace(fix, flags=(*fix.flags, AMBIGUOUS))
                found[frequency] = Solution(fix, solution.rays, solution.squares)
        return found

    def _give(self, signal: Signal, bearing_deg: float, sigma_deg: float, **more: Any) -> None:
        plain: dict[str, Any] = {"time": None, "elevation_deg": None, "snr_db": 0.0, "method": "ml", "flags": ()}
        about = {"frequency_hz": signal.frequency.hz, "station": signal.site.station, **plain, **more}
        self._locators[signal.frequency].add(Bearing(bearing_deg=bearing_deg % 360, sigma_deg=sigma_deg, **about))
