"""What an array hears of a wave from any direction, on one frequency."""

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import Band
from cdf.array.geometry import Array
from cdf.array.steering import electrical_rad, steering

Vectors = NDArray[np.complex128]


def compass_harmonics(directions: NDArray[np.float64], count: int) -> Vectors:
    """e^{j·m·bearing} as [..., m], for an odd count of m round zero."""
    bearings_rad = np.arctan2(directions[..., :1], directions[..., 1:])
    return np.asarray(np.exp(1j * bearings_rad * (np.arange(count) - count // 2)))


class Manifold:
    """Values are *ideal* once the cables and the coupling have been undone."""

    def __init__(self, array: Array, frequency_hz: float, band: Band | None) -> None:
        self.live = array.live
        self.positions_rad = electrical_rad(array.used_positions_m, frequency_hz)
        self.is_plane = not (band and (band.mast or band.ripple))  # whether ideal values are just a plane wave's
        self.is_calibrated = bool(band and band.coupling)  # for more than its cables
        self._coupling = band.coupling_matrix if band else np.eye(len(self.positions_rad), dtype=np.complex128)
        self.uncouple: Vectors = np.linalg.inv(self._coupling).astype(np.complex128)
        self._to_slots = self._coupling.T @ np.equal.outer(array.used_aerials, array.sequence)
        self._mast = band.mast_vector if band and band.mast else np.zeros(1)
        self._ripple = band.ripple_matrix if band and band.ripple else np.zeros((len(self.positions_rad), 1))

    def ideal(self, directions: NDArray[np.float64]) -> Vectors:
        """[..., aerial]."""
        plane = steering(self.positions_rad, directions)
        if self.is_plane:
            return plane
        ripple = compass_harmonics(directions, self._ripple.shape[1]) @ self._ripple.T
        return np.asarray(plane + (self._mast + plane * ripple) @ self.uncouple.T)

    def heard_from(self, directions: NDArray[np.float64]) -> Vectors:
        """[..., slot], with zero in the all-off ones."""
        return np.asarray(self.ideal(directions) @ self._to_slots)
