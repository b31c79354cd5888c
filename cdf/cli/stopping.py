"""Ctrl-C and SIGTERM, which end a command cleanly at whatever moment they come.

Python raises KeyboardInterrupt wherever it happens to be. Inside an import that becomes a broken module and a
traceback, and inside a finaliser it is printed and then forgotten. So at such moments the signal is sent again a little
later instead.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_AGAIN_S = 0.02


def _send_again(number: int) -> None:
    time.sleep(_AGAIN_S)
    if sys.platform == "win32":
        _thread.interrupt_main(signal.Signals(number))
    else:  # which also ends any wait
        signal.pthread_kill(threading.main_thread().ident or 0, number)


def _stop(number: int, frame: FrameType | None) -> None:
    while frame:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            _thread.start_new_thread(_send_again, (number,))
            return
        frame = frame.f_back
    raise KeyboardInterrupt


@contextmanager
def stoppable(is_whole_process: bool) -> Iterator[None]:
    """Afterwards a process that is ending has nothing left to stop, so it takes no more notice."""

    def unraised(what: Any) -> None:
        if isinstance(what.exc_value, KeyboardInterrupt):
            _thread.start_new_thread(_send_again, (signal.SIGTERM,))
        else:
            hook(what)

    # A job in a script's background ignores Ctrl-C, and should go on doing so.
    numbers = [signal.SIGTERM, *[signal.SIGINT] * (signal.getsignal(signal.SIGINT) != signal.SIG_IGN)]
    hook, sys.unraisablehook = sys.unraisablehook, unraised
    before = [signal.signal(number, _stop) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, signal.SIG_IGN if is_whole_process else handler)
        sys.unraisablehook = hook
