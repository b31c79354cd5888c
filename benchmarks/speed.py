"""Speed, memory, latency and start-up, beside GNU Radio, in one run.

    .venv/bin/python benchmarks/speed.py

It needs Linux, Debian's `gnuradio`, 2 GB of scratch space and about ten minutes. CPU time is user plus
system time, less that of the same command on a tenth of a second of signal; the median of the runs is given.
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

import captures
import zmq
from msgspec.structs import replace

from cdf.sim.scene import Emitter, Street

CDF = [sys.executable, "-m", "cdf"]
GNURADIO = ["/usr/bin/python3", str(Path(__file__).with_name("gnuradio_chain.py"))]
METHODS = ("ml", "double-delay")
CENTRE_HZ = 121.2e6
BEARING_DEG = 63
# A process starts with its parent's peak memory as its own, so a small one must start it.
WATCHER = """import os, sys
_, status, used = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
sys.exit(bool(status))"""


def simulate(folder, name, rate_hz, duration_s, offsets_hz):
    text = f'array = "earp-vhf"\nduration_s = {duration_s}\n'
    text += f"[receiver]\nsample_rate_hz = {rate_hz}\ncentre_hz = {CENTRE_HZ}\ndc_dbfs = -38\n"
    for number, offset_hz in enumerate(offsets_hz):
        text += f'[[emitter]]\nfrequency_hz = {CENTRE_HZ + offset_hz}\nbearing_deg = {BEARING_DEG}\nmodulation = "am"\n'
        text += f"carrier_offset_hz = {240 - 37 * number}\n"
    (folder / f"{name}.toml").write_text(text)
    subprocess.run([*CDF, "simulate", f"{name}.toml"], cwd=folder, check=True, stderr=subprocess.DEVNULL)
    return folder / f"{name}.sigmf-data"


def on_pico(stem, emitter, aerials):
    """A minute of it, as the words that name it to `cdf log`."""
    stem.with_suffix(".cu8").write_bytes(captures.lap([emitter], aerials=aerials) * 60)
    described = ["--rate", 2.4e6, "--centre", captures.CENTRE_HZ, "--datatype", "cu8", "--array", "pico-star"]
    return [stem.with_suffix(".cu8"), *described, "--frequency", emitter.frequency_hz]


def run(command):
    """CPU seconds, peak memory in MB, and the lines printed."""
    with tempfile.TemporaryFile() as output:
        subprocess.run([sys.executable, "-Sc", WATCHER, *map(str, command)], stdout=output, check=True)
        output.seek(0)
        *lines, used = output.read().decode().splitlines()
    return *map(float, used.split()), lines


def net_cost(long, short, runs):
    run(short)  # fills the caches
    pairs = [(run(long), run(short)) for _ in range(runs)]
    costs_s = [whole[0] - start_up[0] for whole, start_up in pairs]
    return statistics.median(costs_s), max(costs_s) - min(costs_s), *pairs[-1][0][1:]


def log_cost(source, method, runs):
    command = [*CDF, "log", *source, "--method", method, "--format", "jsonl"]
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
        brief = simulate(folder, "brief", 2.4e6, 0.1, [300e3])

        def chain_rate(style):
            long, short = ([*GNURADIO, path, 2.4e6, 300e3, style] for path in (one, brief))
            cost_s, _, _, lines = net_cost(long, short, 1)
            return 2.4 * 59.9 / cost_s, checked(map(float, lines))

        print("60 s at 2.4 MS/s, one channel")
        for style in ("plain", "lean"):
            print("  GNU Radio, {}: {:.0f} MS per CPU second, {}".format(style, *chain_rate(style)))
        voice = Emitter(frequency_hz=captures.CENTRE_HZ + 300e3, bearing_deg=BEARING_DEG, modulation="fm")
        scattered = replace(voice, street=Street(level_db=-15))
        for title, method, source in (
            ("earp-vhf", "ml", [one]),
            ("earp-vhf", METHODS[1], [one]),
            ("pico-star", "ml", on_pico(folder / "perfect", voice, None)),
            ("a car's whips", "ml", on_pico(folder / "car", voice, captures.CAR)),
            ("those among scatter", "ml", on_pico(folder / "street", scattered, captures.CAR)),
        ):
            rates, ratios = [], []
            for _ in range(runs):  # in turn, since a shared machine's speed wanders
                cost_s, _, memory_mb, found = log_cost(source, method, 1)
                rates.append(2.4 * 59.9 / cost_s)
                ratios.append(rates[-1] / chain_rate("lean")[0])
            print(
                f"  cdf, {method} on {title}: {statistics.median(rates):.0f} MS per CPU second, {len(found)} bearings: "
                f"{statistics.median(ratios):.1f} × lean ({min(ratios):.1f} to {max(ratios):.1f}); {memory_mb:.0f} MB",
                flush=True,
            )
        if options.brief:
            return
        wide = simulate(folder, "wide", 20e6, 5, [3e6])
        many = simulate(folder, "many", 2.4e6, 5, [140e3 * n - 1050e3 for n in range(16)])
        for title, path in (("20 MS/s, one channel", wide), ("2.4 MS/s, 16 channels", many)):
            print(title)
            for method in METHODS:
                cost_s, _, memory_mb, found = log_cost([path], method, runs)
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
