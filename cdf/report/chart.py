"""The report's map: the sites, their lines of bearing and the fixes. It has no streets, which would need a network."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cdf.base.earth import Floats, Plane, axes, to_space
from cdf.locate.solution import Solution
from cdf.model.fixes import UNCROSSED
from cdf.report.plots import COLOURS, GREY, WIDTH_IN, svg
from cdf.report.signals import Signal, Site

_LONE_REACH_M, _LEAST_REACH_M = 10_000.0, 200.0  # round a site by itself; and round anything
_MOST_LINES = 40  # from sites that stayed put


def chart(
    sites: dict[Site, str], signals: list[Signal], colours: dict[Signal, str], solutions: list[Solution]
) -> bytes:
    """`sites` have their letters, and `signals` are theirs that have a direction. The fixes are F1, F2 and so on."""
    crossed = [each.fix for each in solutions if each.fix.radius_m and UNCROSSED not in each.fix.flags]
    places = [(site.latitude_deg, site.longitude_deg) for site in sites]
    places += [(fix.latitude_deg, fix.longitude_deg) for fix in crossed]
    places += [
        place for each in solutions for place in zip(each.rays.latitude_deg, each.rays.longitude_deg, strict=True)
    ]
    places += [place for fix in crossed for outline in fix.region for place in outline]
    places_m = to_space(*np.array(places, float).T)
    plane = Plane.amid(places_m)
    low_m, high_m = plane.flat(places_m).min(axis=0), plane.flat(places_m).max(axis=0)
    reach_m = max(0.6 * float((high_m - low_m).max()), _LEAST_REACH_M) if len(places) > 1 else _LONE_REACH_M
    unit_m, unit = (1000, "km") if reach_m > 2000 else (1, "m")
    middle_m, reach = (low_m + high_m) / 2, reach_m / unit_m

    def flat(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
        return np.asarray((plane.flat(to_space(latitude_deg, longitude_deg)) - middle_m) / unit_m)

    def lines(latitude_deg: Floats, longitude_deg: Floats, bearing_deg: Floats) -> Floats:
        (east, north, _), angle = axes(latitude_deg, longitude_deg), np.radians(bearing_deg)[:, None]
        from_m = to_space(latitude_deg, longitude_deg)
        ways = plane.flat(from_m + np.sin(angle) * east + np.cos(angle) * north) - plane.flat(from_m)
        starts = flat(latitude_deg, longitude_deg)
        return np.stack([starts, starts + 3 * reach * ways], axis=1)

    figure = Figure(figsize=(WIDTH_IN, 5.6), layout="constrained")
    plot = figure.subplots()
    for signal in signals[:_MOST_LINES]:
        about = [signal.site.latitude_deg], [signal.site.longitude_deg], [signal.bearing_deg]
        _line(plot, lines(*np.array(about, float))[0], reach, signal.number, colours.get(signal, GREY))
    for number, solution in enumerate(solutions):
        fix, rays, colour = solution.fix, solution.rays, COLOURS[number % len(COLOURS)]
        if fix.places > len(sites):  # a drive
            drawn = lines(rays.latitude_deg, rays.longitude_deg, rays.bearing_deg)
            alpha = min(0.6, 12 / len(drawn) + 0.08)
            plot.add_collection(LineCollection(list(drawn), color=colour, lw=0.6, alpha=alpha), autolim=False)
            plot.plot(*drawn[:, 0].T, "o", color="0.25", ms=2)
        if fix in crossed:
            for outline in fix.region:
                plot.fill(*flat(*np.transpose(outline)).T, fc="#ffe9a8", ec="k", lw=0.8, alpha=0.75, zorder=3)
            _mark(
                plot, flat(fix.latitude_deg or 0, fix.longitude_deg or 0), "+", f"F{number + 1}" + "?" * bool(fix.flags)
            )
            if fix.other_latitude_deg is not None and fix.other_longitude_deg is not None:
                _mark(plot, flat(fix.other_latitude_deg, fix.other_longitude_deg), "+", f"F{number + 1}?")
    for site, letter in sites.items():
        _mark(plot, flat(site.latitude_deg or 0, site.longitude_deg or 0), "^", letter)
    plot.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel=f"{unit} east", ylabel=f"{unit} north")
    plot.grid(alpha=0.3, lw=0.5)
    return svg(figure)


def _line(plot: Axes, ends: Floats, reach: float, number: int, colour: str) -> None:
    """Its number goes near the edge of the map. Neighbouring numbers are set in by turns, so as not to meet."""
    plot.plot(*ends.T, color=colour, lw=1.1)
    along = np.linspace(ends[0], ends[1], 200)
    inside = along[np.abs(along).max(axis=1) < (0.95 - 0.07 * (number % 3)) * reach]
    if len(inside):
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": colour, "lw": 0.6}
        east, north = inside[-1]
        plot.text(east, north, str(number), color=colour, weight="bold", ha="center", va="center", bbox=box)


def _mark(plot: Axes, place: Floats, shape: str, name: str) -> None:
    plot.plot(*place, shape, color="k", ms=9 if shape == "+" else 6, mew=1.4, zorder=5)
    box = {"boxstyle": "square,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.8}
    plot.annotate(name, (place[0], place[1]), (8, 7), textcoords="offset points", weight="bold", bbox=box, zorder=6)
