"""The looks that are kept to learn from: so many for each direction, and no two the same."""

import math
import random
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cdf.array.calibration import SECTORS, Look
from cdf.array.manifold import Vectors

LOOKS_A_SECTOR = 24
APART_M = 20.0  # ten wavelengths on 2 m, by which the reflections are others
_REMEMBERED = 20 * LOOKS_A_SECTOR  # looks of a sector that have an equal chance to be kept; older ones fade away
_ALIKE = 0.004  # of the power: what 4° of bearing changes on the smallest useful ring


def sector_of(bearings_deg: ArrayLike) -> NDArray[np.intp]:
    return np.asarray(np.floor(np.multiply(bearings_deg, SECTORS / 360)) % SECTORS, np.intp)


def phasors_of(look: Look) -> Vectors:
    return np.array(look.heard, np.float64).view(np.complex128)


class Looks:
    """Several, as arrays."""

    def __init__(self, looks: Sequence[Look]) -> None:
        self.heard: Vectors = np.array([look.heard for look in looks], np.float64).view(np.complex128)
        self.noise, self.times_s = np.array([(look.noise, look.time_s) for look in looks]).T
        self.trails = np.array([look.trail for look in looks])
        self.places_m = np.array([look.place_m or (math.nan, math.nan) for look in looks])
        headings = [look.heading_deg or (math.nan, math.nan) for look in looks]
        self.headings_rad, self.heading_sigmas_rad = np.radians(headings).T
        self.is_placed: NDArray[np.bool_] = np.isfinite(self.places_m[:, 0] + self.headings_rad)

    def __len__(self) -> int:
        return len(self.noise)


class LookBook:
    """Once a sector is full, every look that it is offered has the same chance to be among those kept."""

    def __init__(self, looks: Iterable[Look] = (), offered: Sequence[int] = ()) -> None:
        self._sectors: list[list[tuple[Look, Vectors]]] = [[] for _ in range(SECTORS)]
        for look in looks:
            self._sectors[int(sector_of(look.bearing_deg))].append((look, phasors_of(look)))
        self.offered = list(offered) or [len(each) for each in self._sectors]
        self._random = random.Random(sum(self.offered))

    @property
    def looks(self) -> list[Look]:
        return [look for sector in self._sectors for look, _ in sector]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(map(len, self._sectors))

    def __len__(self) -> int:
        return sum(self.counts)

    def has(self, look: Look, has_moved: bool) -> bool:
        """Whether it would tell nothing new. On the move it does, unless a recording is being played again."""
        number = int(sector_of(look.bearing_deg))
        near = [each for step in (-1, 0, 1) for each in self._sectors[(number + step) % SECTORS]]
        near = [(old, heard) for old, heard in near if not has_moved or old.heading_deg == look.heading_deg]
        if not near:
            return False
        heard, new = np.array([heard for _, heard in near]), phasors_of(look)
        unlike = 1 - np.abs(heard @ new.conj()) ** 2 / (np.vecdot(heard, heard) * np.vdot(new, new)).real
        room = (
            0.01 * look.noise + 1e-6 if has_moved else _ALIKE + 2 * np.add([old.noise for old, _ in near], look.noise)
        )
        return bool((unlike < room).any())

    def offer(self, look: Look) -> bool:
        """Whether it is kept."""
        sector = self._sectors[number := int(sector_of(look.bearing_deg))]
        self.offered[number] = min(self.offered[number] + 1, _REMEMBERED)
        if len(sector) >= LOOKS_A_SECTOR:
            if (place := self._random.randrange(max(self.offered[number], len(sector)))) >= len(sector):
                return False
            # One that a trail can place is worth more than one that none can.
            unplaced = [n for n, (old, _) in enumerate(sector) if not (old.place_m and old.heading_deg)]
            if not (look.place_m and look.heading_deg) and place not in unplaced and len(unplaced) > len(sector) // 4:
                place = unplaced[place % len(unplaced)]
            del sector[place]
        sector.append((look, phasors_of(look)))
        return True
