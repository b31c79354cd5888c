"""From a rough h to the likeliest, by Fisher scoring.

With A = [B_l·h] for the signal's rows, a beam W (W·A = 1, all else nulled) gives its own spectrum z = W·Y with the
switching undone. An error δ in h does two things, and each is evidence of it:

- It leaves δA·z outside the span of A. That is weighted by the inverse of whatever else is there.
- It copies each row of z into the others, by D = W·δA. True rows are uncorrelated, so a row l' that has some of row l
  in it shows D[l', l], and shows it best in the columns where l is strong and l' is empty.

Three flaws are fitted with h, so that they do not pass for it: a late start to every slot, a dead time at the
edges, and leakage into an all-off slot.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.folding import Rows, Snapshots
from cdf.dsp.ml.folded.spectrum import weigh_columns

_MOST_ROUNDS = 6
_FLAW = 0.05  # the likely size of dead time in slots, and of leakage in amplitude: 1.5 µs in 30, and eight at −35 dB
_LOADING = 4.0  # times the noise: the beam leaves weaker modes alone, since they may be chance
_MISMATCH = 0.02  # of the signal's power: or they may be the signal itself, through a filter that is not in the model
_UNKNOWN = 0.05  # of a steering vector, the share that may be wrong when the power is first measured
_OWN_SHARE = 0.8  # of a row's power that must fit h; a row with less is partly a neighbour's, and is nulled
_LONGEST_STEP = 0.4  # radians or nepers: beyond that the slopes mean little
_TRIAL_LOADINGS = np.logspace(0, 10, 31)[:, None]

Matrix = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Fit:
    phasors: Matrix  # of the live slots, with a mean power of one
    covariance: NDArray[np.float64]  # of their phases, then their levels
    rows: NDArray[np.int64]  # that the signal was taken from
    spectrum: NDArray[np.complex64]  # z
    noise: NDArray[np.float64]  # its power in each of those rows
    excess: NDArray[np.float32]  # the signal's power in each column, where that is clear of the noise
    spills: bool  # beyond the channel's own rows

    @cached_property
    def power(self) -> float:
        """Of the signal. A faint line is better measured in its own few columns, which hold less noise."""
        whole, clear = float(np.vdot(self.spectrum, self.spectrum).real - self.noise.sum()), float(self.excess.sum())
        return clear if 0 < clear < self.noise.mean() else max(whole, clear)


def beam(steering: Matrix, inverse: NDArray[np.float64]) -> Matrix:
    """W = (AᴴR⁻¹A)⁻¹·AᴴR⁻¹, for A in the modes of R."""
    pulled = steering.conj().T * inverse
    return np.asarray(np.linalg.solve(pulled @ steering, pulled))


def loading(snapshots: Snapshots, shares: NDArray[np.float64]) -> tuple[float, float]:
    """What to add to the modes' powers before nulling them, and the power of the signal that has these shares of them.

    The power is robust Capon's: with a loading so heavy that a slightly wrong steering vector does not null it.
    """
    powers, trials = snapshots.powers, snapshots.noise * _TRIAL_LOADINGS
    unreached = (trials / (trials + powers)) ** 2 @ shares
    inverse = 1 / (powers + trials[np.searchsorted(unreached[:-1], _UNKNOWN * shares.sum()), 0])
    power = float(shares @ (powers * inverse**2)) / float(shares @ inverse) ** 2
    return _LOADING * snapshots.noise + _MISMATCH * power, power


class Fitter:
    def __init__(self, rows: Rows, live: NDArray[np.bool_]) -> None:
        slots = len(live)
        self._live, self._own = live, rows.own
        self._wider = rows.weights(np.arange(rows.own[0] - 1, rows.own[-1] + 2))[:, :, live]
        harmonic = (rows.numbers[:, None] - rows.own) / slots
        self._late = -2j * np.pi * harmonic  # the slope of log B with a late start
        self._weights = rows.weights(rows.own)
        self._dead = -(np.cos(np.pi * harmonic) / slots)[:, :, None] * np.exp(
            self._late[:, :, None] * (np.arange(slots) + 0.5)
        )
        # The unknowns are each slot's phase, each slot's level, the dead time and the lateness.
        self._wanted = np.flatnonzero(np.concatenate([live, live, [False, False]]))
        self._prior = np.concatenate([~live, ~live, [True, False]]) / _FLAW**2
        self._common = np.zeros((2 * slots + 2,) * 2)  # a phase or a level common to all changes nothing
        self._common[:slots, :slots] = self._common[slots:-2, slots:-2] = np.outer(live, live) / slots**2
        self._columns = np.concatenate([np.arange(slots), np.arange(slots + 2)])

    def fit(self, snapshots: Snapshots, seed: Matrix, sigma_slots: float) -> Fit | None:
        """`sigma_slots` is the doubt in the timing."""
        live, slots = self._live, len(self._live)
        kept, load, spills = self._own_rows(snapshots, seed)
        weights, dead_slope, late_slope = self._weights[:, kept], self._dead[:, kept], self._late[:, kept]
        phasors, flaws = np.zeros(slots, np.complex128), np.zeros(2)
        phasors[live] = seed
        prior = self._prior.copy()
        prior[-1] = max(sigma_slots, 1e-5) ** -2
        for number in range(_MOST_ROUNDS):
            turn = np.exp(late_slope * flaws[1])
            slopes = np.empty((*turn.shape, slots + 2), np.complex128)
            np.multiply(weights + flaws[0] * dead_slope, turn[:, :, None], out=slopes[:, :, :slots])
            steering = slopes[:, :, :slots] @ phasors
            slopes[:, :, -2], slopes[:, :, -1] = (dead_slope @ phasors) * turn, steering * late_slope
            unit = np.where(live, phasors, 1)
            score, information, spectrum, noise, excess = _score(
                snapshots, steering, slopes, load, np.concatenate([1j * unit, unit, [1, 1]]), self._columns, not number
            )
            size = float(information.trace())
            if not size > 0:
                return None
            score -= prior * np.concatenate([phasors.imag, phasors.real, flaws])
            covariance = np.linalg.inv(information + size * self._common + np.diag(prior + 1e-9 * size))
            step = covariance @ score
            settled = step @ score < 3 * len(step)
            step /= max(1.0, float(np.abs(step).max()) / _LONGEST_STEP)
            phasors, flaws = phasors + unit * (1j * step[:slots] + step[slots:-2]), flaws + step[-2:]
            phasors *= math.sqrt(len(seed)) / np.linalg.norm(phasors[live])
            if settled:
                break
        wanted = covariance[self._wanted][:, self._wanted]
        return Fit(phasors[live], wanted, self._own[kept], spectrum, noise, excess, spills)

    def _own_rows(self, snapshots: Snapshots, seed: Matrix) -> tuple[NDArray[np.intp], float, bool]:
        """The rows that hold this signal or nothing; the beam's loading; and whether the signal goes on beyond them.

        Nulling everything leaves 1/P = 1/(what a gentle beam passes) + (misfit of h)/noise. The strongest row gives
        the misfit, and a row that loses more than that explains has someone else in it.
        """
        steering, powers = snapshots.to_modes @ (self._wider @ seed), snapshots.powers
        shares = np.abs(steering) ** 2
        strict = 1 / ((1 / powers) @ shares)
        top = 1 + int(strict[1:-1].argmax())
        load, power = loading(snapshots, shares[:, top])
        gentle = (powers / (powers + load) ** 2) @ shares / ((1 / (powers + load)) @ shares) ** 2
        left = 1 - np.count_nonzero(powers > snapshots.noise) / (snapshots.cycles + len(powers))  # by chance
        fits = strict * (1 / gentle + max(0.0, 1 / strict[top] - 1 / power)) > _OWN_SHARE * left
        if not fits[1:-1].all():  # no one else can be in a row if there is less outside all of them than in it
            basis = np.linalg.qr(steering[:, 1:-1])[0]
            fits |= gentle > float((powers - snapshots.noise) @ (1 - (np.abs(basis) ** 2).sum(axis=1)))
        fits[top] = True
        beyond = (gentle - snapshots.noise / shares.sum(axis=0))[[0, -1]] > (gentle[top] - snapshots.noise) / 4
        return np.flatnonzero(fits[1:-1]), load, bool(beyond.any())


def _score(
    snapshots: Snapshots,
    steering: Matrix,
    slopes: Matrix,
    load: float,
    units: Matrix,
    columns: NDArray[np.intp],
    rough: bool,
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.complex64], NDArray[np.float64], NDArray[np.float32]]:
    """The slope and the curvature of the log-likelihood; then z, its noise and its clear excess.

    `slopes` is ∂A as [row, signal's row, direction]. Real unknown n moves A along units[n]·slopes[:, :, columns[n]].
    """
    to_modes, floor, spectrum = snapshots.to_modes, snapshots.noise, snapshots.spectrum
    count, own, directions = slopes.shape
    steering, slopes = to_modes @ steering, to_modes @ slopes.reshape(count, -1)
    gentle, strict = 1 / (snapshots.powers + load), 1 / snapshots.powers
    passing, strict_beam = beam(steering, gentle), beam(steering, strict)
    signal = (passing @ to_modes).astype(np.complex64) @ spectrum
    noise = passing @ passing.conj().T * floor
    weighed = weigh_columns(signal, noise.diagonal().real.copy(), rough)

    # Outside the span of A. The beam takes back some of what lies in a strong mode, which flattens the slope there.
    copies = passing @ slopes
    outside = (slopes - steering @ strict_beam @ slopes) * strict[:, None]
    taken_back = (slopes - steering @ copies) * (gentle * (floor + load))[:, None]
    residue = to_modes @ (spectrum @ weighed.conjugate.T) * ((floor + load) / load)
    outside = outside.reshape(count * own, directions).conj().T
    score = outside @ residue.ravel()
    information = outside @ (taken_back.reshape(count, own, directions) * weighed.energy[:, None]).reshape(
        -1, directions
    )
    score, information = score * snapshots.cycles, information * snapshots.cycles

    # Inside it.
    copies = copies.reshape(own, own, directions) * (1 - np.eye(own))[:, :, None]
    flat, share = copies.reshape(own * own, directions), snapshots.cycles / spectrum.shape[1]
    score += flat.conj().T @ (weighed.cross - noise / spectrum.shape[1] * weighed.chance).ravel() * share
    information += (flat.conj().T * weighed.contrast.ravel()) @ flat * share
    mirrored = (flat.T * weighed.overlap.ravel()) @ copies.transpose(1, 0, 2).reshape(own * own, directions) * share

    pick = np.ix_(columns, columns)
    real = (units.conj()[:, None] * information[pick] * units + units[:, None] * mirrored[pick] * units).real
    return 2 * (units.conj() * score[columns]).real, real + real.T, signal, noise.diagonal().real, weighed.excess
