"""The console on a live 2.4 MS/s receiver: frame rate, lost samples, memory, and what closing it leaves behind.

    xvfb-run -a -s "-screen 0 1920x1080x24" .venv/bin/python benchmarks/console.py [--minutes 10] [--size 1920x1080]

It needs Linux and a screen. The receiver is an rtl_tcp server of its own on loopback, which never waits: samples that
the console is too slow for are lost, as a dongle's would be. The spectrum, history and scope are open.
"""

import argparse
import itertools
import multiprocessing
import os
import socket
import struct
import threading
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from PySide6.QtCore import QEvent, QObject, QTimer
from PySide6.QtWidgets import QApplication

from cdf.array.geometry import load_array
from cdf.engine.backend.client import Backend
from cdf.engine.backend.messages import Open
from cdf.model.settings import Settings, SourceOptions
from cdf_gui.parts import theme
from cdf_gui.window import Console

RATE_HZ, CENTRE_HZ, CHANNEL_HZ = 2.4e6, 433.5e6, 433.92e6
BEARING_DEG = 63
ARRAY = load_array("pico-star")
PIECE_BYTES = 1 << 16
SETTLING_S = 10


def serve(listener, crowded):
    """Four seconds of signal, with a pause between transmissions, again and again."""
    from cdf.sim.scene import Emitter, Receiver, Scene
    from cdf.sim.source import SceneSource

    cycle_s = ARRAY.dwell_s(RATE_HZ) * len(ARRAY.sequence)
    emitter = Emitter(frequency_hz=CHANNEL_HZ, bearing_deg=BEARING_DEG, modulation="am", start_s=0.5, cn0_dbhz=60)
    receiver = Receiver(sample_rate_hz=RATE_HZ, centre_hz=CENTRE_HZ, dc_dbfs=-38)
    others = [
        Emitter(frequency_hz=CENTRE_HZ + 75e3 * n - 890e3, bearing_deg=47 * n, modulation="fm", cn0_dbhz=62 + n % 9)
        for n in range(23 * crowded)
    ]
    source = SceneSource(
        Scene(
            array=ARRAY,
            receiver=receiver,
            emitters=(emitter, *others),
            duration_s=cycle_s * ((1 if crowded else 4) // cycle_s),
        )
    )
    raw = b"".join(block.data.tobytes() for block in source.blocks(source.info))
    listener.listen()
    client, _ = listener.accept()
    client.sendall(b"RTL0" + struct.pack(">II", 5, 29))
    due_s = time.monotonic()
    for first in itertools.cycle(range(0, len(raw), PIECE_BYTES)):
        piece = raw[first : first + PIECE_BYTES]
        due_s += len(piece) / 2 / RATE_HZ
        time.sleep(max(0, due_s - time.monotonic()))
        try:
            client.sendall(piece)
        except OSError:
            return


def usage(pid):
    """CPU seconds, and resident megabytes."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), int(fields[21]) * os.sysconf(
        "SC_PAGE_SIZE"
    ) / 1e6


class Paints(QObject):
    """The gaps between the PPI's frames, in a histogram so that the counting itself takes no more memory."""

    def __init__(self):
        super().__init__()
        self.gaps_ms, self.last_s = np.zeros(2000, int), time.monotonic()

    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Paint:
            self.last_s, before_s = time.monotonic(), self.last_s
            self.gaps_ms[min(1999, round(1000 * (self.last_s - before_s)))] += 1
        return False


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--minutes", type=float, default=1)
    parser.add_argument("--size", default="1280x720")
    parser.add_argument("--band", action="store_true", help="with 23 more stations, and the whole band")
    options = parser.parse_args()
    listener = socket.socket()
    listener.bind(("127.0.0.1", 0))
    server = multiprocessing.get_context("fork").Process(target=serve, args=(listener, options.band), daemon=True)
    server.start()
    while not listener.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN) and server.is_alive():
        time.sleep(0.1)

    application = QApplication(["cdf"])
    theme.apply(application)
    backend = Backend()
    tuning = SourceOptions(sample_rate_hz=RATE_HZ, centre_hz=CENTRE_HZ, array=ARRAY, frequencies_hz=(CHANNEL_HZ,))
    name = f"rtl_tcp://127.0.0.1:{listener.getsockname()[1]}"
    backend.send(
        Open(name, tuning, Settings(array=ARRAY, frequencies_hz=(CHANNEL_HZ,), band=((0.0, np.inf),) * options.band))
    )
    console = Console(backend)
    console.show()
    console.resize(*map(int, options.size.split("x")))
    console.toggle(console.scope)
    situation = console.controller.situation

    def wait(seconds):
        QTimer.singleShot(round(1000 * seconds), application.exit)
        application.exec()

    wait(SETTLING_S)
    paints = Paints()
    console.ppi.installEventFilter(paints)
    pids, steps = {"window": os.getpid(), "station": backend.pid}, max(1, round(options.minutes))
    began_s, first_signal_s, first = (
        time.monotonic(),
        situation.signal_s,
        {name: usage(pid) for name, pid in pids.items()},
    )
    print(f"{os.cpu_count()} cores, window {console.width()}x{console.height()}")
    print("minutes  frames/s  window MB  station MB  load average")
    for step in range(steps):
        frames, at_s = paints.gaps_ms.sum(), time.monotonic()
        wait(60 * options.minutes / steps)
        rate = (paints.gaps_ms.sum() - frames) / (time.monotonic() - at_s)
        memory = "".join(f"{usage(pid)[1]:11.1f}" for pid in pids.values())
        print(
            f"{(step + 1) * options.minutes / steps:7.1f}  {rate:8.1f}{memory}  {os.getloadavg()[0]:12.2f}", flush=True
        )

    took_s, share = time.monotonic() - began_s, np.cumsum(paints.gaps_ms) / paints.gaps_ms.sum()
    print(f"between frames: median {np.searchsorted(share, 0.5)} ms, 99th percentile {np.searchsorted(share, 0.99)} ms")
    heard_s = situation.signal_s - first_signal_s
    print(f"signal heard: {heard_s:.1f} s in {took_s:.1f} s; {situation.report.lost_samples} samples lost")
    for name, pid in pids.items():
        print(f"{name}: {(usage(pid)[0] - first[name][0]) / took_s:.0%} of a core")
    errors_deg = np.abs(situation.trail.since(0, None)["bearing_deg"] - BEARING_DEG)
    print(f"{len(errors_deg)} bearings, {np.sum(errors_deg < 2)} within 2°")
    console.close()
    server.join(5)
    children = "".join(path.read_text() for path in Path("/proc/self/task").glob("*/children")).split()
    print(f"after closing: {len(children)} processes, {threading.active_count() - 1} Python threads")


main()
