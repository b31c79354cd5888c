"""The queue between the thread that reads a receiver and the consumer."""

import threading
from collections import deque
from dataclasses import replace

from cdf.model.stream import Block

_MOST_S = 10.0  # a consumer may pause this long and lose nothing; a memory card can stall for seconds
_MOST_BYTES = 1 << 27


class Backlog:
    """Each block that is taken says how much is behind it, so that a slow consumer can skip and catch up.

    If it fills all the same, the oldest blocks go. The jump in index counts them.
    """

    def __init__(self) -> None:
        self.dropped = 0  # samples
        self.can_wait = False  # the sender is a replay, so there is no hurry
        self._blocks: deque[Block] = deque()
        self._bytes = 0
        self._held_s = 0.0
        self._changed = threading.Condition()

    def put(self, block: Block) -> None:
        with self._changed:
            self._blocks.append(block)
            self._bytes += block.data.nbytes
            self._held_s += block.duration_s
            while self._bytes > _room_bytes(block):
                oldest = self._take()
                self.dropped += len(oldest.data)
                if oldest.uncounted:
                    self._blocks[0] = replace(self._blocks[0], uncounted=True)
            self._changed.notify_all()

    def has_room(self, block: Block, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._bytes + block.data.nbytes <= _room_bytes(block), timeout_s)

    def get(self, timeout_s: float) -> Block | None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._blocks, timeout_s):
                return None
            self._changed.notify_all()
            block = self._take()
            return block if self.can_wait else replace(block, waiting_s=self._held_s)

    def _take(self) -> Block:
        block = self._blocks.popleft()
        self._bytes -= block.data.nbytes
        self._held_s = self._held_s - block.duration_s if self._blocks else 0.0
        return block


def _room_bytes(block: Block) -> float:
    return min(_MOST_BYTES, _MOST_S * block.info.sample_rate_hz * block.info.sample_bytes)
