"""Beams on the virtual array: weights that pass one signal's rows whole, and null whatever else is strong."""

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import invert

_LOADING = 4.0  # times the noise: a gentle beam leaves weaker modes alone, since they may be chance
MISMATCH = 0.02  # of the signal's power: or they may be the signal itself, through a filter that is not in the model
_UNKNOWN = 0.05  # of a steering vector, the share that may be wrong when the power is first measured
_OWN_SHARE = 0.8  # of a row's power that must fit h; a row with less is partly a neighbour's
_SPILLING = 0.25  # of the strongest row's power, in a row beyond the channel

Matrix = NDArray[np.complex128]
Floats = NDArray[np.float64]


@compiled
def beam(steering: Matrix, powers: Floats, load: float) -> Matrix:
    """W = (AᴴR⁻¹A)⁻¹·AᴴR⁻¹, for A in the modes of R, which have these powers and this load besides."""
    count, own = steering.shape
    pulled, gram = np.empty((own, count), np.complex128), np.zeros((own, own), np.complex128)
    for a in range(own):
        for k in range(count):
            pulled[a, k] = steering[k, a].conjugate() * (1 / (powers[k] + load))
            for b in range(own):
                gram[a, b] += pulled[a, k] * steering[k, b]
    weights = np.zeros((own, count), np.complex128)
    if invert(gram, 1e-14):
        for a in range(own):
            for b in range(own):
                for k in range(count):
                    weights[a, k] += gram[a, b] * pulled[b, k]
    return weights


@compiled
def _passed(steering: Matrix, row: int, powers: Floats, load: float) -> tuple[float, float]:
    """The power that a beam on this one row passes, and the share of its steering vector that lies under the load."""
    gain = passed = under = size = 0.0
    for k in range(len(powers)):
        share, inverse = steering[k, row].real ** 2 + steering[k, row].imag ** 2, 1 / (powers[k] + load)
        gain, passed = gain + share * inverse, passed + share * powers[k] * inverse**2
        size, under = size + share, under + share * (load * inverse) ** 2
    return passed / gain**2, under / size


@compiled
def survey_rows(
    steering: Matrix, powers: Floats, noise: float, cycles: float, fits: NDArray[np.bool_]
) -> tuple[float, bool]:
    """For A with one spare row at each end. Gives a gentle beam's load, and whether the signal spills into those.

    It marks in `fits` the rows that hold this signal or nothing. With everything nulled a row gives
    1/P = 1/(what a gentle beam passes) + (misfit of h)/noise. The strongest row gives the misfit, and a row that loses
    more than that explains has someone else in it.
    """
    rows = steering.shape[1]
    strict, gentle, top = np.empty(rows), np.empty(rows), 1
    for row in range(rows):
        strict[row] = _passed(steering, row, powers, 0.0)[0]
        top = row if 0 < row < rows - 1 and strict[row] > strict[top] else top
    # Robust Capon: the power under a load so heavy that a slightly wrong steering vector does not null it.
    load = noise
    power, under = _passed(steering, top, powers, load)
    while under < _UNKNOWN:
        load *= 2
        power, under = _passed(steering, top, powers, load)
    load = _LOADING * noise + MISMATCH * power
    own = np.empty((len(powers), rows - 2), np.complex128)
    for row in range(rows):
        gentle[row] = _passed(steering, row, powers, load)[0]
        for k in range(len(powers) if 0 < row < rows - 1 else 0):
            own[k, row - 1] = steering[k, row]
    plain, outside, left = beam(own, np.ones(len(powers)), 0.0), 0.0, 1.0
    for k in range(len(powers)):
        left -= (powers[k] > noise) / (cycles + len(powers))  # each strong mode takes one snapshot's worth by chance
        outside += powers[k] - noise
        for row in range(rows - 2):
            outside -= (powers[k] - noise) * (own[k, row] * plain[row, k]).real
    misfit = max(0.0, 1 / strict[top] - 1 / power)
    for row in range(1, rows - 1):  # no one else can be in a row if there is less outside all of them than in it
        fits[row - 1] = (
            row == top or gentle[row] > outside or strict[row] * (1 / gentle[row] + misfit) > _OWN_SHARE * left
        )
    for edge, inward in ((0, 1), (rows - 1, -1)):
        # A neighbour in the signal's own direction cannot be nulled. Its skirt falls inward, to a valley.
        valley = edge
        while 0 < valley + inward < rows - 1 and gentle[valley + inward] < gentle[valley]:
            valley += inward
        if 0 < valley + inward < rows - 1 and gentle[edge] > gentle[valley + inward] > 2 * noise:
            for row in range(edge + inward, valley, inward):
                fits[row - 1] = False
    if not fits.any():
        fits[top - 1] = True
    return load, max(gentle[0], gentle[-1]) - 1.2 * noise > _SPILLING * (gentle[top] - noise)
