"""Running the programs that drive receivers. A driver that hangs or crashes then costs only a restart."""

import queue
import subprocess
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from typing import IO

from cdf.files.pipe import widen

from .link import POLL_S, Fault, now_s

_PIPE_BYTES = 1 << 20  # all that a widened pipe can hold
_MOST_UNREAD = 64  # reads; beyond that the child is made to wait
_STOPPING_S = 2.0
_RUNNING_S = 10.0


class Program:
    """A child whose standard output is data and whose standard error is lines of text.

    Each pipe is read by a thread, because Windows cannot wait on two pipes at once.
    """

    def __init__(self, command: Sequence[str], *, takes_orders: bool = False) -> None:
        """A child that `takes_orders` reads them from its standard input, and stops when that is closed."""
        self.name = command[0]
        self.said: deque[str] = deque(maxlen=100)
        self.ended = False
        self._takes_orders = takes_orders
        self._line = b""
        try:
            # If cdf is killed, the child must see a failed write and release its device, so SIGPIPE stays ignored.
            # It gets a group of its own: Ctrl+C is for cdf, and hackrf_transfer signals its whole group.
            self._child = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                restore_signals=False,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            raise Fault(f"cannot run {self.name}: {error.strerror}; install it again") from error
        assert self._child.stdin and self._child.stdout and self._child.stderr
        self._orders, self._data = self._child.stdin, self._child.stdout
        widen(self._data)
        self._unread: queue.Queue[tuple[IO[bytes], bytes]] = queue.Queue(_MOST_UNREAD)
        self._closing = False
        self._open = {self._data, self._child.stderr}
        self._pumps = [threading.Thread(target=self._pump, args=[pipe], daemon=True) for pipe in self._open]
        for pump in self._pumps:
            pump.start()

    def _pump(self, pipe: IO[bytes]) -> None:
        """It reads to the very end, or the child could be stuck in a write when it is told to stop."""
        with pipe:
            while True:
                raw = pipe.read(_PIPE_BYTES)
                while not self._closing:
                    with suppress(queue.Full):
                        self._unread.put((pipe, raw), timeout=POLL_S)
                        break
                if not raw:
                    return

    def read(self) -> tuple[list[str], bytes]:
        """The lines and the data that have come, after a short wait if there are none."""
        data: list[bytes] = []
        text = [self._line[-1000:]]
        with suppress(queue.Empty):
            for _ in range(max(1, self._unread.qsize())):
                pipe, raw = self._unread.get(timeout=POLL_S)
                (data if pipe is self._data else text).append(raw)
                if not raw:
                    self._open.remove(pipe)
        self.ended = not self._open
        *whole, self._line = (b"".join(text) + b"\n" * self.ended).split(b"\n")
        lines = [words for line in whole if (words := line.decode(errors="replace").strip())]
        self.said += lines
        return lines, b"".join(data)

    def order(self, line: str) -> None:
        with suppress(OSError):  # it has stopped, and reading will say why
            self._orders.write(f"{line}\n".encode())

    def close(self) -> None:
        self._closing = True
        self._orders.close()
        if not self.ended and not self._takes_orders:  # on Windows this gives it no time to tidy up
            self._child.terminate()
        try:
            self._child.wait(_STOPPING_S)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        for pump in self._pumps:
            pump.join(_STOPPING_S)

    @property
    def status(self) -> int | None:
        return self._child.returncode


def run(command: Sequence[str]) -> Generator[None, None, tuple[bool, list[str]]]:
    """Run a short program as a step of a link. Gives whether it succeeded, and every line that it printed."""
    printed, deadline_s = b"", now_s() + _RUNNING_S
    with closing(Program(command)) as program:
        while not program.ended:
            printed += program.read()[1]
            if now_s() > deadline_s:
                raise Fault(f"{program.name} does not finish; unplug the receiver and plug it in again")
            yield None
    return program.status == 0, [*program.said, *printed.decode(errors="replace").splitlines()]


def tidy_up(command: Sequence[str]) -> None:
    """Undo a setting on the way out. The device may well be gone."""
    with suppress(OSError, subprocess.TimeoutExpired):
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_STOPPING_S, check=False)
