"""The report's plots against time and bearing, as SVG. They hold none of the user's text; the tables have that."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from cdf.report import coverage as c
from cdf.report.activity import COLUMNS, HOUR_S, Picture
from cdf.report.coverage import Clock
from cdf.report.signals import DIRECTED
from cdf.report.store import DAY_S

# After Okabe and Ito, for readers who confuse red and green. The last is for all the rest.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#000000")
GREY = "#8c8c8c"
WIDTH_IN = 7.2  # between the margins of A4 and of Letter
STYLE = {"font.size": 8, "svg.hashsalt": "cdf", "hatch.linewidth": 0.5, "axes.linewidth": 0.6}
# Patterns tell them apart on a printer that has no colours.
_SHADES = {
    "down": ((c.DOWN,), "#f6d3cd", "////"),
    "deaf": (c.DEAF, "#fbe8b8", "\\\\\\\\"),
    "log not given": ((c.MISSING,), "#ddd8ee", "xxx"),
    "not known": ((c.UNKNOWN,), "#e9e9e9", ""),
}
_LABEL_DEG = 11.0  # the height of a line of text
_MOST_DAY_LABELS = 24
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def svg(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return picture.getvalue()


def against_time(picture: Picture, clock: Clock, states: NDArray[np.int8] | None, is_dated: bool) -> bytes:
    figure = Figure(figsize=(WIDTH_IN, 3.5), layout="constrained")
    plot = figure.subplots()
    start, stop = _time_axis(plot, clock, is_dated)
    if states is not None:
        _shade_rows(figure, plot, [(_thinned(states, COLUMNS), start, stop, (0, 360))])
    for layer in reversed(range(len(picture.dots))):
        columns, degrees = np.nonzero(picture.dots[layer])
        at = start + (columns + 0.5) / COLUMNS * (stop - start)
        plot.plot(at, degrees, "s", ms=1.4, mew=0, color=_colour(picture, layer), rasterized=True)
    named = sorted((s.bearing_deg, n) for n, s in enumerate(picture.coloured) if s.kind == DIRECTED)
    last_deg, column = -_LABEL_DEG, 0
    for deg, layer in named:
        column, last_deg = (column + 1, last_deg) if deg - last_deg < _LABEL_DEG else (0, deg)
        plot.annotate(
            str(picture.coloured[layer].number), (1, deg), (4 + 11 * column, 0), ("axes fraction", "data"),
            "offset points", va="center", weight="bold", color=COLOURS[layer],
        )  # fmt: skip
    north = "true north" if picture.site.is_true else "the array's north"
    plot.set(ylim=(0, 360), yticks=range(0, 361, 45), ylabel=f"degrees from {north}")
    plot.grid(alpha=0.3, lw=0.5)
    return svg(figure)


def polar_and_hours(picture: Picture, is_dated: bool) -> bytes:
    """How long something was heard from each direction; and beside it, in each hour of the day."""
    figure = Figure(figsize=(WIDTH_IN, 3.2), layout="constrained")
    plot = figure.add_subplot(1, 1 + is_dated, 1, projection="polar")
    assert isinstance(plot, PolarAxes)
    plot.set_theta_zero_location("N")
    plot.set_theta_direction(-1)
    heard_s = picture.by_degree_s.reshape(len(picture.by_degree_s), -1, 2).sum(axis=2)
    lengths = np.log10(1 + 10 * heard_s)  # so that a second's signal shows beside a week's
    for layer in np.argsort(-lengths.max(axis=1)).tolist():
        where = np.flatnonzero(lengths[layer])
        is_rest = layer == len(picture.coloured)
        colour, angles = "#c4c4c4" if is_rest else COLOURS[layer], np.radians(2 * where + 0.5)
        plot.bar(angles, lengths[layer, where], np.radians(2), color=colour, lw=0, zorder=2 if is_rest else 3)
        if not is_rest and len(where) and (signal := picture.coloured[layer]).kind == DIRECTED:
            at = np.radians(signal.bearing_deg), lengths[layer].max() + 0.09 * lengths.max()
            plot.text(*at, str(signal.number), color=colour, weight="bold", ha="center", va="center", zorder=4)
    reach = 1.2 * max(lengths.max(), 1.1)
    rings = {name: at for name, s in (("1 s", 1), ("1 min", 60), ("1 h", 3600)) if (at := np.log10(1 + 10 * s)) < reach}
    plot.set_rgrids(list(rings.values()), list(rings), fontsize=7, color="0.35")
    plot.set_rlabel_position(float(15 + 30 * lengths.max(axis=0).reshape(12, -1).max(axis=1).argmin()))
    ways = ["N", "45°", "E", "135°", "S", "225°", "W", "315°"]
    plot.set_thetagrids(range(0, 360, 45), ways if picture.site.is_true else [f"{deg}°" for deg in range(0, 360, 45)])
    plot.set_ylim(0, reach)
    plot.grid(alpha=0.5, lw=0.5)
    if is_dated:
        _by_hour(figure.add_subplot(1, 2, 2), picture)
    return svg(figure)


def _by_hour(plot: Axes, picture: Picture) -> None:
    """A row for each signal, each to its own scale, so that a rare one's habits show too."""
    seconds = picture.by_hour_s.reshape(len(picture.by_hour_s), -1, 24).sum(axis=1)
    names = [*(str(each.number) for each in picture.coloured), "rest"][: len(seconds) - (not seconds[-1].any())]
    for layer in range(len(names)):
        heights = 0.85 * seconds[layer] / max(seconds[layer].max(), 1e-9)
        plot.bar(np.arange(24) + 0.5, heights, 0.85, -layer, color=_colour(picture, layer), lw=0)
        plot.axhline(-layer, color="0.7", lw=0.5)
    plot.set_yticks(0.4 - np.arange(len(names)), names)
    plot.set(xlim=(0, 24), xticks=range(0, 25, 3), ylim=(1 - max(len(names), 1), 1))
    plot.set(xlabel="hour of the day, UTC", ylabel="signal")
    plot.tick_params(axis="y", length=0)


