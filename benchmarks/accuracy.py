"""Error against strength, neighbours and scatter; how often it lies within 2σ; and false bearings on noise.

    .venv/bin/python benchmarks/accuracy.py --plot docs/pictures/accuracy.png

Windows are 0.1 s, from random bearings, simulated in 8 bits. Only usable bearings are judged.
"""

import argparse
import math
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib.pyplot as plt
import numpy as np

from cdf.array.geometry import load_array
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.sim.scene import Emitter, Receiver, Scene, Street, SwitchFaults
from cdf.sim.source import SceneSource
from cdf.theory.bounds import cramer_rao_deg

METHODS = ("ml", "double-delay")
VHF_HZ, PICO_HZ = 121.5e6, 145.5e6
VOICES, LEVELS_DBHZ = ("am", "fm", "usb"), range(25, 85, 5)
STRONGER_DB, APARTS_HZ = (0, 20, 40), (12.5e3, 25e3, 50e3, 100e3, 300e3)
BANDS_HZ, SCATTER_DB = (PICO_HZ, 433.92e6), (-30, -20, -15, -10, -6, -3)
FREE_RUNNING = {"clock_error_ppm": 60, "start_slot": 2.4}


class Result(NamedTuple):
    given: float  # the share of windows
    rms_deg: float
    sigma_deg: float
    covered: float  # the share within 2σ

    def __str__(self):
        return "{:5.0%} given, {:6.3f}° rms, σ {:6.3f}°, {:4.0%} within 2σ".format(*self)


def on_vhf(*emitters, **more):
    receiver = Receiver(sample_rate_hz=256e3, centre_hz=VHF_HZ - 40e3, dc_dbfs=-38)
    return Scene(array=load_array("earp-vhf"), receiver=receiver, emitters=emitters, **more)


def on_pico(*emitters, channel_hz=PICO_HZ, rate_hz=256e3, below_hz=40e3, clicks_dbhz=None, **more):
    receiver = Receiver(sample_rate_hz=rate_hz, centre_hz=channel_hz - below_hz, dc_dbfs=-38)
    switch = SwitchFaults(**FREE_RUNNING, transient_dbhz=clicks_dbhz)
    return Scene(array=load_array("pico-star"), receiver=receiver, switch=switch, emitters=emitters, **more)


def sender(rng, frequency_hz, cn0_dbhz, modulation="fm", **more):
    place = {"bearing_deg": rng.uniform(0, 360), "carrier_offset_hz": rng.uniform(-400, 400)}
    return Emitter(frequency_hz=frequency_hz, cn0_dbhz=cn0_dbhz, modulation=modulation, **place, **more)


def bearings(events, method, channel_hz):
    reports = Pipeline(Settings(method=method, frequencies_hz=(channel_hz,))).run(events)
    return [bearing for report in reports if isinstance(report, Report) for bearing in report.bearings]


def judge(scenes, methods=("ml",)):
    """For each method, against each scene's first emitter."""
    found = {method: [] for method in methods}
    for scene in scenes:
        events, true = list(SceneSource(scene).events()), scene.emitters[0]
        for method, pairs in found.items():
            good = [bearing for bearing in bearings(events, method, true.frequency_hz) if bearing.usable]
            pairs += [(abs(math.remainder(b.bearing_deg - true.bearing_deg, 360)), b.sigma_deg) for b in good]
    windows, results = sum(scene.duration_s for scene in scenes) * 10, []
    for pairs in found.values():
        errors, sigmas = np.transpose(pairs or [(np.nan, np.nan)])
        results.append(
            Result(
                len(pairs) / windows, *np.sqrt([np.mean(errors**2), np.mean(sigmas**2)]), np.mean(errors <= 2 * sigmas)
            )
        )
    return results


def alone(case):
    modulation, cn0_dbhz = case
    rng = np.random.default_rng(cn0_dbhz)
    return judge(
        [on_vhf(sender(rng, VHF_HZ, cn0_dbhz, modulation), duration_s=0.5, seed=n) for n in range(24)], METHODS
    )


def beside(case):
    stronger_db, apart_hz = case
    rng = np.random.default_rng(stronger_db)
    pairs = [(sender(rng, PICO_HZ, 65), sender(rng, PICO_HZ + apart_hz, 65 + stronger_db)) for _ in range(12)]
    return judge([on_pico(*pair, rate_hz=1024e3, duration_s=0.4, seed=n) for n, pair in enumerate(pairs)])


def in_street(case):
    """Parked and at 14 m/s in turn."""
    channel_hz, level_db = case
    rng = np.random.default_rng(-level_db)
    sent = [sender(rng, channel_hz, 75, street=Street(level_db=level_db, speed_m_s=14 * (n % 2))) for n in range(100)]
    return judge([on_pico(each, channel_hz=channel_hz, duration_s=0.1, seed=n) for n, each in enumerate(sent)])


