"""Switch timing from a beacon's own modulation (§8): the `beacon` mode."""

import math
from collections.abc import Sequence

import numpy as np

from cdf.array.geometry import Array
from cdf.base.units import wrap
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.survey import Survey
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.belief import MOST_CLOCK_ERROR
from cdf.dsp.timing.clock import Clock
from cdf.dsp.timing.edges import sight_edges, timing_of
from cdf.dsp.timing.slots import Timing, dwell_cells
from cdf.model.records import RELATIVE, RESYNC

_LEAST_DEPTH, _MOST_DEPTH = 0.2, 0.4  # a reflection's ripple is less; a tone at the same rate may make it more
_MOST_WANDER = 0.06  # in depth, from one quarter of a window to another
_MOST_MISS_SLOTS = 0.3


class BeaconClock(Clock):
    """The edges say where the slots begin, and the modulation which is the first. Each window stands alone."""

    def __init__(self, array: Array) -> None:
        self._slots = len(array.sequence)

    def update(self, window: Window, basebands: Sequence[Baseband], survey: Survey | None = None) -> Timing | None:
        (baseband,) = basebands
        nominal_s = baseband.channel.dwell_s
        seen = sight_edges(baseband, MOST_CLOCK_ERROR / nominal_s, nominal_s)
        if seen is None:
            return None
        timing = timing_of(seen, nominal_s, self._slots)
        levels = np.abs(dwell_cells(baseband, timing)).mean(axis=2)
        levels = levels[levels.all(axis=1)]
        if len(levels) < 2:
            return None
        # 1 + m·sin(2π(k + ½ − first)/N) in slot k gives each cycle the tone m·e^{−j2π·first/N}.
        tones = 2j * levels @ np.exp(-2j * np.pi * (np.arange(self._slots) + 0.5) / self._slots)
        tones /= self._slots * levels.mean()
        tone, noise = complex(tones.mean()), float(tones.std()) / math.sqrt(2 * len(tones))
        if abs(tone) < max(_LEAST_DEPTH, 6 * noise):
            return timing.flagged(RELATIVE)
        first = -math.atan2(tone.imag, tone.real) * self._slots / math.tau
        sigma_slots = noise / abs(tone) * self._slots / math.tau
        doubtful = seen.broken or abs(wrap(first, 1)) > _MOST_MISS_SLOTS or 4 * sigma_slots > 1 - _MOST_MISS_SLOTS
        # A tone near the rotation rate adds to the reference, and beats with it.
        wander = max(abs(part.mean() - tone) for part in np.array_split(tones, min(4, len(tones))))
        doubtful |= abs(tone) > _MOST_DEPTH or bool(wander > _MOST_WANDER + 3 * noise)
        return timing.shifted(round(first)).flagged(*[RESYNC] * doubtful)
