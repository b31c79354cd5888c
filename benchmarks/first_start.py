"""How long the first start takes, beside another checkout's in the same run.

    git clone . ../released && git -C ../released checkout 43e4ab7
    .venv/bin/python benchmarks/first_start.py --beside ../released

It needs Linux and about a minute a run. Each start is the demo's whole band, with nothing compiled yet. The wait is by
the clock, so the computer must be idle. On a busy one, go by the main process's CPU time: the loops are shared out as
each process comes free, so that is what the wait would be if each had a core.
"""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]
START = """
import sys, time
from cdf.cli import main
failure = main("log demo --duration 0.3 --band all".split())
print(time.process_time())
sys.exit(failure)
"""


def start(checkout, cache, cores):
    """The seconds of waiting, of CPU in the main process and of CPU in all; and the largest process in MB."""
    began_s = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-c", START],
        cwd=checkout,
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
        stdout=subprocess.PIPE,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    ) as process:
        printed = process.stdout.read()
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"the demo failed in {checkout}")
    wait_s, main_s = time.perf_counter() - began_s, float(printed.split()[-1])
    return wait_s, main_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--cores", type=int, help="use only so many")
    options = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))[: options.cores]
    checkouts = {"this": HERE} | ({"beside": options.beside} if options.beside else {})
    found = {(name, which): [] for which in ("first", "second") for name in checkouts}
    for _ in range(options.runs):  # in turn, so that a change in the computer's speed falls on both
        for name, checkout in checkouts.items():
            with tempfile.TemporaryDirectory() as cache:
                for which in ("first", "second"):
                    found[name, which].append(start(checkout, cache, cores))
    print(f"{platform.machine()}, {len(cores)} cores, Python {platform.python_version()}, median of {options.runs}\n")
    print(f"{'':22}{'wait, s':>12}{'main CPU, s':>12}{'all CPU, s':>12}{'largest, MB':>12}")
    for (name, which), runs in found.items():
        print(
            f"{f'{which} start, {name}':22}" + "".join(f"{statistics.median(x):12.1f}" for x in zip(*runs, strict=True))
        )
        if name == "beside":
            pairs = list(zip(found["this", which], runs, strict=True))
            ratios = (statistics.median(this[n] / other[n] for this, other in pairs) for n in range(len(runs[0])))
            print(f"{'  this ÷ beside':22}" + "".join(f"{ratio:12.2f}" for ratio in ratios))


if __name__ == "__main__":
    main()
