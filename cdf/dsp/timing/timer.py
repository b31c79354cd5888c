"""The switch's timing for one source: where the slots fall, and whether the first is known.

It outlives any change of channel, method or window. That matters because a fresh `clocked` clock trusts the sample
index, and the first transmission that it hears is taken for the known one. Part way through a stream, either could
give a wrong bearing with no flag.
"""

import math
from collections.abc import Mapping, Sequence

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.survey import Survey
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.beacon import BeaconClock
from cdf.dsp.timing.clock import Clock
from cdf.dsp.timing.known import KnownTransmitter
from cdf.dsp.timing.reference import ReferenceClock
from cdf.dsp.timing.signal_clock import SignalClock
from cdf.dsp.timing.slots import Timing
from cdf.model.records import RELATIVE, RESYNC
from cdf.model.settings import Settings
from cdf.model.stream import Block, StreamInfo, channels_in_use_hz

_MOST_UNEXPLAINED = 10  # windows in a row: a second, which no key-up or fade lasts


class SwitchTimer:
    def __init__(self, notes: list[str]) -> None:
        self.info: StreamInfo | None = None  # of the latest run of samples that could be timed
        self.doubted = False  # whether the count has ever been in doubt in this run
        self._notes = notes
        self._clock = Clock()
        self._switching: object = None
        self._known: KnownTransmitter | None = None
        self._first: StreamInfo | None = None  # of the source's first samples
        self._stop: int | None = None  # where the next block should begin; None once the stream has ended
        self._sought = False
        self._sure_s = 0.0  # how far a signal had borne the count out, before any doubt
        self._unexplained = 0  # windows in a row with switching edges and no bearing

    @property
    def has_lost_signal(self) -> bool:
        """True in the window by which a switched signal has given no bearing for too long."""
        return self._unexplained == _MOST_UNEXPLAINED

    @property
    def needs_bearings(self) -> bool:
        """Whether a window's bearings bear on the next one's timing, as when only a jump in them can show a loss."""
        return bool(self._known) or (isinstance(self._clock, SignalClock) and not self._clock.has_marker)

    def breaks_at(self, block: Block) -> bool:
        """Whether this block does not carry the run on, so that `start` must come first."""
        return self._sought or self._stop is None or block.info != self.info or block.index < self._stop

    def start(self, info: StreamInfo, index: int, array: Array, settings: Settings) -> None:
        """A run of samples begins at this index. Raises InputError if it cannot be timed."""
        clock, known = self._make(info, array, settings)
        last = self.info if self._stop is not None or self._sought else None
        if self._sought and info == last and self._stop is not None and index >= self._stop:
            self._clock.skip()
            self._known = _if_beacon(known)
        elif self._sought and info == last:
            self._join(clock, known, index / info.sample_rate_hz)
        elif last and info.run == last.run and index > 0:  # retuned or resumed; nothing says the switch kept step
            self.doubted = True
            self._join(clock, known, math.inf)
        elif self._sought:
            self._join(clock, known, math.inf)
        else:
            self.doubted, self._sure_s = False, 0.0
            from_the_top = self._first is None or _is_replay(info, self._first, after_end=last is None)
            self._clock, self._known = clock, known if from_the_top else _if_beacon(known)
        self.info, self._switching, self._stop, self._sought = info, _switching(array), 0, False

    def change(self, info: StreamInfo, array: Array, settings: Settings) -> None:
        """Carry on with other settings. Raises InputError, and changes nothing, if they cannot be timed."""
        clock, known = self._make(info, array, settings)
        if not self._stop:
            self._clock, self._known = clock, known
        elif _switching(array) != self._switching:
            self._join(clock, known, math.inf)
        elif not (self._known and self._known.frequency_hz in channels_in_use_hz(settings, info, with_beacon=True)):
            self._known = _if_beacon(known)
        self._switching = _switching(array)
        if isinstance(self._clock, SignalClock):
            self._clock.sighter.calibration = settings.calibration

    def follow(self, block: Block) -> None:
        """For every block, before its windows."""
        self._first, self._stop = self._first or block.info, block.stop
        if block.uncounted:
            self._clock.lose_count()
            self.doubted = True

    def pass_over(self, window: Window) -> None:
        """This window came, and is skipped. That is no gap: the signals on both sides of it are still compared."""
        if isinstance(self._clock, SignalClock):
            self._clock.pass_over(window)

    def seek(self) -> None:
        """The next block will be from another part of the same recording, and not its start."""
        self._sought = True

    def end(self) -> None:
        self._stop = None

    def count_on(self, bearing_deg: float, frequency_hz: float | None) -> None:
        """Count the slots by the next transmission on this channel, which comes from this bearing."""
        if self._stop is None:
            raise InputError("nothing is being received; start the source first")
        if not self._clock.wants_count:
            raise InputError("the first aerial is known already; to correct the bearings, calibrate")
        if _if_beacon(self._known):
            raise InputError("the beacon on --known-frequency gives the first aerial whenever it is heard; wait for it")
        self._known = KnownTransmitter(bearing_deg, frequency_hz, False, self._notes)

    def locate(self, window: Window, basebands: Sequence[Baseband], survey: Survey | None) -> Timing | None:
        """Where this window's slots fall."""
        return self._clock.update(window, basebands, survey)

    def known_channel(self, window: Window, timing: Timing, basebands: Sequence[Baseband]) -> Baseband | None:
        """That of a known transmitter, if the slots should now be counted by it."""
        if not ((known := self._known) and known.can_count(self._clock, timing, window.pose)):
            return None
        return next((each for each in basebands if each.channel.frequency_hz == known.frequency_hz), basebands[0])

    def count_by(self, window: Window, timing: Timing, bearings: list[list[tuple[float, float]]]) -> Timing:
        """Given that channel's bearings and their sigmas, in degrees, with the timing shifted by 0, 1, ... slots."""
        return self._known.count(self._clock, timing, window.pose, bearings) if self._known else timing

    def review(self, window: Window, timing: Timing, bearings_deg: Mapping[object, float]) -> Timing:
        """The timing as it stands once the bearings are known, since a jump in them may show a loss."""
        timing = self._clock.review(timing, bearings_deg)
        self._unexplained = self._unexplained + 1 if self._clock.sees_edges and not bearings_deg else 0
        self.doubted |= not timing.flags.isdisjoint((RESYNC, RELATIVE))
        if bearings_deg and not self.doubted:
            self._sure_s = round(window.start_s + window.duration_s, 9)
        return timing

    def _join(self, clock: Clock, known: KnownTransmitter | None, at_s: float) -> None:
        """Start a fresh clock part way through a stream."""
        self._clock, self._known = clock, _if_beacon(known)
        if self.doubted and at_s >= self._sure_s:
            clock.lose_count()

    def _make(self, info: StreamInfo, array: Array, settings: Settings) -> tuple[Clock, KnownTransmitter | None]:
        sync, beacon_hz = array.switch.sync, settings.known_frequency_hz
        if sync in ("reference", "beacon"):
            if settings.known_bearing_deg is not None:
                raise InputError(
                    "--known-bearing finds the first aerial, which the reference already gives; "
                    "to correct the bearings, use `cdf calibrate`"
                )
            return ReferenceClock(array, info, self._notes) if sync == "reference" else BeaconClock(array), None
        clock = SignalClock(array, info, self._notes)
        clock.sighter.calibration = settings.calibration
        if settings.known_bearing_deg is None:
            if sync == "free" and not array.has_marker:
                self._notes.append(
                    "the switch has no all-off slot, so the first aerial is not known and bearings are relative; "
                    "--known-bearing fixes them"
                )
            return clock, None
        if settings.scanning:
            raise InputError("a scan loses the first aerial at every step, so --known-bearing cannot help")
        if not channels_in_use_hz(settings, info, with_beacon=True):
            raise InputError("with --band, --known-bearing needs its transmitter's channel; give --known-frequency")
        if beacon_hz is None and (array.has_marker or not clock.wants_count):
            self._notes.append("--known-bearing is not used while the first aerial is known; see `cdf calibrate`")
        known_hz = beacon_hz or channels_in_use_hz(settings, info)[0]
        return clock, KnownTransmitter(settings.known_bearing_deg, known_hz, beacon_hz is not None, self._notes)


def _if_beacon(known: KnownTransmitter | None) -> KnownTransmitter | None:
    """Whoever speaks first now may be anyone, but a beacon on a channel of its own still serves."""
    return known if known and known.is_beacon else None


def _is_replay(info: StreamInfo, first: StreamInfo, after_end: bool) -> bool:
    """A recording begins at the same time whenever it is played, and a receiver never does."""
    return after_end and info == first if info.start_time_ns is None else info.start_time_ns == first.start_time_ns


def _switching(array: Array) -> object:
    """All that the switch's timing depends on."""
    return array.switch, array.sequence, array.second, array.aerials.moving
