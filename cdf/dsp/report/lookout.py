"""Looking beyond a chosen channel, by sweeping the band round it: for a signal too wide for it, or one beside it."""

from dataclasses import replace

import numpy as np

from cdf.array.calibration import Calibration
from cdf.array.geometry import Array
from cdf.base.units import format_frequency, rough_frequency
from cdf.dsp.condition.channel import TUNING_ROOM, Channel
from cdf.dsp.condition.patches import WIDEST_SHIFT_HZ
from cdf.dsp.condition.survey import Survey, Tuner
from cdf.dsp.measure.signal import Extent
from cdf.dsp.search.band import search_band
from cdf.dsp.timing.folding import fold_capture, fold_channel
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.estimate import Estimate
from cdf.dsp.waves.sweep import Heard, Sweep, Sweeper
from cdf.model.records import AMBIGUOUS

_REST_WINDOWS = 9  # after a sweep that found only steady neighbours
_MOST_TRIES = 50  # windows in which to try naming a signal beside the channel; a spur would be tried for ever
_MOST_SIGNALS = 8


class Lookout:
    def __init__(self, array: Array, centre_hz: float, tuner: Tuner, calibration: Calibration | None) -> None:
        self._live, self._centre_hz, self._tuner = array.live, centre_hz, tuner
        self._sweeper = Sweeper(array, centre_hz, tuner, calibration)
        self._rests: dict[Channel, int] = {}
        self._tries, self.has_named = 0, False

    def sweep_round(self, survey: Survey, timing: Timing, channel: Channel, found: list[Estimate]) -> Sweep | None:
        """None if nothing suggests that the channel has missed a signal, or has heard only part of one."""
        offset_hz, reach_hz = channel.offset_hz, WIDEST_SHIFT_HZ / 2
        patches = list(survey.patches(offset_hz - reach_hz, offset_hz + reach_hz))
        if found and not any(each.strength.spills for each in found):
            patches = [each for each in patches if each.bounds_s and self._tuner.width_for(each) > channel.bandwidth_hz]
        rest = self._rests[channel] = self._rests.get(channel, 0) - 1
        if not patches or (rest >= 0 and not any(each.bounds_s for each in patches)):
            return None
        furthest_hz = max(max(each.high_hz - offset_hz, offset_hz - each.low_hz) for each in patches)
        sweep = self._sweep(
            survey, timing, offset_hz, max(2 * reach_hz, 3 * furthest_hz)
        )  # with room for its sidebands
        if not (sweep and covering(sweep, channel)):
            self._rests[channel] = _REST_WINDOWS
        return sweep

    def vetted(self, sweep: Sweep, channel: Channel, found: Estimate) -> Estimate:
        """What a channel makes of part of a wide burst may come from any bearing."""
        strength, (start_s, stop_s) = found.strength, found.stretch_s or (-np.inf, np.inf)
        centre_hz = channel.offset_hz + strength.centre_hz
        extent = Extent(centre_hz, centre_hz, centre_hz, 10 ** ((strength.level_dbfs or 0) / 10), start_s, stop_s)
        is_part = any(patch.bounds_s and self._sweeper.may_be_part(extent, patch) for patch in sweep.wide)
        return replace(found, flags=found.flags | {AMBIGUOUS}) if is_part and found.stretch_s else found

    def beside(self, survey: Survey, timing: Timing, channels: list[Channel]) -> str | None:
        """A note on the strongest signal that no channel has, once."""
        if self._tries >= _MOST_TRIES or (patch := next(survey.patches(), None)) is None:
            return None
        self._tries += 1
        sweep = self._sweep(survey, timing, round(patch.centre_hz, -4), max(patch.width_hz, WIDEST_SHIFT_HZ / 2))
        for heard in sweep.heard if sweep else ():
            extent = heard.signal.extent
            # An ambiguous bearing leaves the frequency in doubt too.
            if AMBIGUOUS not in heard.estimate.flags and not any(is_on(each, extent) for each in channels):
                self._tries, self.has_named = _MOST_TRIES, True
                width_hz = extent.width_hz
                wide = f"about {rough_frequency(float(f'{width_hz:.2g}'))}" if width_hz > 1e3 else "under 1 kHz"
                return (
                    "nothing is heard on the channel, but there is a signal at "
                    f"{format_frequency(round(self._centre_hz + extent.centre_hz, -2))}, {wide} wide; "
                    "for its bearing, give that to --frequency"
                )
        return None

    def _sweep(self, survey: Survey, timing: Timing, offset_hz: float, width_hz: float) -> Sweep | None:
        """From a wide channel, if that is much less work than the whole capture."""
        window, channel = survey.window, self._tuner.at(offset_hz, width_hz)
        if channel and channel.bandwidth_hz >= width_hz and 2 * channel.rate_hz <= window.info.sample_rate_hz:
            fold = fold_channel(channel.select(window), timing)
        else:
            fold = fold_capture(window, timing)
        if fold is None:
            return None
        searched = search_band(fold, self._live)
        middles_hz = searched.fold.low_hz + (np.arange(len(searched.fold)) + 0.5) / fold.cycle_s
        return self._sweeper.sweep(searched, np.abs(middles_hz - offset_hz) < width_hz / 2, _MOST_SIGNALS)


def is_on(channel: Channel, extent: Extent) -> bool:
    """Whether a signal is centred in the channel, or is wider than it and has it well inside."""
    inside_hz = min(channel.offset_hz - extent.low_hz, extent.high_hz - channel.offset_hz)
    is_over = extent.width_hz > channel.bandwidth_hz and inside_hz > extent.width_hz / 5
    return is_over or abs(extent.centre_hz - channel.offset_hz) < TUNING_ROOM / 2 * channel.bandwidth_hz


def covering(sweep: Sweep, channel: Channel) -> list[Heard]:
    """The records of the strongest signal that is on this channel."""
    heard = [each for each in sweep.heard if each.is_sure and is_on(channel, each.signal.extent)]
    return [each for each in heard if each.signal is heard[0].signal]
