"""Running the programs that drive receivers. A driver that hangs or crashes then costs only a restart."""

import os
import select
import shutil
import subprocess
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing, suppress

from cdf.base.errors import InputError

from .link import POLL_S, Fault, now_s

_PIPE_BYTES = 1 << 20  # the most that Linux gives unasked; its default is only 4 ms of a HackRF
_STOPPING_S = 2.0
_RUNNING_S = 10.0


def require_posix(name: str) -> None:
    if os.name != "posix":
        raise InputError(f"{name} needs Linux or macOS; on Windows use rtl_tcp:// or gnuradio://")


def require(name: str, program: str, package: str) -> None:
    require_posix(name)
    if shutil.which(program) is None:
        raise InputError(
            f"{name} needs the program {program}; on Debian or Raspberry Pi OS: sudo apt install {package}"
        )


class Program:
    """A child whose standard output is data and whose standard error is lines of text."""

    def __init__(self, command: Sequence[str]) -> None:
        import fcntl

        self.name = command[0]
        self.said: deque[str] = deque(maxlen=100)
        self.ended = False
        self._line = b""
        self._text, text_in = os.pipe()
        try:
            # If cdf is killed, the child must see a failed write and release its device. So SIGPIPE stays ignored,
            # and the child holds both ends of the text's pipe: with that broken too, rtl_sdr loops for ever.
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=text_in,
                pass_fds=[self._text],
                start_new_session=True,  # hackrf_transfer signals its whole process group
                restore_signals=False,
            )
        except OSError as error:
            os.close(self._text)
            raise Fault(f"cannot run {self.name}: {error.strerror}; install it again") from error
        finally:
            os.close(text_in)
        assert self._child.stdout
        self._pipe = self._child.stdout
        self._data = self._pipe.fileno()
        self._open = [self._data, self._text]
        if hasattr(fcntl, "F_SETPIPE_SZ"):
            with suppress(OSError):
                fcntl.fcntl(self._data, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def read(self) -> tuple[list[str], bytes]:
        """The lines and the data that have come, after a short wait if there are none."""
        got = {fd: os.read(fd, _PIPE_BYTES) for fd in select.select(self._open, [], [], POLL_S)[0]}
        self._open = [fd for fd in self._open if got.get(fd) != b""]
        self.ended = not self._open
        *whole, self._line = (self._line[-1000:] + got.get(self._text, b"") + b"\n" * self.ended).split(b"\n")
        lines = [text for line in whole if (text := line.decode(errors="replace").strip())]
        self.said += lines
        return lines, got.get(self._data, b"")

    def close(self) -> None:
        self._pipe.close()  # or it could be stuck in a write
        if not self.ended:
            self._child.terminate()
        try:
            self._child.wait(_STOPPING_S)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        os.close(self._text)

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
