"""Where a clocked switch began, when it started with the stream and the receiver's delay is not known.

The edges give that delay only up to whole slots. A receiver's delay should be far shorter than a slot, so edges
close to the stated place are taken for the stated slot. Any others show that the delay is not short.
"""

from cdf.base.units import wrap
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.sighting import Sighting

MOST_DELAY_SLOTS = 0.25
MIMICKED_SLOTS = 0.45  # strong signals on both sides of the channel can mimic edges half a slot out


class LooseStart:
    def __init__(self, stated_lag: float, per_dwell: float, slots: int, notes: list[str]) -> None:
        self.lag = stated_lag  # of the first slot at every start, as far as is known
        self.pending = True  # the edges have not been measured since the switch may have started
        self.presumed = True  # no known transmitter has confirmed the count
        self.slipped = False  # the edges have moved with no gap, so a gap and a new start cannot be told apart
        self._stated = stated_lag != 0
        self._per_dwell = per_dwell
        self._slots = slots
        self._notes = notes
        self._next_index = 0
        self._doubts = 0

    def follow(self, window: Window) -> None:
        """After a gap the receiver may have started again, a whole number of cycles on and with a new delay."""
        self.pending |= window.index != self._next_index
        self._next_index = window.stop

    def accepts(self, seen: Sighting) -> bool:
        """Whether to take this sighting for the delay. One that could be a mimic must be seen three times."""
        self._doubts += 1
        if abs(wrap(seen.lag - self.lag, 1)) < MIMICKED_SLOTS or self._doubts >= 3:
            self.pending, self._doubts = False, 0
        return not self.pending

    def keeps_count(self, seen: Sighting) -> bool:
        """Whether edges at this place leave the count as stated. The operator is told what was presumed."""
        miss = wrap(seen.lag - self.lag, 1)
        found = f"the switching edges are {miss * self._per_dwell:+.1f} samples from where the array file puts them"
        if abs(miss) > MOST_DELAY_SLOTS or self.slipped:
            self._notes.append(
                f"{found}, which does not tell the first aerial; bearings are relative until a known transmitter "
                "fixes them (--known-bearing), and cdf then gives the offset_samples to keep"
            )
            return False
        if self.presumed and not self._stated:
            self._notes.append(
                f"{found}, which is taken for the receiver's whole delay; a longer one would turn every bearing by "
                "whole aerials, so check it once with --known-bearing"
            )
        return True

    def confirm(self, lag: float) -> None:
        """A known transmitter has given the count."""
        if self.presumed and not self.slipped:
            self.lag = lag
            self._notes.append(
                "the known transmitter gives the receiver's delay; to keep it, put "
                f"offset_samples = {wrap(lag, self._slots) * self._per_dwell:.1f} under [switch] in the array file"
            )
        self.presumed = False
