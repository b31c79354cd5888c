"""What one finder has learnt about the switch, passed to the next when settings change or a recording is wound on.

A fresh `clocked` finder trusts the sample index, and takes the first transmission that it hears for the known one.
Part way through a stream either could give a wrong bearing with no flag. This is the only code that reaches into
a finder.
"""

from collections import deque
from dataclasses import replace

from cdf.base.errors import InputError
from cdf.dsp.finders.finder import Finder
from cdf.dsp.finders.iq import IqFinder
from cdf.dsp.timing.known import KnownTransmitter
from cdf.dsp.timing.signal_clock import SignalClock


def hand_over(old: Finder, new: Finder, unbroken: bool) -> None:
    """Both must be for one stream and one switch. `unbroken` says that the next window follows on from the last."""
    if not (isinstance(old, IqFinder) and isinstance(new, IqFinder) and isinstance(old._clock, SignalClock)):
        return
    clock = new._clock = old._clock
    if clock._start and clock._start._notes is clock.notes:
        clock._start._notes = new._notes
    clock.notes = new._notes
    # A slip is judged against the last few windows of the same channel, so those that carry on keep theirs.
    same = {
        before: after
        for before in old._channels
        for after in new._channels
        if unbroken and (before.frequency_hz, before.bandwidth_hz) == (after.frequency_hz, after.bandwidth_hz)
    }
    kept = [heard for heard in clock._history if heard.baseband.channel in same]
    clock._history = deque(
        (replace(heard, baseband=replace(heard.baseband, channel=same[heard.baseband.channel])) for heard in kept),
        clock._history.maxlen,
    )
    for before, after in same.items():
        new._recent_deg[new._channels.index(after)] = old._recent_deg[old._channels.index(before)]
    forget_first_transmission(new)
    known_hz = old._frequencies_hz[old._known_channel]
    if unbroken and old._known and known_hz in new._frequencies_hz:
        new._known, new._known_channel = old._known, new._frequencies_hz.index(known_hz)


def forget_first_transmission(finder: Finder) -> None:
    """What it hears next is not the first in the stream. A beacon on a channel of its own still serves."""
    if isinstance(finder, IqFinder) and finder._known and not finder._known._is_beacon:
        finder._known = None


def count_on(finder: Finder, bearing_deg: float, frequency_hz: float | None) -> None:
    """Count the slots by the next transmission on this channel, which comes from this bearing."""
    if not (isinstance(finder, IqFinder) and isinstance(finder._clock, SignalClock)) or not finder._clock.wants_count:
        raise InputError("the first aerial is known already; to correct the bearings, calibrate")
    if finder._known and finder._known._is_beacon:
        raise InputError("the beacon on --known-frequency gives the first aerial whenever it is heard; wait for it")
    finder._known = KnownTransmitter(bearing_deg, is_beacon=False)
    finder._known_channel = finder._frequencies_hz.index(frequency_hz) if frequency_hz in finder._frequencies_hz else 0
