"""Taking the signals out of a capture one by one, the strongest first."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.band.capture import Capture, Grid
from cdf.dsp.band.joint import Joint, fit_rows, most_rows
from cdf.dsp.band.power_map import Blocks, PowerMap
from cdf.dsp.band.undone import Undone, undo_beside, undo_blindly
from cdf.dsp.ml.folded.beams import Matrix
from cdf.dsp.ml.folded.flaws import FlawedSwitch

_MOST_ROUNDS = 5
_OWN = 0.5  # of the most that a row can give; with less it is someone else's
_GHOST = 60.0  # times the noise: nulling a neighbour can lift a row this far, for the phasors that suit it worst
_SKIRT = 1.6  # times the noise
_SAME = 0.9  # of the match with a signal that has the row already
_TWISTS = 3


@dataclass(frozen=True, eq=False)
class Piece:
    """A run of rows that come from one direction. It may be all of a signal, or one tone of it."""

    joint: Joint
    undone: Undone
    noise: float  # in one row of the capture
    margin: float  # in log-likelihood, over the same with a twist
    waves: Matrix  # A, over as many rows as its sidebands matter in
    start: int  # the first of those
    cycles: int  # in the window


class Search:
    def __init__(self, grid: Grid, blocks: Blocks, capture: Capture, sigma_slots: float) -> None:
        self._grid, self._capture, self._sigma_slots = grid, capture, sigma_slots
        self.map = PowerMap(blocks, capture)
        self._taken = np.zeros((grid.rows, np.count_nonzero(grid.live)), np.complex128)  # each row's latest phasors
        self._spurs: list[int] = []
        self._most_rows = most_rows(grid, capture)
        turns = np.outer(np.arange(-_TWISTS, _TWISTS + 1), np.flatnonzero(grid.live)) / grid.slots
        self._twists = np.exp(-2j * np.pi * turns)
        self._reach = 2 * blocks.size + self._most_rows
        self._far = FlawedSwitch(np.arange(-self._reach, self._reach + 1)[:, None], grid.live)

    def pieces(self) -> Iterator[Piece]:
        while (row := self.map.next_row()) is not None:
            if self.map.unswitched[row] > 0.7 * self.map.power[row] and self._is_spur(row):
                continue
            if piece := self._from(row):
                first, stop, phasors = piece.joint.first, piece.joint.stop, piece.joint.phasors(self._grid.live)
                self.map.open[first:stop] &= self.map.along(phasors, first, stop) < _OWN * self.map.power[first:stop]
                self._taken[first:stop] = phasors
                self.map.explain(piece.waves * np.sqrt(piece.undone.powers), piece.start)
                yield piece

    def cleaned(self, pieces: list[Piece]) -> list[Piece]:
        """Each undone again, now that its neighbours are known."""
        widths = [len(piece.undone.noise) for piece in pieces]
        waves = np.zeros((self._grid.rows, sum(widths) + len(self._spurs)), np.complex128)
        owners = np.repeat(np.arange(len(pieces) + 1), [*widths, len(self._spurs)])
        for number, piece in enumerate(pieces):
            waves[piece.start : piece.start + len(piece.waves), owners == number] = piece.waves * np.sqrt(
                piece.undone.powers
            )
        waves[self._spurs, owners == len(pieces)] = np.sqrt(self.map.unswitched[self._spurs])
        cleaned = []
        for number, piece in enumerate(pieces):
            joint, first = piece.joint, piece.undone.first
            near = waves[joint.start : joint.start + len(joint.covariance)]
            matters = (np.vecdot(near.T, near.T).real > piece.noise) & (owners != number)
            undone = undo_beside(self._capture, joint, piece.noise, near[:, matters])
            cleaned.append(replace(piece, undone=undone.rows(first, first + widths[number])))
        return cleaned

    def _is_spur(self, row: int) -> bool:
        """A line that the switch does not touch stands alone, where a wide signal would fill the rows beside it."""
        spur = self.map.unswitched[max(0, row - 3) : row + 4]
        if spur.min() > self.map.unswitched[row] / 2:
            return False
        start = max(0, row - 2 * self._grid.block)
        waves = np.zeros((4 * self._grid.block + 1, 1), np.complex128)
        waves[row - start] = np.sqrt(self.map.unswitched[row])
        self.map.explain(waves, start)
        self._spurs.append(row)
        return True

    def _from(self, row: int) -> Piece | None:
        grid, phasors, noise = self._grid, self.map.phasors(row), float(self.map.noise[row])
        joint, span = None, self._grown(phasors, row)
        for _ in range(_MOST_ROUNDS):
            if span[0] == span[1]:
                return None
            if not (better := fit_rows(grid, self._capture, *span, phasors, noise, self._sigma_slots)):
                break
            joint, phasors = better, better.phasors(grid.live)
            twist, margin = self._best_twist(phasors, *span)
            row = min(max(row + twist, 0), grid.rows - 1)
            phasors = phasors * self._twists[_TWISTS + twist]
            grown, span = span, self._grown(phasors, row)
            if not twist and abs(grown[0] - span[0]) + abs(grown[1] - span[1]) < 2:
                break
        if joint is None:
            return None
        undone = undo_blindly(self._capture, joint, noise)
        first, stop = undone.part_at(row, grid.rotation_hz)
        if first > joint.first or stop < joint.stop:  # two signals from nearly one direction, or two tones
            span = max(first, joint.first), min(stop, joint.stop)
            joint = (
                fit_rows(grid, self._capture, *span, phasors, noise, self._sigma_slots) if span[1] > span[0] else None
            )
            if joint is None:
                return None
            undone = undo_blindly(self._capture, joint, noise)
        undone = undone.rows(max(first, 0), min(stop, grid.rows))
        return Piece(joint, undone, noise, margin, *self._far_waves(joint, undone), self._capture.count)

    def _grown(self, phasors: Matrix, row: int) -> tuple[int, int]:
        """The rows round this one that these phasors suit, then those of the skirts that fall away from them."""
        low, high = max(0, row - self._most_rows), min(self._grid.rows, row + self._most_rows + 1)
        heard, best, noise = self.map.along(phasors, low, high), self.map.power[low:high], self.map.noise[row]
        is_free = np.abs(self._taken[low:high] @ phasors.conj()) ** 2 < _SAME * len(phasors) ** 2
        clear = (heard > _SKIRT * noise) & is_free
        if not is_free[row - low]:
            return row, row
        suits, faint = (clear & (heard > _OWN * best)).tolist(), (clear & (best < _GHOST * noise)).tolist()
        ends = []
        for step in (-1, 1):
            at = row - low
            while 0 <= at + step < len(suits) and (
                suits[at + step] or (faint[at + step] and heard[at + step] < heard[at])
            ):
                at += step
            ends.append(low + at)
        first = max(ends[0], min(row - self._most_rows // 2, ends[1] + 1 - self._most_rows))
        return first, min(ends[1] + 1, first + self._most_rows)

    def _best_twist(self, phasors: Matrix, first: int, stop: int) -> tuple[int, float]:
        """By how many rows the signal is better moved, with a ramp in h to match; and the margin over the next."""
        heard = np.array(
            [self.map.along(phasors * ramp, first + n, stop + n) for n, ramp in enumerate(self._twists, -_TWISTS)]
        )
        shares = np.maximum(1 - self.map.noise[first] / heard[_TWISTS], 0)
        evidence = self._capture.cycles * (np.log(heard) @ shares)
        second, best = evidence.argsort()[-2:]
        return int(best) - _TWISTS, float(evidence[best] - evidence[second])

    def _far_waves(self, joint: Joint, undone: Undone) -> tuple[Matrix, int]:
        reach = self._reach - len(undone.noise)
        rows: NDArray[np.int64] = undone.first + np.arange(len(undone.noise))
        start, stop = max(0, int(rows[-1]) - reach), min(self._grid.rows, undone.first + reach)
        sidebands = self._far.steer(np.zeros(1, np.intp), joint.values)[0][:, 0]
        return sidebands[np.arange(start, stop)[:, None] - rows + self._reach], start
