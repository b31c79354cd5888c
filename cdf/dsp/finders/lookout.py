"""Looking beyond the chosen channels: for a signal to time the switch by, a wide one, or one beside them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import format_frequency, rough_frequency
from cdf.dsp.channel import TUNING_ROOM, Baseband, Channel
from cdf.dsp.dwells import Timing
from cdf.dsp.estimate import Estimate, Estimator
from cdf.dsp.folding import fold, rows_of
from cdf.dsp.humps import Hump, find_humps
from cdf.dsp.windows import Window
from cdf.model.records import AMBIGUOUS
from cdf.model.stream import StreamInfo

_MOST_PROBES = 16  # kept, since setting one up takes a few milliseconds
_GENTLY = 0.01  # of a row's power: weaker modes are not nulled, in case they are the signal itself
_LEAST_DUE = 0.25  # of its mean density: FM by a tone has 0.64 in its middle
_MOST_TRIES = 50  # windows in which to try naming a signal beside the channel; a spur would be tried for ever


@dataclass(eq=False)
class _Probe:
    channel: Channel
    make: Callable[[Channel], Estimator]
    window: Window | None = None
    baseband: Baseband | None = None

    @cached_property
    def estimator(self) -> Estimator | None:
        try:
            return self.make(self.channel)
        except InputError:  # the method cannot take so wide a signal from this switch
            return None

    def select(self, window: Window) -> Baseband:
        if window is not self.window or self.baseband is None:
            self.window, self.baseband = window, self.channel.select(window)
        return self.baseband

    def estimate(self, window: Window, timing: Timing) -> list[Estimate]:
        return self.estimator.estimate(self.select(window), timing) if self.estimator else []


class Lookout:
    def __init__(
        self, info: StreamInfo, array: Array, channels: list[Channel], make: Callable[[Channel], Estimator]
    ) -> None:
        self._info, self._array, self._channels, self._make = info, array, channels, make
        self._bandwidth_hz = channels[0].bandwidth_hz
        self._centre_hz = channels[0].frequency_hz - channels[0].offset_hz
        self._probes: dict[tuple[float, float], _Probe] = {}
        self._window: Window | None = None
        self._humps: list[Hump] = []
        self._tries = 0

    def elsewhere(self, window: Window) -> list[Baseband]:
        """The strongest signal in the capture, unless a channel has it already."""
        probes = [self._on(hump) for hump in self._humps_in(window)[:1]]
        return [probe.select(window) for probe in probes if probe and not self._is_chosen(probe.channel)]

    def wider(self, window: Window, narrow: Baseband, timing: Timing) -> tuple[Baseband, list[Estimate]] | None:
        """A signal that covers this channel and is too wide for it."""
        channel = narrow.channel
        for hump in self._humps_in(window):
            reach_hz = max(hump.high_hz - channel.offset_hz, channel.offset_hz - hump.low_hz)
            if hump.low_hz < channel.offset_hz < hump.high_hz and (
                probe := self._probe(channel.offset_hz, 2 * reach_hz)
            ):
                found = [
                    each
                    for each in probe.estimate(window, timing)
                    if _covers(each, probe.channel.bandwidth_hz, narrow, timing)
                ]
                return (probe.select(window), found) if found else None
        return None

    def beside(self, window: Window, timing: Timing) -> str | None:
        """A note on the strongest signal that no channel has, once."""
        for hump in self._humps_in(window)[:2] if self._tries < _MOST_TRIES else ():
            self._tries += 1
            # One hump may be two signals, with nothing at its centre.
            flanks = (self._near(hump.centre_hz + side * self._bandwidth_hz) for side in (-1, 1))
            for probe in (self._on(hump), *flanks):
                heard = _heard(probe, window, timing)
                if heard and probe and probe.channel.bandwidth_hz == self._bandwidth_hz:
                    heard = _heard(self._near(heard[0]), window, timing)  # the first may have caught only an edge
                if heard and all(
                    abs(heard[0] - each.offset_hz) > TUNING_ROOM / 2 * each.bandwidth_hz for each in self._channels
                ):
                    self._tries = _MOST_TRIES
                    return _naming(self._centre_hz + heard[0], heard[1])
        return None

    def _humps_in(self, window: Window) -> list[Hump]:
        if window is not self._window:
            self._window, self._humps = window, find_humps(window, 2 / self._channels[0].cycle_s)
        return self._humps

    def _is_chosen(self, probe: Channel) -> bool:
        near = (abs(probe.offset_hz - each.offset_hz) < each.bandwidth_hz for each in self._channels)
        return probe.bandwidth_hz == self._bandwidth_hz and any(near)

    def _on(self, hump: Hump) -> _Probe | None:
        """The switch's own sidebands widen a narrow signal's hump by up to a slot rate."""
        width_hz = hump.high_hz - hump.low_hz
        is_narrow = width_hz < self._bandwidth_hz + 1 / self._channels[0].dwell_s
        return self._near(hump.centre_hz, 0 if is_narrow else width_hz)

    def _near(self, offset_hz: float, width_hz: float = 0) -> _Probe | None:
        step_hz = self._bandwidth_hz / 4
        return self._probe(round(offset_hz / step_hz) * step_hz, width_hz)

    def _probe(self, offset_hz: float, width_hz: float) -> _Probe | None:
        """Widths go up in half octaves from the channels' own, as far as the capture has room."""
        steps = math.ceil(2 * math.log2(max(1, width_hz / self._bandwidth_hz)))
        room_hz = self._info.sample_rate_hz - 2 * abs(offset_hz)
        key = offset_hz, min(self._bandwidth_hz * 2 ** (steps / 2), room_hz / TUNING_ROOM)
        if key[1] < self._bandwidth_hz or self._info.centre_hz is None:
            return None
        if key not in self._probes:
            self._probes = dict(list(self._probes.items())[1 - _MOST_PROBES :])
            self._probes[key] = _Probe(
                Channel(self._info, self._array, self._centre_hz + offset_hz, key[1]), self._make
            )
        return self._probes[key]


