"""What each look says, given a table of what the array should hear.

A look is h = g·A(θ) + e. Reflections and the array's lesser flaws give e the covariance μ·S + (ε² + noise)·I, as in
`dsp/waves/paths.py`. Every place has its own μ and ε, so each look is tried under a grid of them, and then has the mean
of their precisions. A look in a clear spot thus counts for far more than one among walls.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from cdf.array.manifold import Vectors
from cdf.calibration.learning.model import COMPASS_RAD, look_up, modes_of
from cdf.dsp.waves.paths import IMPERFECTION
from cdf.numeric.matrices import Floats

_SCATTER, _FLAWS = np.reshape(
    np.meshgrid([0, *(0.6 / 3.0 ** np.arange(7))], IMPERFECTION**2 * 4.0 ** np.arange(6)), (2, -1)
)
_LONGEST_STEP_RAD = math.radians(12)


@dataclass(frozen=True, eq=False)
class Weighed:
    """Each has the look on its first axis. Vectors are amounts of the modes, over g."""

    modes: Vectors  # [aerial, mode]
    powers: Floats  # of scatter in each
    values: Vectors  # A
    slopes: Vectors  # ∂A/∂θ, less the part that g can follow
    left: Vectors  # h/g − A
    precisions: Floats  # of each mode of that
    stiffness: Floats  # one over the bearing's variance
    step_rad: Floats  # to the bearing that suits it best
    evidence: Floats  # the log-likelihood there, with every μ and ε as likely as the next


def beam_rad(table: Vectors, heard: Vectors) -> Floats:
    """The bearing of each by a plain beam."""
    return np.asarray(COMPASS_RAD[(np.abs(heard @ table.conj().T) / np.linalg.norm(table, axis=1)).argmax(axis=1)])


def weigh(table: Vectors, heard: Vectors, noise: Floats, bearings_rad: Floats, overfit: float = 1.0) -> Weighed:
    """At these bearings. `overfit` is how much smaller the misfits are for the table's having been fitted to them."""
    powers, modes = modes_of(table)
    h = heard @ modes.conj()
    h *= math.sqrt(len(powers)) / np.linalg.norm(h, axis=1, keepdims=True)
    a, d = (each @ modes.conj() for each in look_up(table, bearings_rad))
    inverses = 1 / (_SCATTER[:, None] * powers + _FLAWS[:, None] + noise[:, None, None])  # [look, trial, mode]
    products = np.stack([a.conj() * a, d.conj() * d, h.conj() * h, a.conj() * h, d.conj() * h, d.conj() * a], axis=2)
    aa, dd, hh, ah, dh, da = np.moveaxis((inverses @ products.view(np.float64)).view(np.complex128), 2, 0)
    gain = ah / aa.real
    slope, bend = (gain.conj() * (dh - da * gain)).real, np.abs(gain) ** 2 * (dd.real - np.abs(da) ** 2 / aa.real) + 1
    step = np.clip(slope / bend, -_LONGEST_STEP_RAD, _LONGEST_STEP_RAD)
    misfit = hh.real - (gain.conj() * ah).real - step * (2 * slope - step * bend)
    logs = np.log(inverses.prod(axis=2) ** 2 / (aa.real**2 * bend)) / 2 - overfit * misfit
    # One street is much like the next, so what most looks have is the likelier for each.
    chances = scipy.special.softmax(logs, axis=1)
    for _ in range(3):
        chances = scipy.special.softmax(logs + np.log(chances.mean(axis=0) + 0.1 / len(_FLAWS)), axis=1)
    precisions = (chances[:, None] @ inverses)[:, 0]

    size = np.vecdot(a, precisions * a).real
    gain = np.vecdot(a, precisions * h) / size
    gain = np.where(np.abs(gain) > 1e-6, gain, 1e-6)
    d = d - a * (np.vecdot(a, precisions * d) / size)[:, None]
    left, precisions = h / gain[:, None] - a, precisions * np.abs(gain[:, None]) ** 2
    stiffness = 2 * np.vecdot(d, precisions * d).real + 1e-9
    step_rad = np.clip(2 * np.vecdot(d, precisions * left).real / stiffness, -_LONGEST_STEP_RAD, _LONGEST_STEP_RAD)
    evidence = scipy.special.logsumexp(logs, axis=1)
    return Weighed(modes, powers, a, d, left, precisions, stiffness, step_rad, evidence)


def settle(table: Vectors, heard: Vectors, noise: Floats) -> tuple[Weighed, Floats]:
    """Each at its own best bearing, as the finder would take it; and those bearings."""
    bearings_rad = beam_rad(table, heard)
    bearings_rad = bearings_rad + weigh(table, heard, noise, bearings_rad).step_rad
    weighed = weigh(table, heard, noise, bearings_rad)
    return weighed, bearings_rad + weighed.step_rad
