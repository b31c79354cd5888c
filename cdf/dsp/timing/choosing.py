"""Choosing what to time the switch by. Every signal in the capture shares it, so the clearest speaks for all."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from cdf.base.units import wrap
from cdf.dsp.condition.channel import Baseband, Channel
from cdf.dsp.condition.survey import Survey
from cdf.dsp.timing.edges import sight_edges
from cdf.dsp.timing.pattern import sight_pattern
from cdf.dsp.timing.sighting import Sighting
from cdf.dsp.timing.slots import Timing

PLAIN_STRENGTH = 20.0  # edges this strong are placed to 0.005 slot, which is finer than the pattern's bias
_FINE_SLOTS = 0.02  # a pattern this sure would gain little from a stronger signal
_AGREEING_SLOTS = 0.1  # beyond the noise; signals on both sides of a channel mimic edges half a slot out
_ON_TUNE_SLOTS = 0.2  # over this lag, a signal 0.8 slot rates off the channel turns by 60°

Seen = tuple[Sighting, Baseband]  # with the channel that it was seen in


@dataclass(frozen=True)
class Rates:
    """Those at which the edges are sought: drifts behind the nominal slots, within `reach` of `drift`."""

    nominal_s: float
    drift: float
    reach: float


def strongest(looks: Iterable[Seen | None]) -> Seen | None:
    return max(filter(None, looks), key=lambda look: look[0].strength, default=None)


def is_on_tune(baseband: Baseband) -> bool:
    """Whether most of its power lies near the channel. A neighbour whose sidebands the filter cuts can fake a count."""
    samples, lag = baseband.samples, max(1, round(_ON_TUNE_SLOTS * baseband.channel.dwell_s * baseband.channel.rate_hz))
    lag = min(lag, max(1, int(baseband.channel.rate_hz / (8 * baseband.channel.bandwidth_hz))))
    return bool(np.vdot(samples[:-lag], samples[lag:]).real > np.vdot(samples, samples).real / 2)


class Pilots:
    """Signals outside the chosen channels, to time the switch by in one window. They are sought only if asked for."""

    def __init__(self, survey: Survey | None, chosen: Sequence[Baseband], last: Channel | None, rates: Rates) -> None:
        """`last` served in the window before, and is kept for as long as its edges are plain."""
        self._survey, self._chosen, self._last, self._rates = survey, chosen, last, rates

    @cached_property
    def basebands(self) -> list[Baseband]:
        """The one that shows the edges best. Unless they are plain, so do the two strongest, and the last."""
        if (survey := self._survey) is None:
            return []
        tuner, last = survey.tuner, self._last
        kept: list[Baseband] = []
        if last and last.bandwidth_hz == tuner.least_hz and not self._is_chosen(last):
            kept = [last.select(survey.window)]
            seen = by_edges(list(filter(is_on_tune, kept)), self._rates)
            if seen and seen[0].strength >= PLAIN_STRENGTH:
                return kept
        tried: list[Baseband] = []
        for patch in islice(survey.patches(), 3 if survey.is_thorough else 1):
            width_hz = tuner.width_for(patch)
            is_wide, channels = width_hz > tuner.least_hz, [tuner.near(patch.centre_hz, width_hz)]
            if is_wide:  # it may be a crowd, which shows the edges worse than any one of them
                channels.append(tuner.near(patch.peak_hz, 0.0))
            for channel in channels:
                if channel and not self._is_chosen(channel):
                    baseband = channel.select(survey.window)
                    baseband = (
                        baseband.between(*patch.bounds_s)
                        if patch.bounds_s and channel.bandwidth_hz > tuner.least_hz
                        else baseband
                    )
                    if not tried or is_on_tune(baseband):
                        tried.append(baseband)
        best = by_edges(tried, self._rates)
        if best and best[0].strength >= PLAIN_STRENGTH:
            return [best[1]]
        # Faint edges may be only the switch's clicks, which say nothing of the first slot.
        return list({each.channel: each for each in (*kept, *tried[:2], *(best[1:] if best else ()))}.values())

    def _is_chosen(self, channel: Channel) -> bool:
        return any(
            channel.bandwidth_hz == own.bandwidth_hz and abs(channel.offset_hz - own.offset_hz) < own.bandwidth_hz
            for own in (each.channel for each in self._chosen)
        )


@lru_cache(maxsize=4)
def _edges_of(baseband: Baseband, rates: Rates) -> Seen | None:
    dwell_s = 1 / (1 / rates.nominal_s - rates.drift) if rates.drift else rates.nominal_s
    # A slow switch's rate cannot be foretold to less than moves its edges by a few tenths of a slot in the window.
    reach = max(rates.reach, 0.3 / (baseband.stop_s - baseband.start_s) if rates.drift else 0.0)
    if (seen := sight_edges(baseband, reach, dwell_s)) and rates.drift:
        seen = replace(seen, lag=seen.lag + rates.drift * seen.time_s, drift=seen.drift + rates.drift)
    return (seen, baseband) if seen else None


def by_edges(basebands: Sequence[Baseband], rates: Rates) -> Seen | None:
    """The quick way."""
    return strongest(_edges_of(band, rates) for band in basebands)


def by_edges_and_pattern(
    basebands: Sequence[Baseband],
    pilots: Pilots | None,
    expected: Timing,
    live: NDArray[np.bool_],
    rates: Rates,
    drift_room: float,
) -> Seen | None:
    """The thorough way. The pattern is sought within `drift_room` of the expected rate."""

    def by_pattern(bands: Sequence[Baseband]) -> Seen | None:
        found = ((sight_pattern(band, expected, live, rates.nominal_s, drift_room), band) for band in bands)
        return strongest((seen, band) for seen, band in found if seen)

    edges, pattern = by_edges(basebands, rates), by_pattern(basebands)
    uncounted = pattern and pattern[0].count and not pattern[0].is_counted  # it may be a far sideband
    if (pattern is None or uncounted or pattern[0].lag_sigma > _FINE_SLOTS) and pilots and (others := pilots.basebands):
        edges, pattern = strongest([edges, by_edges(others, rates)]), strongest([by_pattern(others), pattern])
    if edges is None or pattern is None:
        return edges or pattern
    (fine, baseband), whole = edges, pattern[0]
    apart = wrap(fine.lag - whole.lag_at(fine.time_s), 1)
    agree = abs(apart) < _AGREEING_SLOTS + 3 * (fine.lag_sigma + whole.lag_sigma)
    is_wide, is_rough = (each.channel.bandwidth_hz * expected.dwell_s > 1 for each in (baseband, pattern[1]))
    if is_wide and (is_rough or whole.lag_sigma > _FINE_SLOTS) and fine.strength >= PLAIN_STRENGTH / 2:
        # A signal wider than the slot rate overlaps its own sidebands, so its pattern is good for the count at most.
        return (replace(fine, lag=whole.lag_at(fine.time_s) + apart, count=whole.count), baseband) if agree else edges
    if not agree and fine.strength >= PLAIN_STRENGTH and whole.lag_sigma > _FINE_SLOTS:
        return edges
    if agree and (fine.strength >= PLAIN_STRENGTH or 3 * fine.lag_sigma < whole.lag_sigma):
        lag = whole.lag_at(fine.time_s) + apart
        return replace(fine, lag=lag, count=whole.count, broken=fine.broken or whole.broken), baseband
    return replace(whole, broken=whole.broken or (agree and fine.broken)), pattern[1]
