"""Error against C/N0 for each method, beside the Cramér–Rao bound; and false bearings on noise.

    .venv/bin/python benchmarks/accuracy.py --plot docs/accuracy.png

Each point is 200 windows of 0.1 s from 40 random bearings, on earp-vhf at 121.5 MHz, simulated in 8 bits.
"""

import argparse
import math
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib.pyplot as plt
import numpy as np

from cdf.array.geometry import load_array
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.sim.scene import Emitter, Receiver, Scene
from cdf.sim.source import SceneSource
from cdf.theory.bounds import cramer_rao_deg

METHODS = ("ml", "double-delay")
CHANNEL_HZ = 121.5e6
LEVELS_DBHZ = range(25, 85, 5)
SCENES, WINDOWS = 40, 5
ARRAY = load_array("earp-vhf")
RECEIVER = Receiver(sample_rate_hz=256e3, centre_hz=CHANNEL_HZ - 40e3, dc_dbfs=-38)


def bound_deg(cn0_dbhz):
    return cramer_rao_deg(math.pi * 3.0 * CHANNEL_HZ / 299_792_458, cn0_dbhz, 0.1)


def bearings(events, method):
    reports = Pipeline(Settings(method=method, frequencies_hz=(CHANNEL_HZ,))).run(events)
    return [bearing for report in reports if isinstance(report, Report) for bearing in report.bearings]


def point(modulation, cn0_dbhz):
    """For each method: the share of windows with an unflagged bearing, their rms error, and their rms sigma."""
    rng = np.random.default_rng(cn0_dbhz)
    found = {method: [] for method in METHODS}
    for seed in range(SCENES):
        true_deg = rng.uniform(0, 360)
        emitter = Emitter(
            frequency_hz=CHANNEL_HZ,
            bearing_deg=true_deg,
            cn0_dbhz=cn0_dbhz,
            modulation=modulation,
            carrier_offset_hz=rng.uniform(-400, 400),
        )
        scene = Scene(array=ARRAY, receiver=RECEIVER, duration_s=WINDOWS / 10, seed=seed, emitters=(emitter,))
        events = list(SceneSource(scene).events())
        for method in METHODS:
            good = [bearing for bearing in bearings(events, method) if not bearing.flags]
            found[method] += [(math.remainder(b.bearing_deg - true_deg, 360), b.sigma_deg) for b in good]
    return {
        method: (len(pairs) / (SCENES * WINDOWS), *np.sqrt(np.mean(np.square(pairs or [(np.nan,) * 2]), axis=0)))
        for method, pairs in found.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", default="accuracy.png")
    parser.add_argument("--noise-hours", type=float, default=1, help="of noise to count false bearings in")
    options = parser.parse_args()
    figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), sharey=True, layout="constrained")
    print("signal C/N0  bound  " + "".join(f"{method + ': given, rms, sigma':>34}" for method in METHODS))
    for plot, modulation in zip(axes, ("am", "fm", "usb"), strict=True):
        points = [point(modulation, level) for level in LEVELS_DBHZ]
        for level, result in zip(LEVELS_DBHZ, points, strict=True):
            cells = "".join("{:18.0%} {:7.3f} {:7.3f}".format(*result[method]) for method in METHODS)
            print(f"{modulation:6} {level:4} {bound_deg(level):6.3f}  {cells}", flush=True)
        plot.semilogy(LEVELS_DBHZ, list(map(bound_deg, LEVELS_DBHZ)), "k--", label="Cramér–Rao bound")
        for method, marker in zip(METHODS, "os", strict=True):
            errors_deg = [result[method][1] if result[method][0] >= 0.5 else np.nan for result in points]
            plot.semilogy(LEVELS_DBHZ, errors_deg, marker=marker, label=method)
        plot.set(title=f"{modulation.upper()} voice", xlabel="C/N0 (dB-Hz)")
        plot.grid(alpha=0.3)
    axes[0].set_ylabel("rms error in 0.1 s (degrees)")
    axes[0].yaxis.set_major_formatter("{x:g}")
    axes[0].legend()
    figure.suptitle("earp-vhf at 121.5 MHz, simulated; a point is drawn where half the windows or more give a bearing")
    figure.savefig(options.plot, dpi=90)
    for method in METHODS if options.noise_hours else ():
        noise = Scene(array=ARRAY, receiver=RECEIVER, duration_s=3600 * options.noise_hours)
        false = bearings(SceneSource(noise).events(), method)
        print(f"{method}: {len(false)} false bearings in {options.noise_hours:g} h of noise")


main()
