"""The chain for one stream: channel selection → switch timing → method → records."""

from collections import deque
from collections.abc import Callable, Sequence

from cdf.array.model import preset_names
from cdf.dsp.channel import Channel
from cdf.dsp.double_delay import DoubleDelay
from cdf.dsp.estimate import USELESS_DEG, VAGUE_DEG, Estimate, Estimator, Setup
from cdf.dsp.fm_audio import FmAudio
from cdf.dsp.heard import Heard, Tap
from cdf.dsp.ml.estimator import MaximumLikelihood
from cdf.dsp.timing.clock import SignalClock
from cdf.dsp.timing.known import KnownTransmitter
from cdf.dsp.timing.reference import ReferenceClock
from cdf.dsp.windows import Window
from cdf.errors import InputError
from cdf.records import AMBIGUOUS, FLAGS, GAP, OVERLOAD, RELATIVE, RESYNC, Bearing, Lock, Report
from cdf.settings import DEFAULT_BANDWIDTH_HZ, METHODS, Settings
from cdf.stream import StreamInfo
from cdf.units import compass_deg, wrap

_ESTIMATORS: dict[str, Callable[[Setup], Estimator]] = {"ml": MaximumLikelihood, "double-delay": DoubleDelay}
_JUMP_DEG = 3.0
_LEAST_DWELL_SAMPLES = 2
_MOST_UNEXPLAINED = 10
_LEAST_CYCLES = 8
_LEAST_WINDOW_SAMPLES = 128  # of the channel
_MOST_WINDOW_SAMPLES = 1 << 25  # of the source


class Finder:
    """What IQ and audio have in common: the checks on the set-up, the flags and the records."""

    _method: str
    _frequencies_hz: Sequence[float | None]

    def __init__(self, info: StreamInfo, settings: Settings) -> None:
        array = settings.array or info.array
        if array is None:
            presets = ", ".join(preset_names())
            raise InputError(f"this source does not describe its aerials; give --array a file or a preset ({presets})")
        self._array = array
        if settings.known_bearing_deg is not None and array.switch.sync == "reference":
            raise InputError(
                "--known-bearing counts the slots, which the reference already does; "
                "to correct the bearings, use `cdf calibrate`"
            )
        self._notes: list[str] = []
        self._standing_flags: set[str] = set()
        if not info.is_audio and array.dwell_s(info.sample_rate_hz) * info.sample_rate_hz < _LEAST_DWELL_SAMPLES:
            self._standing_flags.add(AMBIGUOUS)
            self._notes.append(
                f"with under {_LEAST_DWELL_SAMPLES} samples a dwell the receiver's filter mixes the aerials, so every "
                "bearing is flagged; slow the switch or raise the sample rate"
            )
        self._said: set[str] = set()
        cycle_s = array.dwell_s(info.sample_rate_hz) * len(array.sequence)
        if settings.window_s < _LEAST_CYCLES * cycle_s * (1 - 1e-9):
            raise InputError(
                f"a window of {settings.window_s:g} s holds fewer than {_LEAST_CYCLES} turns of the switch; "
                f"set --window to {_LEAST_CYCLES * cycle_s * 1.005:.3g} or more"
            )
        if settings.window_s * info.sample_rate_hz > _MOST_WINDOW_SAMPLES:
            most_s = _MOST_WINDOW_SAMPLES / info.sample_rate_hz
            raise InputError(f"at this sample rate a window can last {most_s:.2g} s at most; shorten --window")

    def process(self, window: Window, tap: Tap | None = None) -> Report:
        heard = self._listen(window)
        if tap:
            tap(heard)
        timing = heard.timing
        flags = self._standing_flags.union(timing.flags if timing else ())
        lock: Lock = (
            "searching"
            if timing is None
            else "resync"
            if RESYNC in flags
            else "relative"
            if RELATIVE in flags
            else "locked"
        )
        if window.gap:
            flags.add(GAP)
        if any(heard.estimates) and window.is_clipped():
            flags.add(OVERLOAD)
        bearings = [
            self._record(window, hz, found, flags)
            for hz, estimates in zip(self._frequencies_hz, heard.estimates, strict=True)
            for found in estimates
            if found.sigma_deg < USELESS_DEG
        ]
        return Report(
            offset_s=round(window.start_s, 9),
            duration_s=round(window.duration_s, 9),
            lock=lock,
            lost_samples=window.lost_samples,
            bearings=tuple(bearings),
            notes=self._new_notes(),
        )

    def lose_count(self) -> None:
        """The stream has broken by an unknown number of samples."""

    def _listen(self, window: Window) -> Heard:
        raise NotImplementedError

    def _new_notes(self) -> tuple[str, ...]:
        """Notes that have not been given before; ones that differ only in a figure count as the same."""
        new = []
        for note in self._notes:
            wording = "".join(filter(str.isalpha, note))
            if wording not in self._said:
                self._said.add(wording)
                new.append(note)
        self._notes.clear()
        return tuple(new)

    def _record(self, window: Window, frequency_hz: float | None, found: Estimate, flags: set[str]) -> Bearing:
        flags = flags | found.flags | ({AMBIGUOUS} if found.sigma_deg > VAGUE_DEG else set())
        start_s, stop_s = found.stretch_s or (window.start_s, window.start_s + window.duration_s)
        return Bearing(
            time=window.info.time_text(start_s),
            offset_s=round(start_s, 9),
            duration_s=round(stop_s - start_s, 9),
            frequency_hz=frequency_hz,
            bearing_deg=compass_deg(found.bearing_deg, 4),
            sigma_deg=max(round(found.sigma_deg, 4), 1e-4),
            elevation_deg=None if found.elevation_deg is None else round(found.elevation_deg, 3),
            snr_db=round(found.snr_db, 1),
            method=self._method,
            flags=tuple(flag for flag in FLAGS if flag in flags),
        )


