"""How often a fix's circle holds the truth, how well several transmitters are told apart, and what a long log costs.

    .venv/bin/python benchmarks/locate.py

Each hunt for one is simulated from the aerials onwards, and each for several as bearings. It takes about six minutes.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from geographiclib.geodesic import Geodesic
from speed import CDF, run

import cdf
from cdf.outputs.formats import format_for

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests/helpers"))
from foxes import away_m, drive

EARTH = Geodesic.WGS84
# The car is fast so that a hunt is short, but the waves fade as they do at 50 km/h.
SCENE = """array = "pico-star"
duration_s = 6
seed = {seed}
receiver = {{ sample_rate_hz = 200e3, centre_hz = {centre_hz} }}
route = {{ speed_m_s = 250, points = {points} }}
[[emitter]]
frequency_hz = {frequency_hz}
position = {fox}
modulation = "fm"
cn0_dbhz = 60
street = {{ level_db = {level_db}, speed_m_s = 14, shadowed = 0.3 }}
"""


def beside(place, way_deg, metres):
    line = EARTH.Direct(*place, way_deg, metres)
    return [line["lat2"], line["lon2"]]


def hunt(folder, seed):
    """The miss in metres, and the fix."""
    rng = np.random.default_rng(seed)
    fox, way_deg = [rng.uniform(-70, 70), rng.uniform(-180, 180)], rng.uniform(0, 360)
    points = [beside(fox, rng.uniform(0, 360), rng.uniform(400, 1200))]
    for _ in range(4):
        points.append(beside(points[-1], way_deg := way_deg + rng.choice([-90, 0, 90]), 375))
    frequency_hz = (145.5e6, 433.92e6)[seed % 2]
    tuning = {"frequency_hz": frequency_hz, "centre_hz": frequency_hz - 30e3}
    (path := folder / "hunt.toml").write_text(
        SCENE.format(seed=seed, points=points, fox=fox, level_db=rng.uniform(-12, -4), **tuning)
    )
    (fix,) = cdf.find_fixes(path)
    return EARTH.Inverse(fix.latitude_deg, fix.longitude_deg, *fox)["s12"] if fix.radius_m else math.inf, fix


def coverage(folder, hunts):
    results = [hunt(folder, seed) for seed in range(hunts)]
    sure = [(miss_m, fix.radius_m) for miss_m, fix in results if not fix.flags]
    for name, pairs in (("all", [(miss_m, fix.radius_m or 0) for miss_m, fix in results]), ("with no flag", sure)):
        misses_m, radii_m = np.transpose(pairs)
        print(
            f"{name}: {np.sum(misses_m <= radii_m)} of {len(pairs)} within the radius, and "
            f"{np.sum(misses_m > 2 * radii_m)} beyond twice it; median miss {np.median(misses_m):.0f} m, "
            f"median radius {np.median(radii_m):.0f} m"
        )


def several(drives):
    kinds = {
        "one among four buildings": {"buildings": 4},
        "three with 15 s each": {"foxes": 3},
        "three in no order": {"foxes": 3, "in_order": False},
        "five with 60 s each": {"foxes": 5, "turn_s": 60, "looks": 300},
    }
    for name, kind in kinds.items():
        missing, extra, sure = 0, 0, []
        for seed in range(1000, 1000 + drives):
            places_m, found = drive(np.random.default_rng(seed), **kind)
            fixes = cdf.find_fixes(found, transmitters="auto")
            missing, extra = missing + max(0, len(places_m) - len(fixes)), extra + max(0, len(fixes) - len(places_m))
            sure += [(min(away_m(fix, at_m) for at_m in places_m), fix.radius_m) for fix in fixes if not fix.flags]
        misses_m, radii_m = np.transpose(sure)
        print(
            f"{name}: {missing} of {drives * len(places_m)} missing and {extra} extra; of {len(sure)} with no flag, "
            f"{np.sum(misses_m <= radii_m)} within the radius and {np.sum(misses_m > 2 * radii_m)} beyond twice it; "
            f"median miss {np.median(misses_m):.0f} m",
            flush=True,
        )


def long_log(folder, name, rows):
    """Laps of a circle 2 km across, ten bearings a second."""
    form, rng = format_for(None, path := folder / name), np.random.default_rng(0)
    lap = [(beside((52.2, 5.1), way_deg, 1000), way_deg + 180) for way_deg in np.arange(0, 360, 0.08).tolist()]
    same = {"time": "2026-03-01T12:00:00.000000Z", "duration_s": 0.1, "frequency_hz": 145.5e6, "sigma_deg": 3.0}
    same |= {"elevation_deg": None, "snr_db": 20.0, "method": "ml", "flags": ()}
    with path.open("w") as file:
        file.write(form.header)
        for row in range(rows):
            (north, east), true_deg = lap[row % len(lap)]
            where = {"latitude_deg": round(north, 7), "longitude_deg": round(east, 7), "offset_s": row / 10}
            print(form.line(cdf.Bearing(bearing_deg=rng.normal(true_deg, 3) % 360, **where, **same)), file=file)
    cost_s, memory_mb, lines = run([*CDF, "locate", path])
    print(f"{rows} bearings in {name}: {cost_s:.0f} s, {memory_mb:.0f} MB:{lines[-1]}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hunts", type=int, default=100)
    parser.add_argument("--drives", type=int, default=20, help="of each kind, for several transmitters")
    parser.add_argument("--rows", type=int, default=10**6)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("long.csv", "long.jsonl") * bool(options.rows):
            long_log(Path(scratch), name, options.rows)
        if options.hunts:
            coverage(Path(scratch), options.hunts)
    if options.drives:
        several(options.drives)


if __name__ == "__main__":
    main()
