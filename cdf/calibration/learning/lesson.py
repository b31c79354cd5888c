"""What a set of looks teaches: a calibration, if one does better on looks that it was not fitted to."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import LEAST_SECTORS, SECTORS, Band, Progress
from cdf.calibration.learning.fitting import Fit
from cdf.calibration.learning.looks import Looks, sector_of
from cdf.calibration.learning.model import Model, look_up
from cdf.calibration.learning.trails import ALIGNED_RAD, TURN, Trail, wrapped
from cdf.calibration.learning.weighing import settle, weigh
from cdf.numeric.matrices import Floats

_FOLDS = 4  # each holds back every fourth sector
_SURE = 3.0  # standard errors
_WORTH = 0.3  # in log-likelihood, for each look
_CHANCE = 1.02  # of an error, by which it may grow though nothing was made worse
_LEAST_WAYS = 3  # of the eight points of the compass, that the car has faced
_MOST_STEADY = 0.02  # of the power: three times what NEC-2 gives a car
_DOUBT_POINTS = 72
_TYPICAL_SCATTER = 0.03  # the finder weighs the aerials for about this much
_MOST_TURN_DEG = (
    4.0  # that is put in sigma. It is what a car does, and more would silence the finder for a bad compass.
)


@dataclass(frozen=True)
class Lesson:
    band: Band | None  # to be applied; None if nothing has done better than what there was
    progress: Progress


@dataclass(frozen=True, eq=False)
class _Marks:
    """How well a calibration did on each look."""

    evidence: Floats
    misfit: float  # the median share of a look's power that it left
    error_deg: float | None  # rms, against the trails


def study(model: Model, looks: Looks, place_m: Floats | None = None) -> Lesson:
    """With the transmitter's place given, a turn of all the bearings is taken out too."""
    fit = Fit(model, looks, place_m)
    sectors = sector_of(np.degrees(fit.bearings_rad))
    folds = [rows for fold in range(_FOLDS) if (rows := sectors % _FOLDS == fold).any()]
    held_back = [(rows, fit.without(rows)) for rows in folds]
    is_lead = np.arange(len(fit.unknowns)) < model.leads
    before = _mark(fit, [(np.ones(len(looks), np.bool_), 0 * fit.unknowns)], place_m is None)
    leads = _mark(fit, [(rows, each * is_lead) for rows, each in held_back])
    whole = _mark(fit, held_back)

    turn_rad, turn_sigma_rad, span = _turn(fit)
    is_turned = abs(turn_rad) > 2.5 * math.hypot(turn_sigma_rad, ALIGNED_RAD)
    after = leads if _is_better(leads, before, sectors) else before
    if _is_the_cars(fit) and _is_better(whole, after, sectors):
        after = whole
    elif place_m is not None and is_turned and after is before and leads.error_deg and before.error_deg:
        after = leads if leads.error_deg < before.error_deg / 2 else before

    doubts = _Doubts(fit, span if place_m is not None else None)
    # With the place not given, the ring may be turned or the heading wrong. Either way the true bearings are out.
    unsure_deg = min(abs(math.degrees(turn_rad)), _MOST_TURN_DEG) if is_turned and place_m is None else 0.0
    unsure_deg = math.hypot(unsure_deg, model.base_sigma_deg)  # a bend with no misfit to go with it is not sought

    def band(kept: NDArray[np.bool_]) -> Band:
        return model.band(fit.unknowns * kept, turn_rad * (place_m is not None), doubts.keeping(kept, unsure_deg))

    sigmas_deg = np.array(doubts.keeping(np.ones_like(is_lead), unsure_deg))[:, 0].reshape(SECTORS, -1).max(axis=1)
    progress = Progress(
        looks=tuple(np.bincount(sectors, minlength=SECTORS).tolist()),
        sigmas_deg=tuple(sigmas_deg.tolist()),
        placed=round(fit.right.sum()),
        applied="nothing" if after is before else "leads" if after is leads else "all",
        misfits_db=(round(10 * math.log10(before.misfit), 1), round(10 * math.log10(after.misfit), 1)),
        errors_deg=None if before.error_deg is None else (round(before.error_deg, 2), round(after.error_deg or 0, 2)),
        turn_deg=round(math.degrees(turn_rad), 1) if is_turned else 0.0,
    )
    applied = None if after is before else band(is_lead | (after is whole))
    if applied:
        applied.require_aerials(model.count)
    return Lesson(applied, progress)


