"""Giving samples their index, so that times stay right across losses and restarts."""

import time
import uuid
from collections.abc import Iterator
from fractions import Fraction

from msgspec.structs import replace

from cdf.model.stream import Block, StreamInfo

from .link import Piece, now_s

_BLOCK_S = 0.02  # shorter pieces are joined: a block has a fixed cost downstream
_IN_STEP_S = 1.0
_LONGEST_REPEAT_S = 0.05


class Numbering:
    """index = base + position, where position is the receiver's own count from the start of its stream."""

    def __init__(self, info: StreamInfo) -> None:
        self.plan = info
        self._info: StreamInfo | None = None
        self._base = self._position = 0
        self._stop = 0  # of the samples numbered so far
        self._stop_s = 0.0  # when the last of them was heard
        self._zero_s = 0.0  # when sample 0 would have been heard
        self._pending: list[bytes] = []  # ends at _stop
        self._pending_count = 0
        self._odd = b""  # part of a sample
        self._uncounted = False
        self._restarted = self._lost = self._retuned = False

    def restart(self) -> None:
        """The receiver has been opened again, and counts from zero."""
        self._position, self._odd, self._restarted = 0, b"", True

    def retune(self, info: StreamInfo) -> None:
        """What follows is a new run. At the same rate its count carries on, so that a scan's offsets keep rising."""
        same_rate = (info.sample_rate_hz, info.sample_bytes) == (self.plan.sample_rate_hz, self.plan.sample_bytes)
        self.plan, self._retuned = info, True
        if self._info and same_rate:
            self._info = replace(info, start_time_ns=self._info.start_time_ns, run=uuid.uuid4().hex)
        else:
            self._info, self._base, self._stop = None, 0, 0

    def lose(self) -> None:
        self._lost = True

    def push(self, piece: Piece) -> Iterator[Block]:
        raw = self._odd + piece.raw
        count, odd = divmod(len(raw), self.plan.sample_bytes)
        raw, self._odd = raw[: len(raw) - odd], raw[len(raw) - odd :]
        position = self._position if piece.position is None else piece.position
        self._restarted |= position < self._position
        self._position = position + count
        if piece.stale or not count:
            return
        if self._info is None:
            self._zero_s = piece.heard_s - self._position / self.plan.sample_rate_hz
            age_s = now_s() - self._zero_s
            self._info = replace(self.plan, start_time_ns=time.time_ns() - round(age_s * 1e9), run=uuid.uuid4().hex)
        elif self._restarted or self._lost:
            yield from self.flush()
            self._rebase(position, count, piece)
        self._uncounted &= not self._retuned  # nothing is missing from a run that has only just begun
        self._restarted = self._lost = self._retuned = False
        if self._base + position != self._stop:
            yield from self.flush()
        self._pending.append(raw)
        self._pending_count += count
        self._stop, self._stop_s = self._base + self._position, piece.heard_s
        if self._pending_count >= _BLOCK_S * self.plan.sample_rate_hz:
            yield from self.flush()

    def flush(self) -> Iterator[Block]:
        if self._info is None or not self._pending:
            return
        data = self._info.unpack(b"".join(self._pending))  # a single piece is not copied
        self._pending, self._pending_count = [], 0
        for first in range(0, len(data), length := self._info.block_samples):
            uncounted, self._uncounted = self._uncounted, False
            yield Block(self._info, self._stop - len(data) + first, data[first : first + length], uncounted=uncounted)

    def _rebase(self, position: int, count: int, piece: Piece) -> None:
        """Put the samples after a break where the clock says that they belong."""
        rate_hz = self.plan.sample_rate_hz
        due = self._stop + max(1, round((piece.heard_s - self._stop_s) * rate_hz) - count)
        index = self._base + position
        is_in_step = piece.position is not None and index >= self._stop and abs(index - due) < _IN_STEP_S * rate_hz
        # Samples come in bursts, and the wait for one is not lost time. So no break may take them past the clock.
        due = max(self._stop + 1, min(due, round((piece.heard_s - self._zero_s) * rate_hz) - count))
        repeat = _repeat_samples(self.plan)
        if self._lost:
            self._base, self._uncounted = due - position, True
        elif is_in_step:
            pass  # the sender carried on counting, so the length of the gap is known
        elif repeat:  # the switch started again with the receiver's count: a jump of whole cycles keeps its place
            self._base += -(-(due - index) // repeat) * repeat
        else:
            self._base, self._uncounted = due - position, True


def _repeat_samples(info: StreamInfo) -> int | None:
    """The fewest samples that are whole cycles of a clocked switch, if that is soon."""
    if info.unclocked or info.array is None or info.array.switch.sync != "clocked":
        return None
    cycle = info.array.dwell_s(info.sample_rate_hz) * info.sample_rate_hz * len(info.array.sequence)
    ratio = Fraction(cycle).limit_denominator(max(1, int(_LONGEST_REPEAT_S * info.sample_rate_hz / cycle)))
    return ratio.numerator if abs(ratio - cycle) < 1e-13 * cycle else None
