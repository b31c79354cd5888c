"""Rounding the ends of a stretch before its spectrum is taken."""

import numpy as np
from numpy.typing import NDArray


def rounded_ends(size: int, first: int, stop: int, share: float) -> NDArray[np.float64]:
    """Zero outside first to stop; inside, it rises as sin² over this share of the length and falls likewise."""
    edge = np.minimum(np.arange(size) + 0.5 - first, stop - 0.5 - np.arange(size)) / (stop - first)
    return np.asarray(np.sin(np.pi / 2 * np.clip(edge / share, 0, 1)) ** 2)
