"""The chain for IQ: the channels, and a method on each."""

from dataclasses import replace
from functools import partial

from cdf.base.errors import InputError
from cdf.dsp.condition.channel import Baseband, Channel
from cdf.dsp.condition.setup import Setup
from cdf.dsp.condition.windows import Window
from cdf.dsp.finders.band import BandFinder
from cdf.dsp.finders.lookout import Lookout
from cdf.dsp.ml.estimator import MaximumLikelihood
from cdf.dsp.probes import Probes
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.finder import Finder, Memory
from cdf.dsp.report.methods import choose
from cdf.dsp.systems.pairs import second_channel
from cdf.dsp.timing.slots import Timing
from cdf.dsp.timing.timer import SwitchTimer
from cdf.dsp.waves.estimate import Estimate
from cdf.model.records import RESYNC
from cdf.model.settings import DEFAULT_BANDWIDTH_HZ, MAX_CHANNELS, Settings
from cdf.model.stream import StreamInfo, bandwidth_in_use_hz, channels_in_use_hz

_LEAST_WINDOW_SAMPLES = 128  # of the channel


class IqFinder(Finder):
    def __init__(self, info: StreamInfo, settings: Settings, memory: Memory) -> None:
        super().__init__(info, settings, memory)
        array = self.array
        frequencies_hz = self._frequencies_hz = self._chosen_hz(info, settings)
        self._method, method = choose(settings, array, max(frequencies_hz, default=info.centre_hz or 1))
        bandwidth_hz = bandwidth_in_use_hz(settings, info)
        self._channels = [Channel(info, array, frequency_hz, bandwidth_hz) for frequency_hz in frequencies_hz]
        second = array.second if method.hears_second else None
        self._seconds = [second_channel(info, array, second, channel) for channel in self._channels] if second else []
        least_s = _LEAST_WINDOW_SAMPLES / self._channels[0].rate_hz if self._channels else 0
        self.least_window_s = max(self.least_window_s, least_s)
        if self.window_s < least_s:
            raise InputError(
                f"the window is too short for so narrow a channel; set --window to {least_s * 1.005:.3g} or more"
            )
        if settings.calibration:
            self._notes += settings.calibration.check(array, False, frequencies_hz)
        self._notes += [note for channel in self._channels for note in channel.warnings()]
        self._estimators = {each: method.make(Setup(array, each, settings, self._notes)) for each in self._channels}

        def probes(least_hz: float) -> Probes:
            return Probes(info, array, least_hz, lambda each: MaximumLikelihood(Setup(array, each, settings)))

        self._lookout = Lookout(self._channels, probes(bandwidth_hz)) if array.is_plain and self._channels else None
        self._widens = self._method == "ml" and not self._given_width_hz
        self._names_others = not (settings.band or settings.scanning or settings.channels)
        self._band: BandFinder | None = None
        if settings.band:
            if not frequencies_hz and (self._method != "ml" or settings.emitters > 1) and array.is_plain:
                raise InputError(
                    "--band gives each signal one bearing, by ml; --method and --emitters need --frequency"
                )
            self._band = BandFinder(info, array, settings, probes(DEFAULT_BANDWIDTH_HZ), memory.tracks, self._notes)

    def _chosen_hz(self, info: StreamInfo, settings: Settings) -> list[float]:
        frequencies_hz = list(channels_in_use_hz(settings, info, with_beacon=True))
        if settings.channels and not settings.scanning:
            if not (frequencies_hz or settings.band):
                raise InputError(f"none of the channels in {settings.channels} is inside this capture")
            if skipped := len({*settings.frequencies_hz} - {*frequencies_hz}):
                self._notes.append(
                    f"skipping {skipped} of the channels: this source cannot scan, so cdf can use only those inside "
                    f"its capture, and {MAX_CHANNELS} at most"
                )
        if not (frequencies_hz or settings.band):
            raise InputError("this source does not say what it is tuned to; give --frequency")
        if self.array.switch.sync == "beacon" and len(frequencies_hz) > 1:
            raise InputError("each beacon keeps its own time; give --frequency once")
        if info.centre_hz is None and frequencies_hz:
            if len(frequencies_hz) > 1:
                raise InputError("this source does not give its centre frequency, so it has only one channel")
            self._notes.append("the source gives no centre frequency, so the channel is taken to be its centre")
        return frequencies_hz

    def analyse(self, window: Window, timer: SwitchTimer, with_band: bool = True) -> Analysis:
        if (band := self._band) is None or not with_band:
            return super().analyse(window, timer)
        basebands, pilots = self.select(window), band.pilots(window)
        timing = timer.locate(window, basebands + pilots, partial(band.elsewhere, window), self.find)
        estimates = self.estimate(window, basebands, timing) if timing else [[] for _ in basebands]
        sweep = band.sweep(window, timing) if timing else None
        heard = estimates + band.heard_on_pilots(sweep, len(pilots))
        return Analysis(
            window, timing and timer.review(window, timing, basebands + pilots, heard), basebands, estimates, sweep
        )

    def select(self, window: Window) -> list[Baseband]:
        basebands = [channel.select(window) for channel in self._channels]
        for number, channel in enumerate(self._seconds):
            basebands[number] = replace(basebands[number], second=channel.select(window))
        return basebands

    def elsewhere(self, window: Window) -> list[Baseband]:
        return self._lookout.elsewhere(window) if self._lookout else []

    def estimate(self, window: Window, basebands: list[Baseband], timing: Timing) -> list[list[Estimate]]:
        """A channel that turns out to be too narrow for its signal has its baseband replaced by a wider one."""
        estimates = [self.find(baseband, timing) for baseband in basebands]
        for number, found in enumerate(estimates if self._widens else ()):
            wanting = not found or any(each.strength.spills for each in found)
            if wanting and self._lookout and (wide := self._lookout.wider(window, basebands[number], timing)):
                basebands[number], estimates[number] = wide
        empty = not any(estimates) and RESYNC not in timing.flags  # a wrong timing moves signals
        if self._lookout and self._names_others and empty and (note := self._lookout.beside(window, timing)):
            self._notes.append(note)
        return estimates

    def find(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        return self._estimators[baseband.channel].estimate(baseband, timing)
