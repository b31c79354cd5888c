"""The true rate of something that repeats, and the moments at which it jumped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import listed
from cdf.doctor.capture import LOSS_CURE
from cdf.doctor.findings import Finding
from cdf.dsp.timing.sighting import Sighting

_MOST_COAST = 0.15  # of a period; less sure than this after a silence, nothing can be said
_MOST_NAMED = 4


@dataclass(frozen=True)
class Course:
    """In periods, against those that the sightings were made with."""

    drift: float  # a second
    drift_sigma: float
    lags: NDArray[np.float64]  # of each sighting, unwrapped
    slipped: NDArray[np.bool_]  # since the sighting before
    joined: NDArray[np.bool_]  # surely in step with the sighting before


def trace(sightings: Sequence[Sighting], least_slip: float, wanders: bool) -> Course:
    """A clock that `wanders`, as an RC oscillator does, is allowed what it is seen to do most of the time."""
    time_s, lag, sigma, drifts = np.array([(s.time_s, s.lag, s.lag_sigma, s.drift) for s in sightings]).T
    gap_s, moved, noise = np.diff(time_s), np.diff(lag), np.hypot(sigma[1:], sigma[:-1])
    drift = float(np.median(drifts))
    drift_sigma = 2 * float(np.median([seen.drift_sigma for seen in sightings])) / len(sightings) ** 0.5

    def jumps() -> NDArray[np.float64]:
        return np.asarray((moved - drift * gap_s + 0.5) % 1 - 0.5)

    allowed = np.maximum(6 * noise, least_slip)
    close = (drift_sigma * gap_s < _MOST_COAST) & (gap_s < 1.7 * np.median(np.append(gap_s, gap_s.min(initial=1))))
    if np.count_nonzero(close) > 2:  # enough to outvote a slip
        drift += float(np.median(jumps()[close] / gap_s[close]))
        if wanders:
            allowed = np.maximum(allowed, min(12 * float(np.quantile(np.abs(jumps()[close]), 0.25)), 0.3))
    steady = close & (np.abs(jumps()) < allowed)
    if steady.any():
        heard_s = float(gap_s[steady].sum())
        drift += float(jumps()[steady].sum()) / heard_s
        pieces = np.count_nonzero(np.diff(steady, prepend=False) & steady)
        drift_sigma = max(float(np.median(noise)), least_slip / 4) * float(np.sqrt(pieces)) / heard_s
    coast = 4 * drift_sigma * gap_s
    slipped = (np.abs(jumps()) > allowed + coast) & (coast < _MOST_COAST)
    lags = lag[0] + np.append(0, np.cumsum(drift * gap_s + jumps()))
    return Course(
        drift, drift_sigma, lags, np.append(False, slipped), np.append(False, ~slipped & (coast < _MOST_COAST))
    )


def judge_slips(times_s: Sequence[float], look_s: float, watched_s: float, caveat: str = "") -> Finding:
    """One loss can show in more than one way, so times within a look or so of the last count once."""
    named: list[float] = []
    for at_s in sorted(times_s):
        if not named or at_s - named[-1] > 1.6 * look_s:
            named.append(at_s)
    times_s = named
    if not times_s:
        return Finding(
            "ok", "samples", f"The switch kept step with the samples for {watched_s:.2g} s of signal.{caveat}"
        )
    when = listed(f"{at_s:.2f}" for at_s in times_s[:_MOST_NAMED])
    count = "" if len(times_s) <= _MOST_NAMED else f"{len(times_s)} times, first "
    return Finding(
        "FAULT",
        "samples",
        f"Samples were lost silently: the switch's timing jumped {count}at about {when} s.",
        f"{LOSS_CURE}. If the jumps stay, check the switch's power: a restart looks the same.",
    )
