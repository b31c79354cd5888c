"""The angular spectrum: the likelihood over bearing, from a method that has one.

The rest give a plain beam, P(θ) = |a(θ)ᴴh|² / |a(θ)|², for what the slots hear, h, and the steering vectors a.
"""

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import Calibration
from cdf.array.geometry import Array
from cdf.array.manifold import Manifold
from cdf.array.steering import horizon
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.timing.slots import dwell_cells, edge_steps
from cdf.dsp.waves.estimate import Estimate
from cdf.model.records import SPECTRUM_POINTS, AngularSpectrum

MEASURING = "ml"  # the method whose slot phasors are measured, and not those of the wave that it fitted
_COMPASS_RAD = np.radians(np.arange(SPECTRUM_POINTS, dtype=np.float64))
_COMPASS = horizon(_COMPASS_RAD)
_BLUR_RAD = float(_COMPASS_RAD[1])
_COS_ELEVATIONS = np.linspace(1, 0.2, 81)
_FLOOR = 1e-6


class Pattern(Manifold):
    """A plain beamformer on one channel."""

    def __init__(self, array: Array, frequency_hz: float, calibration: Calibration | None) -> None:
        super().__init__(array, frequency_hz, calibration and calibration.nearest(frequency_hz))

    def phasors(self, estimate: Estimate) -> NDArray[np.complex128]:
        if estimate.slot_phasors is not None:
            return estimate.slot_phasors
        return self.heard_from(horizon(np.radians(estimate.bearing_deg)))

    def direction(self, phasors: NDArray[np.complex128], bearing_deg: float) -> NDArray[np.float64]:
        """Of the wave on this bearing whose elevation fits best."""
        directions = _COS_ELEVATIONS[:, None] * horizon(np.radians(bearing_deg))
        return np.asarray(directions[self.match(phasors, directions).argmax()])

    def match(self, phasors: NDArray[np.complex128], directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """The share of the power that a wave from each direction would explain."""
        vectors = self.heard_from(directions)
        sizes = np.linalg.norm(vectors, axis=-1) * np.linalg.norm(phasors) + 1e-30
        return np.asarray((np.abs(vectors @ phasors.conj()) / sizes) ** 2)


def slot_response(
    cells: NDArray[np.complex64], live: NDArray[np.bool_], expected: NDArray[np.complex128]
) -> NDArray[np.complex128]:
    """What each slot hears, from the steps at the edges, since some methods give only the wave that they fitted.

    A carrier offset adds the same to every step. `expected` serves to find that, and to bridge all-off slots.
    """
    stepping = live & np.roll(live, 1)
    left = edge_steps(cells) * expected.conj() * np.roll(expected, 1) * stepping
    left_rad = np.angle(left * left.sum().conj()) * stepping
    left_rad -= stepping * left_rad.sum() / max(1, stepping.sum())
    level = np.sqrt(np.mean(np.abs(cells) ** 2, axis=(0, 2))) * live
    return np.asarray(level * np.exp(1j * (np.angle(expected) + np.cumsum(left_rad))))


def angular_spectra(
    analysis: Analysis, array: Array, calibration: Calibration | None, method: str
) -> tuple[AngularSpectrum, ...]:
    """For each IQ channel with a bearing, if the array is a plain one. A beam is cut at the wave's own elevation.

    Where there are several transmitters, it is the sum of the pattern of each as its method separated it.
    """
    spectra = []
    for baseband, estimates in zip(analysis.basebands, analysis.estimates, strict=False):
        if analysis.timing is None or not estimates or not array.is_plain:
            continue
        manifold = Pattern(array, baseband.channel.frequency_hz, calibration)
        power = np.full(SPECTRUM_POINTS, 1e-30)
        for estimate in estimates:
            strength = 10 ** (estimate.strength.snr_db / 10)
            if estimate.likelihood:
                density = estimate.likelihood(_COMPASS_RAD, _BLUR_RAD)
                power += strength * density / density.max()
                continue
            phasors = manifold.phasors(estimate)
            if method != MEASURING and len(estimates) == 1 and estimate.stretch_s is None:
                phasors = slot_response(dwell_cells(baseband, analysis.timing), manifold.live, phasors)
            cos_elevation = np.linalg.norm(manifold.direction(phasors, estimate.bearing_deg))
            power += strength * manifold.match(phasors, cos_elevation * _COMPASS)
        levels_db = np.round(10 * np.log10(np.maximum(power / power.max(), _FLOOR)), 2)
        spectra.append(AngularSpectrum(frequency_hz=baseband.channel.frequency_hz, levels_db=tuple(levels_db.tolist())))
    return tuple(spectra)
