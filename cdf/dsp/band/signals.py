"""From pieces to whole signals: joining tones and sidebands, and leaving out the receiver's own images."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from cdf.dsp.band.capture import CELLS, Capture, Grid
from cdf.dsp.band.search import NEAREST_HZ, Piece
from cdf.dsp.measure.strength import occupied_hz
from cdf.dsp.ml.folded.beams import Floats, Matrix
from cdf.dsp.ml.folded.keying import keyed_runs
from cdf.dsp.timing.folding import CYCLES_A_ROW

WIDE_HZ, WIDEST_PACKET_HZ = 25e3, 140e3
_UNLIKE, _DOUBTS = 0.01, 3.0  # two pieces' phasors may differ by this share, and by so many times their variance
_UNLIKE_EDGE = 0.2  # a wide signal's edge, taken alone, gives phasors no better than this
_IN_STEP = 6.0  # standard deviations of the correlation between two envelopes
_LEAST_CORRELATION = 0.15  # since most of an envelope's change may come in a few moments
_TOUCHING_HZ, _MIRRORED_HZ = 500.0, 2000.0
_SIDEBANDS = 3.0  # over m²: each sideband of a ring a wavelength across is under this
_IMAGE, _USUAL_IMAGE = 10**-1.5, 10**-2.5  # of its signal's power: no working receiver is worse, and few are


@dataclass(frozen=True)
class Extent:
    """What a signal is, apart from its bearing. Frequencies count from the capture's centre."""

    centre_hz: float
    low_hz: float
    high_hz: float
    power: float  # against full scale, while it is on the air
    start_s: float
    stop_s: float

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz

    def overlaps(self, other: "Extent", room_hz: float = 0.0) -> bool:
        in_time = self.start_s < other.stop_s and other.start_s < self.stop_s
        return in_time and self.low_hz - room_hz < other.high_hz and other.low_hz < self.high_hz + room_hz

    def mirrored(self) -> "Extent":
        return replace(self, centre_hz=-self.centre_hz, low_hz=-self.high_hz, high_hz=-self.low_hz)


def sideband_shares(rows_away: ArrayLike) -> Floats:
    """The most of a signal's power that switching can put in a row so far from its edge."""
    return np.asarray(_SIDEBANDS / np.maximum(np.square(np.maximum(rows_away, 0.0)), _SIDEBANDS))


def match(one: Matrix, other: Matrix) -> float:
    return float(abs(np.vdot(one, other)) ** 2 / (np.vdot(one, one).real * np.vdot(other, other).real))


def is_image(extent: Extent, phasors: Matrix, of: Extent, its_phasors: Matrix) -> bool:
    """Unequal I and Q add a faint conjugate of every signal, across the centre and from the opposite bearing."""
    if not (extent.power < _IMAGE * of.power and extent.overlaps(of.mirrored(), _MIRRORED_HZ)):
        return False
    # The fainter it is, the likelier an image, and the more its neighbours may have bent it. Part of a wide one has
    # phasors of no use.
    unlike = 1 - match(phasors, its_phasors.conj())
    return unlike < 0.04 or (extent.power < _USUAL_IMAGE * of.power and (unlike < 0.25 or of.width_hz > WIDE_HZ))


class Steady:
    """One or more pieces that are one signal. The first is the strongest."""

    def __init__(self, grid: Grid, capture: Capture, pieces: list[Piece]) -> None:
        self._grid, self._capture, self.pieces = grid, capture, pieces
        self.phasors = pieces[0].joint.phasors(grid.live)
        self.first = min(piece.undone.first for piece in pieces)
        stop = max(piece.undone.first + len(piece.undone.noise) for piece in pieces)
        self.excess: Floats = np.zeros((stop - self.first) * CELLS)  # its power in each cell
        for piece in pieces:
            self.excess[(piece.undone.first - self.first) * CELLS :][: len(piece.undone.excess)] += piece.undone.excess
        self.power = sum(float(piece.undone.powers.sum()) for piece in pieces) + 1e-30
        cell_hz = grid.rotation_hz / CELLS
        self.centre_hz, self.band_hz = occupied_hz(self.excess, grid.offset_hz(self.first + 0.5 / CELLS), cell_hz)

    def touches(self, other: "Steady") -> bool:
        gap_hz = max(self.band_hz[0], other.band_hz[0]) - min(self.band_hz[1], other.band_hz[1])
        return gap_hz < _TOUCHING_HZ or abs(self.centre_hz - other.centre_hz) < NEAREST_HZ

    @cached_property
    def by_cycle(self) -> NDArray[np.float32]:
        """Its power in each cycle, with the noise."""
        total = sum(piece.undone.by_cycle() for piece in self.pieces)
        return np.asarray(total, np.float32)[: self._capture.count] * np.float32(self._capture.share)

    @cached_property
    def runs(self) -> list[tuple[int, int]]:
        """The cycles in which it is on the air."""
        capture, noises = self._capture, np.concatenate([piece.undone.noise for piece in self.pieces])
        keyed = keyed_runs(self.by_cycle, float(noises.sum()), len(noises), capture.time_s(1) - capture.time_s(0))
        return [(0, capture.count)] if keyed is None else [(run.first, run.stop) for run in keyed]

    @property
    def share_on(self) -> float:
        return self.cycles_on / self._capture.count

    @cached_property
    def cycles_on(self) -> int:
        return sum(stop - first for first, stop in self.runs)

    @property
    def is_believable(self) -> bool:
        """A covariance needs some cycles for each row."""
        joint = self.pieces[0].joint
        return self.cycles_on >= min(CYCLES_A_ROW * (joint.stop - joint.first + 2), self._capture.count / 2)

    @cached_property
    def extent(self) -> Extent:
        """A keyed signal's centre is that of its tones, whichever is sent more."""
        capture = self._capture
        centre_hz = self.centre_hz if len(self.pieces) == 1 else sum(self.band_hz) / 2
        power = self.power * capture.count / self.cycles_on / capture.gain
        return Extent(
            centre_hz, *self.band_hz, power, capture.time_s(self.runs[0][0]), capture.time_s(self.runs[-1][1])
        )


