"""Counting the slots by a transmitter whose bearing is known."""

from dataclasses import replace

from cdf.base.units import wrap
from cdf.dsp.timing.clock import Clock
from cdf.dsp.timing.slots import Timing
from cdf.model.pose import Pose, from_front_deg
from cdf.model.records import RELATIVE, RESYNC

_MOST_MISS_DEG = 15.0
_MOST_TRIES = 10


class KnownTransmitter:
    """A beacon is used whenever the count is lost. Otherwise only the first transmission is the known one."""

    def __init__(self, bearing_deg: float, frequency_hz: float | None, is_beacon: bool, notes: list[str]) -> None:
        self.frequency_hz, self.is_beacon = frequency_hz, is_beacon
        self._bearing_deg, self._notes = bearing_deg, notes
        self._tries = 0
        self._gone = False

    def can_count(self, clock: Clock, timing: Timing, pose: Pose | None) -> bool:
        """Whether the count is wanted, and the transmitter may be there to give it."""
        if not self.is_beacon and (
            not clock.wants_count or self._tries >= _MOST_TRIES or (self._tries and not clock.sees_edges)
        ):
            self._gone = True
        if self._gone or not clock.wants_count or not clock.sees_edges or RESYNC in timing.flags:
            return False
        return not (pose and pose.stale and pose.heading_deg is not None)

    def count(
        self, clock: Clock, timing: Timing, pose: Pose | None, bearings: list[list[tuple[float, float]]]
    ) -> Timing:
        """The timing with whichever shift gives the known bearing."""
        known_deg = from_front_deg(self._bearing_deg, pose)
        misses = sorted(
            (abs(wrap(bearing_deg - known_deg, 360)), shift, sigma_deg)
            for shift, found in enumerate(bearings)
            for bearing_deg, sigma_deg in found
        )
        if not misses:
            return timing
        self._tries += 1
        (miss_deg, shift, sigma_deg), *others = misses
        if miss_deg > _MOST_MISS_DEG or (others and others[0][0] < 2 * miss_deg + 3 * sigma_deg):
            self._notes.append(
                f"no choice of first aerial puts the known transmitter clearly at {self._bearing_deg:g}°; "
                "check --known-bearing and orientation_deg"
            )
            if RELATIVE not in timing.flags:  # counted, but only presumed
                clock.lose_count()
            return timing.flagged(RELATIVE)
        clock.recount(shift)
        return replace(timing.shifted(shift), flags=frozenset())
