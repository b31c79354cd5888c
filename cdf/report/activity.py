"""What the plots show: where in time and bearing the rows fell, and how busy each hour was."""

import math

import numpy as np

from cdf.report.coverage import Clock
from cdf.report.signals import DIRECTED, MOVING, Signal, Site
from cdf.report.tally import Heard

HOUR_S = 3600
MOST_COLOURED = 8  # signals of one site; more colours cannot be told apart
MOST_DRAWN = 4  # sites, at about two pages each
MOST_STATIONS = 16
COLUMNS = 720  # of the plot of bearing against time, which has a row for each degree


class Picture:
    """Of one site. Its last layer has all the signals that have no colour of their own."""

    def __init__(self, site: Site, signals: list[Signal], clock: Clock) -> None:
        self.site = site
        self.coloured = [each for each in signals if each.kind in (DIRECTED, MOVING) and each.rank_s][:MOST_COLOURED]
        self.first_hour = int(clock.start_s // (24 * HOUR_S)) * 24
        days = math.ceil(clock.stop_s / (24 * HOUR_S)) - self.first_hour // 24
        self.dots = np.zeros((len(self.coloured) + 1, COLUMNS, 360), bool)
        self.by_degree_s = np.zeros((len(self.coloured) + 1, 360))
        self.by_hour_s = np.zeros((len(self.coloured) + 1, 24 * max(days, 1)))


class Activity:
    def __init__(self, signals: list[Signal], clock: Clock) -> None:
        by_site: dict[Site, list[Signal]] = {}
        for signal in signals:
            by_site.setdefault(signal.site, []).append(signal)
        sites = sorted(by_site, key=lambda site: -sum(each.rank_s for each in by_site[site]))
        self.pictures = [Picture(site, by_site[site], clock) for site in sites[:MOST_DRAWN]]
        stations = list(dict.fromkeys(site.station for site in sites))[:MOST_STATIONS]
        self.heard = {station: np.zeros(clock.cells, bool) for station in stations}  # the cells that have a row
        self._clock = clock
        numbers = {station: number for number, station in enumerate(stations)}
        self._station_of = np.array([numbers.get(each.site.station, -1) for each in signals])
        self._layers = np.full((len(self.pictures), len(signals)), -1)
        for layers, picture in zip(self._layers, self.pictures, strict=True):
            layers[[each.number - 1 for each in by_site[picture.site]]] = len(picture.coloured)
            layers[[each.number - 1 for each in picture.coloured]] = range(len(picture.coloured))

    def add(self, heard: Heard) -> None:
        clock, starts_s = self._clock, heard.rows["start_s"]
        stops_s = starts_s + heard.rows["duration_s"]
        is_shown = (stops_s > clock.start_s) & (starts_s < clock.stop_s)
        for number, cells in enumerate(self.heard.values()):
            if (own := is_shown & (self._station_of[heard.signals] == number)).any():
                cells |= clock.covered(starts_s[own], stops_s[own])
        for all_layers, picture in zip(self._layers, self.pictures, strict=True):
            own = is_shown & (all_layers[heard.signals] >= 0)
            rows, layers, new_s, ends_s = (
                heard.rows[own],
                all_layers[heard.signals[own]],
                heard.new_s[own],
                stops_s[own],
            )
            hours, in_last_s = np.divmod(ends_s - picture.first_hour * HOUR_S, HOUR_S)
            for back, part_s in enumerate([np.minimum(new_s, in_last_s), (new_s - in_last_s).clip(0)]):
                places = (hours.astype(int) - back).clip(0, picture.by_hour_s.shape[1] - 1)
                np.add.at(picture.by_hour_s, (layers, places), part_s)
            layers, rows = layers[rows["usable"]], rows[rows["usable"]]
            degrees = rows["bearing_deg"].round().astype(int) % 360
            np.add.at(picture.by_degree_s, (layers, degrees), rows["duration_s"].astype(float))
            firsts, lasts = (
                ((at_s - clock.start_s) / (clock.stop_s - clock.start_s) * COLUMNS).clip(0, COLUMNS - 1).astype(int)
                for at_s in (rows["start_s"], rows["start_s"] + rows["duration_s"])
            )
            while len(firsts):  # a long row takes several columns
                picture.dots[layers, firsts, degrees] = True
                more = firsts < lasts
                layers, firsts, lasts, degrees = layers[more], firsts[more] + 1, lasts[more], degrees[more]
