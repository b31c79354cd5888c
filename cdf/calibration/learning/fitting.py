"""The likeliest array for a set of looks, and how sure that is.

Each look gives two kinds of evidence. What no bearing explains of it is evidence of the array, wherever it came from.
If it belongs to a trail, the way that its own bearing misses the trail's is evidence too. Both are linear in small
changes of the unknowns, so the fit takes Gauss–Newton steps. After each, the variances of the unknowns are moved to
those that the looks make likeliest (MacKay's rule), so that an array with no ripple to be seen is given none unseen.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from cdf.array.manifold import Vectors
from cdf.calibration.learning.looks import Looks
from cdf.calibration.learning.model import Model, look_up
from cdf.calibration.learning.trails import ALIGNED_RAD, DRIFT_RAD, LEAST_LOOKS, TURN, Trail, find_trail, wrapped
from cdf.calibration.learning.weighing import Weighed, beam_rad, settle, weigh
from cdf.calibration.models import principal
from cdf.numeric.matrices import Floats

_ROUNDS, _BLIND_ROUNDS = 9, 2  # bearings are not worth crossing until the cables are roughly known
_MOST_TRAILS = 24
_DOUBTED = (2.0, 12.0, 12.0)  # for each kind of set, how many unknowns the variance that it began with is worth
_FIRMLY = 1e3
_CLEARLY = 1.05  # in the size of a match
_MOST_DRIFT_RAD, _MOST_WILD = math.radians(3), 0.5  # beyond either, a trail is of several transmitters or a fast one
_SMALLEST = 1e-4  # of that variance


@dataclass(frozen=True, eq=False)
class Evidence:
    """Of each look, about a step from the present unknowns. A complex vector is a real one of twice the length."""

    harmonics: Floats  # [look, m]
    lead_slopes: Floats  # [look, part of a ripple's mode, unknown]
    forms: Floats  # [look, part, part]: the precision of what no bearing explains
    pulls: Floats  # [look, part]: that precision times what is left
    bends: Floats  # [look, unknown]: how its bearing's miss depends on the array's unknowns, and then on the trails'
    misses_rad: Floats
    weights: Floats  # of those; zero for a look that no trail has

    def normal(self, rows: NDArray[np.bool_] | slice) -> tuple[Floats, Floats]:
        """The curvature and the slope of these looks' log-likelihood."""
        f, slopes, forms, pulls = self.harmonics[rows], self.lead_slopes[rows], self.forms[rows], self.pulls[rows]
        (looks, parts, leads), orders = slopes.shape, f.shape[1]
        bends = self.bends[rows] * np.sqrt(self.weights[rows, None])
        curvature, slope = bends.T @ bends, bends.T @ (self.misses_rad[rows] * np.sqrt(self.weights[rows]))
        formed, ripple = forms @ slopes, slice(leads, leads + orders * parts)
        pairs = (f[:, :, None] * f[:, None]).reshape(looks, orders**2).T @ forms.reshape(looks, parts**2)
        curvature[ripple, ripple] += (
            pairs.reshape(orders, orders, parts, parts).swapaxes(1, 2).reshape(orders * parts, -1)
        )
        across = (f.T @ formed.reshape(looks, parts * leads)).reshape(-1, leads)
        curvature[ripple, :leads] += across
        curvature[:leads, ripple] += across.T
        curvature[:leads, :leads] += slopes.reshape(-1, leads).T @ formed.reshape(-1, leads)
        slope[:leads] += pulls.ravel() @ slopes.reshape(-1, leads)
        slope[ripple] += (f.T @ pulls).ravel()
        return curvature, slope


