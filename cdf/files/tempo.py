"""Telling a radio behind a pipe, which will not wait, from a file, which will. Only the pace shows which it is."""

_STRETCH_S = 2.0  # long beside the bursts in which a radio's program writes
_LIKENESS = 0.15  # of the pace: the ends of a stretch fall anywhere in those bursts
_MOST_CLOCK_ERROR = 0.01  # a cheap sound card's
_EARLY_S = 1.0  # no radio gains this much on the clock


class Tempo:
    def __init__(self, bytes_per_s: float, most_bytes: int) -> None:
        """It judges by stretches of no more than `most_bytes`, which must fit the room for reading ahead."""
        self.is_radio = False
        self.bytes_per_s = bytes_per_s
        self._stretch_s = min(_STRETCH_S, most_bytes / bytes_per_s)
        self._from_s: float | None = None
        self._signal_s = 0.0

    def add(self, size: int, now_s: float, was_held: bool) -> None:
        """So many more bytes have come. If the writer `was_held` up by cdf, that says nothing of its own pace."""
        self._signal_s += size / self.bytes_per_s
        if self._from_s is not None and (self.is_radio or not was_held):
            taken_s = now_s - self._from_s
            if self.is_radio:
                self.is_radio = self._signal_s < taken_s * (1 + _MOST_CLOCK_ERROR) + _EARLY_S
            elif self._signal_s < self._stretch_s:
                return
            else:
                self.is_radio = abs(self._signal_s - taken_s) < _LIKENESS * taken_s
        if not self.is_radio:
            self._from_s, self._signal_s = now_s, 0.0
