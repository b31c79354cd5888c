"""What a real array may be like, before anything has been heard.

A level wave from the bearing θ gives the aerials

    A(θ) = e^{γ + δ·(sin θ, cos θ)} ⊙ (B(θ) + Σ_j c_j·K_j·a(θ) + Σ_mn r_mn·f_m(θ)·u_n).

B is the calibration that there was, or else the plane wave a. γ is the cables, and δ how far each whip is out of place.
Each K_j joins the aerials that are one distance apart, which on a ring is all that coupling can do; the last c is a
mast. Those three are the *leads*. The rest is the *ripple* that a car adds: f_m is a harmonic of the bearing, and u_n a
mode of scatter from all round, since a car scatters as a street does. The unknowns are the real and imaginary parts of
γ, δ, c and r. Each is Gaussian, with a variance that the fit adjusts.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import MOST_HARMONICS, Band, as_pairs
from cdf.array.geometry import Array
from cdf.array.manifold import Manifold, Vectors
from cdf.array.steering import electrical_rad, horizon, steering
from cdf.numeric.matrices import Floats

POINTS = 360  # of a table, round the compass
COMPASS_RAD = np.radians(np.arange(POINTS, dtype=np.float64))
_WAYS = horizon(COMPASS_RAD)
# Powers that NEC-2 gives for several cars, on 2 m and 70 cm.
_CABLES, _COUPLING, _RIPPLE = 0.02, 0.06, 0.06
_OUT_OF_PLACE_M = 0.01
_OWN_SHARE = 0.02  # of the strongest mode's ripple, that any mode has
_MOST_DISTANCES = 8
_MOST_RIPPLES = 320  # complex unknowns; the work goes as their cube
UNLEARNT = 4.0, 0.06  # the doubt of an array on a car before any learning, as `Band` has it
STRONG_MODE = 0.1  # of an aerial's power


def table_of(array: Array, frequency_hz: float, band: Band | None) -> Vectors:
    """[point, aerial]: what a calibration expects."""
    manifold = Manifold(array, frequency_hz, band)
    return np.asarray(manifold.heard_from(horizon(COMPASS_RAD))[:, manifold.live] @ array.slots_to_aerials.T)


def smoothest_harmonic(array: Array, frequency_hz: float) -> float:
    """Of the bearing, beyond which a car's ripple dies away. NEC-2 gives 4.3 on 2 m and 7.4 on 70 cm."""
    return 1.3 * float(np.linalg.norm(electrical_rad(array.used_positions_m, frequency_hz), axis=1).max()) + 2.7


def modes_of(table: Vectors) -> tuple[Floats, Vectors]:
    """The powers of scatter from all round, and its modes as [aerial, mode]."""
    powers, modes = np.linalg.eigh(table.T @ table.conj())
    return np.maximum(powers, 0) * (len(powers) / powers.sum()), modes


def look_up(table: Vectors, bearings_rad: Floats) -> tuple[Vectors, Vectors]:
    """Its values and its slopes there."""
    place = bearings_rad * (POINTS / math.tau)
    below = np.floor(place).astype(np.intp)
    first, step = table[below % POINTS], table[(below + 1) % POINTS] - table[below % POINTS]
    return first + (place - below)[:, None] * step, step * (POINTS / math.tau)