def joined(grid: Grid, capture: Capture, pieces: list[Piece]) -> list[Steady]:
    """The strongest first. Pieces from one direction are joined if they touch, are keyed together or are twins."""
    singles = sorted((Steady(grid, capture, [piece]) for piece in pieces), key=lambda each: -each.power)
    if len(singles) < 2:
        return singles
    phasors, centres_hz = np.array([each.phasors for each in singles]), np.array([each.centre_hz for each in singles])
    doubts = np.array([each.pieces[0].joint.doubt.trace() for each in singles]) / phasors.shape[1]
    unlike = 1 - np.abs(phasors @ phasors.conj().T / phasors.shape[1]) ** 2
    akin = unlike < _UNLIKE + _DOUBTS * (doubts + doubts[:, None])
    near = (akin | (unlike < _UNLIKE_EDGE)) & (np.abs(centres_hz - centres_hz[:, None]) < WIDEST_PACKET_HZ)

    def belongs(number: int, members: list[int]) -> bool:
        piece, leader = singles[number], singles[members[0]]
        if leader.band_hz[1] - leader.band_hz[0] > WIDE_HZ and piece.touches(leader):
            return True
        twins = akin[members[0]] & (np.abs(centres_hz + piece.centre_hz - 2 * leader.centre_hz) < _MIRRORED_HZ)
        return bool(akin[members[0], number]) and (
            any(piece.touches(singles[member]) for member in members)
            or any(_are_sidebands(leader, piece, singles[twin]) for twin in np.flatnonzero(twins))
            or any(_are_keyed_together(piece.pieces[0], singles[member].pieces[0], capture.count) for member in members)
        )

    groups: dict[int, list[int]] = {}
    for number in range(len(singles)):
        leaders = (leader for leader in np.flatnonzero(near[number, :number]).tolist() if leader in groups)
        groups.setdefault(next((each for each in leaders if belongs(number, groups[each])), number), []).append(number)
    return [
        singles[leader] if len(members) == 1 else Steady(grid, capture, [singles[m].pieces[0] for m in members])
        for leader, members in groups.items()
    ]


def _are_sidebands(carrier: Steady, one: Steady, other: Steady) -> bool:
    """A tone makes a pair of equal ones, each a line with under half the carrier's power."""
    are_lines = all(each.band_hz[1] - each.band_hz[0] < _MIRRORED_HZ for each in (one, other))
    return are_lines and max(one.power, other.power) < min(carrier.power / 2, 2 * min(one.power, other.power))


def _are_keyed_together(one: Piece, other: Piece, cycles: int) -> bool:
    """The two tones of FSK take turns, and the lobes of a keyed carrier come and go as one."""
    rows = [len(piece.undone.noise) for piece in (one, other)]
    per_cycle = scipy.fft.next_fast_len(2 * max(rows))
    a, b = (piece.undone.envelope(per_cycle)[: per_cycle * cycles] for piece in (one, other))
    # Only the changes count, since two voices swell too slowly to tell. The window's taper swells both ends.
    changes = [np.subtract(each[per_cycle:], each[:-per_cycle])[len(a) // 40 : -len(a) // 40] for each in (a, b)]
    correlation = abs(float(np.corrcoef(changes)[0, 1]))
    return correlation > max(_LEAST_CORRELATION, _IN_STEP / math.sqrt(min(rows) * cycles))
