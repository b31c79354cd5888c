"""A colour for each bearing. They go round a circle of the Oklab colour space, so that all look equally bright."""

import numpy as np
from numpy.typing import NDArray

_LIGHTNESS, _CHROMA = 0.74, 0.17
_NORTH_DEG = 25.0  # the hue of north, which is red
_TO_CONES = [[1, 0.39633778, 0.21580376], [1, -0.10556135, -0.06385417], [1, -0.08948418, -1.29148555]]
_TO_RGB = [
    [4.07674166, -3.30771159, 0.23096993],
    [-1.268438, 2.6097574, -0.3413194],
    [-0.00419609, -0.70341861, 1.7076147],
]


def _wheel() -> NDArray[np.uint8]:
    hue = np.radians(np.arange(360) + _NORTH_DEG)
    oklab = np.array([np.full(360, _LIGHTNESS), _CHROMA * np.cos(hue), _CHROMA * np.sin(hue)])
    linear = np.clip(_TO_RGB @ (_TO_CONES @ oklab) ** 3, 0, 1).T
    return np.asarray(255 * linear ** (1 / 2.2), np.uint8)


WHEEL = _wheel()  # red, green and blue for each whole degree
