"""Models of an array, each fitted to what it heard from known bearings."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import MOST_HARMONICS, Band, as_pairs
from cdf.array.manifold import Vectors, compass_harmonics
from cdf.array.steering import horizon, steering

NOTHING, CABLES, COUPLING, RIPPLE = "nothing", "the cables", "the cables and coupling", "cables, coupling and direction"
_RIDGES = 10.0 ** np.arange(-6, 1.0)
_RIPPLE_WIDTHS = (2, 3, 5, 8, 12)  # in harmonics of the bearing; an edge d away makes those up to 2π·d/λ
_RIPPLE_RIDGES = 10.0 ** np.arange(-4, 1.0, 0.5)


def fit_band(
    model: str,
    frequency_hz: float,
    positions_rad: NDArray[np.float64],
    bearings_rad: NDArray[np.float64],
    heard: Vectors,
) -> Band:
    """`heard` is [bearing, aerial], and each row has an unknown level and phase."""
    ideal = steering(positions_rad, horizon(bearings_rad))
    if model == NOTHING:
        return Band(frequency_hz=frequency_hz, gains=as_pairs(np.ones(len(positions_rad), np.complex128)))
    gains = principal(heard / ideal)
    gains *= math.sqrt(len(gains)) * np.exp(-1j * np.angle(gains.sum()))
    if model == CABLES:
        return Band(frequency_hz=frequency_hz, gains=as_pairs(gains))
    coupling, mast = _fit_coupling(heard, ideal)
    ripple = _fit_ripple(heard, ideal, ideal @ coupling.T + mast, bearings_rad) if model == RIPPLE else ()
    return Band(
        frequency_hz=frequency_hz,
        gains=as_pairs(gains),
        coupling=tuple(map(as_pairs, coupling)),
        mast=as_pairs(mast),
        ripple=tuple(map(as_pairs, ripple)),
    )


def principal(rows: Vectors) -> Vectors:
    """The unit vector that the rows are multiples of, as nearly as can be."""
    return np.asarray(np.linalg.svd(rows, full_matrices=False)[2][0], np.complex128)


def _fit_ripple(heard: Vectors, ideal: Vectors, modelled: Vectors, bearings_rad: NDArray[np.float64]) -> Vectors:
    """[aerial, harmonic] for what coupling leaves. It is as smooth as best predicts each bearing from the others."""
    scale = np.vecdot(modelled, modelled) / np.vecdot(modelled, heard)
    left = (heard * scale[:, None] - modelled) / ideal
    waves, orders = (
        compass_harmonics(horizon(bearings_rad), MOST_HARMONICS),
        np.arange(MOST_HARMONICS) - MOST_HARMONICS // 2,
    )
    fits = []
    for width in _RIPPLE_WIDTHS:
        prior = 1 / (1 + (orders / width) ** 8)
        for ridge in _RIPPLE_RIDGES * len(heard):
            solver = np.linalg.solve(waves.conj().T @ waves + np.diag(ridge / prior), waves.conj().T)
            leverage = np.einsum("im,mi->i", waves, solver).real
            missed = (left - waves @ (solver @ left)) / (1 - leverage)[:, None]
            fits.append((float(np.vdot(missed, missed).real), (solver @ left).T))
    return np.asarray(min(fits, key=lambda fit: fit[0])[1], np.complex128)


def _fit_coupling(heard: Vectors, ideal: Vectors) -> tuple[Vectors, Vectors]:
    """Least squares for β_i·h_i = coupling·a_i + mast, where each leg i has an unknown level and phase β_i.

    For given β each aerial's row is a ridge regression, with its own gain unpenalised. What that leaves is a
    quadratic form in β, least along its lowest eigenvector. The ridge that best predicts each leg from the
    others is used.
    """
    legs, count = heard.shape
    design = np.column_stack([ideal, np.ones(legs)])
    gram = design.conj().T @ design
    fits = []
    for ridge in _RIDGES * legs:
        solvers = [
            np.linalg.solve(gram + ridge * np.diag(np.arange(count + 1) != k), design.conj().T) for k in range(count)
        ]
        form = np.diag(np.sum(np.abs(heard) ** 2, axis=1)) - sum(
            (heard[:, [k]].conj() * design) @ (solvers[k] * heard[:, k]) for k in range(count)
        )
        scaled = heard * np.linalg.eigh(form)[1][:, [0]] * math.sqrt(legs * count)
        rows = np.array([solver @ scaled[:, k] for k, solver in enumerate(solvers)])
        leverage = np.array([np.einsum("ik,ki->i", design, solver).real for solver in solvers]).T
        fits.append((float(np.sum(np.abs((scaled - design @ rows.T) / (1 - leverage)) ** 2)), rows))
    rows = min(fits, key=lambda fit: fit[0])[1]
    rows = rows * np.exp(-1j * np.angle(rows.trace()))
    return rows[:, :count], rows[:, count]