def _heard(probe: _Probe | None, window: Window, timing: Timing) -> tuple[float, float] | None:
    """The offset and width of a probe's signal."""
    for found in probe.estimate(window, timing) if probe else ():
        if AMBIGUOUS in found.flags:  # then its frequency is in doubt too
            continue
        assert probe
        low_hz, high_hz = found.strength.band_hz or (0, 0)
        return probe.channel.offset_hz + found.strength.centre_hz, high_hz - low_hz
    return None


def _naming(frequency_hz: float, width_hz: float) -> str:
    wide = f"about {rough_frequency(float(f'{width_hz:.2g}'))}" if width_hz > 1e3 else "under 1 kHz"
    return (
        f"nothing is heard on the channel, but there is a signal at {format_frequency(round(frequency_hz, -2))}, "
        f"{wide} wide; for its bearing, give that to --frequency"
    )


def _covers(found: Estimate, probe_hz: float, narrow: Baseband, timing: Timing) -> bool:
    """Whether this wide signal really lies over a narrow channel.

    Undoing the switch for one neighbour smears another, which can look the same. Nulling them does not.
    """
    channel, (low_hz, high_hz) = narrow.channel, found.strength.band_hz or (0, 0)
    width_hz, rows = high_hz - low_hz, rows_of(narrow.channel)
    if AMBIGUOUS in found.flags or width_hz < channel.bandwidth_hz or min(-low_hz, high_hz) < width_hz / 5:
        return False
    if found.slot_phasors is None or not rows.serve(narrow.stop_s - narrow.start_s):
        return True
    power = 10 ** ((found.strength.level_dbfs or 0) / 10) / narrow.scale**2
    due = power * rows.rotation_hz / width_hz  # in one row, as is the noise
    noise = power / 10 ** (found.strength.snr_db / 10) * rows.rotation_hz / probe_hz
    snapshots = fold(narrow, timing).snapshots()
    shares = np.abs(snapshots.to_modes @ (rows.weights(rows.own) @ found.slot_phasors)) ** 2
    inverse = 1 / (snapshots.powers + _GENTLY * due)
    heard = ((snapshots.powers - noise) * inverse**2) @ shares / (inverse @ shares) ** 2
    return bool(np.median(heard) > _LEAST_DUE * max(due, noise))
