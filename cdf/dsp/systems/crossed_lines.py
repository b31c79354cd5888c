"""Two crossed lines of aerials, commutated at different rates (end of §2.4).

The product of their signals has the phase p₁(t)·u − p₂(t)·u: a tone at each line's rate, whose size is the part
of the direction u that lies along that line. A line broadside to the wave gives no tone, whatever the timing, so
the axes of the scale cannot slip round as a ring's can.
"""

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array, spans_plane
from cdf.dsp.condition.setup import Setup
from cdf.dsp.systems.comparator import bearing_of, linear_law
from cdf.dsp.systems.pairs import Pairs
from cdf.dsp.systems.verdict import Reader
from cdf.dsp.waves.plane_wave import Wave


def crossed_lines_serve(array: Array) -> bool:
    live = array.pair_live
    lines_m = array.slot_positions_m[live], array.second_positions_m[live]
    if not all(np.ptp(line_m, axis=0).any() and not spans_plane(line_m - line_m[0]) for line_m in lines_m):
        return False
    return spans_plane(tones(array) @ array.pair_baselines_m[live])


def tones(array: Array) -> NDArray[np.float64]:
    """[line, live slot]: the strongest tone in each line's motion, less its mean."""
    live, found = array.pair_live, []
    for line_m in (array.slot_positions_m, array.second_positions_m):
        moved_m = (line_m - line_m[live].mean(axis=0)) * live[:, None]
        spectrum = np.fft.rfft(moved_m @ np.linalg.svd(moved_m)[2][0])
        spectrum[np.arange(len(spectrum)) != np.abs(spectrum).argmax()] = 0
        tone = np.fft.irfft(spectrum, len(live))[live]
        found.append(tone - tone.mean())
    return np.array(found)


class CrossedLines(Pairs):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        probes = tones(setup.array)
        self._to_direction = np.linalg.solve(probes @ self._baselines_rad, probes)

    def _reader(self, wave: Wave) -> Reader:
        return lambda products: bearing_of(
            linear_law(products, self._baselines_rad, wave.direction) @ self._to_direction.T
        )
