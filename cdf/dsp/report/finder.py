"""From what a method hears in a window to its report."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cdf.array.geometry import preset_names
from cdf.base.errors import InputError
from cdf.base.units import compass_deg
from cdf.dsp.condition.channel import TUNING_ROOM, Baseband
from cdf.dsp.condition.survey import Survey
from cdf.dsp.condition.windows import Window
from cdf.dsp.report.aerials import AerialWatch
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.band import Listed
from cdf.dsp.report.tracks import Tracks
from cdf.dsp.search.band import Searched
from cdf.dsp.timing.slots import Timing
from cdf.dsp.timing.timer import SwitchTimer
from cdf.dsp.waves.estimate import USELESS_DEG, Estimate
from cdf.model.records import AMBIGUOUS, FLAGS, GAP, OVERLOAD, RELATIVE, RESYNC, Bearing, Lock, Report
from cdf.model.settings import Settings
from cdf.model.stream import StreamInfo, array_in_use, window_in_use_s

LEAST_DWELL_SAMPLES = 2
LEAST_CYCLES = 8
_DYNAMIC_RANGE_DB = 60.0  # further under the whole capture, a signal may be an alias or a spur of a strong one
_MOST_WINDOW_SAMPLES = 1 << 25  # of the source


@dataclass
class Memory:
    """What outlasts a finder, when a setting changes or a scan moves on."""

    tracks: Tracks = field(default_factory=Tracks)
    aerials: AerialWatch = field(default_factory=AerialWatch)
    said: set[str] = field(default_factory=set)  # the wording of the notes that have been given


@dataclass(frozen=True, eq=False)
class Timed:
    """A window as far as the search."""

    window: Window
    timing: Timing | None
    basebands: list[Baseband]
    survey: Survey | None = None
    searched: Searched | None = None  # the band, if one is being watched


class Finder:
    """What IQ and audio have in common: the checks on the set-up, the flags and the records."""

    _method: str
    _frequencies_hz: Sequence[float | None]

    def __init__(self, info: StreamInfo, settings: Settings, memory: Memory) -> None:
        array = array_in_use(settings, info)
        if array is None:
            presets = ", ".join(preset_names())
            raise InputError(f"this source does not describe its aerials; give --array a file or a preset ({presets})")
        self.array = array
        self.window_s = window_in_use_s(settings, info)
        self._given_width_hz = None if info.is_audio else settings.bandwidth_hz or info.bandwidth_hz
        self._expects_bearings = settings.squelch_db is None and not (settings.band or settings.scanning)
        self._station_name = settings.station_name
        self._channel_names: dict[float | None, str] = dict(settings.channel_names)
        self._notes: list[str] = []
        self._standing_flags: set[str] = set()
        least_hz = LEAST_DWELL_SAMPLES * len(array.sequence) * (array.switch.rotation_hz or 0)
        if array.aerials.moving and info.sample_rate_hz < least_hz:
            raise InputError(f"an aerial that moves so fast needs {least_hz:.6g} S/s; raise the sample rate or slow it")
        if not info.is_audio and array.dwell_s(info.sample_rate_hz) * info.sample_rate_hz < LEAST_DWELL_SAMPLES:
            self._standing_flags.add(AMBIGUOUS)
            self._notes.append(
                f"with under {LEAST_DWELL_SAMPLES} samples a dwell the receiver's filter mixes the aerials, so every "
                "bearing is flagged; slow the switch or raise the sample rate"
            )
        if memory.aerials.sequence != array.sequence:
            memory.aerials = AerialWatch(array.sequence)
        self._aerials = memory.aerials
        self.said = memory.said if settings.scanning else set()
        cycle_s = array.dwell_s(info.sample_rate_hz) * len(array.sequence)
        self.least_window_s = LEAST_CYCLES * cycle_s
        if self.window_s < self.least_window_s * (1 - 1e-9):
            raise InputError(
                f"a window of {self.window_s:g} s holds fewer than {LEAST_CYCLES} turns of the switch; "
                f"set --window to {LEAST_CYCLES * cycle_s * 1.005:.3g} or more"
            )
        if self.window_s * info.sample_rate_hz > _MOST_WINDOW_SAMPLES:
            most_s = _MOST_WINDOW_SAMPLES / info.sample_rate_hz
            raise InputError(f"at this sample rate a window can last {most_s:.2g} s at most; shorten --window")

    def analyse(self, window: Window, timer: SwitchTimer, with_band: bool = True) -> Analysis:
        """Leaving the band out saves time, and the chosen channels are still served."""
        timed = self.time(window, timer)
        return self.finish(self.search(timed) if with_band else timed, timer)

    def time(self, window: Window, timer: SwitchTimer) -> Timed:
        raise NotImplementedError

    def search(self, timed: Timed) -> Timed:
        """The band, if one is being watched. This keeps nothing, so it may run beside the last window's `finish`."""
        return timed

    def finish(self, timed: Timed, timer: SwitchTimer) -> Analysis:
        raise NotImplementedError

    def report(self, analysis: Analysis, timing_notes: Sequence[str]) -> Report:
        window, timing = analysis.window, analysis.timing
        self._notes += timing_notes
        flags = self._standing_flags.union(timing.flags if timing else ())
        lock: Lock = "resync" if RESYNC in flags else "relative" if RELATIVE in flags else "locked"
        if window.gap:
            flags.add(GAP)
        signals = analysis.band.signals if analysis.band else []
        if (signals or any(analysis.estimates)) and window.is_clipped():
            flags.add(OVERLOAD)
        bearings = [
            self._record(window, hz, found, flags)
            for hz, estimates in zip(self._frequencies_hz, analysis.estimates, strict=True)
            for found in estimates
            if found.sigma_deg < USELESS_DEG
        ]
        for signal in signals:
            if on_channel(signal, analysis) is None:  # or it has that channel's records
                bearings.append(self._record(window, signal.frequency_hz, signal.estimate, flags, signal.number))
        heard = [*(each for found in analysis.estimates for each in found), *(each.estimate for each in signals)]
        changes = tuple(self._aerials.follow(heard if lock == "locked" else ()))
        return Report(
            offset_s=round(window.start_s, 9),
            duration_s=round(window.duration_s, 9),
            lock=lock if timing else "searching",
            lost_samples=window.lost_samples,
            bearings=tuple(bearings),
            notes=self._new_notes() + changes,
            faulty_aerials=tuple(sorted(self._aerials.faulty)),
            rotation_hz=round(1 / (timing.dwell_s * timing.slots), 3) if timing and lock != "resync" else None,
        )

    def _new_notes(self) -> tuple[str, ...]:
        """Notes that have not been given before; ones that differ only in a figure count as the same."""
        new = []
        for note in self._notes:
            wording = "".join(filter(str.isalpha, note))
            if wording not in self.said:
                self.said.add(wording)
                new.append(note)
        self._notes.clear()
        return tuple(new)

    def _record(
        self, window: Window, frequency_hz: float | None, found: Estimate, flags: set[str], signal: int | None = None
    ) -> Bearing:
        flags = flags | found.shown_flags
        start_s, stop_s = found.stretch_s or (window.start_s, window.start_s + window.duration_s)
        level_dbfs, band_hz = found.strength.level_dbfs, found.strength.band_hz
        if (
            level_dbfs is not None
            and level_dbfs < -_DYNAMIC_RANGE_DB
            and level_dbfs < window.power_dbfs() - _DYNAMIC_RANGE_DB
        ):
            flags.add(AMBIGUOUS)
        return Bearing(
            time=window.info.time_text(start_s),
            offset_s=round(start_s, 9),
            duration_s=round(stop_s - start_s, 9),
            frequency_hz=frequency_hz,
            bearing_deg=compass_deg(found.bearing_deg, 4),
            sigma_deg=max(round(float(found.sigma_deg), 4), 1e-4),
            elevation_deg=None if found.elevation_deg is None else round(found.elevation_deg, 3),
            snr_db=round(found.strength.snr_db, 1),
            method="ml" if signal else self._method,
            flags=tuple(flag for flag in FLAGS if flag in flags),
            station=self._station_name,
            channel=self._channel_names.get(frequency_hz),
            level_dbfs=None if level_dbfs is None else round(level_dbfs, 1),
            reflection_deg=None if found.reflection_deg is None else compass_deg(found.reflection_deg, 0),
            bandwidth_hz=(not signal and self._given_width_hz) or (band_hz and float(f"{band_hz[1] - band_hz[0]:.3g}")),
            signal=signal,
        )


def on_channel(signal: Listed, analysis: Analysis) -> float | None:
    """The chosen channel that hears this signal, if any does."""
    for baseband, found in zip(analysis.basebands, analysis.estimates, strict=True):
        channel = baseband.channel
        if found and abs(signal.frequency_hz - channel.frequency_hz) < TUNING_ROOM / 2 * channel.bandwidth_hz:
            return channel.frequency_hz
    return None
