"""An rtl_tcp server on loopback with a scripted transmitter. It keeps step with its listener, not with the clock."""

import select
import socket
import struct
import threading
import time
from contextlib import suppress

import numpy as np

from . import CHANNEL_HZ, PATIENCE_S, TRUE_DEG

RATE_HZ = 256_000
_R820T, _GAINS = 5, 29
_CHUNK = RATE_HZ // 25
_LEAD = 2 * _CHUNK  # ahead of the listener
_DROPPED_S = 0.5  # what a client drops at the start, by the clock and by the count
_DWELL_S = 30e-6 / 1.00009
_AERIAL_NOISE_DB, _CONVERTER_NOISE_DB = -78.0, -46.0


class Served(threading.Thread):
    """`level_db(t)` is the signal's level in dBFS at no gain. A gain lands `delay_s` late, and turns the phase too."""

    def __init__(self, level_db, delay_s=0.137, slots=9):
        super().__init__(daemon=True)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.name = f"rtl_tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.commands, self.gains = [], []  # the latter as (when it landed, dB)
        self._level_db, self._delay_s, self._slots = level_db, delay_s, slots
        self._allowed, self._moved = round(_DROPPED_S * RATE_HZ) + 3 * _LEAD, threading.Condition()
        self._rng = np.random.default_rng(1)
        self._noise = self._rng.standard_normal(40 * _CHUNK).view(complex) / np.sqrt(2)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.heard(-np.inf)
        self._listener.close()
        self.join(PATIENCE_S)

    def heard(self, index):
        with self._moved:
            self._allowed = max(self._allowed, index + _LEAD) if index >= 0 else index
            self._moved.notify()

    def run(self):
        with suppress(OSError), self._listener.accept()[0] as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.sendall(struct.pack(">4sII", b"RTL0", _R820T, _GAINS))
            while not self.gains:
                self._obey(client, 0.0)
            time.sleep(1.1 * _DROPPED_S)
            sent = 0
            while True:
                with self._moved:
                    self._moved.wait_for(lambda sent=sent: not 0 <= self._allowed <= sent)
                if self._allowed < 0:
                    return
                while select.select([client], [], [], 0)[0]:
                    self._obey(client, sent / RATE_HZ + self._delay_s)
                client.sendall(self._samples(sent))
                sent += _CHUNK

    def _obey(self, client, at_s):
        if not (raw := client.recv(5, socket.MSG_WAITALL)):
            raise ConnectionError
        self.commands.append(command := struct.unpack(">Bi", raw))
        self.gains += [(at_s, command[1] / 10)] * (command[0] == 4)

    def _samples(self, first):
        at_s = (first + np.arange(_CHUNK)) / RATE_HZ
        landed_s, gains_db = np.transpose(self.gains)
        gain_db = gains_db[np.searchsorted(landed_s, at_s, "right") - 1]
        offset_hz = CHANNEL_HZ - dict(self.commands)[1]
        leads = np.pi * 0.8 * CHANNEL_HZ / 299_792_458 * np.cos(np.radians(TRUE_DEG - 45 * np.arange(8)))
        aerials = np.append(np.exp(1j * leads), 0)[(at_s / _DWELL_S + 4.3).astype(int) % self._slots]
        phase = 2 * np.pi * offset_hz * at_s + 4 * np.sin(2 * np.pi * 437 * at_s) + gain_db / 10
        outer, inner = (self._noise[start : start + _CHUNK] for start in self._rng.integers(19 * _CHUNK, size=2))
        iq = 10 ** (self._level_db(at_s) / 20) * aerials * np.exp(1j * phase) + 10 ** (_AERIAL_NOISE_DB / 20) * outer
        iq = iq * 10 ** (gain_db / 20) + 10 ** (_CONVERTER_NOISE_DB / 20) * inner + 0.01
        return (iq.view(float) * 128 + 127.5).round().clip(0, 255).astype(np.uint8).tobytes()
