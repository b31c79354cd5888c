"""A calibration as a picture: what it does to each bearing."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cdf.array.calibration import SECTORS, Band, Calibration
from cdf.array.geometry import Array
from cdf.base.units import format_frequency
from cdf.calibration.learning.model import COMPASS_RAD, table_of
from cdf.calibration.learning.trails import wrapped
from cdf.calibration.learning.weighing import settle

_MOST_PLOTTED = 6


def png(calibration: Calibration) -> bytes:
    bands = calibration.bands[:_MOST_PLOTTED]
    figure = Figure(figsize=(9, 4.2 * len(bands)), layout="constrained")
    for plot, band in zip(figure.subplots(len(bands), squeeze=False)[:, 0], bands, strict=True):
        learning = (each for each in calibration.learning if each.frequency_hz == band.frequency_hz)
        looks = next((each.progress.looks for each in learning if each.progress), ())
        _draw(plot, calibration.array, band, calibration.audio_turn_deg, looks)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def _draw(plot: Axes, array: Array, band: Band, turn_deg: float | None, looks: tuple[int, ...]) -> None:
    compass_deg, correction_deg = np.degrees(COMPASS_RAD), np.full(len(COMPASS_RAD), turn_deg or 0.0)
    if band.frequency_hz and turn_deg is None:
        plane, real = (table_of(array, band.frequency_hz, each) for each in (None, band))
        correction_deg = np.degrees(wrapped(COMPASS_RAD - settle(plane, real, np.full(len(real), 0.01))[1]))
    sigmas_deg = np.array([band.doubt_at(each)[0] for each in compass_deg.tolist()])
    for sector in (n for n, count in enumerate(looks) if not count):
        label = "_" * (sector > looks.index(0)) + "nothing was heard from here"
        plot.axvspan(sector * 360 / SECTORS, (sector + 1) * 360 / SECTORS, color="0.88", lw=0, label=label)
    low_deg, high_deg = correction_deg - 2 * sigmas_deg, correction_deg + 2 * sigmas_deg
    plot.fill_between(compass_deg, low_deg, high_deg, color="C0", alpha=0.2, lw=0, label="two sigmas either way")
    plot.plot(compass_deg, correction_deg, color="C0", lw=2, label="the correction")
    plot.axhline(0, color="0.3", lw=0.8)
    reach_deg = 1.35 * max(1.0, float(np.abs([low_deg, high_deg]).max()))
    plot.set_xticks(range(0, 361, 90), ["0°\nahead", "90°\nright", "180°\nbehind", "270°\nleft", "360°\nahead"])
    plot.set(xlim=(0, 360), ylim=(-reach_deg, reach_deg), ylabel="degrees added to the bearing")
    plot.set_title("The calibration" + (f" for {format_frequency(band.frequency_hz)}" if band.frequency_hz else ""))
    plot.grid(alpha=0.25)
    plot.legend(loc="upper center", ncols=3, frameon=False)
