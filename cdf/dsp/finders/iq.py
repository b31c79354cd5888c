"""The chain for IQ: channel selection → switch timing → method."""

from collections import deque
from dataclasses import replace

from cdf.base.errors import InputError
from cdf.base.units import wrap
from cdf.dsp.analysis import Analysis
from cdf.dsp.channel import Channel
from cdf.dsp.estimate import Estimate, Setup
from cdf.dsp.finders.finder import Finder
from cdf.dsp.finders.methods import choose
from cdf.dsp.systems.beacon import BeaconClock
from cdf.dsp.systems.pairs import second_channel
from cdf.dsp.timing.known import KnownTransmitter
from cdf.dsp.timing.reference import ReferenceClock
from cdf.dsp.timing.signal_clock import SignalClock
from cdf.dsp.windows import Window
from cdf.model.records import RELATIVE, RESYNC
from cdf.model.settings import DEFAULT_DIFFERENCES, Settings
from cdf.model.stream import StreamInfo, bandwidth_in_use_hz

_JUMP_DEG = 3.0
_MOST_UNEXPLAINED = 10
_LEAST_WINDOW_SAMPLES = 128  # of the channel


class IqFinder(Finder):
    def __init__(self, info: StreamInfo, settings: Settings) -> None:
        super().__init__(info, settings)
        array = self._array
        wanted_hz = settings.frequencies_hz or info.frequencies_hz or ((info.centre_hz,) if info.centre_hz else ())
        if not wanted_hz:
            raise InputError("this source does not say what it is tuned to; give --frequency")
        known_hz = settings.known_frequency_hz
        frequencies_hz = list(dict.fromkeys([*wanted_hz, known_hz or wanted_hz[0]]))
        if info.centre_hz is None:
            if len(frequencies_hz) > 1:
                raise InputError("this source does not give its centre frequency, so it has only one channel")
            self._notes.append("the source gives no centre frequency, so the channel is taken to be its centre")
        self._method, method = choose(settings, array, max(frequencies_hz))
        bandwidth_hz = bandwidth_in_use_hz(settings, info)
        self._channels = [Channel(info, array, frequency_hz, bandwidth_hz) for frequency_hz in frequencies_hz]
        second = array.second if method.hears_second else None
        self._seconds = [second_channel(info, array, second, channel) for channel in self._channels] if second else []
        least_s = _LEAST_WINDOW_SAMPLES / self._channels[0].rate_hz
        if self.window_s < least_s:
            raise InputError(
                f"the window is too short for so narrow a channel; set --window to {least_s * 1.005:.3g} or more"
            )
        if settings.calibration:
            self._notes += settings.calibration.check(array, False, frequencies_hz)
        self._notes += [note for channel in self._channels for note in channel.warnings()]
        self._frequencies_hz = frequencies_hz
        setup = Setup(
            array,
            self._channels[0],
            settings.calibration,
            settings.squelch_db,
            settings.emitters,
            self._notes,
            settings.differences or DEFAULT_DIFFERENCES,
            settings.law or "sine",
            settings.harmonic,
        )
        self._estimators = [method.make(replace(setup, channel=channel)) for channel in self._channels]
        self._squelch_is_automatic = settings.squelch_db is None
        self._unexplained = 0  # windows in a row with switching edges and no bearing
        self._recent_deg: list[deque[float]] = [deque(maxlen=2) for _ in self._channels]
        self._clock: SignalClock | ReferenceClock | BeaconClock
        if array.switch.sync == "reference":
            self._clock = ReferenceClock(array, info, self._notes)
        elif array.switch.sync == "beacon":
            if len(frequencies_hz) > 1:
                raise InputError("each beacon keeps its own time; give --frequency once")
            self._clock = BeaconClock(array)
        else:
            self._clock = SignalClock(array, info, self._notes)
        self._known: KnownTransmitter | None = None
        self._known_channel = frequencies_hz.index(known_hz or wanted_hz[0])
        if settings.known_bearing_deg is not None:
            self._known = KnownTransmitter(settings.known_bearing_deg, is_beacon=known_hz is not None)
            wanted = isinstance(self._clock, SignalClock) and self._clock.wants_count and not array.has_marker
            if known_hz is None and not wanted:
                self._notes.append("--known-bearing is not used: this switch gives its own count; see `cdf calibrate`")
        elif array.switch.sync == "free" and not array.has_marker:
            self._notes.append("the switch has no marker, so bearings are relative; --known-bearing fixes them")

    def lose_count(self) -> None:
        if isinstance(self._clock, SignalClock):
            self._clock.lose_count()

    def _listen(self, window: Window) -> Analysis:
        basebands = [channel.select(window) for channel in self._channels]
        for number, channel in enumerate(self._seconds):
            basebands[number] = replace(basebands[number], second=channel.select(window))
        timing = self._clock.update(window, basebands)
        if timing is None:
            return Analysis(window, None, basebands, [[] for _ in basebands])
        if self._known and isinstance(self._clock, SignalClock):
            number = self._known_channel
            timing = self._known.fix(self._clock, self._estimators[number], basebands[number], timing, window.pose)
        pairs = zip(self._estimators, basebands, strict=True)
        estimates = [estimator.estimate(baseband, timing) for estimator, baseband in pairs]
        if isinstance(self._clock, SignalClock):
            if self._has_jumped(estimates) and self._clock.explains_jump():
                timing = timing.flagged(RESYNC, RELATIVE)
            self._unexplained = self._unexplained + 1 if self._clock.sees_edges and not any(estimates) else 0
            if self._unexplained == _MOST_UNEXPLAINED and self._squelch_is_automatic:
                self._notes.append(
                    "a switched signal is heard but gives no bearing: it may be off the channel or wider than "
                    "--bandwidth, or the array file may not describe the aerials"
                )
        return Analysis(window, timing, basebands, estimates)

    def _has_jumped(self, estimates: list[list[Estimate]]) -> bool:
        jumped = False
        for recent_deg, found in zip(self._recent_deg, estimates, strict=True):
            if found:
                jumped |= any(abs(wrap(found[0].bearing_deg - old_deg, 360)) > _JUMP_DEG for old_deg in recent_deg)
                recent_deg.append(found[0].bearing_deg)
        return jumped
