"""Blanking sparks: ignition, wipers and electric fences, whose few samples can outweigh all the rest of a window.

Blanking a sample takes away the signals in it too, and that splatters them. So a sample is blanked only if a spark
there outweighs everything round it. What lasts, or comes back every millisecond, is no spark.
"""

from dataclasses import replace

import numpy as np

from cdf.dsp.condition.windows import Window

_OVER_PEAKS = 1.7  # times the usual millisecond's peak: on noise that is about six standard deviations
_REACH = 24  # samples to either side, by which a receiver's filter has rung out
_LONGEST, _LONGEST_S = 128, 0.5e-3  # two or three sparks may ring into one another; a packet lasts longer
_BESIDE = 40  # samples beyond that on each side, which give the level round it
_SPARK, _RINGING = 12.0, 2.5  # times that level: a spark's peak, and what is blanked with it


def without_sparks(window: Window) -> Window:
    """The same window, if it has none."""
    lows, highs = window.peaks
    middle = len(lows) // 2
    low, high = sorted(lows)[middle], sorted(highs)[middle]
    room = (_OVER_PEAKS - 1) / 2 * (high - low) + (window.data.dtype.kind != "f")  # and a step of the converter
    if (min(lows) > low - room and max(highs) < high + room) or len(window.data) < 2 * (_REACH + _BESIDE) + _LONGEST:
        return window
    parts = window.data[:, 0]
    hot = np.flatnonzero(((parts < low - room) | (parts > high + room)).ravel()) // 2
    if not len(hot):
        return window
    firsts = np.flatnonzero(np.diff(hot, prepend=-_REACH) >= _REACH)
    starts, ends = hot[firsts], hot[np.append(firsts[1:], len(hot)) - 1]
    is_brief = ends - starts < min(_LONGEST, max(1.5 * _REACH, _LONGEST_S * window.info.sample_rate_hz))
    middles, reach = ((starts + ends) // 2)[is_brief], _REACH + int((ends - starts)[is_brief].max(initial=0)) // 2

    # [spark, sample]. Beyond an end of the window, the samples are those inside it.
    places = np.abs(middles[:, None] + np.arange(-reach - _BESIDE, reach + _BESIDE + 1))
    places = len(parts) - 1 - np.abs(len(parts) - 1 - places).clip(max=len(parts) - 1)
    near = parts[places].astype(np.float64)
    centres = np.median(near, axis=1, keepdims=True)
    power = np.square(near - centres).sum(axis=2)
    # The upper quartile of the louder side, so that neither a pulse's edge nor sparse keying passes for a spark.
    level = np.sort([power[:, :_BESIDE], power[:, -_BESIDE:]])[:, :, 3 * _BESIDE // 4].max(axis=0)[:, None]
    own = slice(_BESIDE, -_BESIDE)
    smooth = (power[:, _BESIDE - 1 : -_BESIDE - 1] + power[:, own] + power[:, _BESIDE + 1 : 1 - _BESIDE]) / 3
    is_loud = (smooth > _RINGING * level) & (power[:, own] > level)
    sparks, samples = np.nonzero(is_loud & (power[:, own].max(axis=1, keepdims=True) > _SPARK * level))
    if not len(sparks):
        return window
    data, rest = window.data.copy(), centres[sparks, 0]
    data[places[sparks, _BESIDE + samples], 0] = rest if data.dtype.kind == "f" else rest.round()
    return replace(window, data=data)
