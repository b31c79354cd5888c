"""The notes of a short tune that says which way to turn."""

import math

from cdf.base.units import wrap

EVERY_S = 1.5
_NOTE_S = 0.09
_MIDDLE_HZ, _AHEAD_HZ, _BEHIND_HZ = 700.0, 1400.0, 260.0
_AHEAD_DEG, _BEHIND_DEG = 15.0, 135.0


def notes(from_ahead_deg: float) -> list[tuple[float, float]]:
    """Each one's hertz and seconds. Two notes rise for right and fall for left, by an octave at 90°."""
    turn_deg = wrap(from_ahead_deg, 360)
    if abs(turn_deg) <= _AHEAD_DEG:
        return [(_AHEAD_HZ, _NOTE_S)]
    if abs(turn_deg) >= _BEHIND_DEG:
        return [(_BEHIND_HZ, 4 * _NOTE_S)]
    return [(_MIDDLE_HZ, _NOTE_S), (_MIDDLE_HZ * 2 ** (turn_deg / 90), 2 * _NOTE_S)]


def side(from_ahead_deg: float) -> float:
    """Where it sounds between two loudspeakers, from -1 for the left to 1 for the right."""
    return 0.6 * math.sin(math.radians(from_ahead_deg))