def calendar(picture: Picture, clock: Clock, states: NDArray[np.int8] | None) -> bytes:
    minutes = picture.by_hour_s.sum(axis=0).reshape(-1, 24) / 60
    days = len(minutes)
    figure = Figure(figsize=(WIDTH_IN, min(1.0 + 0.2 * days, 7)), layout="constrained")
    plot = figure.subplots()
    colours = LinearSegmentedColormap.from_list("busy", ["#d3e4f4", "#4292c6", "#08306b"])
    scale = LogNorm(1 / 60, max(60, minutes.max()), clip=True)
    mesh = plot.pcolormesh(np.ma.masked_less(minutes, 1e-4), cmap=colours, norm=scale, rasterized=days > 31)
    bar = figure.colorbar(mesh, ticks=[1 / 60, 1, 60], aspect=4 + min(days, 20), pad=0.02)
    bar.set_ticklabels(["1 s", "1 min", "1 h"])
    bar.minorticks_off()
    if states is not None:
        parts = 6 if days <= 62 else 1  # of an hour
        middles_s = (picture.first_hour + (np.arange(days * 24 * parts) + 0.5) / parts) * HOUR_S
        cells = ((middles_s - clock.start_s) // clock.cell_s).astype(int)
        shown = np.where((cells >= 0) & (cells < clock.cells), states[cells.clip(0, clock.cells - 1)], c.UNKNOWN)
        shown = shown.reshape(days, -1)
        shown[(shown == c.UNKNOWN) & (minutes.repeat(parts, axis=1) >= 1e-4)] = c.LISTENING
        _shade_rows(figure, plot, [(row, 0, 24, (day, day + 1)) for day, row in enumerate(shown)], zorder=2)
    labelled = range(0, days, -(-days // _MOST_DAY_LABELS))
    dates = [_EPOCH + timedelta(picture.first_hour // 24 + day) for day in labelled]
    plot.set_yticks([day + 0.5 for day in labelled], [f"{date:%a %d %b}" for date in dates])
    plot.set(xlim=(0, 24), xticks=range(0, 25, 3), ylim=(days, 0), xlabel="hour of the day, UTC")
    return svg(figure)


def strip(states: NDArray[np.int8], clock: Clock) -> bytes:
    """A station's state from start to end."""
    figure = Figure(figsize=(WIDTH_IN, 1.05), layout="constrained")
    plot = figure.subplots()
    start, stop = _time_axis(plot, clock, is_dated=True)
    plot.set(facecolor="#5fa87a", yticks=[], ylim=(0, 1), xlabel="")
    listening = Patch(facecolor="#5fa87a", label="listening")
    _shade_rows(figure, plot, [(_thinned(states, COLUMNS), start, stop, (0, 1))], first=[listening])
    return svg(figure)


def _colour(picture: Picture, layer: int) -> str:
    return COLOURS[layer] if layer < len(picture.coloured) else GREY


def _time_axis(plot: Axes, clock: Clock, is_dated: bool) -> tuple[float, float]:
    """Gives its ends."""
    start, stop = (at_s / (DAY_S if is_dated else 1) for at_s in (clock.start_s, max(clock.stop_s, clock.start_s + 1)))
    if is_dated:
        plot.xaxis.set_major_locator(locator := AutoDateLocator(UTC, 3, 9))  # type: ignore[no-untyped-call]
        plot.xaxis.set_major_formatter(ConciseDateFormatter(locator, UTC))  # type: ignore[no-untyped-call]
    else:
        plot.xaxis.set_major_locator(MaxNLocator(8))
        plot.xaxis.set_major_formatter(FuncFormatter(lambda at_s, _: f"{at_s:,.10g}"))
    plot.set(xlim=(start, stop), xlabel="UTC" if is_dated else "seconds from the start of the log")
    return start, clock.stop_s / (DAY_S if is_dated else 1)


def _thinned(states: NDArray[np.int8], count: int) -> NDArray[np.int8]:
    """The worst of each part, so that a short outage still shows; but `unknown` only if nothing else is there."""
    firsts = np.linspace(0, len(states), min(count, len(states)), endpoint=False).astype(int)
    worst = np.minimum.reduceat(np.where(states == c.UNKNOWN, c.LISTENING + 1, states), firsts)
    return np.asarray(np.where(worst > c.LISTENING, c.UNKNOWN, worst), np.int8)


def _shade_rows(
    figure: Figure,
    plot: Axes,
    rows: list[tuple[NDArray[np.int8], float, float, tuple[float, float]]],
    zorder: float = 0.5,
    first: list[Patch] | None = None,
) -> None:
    """Each row is its states, its left and right, and its bottom and top. `first` goes before them in the key."""
    key = list(first or ())
    for name, (members, colour, pattern) in _SHADES.items():
        boxes = []
        for states, start, stop, (low, high) in rows:
            edges = np.flatnonzero(np.diff(np.isin(states, members), prepend=False, append=False))
            for left, right in (start + edges / len(states) * (stop - start)).reshape(-1, 2).tolist():
                boxes.append([(left, low), (left, high), (right, high), (right, low)])
        if boxes:
            shading = PolyCollection(boxes, facecolors=colour, edgecolors="0.6", linewidths=0, zorder=zorder)
            shading.set_hatch(pattern)
            plot.add_collection(shading, autolim=False)
            key.append(Patch(facecolor=colour, edgecolor="0.6", hatch=pattern, lw=0, label=name))
    if key:
        figure.legend(handles=key, loc="outside upper right", ncols=len(key), frameon=False, borderpad=0)
