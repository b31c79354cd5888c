"""Learning the switch's rate from sightings so far apart that the slots between them cannot be counted."""

import math
from collections import deque

import numpy as np

from cdf.dsp.timing.sighting import DECISIVE, Sighting

_KEPT = 5  # three unevenly spaced ones mostly settle it
_OLDEST_S = 10.0  # beyond this a crystal's own wander matters
_WORST_MISFIT = 12.0  # in log-likelihood, for four degrees of freedom: more means that samples were lost between


class RateSearch:
    def __init__(self, most_drift: float, wander: float) -> None:
        self._most_drift, self._wander = most_drift, wander
        self._seen: deque[Sighting] = deque(maxlen=_KEPT)

    def forget(self) -> None:
        self._seen.clear()

    def add(self, seen: Sighting) -> tuple[float, float] | None:
        """The drift in slots a second and its standard deviation, if one drift alone joins the sightings up."""
        self._seen.append(seen)
        kept = [each for each in self._seen if seen.time_s - each.time_s < _OLDEST_S]
        if len(kept) < 2 or not self._most_drift:
            return None
        ago_s = np.array([seen.time_s - each.time_s for each in kept])
        lags, periods = (
            np.array([each.lag - seen.lag for each in kept]),
            np.array([min(each.period, seen.period) for each in kept]),
        )
        weights = 1 / (np.array([each.lag_sigma for each in kept]) ** 2 + self._wander**2 * ago_s**3 / 3)
        centred_s = ago_s - weights @ ago_s / weights.sum()
        sigma = 1 / math.sqrt(weights @ centred_s**2)
        # Every drift that takes the oldest to the newest; each then says how many periods lie between the others.
        reach = math.ceil(self._most_drift * ago_s[0] / periods[0]) + 1
        trials = (np.arange(-reach, reach + 1) * periods[0] - math.remainder(lags[0], periods[0])) / ago_s[0]
        misses = (lags + trials[:, None] * ago_s + periods / 2) % periods - periods / 2
        misses -= (misses @ weights / weights.sum())[:, None]
        corrections = (misses * centred_s) @ weights * sigma**2
        drifts = trials - corrections
        misfit = (misses - corrections[:, None] * centred_s) ** 2 @ weights / 2
        misfit += sum(((drifts - each.drift) / each.drift_sigma) ** 2 for each in kept) / 2
        misfit[np.abs(drifts) > self._most_drift + 3 * sigma] = math.inf
        best, second = np.argsort(misfit)[:2]
        if misfit[best] > _WORST_MISFIT + len(kept):
            self._seen = deque([seen], maxlen=_KEPT)
            return None
        checked = len(kept) > 2 or 2 * seen.drift_sigma * ago_s[0] < periods[0]  # two alone would fit any loss
        if not (checked and misfit[second] > misfit[best] + DECISIVE):
            return None
        return float(drifts[best]), math.hypot(sigma, self._wander * math.sqrt(ago_s[0]))
