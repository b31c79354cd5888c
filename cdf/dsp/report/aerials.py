"""Naming an aerial that has come loose, and noticing when it is back."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from cdf.dsp.waves.estimate import Estimate
from cdf.model.records import MULTIPATH, usable
from cdf.numeric.matrices import Matrix, likeness

_LOOKS = 3  # in a row, for either. Each time that an aerial comes back it takes twice as many to lose it again.
_MOST_LOOKS = 100
_WELL_DB = -5.0  # against the middle aerial
_SAME_PLACE = 0.8  # likeness of two looks that one null may explain


class AerialWatch:
    """A reflection can put an aerial in a null, but not for every signal, and not while the rest make one wave."""

    def __init__(self, sequence: tuple[int, ...] = ()) -> None:
        self.sequence = sequence
        self.faulty: set[int] = set()
        self._against: dict[int, list[Matrix]] = {}  # the looks in a row that disagree with that, for each aerial
        self._returns: Counter[int] = Counter()

    def follow(self, estimates: Sequence[Estimate]) -> Iterator[str]:
        """Notes for the operator, given the estimates of a window whose first aerial is known."""
        if not (self.faulty or self._against or any(each.faulty for each in estimates)):
            return
        heard = [(e, e.slot_phasors) for e in estimates if e.slot_phasors is not None and usable(e.flags)]
        watched = {*self.faulty, *self._against, *(aerial for each, _ in heard for aerial in each.faulty)}
        for aerial in sorted(watched) if heard else ():
            level_db = statistics.median(self._level_db(phasors, aerial) for _, phasors in heard)
            is_known, looks = aerial in self.faulty, self._against.setdefault(aerial, [])
            if (level_db > _WELL_DB) != is_known:
                del self._against[aerial]
                continue
            for each, phasors in heard:
                is_new = MULTIPATH not in each.flags or all(likeness(phasors, old) < _SAME_PLACE for old in looks)
                looks += [phasors] * (is_known or (aerial in each.faulty and is_new))
            if len(looks) < min(_LOOKS << (0 if is_known else self._returns[aerial]), _MOST_LOOKS):
                continue
            del self._against[aerial]
            self.faulty ^= {aerial}
            self._returns[aerial] += is_known
            if is_known:
                yield f"aerial {aerial} is working again"
            else:
                state = f"is {-level_db:.0f} dB weaker than the others" if level_db > -20 else "hears next to nothing"
                yield f"aerial {aerial} {state}, so bearings are taken without it; check its whip and its lead"

    def _level_db(self, slot_phasors: Matrix, aerial: int) -> float:
        sizes = np.abs(slot_phasors)
        return 20 * math.log10(sizes[np.equal(self.sequence, aerial)].mean() / np.median(sizes[sizes > 0]) + 1e-6)
