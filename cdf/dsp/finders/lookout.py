"""Looking beyond the chosen channels: for a signal to time the switch by, a wide one, or one beside them."""

import numpy as np

from cdf.base.units import format_frequency, rough_frequency
from cdf.dsp.condition.channel import TUNING_ROOM, Baseband, Channel
from cdf.dsp.condition.windows import Window
from cdf.dsp.humps import Hump, find_humps
from cdf.dsp.probes import Probe, Probes
from cdf.dsp.timing.folding import fold, rows_of
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.estimate import Estimate
from cdf.model.records import AMBIGUOUS

_GENTLY = 0.01  # of a row's power: weaker modes are not nulled, in case they are the signal itself
_LEAST_DUE = 0.25  # of its mean density: FM by a tone has 0.64 in its middle
_MOST_TRIES = 50  # windows in which to try naming a signal beside the channel; a spur would be tried for ever


class Lookout:
    def __init__(self, channels: list[Channel], probes: Probes) -> None:
        self._channels, self._probes = channels, probes
        self._bandwidth_hz = channels[0].bandwidth_hz
        self._centre_hz = channels[0].frequency_hz - channels[0].offset_hz
        self._window: Window | None = None
        self._humps: list[Hump] = []
        self._tries = 0

    def elsewhere(self, window: Window) -> list[Baseband]:
        """The strongest signal in the capture, unless a channel has it already."""
        probes = [self._probes.on(hump) for hump in self._humps_in(window)[:1]]
        return [probe.select(window) for probe in probes if probe and not self._is_chosen(probe.channel)]

    def wider(self, window: Window, narrow: Baseband, timing: Timing) -> tuple[Baseband, list[Estimate]] | None:
        """A signal that covers this channel and is too wide for it."""
        channel = narrow.channel
        for hump in self._humps_in(window):
            reach_hz = max(hump.high_hz - channel.offset_hz, channel.offset_hz - hump.low_hz)
            if hump.low_hz < channel.offset_hz < hump.high_hz and (
                probe := self._probes.at(channel.offset_hz, 2 * reach_hz)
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
            flanks = (self._probes.near(hump.centre_hz + side * self._bandwidth_hz) for side in (-1, 1))
            for probe in (self._probes.on(hump), *flanks):
                heard = _heard(probe, window, timing)
                if heard and probe and probe.channel.bandwidth_hz == self._bandwidth_hz:
                    heard = _heard(
                        self._probes.near(heard[0]), window, timing
                    )  # the first may have caught only an edge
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


def _heard(probe: Probe | None, window: Window, timing: Timing) -> tuple[float, float] | None:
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
