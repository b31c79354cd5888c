"""A headless station left to run: a simulated day faster than real time, and live minutes with a dying source.

    .venv/bin/python benchmarks/soak.py day [--hours 24]
    .venv/bin/python benchmarks/soak.py live [--minutes 10] [--kills 20]

Both run the real `cdf log`, and judge the files that it leaves. They read memory from /proc, so they need Linux.
"""

import argparse
import csv
import json
import math
import random
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from cdf.model import records
from cdf.sim.scene import load_scene
from cdf.sim.source import SceneSource

CDF = [sys.executable, "-m", "cdf"]
RATE_HZ, CENTRE_HZ, CHANNEL_HZ = 256e3, 433.88e6, 433.92e6
HEADING_DEG = 295
PLACED = ["--position", "51.5,-0.1", "--heading", str(HEADING_DEG), "--name", "soak"]
START = datetime(2026, 3, 1, 6, tzinfo=UTC)
REEL_S, REELS = 20, 16


# Each reel of the day has one of these in turn, and the last few have several.
FAULTS = ("none", "sparks", "clicks", "clipping", "leakage", "weak whip", "lost whip", "image and spurs", "oscillator")


def usable(row):
    return records.usable(row["flags"].split())


def write_scene(path, rng, transmissions, duration_s=None, faults=()):
    """The Pico build, with a switch that runs off its rate and starts anywhere."""
    lines = [f"duration_s = {duration_s}"] * bool(duration_s)
    lines += ['array = "pico-star"', f"seed = {rng.randrange(1 << 30)}"]
    lines += ["[receiver]", f"sample_rate_hz = {RATE_HZ}", f"centre_hz = {CENTRE_HZ}", "dc_dbfs = -38"]
    lines += ["level_dbfs = 8"] * ("clipping" in faults) + ["image_db = -30"] * ("image and spurs" in faults)
    most_ppm = 30e3 if "oscillator" in faults else 100
    lines += ["[switch]", f"clock_error_ppm = {rng.uniform(-most_ppm, most_ppm)}", f"start_slot = {rng.uniform(0, 9)}"]
    lines += [f"clock_drift_ppm_per_s = {rng.uniform(-50, 50)}"] * ("oscillator" in faults)
    lines += ["transient_dbhz = 48"] * ("clicks" in faults) + ["leakage_db = -28"] * ("leakage" in faults)
    lines += ["[sparks]", "level_db = 25"] * ("sparks" in faults)
    for _ in range(2 * ("image and spurs" in faults)):
        lines += ["[[spur]]", f"frequency_hz = {CHANNEL_HZ + rng.uniform(-60e3, 60e3)}", "cn0_dbhz = 52"]
    for level_db in [-14] * ("weak whip" in faults) + [-50] * ("lost whip" in faults):
        lines += ["[[loose]]", f"aerial = {rng.randint(1, 8)}", f"level_db = {level_db}"]
        lines += [f"start_s = {rng.uniform(0, 3)}"]
    for start_s, stop_s, bearing_deg in transmissions:
        lines += ["[[emitter]]", f"frequency_hz = {CHANNEL_HZ}", f"bearing_deg = {bearing_deg}"]
        lines += [f"start_s = {start_s}", f"stop_s = {stop_s}", f"cn0_dbhz = {rng.uniform(52, 80)}"]
        lines += [f'modulation = "{rng.choice(["fm", "am", "cw"])}"', f"carrier_offset_hz = {rng.uniform(-900, 900)}"]
    path.write_text("\n".join(lines))
    return path


