"""`cdf web` on loopback: how soon the pointer moves, a page's traffic, the server's cost, and its memory.

    .venv/bin/python benchmarks/web.py [--short] [latency] [cost] [memory]

It needs Linux, and Chromium for the latency. The samples are simulated beforehand and sent as a ZeroMQ stream, so that
only cdf is measured. The hour for memory is an hour of signal, played as fast as cdf takes it, while pages come and go.
"""

import argparse
import itertools
import os
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from subprocess import DEVNULL, Popen

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path += [str(Path(__file__).resolve().parents[1] / "tests" / folder) for folder in ("helpers", "web")]

import msgspec
import numpy as np

from cdf.array.geometry import load_array
from cdf.model.stream import paced
from cdf.net.sockets import Publisher
from cdf.sim.scene import BUILT_IN, Emitter, Receiver, Scene, load_scene
from cdf.sim.source import SceneSource
from phones import Served, chromium, phone
from support import CDF, free_port

WINDOW_S, SETTLING_S = 0.1, 4
# The time of the frame after the one in which a pointer that was held comes alive, by when it has been painted.
WATCHER = """
window.moved = [];
let was;
new MutationObserver(() => {
  const now = document.body.dataset.trust;
  if (was === "held" && now !== "held" && now !== "none") {
    requestAnimationFrame(() => setTimeout(() => moved.push(Date.now() / 1000)));
  }
  was = now;
}).observe(document, {subtree: true, attributeFilter: ["data-trust"]});
"""


def simulated(scene):
    source = SceneSource(scene)
    return list(source.blocks(source.info))


@contextmanager
def air():
    with closing(Publisher(str(free_port()), lossless=True)) as publisher:
        yield publisher


def busy_s(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


@contextmanager
def pages(served, *queries):
    def read(stream):
        while not leaving.is_set():
            stream.read()
            stream.events.clear()

    leaving = threading.Event()
    with ExitStack() as stack:
        streams = [stack.enter_context(served.stream(query)) for query in queries]
        for stream in streams:
            (thread := threading.Thread(target=read, args=(stream,))).start()
            stack.callback(thread.join)
        stack.callback(leaving.set)
        yield streams


def latency(folder, duration_s):
    """A transmitter keys up each second, at the start of a window."""
    emitter = Emitter(frequency_hz=145.5e6, bearing_deg=60, modulation="fm", cn0_dbhz=70, stop_s=0.5, repeat_s=1)
    receiver = Receiver(sample_rate_hz=1.024e6, centre_hz=145.3e6)
    blocks = simulated(
        Scene(array=load_array("pico-star"), receiver=receiver, emitters=(emitter,), duration_s=duration_s)
    )
    ends_s = {}
    with air() as publisher, Served(folder, publisher.address, "--secure") as served, chromium() as browser:
        with phone(browser, served.url, WATCHER) as page:
            publisher.has_subscriber(120)
            for piece in paced(blocks):
                if (at_s := piece.stop / receiver.sample_rate_hz + 1e-9) % 1 >= WINDOW_S and at_s > SETTLING_S:
                    ends_s.setdefault(int(at_s), time.time())
                publisher.send(piece)
            moved_s = page.evaluate("moved")
        late_ms = [
            1000 * min((at - end_s for at in moved_s if at > end_s), default=np.inf) for end_s in ends_s.values()
        ]
    print(f"window's end to pointer: median {np.median(late_ms):.0f} ms, worst {max(late_ms):.0f} ms of {len(late_ms)}")


def play(publisher, blocks, process, streams=()):
    """The share of a core that the process takes, and each page's kB/s, once it has settled."""

    def reading():
        return np.array([time.monotonic(), busy_s(process), *(stream.bytes / 1000 for stream in streams)])

    publisher.has_subscriber(120)
    first = None
    for piece in paced(blocks):
        publisher.send(piece)
        if first is None and piece.stop > SETTLING_S * piece.info.sample_rate_hz:
            first = reading()
    taken = reading() - first
    return taken[1:] / taken[0]


def cost(folder, blocks, with_band):
    """On the built-in hunt, so that there is a track and a fix to keep up."""
    cases = [((), ("", "", ""))] + [(("--band", "all"), ("band", "band&sound", ""))] * with_band
    for words, queries in cases:
        words = "--frequency", "145.5M", "--output", str(folder / "log.csv"), *words
        with air() as publisher, Popen([*CDF, "log", publisher.address, *words], stderr=DEVNULL) as log:
            (alone,) = play(publisher, blocks, log)
            log.terminate()
        with air() as publisher, Served(folder, publisher.address, "--secure", *words) as served:
            with pages(served, *queries) as streams:
                share, *rates = play(publisher, blocks, served.process, streams)
            has_fix = streams[0].state["fix"] is not None
        traffic = ", ".join(
            f"{query or 'pointer and map'} {rate:.1f}" for query, rate in zip(queries, rates, strict=True)
        )
        print(f"cores: log {alone:.3f}, web with three pages {share:.3f} ({share - alone:+.3f}); fix drawn: {has_fix}")
        print(f"  kB/s: {traffic}")


def memory(folder, blocks, duration_s):
    """The hunt is driven again and again. The pages are opened afresh each twelfth of the time, and one never reads."""
    lap = blocks[-1].stop
    laps = (replace(block, index=block.index + n * lap) for n in itertools.count() for block in blocks)
    sizes_mb = []
    with air() as publisher, Served(folder, publisher.address, "--secure", "--output", "hour.csv") as served:
        publisher.has_subscriber(120)
        for part in range(1, 13):
            with pages(served, "", "band", "sound"), served.stream("band&sound"):
                while (block := next(laps)).stop < part * duration_s / 12 * block.info.sample_rate_hz:
                    publisher.send(block)
                publisher.send(block)
            sizes_mb.append(resident_mb(served.process))
    print(f"MB after each {duration_s / 720:g} min of signal:", *(f"{each:.1f}" for each in sizes_mb))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["latency", "cost", "memory"], help="latency, cost or memory")
    parser.add_argument("--short", action="store_true", help="80 s of the hunt with no band, and 12 minutes for memory")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, suppress(KeyboardInterrupt):
        if "latency" in options.parts:
            latency(Path(name), 16 if options.short else 64)
        if {"cost", "memory"} & set(options.parts):
            hunt = load_scene(BUILT_IN["hunt"])
            blocks = simulated(msgspec.structs.replace(hunt, duration_s=80) if options.short else hunt)
        if "cost" in options.parts:
            cost(Path(name), blocks, with_band=not options.short)
        if "memory" in options.parts:
            memory(Path(name), blocks, 720 if options.short else 3600)


if __name__ == "__main__":
    main()
