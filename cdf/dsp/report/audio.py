"""The chain for an FM receiver's audio, which the receiver has demodulated already."""

from cdf.base.errors import InputError
from cdf.dsp.condition.windows import Window
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.clipping import despite_clipping
from cdf.dsp.report.finder import Finder, Memory, Timed
from cdf.dsp.report.silence import NO_BEARING
from cdf.dsp.systems.fm_audio import FmAudio
from cdf.dsp.timing.timer import SwitchTimer
from cdf.model.records import UNCALIBRATED
from cdf.model.settings import Settings
from cdf.model.stream import StreamInfo


class AudioFinder(Finder):
    _method = "fm-audio"

    def __init__(self, info: StreamInfo, settings: Settings, memory: Memory) -> None:
        super().__init__(info, settings, memory)
        if settings.band:
            raise InputError("audio holds one channel; --band needs IQ")
        if self.array.switch.sync != "reference":
            raise InputError('audio is timed by the reference beside it; set sync = "reference" in the array file')
        if self.array.second:
            raise InputError("an FM receiver's audio cannot carry a second aerial; remove [second] or give IQ")
        frequencies_hz = settings.frequencies_hz or info.frequencies_hz
        if len(frequencies_hz) > 1:
            raise InputError("audio holds one channel; give --frequency once at most")
        if settings.emitters > 1:
            raise InputError("an FM receiver hears only the strongest transmitter; --emitters needs IQ")
        self._frequencies_hz = frequencies_hz or [info.centre_hz]
        turn_deg = 0.0
        if settings.calibration:
            self._notes += settings.calibration.check(self.array, True, list(frequencies_hz))
            turn_deg = settings.calibration.audio_turn_deg or 0.0
        else:
            self._standing_flags.add(UNCALIBRATED)
            self._notes.append(
                "the receiver's audio delay turns every bearing by the same unknown angle; "
                "`cdf calibrate` measures it on a known transmitter"
            )
        self._estimator = FmAudio(
            self.array, info.sample_rate_hz, self._frequencies_hz[0], turn_deg, settings.squelch_db, self._notes
        )

    def time(self, window: Window, timer: SwitchTimer) -> Timed:
        return Timed(window, timer.locate(window, [], None), [])

    def finish(self, timed: Timed, timer: SwitchTimer) -> Analysis:
        window, timing = timed.window, timed.timing
        found = [despite_clipping(each, window) for each in self._estimator.estimate(window, timing)] if timing else []
        bearings_deg: dict[object, float] = {number: each.bearing_deg for number, each in enumerate(found)}
        timing = timing and timer.review(window, timing, bearings_deg)
        if timer.has_lost_signal and self._expects_bearings:
            self._notes.append(NO_BEARING)
        return Analysis(window, timing, [], [found])
