"""The frames in which cdf's own helper processes answer. This is their side, which must start quickly.

A helper keeps a C library out of cdf's process, where its hangs, crashes and chatter on standard output would do
harm, and where it would have to wait for the interpreter's lock between reads.
"""

import _thread
import json
import os
import signal
import struct
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

HEAD = struct.Struct("<cI")  # the kind, and how many bytes follow
FACTS, SAMPLES, LOSS, REFUSAL = b"F", b"S", b"L", b"R"
TUNING, TUNED = "cdf: tuning", "cdf: tuned"  # lines on standard error
_RELEASING_S = 5.0

Frame = tuple[bytes, bytes]
Frames = Generator[Frame, None, None]

orders: deque[dict[str, Any]] = deque()  # changes to the job, as cdf sends them


class Refusal(Exception):
    """One line: the cause, then the cure."""


def facts(**values: object) -> Frame:
    return FACTS, json.dumps(values).encode()


@contextmanager
def tuning() -> Iterator[None]:
    """Marks off what a driver prints while it tunes: some say only there that they failed."""
    print(f"\n{TUNING}", file=sys.stderr, flush=True)
    yield
    print(f"\n{TUNED}", file=sys.stderr, flush=True)


def serve(work: Callable[[dict[str, Any]], Frames]) -> None:
    """Do the job given as JSON on the command line, until it ends, fails or is stopped."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt, _Unheard):
        _follow_orders()
        pipe = os.fdopen(os.dup(1), "wb", buffering=0)
        os.dup2(2, 1)

        def send(kind: bytes, body: bytes) -> None:
            unsent = memoryview(HEAD.pack(kind, len(body)) + body)
            try:
                while unsent:
                    unsent = unsent[pipe.write(unsent) :]
            except OSError as error:  # Windows does not call it a broken pipe
                raise _Unheard from error

        try:
            with closing(work(json.loads(sys.argv[1]))) as frames:
                try:
                    for frame in frames:
                        send(*frame)
                finally:
                    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # let it release the device
        except Refusal as refusal:
            send(REFUSAL, str(refusal).encode(errors="replace"))


class _Unheard(Exception):
    """cdf has gone."""


def _follow_orders() -> None:
    """Standard input ends when cdf wants the helper to stop, or has been killed. That holds on every system."""
    # On Windows, loading a library waits for any read of standard input, so the pipe is moved out of its way.
    pipe = os.fdopen(os.dup(0), "rb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def follow() -> None:
        with suppress(OSError):
            for line in pipe:
                orders.append(json.loads(line))
        _thread.interrupt_main(signal.SIGTERM)
        time.sleep(_RELEASING_S)
        os._exit(1)  # the driver has hung, and cdf may not be there to end it

    threading.Thread(target=follow, daemon=True).start()
