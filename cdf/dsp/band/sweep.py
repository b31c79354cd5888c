"""One window of the whole band, from its folded spectrum to a bearing for each signal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from cdf.array.calibration import Band
from cdf.array.geometry import Array
from cdf.dsp.band.capture import CELLS, Capture, Grid
from cdf.dsp.band.packets import Packets
from cdf.dsp.band.picture import Picture, picture_of
from cdf.dsp.band.power_map import Blocks
from cdf.dsp.band.search import Claim, Search
from cdf.dsp.band.signals import WIDE_HZ, WIDEST_PACKET_HZ, Extent, Steady, is_image, joined, sideband_shares
from cdf.dsp.band.tracks import Sighted, Tracks
from cdf.dsp.condition.channel import Channel
from cdf.dsp.condition.setup import Setup
from cdf.dsp.condition.windows import Window
from cdf.dsp.measure.measurement import SURE_TURNS, Guess, Measurement, Response, doubt_turns, in_all_slots
from cdf.dsp.measure.strength import Strength
from cdf.dsp.ml.estimator import MaximumLikelihood, read_wave
from cdf.dsp.ml.folded.beams import Floats
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.beamformer import Beamformer
from cdf.dsp.waves.estimate import USELESS_DEG, Estimate, Estimator
from cdf.model.records import AMBIGUOUS, RESYNC, is_vague
from cdf.model.settings import Settings

_LEFT_OVER = 3e-3  # of a signal's power, once it has been taken away
_SPOILT = 0.01  # of a burst's power: it leaks into steady signals, and comes back as this when they are taken away
_CLEAR_BURST_DB = 8.0  # a fainter burst that fits no one wave is more likely sidebands than a signal among reflections
_LOBE = 0.1  # of a signal's power: square keying puts 0.05 in its first side lobe
_LASTING = 0.6  # of the window: a burst is shorter
_SPARE_PIECES = 16  # beyond the signals that are wanted: tones, images and locked-out stations


@dataclass(frozen=True, eq=False)
class Signal:
    number: int
    frequency_hz: float
    estimate: Estimate


@dataclass(frozen=True, eq=False)
class Sweep:
    signals: list[Signal]  # in order of frequency
    is_crowded: bool  # weaker ones were left out
    picture: Callable[[], Picture]


@dataclass(frozen=True, eq=False)
class _Found:
    extent: Extent
    estimate: Estimate
    steady: Steady | None = None

    @property
    def is_sure(self) -> bool:
        """Whether it must be a signal. A strong steady one is, even if its bearing is in doubt."""
        found = self.estimate
        is_clear = self.steady is not None and self.steady.pieces[0].is_clear
        is_clear &= not found.stretch_s and self.extent.width_hz < WIDE_HZ
        if self.steady is None and found.flags and found.strength.snr_db < _CLEAR_BURST_DB:
            return False
        return is_clear or not (AMBIGUOUS in found.flags or is_vague(found.sigma_deg, found.flags))


@lru_cache(maxsize=64)
def _beamformer(array: Array, frequency_hz: float, band: Band | None) -> Beamformer:
    return Beamformer(array, frequency_hz, band)


class Sweeper:
    def __init__(
        self, grid: Grid, centre_hz: float, array: Array, settings: Settings, least_hz: float, tracks: Tracks
    ) -> None:
        """`least_hz` is the width in which a narrower signal's SNR is given."""
        self._grid, self._centre_hz, self._array, self._settings = grid, centre_hz, array, settings
        self._least_hz, self._tracks, self._blocks = least_hz, tracks, Blocks(grid)
        plain = Settings(calibration=settings.calibration)

        def make(channel: Channel) -> Estimator:
            return MaximumLikelihood(Setup(array, channel, plain))

        self._packets = Packets(grid, centre_hz, array, least_hz, make)
        self._beamformer_at(grid.offset_hz(grid.rows))  # which refuses an array that is too large

    def sweep(self, window: Window, timing: Timing) -> Sweep | None:
        grid, most = self._grid, self._settings.most_signals
        if (capture := grid.fold(window, timing)) is None:
            return None
        search = Search(grid, self._blocks, capture, timing.sigma_slots)
        pieces = [search.piece(claim) for claim in list(self._enough(search.claims()))]
        steady = [each for each in joined(grid, capture, [p for p in pieces if not p.is_leak]) if each.is_believable]
        rest, left_over = _without([each for each in steady if self._lasts(each)], capture)
        noise = search.map.noise
        packets = list(self._packets.find(capture, rest, noise + left_over, timing.sigma_slots))
        sources = [(each.extent, in_all_slots(each.phasors, grid.live)) for each in steady]
        sources += [(extent, found.slot_phasors) for extent, found in packets if found.slot_phasors is not None]
        centres_hz, widths_hz = np.array([(each.centre_hz, each.width_hz) for each, _ in sources]).reshape(-1, 2).T

        def is_news(extent: Extent, phasors: NDArray[np.complex128] | None) -> bool:
            across = np.abs(centres_hz + extent.centre_hz) < widths_hz + extent.width_hz + self._least_hz
            is_own = phasors is not None and any(is_image(extent, phasors, *sources[n]) for n in across.nonzero()[0])
            return not is_own and self._is_wanted(extent.centre_hz)

        wanted = [each for each, source in zip(steady, sources, strict=False) if is_news(*source)]
        found = [_Found(each.extent, one, each) for each in wanted[: most + 1] for one in self._read(each, capture)]
        found = [each for each in found if not self._is_fringe(each, found)]
        for extent, estimate in packets:
            if is_news(extent, estimate.slot_phasors):
                found = self._with_packet(found, _Found(extent, estimate))
        least_db, floor = self._settings.squelch_db, float(np.median(noise)) / capture.gain
        found = [
            replace(each, estimate=self._measured(each, floor))
            for each in sorted(found, key=lambda each: -each.extent.power)
            if each.estimate.sigma_deg < USELESS_DEG
        ]
        found = [each for each in found if least_db is None or each.estimate.strength.snr_db >= least_db]
        named = self._named(found[:most], window, RESYNC not in timing.flags)
        drawn = [(signal.number, each.steady or each.extent) for signal, each in named]
        return Sweep(
            sorted((signal for signal, _ in named), key=lambda signal: signal.frequency_hz),
            len(found) > most,
            partial(picture_of, grid, capture, self._centre_hz, rest, noise, drawn),
        )

    def _enough(self, claims: Iterator[Claim]) -> Iterator[Claim]:
        """They come roughly in order of strength, and some will be joined or left out."""
        wanted = 1.5 * self._settings.most_signals + _SPARE_PIECES
        for claim in islice(claims, round(4 * wanted)):
            yield claim
            wanted -= self._is_wanted(self._grid.offset_hz((claim.joint.first + claim.joint.stop) / 2))
            if wanted < 0:
                return

    def _is_wanted(self, offset_hz: float) -> bool:
        return self._settings.in_band(self._centre_hz + offset_hz)

    def _lasts(self, signal: Steady) -> bool:
        """If not, it is better measured as a burst."""
        is_narrow = signal.extent.width_hz < self._least_hz
        return signal.share_on >= _LASTING or (is_narrow and signal.cycles_on >= 1.5 * self._grid.block)

    def _is_fringe(self, one: _Found, found: list[_Found]) -> bool:
        """What fits no one wave is most likely a stray part of a stronger or wider signal that it lies against.

        Fast keying has lobes as wide as itself, further out, and each is too flat to give good phasors alone.
        """
        extent = one.extent
        for other in found if one.estimate.flags else ():
            is_wide, is_stronger = other.extent.width_hz > WIDE_HZ, other.extent.power > extent.power
            is_lobe = extent.width_hz > self._least_hz and extent.power < _LOBE * other.extent.power
            room_hz = WIDEST_PACKET_HZ if is_lobe and is_wide else self._grid.rotation_hz / 2
            if other.extent.overlaps(extent, room_hz) and (is_stronger or (is_wide and not other.estimate.flags)):
                return True
        return False

    def _with_packet(self, found: list[_Found], packet: _Found) -> list[_Found]:
        """A stronger signal's sidebands are no packet. Nor are a packet's tones and sidebands other signals."""
        extent = packet.extent
        rivals = [each for each in found if not (each.steady and self._lasts(each.steady))]
        if any(self._hides(each.extent, extent, _LEFT_OVER) for each in found if each not in rivals):
            return found
        if packet.estimate.flags and any(
            each.extent.overlaps(extent, math.inf) and extent.power < _SPOILT * each.extent.power for each in rivals
        ):
            return found
        over = [each for each in rivals if self._hides(each.extent, extent, 2.0)]
        # A sure packet is the better measure, unless it is only a part, or an earlier one has it already.
        if any(
            each.is_sure and not (packet.is_sure and each.steady and each.extent.power < 2 * extent.power)
            for each in over
        ):
            return found
        return [
            each for each in found if each not in rivals or not (each in over or self._hides(extent, each.extent, 2.0))
        ] + [packet]

    def _hides(self, strong: Extent, weak: Extent, share: float) -> bool:
        """Whether this share of one signal, with its sidebands, could be taken for the other."""
        rows_away = max(strong.low_hz - weak.centre_hz, weak.centre_hz - strong.high_hz) / self._grid.rotation_hz
        return strong.overlaps(weak, math.inf) and weak.power < share * strong.power * float(sideband_shares(rows_away))

    def _beamformer_at(self, offset_hz: float) -> Beamformer:
        """One serves for a thousandth of the frequency, which is finer than an array's size is known."""
        hz = math.exp(round(math.log(max(self._centre_hz + offset_hz, 1e3)), 3))
        return _beamformer(self._array, hz, self._settings.calibration and self._settings.calibration.nearest(hz))

    def _read(self, signal: Steady, capture: Capture) -> list[Estimate]:
        live, piece, extent = self._grid.live, signal.pieces[0], signal.extent
        beamformer, count, doubt = self._beamformer_at(extent.centre_hz), len(signal.phasors), piece.joint.doubt
        response = Response(signal.phasors, doubt[:count, :count], float(doubt[count:, count:].trace()) / count)
        slot_phasors, rivals = in_all_slots(signal.phasors, live), []
        if (sigma_turns := doubt_turns(piece.margin)) > SURE_TURNS:
            phases_rad = np.angle(slot_phasors)
            best_rad, *rivals = beamformer.untwisted(Guess(phases_rad, sigma_turns, response.phase_variance))
            if not np.allclose(best_rad, phases_rad):  # it lies a row away; the next window may place it
                return []
        snr_db = 10 * math.log10(signal.power * self._grid.rotation_hz / (piece.noise * self._in_hz(extent)))
        bounds_s = None if signal.cycles_on == capture.count else (extent.start_s, extent.stop_s)
        return read_wave(beamformer, Measurement(response, slot_phasors, Strength(snr_db), bounds_s, rivals))

    def _in_hz(self, extent: Extent) -> float:
        return max(extent.width_hz, self._least_hz)

    def _measured(self, found: _Found, noise: float) -> Estimate:
        """With its strength as the record wants it. `noise` is that in one row."""
        extent = found.extent
        snr_db = 10 * math.log10(extent.power * self._grid.rotation_hz / (noise * self._in_hz(extent)))
        band_hz = extent.low_hz - extent.centre_hz, extent.high_hz - extent.centre_hz
        return replace(found.estimate, strength=Strength(snr_db, 10 * math.log10(extent.power), 0.0, band_hz))

    def _named(self, found: list[_Found], window: Window, is_timed: bool) -> list[tuple[Signal, _Found]]:
        """A wrong timing smears signals into ghosts, and so does chance; only a sure sighting is a new signal."""
        sightings = [
            Sighted(
                self._centre_hz + extent.centre_hz,
                extent.width_hz,
                each.estimate.bearing_deg,
                is_timed and each.is_sure,
            )
            for each in found
            for extent in [each.extent]
        ]
        tracks = self._tracks.assign(sightings, window.duration_s)
        return [
            (Signal(track.number, track.frequency_hz, each.estimate), each)
            for track, each in zip(tracks, found, strict=True)
            if track
        ]


def _without(signals: list[Steady], capture: Capture) -> tuple[NDArray[np.complex64], Floats]:
    """The spectrum less these signals and their sidebands; and the most that their flaws may have left in each row."""
    rest, left_over = capture.spectrum.copy(), np.zeros(len(capture.spectrum))
    rows = np.arange(len(rest))
    for signal in signals:
        away = np.maximum(signal.first + 1 - rows, rows + 2 - signal.first - len(signal.excess) // CELLS)
        left_over += _LEFT_OVER * float(signal.by_cycle.max()) * sideband_shares(away)
        for piece in signal.pieces:
            near = rest[piece.start : piece.start + len(piece.waves)]
            blas.cgemm(-1.0, piece.undone.spectrum.T, piece.waves.T, 1.0, near.T, overwrite_c=1)  # near −= A·z
    return rest, left_over
