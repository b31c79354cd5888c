"""One window's sighting of the switch, taken as quickly as what is believed of it allows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from cdf.array.calibration import Calibration
from cdf.array.geometry import Array
from cdf.dsp.condition.channel import Baseband, Channel
from cdf.dsp.condition.survey import Survey
from cdf.dsp.timing.belief import MOST_OSCILLATOR_ERROR, Belief
from cdf.dsp.timing.choosing import (
    PLAIN_STRENGTH,
    Pilots,
    Rates,
    Seen,
    by_edges,
    by_edges_and_pattern,
    is_on_tune,
    strongest,
)
from cdf.dsp.timing.count import DECISIVE
from cdf.dsp.timing.edges import LEAST_SAMPLES_PER_DWELL, rough_slot_rate_hz
from cdf.dsp.timing.marker import read_marker
from cdf.dsp.timing.pattern import sight_pattern
from cdf.dsp.timing.sighting import Sighting
from cdf.dsp.timing.slots import Timing
from cdf.dsp.timing.track import Track

CLEAR_STRENGTH = PLAIN_STRENGTH / 2  # several signals together can mimic fainter edges anywhere


class Look(NamedTuple):
    seen: Sighting
    baseband: Baseband  # that it was seen in
    is_spoilt: bool = False  # the all-off slot lit up for part of the window, though the edges stayed


class Sighter:
    def __init__(self, array: Array, rate_hz: float, belief: Belief, timing_of: Callable[[Track], Timing]) -> None:
        self.calibration: Calibration | None = None
        self._array, self._belief, self._timing_of = array, belief, timing_of
        self._live, self._has_marker, self._dwell_s = array.live, array.has_marker, array.dwell_s(rate_hz)
        self._has_pattern = array.is_plain and self._dwell_s * rate_hz >= LEAST_SAMPLES_PER_DWELL
        self._quick: Look | None = None

    def look(self, basebands: Sequence[Baseband], survey: Survey | None, last: Channel | None) -> Look | None:
        """`last` is the channel that served in the window before."""
        belief, self._quick = self._belief, None
        rates = self._rates(0.0 if belief.is_crystal else belief.best.drift)
        pilots = Pilots(survey, basebands, last, rates)
        found = self._unless_mimicked(self._among(basebands, pilots, rates), basebands, rates)
        if found and self._quick and found[1] is self._quick.baseband and found[0] is self._quick.seen:
            return self._quick
        if belief.most_drift and (found is None or found[0].broken or belief.is_adrift or not belief.expects(found[0])):
            found = self._at_another_rate(list(filter(is_on_tune, basebands)) or pilots.basebands, rates, found)
        return found and self._counted(*found)

    def _rates(self, drift: float) -> Rates:
        """In steps, so that the same few tables serve."""
        reach = self._belief.most_drift
        return Rates(self._dwell_s, round(drift / reach) * reach if drift else 0.0, reach)

    def _among(self, basebands: Sequence[Baseband], pilots: Pilots, rates: Rates) -> Seen | None:
        """A channel that holds mostly noise or a neighbour is the last resort."""
        if clear := list(filter(is_on_tune, basebands)):
            found = self._in(clear, pilots, rates)
            return found or (self._in(basebands, None, rates) if len(clear) < len(basebands) else None)
        other = self._in(pilots.basebands, None, rates) if pilots.basebands else None
        if other and (other[0].is_counted or other[0].strength >= PLAIN_STRENGTH):
            return other
        return strongest([other, self._in(basebands, None, rates)])  # a glance may catch only a scrap of it

    def _in(self, basebands: Sequence[Baseband], pilots: Pilots | None, rates: Rates) -> Seen | None:
        """Plain edges and an all-off slot that are where they should be need no pattern to bear them out."""
        belief, edges = self._belief, by_edges(basebands, rates)
        is_settled = belief.seen_s is not None and belief.is_placed and (belief.is_counted or not self._has_marker)
        if edges and is_settled and edges[0].strength >= PLAIN_STRENGTH and belief.expects(edges[0]):
            quick, first = self._counted(*edges), round(belief.best.lag_at(edges[0].time_s) - edges[0].lag)
            if not quick.seen.count or quick.seen.count.rivals(DECISIVE) == [first % len(self._live)]:
                self._quick = quick
                return quick.seen, quick.baseband
        if not self._has_pattern:
            return edges
        expected = belief.summary()
        widest = rates.reach + abs(expected.drift - rates.drift)
        is_lost = belief.is_adrift or not belief.is_borne_out
        room = widest if is_lost else min(widest, 4 * math.sqrt(max(expected.drift_variance, 0)))
        return by_edges_and_pattern(basebands, pilots, self._timing_of(expected), self._live, rates, room)

    def _unless_mimicked(self, found: Seen | None, basebands: Sequence[Baseband], rates: Rates) -> Seen | None:
        """What was found elsewhere may be several signals together. It cannot overrule a channel's clear edges."""
        belief = self._belief
        if found is None or belief.seen_s is None or any(found[1] is each for each in basebands):
            return found
        own = None if belief.expects(found[0]) or not belief.is_counted else by_edges(basebands, rates)
        return own if own and own[0].strength >= CLEAR_STRENGTH and belief.expects(own[0]) else found

    def _at_another_rate(self, basebands: Sequence[Baseband], tried: Rates, found: Seen | None) -> Seen | None:
        """Two carriers can beat at about the slot rate, so a fast switch must show its pattern there too."""
        for baseband in basebands:
            if not (slot_hz := rough_slot_rate_hz(baseband, self._dwell_s, MOST_OSCILLATOR_ERROR)):
                continue
            drift = 1 / self._dwell_s - slot_hz
            is_near = abs(drift - tried.drift) < 0.8 * tried.reach
            if is_near and not (found and abs(found[0].drift - tried.drift) > 0.8 * tried.reach):
                continue
            rates = Rates(self._dwell_s, drift, tried.reach)
            other = by_edges([baseband], rates)
            if not other or other[0].broken or other[0].strength < CLEAR_STRENGTH:
                continue
            if abs(other[0].drift - tried.drift) < tried.reach and found and not found[0].broken:
                continue
            expected = self._timing_of(self._belief.moved_to(other[0]))
            if self._has_pattern and baseband.channel.bandwidth_hz * self._dwell_s < 1:
                whole = sight_pattern(baseband, expected, self._live, self._dwell_s, 0.0)
                if not whole or (whole.count and not whole.count.shows_dark_slot):
                    continue
                if found and found[0].is_counted and not found[0].broken and found[0].strength > whole.strength:
                    continue
                other = by_edges_and_pattern([baseband], None, expected, self._live, rates, 0.0)
            elif found and not found[0].broken and found[0].strength > 1.05 * other[0].strength:
                continue
            return other
        return found

    def _counted(self, seen: Sighting, baseband: Baseband) -> Look:
        """With what the slots' levels say of the count, unless the pattern says more."""
        if not self._has_marker or seen.broken:
            return Look(seen, baseband)
        track, channel = self._belief.moved_to(seen), baseband.channel
        track.lag -= round(track.lag_at(seen.time_s) - seen.lag)
        reading = read_marker(baseband, self._timing_of(track), self._live)
        if (count := seen.count) is None:
            return Look(replace(seen, count=reading.count), baseband, reading.broken)
        is_clear = len(rivals := reading.count.rivals(DECISIVE)) == 1
        # A spur beside the signal adds the same to every slot of the pattern, and moves its darkest.
        is_overruled = is_clear and count.rivals(DECISIVE) != rivals and is_on_tune(baseband)
        if is_overruled or (is_clear and (not seen.is_counted or channel.bandwidth_hz * self._dwell_s > 1)):
            return Look(replace(seen, count=reading.count), baseband, reading.broken)
        band = self.calibration and self.calibration.nearest(channel.frequency_hz)
        count = count.with_waves(self._array, channel.frequency_hz, band)
        return Look(replace(seen, count=count), baseband, is_clear and reading.broken)
