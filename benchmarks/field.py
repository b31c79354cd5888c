"""The recommended build in the field: clean air, neighbours, faint signals, pulses, reflections and a busy band.

    .venv/bin/python benchmarks/field.py [ARRAY ...] [--builds perfect built learnt]

Each kind of scene is simulated many times in 8 bits, from random bearings, with the switch running free. Every array
gets the same scenes. Only usable bearings are judged. The builds are perfect aerials, the whips of a car as it is
built, and those after the hunt of `learning.py`.
"""

import argparse
import math
import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from learning import LEADS_DEG, learnt

from cdf.array.geometry import load_array
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.sim.responses import find_responses
from cdf.sim.scene import Emitter, Receiver, Reflection, Scene, Site, Street, SwitchFaults
from cdf.sim.source import SceneSource

VHF_HZ, UHF_HZ, WINDOW_S = 145.5e6, 433.92e6, 0.1
BUILDS = ["built", "learnt", "perfect"]
CROWD = ["fm"] * 6 + ["am", "am", "cw", "usb", "chirp", "noise"]


def sender(rng, cn0_dbhz, modulation="fm", frequency_hz=VHF_HZ, **more):
    place = {"bearing_deg": rng.uniform(0, 360), "carrier_offset_hz": rng.uniform(-400, 400)}
    return Emitter(frequency_hz=frequency_hz, cn0_dbhz=cn0_dbhz, modulation=modulation, **place, **more)


def neighbours(rng):
    apart_hz = rng.choice([12.5e3, 25e3, 50e3]) * rng.choice([-1, 1])
    return sender(rng, 65), sender(rng, 65 + rng.uniform(0, 30), frequency_hz=VHF_HZ + float(apart_hz))


def pulses(rng, cn0_dbhz, modulation, length_s, repeat_s):
    start_s = rng.uniform(0.01, 0.07)
    return (sender(rng, cn0_dbhz, modulation, start_s=start_s, stop_s=start_s + length_s, repeat_s=repeat_s),)


def echo(rng):
    wave = Reflection(bearing_deg=rng.uniform(0, 360), level_db=-6, phase_deg=rng.uniform(0, 360))
    return (sender(rng, 75, reflections=(wave,)),)


def street(rng, frequency_hz):
    scatter = Street(level_db=rng.uniform(-10, -3), speed_m_s=14.0 * int(rng.integers(2)))
    return (sender(rng, 75, frequency_hz=frequency_hz, street=scatter),)


def crowd(rng):
    """The two wide signals keep clear of the rest, which may be only 25 kHz apart."""
    steps = [*rng.choice([n for n in range(-10, 11) if n], 10, replace=False), -14, 14]
    return tuple(
        sender(rng, rng.uniform(62, 82), modulation, VHF_HZ + 25e3 * int(step))
        for modulation, step in zip(CROWD, steps, strict=True)
    )


KINDS = {  # the emitters, the seconds of each scene, and how many scenes
    "clean FM, 2 m, 65 dB-Hz": (lambda rng: (sender(rng, 65),), 0.4, 30),
    "clean FM, 70 cm, 65 dB-Hz": (lambda rng: (sender(rng, 65, frequency_hz=UHF_HZ),), 0.4, 30),
    "beside a neighbour": (neighbours, 0.4, 60),
    "a carrier at 35 dB-Hz": (lambda rng: (sender(rng, 35, "cw"),), 2.0, 12),
    "18 ms pulses at 45 dB-Hz": (lambda rng: pulses(rng, 45, "cw", 0.018, 0.8), 4.0, 12),
    "lone 2.5 ms bursts at 70 dB-Hz": (lambda rng: pulses(rng, 70, "fm", 0.0025, 1.0), 0.1, 60),
    "a reflection at -6 dB": (echo, 0.2, 60),
    "a street, 2 m": (partial(street, frequency_hz=VHF_HZ), 0.2, 150),
    "a street, 70 cm": (partial(street, frequency_hz=UHF_HZ), 0.2, 150),
    "twelve stations, --band all": (crowd, 0.6, 12),
}


TABLES = {VHF_HZ: "car-2m", UHF_HZ: "car-70cm"}
learnt_once = cache(learnt)


def run(array, kind, build):
    make, duration_s, count = KINDS[kind]
    is_band, rng = make is crowd, np.random.default_rng(len(kind))
    pairs, due, ghosts = [], 0, 0
    for seed in range(count):
        emitters = make(rng)
        channel_hz = VHF_HZ if is_band else emitters[0].frequency_hz
        rate_hz, below_hz = (1.024e6, 0) if is_band else (1.024e6, 192e3) if make is neighbours else (256e3, 48e3)
        table, leads_deg = (None, ()) if build == "perfect" else (TABLES[channel_hz], LEADS_DEG)
        clock = {"clock_error_ppm": rng.uniform(-100, 100), "start_slot": rng.uniform(0, 9)}
        scene = Scene(
            array=load_array(array),
            receiver=Receiver(sample_rate_hz=rate_hz, centre_hz=channel_hz - below_hz, dc_dbfs=-38),
            switch=SwitchFaults(**clock, settle_s=1.4e-6, cable_phases_deg=leads_deg),
            site=Site(responses=table and str(find_responses(table, Path()))),
            emitters=emitters,
            duration_s=duration_s,
            seed=seed,
        )
        wanted = emitters if is_band else emitters[:1]
        due += sum(max(1, round((off - on) / WINDOW_S)) for e in wanted for on, off in e.transmissions(0, duration_s))
        where = {"band": ((0.0, math.inf),)} if is_band else {"frequencies_hz": (channel_hz,)}
        settings = Settings(**where, calibration=learnt_once(table, channel_hz) if build == "learnt" else None)
        reports = (event for event in Pipeline(settings).run(SceneSource(scene).events()) if isinstance(event, Report))
        for bearing in (bearing for report in reports for bearing in report.bearings if bearing.usable):
            true = min(wanted, key=lambda emitter: abs(emitter.frequency_hz - bearing.frequency_hz))
            if abs(true.frequency_hz - bearing.frequency_hz) > (25e3 if true.modulation in CROWD[-2:] else 8e3):
                ghosts += 1
            else:
                pairs.append((abs(math.remainder(bearing.bearing_deg - true.bearing_deg, 360)), bearing.sigma_deg))
    errors, sigmas = np.transpose(pairs or [(np.nan, np.nan)])
    return (
        f"{kind:31} {array:12} {build:8} {len(pairs):3} of {due:3} usable, median {np.median(errors):5.2f}°, "
        f"rms {np.sqrt(np.mean(errors**2)):5.2f}°, {np.mean(errors <= 2 * sigmas):4.0%} within 2σ, "
        f"{np.sum(errors > np.maximum(3, 4 * sigmas))} beyond 3° and 4σ" + f", {ghosts} false signals" * is_band
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("arrays", nargs="*", default=["pico-star"])
    parser.add_argument("--builds", nargs="+", default=BUILDS, choices=BUILDS)
    options = parser.parse_args()
    jobs = [(array, kind, build) for kind in KINDS for array in options.arrays for build in options.builds]
    with ProcessPoolExecutor() as pool:
        for line in pool.map(run, *zip(*jobs, strict=True)):
            print(line, flush=True)
