"""Speed, memory, latency and start-up, beside GNU Radio, in one run.

    .venv/bin/python benchmarks/speed.py

It needs Linux, Debian's `gnuradio`, 1 GB of scratch space and about five minutes. CPU time is user plus system
time, less that of the same command on a tenth of a second of signal; the median of the runs is given.
"""

import argparse
import json
import os
import platform
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import zmq

CDF = [sys.executable, "-m", "cdf"]
GNURADIO = ["/usr/bin/python3", str(Path(__file__).with_name("gnuradio_chain.py"))]
METHODS = ("ml", "double-delay")
CENTRE_HZ = 121.2e6
BEARING_DEG = 63


def simulate(folder, name, rate_hz, duration_s, offsets_hz, array="earp-vhf", street=False):
    text = f'array = "{array}"\nduration_s = {duration_s}\n'
    text += f"[receiver]\nsample_rate_hz = {rate_hz}\ncentre_hz = {CENTRE_HZ}\ndc_dbfs = -38\n"
    text += "[switch]\nclock_error_ppm = 60\nstart_slot = 2.4\n" * (array != "earp-vhf")
    for number, offset_hz in enumerate(offsets_hz):
        text += f'[[emitter]]\nfrequency_hz = {CENTRE_HZ + offset_hz}\nbearing_deg = {BEARING_DEG}\nmodulation = "am"\n'
        text += f"carrier_offset_hz = {240 - 37 * number}\n" + "street.level_db = -15\n" * street
    (folder / f"{name}.toml").write_text(text)
    subprocess.run([*CDF, "simulate", f"{name}.toml"], cwd=folder, check=True, stderr=subprocess.DEVNULL)
    return folder / f"{name}.sigmf-data"


def run(command):
    """CPU seconds, peak memory in MB, and the lines printed."""
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            sys.exit(f"{command} failed")
        output.seek(0)
        return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output.read().decode().splitlines()


def net_cost(long, short, runs):
    run(short)  # fills the caches
    pairs = [(run(long), run(short)) for _ in range(runs)]
    costs_s = [whole[0] - start_up[0] for whole, start_up in pairs]
    return statistics.median(costs_s), max(costs_s) - min(costs_s), *pairs[-1][0][1:]


def log_cost(path, method, runs):
    command = [*CDF, "log", path, "--method", method, "--format", "jsonl"]
    cost_s, spread_s, memory_mb, lines = net_cost(command, [*command, "--duration", 0.1], runs)
    return cost_s, spread_s, memory_mb, [json.loads(line)["bearing_deg"] for line in lines]


def checked(bearings_deg):
    """A fast chain is no use if it is wrong."""
    return f"{sum(abs(b - BEARING_DEG) < 2 for b in bearings_deg)} within 2°"


