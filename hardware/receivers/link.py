"""What a receiver's own code gives to the code that all receivers share.

A link is a generator that opens the device, yields what comes from it, and releases it when closed. It yields
None at least every POLL_S while it waits, and raises Fault when it cannot go on.
"""

import sys
import time
from collections.abc import Generator
from dataclasses import dataclass, field

from cdf.model.stream import StreamInfo

POLL_S = 0.05


def now_s() -> float:
    """A clock that never steps, and where possible runs on while the computer sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Fault(Exception):
    """The receiver cannot be opened, or has stopped. The message is one line: the cause, then the cure."""


@dataclass(frozen=True)
class Piece:
    """The next bytes of the stream. They need not be whole samples."""

    raw: bytes
    heard_s: float = field(default_factory=now_s)
    stale: bool = False  # from before the settings took hold: counted, but not used
    position: int | None = None  # of its first sample, where the sender numbers them
    can_wait: bool = False  # the sender loses nothing if it is kept waiting


class Loss:
    """Samples have been lost, and the receiver does not say how many."""


class Alive:
    """Samples are arriving, but are held back for now."""


@dataclass(frozen=True)
class GainSet:
    """The device has been told its gain."""

    ordered_db: float | None  # None is its own control
    gain_db: float | None  # what it took, if that is known
    steps_db: tuple[float, ...] = ()  # that it can be told while it runs, in rising order
    settling_s: float = 0.0  # by which it has surely taken hold; none if the samples until then are stale


# A StreamInfo, before any samples, says what the device made of its settings.
Link = Generator[Piece | Loss | Alive | GainSet | StreamInfo | None, None, None]
