"""The whole band beside any chosen channels: timing the switch by its signals, and sweeping it."""

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import format_range
from cdf.dsp.band.bursts import find_bursts
from cdf.dsp.band.capture import EDGE_ROWS, Grid
from cdf.dsp.band.sweep import Signal, Sweep, Sweeper
from cdf.dsp.band.tracks import Tracks
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.windows import Window
from cdf.dsp.humps import find_humps
from cdf.dsp.probes import Probe, Probes
from cdf.dsp.timing.looks import by_edges, is_on_tune
from cdf.dsp.timing.signal_clock import MOST_CLOCK_ERROR
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.estimate import Estimate
from cdf.model.settings import Settings
from cdf.model.stream import StreamInfo, window_in_use_s

_PILOT_SNR_DB = 12.0  # a signal this clear shows the switch's edges


class BandFinder:
    """The *pilot* is the signal that the switch is timed by. It is kept for as long as it stays clear."""

    def __init__(
        self, info: StreamInfo, array: Array, settings: Settings, probes: Probes, tracks: Tracks, notes: list[str]
    ) -> None:
        if not array.is_plain:
            raise InputError("--band needs one switch among fixed aerials; for this array, give --frequency")
        if info.centre_hz is None:
            raise InputError("--band needs to know what this source is tuned to; give --centre")
        self._grid = grid = Grid(array, info.sample_rate_hz, window_in_use_s(settings, info))
        self._centre_hz, self._probes, self._notes, self._most = info.centre_hz, probes, notes, settings.most_signals
        low_hz, high_hz = (info.centre_hz + grid.offset_hz(row) for row in (EDGE_ROWS, grid.rows - EDGE_ROWS))
        heard = format_range(round(low_hz, -3), round(high_hz, -3))
        if not settings.scanning and not any(low < high_hz and low_hz < high for low, high in settings.band):
            raise InputError(f"--band lies outside the capture, in which cdf can hear {heard}; change it, or give all")
        if not settings.scanning and any(low and (low < low_hz or high > high_hz) for low, high in settings.band):
            notes.append(f"only the part of the band from {heard} is in this capture")
        if settings.calibration:
            notes += settings.calibration.check(array, False, [info.centre_hz])
        self._sweeper = Sweeper(grid, info.centre_hz, array, settings, probes.least_hz, tracks)
        self._pilot: tuple[int, Probe] | None = None  # with its signal's number
        self._elsewhere: tuple[Window, list[Baseband]] | None = None

    def pilots(self, window: Window) -> list[Baseband]:
        return [self._pilot[1].select(window)] if self._pilot else []

    def heard_on_pilots(self, sweep: Sweep | None, pilots: int) -> list[list[Estimate]]:
        """Then chooses the next window's pilot."""
        signals = sweep.signals if sweep else []
        own = [each for each in signals if self._pilot and each.number == self._pilot[0]]
        if not any(map(self._can_pilot, own)):
            best = max(filter(self._can_pilot, signals), key=lambda each: each.estimate.strength.snr_db, default=None)
            probe = best and self._probes.near(best.frequency_hz - self._centre_hz)
            self._pilot = (best.number, probe) if best and probe else None
        return [[each.estimate for each in own]] * pilots

    def elsewhere(self, window: Window) -> list[Baseband]:
        """The signal that shows the switch's edges best: a burst, which is found at any timing, or a steady one."""
        if self._elsewhere is None or self._elsewhere[0] is not window:
            bursts = self._on_burst(window)
            # Beside a burst, a hump may be its sidebands, which show edges too but a false count.
            reach_hz = [(each.channel.offset_hz, each.channel.bandwidth_hz + 2 / self._grid.dwell_s) for each in bursts]
            humps = find_humps(window, 2 * self._grid.rotation_hz)
            clear = [hump for hump in humps if all(abs(hump.centre_hz - hz) > room_hz for hz, room_hz in reach_hz)]
            steady = [probe.select(window) for probe in map(self._probes.on, clear) if probe]
            tried = [*bursts, *steady[:1], *filter(is_on_tune, steady[1:])]
            best = by_edges(tried, MOST_CLOCK_ERROR / self._grid.dwell_s)
            self._elsewhere = window, [best[1]] if best else tried[:2]
        return self._elsewhere[1]

    def sweep(self, window: Window, timing: Timing) -> Sweep | None:
        sweep = self._sweeper.sweep(window, timing)
        if sweep and sweep.is_crowded:
            self._notes.append(
                f"more than {self._most} signals are on the air, so only the strongest are given; raise --most-signals"
            )
        return sweep

    def _can_pilot(self, signal: Signal) -> bool:
        found, (low_hz, high_hz) = signal.estimate, signal.estimate.strength.band_hz or (0, 0)
        is_narrow = high_hz - low_hz < self._probes.least_hz
        pilot = self._pilot and self._pilot[0] == signal.number and self._pilot[1].channel
        has_drifted = pilot and abs(pilot.frequency_hz - signal.frequency_hz) > pilot.bandwidth_hz / 3
        return is_narrow and not has_drifted and not found.stretch_s and found.strength.snr_db > _PILOT_SNR_DB

    def _on_burst(self, window: Window) -> list[Baseband]:
        grid = self._grid
        capture = grid.fold(window, Timing(window.start_s, grid.dwell_s, grid.slots))
        burst = capture and next(find_bursts(grid, capture, capture.spectrum), None)
        if not (capture and burst and (probe := self._probes.on(burst.hump))):
            return []
        if probe.channel.bandwidth_hz == self._probes.least_hz:
            return [probe.select(window)]
        return [probe.select(window).between(capture.time_s(burst.first), capture.time_s(burst.stop))]
