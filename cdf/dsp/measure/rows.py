"""Which rows of a block a signal lies in, by a beam on each.

A *strict* beam nulls every mode of R that it can. A *gentle* one has a load on R, and leaves the weaker modes alone,
since they may be chance or the signal itself.
"""

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.measure.scoring import beam
from cdf.dsp.search.capon import MISMATCH
from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import Floats, Matrix

_UNKNOWN = 0.05  # of a steering vector, the share that may be wrong when the power is first measured
_OWN_SHARE = 0.8  # of a row's power that must fit h; a row with less is partly a neighbour's
_SPILLING = 0.25  # of the strongest row's power: with more beside its last row, the signal has not ended there
_SKIRT = 2e-3  # of the same: a row with less is outside the band that holds 99% of the power
_LEAK = 2.0  # times what a strict beam passes, over the noise
_VALLEY = 3.0  # beyond its usual rows, a signal ends where the power rises again by this much


@compiled
def gentle_load(noise: float, power: float) -> float:
    """For a signal with this power in a row."""
    return 4 * noise + MISMATCH * power


@compiled
def _passed(steering: Matrix, row: int, powers: Floats, load: float) -> tuple[float, float, float]:
    """For a beam on this row: the power that it passes, its gain for noise, and the share that lies under the load."""
    gain = passed = white = size = 0.0
    for k in range(len(powers)):
        share, inverse = steering[row, k].real ** 2 + steering[row, k].imag ** 2, 1 / (powers[k] + load)
        gain, passed = gain + share * inverse, passed + share * powers[k] * inverse * inverse
        size, white = size + share, white + share * inverse * inverse
    return passed / (gain * gain), white / (gain * gain), white * load * load / size


@compiled
def own_rows(
    steering: Matrix,
    powers: Floats,
    noise: float,
    cycles: float,
    peak: int,
    first: int,
    stop: int,
    own: NDArray[np.bool_],
) -> tuple[float, bool, bool]:
    """Marks the signal's rows in `own`. Gives a gentle beam's load; whether the signal spills beyond them; and
    whether most of it goes when everything else is nulled, which for a faint one means that it is someone else's.

    `steering` is A as [row, mode], with one spare row at each end. The signal is looked for from `first` to `stop`,
    and followed beyond those for as long as it goes on.
    """
    rows = len(steering)
    strict, gentle, clear, top = np.empty(rows), np.empty(rows), np.empty(rows), peak
    for row in range(rows):
        strict[row] = _passed(steering, row, powers, 0.0)[0]
    for row in range(max(first, peak - 1), min(stop, peak + 2)):
        top = row if strict[row] > strict[top] else top
    # Robust Capon: the power under a load so heavy that a slightly wrong steering vector does not null it.
    load = noise
    power, _, under = _passed(steering, top, powers, load)
    while under < _UNKNOWN:
        load *= 2
        power, _, under = _passed(steering, top, powers, load)
    load, left, outside = gentle_load(noise, power), 1.0, 0.0
    plain = beam(steering[first:stop], powers, 1e6 * powers[-1])  # under such a load it nulls nothing
    for k in range(len(powers)):
        left -= (powers[k] > noise) / (cycles + len(powers))  # each strong mode takes one snapshot's worth by chance
        outside += powers[k] - noise
        for row in range(first, stop):
            outside -= (powers[k] - noise) * (steering[row, k] * plain[row - first, k]).real
    for row in range(rows):
        gentle[row], white, _ = _passed(steering, row, powers, load)
        clear[row] = gentle[row] - 1.3 * white * noise
    # With everything nulled a row gives 1/P = 1/(what a gentle beam passes) + (misfit of h)/noise. The strongest row
    # gives the misfit, and a row that loses more than that explains has someone else in it; unless there is less
    # outside all the rows than in that one.
    misfit = max(0.0, 1 / strict[top] - 1 / power)
    for row in range(rows):
        fits = gentle[row] > outside or strict[row] * (1 / gentle[row] + misfit) > _OWN_SHARE * left
        own[row] = fits and 0 < row < rows - 1
    own[top], spills = True, False
    for side in range(2):
        step = 2 * side - 1
        # A neighbour in the signal's own direction cannot be nulled. Its skirt falls inward, to a valley.
        edge = valley = stop if side else first - 1
        while valley - step != top and gentle[valley - step] < gentle[valley]:
            valley -= step
        if gentle[edge] > _VALLEY * gentle[valley] and gentle[valley - step] > 2 * noise:
            for row in range(valley + step, edge + step, step):
                own[row] = False
        end, row, valley = top, top + step, top
        while 0 <= row < rows:
            is_usual, has_signal = first <= row < stop, clear[row] > _SKIRT * clear[top]
            if not is_usual and clear[row] > _VALLEY * abs(clear[valley]):
                end = min(end, valley) if side else max(end, valley)  # a neighbour from the same direction
                break
            if not own[row] and is_usual and gentle[edge] > gentle[row]:
                break  # a neighbour's skirt begins here, though rows nearer to it may happen to fit h
            if not (is_usual or (has_signal and own[row] and end == row - step)):
                is_last = row in (0, rows - 1)  # or else the row is partly someone else's, and so is its power
                spills = spills or (end == row - step and clear[row] > _SPILLING / (5 if is_last else 1) * clear[top])
                break
            valley = row if gentle[row] < gentle[valley] else valley
            end, row = row if has_signal and own[row] else end, row + step
        row = end + 2 * step  # one more is kept, for its skirt
        while 0 <= row < rows:
            own[row], row = False, row + step
    passed, kept = 0.0, 0.3 * noise
    for row in range(rows):
        passed, kept = (
            passed + own[row] * clear[row],
            kept + own[row] * max(0.0, strict[row] - gentle[row] + clear[row]),
        )
    return load, spills, passed > _LEAK * kept
