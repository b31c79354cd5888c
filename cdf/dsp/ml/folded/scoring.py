"""One step of Fisher scoring: the slope and the curvature of the log-likelihood, and where they lead.

With A = [B_l·h] for the signal's rows, a beam W gives its own spectrum z = W·Y with the switching undone. An error δ
in h does two things, and each is evidence of it:

- It leaves δA·z outside the span of A. That is weighted by the inverse of whatever else is there.
- It copies each row of z into the others, by D = W·δA. True rows are uncorrelated, so a row l' that has some of row l
  in it shows D[l', l], and shows it best in the columns where l is strong and l' is empty.

Near δ = 0 the log-likelihood is 2·Re(δᴴ·score) − δᴴ·information·δ − Re(δᵀ·mirrored·δ).
"""

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.ml.folded.beams import Floats, Matrix
from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import invert

_LONGEST_STEP = 0.4  # radians or nepers: beyond that the slopes mean little


@compiled
def outside_span(
    steering: Matrix, slopes: Matrix, gentle: Matrix, strict: Matrix, powers: Floats, noise: float, load: float
) -> tuple[Matrix, Matrix, Matrix]:
    """For ∂A as [mode, row and direction]: D; the weights on what is left of it; and what really is left.

    The last two differ because the gentle beam takes back some of whatever lies in a strong mode.
    """
    count, width = slopes.shape
    copies, strictly = np.dot(gentle, slopes), np.dot(strict, slopes)
    weights, left = np.dot(steering, strictly), np.dot(steering, copies)
    for k in range(count):
        for n in range(width):
            weights[k, n] = (slopes[k, n] - weights[k, n]).conjugate() * (1 / powers[k])
            left[k, n] = (slopes[k, n] - left[k, n]) * ((noise + load) / (powers[k] + load))
    return copies, weights, left


@compiled
def add_outside(
    weights: Matrix, left: Matrix, residue: Matrix, energy: Floats, score: Matrix, information: Matrix
) -> None:
    """`residue` is Y·conj(γ·z)ᵀ in the modes, and `energy` the signal's in each row."""
    directions = len(score)
    for k in range(len(weights)):
        for row in range(len(energy)):
            first = row * directions
            for p in range(directions):
                score[p] += weights[k, first + p] * residue[k, row]
                weight = weights[k, first + p] * energy[row]
                for q in range(directions):
                    information[p, q] += weight * left[k, first + q]


@compiled
def add_inside(
    copies: Matrix,
    cross: Matrix,
    sums: NDArray[np.float32],
    share: float,
    score: Matrix,
    information: Matrix,
    mirrored: Matrix,
) -> None:
    """`cross` and `sums` are as `Weighed` has them, and `share` of the columns are independent."""
    own, directions = len(copies), len(score)
    for into in range(own):
        for row in range(own):
            contrast, overlap = max(sums[into, own + row], 0.0) * share, sums[own + into, row] * share
            for p in range(directions if into != row else 0):
                copy = copies[into, row * directions + p]
                score[p] += copy.conjugate() * cross[into, row] * share
                for q in range(directions):
                    information[p, q] += copy.conjugate() * contrast * copies[into, row * directions + q]
                    mirrored[p, q] += copy * overlap * copies[row, into * directions + q]


@compiled
def take_step(
    score: Matrix,
    information: Matrix,
    mirrored: Matrix,
    live: NDArray[np.bool_],
    prior: Floats,
    values: Matrix,
    covariance: Floats,
) -> float:
    """Moves `values`, which are h and then the two real flaws. Gives the step's square in standard deviations, or −1.

    The real unknowns are each slot's phase, each slot's level, and the flaws. `prior` holds some of them near zero.
    """
    slots, count = len(live), len(prior)
    units, slope, size = np.empty(count, np.complex128), np.empty(count), 0.0
    for n in range(count):
        p = n if n < slots else n - slots
        units[n] = (values[p] if p < slots and live[p] else 1.0) * (1j if n < slots else 1.0)
        slope[n] = 2 * (units[n].conjugate() * score[p] - 0.5 * prior[n] * units[n].conjugate() * values[p]).real
    for n in range(count):
        for m in range(count):
            p, q = n if n < slots else n - slots, m if m < slots else m - slots
            both = (information[p, q] + information[q, p].conjugate()) * units[n].conjugate()
            covariance[n, m] = ((both + 2 * mirrored[p, q] * units[n]) * units[m]).real
        size += covariance[n, n]
    for n in range(count):
        covariance[n, n] += prior[n] + 1e-9 * size
        for m in range(count):  # a phase or a level common to all the slots changes nothing, so pin them
            if n // slots == m // slots < 2 and live[n % slots] and live[m % slots]:
                covariance[n, m] += size / slots**2
    if not (size > 0 and invert(covariance, 1e-14)):
        return -1.0
    step, square, longest, power = np.zeros(count), 0.0, _LONGEST_STEP, 0.0
    for n in range(count):
        for m in range(count):
            step[n] += covariance[n, m] * slope[m]
        square, longest = square + step[n] * slope[n], max(longest, abs(step[n]))
    for n in range(count):
        values[n if n < slots else n - slots] += units[n] * (step[n] * _LONGEST_STEP / longest)
    for p in range(slots):
        power += abs(values[p]) ** 2 * live[p] / live.sum()
    for p in range(slots):
        values[p] *= power**-0.5
    return square
