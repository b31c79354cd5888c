"""Noticing that the start and the end of a window hold different bearings, so that their mean is neither."""

import math

import numpy as np
from numpy.typing import NDArray

CHANGE_RAD = math.radians(8)  # of bearing
_FAINT = 0.3  # a segment this much weaker than the strongest has no say
_SURE = 8.0  # times the variance


def find_change(sums: NDArray[np.complex128], baselines_rad: float) -> int:
    """The first segment of [segment, baseline] whose pattern of phases is a new one, or 0 if none is.

    `baselines_rad` is the rms of the baselines' components. Only an abrupt change counts: a pattern that
    wanders, as with fading or a moving transmitter, is best averaged.
    """
    parts = sums.view(np.float64)
    sizes = np.sqrt(np.einsum("sk,sk->s", parts, parts))
    heard = np.flatnonzero(sizes > _FAINT * sizes.max(initial=0))
    count = len(heard)
    if count < 2:
        return 0
    patterns = parts[heard] / sizes[heard, None]
    patterns -= patterns.sum(axis=0) / count
    least = (baselines_rad * CHANGE_RAD) ** 2
    spread = float(np.vdot(patterns, patterns))
    if spread < least / 2:
        return 0
    before = np.arange(1, count)
    share = 1 / before + 1 / (count - before)
    explained = np.sum(np.cumsum(patterns, axis=0)[:-1] ** 2, axis=1) * share  # of the spread, by a step there
    cut = int(explained.argmax())
    step = explained[cut] * share[cut]
    # Noise is judged from one segment to the next, which a single step hardly raises.
    jitters = np.sum(np.diff(patterns, axis=0) ** 2, axis=1) / 2
    noise = float(jitters.mean())
    steady = spread - explained[cut] < 0.3 * step + 0.08 * explained[cut] + 2 * count * np.median(jitters)
    return int(heard[cut + 1]) if steady and step > least + min(_SURE, count / 2) * noise * share[cut] else 0