class IqFinder(Finder):
    def __init__(self, info: StreamInfo, settings: Settings) -> None:
        super().__init__(info, settings)
        array = self._array
        self._method = settings.method or METHODS[0]
        wanted_hz = settings.frequencies_hz or info.frequencies_hz or ((info.centre_hz,) if info.centre_hz else ())
        if not wanted_hz:
            raise InputError("this source does not say what it is tuned to; give --frequency")
        known_hz = settings.known_frequency_hz
        frequencies_hz = list(dict.fromkeys([*wanted_hz, known_hz or wanted_hz[0]]))
        if info.centre_hz is None:
            if len(frequencies_hz) > 1:
                raise InputError("this source does not give its centre frequency, so it has only one channel")
            self._notes.append("the source gives no centre frequency, so the channel is taken to be its centre")
        bandwidth_hz = settings.bandwidth_hz or min(DEFAULT_BANDWIDTH_HZ, info.sample_rate_hz / 3)
        self._channels = [Channel(info, array, frequency_hz, bandwidth_hz) for frequency_hz in frequencies_hz]
        least_s = _LEAST_WINDOW_SAMPLES / self._channels[0].rate_hz
        if settings.window_s < least_s:
            raise InputError(
                f"the window is too short for so narrow a channel; set --window to {least_s * 1.005:.3g} or more"
            )
        if settings.calibration:
            self._notes += settings.calibration.check(array, False, frequencies_hz)
        self._notes += [note for channel in self._channels for note in channel.warnings()]
        self._frequencies_hz = frequencies_hz
        self._estimators = [
            _ESTIMATORS[self._method](
                Setup(array, channel, settings.calibration, settings.squelch_db, settings.emitters, self._notes)
            )
            for channel in self._channels
        ]
        self._squelch_is_automatic = settings.squelch_db is None
        self._unexplained = 0  # windows in a row with switching edges and no bearing
        self._recent_deg: list[deque[float]] = [deque(maxlen=2) for _ in self._channels]
        self._clock: SignalClock | ReferenceClock
        if array.switch.sync == "reference":
            self._clock = ReferenceClock(array, info, self._notes)
        else:
            self._clock = SignalClock(array, info.sample_rate_hz, self._notes)
        self._known: KnownTransmitter | None = None
        self._known_channel = frequencies_hz.index(known_hz or wanted_hz[0])
        if settings.known_bearing_deg is not None:
            self._known = KnownTransmitter(settings.known_bearing_deg, is_beacon=known_hz is not None)
            if known_hz is None and (array.has_marker or array.switch.sync == "clocked"):
                self._notes.append("--known-bearing is not used: this switch gives its own count; see `cdf calibrate`")
        elif array.switch.sync == "free" and not array.has_marker:
            self._notes.append("the switch has no marker, so bearings are relative; --known-bearing fixes them")

    def lose_count(self) -> None:
        if isinstance(self._clock, SignalClock):
            self._clock.lose_count()

    def _listen(self, window: Window) -> Heard:
        basebands = [channel.select(window) for channel in self._channels]
        timing = self._clock.update(window, basebands)
        if timing is None:
            return Heard(window, None, basebands, [[] for _ in basebands])
        if self._known and isinstance(self._clock, SignalClock):
            number = self._known_channel
            timing = self._known.fix(self._clock, self._estimators[number], basebands[number], timing)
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
        return Heard(window, timing, basebands, estimates)

    def _has_jumped(self, estimates: list[list[Estimate]]) -> bool:
        jumped = False
        for recent_deg, found in zip(self._recent_deg, estimates, strict=True):
            if found:
                jumped |= any(abs(wrap(found[0].bearing_deg - old_deg, 360)) > _JUMP_DEG for old_deg in recent_deg)
                recent_deg.append(found[0].bearing_deg)
        return jumped


class AudioFinder(Finder):
    _method = "fm-audio"

    def __init__(self, info: StreamInfo, settings: Settings) -> None:
        super().__init__(info, settings)
        if self._array.switch.sync != "reference":
            raise InputError('audio is timed by the reference beside it; set sync = "reference" in the array file')
        frequencies_hz = settings.frequencies_hz or info.frequencies_hz
        if len(frequencies_hz) > 1:
            raise InputError("audio holds one channel; give --frequency once at most")
        if settings.emitters > 1:
            raise InputError("an FM receiver hears only the strongest transmitter; --emitters needs IQ")
        self._frequencies_hz = frequencies_hz or [info.centre_hz]
        self._clock = ReferenceClock(self._array, info, self._notes)
        turn_deg = 0.0
        if settings.calibration:
            self._notes += settings.calibration.check(self._array, True, list(frequencies_hz))
            turn_deg = settings.calibration.audio_turn_deg or 0.0
        else:
            self._notes.append(
                "the receiver's audio delay turns every bearing by the same unknown angle; "
                "`cdf calibrate` measures it on a known transmitter"
            )
        self._estimator = FmAudio(
            self._array, info.sample_rate_hz, self._frequencies_hz[0], turn_deg, settings.squelch_db, self._notes
        )

    def _listen(self, window: Window) -> Heard:
        timing = self._clock.update(window, [])
        return Heard(window, timing, [], [self._estimator.estimate(window, timing) if timing else []])


def make_finder(info: StreamInfo, settings: Settings) -> Finder:
    return AudioFinder(info, settings) if info.is_audio else IqFinder(info, settings)
