"""A design as a picture: the Bessel chart, error against bearing, and error across the band."""

import io
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cdf.array.steering import SPEED_OF_LIGHT_M_S
from cdf.base.units import format_frequency
from cdf.design.circuits import ADCOCK, circuit, circuits
from cdf.design.figures import COMPASS_RAD, HARMONICS, REFLECTION_DB, distances_m
from cdf.design.report import WAVELENGTHS, Design
from cdf.theory.bessel import harmonic_amplitude
from cdf.theory.site import errors_rad, worst_reflection

_STYLES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)))
_BAND_POINTS = 40


def png(design: Design, name: str) -> bytes:
    figure = Figure(figsize=(14, 4.8), layout="constrained")
    figure.suptitle(f"{name} at {format_frequency(design.main.frequency_hz)}", parse_math=False)
    grid = figure.add_gridspec(1, 3)
    left, middle, right = (figure.add_subfigure(cell) for cell in (grid[0], grid[1], grid[2]))
    for draw, axes in ((_bessel_chart, left.subplots()), (_across_band, right.subplots())):
        draw(axes, design)
        axes.grid(alpha=0.25)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False, fontsize="small")
    _against_bearing(middle, design)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100, metadata={"Software": "cdf"})
    return picture.getvalue()


def _bessel_chart(axes: Axes, design: Design) -> None:
    marks = {name: each for name, each in design.main.circuits.items() if each.harmonic_amplitudes}
    steps_rad = {name: math.radians(each.largest_step_deg) for name, each in marks.items()}
    beta = np.linspace(0, max(8, 1.1 * max(steps_rad.values(), default=0)), 400)
    for order, style in zip(HARMONICS, _STYLES, strict=False):
        axes.plot(beta, [harmonic_amplitude(order, b) for b in beta], linestyle=style, label=f"harmonic {order}")
    for number, (name, step_rad) in enumerate(steps_rad.items()):
        axes.axvline(step_rad, color="grey", linewidth=0.8)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.annotate(name, (step_rad, -1.35 + 0.13 * number), xytext=(3, 0), textcoords="offset points", bbox=box)
    axes.set(xlim=(0, beta[-1]), ylim=(-1.42, 1.3), title="What a sine-law discriminator gives")
    axes.set(xlabel="largest step at the discriminator, β (rad)", ylabel="amplitude, 2·J(β)")


def _against_bearing(figure: SubFigure, design: Design) -> None:
    """A strip for each circuit, since their errors differ a thousandfold."""
    main, array = design.main, design.array
    shown = {name: circuit(name, array, main.frequency_hz, as_built=True) for name in list(main.circuits)[:2]}
    for name in list(shown)[:1]:
        if main.circuits[name].repetitive_error_deg["3"] is not None:
            shown[f"{name} on harmonic 3"] = circuit(name, array, main.frequency_hz, 3, as_built=True)
    shown["Adcock, λ/3.5"] = ADCOCK
    strips = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, (name, built) in zip(strips, shown.items(), strict=True):
        error_deg = np.degrees(errors_rad(built.read, built.places_rad, COMPASS_RAD))
        most_deg = float(np.abs(error_deg).max())
        axes.plot(np.degrees(COMPASS_RAD), error_deg, linewidth=1.2)
        axes.text(0.01, 0.96, f"{name}: up to {most_deg:.4f}°", transform=axes.transAxes, va="top", size="small")
        axes.set(xlim=(0, 360), xticks=range(0, 361, 45), ylim=np.array([-1.2, 2]) * max(most_deg, 1e-3))
        axes.grid(alpha=0.25)
    strips[0].set_title("Error of the paper's circuits on a perfect site (°)")
    strips[-1].set_xlabel("bearing (°)")


def _across_band(axes: Axes, design: Design) -> None:
    (low_hz, high_hz), asked_hz = design.usable_band_hz, [each.frequency_hz for each in design.across]
    ends_hz = asked_hz if len(asked_hz) > 1 else [low_hz, high_hz, *asked_hz]
    most_hz = WAVELENGTHS[1] * SPEED_OF_LIGHT_M_S / distances_m(design.array).max()
    band_hz = np.geomspace(min(ends_hz), min(max(ends_hz), most_hz), _BAND_POINTS)
    methods = [circuits(design.array, frequency_hz) for frequency_hz in band_hz]
    names = [name for name in design.main.site_error_deg if name not in ("adcock", "multi-delay", "complex")]
    for name, style in zip(names, _STYLES, strict=False):
        error_deg = [
            worst_reflection(each[name].read, each[name].places_rad, REFLECTION_DB).error_deg for each in methods
        ]
        fitted = [each[name].falls_back for each in methods]
        label = name + " (○ by fitted wave)" * any(fitted)
        marks = {"marker": "o", "markevery": fitted, "markersize": 4, "fillstyle": "none"} if any(fitted) else {}
        axes.loglog(band_hz / 1e6, error_deg, linestyle=style, label=label, **marks)
    axes.axhline(design.main.site_error_deg["adcock"], color="k", linestyle=":", label="Adcock, λ/3.5")
    bound_deg = design.main.noise_bound_deg * design.main.frequency_hz / band_hz
    axes.loglog(band_hz / 1e6, bound_deg, color="grey", label=f"noise bound, {design.conditions.cn0_dbhz:g} dB-Hz")
    for outside_hz in ((band_hz[0], low_hz), (high_hz, band_hz[-1])):
        if outside_hz[0] < outside_hz[1]:
            axes.axvspan(outside_hz[0] / 1e6, outside_hz[1] / 1e6, color="red", alpha=0.08)
    axes.axvline(design.main.frequency_hz / 1e6, color="grey", linewidth=0.8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    if band_hz[-1] < 4 * band_hz[0]:
        axes.set_xscale("linear")
    axes.set(xlim=(band_hz[0] / 1e6, band_hz[-1] / 1e6), xlabel="frequency (MHz)", ylabel="error (°)")
    axes.set_title(f"Worst error for one reflection at {REFLECTION_DB:g} dB")