def on_noise(case):
    name, method, scene, channel_hz = case
    false = bearings(SceneSource(scene).events(), method, channel_hz)
    usable = sum(bearing.usable for bearing in false)
    return f"{name}, {method}: {len(false)} false bearings in {scene.duration_s / 3600:g} h, {usable} of them usable"


def sweep(pool, measure, curves, points):
    """[curve][point][method], printed as they come."""
    cases, results = list(product(curves, points)), []
    for case, found in zip(cases, pool.map(measure, cases), strict=True):
        print(f"{measure.__name__:9} {case!s:20}", " | ".join(map(str, found)), flush=True)
        results.append(found)
    return [results[n : n + len(points)] for n in range(0, len(cases), len(points))]


def shown(curve, field="rms_deg", method=0):
    return [getattr(point[method], field) if point[method].given >= 0.5 else np.nan for point in curve]


def draw(voices, neighbours, streets, path):
    figure, (top, (near, street, coverage)) = plt.subplots(2, 3, figsize=(12, 7.6), layout="constrained")
    bounds_deg = [cramer_rao_deg(math.pi * 3.0 * VHF_HZ / 299_792_458, level, 0.1) for level in LEVELS_DBHZ]
    for plot, modulation, curve in zip(top, VOICES, voices, strict=True):
        plot.semilogy(LEVELS_DBHZ, bounds_deg, "k--", label="Cramér–Rao bound")
        for number, method in enumerate(METHODS):
            plot.semilogy(LEVELS_DBHZ, shown(curve, method=number), marker="os"[number], label=method)
        plot.set(title=f"earp-vhf, {modulation.upper()} voice", xlabel="C/N0 (dB-Hz)", ylim=(0.003, 10))
    for stronger_db, curve, marker in zip(STRONGER_DB, neighbours, "os^", strict=True):
        near.loglog(np.divide(APARTS_HZ, 1e3), shown(curve), marker=marker, label=f"{stronger_db} dB stronger")
    near.set(title="pico-star, FM at 65 dB-Hz beside another", xlabel="the neighbour's offset (kHz)", ylim=(0.05, 1))
    near.set_xticks(np.divide(APARTS_HZ, 1e3), [f"{hz / 1e3:g}" for hz in APARTS_HZ])
    near.minorticks_off()
    near.set_yticks([0.05, 0.1, 0.3, 1])
    for channel_hz, curve, marker in zip(BANDS_HZ, streets, "os", strict=True):
        street.semilogy(SCATTER_DB, shown(curve), marker=marker, label=f"{channel_hz / 1e6:g} MHz")
        coverage.plot(
            SCATTER_DB, 100 * np.array(shown(curve, "covered")), marker=marker, label=f"{channel_hz / 1e6:g} MHz"
        )
    street.minorticks_off()
    street.set_yticks([0.1, 0.3, 1, 3])
    coverage.axhline(95.4, color="k", linestyle="--", label="a Gaussian's share")
    street.set(title="pico-star in a street", xlabel="scatter against the direct wave (dB)")
    coverage.set(title="Errors within 2σ in that street", xlabel=street.get_xlabel(), ylabel="%", ylim=(50, 101))
    for plot in (*top, near, street):
        plot.set_ylabel("rms error in 0.1 s (degrees)")
        plot.yaxis.set_major_formatter("{x:g}")
    for plot in figure.axes:
        plot.grid(alpha=0.3)
        plot.legend()
    figure.suptitle("Simulated; a point is drawn where half the windows or more give a usable bearing")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", default="accuracy.png")
    parser.add_argument("--noise-hours", type=float, default=1, help="of each kind of noise to count false bearings in")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        sweeps = ((alone, VOICES, LEVELS_DBHZ), (beside, STRONGER_DB, APARTS_HZ), (in_street, BANDS_HZ, SCATTER_DB))
        draw(*(sweep(pool, *each) for each in sweeps), options.plot)
        if duration_s := 3600 * options.noise_hours:
            cases = [
                ("pico-star, clicks", "ml", on_pico(clicks_dbhz=55, duration_s=duration_s), PICO_HZ),
                ("pico-star, on the DC spike", "ml", on_pico(below_hz=0, duration_s=duration_s), PICO_HZ),
                *(("earp-vhf", method, on_vhf(duration_s=duration_s), VHF_HZ) for method in METHODS),
            ]
            for line in pool.map(on_noise, cases):
                print(line, flush=True)


if __name__ == "__main__":
    main()
