"""When a signal is on the air, from its own power in each cycle, with the switching undone and neighbours nulled."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled

_KEYING_COST = 10.0  # in log-likelihood, of each start or stop; noise pays for a pair in under 1e-5 of windows
_SURE = 6.0  # in log-likelihood: a run's ends are drawn in until the signal is this surely on
_OFF_SHARE = 0.003  # of its power that a signal leaves when off, by ringing; the troughs of AM are higher
_BRIDGED_S = 0.008  # a shorter pause is part of the transmission
NEARLY_ALL = 0.92  # of the window: trimming less would gain nothing
MOST_RUNS = 6  # that are measured in one window
_PEAK_CYCLES = 6


class Run(NamedTuple):
    """Cycles: where a signal most likely starts and stops, and a shorter stretch in which it is surely on."""

    first: int
    stop: int
    sure_first: int
    sure_stop: int


def keyed_runs(power: NDArray[np.floating], noise: float, samples: int, cycle_s: float) -> list[Run] | None:
    """Each burst; None if it is on throughout. Each power is the mean of `samples`."""
    total, span = power.cumsum(), min(_PEAK_CYCLES, len(power) - 1)
    on = max(float((total[span:] - total[:-span]).max()), float(total[span - 1])) / span + 1e-35
    keyed = np.empty(len(power), np.bool_)
    for _ in range(2):  # the peak overstates a weak signal's level
        off = noise + _OFF_SHARE * on
        gain = samples * (power * (1 / off - 1 / on) - math.log(on / off))
        lit = _likeliest_keying(gain.astype(np.float64), keyed)
        if not 0 < lit < NEARLY_ALL * len(power):
            return None
        on = float(power[keyed].mean())
    quiet, dark = float(power[~keyed].mean()) + 1e-35, len(power) - lit
    steady = float(power.mean())
    bounds = np.flatnonzero(np.diff(keyed, prepend=False, append=False)).reshape(-1, 2)
    better = samples * (lit * math.log(steady / on) + dark * math.log(steady / quiet)) - _KEYING_COST * bounds.size
    if better < 0 or quiet > off * (1.15 + 3 / math.sqrt(samples * dark)):
        return None
    runs: list[tuple[int, int]] = []
    for first, stop in bounds.tolist():
        if runs and (first - runs[-1][1]) * cycle_s < _BRIDGED_S:
            first = runs.pop()[0]
        runs.append((first, stop))
    if sum(stop - first for first, stop in runs) > NEARLY_ALL * len(power):
        return None

    def inside(gains: NDArray[np.floating]) -> int:
        """The cycle in which it becomes sure is only partly in the burst, and a strong one rings into the next."""
        return 1 + int(np.argmax((np.cumsum(gains) > _SURE) & (gains > 0.2 * float(np.median(gains)))))

    return [
        Run(
            first,
            stop,
            first and first + inside(gain[first:stop]),
            stop - (stop < len(power)) * inside(gain[first:stop][::-1]),
        )
        for first, stop in runs
    ]


@compiled
def _likeliest_keying(gain: NDArray[np.float64], keyed: NDArray[np.bool_]) -> int:
    """Viterbi's algorithm. `lead` is how far the best path that ends on is ahead. Gives how many cycles are on."""
    lead = np.empty(len(gain))
    ahead = 0.0
    for n in range(len(gain)):
        ahead = lead[n] = min(max(ahead, -_KEYING_COST), _KEYING_COST) + gain[n]
    state, lit = ahead > 0, 0
    for n in range(len(gain) - 1, -1, -1):
        state = keyed[n] = lead[n] > (-_KEYING_COST if state else _KEYING_COST)
        lit += state
    return lit
