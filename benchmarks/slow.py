"""What too slow a computer costs: cdf is stopped for part of every 20 ms, while a loopback rtl_tcp sends a busy band.

    .venv/bin/python benchmarks/slow.py

It needs Linux, and takes about three minutes. Nothing else should be running.

While cdf is stopped, an empty loop keeps its core awake. A core that dozes between turns can be half as
slow again when it wakes, which makes the share less than it says. `--dozing` lets it.
"""

import argparse
import json
import os
import resource
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

from captures import CAR, CENTRE_HZ, RASTER_HZ, crowd, judge, lap

RATE_HZ, WINDOW_S = 2.4e6, 0.1
PERIOD_S = 0.02
CORE = max(os.sched_getaffinity(0))
BURST_BYTES = 1 << 18  # as rtl_tcp sends them
SETTLING_S = 3.0  # of signal, in which cdf finds that it is too slow; its lateness is given apart
TARGETS = {0.4: 0.7, 0.15: 0.2}  # for each share of the machine, the share of windows that must be usable


class Dongle(threading.Thread):
    """An rtl_tcp server that sends these samples again and again, in real time, and never drops one."""

    def __init__(self, samples):
        super().__init__(daemon=True)
        self._samples = memoryview(samples * 2)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"rtl_tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.begun_s = None
        self.start()

    def run(self):
        with self._listener, self._listener.accept()[0] as client, suppress(OSError):
            client.sendall(struct.pack(">4sII", b"RTL0", 5, 29))
            self.begun_s, sent = time.monotonic(), 0
            while True:
                first, sent = sent % (len(self._samples) // 2), sent + BURST_BYTES
                time.sleep(max(0, self.begun_s + sent / 2 / RATE_HZ - time.monotonic()))
                client.sendall(self._samples[first : first + BURST_BYTES])


def processor_s():
    """Of the children that have ended."""
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


@contextmanager
def filler(is_wanted):
    """A process that only keeps the core awake, or that only sleeps."""
    work = "while True: pass" if is_wanted else "import signal; signal.pause()"
    with subprocess.Popen([sys.executable, "-c", work]) as loop:
        try:
            os.sched_setaffinity(loop.pid, {CORE})
            yield loop
        finally:
            loop.kill()


def throttle(child, share, other):
    """Until it ends. Gives the share of a core that it used, which is less if it idled or the machine was busy."""
    begun_s = due_s = time.monotonic()
    os.sched_setaffinity(0, os.sched_getaffinity(0) - {CORE} or {CORE})  # so that it can always stop them on time
    ran_s, before_s = 0.0, processor_s()
    while child.poll() is None:
        os.kill(other.pid, signal.SIGSTOP)
        os.kill(child.pid, signal.SIGCONT)
        from_s = time.monotonic()
        time.sleep(max(0, share * (from_s + PERIOD_S - begun_s) - ran_s))
        os.kill(child.pid, signal.SIGSTOP)
        os.kill(other.pid, signal.SIGCONT)
        ran_s += time.monotonic() - from_s
        due_s = max(due_s + PERIOD_S, time.monotonic() - PERIOD_S)
        time.sleep(max(0, due_s - time.monotonic()))
    return (processor_s() - before_s) / (time.monotonic() - begun_s)


def listen(samples, share, duration_s, chosen_hz, other):
    """cdf's records, each with how long after its window's end it came; what cdf said; and the share that it used."""
    dongle, records = Dongle(samples), []
    command = [sys.executable, "-m", "cdf", "log", dongle.address, "--array", "pico-star", "--band", "all"]
    command += ["--rate", RATE_HZ, "--centre", CENTRE_HZ, "--format", "jsonl", "--duration", duration_s]
    command += ["--frequency", chosen_hz] if chosen_hz else []

    def read():
        for line in child.stdout:
            found = json.loads(line)
            found["late_s"] = time.monotonic() - dongle.begun_s - found["offset_s"] - found["duration_s"]
            records.append(found)

    with subprocess.Popen(map(str, command), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        os.sched_setaffinity(child.pid, {CORE})
        (reader := threading.Thread(target=read)).start()
        try:
            used = throttle(child, share, other)
        finally:
            child.kill()
        reader.join()
        return records, child.stderr.read(), used


def measure(samples, emitters, share, duration_s, chosen_hz, other):
    records, said, used = listen(samples, share, duration_s, chosen_hz, other)
    if not records:
        sys.exit(f"cdf gave no bearings, and said: {said}")
    windows = duration_s / WINDOW_S + 1  # the stream begins part way through one
    settled_s = records[0]["offset_s"] + SETTLING_S
    shares = {}
    for each in emitters:
        own = [found for found in records if abs(found["frequency_hz"] - each.frequency_hz) < RASTER_HZ / 2]
        shares[each.frequency_hz] = judge(own, emitters)[0] / windows
    right, wrong = judge(records, emitters)
    late_s = sorted(found["late_s"] for found in records if found["offset_s"] > settled_s)
    chosen = f"the chosen channel {shares[chosen_hz]:.0%}, " if chosen_hz else ""
    target = f" (target {TARGETS[share]:.0%})" if share in TARGETS and not chosen_hz else ""
    print(
        f"share {share:g} ({used:.2f} used): {right / windows / len(emitters):.0%} usable{target}, {chosen}"
        f"the worst station {min(shares.values()):.0%}, {wrong} wrong, "
        f"{sum('gap' in found['flags'] for found in records)} after a gap; late by {late_s[len(late_s) // 2]:.2f} s, "
        f"at most {late_s[-1]:.2f} s, and at the start {max(found['late_s'] for found in records):.2f} s",
        flush=True,
    )
    for line in said.splitlines():
        if "is skipping" not in line:
            print(f"    {line}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shares", type=float, nargs="+", default=list(TARGETS))
    parser.add_argument("--stations", type=int, default=24)
    parser.add_argument("--duration", type=float, default=30, help="seconds of signal in each run")
    parser.add_argument("--dozing", action="store_true")
    options = parser.parse_args()
    emitters = crowd(options.stations, street=0)
    samples = lap(emitters, aerials=CAR)
    with filler(not options.dozing) as other:
        for share in options.shares:
            for chosen_hz in (None, emitters[0].frequency_hz):
                measure(samples, emitters, share, options.duration, chosen_hz, other)


if __name__ == "__main__":
    main()
