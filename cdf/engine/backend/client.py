"""A console's end of its backend, which has a process of its own, so that it never waits for the painter."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import uuid
from contextlib import suppress

import zmq

from cdf.base.errors import InputError
from cdf.engine.backend.messages import Command, News, Open, Quit, Said, Status, control_socket

_STOP_S = 4.0
_ADDRESS_ROOM = 80  # of the 104 bytes that a socket's path may have


class Backend:
    def __init__(self, threaded: bool = False) -> None:
        """Where there can be no private socket between processes, the engine runs on a thread anyway."""
        self._threaded = threaded or os.name != "posix" or not zmq.has("ipc")
        self._launch()

    def _launch(self) -> None:
        self.status = Status()
        self._early: list[News] = []
        self._worker: subprocess.Popen[bytes] | threading.Thread
        self._socket = control_socket()
        self._folder = ""
        if not self._threaded:
            with suppress(OSError):
                self._folder = tempfile.mkdtemp(prefix="cdf-")  # which only its owner can enter
        if 0 < len(os.fsencode(self._folder)) < _ADDRESS_ROOM:
            self._socket.bind(f"ipc://{self._folder}/control")
            # In a group of its own, since Ctrl-C is for the console to act on; -P keeps the user's folder off the path.
            command = [sys.executable, "-P", "-m", "cdf.engine.backend", self._folder, str(os.getpid())]
            self._worker = subprocess.Popen(command, start_new_session=True)
        else:
            from cdf.engine.backend.server import Server

            root = f"inproc://{uuid.uuid4().hex}"
            self._socket.bind(f"{root}/control")
            self._worker = threading.Thread(target=lambda: Server(root).run(), name="cdf backend", daemon=True)
            self._worker.start()
        self._unsent: list[Command] = []

    @property
    def alive(self) -> bool:
        return self._worker.is_alive() if isinstance(self._worker, threading.Thread) else self._worker.poll() is None

    @property
    def pid(self) -> int:
        return os.getpid() if isinstance(self._worker, threading.Thread) else self._worker.pid

    def send(self, command: Command) -> None:
        """It never waits. Opening a source brings a dead engine back."""
        if isinstance(command, Open) and not self.alive:
            self.close()
            self._launch()
        if self.alive:
            self._unsent.append(command)
            self._send_unsent()

    def receive(self, timeout_ms: int = 0) -> list[News]:
        self._send_unsent()
        news, self._early = self._early, []
        while self._socket.poll(0 if news else timeout_ms):
            news.append(self._socket.recv_pyobj())
            if isinstance(news[-1], Status):
                self.status = news[-1]
        return news

    def wait_until_open(self) -> None:
        """For the first source. Raises InputError if it is refused."""
        while not self.status.address:
            self._early, earlier = [], self._early
            self._early = earlier + self.receive(20)
            for news in self._early:
                if isinstance(news, Said) and isinstance(news.about, Open):
                    raise InputError(news.text)
            if not self.alive:
                raise InputError("cdf stopped while opening the source; try `cdf log` on it to see why")

    def close(self) -> None:
        """Files are finished, and no process or thread is left."""
        if self._socket.closed:
            return
        if isinstance(self._worker, threading.Thread):
            self._unsent = [Quit()]
            while self._unsent and self.alive:
                self.receive(10)
            self._worker.join(_STOP_S)
        else:
            self._worker.terminate()
            try:
                self._worker.wait(_STOP_S)
            except subprocess.TimeoutExpired:
                self._worker.kill()
                self._worker.wait()
        self._socket.close()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _send_unsent(self) -> None:
        with suppress(zmq.Again):  # the engine has yet to connect
            while self._unsent:
                self._socket.send_pyobj(self._unsent[0], zmq.DONTWAIT)
                del self._unsent[0]
