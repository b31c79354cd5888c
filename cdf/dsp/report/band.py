"""The whole band, beside any chosen channels: which of its signals are wanted, and the number of each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import format_range
from cdf.dsp.condition.channel import FLAT_CAPTURE
from cdf.dsp.condition.survey import Tuner
from cdf.dsp.condition.windows import Window
from cdf.dsp.report.clipping import despite_clipping
from cdf.dsp.report.picture import Picture, picture_of
from cdf.dsp.report.tracks import Sighted, Tracks
from cdf.dsp.search.band import Searched, require_band, search_band
from cdf.dsp.timing.folding import EDGE_ROWS, fold_capture
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.estimate import Estimate
from cdf.dsp.waves.sweep import Heard, Sweep, Sweeper
from cdf.model.records import RESYNC
from cdf.model.settings import Settings
from cdf.model.stream import StreamInfo, window_in_use_s


@dataclass(frozen=True, eq=False)
class Listed:
    number: int
    frequency_hz: float
    estimate: Estimate


@dataclass(frozen=True, eq=False)
class Listing:
    signals: list[Listed]  # in order of frequency
    picture: Callable[[], Picture]
    sweep: Sweep  # that they were taken from


class BandFinder:
    def __init__(
        self, info: StreamInfo, array: Array, settings: Settings, tuner: Tuner, tracks: Tracks, notes: list[str]
    ) -> None:
        if not array.is_plain:
            raise InputError("--band needs one switch among fixed aerials; for this array, give --frequency")
        if info.centre_hz is None:
            raise InputError("--band needs to know what this source is tuned to; give --centre")
        require_band(len(array.sequence), tuner.dwell_s, info.sample_rate_hz, window_in_use_s(settings, info))
        reach_hz = (int(FLAT_CAPTURE * info.sample_rate_hz / tuner.rotation_hz) - EDGE_ROWS) * tuner.rotation_hz
        low_hz, high_hz = self._heard_hz = info.centre_hz - reach_hz, info.centre_hz + reach_hz
        heard = format_range(round(low_hz, -3), round(high_hz, -3))
        if not settings.scanning and not any(low < high_hz and low_hz < high for low, high in settings.band):
            raise InputError(f"--band lies outside the capture, in which cdf can hear {heard}; change it, or give all")
        if not settings.scanning and any(low and (low < low_hz or high > high_hz) for low, high in settings.band):
            notes.append(f"only the part of the band from {heard} is in this capture")
        if settings.calibration:
            notes += settings.calibration.check(array, False, [info.centre_hz])
        self._live, self._centre_hz = array.live, info.centre_hz
        self._settings, self._tracks, self._notes = settings, tracks, notes
        self._sweeper = Sweeper(array, info.centre_hz, tuner, settings.calibration)
        self._sweeper.beamformer_at(reach_hz)  # which refuses an array that is too large
        self._wanted = lru_cache(maxsize=4)(self._wanted_rows)

    def covers(self, frequency_hz: float) -> bool:
        return self._heard_hz[0] < frequency_hz < self._heard_hz[1] and self._settings.in_band(frequency_hz)

    def search(self, window: Window, timing: Timing) -> Searched | None:
        """None for too short a scrap."""
        fold = fold_capture(window, timing)
        searched = fold and search_band(fold, self._live)
        return searched if searched and searched.size else None

    def listing(self, searched: Searched, window: Window) -> Listing:
        fold, most, least_db = searched.fold, self._settings.most_signals, self._settings.squelch_db
        first = round(fold.low_hz * fold.cycle_s + 0.5)
        sweep = self._sweeper.sweep(searched, self._wanted(first, len(fold), float(f"{1 / fold.cycle_s:.4g}")), most)
        heard = [
            Heard(each.signal, despite_clipping(each.estimate, window))
            for each in sweep.heard
            if self._settings.in_band(self._centre_hz + each.signal.extent.centre_hz)
            and (least_db is None or each.estimate.strength.snr_db >= least_db)
        ]
        if len(heard) > most:
            self._notes.append(
                f"more than {most} signals are on the air, so only the strongest are given; raise --most-signals"
            )
        # A wrong timing smears signals into ghosts, and so does chance; only a sure sighting is a new signal.
        sightings = [
            Sighted(
                self._centre_hz + each.signal.extent.centre_hz,
                each.signal.extent.width_hz,
                each.estimate.bearing_deg,
                each.is_sure and RESYNC not in fold.timing.flags,
            )
            for each in heard[:most]
        ]
        tracks = self._tracks.assign(sightings, fold.count * fold.cycle_s)
        named = [(track, each) for track, each in zip(tracks, heard, strict=False) if track]
        signals = [Listed(track.number, track.frequency_hz, each.estimate) for track, each in named]
        drawn = [(track.number, each.signal) for track, each in named]
        picture = partial(picture_of, sweep.leftover, self._centre_hz, drawn)
        return Listing(sorted(signals, key=lambda signal: signal.frequency_hz), picture, sweep)

    def _wanted_rows(self, first: int, count: int, rotation_hz: float) -> NDArray[np.bool_]:
        """Those in which a wanted signal may peak. Rows count from the one at the capture's centre."""
        middles_hz = self._centre_hz + (first + np.arange(count)) * rotation_hz
        near = [np.abs(middles_hz - middles_hz.clip(low, high)) < 3 * rotation_hz for low, high in self._settings.band]
        return np.asarray(np.any(near, axis=0))