class Model:
    def __init__(self, array: Array, frequency_hz: float, base: Band | None) -> None:
        self.frequency_hz, self._base = frequency_hz, base
        positions_rad = electrical_rad(array.used_positions_m, frequency_hz)
        self.count = count = len(positions_rad)
        self.plane = steering(positions_rad, horizon(COMPASS_RAD))
        self.base_gains = base.gain_vector if base else np.ones(count, np.complex128)
        self.base_sigma_deg = float(np.median([base.doubt_at(deg)[0] for deg in range(0, 360, 15)])) if base else 0.0
        self.base = table_of(array, frequency_hz, base) / self.base_gains
        self._rim_rad = float(np.linalg.norm(positions_rad, axis=1).max())
        smoothest = smoothest_harmonic(array, frequency_hz)
        top = min(math.ceil(1.65 * smoothest), (_MOST_RIPPLES // count - 1) // 2, MOST_HARMONICS // 2)
        self._orders = np.arange(1, top + 1)
        powers, self.modes = modes_of(self.plane)

        # No look shows the size of A, and a smaller A would need smaller unknowns. So none of them may change it.
        self._joins, nearness = _joins(positions_rad)
        coupled = np.dstack([np.einsum("jkl,tl->tkj", self._joins, self.plane), np.ones((POINTS, count))])
        self._shares = np.tensordot(self.base.conj(), coupled, 2) / np.vdot(self.base, self.base)
        self._coupled = coupled - self.base[:, :, None] * self._shares
        sizing = self.harmonics(COMPASS_RAD).T @ (self.base @ self.modes.conj()) / POINTS
        self.sizing = np.pad(sizing.ravel(), (3 * count + len(self._shares), 0))  # the ripple is kept square to this

        orders = np.concatenate([[0], self._orders, self._orders])
        by_order, by_mode = 1 / (1 + (orders / smoothest) ** 8), powers + _OWN_SHARE * powers.max()
        ripple = _RIPPLE * count * np.outer(by_order / by_order.sum(), by_mode / by_mode.sum())
        moved = electrical_rad(np.full(2 * count, _OUT_OF_PLACE_M), frequency_hz) ** 2
        leads = np.concatenate([np.full(count, _CABLES), moved, _COUPLING * nearness**2, [_COUPLING / 4]])
        self.leads = 2 * len(leads)  # the unknowns that come before the ripple
        self.variances: Floats = np.concatenate([leads, ripple.ravel()]).repeat(2) / 2
        self.variances[2 * count : 6 * count] *= np.tile([0.2, 1.8], 2 * count)  # it moves phases, and hardly levels
        # Sets of unknowns whose variances are adjusted together: by their kind, then the ripple by harmonic and mode.
        in_ripple = np.broadcast_arrays(orders[:, None] // 2, powers < STRONG_MODE)
        kinds = np.repeat([0, 1, 2, 3], [count, 2 * count, len(leads) - 3 * count, ripple.size])
        self.sets = [each.repeat(2) for each in (kinds, *(np.pad(k.ravel() + 1, (len(leads), 0)) for k in in_ripple))]

    def harmonics(self, bearings_rad: Floats) -> Floats:
        """f as [bearing, m], each with a mean power of one."""
        angles_rad = bearings_rad[:, None] * self._orders
        return np.hstack([np.ones((len(angles_rad), 1)), *(math.sqrt(2) * f(angles_rad) for f in (np.cos, np.sin))])

    def gains(self, unknowns: Floats) -> Vectors:
        return np.asarray(self.base_gains * np.exp(unknowns.view(np.complex128)[: self.count]))

    def table(self, unknowns: Floats) -> Vectors:
        """A without its cables."""
        _, moved, coupling, ripple = self._parts(unknowns)
        rippled = self.harmonics(COMPASS_RAD) @ (ripple.reshape(-1, self.count) @ self.modes.T)
        return np.asarray((self.base + self._coupled @ coupling + rippled) * np.exp(_WAYS @ moved.reshape(2, -1)))

    def lead_slopes(self, values: Vectors, bearings_rad: Floats) -> Vectors:
        """∂A/∂(γ, δ, c) as [bearing, aerial, unknown], where A has these values."""
        coupled = self._coupled[np.rint(bearings_rad * (POINTS / math.tau)).astype(np.intp) % POINTS]
        own = values[:, :, None] * np.eye(self.count)
        return np.concatenate([own, *(own * way[:, None, None] for way in horizon(bearings_rad).T), coupled], axis=2)

    def _parts(self, unknowns: Floats) -> list[Vectors]:
        """γ, δ, c and r."""
        return np.split(unknowns.view(np.complex128), [self.count, 3 * self.count, self.leads // 2])

    def band(self, unknowns: Floats, turn_rad: float, doubts: tuple[tuple[float, float], ...]) -> Band:
        """As the file has it, with every bearing less by this turn."""
        gains, base = self.gains(unknowns), self._base
        amounts = self._parts(unknowns)[2]
        kept = (1 - amounts @ self._shares) / self.base_gains
        coupling = kept[:, None] * (base.coupling_matrix if base else np.eye(self.count))
        coupling = gains[:, None] * (coupling + np.tensordot(amounts[:-1], self._joins, 1))
        mast = gains * (amounts[-1] + (kept * base.mast_vector if base and base.mast else 0))
        left = gains * look_up(self.table(unknowns), COMPASS_RAD + turn_rad)[0] - self.plane @ coupling.T - mast
        top = min(len(self._orders) + math.ceil(self._rim_rad) + 2, MOST_HARMONICS // 2)
        ripple = np.fft.fft(left / self.plane, axis=0, norm="forward")[np.arange(-top, top + 1)].T
        return Band(
            frequency_hz=self.frequency_hz,
            gains=as_pairs(gains),
            coupling=tuple(map(as_pairs, coupling)),
            mast=as_pairs(mast),
            ripple=tuple(map(as_pairs, ripple)) if np.abs(ripple).max() > 1e-4 else (),
            doubts=doubts,
        )


def _joins(positions_rad: Floats) -> tuple[NDArray[np.float64], Floats]:
    """K as [j, aerial, aerial], and the least distance over each one's."""
    apart = np.linalg.norm(positions_rad[:, None] - positions_rad, axis=2)
    apart = (apart / apart[apart > 0].min()).round(2)
    distances = np.unique(apart)[1 : 1 + _MOST_DISTANCES]
    return (apart == distances[:, None, None]).astype(np.float64), 1 / distances
