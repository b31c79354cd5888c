"""Whose turn it is on a channel, look by look: a hidden Markov chain over the transmitters.

From one look to the next the transmitter stays with the chance s. Otherwise it is drawn afresh, with the shares π:

    A = s·I + (1 − s)·1·πᵀ,    s = c·exp(−Δt/T),

where T is about the length of a turn, and c is less than 1 only if the channel fell silent between the two.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.base.earth import Floats

_TURNS_S = (3.0, 12.0, 50.0, 200.0)  # from a word on a repeater to a long over
_SUREST = 0.98  # two stations that hear at one moment may still hear different transmitters
_SHORTEST_CYCLE_S, _LEAST_CYCLES, _MOST_TRIED = 4.0, 3.0, 3000
_PHASE_WIDTH = 1 / 40  # of a cycle: an eighth of a turn, if five take turns
_SAME_HZ = 100.0  # a measured frequency holds this still
_DRIFT_S = 30.0  # looks nearer in time are alike in frequency even if one transmitter is drifting


@dataclass(frozen=True, eq=False)
class Turns:
    steps: Floats  # what each look adds to ln L
    expected: Floats  # [look, transmitter]: the chance that it is whose, from all but its own bearing


def follow(fits: Floats, stays: Floats, shares: Floats) -> Turns:
    """`fits` is each look's likelihood for each transmitter. `shares` is [transmitter], or [look, transmitter]."""
    count = fits.shape[1]
    if count == 1:
        return Turns(np.log(fits[:, 0]), np.ones_like(fits))
    moves = stays[:, None, None] * np.eye(count) + ((1 - stays)[:, None] * shares)[:, None, :]
    each = moves * fits[:, None, :]
    before = _products(each)[:-1, 0]  # the first look has s = 0, so the rows are all alike
    ahead = np.concatenate([moves[:1, 0], np.einsum("nj,njk->nk", before, moves[1:])])
    ahead /= ahead.sum(axis=1, keepdims=True)
    after = _products(each[:0:-1].transpose(0, 2, 1))[::-1].sum(axis=1)
    expected = ahead * np.concatenate([after, np.ones((1, count))])
    return Turns(np.log(np.vecdot(ahead, fits)), expected / expected.sum(axis=1, keepdims=True))


def _products(matrices: Floats) -> Floats:
    """M₀, M₀M₁, M₀M₁M₂ and so on, each to a scale of its own. Doubling takes log₂ n steps in place of n."""
    products, step = matrices.copy(), 1
    while step < len(products):
        joined = products[:-step] @ products[step:]
        products[step:] = joined / np.einsum("njk->n", joined)[:, None, None]
        step *= 2
    return products


def habits(heard_s: Floats, since_s: Floats) -> list[Floats]:
    """The values of s that are worth trying, for looks in order of time. In the first, no look follows another."""
    before_s = np.r_[math.nan, heard_s[:-1]]
    apart_s, unbroken = np.nan_to_num(heard_s - before_s, nan=math.inf), since_s <= before_s
    stays = [_SUREST * np.exp(-apart_s / turn_s) for turn_s in _TURNS_S]
    by_transmission = [stays[-1] * unbroken] * bool(unbroken.any())
    return [np.zeros(len(heard_s)), *stays, *by_transmission]


def likenesses(heard_s: Floats, frequency_hz: Floats, whose: Floats) -> Iterator[tuple[NDArray[np.float32], float]]:
    """How alike each two looks are: in their frequencies, and in their places in the likeliest cycle.

    Each comes with the ln of the number of trials that it took to find it, which it must repay to be believed.
    """
    if (is_timed := np.isfinite(heard_s)).sum() < 2:
        return
    apart_s = np.nan_to_num(heard_s[:, None] - heard_s).astype(np.float32)  # so a look with no time is like no other
    heard_s, whose = heard_s[is_timed], whose[is_timed]
    if np.ptp(frequency_hz[is_timed]) > _SAME_HZ:
        apart = (frequency_hz[:, None] - frequency_hz).astype(np.float32) / _SAME_HZ
        yield np.exp(-(apart**2) / 2) * (np.abs(apart_s) > _DRIFT_S), 0.0
    span_s = float(np.ptp(heard_s))
    # Rates an eighth of a cycle apart over the whole span, and no faster than two looks a cycle.
    shortest_s = max(_SHORTEST_CYCLE_S, 2 * float(np.median(np.diff(heard_s))))
    cycles = np.arange(_LEAST_CYCLES, span_s / shortest_s, 1 / 8)[:_MOST_TRIED]
    if len(cycles):
        # Rayleigh's test: Σ_k |Σ_i w_ik·exp(2πj·t_i/P)|², with each transmitter's mean share taken out.
        angles = (math.tau * np.outer(cycles, (heard_s - heard_s[0]) / span_s)).astype(np.float32)
        weights = (whose - whose.mean(axis=0)).astype(np.float32)
        power = ((np.cos(angles) @ weights) ** 2 + (np.sin(angles) @ weights) ** 2).sum(axis=1)
        apart = apart_s * np.float32(cycles[power.argmax()] / span_s)
        alike = np.exp(-(((apart - np.rint(apart)) / _PHASE_WIDTH) ** 2) / 2)
        yield alike * (np.abs(apart) > 0.5), math.log(len(cycles))  # a turn is no witness for itself
