"""Following the switch's clock from window to window, and through silence."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.timing.fold import Sighting
from cdf.units import wrap

_BIAS_SLOTS = 0.004  # what a sighting may be out by, however strong the signal


class Track:
    """A Kalman filter on the lag of the edges behind the nominal slots, and its drift in slots a second."""

    def __init__(self, lag: float, lag_sigma: float, most_drift: float, wander: float) -> None:
        """`wander` is the random walk of the drift, in slots a second after one second."""
        self._most_drift = most_drift
        self._wander = wander
        self._time_s: float | None = None
        self._state = np.array([lag, 0.0])
        self._covariance = np.diag([lag_sigma**2, most_drift**2])

    @property
    def lag(self) -> float:
        return float(self._state[0])

    @property
    def drift(self) -> float:
        return float(self._state[1])

    @property
    def lag_sigma(self) -> float:
        return math.sqrt(self._covariance[0, 0])

    def advance(self, time_s: float) -> None:
        step_s = 0.0 if self._time_s is None else time_s - self._time_s
        self._time_s = time_s
        move = np.array([[1, step_s], [0, 1]])
        walk = self._wander**2 * np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])
        self._state = move @ self._state
        self._covariance = move @ self._covariance @ move.T + walk
        self._covariance[0, 0] += _BIAS_SLOTS**2 * 0.01 * (self._covariance[0, 0] < _BIAS_SLOTS**2)

    def miss(self, seen: Sighting) -> float:
        """How far the edges are from where they were expected, in slots, within ±½."""
        return wrap(seen.lag - float(self._view(seen)[0] @ self._state), 1)

    def expects(self, seen: Sighting, tolerance: float) -> bool:
        """Whether the sighting continues this track, within `tolerance` slots and the noise."""
        view = self._view(seen)
        lag_sigma, drift_sigma = np.sqrt(np.diag(view @ self._covariance @ view.T + self._noise(seen)))
        return bool(
            abs(self.miss(seen)) < tolerance + 4 * lag_sigma
            and abs(seen.drift - self.drift) <= 5 * drift_sigma + 0.02 * self._most_drift
        )

    def update(self, seen: Sighting) -> None:
        view = self._view(seen)
        gain = self._covariance @ view.T @ np.linalg.inv(view @ self._covariance @ view.T + self._noise(seen))
        self._state = self._state + gain @ np.array([self.miss(seen), seen.drift - self.drift])
        self._covariance = (np.eye(2) - gain @ view) @ self._covariance

    def restart(self, seen: Sighting) -> None:
        """Take the sighting as it is, on the nearest slot. The drift is kept only if the sighting allows it."""
        keeps_drift = abs(seen.drift - self.drift) <= 3 * seen.drift_sigma
        drift_variance = min(self._covariance[1, 1], self._most_drift**2) if keeps_drift else self._most_drift**2
        self._state = self._state + np.array([self.miss(seen), 0])
        self._covariance = np.diag([100.0, drift_variance])
        self.update(seen)

    def shift(self, slots: int) -> None:
        self._state = self._state + np.array([slots, 0])

    def _view(self, seen: Sighting) -> NDArray[np.float64]:
        return np.array([[1, seen.time_s - (self._time_s or 0.0)], [0, 1]])

    @staticmethod
    def _noise(seen: Sighting) -> NDArray[np.float64]:
        return np.diag([seen.lag_sigma**2 + _BIAS_SLOTS**2, seen.drift_sigma**2])
