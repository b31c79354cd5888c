"""The frames in which cdf's own helper processes answer. This is their side, which must start quickly.

A helper keeps a C library out of cdf's process, where its hangs, crashes and chatter on standard output would do
harm, and where it would have to wait for the interpreter's lock between reads.
"""

import json
import os
import signal
import struct
import sys
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from typing import Any

HEAD = struct.Struct("<cI")  # the kind, and how many bytes follow
FACTS, SAMPLES, LOSS, REFUSAL = b"F", b"S", b"L", b"R"

Frame = tuple[bytes, bytes]
Frames = Generator[Frame, None, None]


class Refusal(Exception):
    """One line: the cause, then the cure."""


def facts(**values: object) -> Frame:
    return FACTS, json.dumps(values).encode()


def serve(work: Callable[[dict[str, Any]], Frames]) -> None:
    """Do the job given as JSON on the command line, until it ends, fails or is stopped."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(BrokenPipeError, KeyboardInterrupt), os.fdopen(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)
        try:
            with closing(work(json.loads(sys.argv[1]))) as frames:
                try:
                    for kind, body in frames:
                        pipe.write(HEAD.pack(kind, len(body)) + body)
                        pipe.flush()
                finally:
                    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # let it release the device
        except Refusal as refusal:
            body = str(refusal).encode(errors="replace")
            pipe.write(HEAD.pack(REFUSAL, len(body)) + body)
