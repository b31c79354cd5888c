"""The likelihood over bearing from the phases alone, for a signal whose levels clipping has flattened.

A faint wave b beside the direct one a moves each aerial's phase by Im(b·conj(a)). For scatter of power μ from all
round, the phases therefore have the covariance

    C = μ/2·Re(S) + (μ²/4 + ε²/2 + noise)·I,

where S is the mean of b·conj(a) times its own conjugate, and μ²/4 is what the first order leaves out. Under each μ and
ε, generalised least squares gives a bearing, its variance and an area. As in `paths`, those make one likelihood.

Clipping also lifts the samples at each edge, which are a blend of two slots. So where the next slot's phase is Δ away,
a slot's own moves by β₁·sin Δ + β₂·sin 2Δ, and C takes in those patterns too.
"""

import itertools
import math

import numpy as np

from cdf.array.steering import horizon, steering
from cdf.dsp.waves.paths import ARRAY_ERRORS, ELEVATED, POWERS, SKIRTS
from cdf.dsp.waves.peaks import Peaks
from cdf.dsp.waves.plane_wave import PlaneWaveFit, Wave
from cdf.numeric.matrices import Floats, Matrix

_ROUND = horizon(np.linspace(0, math.tau, 72, endpoint=False))
_HEIGHTS = {0.0: 1 - ELEVATED[0], 0.1: ELEVATED[0]}  # the variance of cos(elevation), with its prior
# μ and its prior. Where scatter cancels some of the direct wave, the phases move as they would for far more of it.
_SCATTER = {0.0: 0.4} | dict.fromkeys((*POWERS, 0.8), 0.1)
_BLENDED = 0.05  # the rms of β
_ERROR, _POWER, _HEIGHT = np.array(list(itertools.product(ARRAY_ERRORS, _SCATTER, _HEIGHTS))).T[:, :, None, None]
_PRIORS = np.prod(list(itertools.product(ARRAY_ERRORS.values(), _SCATTER.values(), _HEIGHTS.values())), axis=1)


def peaks_by_phases(waves: PlaneWaveFit, values: Matrix, best: Wave, noise: float, blends: Floats) -> Peaks:
    """For ideal values, the single wave that fits them best, and the variance that noise gives each phase.

    `blends` is [aerial, kind]: how the phases move for each β of one.
    """
    positions_rad, direction = waves.baselines_rad, horizon(best.bearing_rad)
    left = np.angle(waves.residual(values, best.direction)) + positions_rad @ (best.direction - direction)
    along, across = positions_rad @ direction, positions_rad @ horizon(best.bearing_rad + math.pi / 2)
    moves = steering(positions_rad, _ROUND - direction)
    covariances = _POWER / 2 * (moves.T @ moves.conj()).real / len(moves) + _HEIGHT * np.outer(along, along)
    covariances += (_POWER**2 / 4 + _ERROR**2 / 2 + noise) * np.eye(len(left)) + math.pi**2  # the common phase is free
    covariances += _BLENDED**2 * blends @ blends.T
    both = np.column_stack([across, left])
    (stiffness, slope), (_, misfit) = (both.T @ np.linalg.solve(covariances, both)).transpose(1, 2, 0)
    areas = (
        np.log(_PRIORS) - (misfit - slope**2 / stiffness + np.linalg.slogdet(covariances)[1] + np.log(stiffness)) / 2
    )
    weights = np.exp(areas - areas.max())
    weights /= weights.sum()
    unexplained = float(weights @ (_POWER + _ERROR**2).ravel())
    return Peaks(weights, best.bearing_rad + slope / stiffness, SKIRTS**2 / stiffness, 0.0, unexplained)
