"""Compiling a list of loops before they are called, on several cores.

numba compiles one function at a time in a process. So further processes each take loops from the same queue, and
leave them in the store. Whatever goes wrong here costs only time, since a loop that is missing is compiled when called.
"""

import logging
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from cdf.base.machine import cores
from cdf.numeric.compiling.fingerprint import reached_from
from cdf.numeric.compiling.signatures import read_line

_MOST_PROCESSES = 4  # each compiles numba's own functions afresh, so more would gain little
_MEMORY_EACH_BYTES = 450e6  # about twice what one takes, so that a small Raspberry Pi does not swap
_LOOPS_EACH = 5  # with fewer, a process takes longer to start than it saves
_LOOK_S = 0.1  # while waiting for the last few, the caller gets its turn this often


class _Job(NamedTuple):
    size: int  # of its bytecode and that of its callees, which the time to compile it roughly follows
    line: str
    loop: Any
    signature: tuple[Any, ...]


def compile_ahead(lines: Iterable[str]) -> Generator[float, None, None]:
    """Gives the share that is done, now and then, or nothing if all are stored. Closing it stops the work."""
    jobs = sorted(_missing(lines), key=lambda job: -job.size)  # the small ones last, so that all finish together
    waiting, total = deque(jobs), sum(job.size for job in jobs)
    done: list[int] = []
    others = min(_room_for_processes(), len(jobs) // _LOOPS_EACH) - 1
    with ExitStack() as stack:
        feeders = []
        for _ in range(others if all(job.loop.store.folder for job in jobs) else 0):
            with suppress(OSError):
                feeders.append(stack.enter_context(_another_process(waiting, done)))
        while any(feeder.is_alive() for feeder in feeders) or waiting:
            yield sum(done) / total
            if job := _take(waiting):
                with _forgiven(job.line):
                    job.loop.compile(job.signature)
                done.append(job.size)
            elif busy := [feeder for feeder in feeders if feeder.is_alive()]:
                busy[0].join(_LOOK_S)


def _missing(lines: Iterable[str]) -> list[_Job]:
    jobs = []
    for line in lines:
        with _forgiven(line):
            loop, signature = read_line(line)
            if signature not in loop.signatures and not loop.store.holds(signature):
                size = sum(len(function.__code__.co_code) for function in reached_from(loop.py_func))
                jobs.append(_Job(size, line, loop, signature))
    return jobs


def _room_for_processes() -> int:
    room = cores()
    if sys.platform == "linux":
        room = min(room, int(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / _MEMORY_EACH_BYTES))
    return min(room, _MOST_PROCESSES)


@contextmanager
def _another_process(waiting: deque[_Job], done: list[int]) -> Iterator[threading.Thread]:
    """Gives the thread that feeds it. If the process dies, the loop that it had goes back in the queue."""
    process = subprocess.Popen(
        [sys.executable or "", "-P", "-m", __name__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},  # so that it finds the same loops
    )

    def feed() -> None:
        assert process.stdin and process.stdout
        while job := _take(waiting):
            with suppress(OSError):
                process.stdin.write(f"{job.line}\n".encode())
            if not process.stdout.readline():
                waiting.append(job)
                return
            done.append(job.size)

    feeder = threading.Thread(target=feed, name="cdf compiling", daemon=True)
    with process:
        feeder.start()
        try:
            yield feeder
        finally:
            process.kill()
            feeder.join()


def _take(waiting: deque[_Job]) -> _Job | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


@contextmanager
def _forgiven(line: str) -> Iterator[None]:
    """The list may be out of date, or numba one that `Loop` does not suit."""
    try:
        yield
    except Exception:
        logging.getLogger("cdf").debug("%s is not compiled ahead", line, exc_info=True)


def _serve() -> None:
    """It ends with its input, and so does not outlive a parent that was killed."""
    for line in sys.stdin:
        with _forgiven(line):
            loop, signature = read_line(line)
            loop.compile(signature)
        print(flush=True)


if __name__ == "__main__":
    _serve()
