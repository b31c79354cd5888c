"""Where a peak lies between the bins of a spectrum."""


def peak_offset(before: float, top: float, after: float) -> float:
    """In bins from the highest, by the parabola through it and its neighbours."""
    return float((before - after) / (2 * (before - 2 * top + after) - 1e-30))
