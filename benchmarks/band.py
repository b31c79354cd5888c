"""The cost of `--band`, beside GNU Radio in the same run, and how many false signals it finds.

    .venv/bin/python benchmarks/band.py

It needs what `speed.py` does, and about five minutes, with a further twenty for each hour of noise.
"""

import argparse
import json
import math
import platform
import tempfile
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from speed import CDF, GNURADIO, net_cost, run

from cdf.array.geometry import load_array
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.sim.scene import Receiver, Scene, SwitchFaults
from cdf.sim.source import SceneSource

CENTRE_HZ, RASTER_HZ = 145e6, 25e3
LAPS = 10  # of one second


def crowd(folder, rate_hz, stations, street=False):
    """A second of voices and carriers on random channels, and each one's bearing by its frequency."""
    rng, reach = np.random.default_rng(stations), int(0.4 * rate_hz / RASTER_HZ)
    channels_hz = CENTRE_HZ + RASTER_HZ * rng.choice(
        [n for n in range(-reach, reach + 1) if n], stations, replace=False
    )
    truth = {float(hz): rng.uniform(0, 360) for hz in channels_hz}
    # The switch makes whole turns in this time, so that the samples can be played again and again.
    text = f'array = "pico-star"\nduration_s = {2643 * 378e-6}\n[switch]\nstart_slot = 2.4\n'
    text += f"[receiver]\nsample_rate_hz = {rate_hz}\ncentre_hz = {CENTRE_HZ}\ndc_dbfs = -38\n"
    for hz, bearing_deg in truth.items():
        text += f"[[emitter]]\nfrequency_hz = {hz}\nbearing_deg = {bearing_deg}\ncn0_dbhz = {rng.uniform(62, 78)}\n"
        text += f'modulation = "{rng.choice(["fm", "fm", "am", "cw"])}"\ncarrier_offset_hz = {rng.uniform(-400, 400)}\n'
        text += "street.level_db = -15\n" * street
    (scene := folder / "crowd.toml").write_text(text)
    run([*CDF, "simulate", scene, "--output", folder / "crowd", "--overwrite"])
    samples = (folder / "crowd.sigmf-data").read_bytes()
    (path := folder / "crowd.cu8").write_bytes(samples * LAPS)
    (folder / "brief.cu8").write_bytes(samples[: len(samples) // 20 * 2])
    return path, truth


def share_of_core(folder, rate_hz, stations, runs, street=False):
    path, truth = crowd(folder, rate_hz, stations, street)
    command = [*CDF, "log", path, "--rate", rate_hz, "--centre", CENTRE_HZ, "--array", "pico-star"]
    command += ["--band", "all", "--most-signals", 1000, "--format", "jsonl"]
    cost_s, spread_s, memory_mb, lines = net_cost(command, [*command, "--duration", 0.1], runs)
    right = 0
    for found in map(json.loads, lines):
        true_deg = truth.get(RASTER_HZ * round(found["frequency_hz"] / RASTER_HZ), math.nan)
        right += abs(math.remainder(found["bearing_deg"] - true_deg, 360)) < max(2, 2 * found["sigma_deg"])
    share = cost_s / (0.999 * LAPS - 0.1)
    print(
        f"{rate_hz / 1e6:4g} MS/s, {stations:3} stations{' among scatter' * street}: {share:4.0%} of one core "
        f"(spread {spread_s / cost_s:.0%}), {memory_mb:.0f} MB; {right / LAPS / 10:.1f} right in each window",
        flush=True,
    )
    return share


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
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--brief", action="store_true", help="only the comparison with GNU Radio")
    parser.add_argument("--noise-hours", type=float, default=0, help="count false signals in this much, and do no more")
    options = parser.parse_args()
    if options.noise_hours:
        return false_signals(options.noise_hours)
    print(f"{platform.machine()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        share = share_of_core(folder, 2.4e6, 24, options.runs)
        (long := folder / "long.cu8").write_bytes((folder / "crowd.cu8").read_bytes() * 4)
        chains = ([*GNURADIO, path, 2.4e6, 300e3, "lean"] for path in (long, folder / "brief.cu8"))
        lean = net_cost(*chains, options.runs)[0] / (4 * 0.999 * LAPS - 0.1)
        print(f"one lean GNU Radio chain: {lean:.1%} of one core, so that is {share / lean:.1f} of them")
        if not options.brief:
            share_of_core(folder, 2.4e6, 24, 1, street=True)
            for rate_hz, stations in ((2.4e6, 6), (2.4e6, 60), (6e6, 24), (10e6, 24)):
                share_of_core(folder, rate_hz, stations, 1)
    return None


if __name__ == "__main__":
    main()