def _is_the_cars(fit: Fit) -> bool:
    """Whether the ripple is. A wall bends bearings as a car does, but it does not turn with the car.

    Nor does a car send the same wave across the ring wherever the transmitter is.
    """
    headings_rad = fit.looks.headings_rad[fit.looks.is_placed]
    ways = np.bincount(np.rint(headings_rad * (8 / math.tau)).astype(np.intp) % 8)
    steady = fit.model.modes @ fit.unknowns[fit.model.leads :].view(np.complex128)[: fit.model.count]
    return bool(np.count_nonzero(ways > 1 + len(headings_rad) // 20) >= _LEAST_WAYS and steady.var() < _MOST_STEADY)


def _mark(fit: Fit, parts: list[tuple[NDArray[np.bool_], Floats]], may_turn: bool = True) -> _Marks:
    """Each part of the looks is judged by its own unknowns."""
    model, looks = fit.model, fit.looks
    evidence, bearings_rad, misfits = np.empty((3, len(looks)))
    for rows, unknowns in parts:
        table, heard = model.table(unknowns), looks.heard[rows] / model.gains(unknowns)
        weighed, bearings_rad[rows] = settle(table, heard, looks.noise[rows])
        # The evidence is a density, so it must allow for the scale that the cables' gains put on each aerial.
        sizes = np.abs(model.gains(unknowns)) ** 2
        evidence[rows] = (
            weighed.evidence - np.log(sizes).sum() - model.count * np.log(np.mean(np.abs(heard) ** 2, axis=1))
        )
        values = look_up(table, bearings_rad[rows])[0]
        misfits[rows] = (
            1 - np.abs(np.vecdot(values, heard)) ** 2 / (np.vecdot(values, values) * np.vecdot(heard, heard)).real
        )
    misses = [_misses_rad(trail, bearings_rad, fit.right, may_turn) for trail in fit.trails]
    error_rad = math.sqrt(np.mean(np.concatenate(misses) ** 2)) if sum(map(len, misses)) else None
    return _Marks(evidence, max(float(np.median(misfits)), 1e-6), error_rad and math.degrees(error_rad))


def _misses_rad(trail: Trail, bearings_rad: Floats, right: Floats, may_turn: bool) -> Floats:
    """Of the looks that came straight, from the place that they themselves would be taken to show."""
    expected_rad, _, slopes = trail.expect()
    is_right = right[trail.rows] > 0.5
    misses_rad = wrapped(bearings_rad[trail.rows] - expected_rad + slopes[:, TURN:] @ trail.unknowns[TURN:])
    free = slopes[is_right, TURN * trail.is_known : TURN + may_turn]
    misses_rad = wrapped(misses_rad - may_turn * trail.unknowns[TURN])[is_right]
    if not free.size:
        return misses_rad
    # One wild bearing must not decide between two calibrations.
    misses_rad = misses_rad.clip(-(most := 6 * np.median(np.abs(misses_rad)) + 1e-9), most)
    return np.asarray(misses_rad - free @ np.linalg.lstsq(free, misses_rad, rcond=1e-4)[0])


def _is_better(new: _Marks, old: _Marks, sectors: NDArray[np.intp]) -> bool:
    counts = np.bincount(sectors)
    gains = np.bincount(sectors, new.evidence - old.evidence)[counts > 0] / counts[counts > 0]
    if len(gains) < LEAST_SECTORS or (new.error_deg or 0) > _CHANCE * (old.error_deg or 0):
        return False
    return bool(gains.mean() > max(_WORTH, _SURE * gains.std(ddof=1) / math.sqrt(len(gains))))


def _turn(fit: Fit) -> tuple[float, float, int | None]:
    """By the trail that shows it best: the turn, its sigma, and its place among the unknowns."""
    places = [span.start + TURN for span in fit.spans()]
    if not places:
        return 0.0, math.pi, None
    best = int((sigmas_rad := np.linalg.norm(fit.root[places], axis=1)).argmin())
    return math.remainder(fit.trails[best].unknowns[TURN], math.tau), float(sigmas_rad[best]), places[best]


class _Doubts:
    """What is still not known of the array, round the compass. `turn` is the unknown, if any, that is taken out too."""

    def __init__(self, fit: Fit, turn: int | None) -> None:
        bearings_rad, table = np.linspace(0, math.tau, _DOUBT_POINTS, endpoint=False), fit.model.table(fit.unknowns)
        bearings_rad += 0.0 if turn is None else _turn(fit)[0]
        weighed = weigh(table, look_up(table, bearings_rad)[0], np.zeros(_DOUBT_POINTS), bearings_rad)
        a, slopes, root = weighed.values, fit.slopes_at(bearings_rad, weighed), fit.root[: len(fit.unknowns)]
        precisions = 1 / (_TYPICAL_SCATTER * weighed.powers + _TYPICAL_SCATTER**2)
        d = weighed.slopes - a * (np.vecdot(a, precisions * weighed.slopes) / np.vecdot(a, precisions * a))[:, None]
        turning = (precisions * d / np.vecdot(d, precisions * d).real[:, None]).view(np.float64)
        self._unknowns, bends = fit.unknowns, (turning[:, None] @ slopes)[:, 0]
        self._variances = np.square(bends @ root + (0 if turn is None else fit.root[turn])).sum(axis=1)
        # g and the bearing follow part of any error, and the rest is a misfit.
        followed = np.linalg.qr(np.stack([a, 1j * a, weighed.slopes], axis=1).view(np.float64).swapaxes(1, 2))[0]
        slopes = (slopes - followed @ (followed.swapaxes(1, 2) @ slopes)) / np.linalg.norm(a, axis=1)[:, None, None]
        self._slopes = slopes.reshape(-1, len(root))
        self._powers = np.square(self._slopes @ root).reshape(_DOUBT_POINTS, -1).sum(axis=1)

    def keeping(self, kept: NDArray[np.bool_], more_deg: float) -> tuple[tuple[float, float], ...]:
        """As `Band` has them, if only these unknowns are used.

        A ripple that is left out shows as a misfit, which the finder puts in sigma by itself.
        """
        dropped = self._unknowns * ~kept
        powers = self._powers + np.square(self._slopes @ dropped).reshape(_DOUBT_POINTS, -1).sum(axis=1)
        sigmas_deg = np.hypot(np.degrees(np.sqrt(self._variances)), more_deg).clip(max=180).round(2)
        return tuple(zip(sigmas_deg.tolist(), powers.clip(max=1).round(5).tolist(), strict=True))
