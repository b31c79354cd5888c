"""Choosing what to time the switch by. Every signal in the capture shares it, so the clearest speaks for all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cdf.base.units import wrap
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.timing.clock import Elsewhere
from cdf.dsp.timing.edges import sight_edges
from cdf.dsp.timing.pattern import sight_pattern
from cdf.dsp.timing.sighting import Sighting
from cdf.dsp.timing.slots import Timing

PLAIN_STRENGTH = 20.0  # edges this strong are placed to 0.005 slot, which is finer than the pattern's bias
_FINE_SLOTS = 0.02  # a pattern this sure would gain little from a stronger signal
_AGREEING_SLOTS = 0.1  # beyond the noise; signals on both sides of a channel mimic edges half a slot out
_ON_TUNE_SLOTS = 0.2  # over this lag, a signal 0.8 slot rates off the channel turns by 60°

Look = tuple[Sighting, Baseband]


def is_on_tune(baseband: Baseband) -> bool:
    """Whether most of its power lies near the channel. A neighbour whose sidebands the filter cuts can fake a count."""
    samples, lag = baseband.samples, max(1, round(_ON_TUNE_SLOTS * baseband.channel.dwell_s * baseband.channel.rate_hz))
    lag = min(lag, max(1, int(baseband.channel.rate_hz / (8 * baseband.channel.bandwidth_hz))))
    return bool(np.vdot(samples[:-lag], samples[lag:]).real > np.vdot(samples, samples).real / 2)


def by_edges(basebands: Sequence[Baseband], most_drift: float) -> Look | None:
    """The quick look."""
    found = [(seen, band) for band in basebands if (seen := sight_edges(band, most_drift, band.channel.dwell_s))]
    return max(found, key=lambda look: look[0].strength, default=None)


def closely(
    edges: Look | None,
    basebands: Sequence[Baseband],
    elsewhere: Elsewhere,
    expected: Timing,
    live: NDArray[np.bool_],
    drifts: tuple[float, float],
) -> Look | None:
    """The thorough look, given the quick one. `drifts` are the most there can be, and the doubt in the expected one."""

    def by_pattern(bands: Sequence[Baseband], best: Look | None = None) -> Look | None:
        found = [(seen, band) for band in bands if (seen := sight_pattern(band, expected, live, drifts[1]))]
        return max([*found, *filter(None, [best])], key=lambda look: look[0].strength, default=None)

    pattern = by_pattern(basebands)
    uncounted = pattern and pattern[0].counts is not None and pattern[0].period == 1  # it may be a far sideband
    if (pattern is None or uncounted or pattern[0].lag_sigma > _FINE_SLOTS) and (others := elsewhere()):
        pattern = by_pattern(others, pattern)
        edges = max(filter(None, [edges, by_edges(others, drifts[0])]), key=lambda look: look[0].strength, default=None)
    if edges is None or pattern is None:
        return edges or pattern
    (fine, baseband), whole = edges, pattern[0]
    apart = wrap(fine.lag - whole.lag_at(fine.time_s), 1)
    agree = abs(apart) < _AGREEING_SLOTS + 3 * (fine.lag_sigma + whole.lag_sigma)
    if baseband.channel.bandwidth_hz * expected.dwell_s > 1 and fine.strength >= PLAIN_STRENGTH / 2:
        # A signal wider than the slot rate overlaps its own sidebands, so its pattern is good for the count at most.
        return (replace(fine, lag=whole.lag_at(fine.time_s) + apart, counts=whole.counts), baseband) if agree else edges
    if not agree and fine.strength >= PLAIN_STRENGTH and whole.lag_sigma > _FINE_SLOTS:
        return edges
    if agree and fine.strength >= PLAIN_STRENGTH:
        lag = whole.lag_at(fine.time_s) + apart
        return replace(fine, lag=lag, counts=whole.counts, broken=fine.broken or whole.broken), baseband
    return replace(whole, broken=whole.broken or (agree and fine.broken)), pattern[1]
