"""The time and memory that `cdf report` takes on a week's logs.

python benchmarks/report.py [ROWS [FOLDER]]     ten million by default, which need 2 GB of disk for a few minutes

With a FOLDER, the logs and the report are left in it. It needs Linux or macOS, for the measuring.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from cdf.model.records import Bearing

DAYS, START = 7, np.datetime64("2026-03-02T00:00:00", "us")
DOWN_S, DEAF_S = (55 * 3600, 65 * 3600), (122 * 3600, 126 * 3600)
WINDOWS = 50  # of 0.1 s, in each transmission
# Frequency, name, bearing, sigma, SNR, share of the rows, and hours of the day.
SIGNALS = [
    (145.5e6, "Calling", 73, 1.2, 31, 0.20, (6, 23)),
    (145.5e6, "Calling", 212, 2.0, 14, 0.05, (18, 22)),
    (145.5e6, "Calling", 359, 1.5, 22, 0.002, (7, 9)),
    (145.6e6, "Repeater", 131, 1.0, 44, 0.30, (0, 24)),
    (145.725e6, "", 288, 3.0, 9, 0.15, (8, 20)),
    (144.8e6, "Packet", 166, 1.1, 27, 0.298, (0, 24)),
]


def day_of_rows(day, rows, random):
    parts = []
    for number, (_, _, deg, sigma, snr, share, hours) in enumerate(SIGNALS):
        slots = np.arange(hours[0] * 3600, hours[1] * 3600, 6) + 86400 * day
        slots = slots[~((DOWN_S[0] - 6 < slots) & (slots < DOWN_S[1]) | (DEAF_S[0] - 6 < slots) & (slots < DEAF_S[1]))]
        count = round(rows * share / WINDOWS)
        starts = np.sort(random.choice(slots, count, replace=count > len(slots))) if len(slots) else np.empty(0)
        times = (starts[:, None] + np.arange(WINDOWS) / 10).ravel()
        degrees = np.where(random.random(len(times)) < 1e-4, random.uniform(0, 360, len(times)), deg)
        degrees = (degrees + random.normal(0, sigma, len(times))).round(4) % 360
        parts.append(np.stack([times, np.full(len(times), number), degrees, random.normal(snr, 2, len(times))], 1))
    found = np.concatenate(parts)
    return found[found[:, 0].argsort()]


def write_logs(folder, rows):
    random, written = np.random.default_rng(1), 0
    for day in range(DAYS):
        found = day_of_rows(day, rows / DAYS, random)
        with (folder / f"bearings-{str(START + np.timedelta64(day, 'D'))[:10]}.csv").open("w") as file:
            file.write(",".join(Bearing.__struct_fields__) + "\n")
            for part in np.array_split(found, len(found) // 50_000 + 1):
                times = (START + (part[:, 0] * 1e6).round().astype("timedelta64[us]")).astype(str).tolist()
                for text, (at_s, number, deg, snr) in zip(times, part.tolist(), strict=True):
                    hz, name, _, sigma = SIGNALS[int(number)][:4]
                    file.write(
                        f"{text}Z,{at_s:.1f},0.1,{hz},{deg:.4f},{sigma},,{snr:.1f},ml,{'ambiguous' * (snr < 4)},"
                        f"{deg:.4f},0.0,51.4791667,-0.0416667,Hill top,{name},{snr - 62:.1f},9100.0,,,{snr - 92:.1f},\n"
                    )
        written += len(found)
    with (folder / ".bearings.csv.uptime").open("w") as file:
        origin_s = START.astype("datetime64[s]").astype(int)
        for at_s in range(0, DAYS * 86400, 60):
            if not DOWN_S[0] <= at_s < DOWN_S[1]:
                start, stop = (datetime.fromtimestamp(origin_s + at_s + s, UTC).isoformat() for s in (0, 60))
                state = "no-samples" if DEAF_S[0] <= at_s < DEAF_S[1] else "listening"
                file.write(json.dumps({"start": start, "stop": stop, "state": state}) + "\n")
    return written


def measure(folder, rows):
    rows = write_logs(folder, rows)
    logs = sorted(folder.glob("bearings-*.csv"))
    began_s = time.monotonic()
    process = subprocess.Popen([sys.executable, "-m", "cdf", "report", *logs, "--output", folder / "report.html"])
    _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit("cdf report failed")
    peak_mb = used.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{rows:,} rows, {sum(each.stat().st_size for each in logs) / 1e6:.0f} MB of CSV: "
        f"{time.monotonic() - began_s:.0f} s, {used.ru_utime + used.ru_stime:.0f} s of processor, "
        f"{peak_mb:.0f} MB at the peak; the report is {(folder / 'report.html').stat().st_size / 1e6:.2f} MB"
    )


if __name__ == "__main__":
    wanted = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10_000_000
    if len(sys.argv) > 2:
        measure(Path(sys.argv[2]), wanted)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch), wanted)
