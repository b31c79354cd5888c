"""The first start, when the chain's loops are compiled for this computer.

`loops.jsonl` lists them, so that they can be shared among the cores and the wait can be measured. It is written by
`python tests/engine/loop_list.py`, and a test fails when it has drifted from what the chain calls.
"""

import threading
from collections.abc import Generator
from pathlib import Path

PREPARING = "Preparing for this computer, once only"
LOOP_LIST = Path(__file__).with_name("loops.jsonl")

_begun = threading.Lock()  # taken once and never given back


def preparing() -> Generator[float, None, None]:
    """Does the work, and gives the share that is done. Only the first to run it in a process can have any to do."""
    if _begun.acquire(blocking=False):
        from cdf.numeric.compiling.ahead import compile_ahead  # only now, since numba is slow to load

        yield from compile_ahead(LOOP_LIST.read_text("utf-8").splitlines())


def prepare() -> None:
    """The same where nobody is watching."""
    for _ in preparing():
        pass
