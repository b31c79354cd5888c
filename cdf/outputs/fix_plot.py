"""Fixes as a picture: for each, the whole hunt and a closer look at the place."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from cdf.base.earth import Floats, Plane, axes, to_space
from cdf.locate.solution import Solution
from cdf.outputs.fixes import summary, title

MOST_PLOTTED = 6
_CORNERS = np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) / 2


def png(solutions: Sequence[Solution]) -> bytes:
    """Of those that were heard from the most places."""
    chosen = sorted((each for each in solutions if each.fix.places), key=lambda each: -each.fix.places)[:MOST_PLOTTED]
    figure = Figure(figsize=(12, 6 * max(1, len(chosen))), layout="constrained")
    for row, solution in zip(figure.subfigures(max(1, len(chosen)), squeeze=False)[:, 0], chosen, strict=False):
        fix = solution.fix
        place = f" at {fix.latitude_deg:.5f}, {fix.longitude_deg:.5f}" if fix.radius_m else ""
        row.suptitle(f"{title(fix)}{place}\n{summary(fix)}", parse_math=False)
        for plot, is_close in zip(row.subplots(1, 2), (False, True), strict=True):
            _draw(plot, solution, is_close)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=90)
    return picture.getvalue()


def _draw(plot: Axes, solution: Solution, is_close: bool) -> None:
    fix, rays, squares = solution.fix, solution.rays, solution.squares
    places_m = to_space(rays.latitude_deg, rays.longitude_deg)
    plane = Plane(fix.latitude_deg or 0, fix.longitude_deg or 0) if squares else Plane.amid(places_m)
    spots_m = plane.flat(places_m)
    reach_m = 1.15 * max(float(np.abs(spots_m).max()), 100 if squares else 2000)
    reach_m = min(reach_m, 3 * (fix.radius_m or reach_m / 9)) if is_close else reach_m
    unit_m, unit = (1000, "km") if reach_m > 3000 else (1, "m")
    east, north, _ = axes(rays.latitude_deg, rays.longitude_deg)
    angle = np.radians(rays.bearing_deg)[:, None]
    ways = plane.flat(places_m + np.sin(angle) * east + np.cos(angle) * north) - spots_m
    lines = np.stack([spots_m, spots_m + ways * 4 * max(reach_m, float(np.abs(spots_m).max()))], axis=1) / unit_m
    plot.add_collection(
        LineCollection(list(lines), color="C0", lw=0.8, alpha=min(0.8, 12 / len(lines) + 0.1), label="bearings")
    )
    plot.plot(*spots_m.T / unit_m, "o", color="0.2", ms=3, label="where they were taken")

    def flat(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        return plane.flat(to_space(latitude_deg, longitude_deg)) / unit_m

    if squares:
        count = squares.holding(0.999)
        corners_m = squares.centres_m[:count, None] + squares.sides_m[:count, None, None] * _CORNERS
        density = (squares.chances / squares.sides_m**2)[:count]
        heat = list(flat(*squares.plane.degrees(corners_m)))
        plot.add_collection(
            PolyCollection(heat, array=np.sqrt(density), cmap="YlOrRd", alpha=0.75, antialiased=False, lw=0, zorder=2)
        )
        for number, outline in enumerate(fix.region):
            plot.plot(
                *flat(*np.transpose(outline + outline[:1])).T, "k", lw=1.2, label="_" * bool(number) + "95% region"
            )
        plot.plot(0, 0, "k+", ms=14, mew=2, label="the fix")
    origin = "the fix" if squares else "the station"
    limits = (-reach_m / unit_m, reach_m / unit_m)
    plot.set(xlim=limits, ylim=limits, aspect="equal", xlabel=f"{unit} east of {origin}", ylabel=f"{unit} north")
    plot.grid(alpha=0.25)
    if not is_close:
        plot.legend(loc="best")