class Fit:
    """`place_m` is the transmitter's, if that is known."""

    def __init__(self, model: Model, looks: Looks, place_m: Floats | None = None) -> None:
        self.model, self.looks = model, looks
        self.unknowns, self._scales = np.zeros(len(model.variances)), [np.ones(each.max() + 1) for each in model.sets]
        self.trails: list[Trail] = []
        self.bearings_rad, self._overfit = beam_rad(model.base * model.base_gains, looks.heard), 1.0
        self.right = np.zeros(len(looks))  # the chance that each came straight from its trail's place
        self._spread_rad = np.full(len(looks), math.radians(5))  # the array's doubt, in each one's bearing
        if place_m is not None and looks.is_placed.any():
            self._guess_cables(place_m)
        for number in range(_ROUNDS):
            if number == _BLIND_ROUNDS:
                self._find_trails(place_m)
            elif number == _ROUNDS - 2:
                for trail, span in zip(self.trails, self.spans(), strict=True):
                    sigma_rad = math.hypot(ALIGNED_RAD, *self.root[span.start + TURN])
                    trail.is_aligned = not trail.is_known and abs(trail.unknowns[TURN]) < 2.5 * sigma_rad
            elif number < _ROUNDS - 2:
                self.trails = [t for t in self.trails if t.drift_rad < _MOST_DRIFT_RAD and t.wild < _MOST_WILD]
            self._step()

    @property
    def variances(self) -> Floats:
        own = self.model.variances * math.prod(s[each] for s, each in zip(self._scales, self.model.sets, strict=True))
        return np.concatenate([own, *(trail.variances for trail in self.trails)])

    def spans(self) -> list[slice]:
        """Where each trail's unknowns are, among all."""
        stops = np.cumsum([len(self.unknowns), *(len(trail.unknowns) for trail in self.trails)]).tolist()
        return list(map(slice, stops, stops[1:]))

    def without(self, rows: NDArray[np.bool_]) -> Floats:
        """The array's unknowns as they would be if these looks had not been taken."""
        curvature, slope = self._evidence.normal(rows)
        step = scipy.linalg.cho_solve(scipy.linalg.cho_factor(self._curvature - curvature), self._slope - slope)
        return np.asarray(self._before + step[: len(self._before)])

    def slopes_at(self, bearings_rad: Floats, weighed: Weighed) -> Floats:
        """∂A/∂(unknown) as [bearing, part of a mode of `weighed`, unknown]."""
        model = self.model
        leads = model.lead_slopes(weighed.values @ weighed.modes.T, bearings_rad)
        ripple = np.einsum("bm,kn->bkmn", model.harmonics(bearings_rad), model.modes).reshape(*leads.shape[:2], -1)
        return _real(weighed.modes.conj().T @ np.concatenate([leads, ripple], axis=2))

    def _guess_cables(self, place_m: Floats) -> None:
        """Cables of any length leave no wave to be seen, but known bearings show them at once."""
        model, looks, rows = self.model, self.looks, self.looks.is_placed
        known_rad = np.arctan2(*(place_m - looks.places_m[rows]).T) - looks.headings_rad[rows]
        table = model.base * model.base_gains / np.linalg.norm(model.base * model.base_gains, axis=1)[:, None]
        gains = principal(ratios := looks.heard[rows] * look_up(table, known_rad)[0].conj())
        by_gains = np.median(np.abs(ratios @ gains.conj())) * math.sqrt(model.count)
        if by_gains > _CLEARLY * np.median(np.abs(looks.heard[rows] @ table.conj().T).max(axis=1)):
            cables = np.log(gains * math.sqrt(model.count) + 1e-3).view(np.float64)
            self.unknowns[: len(cables)], self._scales[0][0] = cables, np.mean(cables**2) / model.variances[0] + 1
            self.bearings_rad = beam_rad(model.base * model.gains(self.unknowns), looks.heard)

    def _find_trails(self, place_m: Floats | None) -> None:
        looks, model = self.looks, self.model
        bearings_rad = settle(model.table(self.unknowns), looks.heard / model.gains(self.unknowns), looks.noise)[1]
        numbers, counts = np.unique(looks.trails[looks.is_placed], return_counts=True)
        for number in numbers[counts >= LEAST_LOOKS][np.argsort(-counts[counts >= LEAST_LOOKS])][:_MOST_TRAILS]:
            rows = np.flatnonzero(looks.is_placed & (looks.trails == number))
            self.trails += filter(None, [find_trail(looks, rows, bearings_rad, place_m)])

    def _step(self) -> None:
        model, looks, variances = self.model, self.looks, self.variances
        table = model.table(self.unknowns)
        weighed = weigh(table, looks.heard / model.gains(self.unknowns), looks.noise, self.bearings_rad, self._overfit)
        self._evidence = evidence = self._weigh_up(weighed, look_up(table, self.bearings_rad)[0])
        offsets = np.concatenate([self.unknowns, *(trail.offsets for trail in self.trails)])
        self._curvature, self._slope = evidence.normal(slice(None))
        self._curvature[np.diag_indices(len(offsets))] += 1 / variances
        self._slope -= offsets / variances
        sizing = _FIRMLY * np.stack([model.sizing, 1j * model.sizing]).view(np.float64)
        self._curvature[: sizing.shape[1], : sizing.shape[1]] += sizing.T @ sizing
        lower = scipy.linalg.cholesky(self._curvature, lower=True, check_finite=False)
        self.root = scipy.linalg.lapack.dtrtri(lower, lower=True)[0].T  # the covariance is this times its transpose
        step, own = self.root @ (self._slope @ self.root), slice(len(self.unknowns))
        self._before, self.unknowns = self.unknowns, self.unknowns + step[own]

        # The finder's own bearings move as the array does. Those of a trail then move towards the trail's.
        left_rad = (evidence.misses_rad - evidence.bends @ step) * evidence.weights / weighed.stiffness
        self.bearings_rad = self.bearings_rad + weighed.step_rad - evidence.bends[:, own] @ step[own] - left_rad
        if self.trails:
            self._spread_rad = np.linalg.norm(evidence.bends @ self.root, axis=1)
        squares, known = (offsets + step) ** 2 / variances, 1 - np.vecdot(self.root, self.root) / variances
        self._overfit = 1 / max(0.2, 1 - known[own].sum() / (len(looks) * (2 * model.count - 3)))
        for trail, span in zip(self.trails, self.spans(), strict=True):
            trail.unknowns += step[span]
            drift = slice(span.start + TURN + 1, span.stop)
            trail.drift_rad = math.sqrt(
                (trail.drift_rad**2 * squares[drift].sum() + DRIFT_RAD**2) / (known[drift].sum() + 1)
            )
        squares, known = squares[own], known[own]
        for number, (sets, scales, worth) in enumerate(zip(model.sets, self._scales, _DOUBTED, strict=True)):
            # A kind may prove to be absent, so its variance has no size of its own to be drawn back to.
            usual = scales**0.25 if number == 0 else scales
            ratios = (np.bincount(sets, squares) + worth / usual) / (np.bincount(sets, known) + worth)
            ratios[0] = ratios[0] if number == 0 else 1.0
            scales[:] = np.maximum(scales * ratios, _SMALLEST)
            squares = squares / ratios[sets]

    def _weigh_up(self, weighed: Weighed, values: Vectors) -> Evidence:
        model, count = self.model, len(self.looks)
        to_ripple = model.modes.conj().T @ weighed.modes  # from the modes that were weighed
        weighted = weighed.precisions * weighed.values
        forms = weighed.precisions[:, :, None] * np.eye(model.count)
        forms = forms - weighted[:, :, None] * (weighted.conj() / np.vecdot(weighed.values, weighted)[:, None])[:, None]
        forms = 2 * _real(to_ripple @ forms @ to_ripple.conj().T)
        turning = (2 * (weighed.precisions * weighed.slopes) @ to_ripple.T).view(np.float64)
        forms -= turning[:, :, None] * (turning / weighed.stiffness[:, None])[:, None]
        turning /= weighed.stiffness[:, None]
        pulls = (forms @ (weighed.left @ to_ripple.T).view(np.float64)[:, :, None])[:, :, 0]
        harmonics = model.harmonics(self.bearings_rad)
        slopes = _real(model.modes.conj().T @ model.lead_slopes(values, self.bearings_rad))

        bends, (misses_rad, weights) = np.zeros((count, len(self.variances))), np.zeros((2, count))
        bends[:, : model.leads] = (turning[:, None] @ slopes)[:, 0]
        bends[:, model.leads : len(self.unknowns)] = (harmonics[:, :, None] * turning[:, None]).reshape(count, -1)
        self.right[:] = 0
        for trail, span in zip(self.trails, self.spans(), strict=True):
            rows = trail.rows
            expected_rad, variances, bends[rows, span] = trail.expect()
            misses_rad[rows] = wrapped(self.bearings_rad[rows] + weighed.step_rad[rows] - expected_rad)
            variances = variances + 1 / weighed.stiffness[rows]
            self.right[rows] = trail.right_shares(misses_rad[rows], variances + self._spread_rad[rows] ** 2)
            trail.wild = float(np.clip(1 - self.right[rows].mean(), 0.02, 0.9))
            weights[rows] = self.right[rows] / variances
        return Evidence(harmonics, slopes, forms, pulls, bends, misses_rad, weights)


def _real(matrices: Vectors) -> Floats:
    """The matrices that do the same to vectors of real and imaginary parts, taken in turn."""
    *many, rows, columns = matrices.shape
    parts = np.empty((*many, rows, 2, columns, 2))
    parts[..., 0, :, 0] = parts[..., 1, :, 1] = matrices.real
    parts[..., 1, :, 0], parts[..., 0, :, 1] = matrices.imag, -matrices.imag
    return parts.reshape(*many, 2 * rows, 2 * columns)
