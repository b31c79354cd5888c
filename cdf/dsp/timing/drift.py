"""Following the switch's clock from window to window, and through silence."""

import math

from cdf.base.units import wrap
from cdf.dsp.timing.sighting import Sighting

_BIAS_SLOTS = 0.004  # what a sighting may be out by, however strong the signal


class DriftFilter:
    """A Kalman filter on the lag of the edges behind the nominal slots, and its drift in slots a second."""

    def __init__(self, lag: float, lag_sigma: float, most_drift: float, wander: float) -> None:
        """`wander` is the random walk of the drift, in slots a second after one second."""
        self.lag, self.drift = lag, 0.0
        self._lag_variance, self._covariance, self._drift_variance = lag_sigma**2, 0.0, most_drift**2
        self._most_drift = most_drift
        self._wander = wander
        self._time_s: float | None = None

    @property
    def lag_sigma(self) -> float:
        return math.sqrt(max(self._lag_variance, 0))

    @property
    def drift_sigma(self) -> float:
        return math.sqrt(max(self._drift_variance, 0))

    def surest(self, reach_s: float) -> tuple[float, float]:
        """When, within this long of now, the lag is best known; and its standard deviation then."""
        until_s = min(max(-self._covariance / (self._drift_variance + 1e-30), -reach_s), reach_s)
        variance = self._lag_variance + until_s * (2 * self._covariance + until_s * self._drift_variance)
        return (self._time_s or 0.0) + until_s, math.sqrt(max(variance, 0))

    def adopt(self, drift: float, sigma: float) -> None:
        """A drift that was learnt elsewhere; `restart` must follow."""
        self.drift, self._drift_variance = drift, sigma**2

    def advance(self, time_s: float) -> None:
        step_s = 0.0 if self._time_s is None else time_s - self._time_s
        self._time_s = time_s
        walk = self._wander**2 * step_s
        self.lag += self.drift * step_s
        self._lag_variance += step_s * (2 * self._covariance + step_s * (self._drift_variance + walk / 3))
        self._covariance += step_s * (self._drift_variance + walk / 2)
        self._drift_variance += walk
        if self._lag_variance < _BIAS_SLOTS**2:  # never so sure that a slow creep cannot be followed
            self._lag_variance += 0.01 * _BIAS_SLOTS**2

    def lag_at(self, time_s: float) -> float:
        return self.lag + self.drift * (time_s - (self._time_s or 0.0))

    def miss(self, seen: Sighting) -> float:
        """How far the edges are from where they were expected, in slots, within ±½."""
        return wrap(seen.lag - self.lag_at(seen.time_s), 1)

    def expects(self, seen: Sighting, tolerance: float) -> bool:
        """Whether the sighting continues this track, within `tolerance` slots and the noise."""
        drift_sigma = math.sqrt(self._drift_variance + seen.drift_sigma**2)
        return (
            abs(self.miss(seen)) < tolerance + 4 * math.sqrt(self._miss_variance(seen))
            and abs(seen.drift - self.drift) <= 5 * drift_sigma + 0.02 * self._most_drift
        )

    def update(self, seen: Sighting) -> None:
        until_s = self._until_s(seen)
        with_lag = self._lag_variance + until_s * self._covariance
        with_drift = self._covariance + until_s * self._drift_variance
        self._absorb(self.miss(seen), self._miss_variance(seen), with_lag, with_drift)
        variance = self._drift_variance + seen.drift_sigma**2
        self._absorb(seen.drift - self.drift, variance, self._covariance, self._drift_variance)

    def restart(self, seen: Sighting) -> None:
        """Take the sighting as it is, on the nearest slot. The drift is kept only if the sighting allows it."""
        if abs(seen.drift - self.drift) > 3 * seen.drift_sigma or self._drift_variance > self._most_drift**2:
            self._drift_variance = self._most_drift**2
        self.lag += self.miss(seen)
        self._lag_variance, self._covariance = 100.0, 0.0
        self.update(seen)

    def shift(self, slots: int) -> None:
        self.lag += slots

    def _until_s(self, seen: Sighting) -> float:
        return seen.time_s - (self._time_s or 0.0)

    def _miss_variance(self, seen: Sighting) -> float:
        until_s = self._until_s(seen)
        expected = self._lag_variance + until_s * (2 * self._covariance + until_s * self._drift_variance)
        return expected + seen.lag_sigma**2 + _BIAS_SLOTS**2

    def _absorb(self, surprise: float, variance: float, with_lag: float, with_drift: float) -> None:
        """One measurement, given how it covaries with the lag and with the drift."""
        self.lag += with_lag * surprise / variance
        self.drift += with_drift * surprise / variance
        self._lag_variance -= with_lag**2 / variance
        self._covariance -= with_lag * with_drift / variance
        self._drift_variance -= with_drift**2 / variance
