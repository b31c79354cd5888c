"""One hypothesis of the switch's clock: a Kalman filter on the lag of its edges behind the nominal slots."""

import math
from dataclasses import dataclass

from cdf.base.units import wrap
from cdf.dsp.timing.sighting import Sighting

BIAS_SLOTS = 0.004  # what a sighting may be out by, however strong the signal
UNKNOWN_SLOTS = 6.0  # a lag with this standard deviation could be anywhere


@dataclass(slots=True)
class Track:
    """Lags are in slots, and drifts in slots a second. The first three variances are at `time_s`, as the lag is."""

    time_s: float
    lag: float
    drift: float
    lag_variance: float
    covariance: float
    drift_variance: float
    wander: float  # of the drift after one second, as a random walk
    counts: list[float]  # the log of the chance that the first slot is 0, 1, ... slots later than the lag says
    weight: float = 1.0

    def copy(self, chance: float = 1.0) -> "Track":
        moments = self.lag, self.drift, self.lag_variance, self.covariance, self.drift_variance
        return Track(self.time_s, *moments, self.wander, self.counts, self.weight * chance)

    def lag_at(self, time_s: float) -> float:
        return self.lag + self.drift * (time_s - self.time_s)

    def variance_at(self, time_s: float) -> float:
        until_s = time_s - self.time_s
        return max(0.0, self.lag_variance + until_s * (2 * self.covariance + until_s * self.drift_variance))

    def surest(self, reach_s: float) -> tuple[float, float]:
        """When, within this long of now, the lag is best known; and its standard deviation then."""
        at_s = self.time_s + min(max(-self.covariance / (self.drift_variance + 1e-30), -reach_s), reach_s)
        return at_s, math.sqrt(self.variance_at(at_s))

    def advance(self, time_s: float) -> None:
        step_s = time_s - self.time_s
        self.time_s, self.lag, self.lag_variance = time_s, self.lag_at(time_s), self.variance_at(time_s)
        self.covariance += step_s * self.drift_variance
        if self.lag_variance < BIAS_SLOTS**2:  # never so sure that a slow creep cannot be followed
            self.lag_variance += 0.01 * BIAS_SLOTS**2

    def spread(self, walk: float, over_s: float) -> None:
        """The drift has gained this variance, evenly over so long."""
        self.lag_variance += walk * over_s**2 / 3
        self.covariance += walk * over_s / 2
        self.drift_variance += walk

    def miss(self, seen: Sighting) -> float:
        """How far the edges are from where they were expected, within ±½."""
        return wrap(seen.lag - self.lag_at(seen.time_s), 1)

    def miss_variance(self, seen: Sighting) -> float:
        return self.variance_at(seen.time_s) + seen.lag_sigma**2 + BIAS_SLOTS**2

    def take_lag(self, seen: Sighting, miss: float, pull: float = 0.0) -> float:
        """Moves to the sighting, taken to be this far off. Gives the likelihood of that, for each slot of lag.

        `pull` is the standard deviation of an error that the sighting does not know of.
        """
        variance, until_s = self.miss_variance(seen) + pull**2, seen.time_s - self.time_s
        with_lag = self.lag_variance + until_s * self.covariance
        with_drift = self.covariance + until_s * self.drift_variance
        self._absorb(miss, variance, with_lag, with_drift)
        return math.exp(-(miss**2) / (2 * variance)) / math.sqrt(math.tau * variance)

    def take_drift(self, seen: Sighting, slack: float) -> tuple[float, float]:
        """The same for the drift that it shows. The likelihood is the product of how well that fits, and how sharply.

        Modulation adds a quarter to what noise would leave in a sighting's drift, and `slack` besides.
        """
        own = min((1.25 * seen.drift_sigma) ** 2 + slack**2, 1e12) + 1e-12
        miss, variance = seen.drift - self.drift, self.drift_variance + own
        self._absorb(miss, variance, self.covariance, self.drift_variance)
        return math.exp(-(miss**2) / (2 * variance)), math.sqrt(own / variance)

    def restart(self, seen: Sighting) -> None:
        """The edges are where this sighting has them, on the nearest slot, and any slot may be the first."""
        self.lag += self.miss(seen)
        self.lag_variance, self.covariance = UNKNOWN_SLOTS**2 + self.drift_variance, 0.0
        self.take_lag(seen, 0.0)
        self.forget_count()

    def forget_count(self) -> None:
        self.counts = [-math.log(len(self.counts))] * len(self.counts)

    def shift(self, slots: int) -> None:
        """Counts from another slot, and believes the same."""
        cut = slots % len(self.counts)
        self.lag, self.counts = self.lag + slots, self.counts[cut:] + self.counts[:cut]

    def _absorb(self, surprise: float, variance: float, with_lag: float, with_drift: float) -> None:
        """One measurement, given how it covaries with the lag and with the drift."""
        self.lag += with_lag * surprise / variance
        self.drift += with_drift * surprise / variance
        self.lag_variance -= with_lag**2 / variance
        self.covariance -= with_lag * with_drift / variance
        self.drift_variance -= with_drift**2 / variance