def memory_mb(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * 4096 / 1e6


def whole_rows(paths, tally):
    for path in sorted(paths):
        with path.open(newline="") as file:
            for row in csv.DictReader(file):
                if None in row or None in row.values() or row["station"] != "soak":
                    tally["torn rows"] += 1
                else:
                    yield row
        with path.open("rb") as file:
            file.seek(-1, 2)
            tally["torn rows"] += file.read() != b"\n"


def judge(row, true_deg, tally):
    """Gives the error of an unflagged row, and otherwise zero."""
    tally["rows"] += 1
    if not usable(row):
        tally["flagged"] += 1
        return 0.0
    error_deg = (
        180 if true_deg is None else abs(math.remainder(float(row["bearing_deg"]) - HEADING_DEG - true_deg, 360))
    )
    tally["wrong and unflagged"] += error_deg > max(3, 4 * float(row["sigma_deg"]))
    return error_deg


def show(tally, memory, **figures):
    for name in ("rows", "flagged", "wrong and unflagged", "torn rows"):
        print(f"{name:32}{tally[name]}")
    for name, value in figures.items():
        print(f"{name.replace('_', ' '):32}{value:.6g}")
    print(
        f"{'memory by tenths, MB':32}{' '.join(f'{part.max():.0f}' for part in np.array_split(np.array(memory), 10))}"
    )


def day(folder, hours):
    """A few reels of signal are played in random order. Each splice is a silent loss of samples to the switch."""
    rng, reels = random.Random(1), []
    for number in range(REELS):
        starts_s = [0 if number % 2 else rng.uniform(0.5, 2), rng.uniform(7, 9), rng.uniform(14, 16)]
        talk = [(start_s, start_s + rng.uniform(0.5, 4), rng.uniform(0, 360)) for start_s in starts_s]
        faults = FAULTS[number : number + 1] or rng.sample(FAULTS[1:], 3)
        source = SceneSource(load_scene(write_scene(folder / "reel.toml", rng, talk, REEL_S, faults)))
        reels.append((talk, b"".join(block.data.tobytes() for block in source.blocks(source.info)), faults))
    order = [rng.randrange(REELS) for _ in range(round(hours * 3600 / REEL_S))]
    words = ["log", "-", "--datatype", "cu8", "--rate", RATE_HZ, "--centre", CENTRE_HZ, "--frequency", CHANNEL_HZ]
    words += ["--array", "pico-star", "--start-time", START.isoformat(), "--output", folder / "log.csv", "--daily"]
    memory, began_s = [], time.monotonic()
    with (
        (folder / "notes.txt").open("w") as said,
        subprocess.Popen([*CDF, *map(str, words), *PLACED], stdin=subprocess.PIPE, stderr=said) as station,
    ):
        for number in order:
            station.stdin.write(reels[number][1])
            memory.append(memory_mb(station))
    took_s, tally, heard, worst_deg, drift_s = time.monotonic() - began_s, Counter(), set(), 0.0, 0.0
    by_reel = [Counter() for _ in reels]
    for row in whole_rows(folder.glob("log-*.csv"), tally):
        # The truth is looked up by the row's own time, so a drifting clock would show as wrong bearings too.
        at_s = (datetime.fromisoformat(row["time"]) - START).total_seconds()
        drift_s = max(drift_s, abs(at_s - float(row["offset_s"])))
        place, into_s = divmod(at_s + float(row["duration_s"]) / 2, REEL_S)
        on_air = [each for each in reels[order[int(place)]][0] if each[0] - 0.05 <= into_s <= each[1] + 0.05]
        worst_deg = max(worst_deg, judge(row, on_air[0][2] if on_air else None, tally))
        judge(row, on_air[0][2] if on_air else None, by_reel[order[int(place)]])
        heard.update((place, each) for each in on_air if usable(row))
    show(
        tally,
        memory,
        exit_status=station.returncode,
        times_real_time=len(order) * REEL_S / took_s,
        daily_files=len(list(folder.glob("log-*.csv"))),
        transmissions=3 * len(order),
        transmissions_missed=3 * len(order) - len(heard),
        worst_unflagged_error_deg=worst_deg,
        worst_time_error_s=drift_s,
        notes=len((folder / "notes.txt").read_text().splitlines()),
    )
    for (_, _, faults), own in zip(reels, by_reel, strict=True):
        share = 1 - own["flagged"] / max(own["rows"], 1)
        print(f"  {', '.join(faults):44}{own['rows']:7} rows, {share:6.1%} usable, {own['wrong and unflagged']} wrong")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def live(folder, minutes, kills):
    """`cdf stream` is killed outright, and comes back after a random pause with another bearing."""
    rng, port, web_port, runs, memory, lags_s, failed_fetches = (
        random.Random(2),
        free_port(),
        free_port(),
        [],
        [],
        [],
        0,
    )
    web = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    words = ["log", f"tcp://127.0.0.1:{port}", "--output", folder / "log.csv", "--output", "-", "--format", "jsonl"]
    words += ["--kraken", web_port, "--publish", free_port(), *PLACED]

    def time_arrivals():
        for record in map(json.loads, station.stdout):
            lags_s.append(time.time() - datetime.fromisoformat(record["time"]).timestamp() - record["duration_s"])

    with subprocess.Popen([*CDF, *map(str, words)], stdout=subprocess.PIPE) as station:
        reader = threading.Thread(target=time_arrivals)
        reader.start()
        try:
            for _ in range(kills + 1):
                pause_s, until_s = rng.uniform(0, 3), time.monotonic() + 60 * minutes / (kills + 1)
                time.sleep(pause_s)
                runs.append((time.time(), bearing_deg := rng.uniform(0, 360)))
                scene = write_scene(folder / "live.toml", rng, [(0, 1e6, bearing_deg)])
                with subprocess.Popen([*CDF, "stream", scene, "--publish", port], stderr=subprocess.DEVNULL) as source:
                    try:
                        while time.monotonic() < until_s:
                            time.sleep(1)
                            memory.append(memory_mb(station))
                            try:
                                web.open(f"http://127.0.0.1:{web_port}/doa.xml", timeout=2).close()
                            except OSError as error:
                                print(f"a fetch failed: {error}", file=sys.stderr)
                                failed_fetches += bool(lags_s)
                    finally:
                        source.kill()
        finally:
            station.terminate()
            reader.join()
    tally, heard, worst_deg = Counter(), set(), 0.0
    for row in whole_rows([folder / "log.csv"], tally):
        run = max(each for each in runs if each[0] <= datetime.fromisoformat(row["time"]).timestamp())
        worst_deg = max(worst_deg, judge(row, run[1], tally))
        heard.update([run] if usable(row) else [])
    first, *_, last = (float(np.median(part)) for part in np.array_split(np.array(lags_s), 10))
    show(
        tally,
        memory,
        exit_status=station.returncode,
        runs_of_the_source=len(runs),
        runs_missed=len(runs) - len(heard),
        worst_unflagged_error_deg=worst_deg,
        failed_fetches=failed_fetches,
        lag_in_first_tenth_s=first,
        lag_in_last_tenth_s=last,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=["day", "live"])
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--kills", type=int, default=20)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.kind == "day":
            day(Path(scratch), options.hours)
        else:
            live(Path(scratch), options.minutes, options.kills)
