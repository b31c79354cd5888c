"""The chain for IQ: the channels, and a method on each."""

import math
from dataclasses import replace

from cdf.base.errors import InputError
from cdf.dsp.condition.channel import TUNING_ROOM, Baseband, Channel
from cdf.dsp.condition.setup import Setup
from cdf.dsp.condition.sparks import without_sparks
from cdf.dsp.condition.survey import Survey, Tuner
from cdf.dsp.condition.windows import Window
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.band import BandFinder, Listing
from cdf.dsp.report.clipping import despite_clipping
from cdf.dsp.report.finder import Finder, Memory, Timed
from cdf.dsp.report.lookout import Lookout, covering
from cdf.dsp.report.methods import choose
from cdf.dsp.report.silence import Silence
from cdf.dsp.systems.pairs import second_channel
from cdf.dsp.timing.slots import Timing
from cdf.dsp.timing.timer import SwitchTimer
from cdf.dsp.waves.estimate import Estimate
from cdf.model.records import AMBIGUOUS, RESYNC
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

        self._tuner = Tuner(info, array, bandwidth_hz if self._channels else DEFAULT_BANDWIDTH_HZ)
        self._lookout: Lookout | None = None
        if array.is_plain and self._channels and info.centre_hz is not None:
            self._lookout = Lookout(array, info.centre_hz, self._tuner, settings.calibration)
        self._least_db = -math.inf if settings.squelch_db is None else settings.squelch_db
        self._names_others = not (settings.band or settings.scanning or settings.channels)
        self._silence = Silence(array)
        self._band: BandFinder | None = None
        if settings.band:
            if not frequencies_hz and (self._method != "ml" or settings.emitters > 1) and array.is_plain:
                raise InputError(
                    "--band gives each signal one bearing, by ml; --method and --emitters need --frequency"
                )
            tuner = Tuner(info, array, DEFAULT_BANDWIDTH_HZ)
            self._band = BandFinder(info, array, settings, tuner, memory.tracks, self._notes)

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

    def time(self, window: Window, timer: SwitchTimer) -> Timed:
        window = window if self.array.second else without_sparks(window)  # a pair must be treated alike
        basebands = [channel.select(window) for channel in self._channels]
        for number, channel in enumerate(self._seconds):
            basebands[number] = replace(basebands[number], second=channel.select(window))
        survey = Survey(window, self._tuner, is_thorough=bool(self._band)) if self.array.is_plain else None
        timing = timer.locate(window, basebands, survey)
        if timing and (known := timer.known_channel(window, timing, basebands)):
            tried = [self._estimate(known, timing.shifted(shift)) for shift in range(timing.slots)]
            sure = [[(e.bearing_deg, e.sigma_deg) for e in found if AMBIGUOUS not in e.flags] for found in tried]
            timing = timer.count_by(window, timing, sure)
        return Timed(window, timing, basebands, survey)

    def search(self, timed: Timed) -> Timed:
        if not (self._band and timed.timing):
            return timed
        return replace(timed, searched=self._band.search(timed.window, timed.timing))

    def finish(self, timed: Timed, timer: SwitchTimer) -> Analysis:
        window, timing, basebands = timed.window, timed.timing, list(timed.basebands)
        if timing is None:
            self._explain_silence(window, None, False, timer)
            return Analysis(window, None, basebands, [[] for _ in basebands])
        estimates = [self._estimate(baseband, timing) for baseband in basebands]
        band = self._band.listing(timed.searched, window) if self._band and timed.searched else None
        if self._lookout and timed.survey:
            for number, found in enumerate(estimates if self._method == "ml" else ()):
                if not found or any(each.strength.spills or each.stretch_s for each in found):
                    looked = self._look_round(self._lookout, timed.survey, timing, basebands[number], found, band)
                    basebands[number], estimates[number] = looked
            is_empty = not any(estimates) and RESYNC not in timing.flags  # a wrong timing moves signals
            if self._names_others and is_empty and (note := self._lookout.beside(timed.survey, timing, self._channels)):
                self._notes.append(note)
        estimates = [[despite_clipping(each, window) for each in found] for found in estimates]
        bearings_deg: dict[object, float] = (
            {each.number: each.estimate.bearing_deg for each in band.signals} if band else {}
        )
        for channel, found in zip(self._channels, estimates, strict=True):
            if found:
                bearings_deg[channel.tuning] = found[0].bearing_deg
        timing = timer.review(window, timing, bearings_deg)
        self._explain_silence(window, timing, bool(bearings_deg) and RESYNC not in timing.flags, timer)
        return Analysis(window, timing, basebands, estimates, band)

    def _explain_silence(self, window: Window, timing: Timing | None, has_bearings: bool, timer: SwitchTimer) -> None:
        is_explained = self._lookout and self._lookout.has_named  # and that signal shows that the array file is right
        has_lost_signal = timer.has_lost_signal and self._expects_bearings and not is_explained
        if note := self._silence.explain(window, timing, has_bearings, has_lost_signal):
            self._notes.append(note)

    def _estimate(self, baseband: Baseband, timing: Timing) -> list[Estimate]:
        return self._estimators[baseband.channel].estimate(baseband, timing)

    def _look_round(
        self,
        lookout: Lookout,
        survey: Survey,
        timing: Timing,
        narrow: Baseband,
        found: list[Estimate],
        band: Listing | None,
    ) -> tuple[Baseband, list[Estimate]]:
        """A channel has whatever the band round it finds there. If that is wider, so is the baseband."""
        channel = narrow.channel
        is_swept = band and self._band and self._band.covers(channel.frequency_hz)
        sweep = band.sweep if band and is_swept else lookout.sweep_round(survey, timing, channel, found)
        if sweep is None:
            return narrow, found
        heard = [each for each in covering(sweep, channel) if each.estimate.strength.snr_db >= self._least_db]
        extent = heard[0].signal.extent if heard else None
        if extent and not found and extent.width_hz < TUNING_ROOM * channel.bandwidth_hz:
            return narrow, [each.estimate for each in heard]
        if extent and extent.width_hz >= TUNING_ROOM * channel.bandwidth_hz and not self._given_width_hz:
            reach_hz = max(extent.high_hz - channel.offset_hz, channel.offset_hz - extent.low_hz)
            wide = self._tuner.at(channel.offset_hz, 2 * reach_hz)
            return wide.select(survey.window) if wide else narrow, [each.estimate for each in heard]
        return narrow, [lookout.vetted(sweep, channel, each) for each in found]
