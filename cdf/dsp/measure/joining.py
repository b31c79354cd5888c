"""From pieces to whole signals: joining tones and sidebands, and leaving out the receiver's own images."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from cdf.dsp.condition.patches import WIDEST_SHIFT_HZ
from cdf.dsp.measure.fit import Fit
from cdf.dsp.measure.signal import Extent, Signal
from cdf.numeric.matrices import likeness

_UNLIKE = 0.01  # two pieces' phasors may differ by this share, besides three times their variance
_UNLIKE_WIDE = 0.25  # part of a wide signal, taken alone, gives phasors no better than this
_NEAR_HZ = 2000.0  # two frequencies that should be the same may differ by this
_IMAGE, _USUAL_IMAGE = 10**-1.5, 10**-2.5  # of its signal's power: no working receiver is worse, and few are


def whole_signals(pieces: list[Signal]) -> list[Signal]:
    """The strongest first. Pieces from one direction are joined if they touch, are keyed together or are twins."""
    pieces = sorted(pieces, key=lambda each: -each.extent.power)
    if len(pieces) < 2:
        return pieces
    phasors, centres_hz = np.array([p.phasors for p in pieces]), np.array([p.extent.centre_hz for p in pieces])
    doubts = np.array([p.best.response.phase_variance + p.best.response.level_variance for p in pieces])
    phasors /= np.linalg.norm(phasors, axis=1, keepdims=True)
    unlike = 1 - np.abs(phasors @ phasors.conj().T) ** 2
    akin = unlike < _UNLIKE + 3 * (doubts + doubts[:, None])
    near = (akin | (unlike < _UNLIKE_WIDE)) & (np.abs(centres_hz - centres_hz[:, None]) < WIDEST_SHIFT_HZ)

    def belongs(number: int, members: list[int]) -> bool:
        piece, leader = pieces[number], pieces[members[0]]
        touched = [pieces[each] for each in members if pieces[each].extent.overlaps(piece.extent, _NEAR_HZ / 4)]
        if any(map(_is_wide, touched)) or (touched and _is_wide(piece)):
            return True
        mirror_hz = 2 * leader.extent.centre_hz - piece.extent.centre_hz
        twins = np.flatnonzero(akin[members[0]] & (np.abs(centres_hz - mirror_hz) < _NEAR_HZ))
        return bool(akin[members[0], number]) and (
            bool(touched)
            or any(_are_sidebands(leader.extent, piece.extent, pieces[twin].extent) for twin in twins)
            or any(_are_keyed_together(a, b) for each in members for a in pieces[each].fits for b in piece.fits)
        )

    groups: dict[int, list[int]] = {}
    for number, is_near in enumerate(near.tolist()):
        leaders = (leader for leader in groups if is_near[leader] and belongs(number, groups[leader]))
        groups.setdefault(next(leaders, number), []).append(number)
    signals = [_joined([pieces[each] for each in members]) for members in groups.values()]
    least = _IMAGE * signals[0].extent.power
    return [one for one in signals if one.extent.power > least or not any(_is_image(one, of) for of in signals)]


def _is_wide(signal: Signal) -> bool:
    return not signal.fits


def _joined(pieces: list[Signal]) -> Signal:
    """A keyed signal's centre is that of its tones, whichever is sent more."""
    first, *others = (each.extent for each in pieces)
    # Not its skirts, nor the brief splatter of a jump in its phase, nor itself fitted twice.
    window_s = max((fit.fold.count * fit.fold.cycle_s for each in pieces for fit in each.fits), default=1.0)
    energies = [each.power * min(each.stop_s - each.start_s, window_s) for each in (first, *others)]
    others = [each for each, energy in zip(others, energies[1:], strict=True) if energy > _IMAGE * energies[0]]
    extents = [first, *(each for each in others if not first.low_hz <= each.centre_hz <= first.high_hz)]
    if len(extents) == 1:
        return pieces[0]
    low_hz, high_hz = min(each.low_hz for each in extents), max(each.high_hz for each in extents)
    power = sum(each.power for each in extents)
    extent = replace(extents[0], centre_hz=(low_hz + high_hz) / 2, low_hz=low_hz, high_hz=high_hz, power=power)
    return replace(pieces[0], extent=extent, fits=[fit for each in pieces for fit in each.fits])


def _is_image(one: Signal, of: Signal) -> bool:
    """Unequal I and Q add a faint conjugate of every signal, across the centre and from the opposite bearing."""
    faint, strong = one.extent, of.extent
    if not (faint.power < _IMAGE * strong.power and abs(faint.centre_hz + strong.centre_hz) < WIDEST_SHIFT_HZ):
        return False
    if not faint.overlaps(strong.mirrored(), _NEAR_HZ):
        return False
    # The fainter it is, the likelier an image, and the more its neighbours may have bent it.
    response = one.best.response
    unlike = 1 - likeness(one.phasors, of.phasors.conj()) - 3 * (response.phase_variance + response.level_variance)
    return unlike < 4 * _UNLIKE or (
        faint.power < _USUAL_IMAGE * strong.power and (unlike < _UNLIKE_WIDE or _is_wide(of))
    )


def _are_sidebands(carrier: Extent, one: Extent, other: Extent) -> bool:
    """A tone makes a pair of equal ones, each a line with under half the carrier's power."""
    are_lines = max(one.width_hz, other.width_hz) < _NEAR_HZ
    return are_lines and max(one.power, other.power) < min(carrier.power / 2, 2 * min(one.power, other.power))


def _are_keyed_together(one: Fit, other: Fit) -> bool:
    """The two tones of FSK take turns, and the lobes of a keyed carrier come and go as one."""
    if one.fold.count != other.fold.count:
        return False
    rows = [int(fit.rows[-1] - fit.rows[0]) + 1 for fit in (one, other)]
    per_cycle = scipy.fft.next_fast_len(2 * max(rows))
    a, b = (np.abs(fit.waveform(per_cycle)) ** 2 for fit in (one, other))
    # Only the changes count, since two voices swell too slowly to tell. The window's taper swells both ends.
    changes = [np.subtract(each[per_cycle:], each[:-per_cycle])[len(a) // 40 : -len(a) // 40] for each in (a, b)]
    # Each beam leaves a trace of the other signal, which makes even steady envelopes ripple as one.
    sizes = [
        math.sqrt(change @ change / len(change) + (0.3 * each.mean()) ** 2)
        for change, each in zip(changes, (a, b), strict=True)
    ]
    correlation = abs(float(changes[0] @ changes[1])) / (len(changes[0]) * sizes[0] * sizes[1])
    # Six standard deviations, or more, since most of an envelope's change may come in a few moments.
    return correlation > max(0.15, 6 / math.sqrt(min(rows) * one.fold.count))
