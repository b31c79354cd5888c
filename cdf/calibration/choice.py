"""Choosing among the models by the bearings that they give on data they were not fitted to."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from cdf.array.calibration import Band
from cdf.array.geometry import Array
from cdf.array.manifold import Vectors
from cdf.array.steering import electrical_rad, horizon, steering
from cdf.base.errors import InputError
from cdf.base.units import wrap
from cdf.calibration.models import CABLES, COUPLING, NOTHING, RIPPLE, fit_band
from cdf.dsp.measure.measurement import Response
from cdf.dsp.waves.beamformer import Beamformer
from cdf.model.records import usable

_FOLDS = 6  # each leaves out every sixth bearing
_WIDEST_GAP_DEG = 60.0  # in a survey that is to measure more than the cables
_MOST_TURN_DEG = 20.0  # cables that differ at random turn a bearing by less, or leave no plane wave at all
_REVERSED_DEG = 150.0  # the bearing was most likely typed as its reciprocal
_ODD_PHASE_DEG = 60.0
_LEAST_MATCH = 0.75
_BETTER = 0.95  # of the error: the ripple has so much to fit that it must earn its place


@dataclass(frozen=True)
class Choice:
    band: Band
    helps: bool  # if not, the band corrects nothing
    remarks: list[str]


class Chooser:
    def __init__(self, array: Array, frequency_hz: float, bearings_deg: NDArray[np.float64], heard: Vectors) -> None:
        """`heard` is [bearing, aerial], with rows of unit length."""
        order = np.argsort(bearings_deg % 360)
        self._array, self._frequency_hz = array, frequency_hz
        self._bearings_deg, self._heard = bearings_deg[order] % 360, heard[order]
        self._positions_rad = electrical_rad(array.used_positions_m, frequency_hz)
        self._all = np.ones(len(heard), np.bool_)

    def choose(self, confirmed: bool) -> Choice:
        count, aerials = self._heard.shape
        cables = self._fit(CABLES, self._all)
        cables.require_aerials(aerials)
        errors_deg, sigmas_deg = self._errors(None, self._all)
        turn_deg = float(np.median(np.abs(errors_deg) * (np.abs(errors_deg) > 4 * sigmas_deg)))
        warnings = require_small_turn(turn_deg, confirmed)
        ideal = steering(self._positions_rad, horizon(np.radians(self._bearings_deg)))
        if np.median(np.abs((self._heard / ideal) @ cables.gain_vector.conj())) < _LEAST_MATCH * math.sqrt(aerials):
            raise InputError(
                "the survey's bearings do not describe this recording; check them, the times, and that the "
                "aerials are numbered as the array file says"
            )
        before_deg = _rms(errors_deg)
        if count == 1:
            return Choice(cables, True, self._on_one_bearing(cables, before_deg) + warnings)
        remarks, models = warnings, [CABLES, COUPLING, RIPPLE]
        if np.diff(self._bearings_deg, append=self._bearings_deg[0] + 360).max() > _WIDEST_GAP_DEG or count <= aerials:
            models = [CABLES]
            remarks.append(
                f"only cable gains were fitted: coupling needs more than {aerials} bearings all round the "
                f"compass, with no gap over {_WIDEST_GAP_DEG:g}°"
            )
        best, after_deg = CABLES, math.inf
        for model in models:
            # Coupling that is not there is fitted as none, so it need only do no harm.
            most_deg = _BETTER * after_deg if model == RIPPLE else _harmless_deg(after_deg)
            if (error_deg := self._held_out_deg(model)) < most_deg:
                best, after_deg = model, error_deg
        helps = after_deg <= _harmless_deg(before_deg)
        figures = (
            f"on bearings left out of the fit, the error is {before_deg:.2f}° rms before and {after_deg:.2f}° after"
        )
        verdict = (
            f"calibrating {best}"
            if helps
            else "calibrating, so it is not applied; reflections may have spoilt the survey, so try open ground"
        )
        band = self._fit(best if helps else NOTHING, self._all)
        band = replace(band, sigma_deg=round(after_deg, 2)) if helps else band
        return Choice(band, helps, [f"{figures} {verdict}", *remarks])

    def _on_one_bearing(self, cables: Band, before_deg: float) -> list[str]:
        remarks = [f"the error was {before_deg:.1f}° at this bearing; only a second bearing can show what it is now"]
        if np.abs(np.angle(cables.gain_vector)).max() > math.radians(_ODD_PHASE_DEG):
            remarks.append(
                f"some phases are over {_ODD_PHASE_DEG:g}°: unless the cables differ that much, --bearing or the "
                "aerials' numbering is wrong; check the result on a second bearing"
            )
        return remarks

    def _fit(self, model: str, rows: NDArray[np.bool_]) -> Band:
        bearings_rad = np.radians(self._bearings_deg[rows])
        return fit_band(model, self._frequency_hz, self._positions_rad, bearings_rad, self._heard[rows])

    def _held_out_deg(self, model: str) -> float:
        count, aerials = self._heard.shape
        folds = np.arange(count) % (_FOLDS if count > 2 * aerials else count)
        bands = [(self._fit(model, folds != fold), folds == fold) for fold in set(folds.tolist())]
        try:
            for band, _ in bands:
                band.require_aerials(aerials)
        except ValueError:
            return math.inf
        return _rms(np.concatenate([self._errors(band, rows)[0] for band, rows in bands]))

    def _errors(self, band: Band | None, rows: NDArray[np.bool_]) -> NDArray[np.float64]:
        """The errors of `ml` on these rows, and its sigmas. One that gives no usable bearing has a sigma of 90°."""
        beamformer, to_slots = Beamformer(self._array, self._frequency_hz, band), self._array.slots_to_aerials.T > 0
        found = []
        for true_deg, heard in zip(self._bearings_deg[rows].tolist(), self._heard[rows], strict=True):
            phasors = to_slots @ heard * math.sqrt(len(heard))
            read = beamformer.read(Response(phasors, np.zeros((len(phasors),) * 2), 0.0))
            error_deg = wrap(read.bearing_deg - true_deg, 360) if read else 90.0
            found.append((error_deg, read.sigma_deg if read and usable(read.flags) else 90.0))
        return np.array(found).T


def require_small_turn(turn_deg: float, confirmed: bool) -> list[str]:
    """Gives a warning for one that is larger than cables could make, and refuses one that reverses bearings."""
    if turn_deg <= _MOST_TURN_DEG:
        return []
    cause = (
        f"this calibration would turn bearings by {turn_deg:.0f}°, which is more than cables could; check that the "
        "bearing points to the transmitter, and the aerials' numbering"
    )
    if turn_deg > _REVERSED_DEG and not confirmed:
        raise InputError(f"{cause}. If both are right, add --confirm")
    return [f"WARNING: {cause}, and try it on a second bearing before you trust it"]


def _harmless_deg(error_deg: float) -> float:
    """The most that an error may become by chance alone, when there was nothing to correct."""
    return 1.1 * error_deg + 0.05


def _rms(values: NDArray[np.float64]) -> float:
    return math.sqrt(np.mean(values**2))
