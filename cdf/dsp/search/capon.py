"""Capon's method on the rows of a block. The power in row l, with all else nulled, is

    P_l(h) = hᴴG_l·h / hᴴQ_l·h,   where G_l = B_lᴴB_l and Q_l = B_lᴴR⁻¹B_l.

Powers here are over the noise. If the modes v that stand over it have the powers p, and R has a load λ besides, then
(1 + λ)·Q_l = G_l − Σ w·xᴴx, where x = vᴴB_l and w = (p − 1)/(p + λ). `heard` holds x as [l, slot, mode].
"""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.numeric.compiled import compiled
from cdf.numeric.matrices import Floats, Matrix, invert, is_positive, times_transpose

JOINT_ROWS = 3  # to either side of a peak, that are fitted with it
MISMATCH = 0.02  # of a signal's power: weaker modes may be the signal itself, through a filter that is not in the model
GHOST = 60.0  # nulling neighbours can magnify the noise this far, for the phasors that suit it worst
_SHARE = 0.1  # of the peak's power: a row with less says little of its h


@compiled
def find_peaks(
    weights: Matrix,
    sizes: Matrix,
    ramps: Matrix,
    mode_powers: Floats,
    to_modes: Matrix,
    block_noises: Floats,
    spans: NDArray[np.int64],
    least: float,
    phasors: Matrix,
    powers: Floats,
    margins: Floats,
    noises: Floats,
) -> None:
    """Fills in the last four for each wanted row at which a signal peaks. `sizes` is G; margins are for one cycle."""
    rows, count, reach = len(sizes), sizes.shape[1], len(ramps) // 2
    form, trial = np.empty((count, count), np.complex128), np.empty((count, count), np.complex128)
    h, twisted, shares = np.empty(count, np.complex128), np.empty(count, np.complex128), np.empty(rows)
    for block in range(len(spans)):
        shift, noise, quiet = spans[block, 0], block_noises[block], 0
        first, stop = spans[block, 1] - shift, spans[block, 2] - shift
        while quiet < rows and mode_powers[block, quiet] <= noise:
            quiet += 1
        if quiet == rows:
            continue
        modes = rows - quiet
        heard = times_transpose(weights.reshape(rows * count, rows), to_modes[block, quiet:]).reshape(
            rows, count, modes
        )
        strict, squared, loaded = np.empty(modes), np.empty(modes), np.empty(modes)
        for m in range(modes):
            strict[m] = 1 - noise / mode_powers[block, quiet + m]
            squared[m] = strict[m] * (2 - strict[m])
        for start in range(first, stop):
            _add_form(heard, sizes, start, strict, 1.0, 0.0, form)
            for p in range(count):
                for q in range(count):
                    trial[p, q] = form[p, q] - sizes[start, p, q] * (1 / least)
            if is_positive(trial):  # no h has that much power
                continue
            for p in range(count):
                h[p] = complex(math.cos(p * p), math.sin(p * p))  # like no wave, so that it has some of every one
            _strongest(form, sizes, start, h, twisted)
            power = _power(heard, sizes, start, strict, h)
            # Over the beam's own noise, which is the share of R⁻²: a ghost has no more than that.
            is_peak = power > GHOST or _power(heard, sizes, start, squared, h) > least * power
            for other in range(max(0, start - reach), min(rows, start + reach + 1)):
                if is_peak and other != start:
                    for p in range(count):
                        twisted[p] = h[p] * ramps[reach + other - start, p]
                    is_peak = _power(heard, sizes, other, strict, twisted) < power
                    is_peak = is_peak and (abs(other - start) > 1 or _power(heard, sizes, other, strict, h) < power)
            if not is_peak:
                continue
            # To a moving array each path has its own Doppler shift, so one signal has several modes. The least flaw
            # in the model makes a strong mode null itself, and without a load a weaker one could then come first.
            for m in range(modes):
                strength = mode_powers[block, quiet + m] / noise
                loaded[m] = (strength - 1) / (strength + MISMATCH * power)
            _add_form(heard, sizes, start, loaded, 1.0, 0.0, form)
            _strongest(form, sizes, start, h, twisted)
            # One row of a flat spectrum suits many h. All its rows together maximise Σ γ·log P, where γ = 1 − 1/P.
            row, margin = start, 0.0
            for _ in range(3):
                low, high = max(0, row - JOINT_ROWS), min(rows, row + JOINT_ROWS + 1)
                top, kept = _power(heard, sizes, row, loaded, h), 0.0
                for other in range(low, high):
                    here = _power(heard, sizes, other, loaded, h)
                    is_own = other == row or max(_SHARE * top, least) < here < 2 * top
                    shares[other] = is_own * (1 - 1 / here)
                    if is_own:
                        _add_form(heard, sizes, other, loaded, here - 1, kept, form)
                        kept = 1.0
                _strongest(form, sizes, row, h, twisted)
                best, second, twist = -1e30, -1e30, 0
                for turns in range(-min(reach, 2, row), min(reach, 2, rows - 1 - row) + 1):
                    evidence = 0.0
                    for p in range(count):
                        twisted[p] = h[p] * ramps[reach + turns, p]
                    for other in range(max(low, -turns), min(high, rows - turns)):
                        if shares[other]:
                            evidence += shares[other] * math.log(_power(heard, sizes, other + turns, loaded, twisted))
                    second = max(second, min(best, evidence))
                    if evidence > best:
                        best, twist = evidence, turns
                row, margin = row + twist, best - second
                for p in range(count):
                    h[p] *= ramps[reach + twist, p]
            # In a band, a row just outside is the next block's, which may place the same peak just inside this one.
            is_wanted = spans[0, 1] <= shift + row < spans[len(spans) - 1, 2] and first - 1 <= row <= stop
            if is_wanted and power > powers[shift + row]:
                powers[shift + row], margins[shift + row], noises[shift + row] = power, margin, noise
                for p in range(count):
                    phasors[shift + row, p] = h[p]