def latencies_ms(path, duration_s):
    """From handing a window's last sample to ZeroMQ until its bearings come back, in real time."""
    with socket.socket() as one, socket.socket() as two:
        one.bind(("127.0.0.1", 0)), two.bind(("127.0.0.1", 0))
        iq, bearings = (f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in (one, two))
    meta = json.loads(path.with_suffix(".sigmf-meta").read_text())["global"]
    rate_hz = meta["core:sample_rate"]
    header = {"version": 1, "sample_rate_hz": rate_hz, "centre_hz": CENTRE_HZ, "datatype": "cu8"}
    header |= {"array": meta["cdf:array"], "frequencies_hz": meta["cdf:frequencies_hz"]}
    context = zmq.Context()
    context.rcvtimeo = 60_000
    publisher, subscriber = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    publisher.bind(iq)
    subscriber.subscribe(b"cdf.bearings")
    subscriber.connect(bearings)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    found, block = [], round(rate_hz / 50)
    with subprocess.Popen([*CDF, "log", iq, "--publish", bearings], **quiet) as logger, path.open("rb") as file:
        try:
            publisher.recv()
            time.sleep(0.5)
            for number in range(round(duration_s * 50)):
                sent_s = time.perf_counter()
                frame = json.dumps(header | {"index": number * block}).encode()
                publisher.send_multipart([b"cdf.iq", frame, file.read(2 * block)])
                if number % 5 == 4:
                    subscriber.recv_multipart()
                    found.append(1000 * (time.perf_counter() - sent_s))
                time.sleep(max(0, sent_s + 0.02 - time.perf_counter()))
        finally:
            logger.terminate()
            context.destroy(linger=0)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--brief", action="store_true", help="only the comparison with GNU Radio")
    options = parser.parse_args()
    runs = options.runs
    if subprocess.run([GNURADIO[0], "-c", "import gnuradio.filter"], check=False).returncode:
        sys.exit("The comparison needs GNU Radio: apt install gnuradio")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        one = simulate(folder, "one", 2.4e6, 60, [300e3])
        tenth = simulate(folder, "tenth", 2.4e6, 6, [300e3])
        brief = simulate(folder, "brief", 2.4e6, 0.1, [300e3])
        pico = simulate(folder, "pico", 2.4e6, 60, [300e3], "pico-star")
        street = simulate(folder, "street", 2.4e6, 20, [300e3], "pico-star", street=True)

        print("60 s at 2.4 MS/s, one channel")
        rates = {}
        for style in ("plain", "lean"):
            long, short = ([*GNURADIO, path, 2.4e6, 300e3, style] for path in (one, brief))
            cost_s, spread_s, _, lines = net_cost(long, short, runs)
            rates[style] = 2.4 * 59.9 / cost_s
            print(
                f"  GNU Radio, {style:6} {rates[style]:4.0f} MS per CPU second (spread {spread_s / cost_s:.0%}), "
                + checked(map(float, lines))
            )
        for array, path, method in (
            ("earp-vhf", one, "ml"),
            ("pico-star", pico, "ml"),
            ("earp-vhf", one, METHODS[1]),
        ):
            cost_s, spread_s, memory_mb, found = log_cost(path, method, runs)
            rate = 2.4 * 59.9 / cost_s
            print(
                f"  cdf, {method} on {array}: {rate:.0f} MS per CPU second (spread {spread_s / cost_s:.0%}), "
                f"{checked(found)}: "
                f"{rate / rates['plain']:.1f} × plain, {rate / rates['lean']:.1f} × lean; "
                f"{memory_mb:.0f} MB, and {run([*CDF, 'log', tenth, '--method', method])[1]:.0f} MB on a tenth as much"
            )
        cost_s, _, memory_mb, found = log_cost(street, "ml", runs)
        print(f"  the same on pico-star among scatter: {2.4 * 19.9 / cost_s:.0f} MS per CPU second, {memory_mb:.0f} MB")
        if options.brief:
            return
        wide = simulate(folder, "wide", 20e6, 5, [3e6])
        many = simulate(folder, "many", 2.4e6, 5, [140e3 * n - 1050e3 for n in range(16)])
        for title, path in (("20 MS/s, one channel", wide), ("2.4 MS/s, 16 channels", many)):
            print(title)
            for method in METHODS:
                cost_s, _, memory_mb, found = log_cost(path, method, runs)
                print(f"  {method:12} {cost_s / 4.9:4.0%} of one core, {memory_mb:.0f} MB, {checked(found)}")
        print("Latency over ZeroMQ, by ml")
        for title, path in (("one channel", one), ("20 MS/s", wide), ("16 channels", many)):
            first_ms, *rest_ms = latencies_ms(path, 5)
            print(
                f"  {title:12} median {statistics.median(rest_ms):.0f} ms, worst {max(rest_ms):.0f} ms; "
                f"the stream's first window {first_ms:.0f} ms"
            )
    waits_s = []
    for _ in range(runs):
        began_s = time.perf_counter()
        run([*CDF, "--help"])
        waits_s.append(time.perf_counter() - began_s)
    print(f"cdf --help: {statistics.median(waits_s):.2f} s")


if __name__ == "__main__":
    main()
