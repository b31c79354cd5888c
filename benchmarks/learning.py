"""What a hunt teaches the array, for each length of whip; and what learning costs.

    .venv/bin/python benchmarks/learning.py [TABLE@FREQUENCY ...]

Each table of responses is driven round a town for 400 looks, a fifth of them wild, with leads that differ by 5° rms.
cdf is told nothing. It is then judged on open ground, with and without what it learnt.
"""

import argparse
import math
import os
import statistics
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from cdf.array.calibration import load_calibration
from cdf.array.geometry import load_array
from cdf.base.units import parse_radio_hz
from cdf.engine.engine import Engine
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import Source
from cdf.sim.responses import find_responses
from cdf.sim.scene import Emitter, Receiver, Route, Scene, Site, Street, SwitchFaults
from cdf.sim.source import SceneSource

LEADS_DEG = (4.0, -7.0, 1.0, 8.0, -3.0, -5.0, 5.0, -3.0)
BLOCKS = [(0, 0), (0, 3), (2, 3), (2, 1), (5, 1), (5, 5), (1, 5), (1, 7), (6, 7), (6, 3), (3, 3), (3, 0)]  # of 300 m
TABLES = ["car-2m@145.5M", "car-2m-quarter-wave@145.5M", "car-70cm@433.92M", "car-70cm-quarter-wave@433.92M"]


def on_car(table, hz, emitters, duration_s, rate_hz=128e3, **more):
    return Scene(
        array=load_array("pico-star"),
        receiver=Receiver(sample_rate_hz=rate_hz, centre_hz=hz - 20e3, dc_dbfs=-38),
        switch=SwitchFaults(clock_error_ppm=40, start_slot=2.4, cable_phases_deg=LEADS_DEG),
        site=Site(responses=str(find_responses(table, Path()))),
        emitters=tuple(emitters),
        duration_s=duration_s,
        **more,
    )


def hunt(table, hz, duration_s=120, rate_hz=128e3):
    """10 km. In under twelve minutes the car is faster than any, which saves simulating what would be passed over."""
    points = tuple((50 + north * 0.0027, 8 + east * 0.0042) for east, north in BLOCKS)
    street = Street(level_db=-9, speed_m_s=14, shadowed=0.2)
    fox = Emitter(frequency_hz=hz, position=(50.011, 8.017), modulation="fm", cn0_dbhz=62, street=street)
    return on_car(table, hz, [fox], duration_s, rate_hz, route=Route(points=points, speed_m_s=10_200 / duration_s))


def learnt(table, hz):
    with tempfile.TemporaryDirectory() as folder:
        with Engine(SceneSource(hunt(table, hz)), Settings(learn=(path := Path(folder, "car.json")))) as engine:
            for _ in engine.run():
                pass
        return load_calibration(path)


def on_open_ground(table, hz, calibration):
    steps = [Emitter(frequency_hz=hz, bearing_deg=7.5 * n, start_s=n / 5, stop_s=n / 5 + 0.1) for n in range(48)]
    events = Pipeline(Settings(calibration=calibration)).run(SceneSource(on_car(table, hz, steps, 9.6)).events())
    found = [each for report in events if isinstance(report, Report) for each in report.bearings if each.usable]
    errors = np.array([abs(math.remainder(b.bearing_deg - 7.5 * int(5 * b.offset_s + 0.1), 360)) for b in found])
    sigmas = np.array([each.sigma_deg for each in found])
    return (
        f"{len(found)} of 48 usable, {np.sqrt(np.mean(errors**2)):.2f}° rms, sigma {np.median(sigmas):.1f}°, "
        f"{np.mean(errors < 2 * sigmas):.0%} within 2σ, {np.mean([bool(each.flags) for each in found]):.0%} multipath"
    )


class Kept(Source):
    """A scene's events, so that making them is not timed."""

    def __init__(self, scene):
        source = SceneSource(scene)
        self.name, self.info, self._events = "hunt", source.info, list(source.events())

    def events(self):
        yield from self._events


def cost(duration_s):
    """Of one channel on the move, which is where learning weighs most."""
    source, ratios = Kept(hunt("car-2m", 145.5e6, duration_s)), []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            taken_s = []
            for settings in (Settings(), Settings(learn=Path(folder, "car.json"))):
                begun_s = time.process_time()
                with Engine(source, settings) as engine:
                    for _ in engine.run():
                        pass
                taken_s.append(time.process_time() - begun_s)
            ratios.append(taken_s[1] / taken_s[0] - 1)
    print(f"--learn adds {statistics.median(ratios):+.1%} to the processor time, over {duration_s:g} s of a hunt")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=TABLES)
    parser.add_argument("--cost-s", type=float, default=720, help="how long a hunt to time; 0 for none")
    options = parser.parse_args()
    for name, _, frequency in (each.partition("@") for each in options.tables):
        frequency_hz = parse_radio_hz(frequency)
        print(f"{name}\n  as built  {on_open_ground(name, frequency_hz, None)}")
        print(f"  learnt    {on_open_ground(name, frequency_hz, learnt(name, frequency_hz))}", flush=True)
    if options.cost_s:
        cost(options.cost_s)