@compiled
def _power(heard: Matrix, sizes: Matrix, row: int, weights: Floats, h: Matrix) -> float:
    size = nulled = 0.0
    for p in range(len(h)):
        for q in range(len(h)):
            size += (h[p].conjugate() * sizes[row, p, q] * h[q]).real
    for m in range(len(weights)):
        x = 0j
        for p in range(len(h)):
            x += heard[row, p, m] * h[p]
        nulled += weights[m] * (x.real * x.real + x.imag * x.imag)
    return size / max(size - nulled, 1e-14 * size)


@compiled
def _add_form(heard: Matrix, sizes: Matrix, row: int, weights: Floats, scale: float, kept: float, out: Matrix) -> None:
    """out = scale·Q + kept·out."""
    for p in range(len(out)):
        for q in range(p + 1):
            total = sizes[row, p, q]
            for m in range(len(weights)):
                total -= heard[row, p, m].conjugate() * heard[row, q, m] * weights[m]
            out[p, q] = total * scale + (out[p, q] if kept else 0)
            out[q, p] = out[p, q].conjugate()


@compiled
def _strongest(form: Matrix, sizes: Matrix, row: int, h: Matrix, spare: Matrix) -> None:
    """Moves h to where P is greatest, by h ← Q⁻¹G·h, and leaves it a mean power of one. It spoils Q."""
    for _ in range(12 if invert(form, 1e-15) else 0):
        size, last = 0.0, h[0] * h[1].conjugate() + h[-1] * h[-2].conjugate()
        for p in range(len(h)):
            spare[p] = 0
            for q in range(len(h)):
                spare[p] += sizes[row, p, q] * h[q]
        for p in range(len(h)):
            h[p] = 0
            for q in range(len(h)):
                h[p] += form[p, q] * spare[q]
            size += h[p].real * h[p].real + h[p].imag * h[p].imag
        for p in range(len(h)):
            h[p] *= math.sqrt(len(h) / size)
        if abs(h[0] * h[1].conjugate() + h[-1] * h[-2].conjugate() - last) < 1e-4:
            break
