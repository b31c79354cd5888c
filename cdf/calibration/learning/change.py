"""Noticing that the array is no longer the one that was learnt.

Reflections differ from place to place, and a change of the array does not. So for two looks from about one bearing, the
product of what the calibration leaves of each is zero on average, unless it misses something that they share. That
mean is the power that it misses, however strong the reflections are. It is taken apart for the modes that scatter
hardly reaches, since a whip that has been moved shows there first.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import Band, Look
from cdf.array.geometry import Array
from cdf.calibration.learning.looks import APART_M, Looks, sector_of
from cdf.calibration.learning.model import STRONG_MODE, look_up, smoothest_harmonic, table_of
from cdf.calibration.learning.trails import wrapped
from cdf.calibration.learning.weighing import settle
from cdf.numeric.matrices import Floats

_RECENT, _EVERY = 96, 8  # looks
_SURE = 3.5  # standard errors, beyond what is allowed
_EXPECTED = 2.0  # times what the calibration says that it misses
_LEAST_MISSED = 0.002  # of the power, which is two centimetres out of place on 2 m
_WEAK_SHARE = 0.06  # of what a calibration misses, at most, lies in the weak modes


class ChangeWatch:
    def __init__(self, array: Array, frequency_hz: float, band: Band, studied: Sequence[int]) -> None:
        """`studied` is how many looks from each sector went into the calibration."""
        self._is_heard = np.array(studied) > 0
        self.recent: deque[Look] = deque(maxlen=_RECENT)
        self._array, self._frequency_hz, self._count = array, frequency_hz, 0
        self._width_rad = 1 / smoothest_harmonic(array, frequency_hz)
        self._band, self._table = band, table_of(array, frequency_hz, band) / band.gain_vector

    def shows_change(self, look: Look) -> bool:
        """An array that has long been steady is tested less often, since a test takes as long as several windows."""
        if not self._is_heard[sector_of(look.bearing_deg)]:
            return False
        self.recent.append(look)
        self._count += 1
        return self._count % (_EVERY << min(self._count // 32, 3)) == 0 and self._has_changed()

    def is_still_a_help(self) -> bool:
        """Whether the recent looks suit the old calibration better than they do perfect aerials."""
        looks, plane = Looks(self.recent), table_of(self._array, self._frequency_hz, None)
        tables = self._table * self._band.gain_vector, plane
        old, none = (
            np.abs(looks.heard @ (t.conj() / np.linalg.norm(t, axis=1)[:, None]).T).max(axis=1) for t in tables
        )
        return bool(np.median(old - none) > 0)

    def _has_changed(self) -> bool:
        looks = Looks(self.recent)
        heard = looks.heard / self._band.gain_vector
        weighed, bearings_rad = settle(self._table, heard, looks.noise)
        a, d = (each @ weighed.modes.conj() for each in look_up(self._table, bearings_rad))
        h, sizes = heard @ weighed.modes.conj(), np.vecdot(a, a).real[:, None]
        left = h * sizes / (np.vecdot(a, h)[:, None] + 1e-9) - a
        d = d - a * np.vecdot(a, d)[:, None] / sizes
        left = (left - d * (np.vecdot(d, left).real / np.vecdot(d, d).real)[:, None]) / np.sqrt(sizes)

        # Looks from one spot share its walls.
        is_apart = np.linalg.norm(looks.places_m[:, None] - looks.places_m, axis=2) > 2 * APART_M
        is_known, is_same = np.isfinite(looks.places_m[:, 0]), looks.trails[:, None] == looks.trails
        pairs = np.triu(np.where(is_known[:, None] & is_known, is_apart & is_same, True), 1)
        apart_rad = wrapped(bearings_rad[:, None] - bearings_rad)
        near = pairs * np.exp(-((apart_rad / self._width_rad) ** 2) / 2)
        missed = np.array([self._band.doubt_at(each)[1] for each in np.degrees(bearings_rad).tolist()])
        room, is_weak = _EXPECTED * missed + _LEAST_MISSED, weighed.powers < STRONG_MODE
        # A whip that is out of place gains the same phase from one side that it loses from the other.
        clear = is_weak if np.count_nonzero(is_weak) > 1 else np.ones_like(is_weak)
        by_aerial = (left[:, clear] @ weighed.modes[:, clear].T) * (a @ weighed.modes.T).conj()
        return (
            _is_shared(left[:, is_weak], near, 1.0, _WEAK_SHARE * room)
            or _is_shared(left[:, ~is_weak], near, 1.0, room)
            or _is_shared(by_aerial.imag, pairs, np.cos(apart_rad), room * (_WEAK_SHARE if clear is is_weak else 1) / 4)
        )


def _is_shared(left: NDArray[Any], pairs: NDArray[Any], shape: Floats | float, room: Floats) -> bool:
    """Whether these pairs of looks share more power than there is room for, if it goes with this shape."""
    powers = np.vecdot(left, left).real
    weights = 1 / (powers + np.median(powers) + room) / np.sqrt(room)  # wild and unlearnt looks count for little
    counted, products = pairs * shape * np.outer(weights, weights), (left @ left.conj().T).real
    beyond = np.sum(counted * (products - shape * np.sqrt(np.outer(room, room))))
    return bool(beyond > _SURE * math.sqrt(np.sum((counted * products) ** 2)))
