"""The cost of `--band`, beside GNU Radio in the same run, and how many false signals it finds.

    .venv/bin/python benchmarks/band.py

It needs what `speed.py` does, `taskset`, and about ten minutes, with a further twenty for each hour of noise.
"""

import argparse
import json
import math
import platform
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from captures import CAR, CENTRE_HZ, LAP_S, crowd, judge, lap
from msgspec.structs import replace
from speed import CDF, GNURADIO, net_cost, run

from cdf.array.geometry import load_array
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.sim.scene import Receiver, Scene, SwitchFaults
from cdf.sim.source import SceneSource

LAPS = 20


def log_command(folder, emitters, rate_hz=2.4e6, aerials=None):
    (path := folder / "crowd.cu8").write_bytes(lap(emitters, rate_hz, aerials) * LAPS)
    command = [*CDF, "log", path, "--rate", rate_hz, "--centre", CENTRE_HZ, "--datatype", "cu8", "--array", "pico-star"]
    return [*command, "--band", "all", "--most-signals", 1000, "--format", "jsonl"]


def share_of_core(title, command, emitters, runs, lean=None):
    """On one core. With a lean chain to run in turn with it, also how many of those it costs."""
    command, shares, chains = ["taskset", "-c", 0, *command], [], []
    for _ in range(runs):
        cost_s, _, memory_mb, lines = net_cost(command, [*command, "--duration", 0.1], 1)
        shares.append(cost_s / (LAP_S * LAPS - 0.1))
        chains += [shares[-1] / lean()] if lean else []
    right, wrong = judge(map(json.loads, lines), emitters)
    print(
        f"{title}: {statistics.median(shares):.0%} of one core, {memory_mb:.0f} MB; "
        f"{right / len(emitters) / LAPS / 10:.1%} of windows usable, and {wrong} wrong"
        + (f"; {statistics.median(chains):.1f} lean chains ({min(chains):.1f} to {max(chains):.1f})" if lean else ""),
        flush=True,
    )


def two_cores(command, runs):
    """By the clock, less the start. Two separate copies, each with a core, show the most that this machine can gain."""

    def wait_s(cores, *more):
        begun_s = time.perf_counter()
        lines = run(["taskset", "-c", cores, *command, *more])[2]
        return time.perf_counter() - begun_s, lines

    gains, ceilings, same = [], [], True
    for _ in range(runs):
        (one_s, one), (two_s, two) = wait_s("0"), wait_s("0,1")
        gains.append((one_s - wait_s("0", "--duration", 0.1)[0]) / (two_s - wait_s("0,1", "--duration", 0.1)[0]))
        same &= one == two
        with ThreadPoolExecutor() as pool:
            ceilings.append(sum(one_s / each_s for each_s, _ in pool.map(wait_s, "01")))
    print(
        f"  on two cores: {statistics.median(gains):.2f} times as fast ({min(gains):.2f} to {max(gains):.2f}), "
        f"with {'the same' if same else 'OTHER'} bearings; "
        f"two copies do {statistics.median(ceilings):.2f} times the work",
        flush=True,
    )


def false_signals(hours):
    receiver = Receiver(sample_rate_hz=256e3, centre_hz=CENTRE_HZ, dc_dbfs=-30, image_db=-30)
    # With no signal the switch is never found, so it is taken as clocked here: then every window is searched.
    array = replace(pico := load_array("pico-star"), switch=replace(pico.switch, sync="clocked"))
    scene = Scene(array=array, receiver=receiver, switch=SwitchFaults(transient_dbhz=50), duration_s=3600 * hours)
    reports = Pipeline(Settings(band=((0.0, math.inf),))).run(SceneSource(scene).events())
    found = {bearing.signal for report in reports if isinstance(report, Report) for bearing in report.bearings}
    print(f"{len(found)} false signals in {hours:g} h of noise, a DC spike and switch clicks at 256 kS/s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--brief", action="store_true", help="only the comparison with GNU Radio")
    parser.add_argument("--noise-hours", type=float, default=0, help="count false signals in this much, and do no more")
    options = parser.parse_args()
    if options.noise_hours:
        return false_signals(options.noise_hours)
    print(f"{platform.machine()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        parked, moving = crowd(24, street=0.0), crowd(24, street=14.0)
        command = log_command(folder, parked, aerials=CAR)
        samples = (folder / "crowd.cu8").read_bytes()
        (long := folder / "long.cu8").write_bytes(samples * 2)
        (brief := folder / "brief.cu8").write_bytes(samples[:480_000])

        def lean():
            chains = ([*GNURADIO, path, 2.4e6, 300e3, "lean"] for path in (long, brief))
            return net_cost(*chains, 1)[0] / (2 * LAP_S * LAPS - 0.1)

        share_of_core("24 stations on a car's whips, among scatter", command, parked, options.runs, lean)
        two_cores(command, options.runs)
        if not options.brief:
            share_of_core("the same at 14 m/s", log_command(folder, moving, aerials=CAR), moving, 3, lean)
            for rate_hz, stations in ((2.4e6, 24), (2.4e6, 6), (2.4e6, 60), (6e6, 24), (10e6, 24)):
                emitters = crowd(stations, rate_hz)
                title = f"{stations} stations on perfect aerials at {rate_hz / 1e6:g} MS/s"
                share_of_core(title, log_command(folder, emitters, rate_hz), emitters, 1)
    return None


if __name__ == "__main__":
    main()
