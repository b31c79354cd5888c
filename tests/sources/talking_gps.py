"""A GPS that talks NMEA on a serial port or a socket, and samples whose pose changes."""

import functools
import itertools
import os
import socket
import threading
from contextlib import closing, contextmanager, suppress

import numpy as np

from cdf.model.pose import Pose
from cdf.model.stream import Block
from cdf.sim.source import SceneSource
from support import (
    emitter,
    scene,
)


def sentence(body):
    return f"${body}*{functools.reduce(lambda total, letter: total ^ ord(letter), body, 0):02X}\r\n".encode()


def rmc(tenths=0, knots=20.0, course="250.0", status="A", variation=","):
    clock = f"12{tenths // 600:02}{tenths % 600 / 10:05.2f}"
    return sentence(f"GPRMC,{clock},{status},3354.0000,S,07039.0000,W,{knots},{course},010326,{variation},A")


class Gps:
    """Talks ten times a second. A test changes what it says."""

    def __init__(self, write):
        self.says = rmc
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(write,))
        self._thread.start()

    def _run(self, write):
        for tenths in itertools.count():
            if self._stopping.wait(0.1):
                return
            with suppress(OSError):
                write(self.says(tenths))

    def close(self):
        self._stopping.set()
        self._thread.join()


@contextmanager
def gps_on_a_serial_port():
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    with closing(Gps(lambda data: os.write(ours, data))) as gps:
        yield gps, os.ttyname(theirs)
    os.close(ours), os.close(theirs)


@contextmanager
def gps_on_a_socket(port):
    clients = []

    def write(data):
        with suppress(BlockingIOError):
            clients.append(server.accept()[0])
        if clients:
            clients[-1].sendall(data)

    with socket.create_server(("127.0.0.1", port)) as server:
        server.setblocking(False)
        with closing(Gps(write)) as gps:
            yield gps
    for client in clients:
        client.close()


def driven(cuts=()):
    """Blocks whose pose changes at set samples, cut also at others."""
    source = SceneSource(scene(emitter(), duration_s=0.4))
    data = np.concatenate([block.data for block in source.blocks(source.info)])
    turns = range(0, len(data), 9000)
    for start, stop in itertools.pairwise(sorted({*turns, *cuts, len(data)})):
        number = start // 9000
        pose = Pose(latitude_deg=50 + number / 1e4, longitude_deg=0.0, heading_deg=number * 30.0, stale=number == 4)
        yield Block(source.info, start, data[start:stop], pose=pose)
