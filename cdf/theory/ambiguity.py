"""From what frequency two different waves can look alike to an array."""

import math

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from cdf.array.steering import SPEED_OF_LIGHT_M_S

ALIKE = 0.9  # noise or a modest reflection can make up the rest
_REACH_RAD, _STEP_RAD = 200.0, 0.2  # of the phase at the farthest place


def first_twin_hz(places_m: NDArray[np.float64]) -> float | None:
    """The lowest frequency at which another wave gives the same phases, bar one that they share.

    Waves from u and u′ match by |mean e^{j·p·x}|, where x = k·(u − u′). That is a fixed pattern in x, and the
    sky reaches |x| = 2k, so the answer is the nearest high sidelobe. None if there is none within 30 wavelengths.
    """
    places_m = places_m - places_m.mean(axis=0)
    axis = np.arange(-_REACH_RAD, _REACH_RAD, _STEP_RAD) / np.linalg.norm(places_m, axis=1).max()
    half = axis[len(axis) // 2 :]  # the other half mirrors it
    east, north = (
        np.exp(1j * np.outer(x, p)).astype(np.complex64) for x, p in zip((axis, half), places_m.T, strict=True)
    )
    lobes, _ = scipy.ndimage.label(np.abs(east @ north.T) > ALIKE * len(places_m))
    rows, columns = np.nonzero((lobes > 0) & (lobes != lobes[len(axis) // 2, 0]))
    if not len(rows):
        return None
    points = np.column_stack([axis[rows], half[columns]])
    nearest = points[np.linalg.norm(points, axis=1).argmin()]
    inwards = nearest - np.outer(np.linspace(0, 2 * half[1], 50), nearest / np.linalg.norm(nearest))
    edge = inwards[np.abs(np.exp(1j * inwards @ places_m.T).mean(axis=1)) > ALIKE - 1e-4][-1]
    return float(np.linalg.norm(edge)) / 2 * SPEED_OF_LIGHT_M_S / math.tau
