"""Each method on captures with known answers: NAME.sigmf-meta, NAME.toml and NAME.truth.csv in one folder.

    .venv/bin/python benchmarks/scenes.py ../shared/scenes

Only records that lie wholly inside a transmission are judged, each against the nearest that is on the air.
"""

import csv
import math
import statistics
import sys
from collections import Counter
from pathlib import Path

import cdf
from cdf.array.geometry import load_array
from cdf.dsp.report.methods import serving


def rms(values):
    return math.sqrt(sum(value**2 for value in values) / len(values))


def judge(stem, rows, channels_hz, method):
    at_once = max(Counter((row["start_s"], row["frequency_hz"]) for row in rows).values(), default=1)
    found = cdf.find_bearings(
        stem,
        array=stem.with_suffix(".toml"),
        frequencies_hz=channels_hz,
        method=method,
        emitters=at_once if method == "ml" else 1,
    )
    judged = []
    for bearing in found:
        errors_deg = [
            abs(math.remainder(bearing.bearing_deg - row["bearing_deg"], 360))
            for row in rows
            if row["frequency_hz"] == bearing.frequency_hz
            and row["start_s"] - 1e-6 <= bearing.offset_s <= row["stop_s"] - bearing.duration_s + 1e-6
        ]
        if errors_deg or not rows:
            judged.append((min(errors_deg, default=math.nan), bearing.sigma_deg, not bearing.usable))
    if not judged:
        return "no bearings"
    errors_deg, sigmas_deg, flagged = zip(*judged, strict=True)
    covered = sum(error <= 2 * sigma for error, sigma, _ in judged) / len(judged)
    return (
        f"{len(judged):3} records, {sum(flagged):2} unusable, {covered:4.0%} within 2σ, "
        f"median {statistics.median(errors_deg):6.3f}°, "
        f"rms {rms(errors_deg):6.3f}°, worst {max(errors_deg):6.2f}°, sigma {rms(sigmas_deg):6.3f}°"
    )


metas = sorted(Path(sys.argv[1]).glob("*.sigmf-meta")) if len(sys.argv) == 2 else []
if not metas:
    sys.exit("Name one folder that holds captures, each as NAME.sigmf-meta with NAME.toml and NAME.truth.csv.")
for meta in metas:
    stem = meta.with_suffix("")
    with stem.with_suffix(".truth.csv").open() as file:
        rows = [{k: float(v) for k, v in row.items() if k != "modulation" and v} for row in csv.DictReader(file)]
    if rows and "bearing_deg" not in rows[0]:
        continue  # its truth is a position
    channels_hz = sorted({row["frequency_hz"] for row in rows}) or [100e6]
    for name in serving(load_array(stem.with_suffix(".toml")), channels_hz[-1]):
        print(f"{stem.name:20} {name:13} {judge(stem, rows, channels_hz, name)}")
