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

from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import Floats, Matrix, invert, times_transpose

MOST_ROUNDS = 6
_LEAST_UNIT = 0.5  # a weaker slot's errors are counted against this level: its own phase may mean nothing
_LONGEST_STEP = 0.4  # radians or nepers: beyond that the slopes mean little


@compiled
def beam(steering: Matrix, powers: Floats, load: float) -> Matrix:
    """W = (AᴴR⁻¹A)⁻¹·AᴴR⁻¹, for A as [row, mode] in the modes of R, which have these powers and this load besides."""
    own, count = steering.shape
    pulled, turned = np.empty((own, count), np.complex128), np.empty((count, own), np.complex128)
    for a in range(own):
        for k in range(count):
            pulled[a, k] = turned[k, a] = steering[a, k].conjugate() * (1 / (powers[k] + load))
    gram = times_transpose(pulled, steering)
    for a in range(own):
        gram[a, a] *= 1 + 1e-3 * (own > 8)  # a wide signal cannot be recovered in the all-off slot
    invert(gram, 1e-14)
    return times_transpose(gram, turned)


@compiled
def aim(
    sidebands: Matrix, rows: NDArray[np.intp], to_modes: Matrix, powers: Floats, noise: float, load: float
) -> tuple[NDArray[np.complex64], Matrix, Matrix, Matrix, Matrix]:
    """The beam on a signal in these rows, and the covariance of its noise. Then for ∂A as [unknown and row, ...]:
    D, the weights on what is left of it, and what really is left.

    The last two differ because the gentle beam takes back some of whatever lies in a strong mode.
    `sidebands` is as `FlawedSwitch` gives it.
    """
    own, count, unknowns = len(rows), len(powers), len(sidebands) - 1
    laid = np.empty(((unknowns + 1) * own, count), np.complex128)
    for p in range(unknowns + 1):
        for a in range(own):
            for k in range(count):
                laid[p * own + a, k] = sidebands[p, sidebands.shape[1] // 2 + k - rows[a]]
    in_modes = times_transpose(laid, to_modes)
    slopes, steering = in_modes[: unknowns * own], in_modes[unknowns * own :]
    gentle, strict = beam(steering, powers, load), beam(steering, powers, 0.0)
    turned, from_modes = np.empty((count, own), np.complex128), np.empty((count, count), np.complex128)
    conjugate, weights = np.empty((own, count), np.complex128), np.empty((own, count), np.complex64)
    for k in range(count):
        for a in range(own):
            turned[k, a], conjugate[a, k] = steering[a, k], gentle[a, k].conjugate() * noise
        for n in range(count):
            from_modes[k, n] = to_modes[n, k]
    by_row, copies = times_transpose(gentle, from_modes), times_transpose(slopes, gentle)
    outside, left = times_transpose(times_transpose(slopes, strict), turned), times_transpose(copies, turned)
    for k in range(count):
        inverse, kept = 1 / powers[k], (noise + load) / (powers[k] + load)
        for a in range(own):
            weights[a, k] = by_row[a, k]
        for n in range(len(slopes)):
            outside[n, k] = (slopes[n, k] - outside[n, k]).conjugate() * inverse
            left[n, k] = (slopes[n, k] - left[n, k]) * kept
    return weights, times_transpose(gentle, conjugate), copies, outside, left


@compiled
def weigh_evidence(
    copies: Matrix,
    outside: Matrix,
    left: Matrix,
    residue: Matrix,
    energy: Floats,
    cross: Matrix,
    sums: NDArray[np.float32],
    share: float,
) -> Matrix:
    """The information, the mirrored information and the score, one above the other. It spoils `left`.

    `residue` is γ·conj(z)·Yᵀ in the modes, the next three are as `Weights` has them, and `share` of the columns are
    independent.
    """
    own, count = residue.shape
    unknowns = len(copies) // own
    found = np.empty((2 * unknowns + 1, unknowns), np.complex128)
    plain, both = np.empty((unknowns, own * own), np.complex128), np.empty((2 * unknowns, own * own), np.complex128)
    for p in range(unknowns):
        score = 0j
        for row in range(own):
            for k in range(count):
                score += outside[p * own + row, k] * residue[row, k]
                left[p * own + row, k] *= energy[row]
            for into in range(own):
                n, copy = row * own + into, copies[p * own + row, into] * (into != row)
                score += copy.conjugate() * cross[into, row] * share
                plain[p, n] = copy
                both[p, n] = copy.conjugate() * (max(sums[into, own + row], 0.0) * share)
                both[unknowns + p, into * own + row] = copy * (sums[own + into, row] * share)
        found[2 * unknowns, p] = score
    inside = times_transpose(both, plain)
    beyond = times_transpose(outside.reshape(unknowns, own * count), left.reshape(unknowns, own * count))
    for p in range(2 * unknowns):
        for q in range(unknowns):
            found[p, q] = inside[p, q] + (beyond[p, q] if p < unknowns else 0)
    return found


@compiled
def take_step(
    evidence: Matrix, live: NDArray[np.bool_], prior: Floats, values: Matrix, covariance: Floats
) -> tuple[float, float]:
    """Moves `values`, which are h and then the two real flaws. Gives the step's square in standard deviations, or −1;
    and its longest part.

    The real unknowns are each slot's phase, each slot's level, and the flaws. `prior` holds some of them near zero.
    """
    slots, count, unknowns = len(live), len(prior), len(values)
    units, slope, size = np.empty(count, np.complex128), np.empty(count), 0.0
    for n in range(count):
        p = n if n < slots else n - slots
        unit = values[p] + 1e-30 if p < slots and live[p] else 1 + 0j
        units[n] = unit * max(1.0, _LEAST_UNIT / abs(unit)) * (1j if n < slots else 1.0)
        slope[n] = (units[n].conjugate() * (2 * evidence[2 * unknowns, p] - prior[n] * values[p])).real
    for n in range(count):
        for m in range(count):
            p, q = n if n < slots else n - slots, m if m < slots else m - slots
            both = (evidence[p, q] + evidence[q, p].conjugate()) * units[n].conjugate()
            covariance[n, m] = ((both + 2 * evidence[unknowns + p, q] * units[n]) * units[m]).real
        size += covariance[n, n]
    for n in range(count):
        covariance[n, n] += prior[n] + 1e-9 * size
    for p in range(slots):
        for q in range(slots):  # a phase or a level common to all the slots changes nothing, so pin them
            if live[p] and live[q]:
                covariance[p, q] += size / (slots * slots)
                covariance[slots + p, slots + q] += size / (slots * slots)
    if not (size > 0 and invert(covariance, 1e-14)):
        return -1.0, 0.0
    step, square, longest, power, lit = np.empty(count), 0.0, 0.0, 0.0, 0
    for n in range(count):
        step[n] = 0
        for m in range(count):
            step[n] += covariance[n, m] * slope[m]
        square, longest = square + step[n] * slope[n], max(longest, abs(step[n]))
    for n in range(count):
        values[n if n < slots else n - slots] += units[n] * (step[n] * _LONGEST_STEP / max(longest, _LONGEST_STEP))
    for p in range(slots):
        if live[p]:
            power, lit = power + values[p].real ** 2 + values[p].imag ** 2, lit + 1
    for p in range(slots):
        values[p] *= np.sqrt(lit / power)
    return square, longest
