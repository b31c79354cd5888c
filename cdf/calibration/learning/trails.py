"""Where a transmitter is, from the looks that were taken of it on the move. That gives each look a true bearing.

A place is (x, y, w), and lies along (x − w·east, y − w·north) from the car, so that w = 0 is as far away as can be.
All the bearings of a trail may be turned alike, by the heading or by the way that the ring was put on. They may also
drift, if the transmitter moves. Neither is the array's doing, so both are unknowns of the trail.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.calibration.learning.looks import Looks
from cdf.numeric.matrices import Floats

LEAST_LOOKS = 10
_LEAST_DRIVE_M, _LEAST_SWING = 50.0, 0.03  # from the middle; or 1 − the mean heading's length, which is ±14°
_GPS_M = 3.0
_NEAR_RAD = math.radians(8)  # what an array that is not calibrated does to a bearing in a street
_LEAST_AGREEING = 0.4  # of a trail's looks; with fewer, it is of several transmitters or of none
_TRIES = 150
_DRIFT_S, _LOOKS_A_KNOT = 30.0, 8
DRIFT_RAD, _FREE_RAD = math.radians(1), 0.5
ALIGNED_RAD = math.radians(0.7)  # a car goes where its nose points, so a GPS's course has no lasting error
TURN = 3  # its place among the unknowns, which are the transmitter's place, the turn, and the drift at each knot


def wrapped(angles_rad: Floats) -> Floats:
    return (angles_rad + math.pi) % math.tau - math.pi


@dataclass(eq=False)
class Trail:
    rows: NDArray[np.intp]  # of its looks
    places: Floats  # [look, (east, north)] from their middle, in `unit_m`
    unit_m: float
    headings_rad: Floats
    sigmas_rad: Floats  # of those
    knots: Floats  # [look, knot]: the share of each knot's drift that a look has
    unknowns: Floats
    is_known: bool  # its place was given
    drift_rad: float = DRIFT_RAD
    is_aligned: bool = False  # its turn is so small that the heading is believed, and the ring is taken to be turned
    wild: float = 0.2  # the share of its looks that came some other way

    @property
    def variances(self) -> Floats:
        place, turn = 1e-12 if self.is_known else _FREE_RAD**2, ALIGNED_RAD if self.is_aligned else _FREE_RAD
        return np.array([place] * TURN + [turn**2] + [self.drift_rad**2] * self.knots.shape[1])

    @property
    def offsets(self) -> Floats:
        """The unknowns less what they were expected to be."""
        free = TURN + (not self.is_aligned)
        return np.concatenate([np.zeros(free), self.unknowns[free:]])

    def expect(self) -> tuple[Floats, Floats, Floats]:
        """Each look's bearing from the array's north, its variance, and its slopes as [look, unknown]."""
        east, north = (self.unknowns[:2] - self.unknowns[2] * self.places).T
        square = east**2 + north**2 + 1e-12
        across = np.column_stack([north, -east]) / square[:, None]
        slopes = np.column_stack([across, -np.vecdot(across, self.places), np.ones(len(east)), self.knots])
        bearings_rad = np.arctan2(east, north) - self.headings_rad + slopes[:, TURN:] @ self.unknowns[TURN:]
        return bearings_rad, self.sigmas_rad**2 + (_GPS_M / self.unit_m * self.unknowns[2]) ** 2 / square, slopes

    def right_shares(self, misses_rad: Floats, variances: Floats) -> Floats:
        """The chance that each look came straight from the place."""
        odds = np.exp(-(misses_rad**2) / (2 * variances)) * np.sqrt(math.tau / variances) * (1 / self.wild - 1)
        return np.asarray(odds / (1 + odds))


def find_trail(looks: Looks, rows: NDArray[np.intp], bearings_rad: Floats, place_m: Floats | None) -> Trail | None:
    """None unless the car has moved or turned, and many of these bearings agree on one place."""
    if len(rows) < LEAST_LOOKS:
        return None
    places_m, headings_rad = looks.places_m[rows], looks.headings_rad[rows]
    middle_m = places_m.mean(axis=0)
    unit_m = max(float(np.linalg.norm(places_m - middle_m, axis=1).max()), 1.0)
    if unit_m < _LEAST_DRIVE_M and 1 - abs(np.exp(1j * headings_rad).mean()) < _LEAST_SWING:
        return None
    places, true_rad = (places_m - middle_m) / unit_m, bearings_rad[rows] + headings_rad
    tries = _crossings(places, true_rad) if place_m is None else np.append((place_m - middle_m) / unit_m, 1)[None]
    tries /= np.linalg.norm(tries, axis=1, keepdims=True)
    east, north = np.moveaxis(tries[:, None, :2] - tries[:, None, 2:] * places, 2, 0)
    misses_rad = wrapped(true_rad - np.arctan2(east, north))
    turns_rad = np.zeros(1) if place_m is None else misses_rad[0]
    agreeing = np.exp(-((wrapped(misses_rad - turns_rad[:, None]) / _NEAR_RAD) ** 2) / 2).mean(axis=1)
    best = int(agreeing.argmax())
    times_s = looks.times_s[rows]
    count = 2 + int(min(np.ptp(times_s) / _DRIFT_S, len(rows) / _LOOKS_A_KNOT))
    along = (times_s - times_s.min()) / (np.ptp(times_s) + 1e-9) * (count - 1)
    knots = np.maximum(0, 1 - np.abs(along[:, None] - np.arange(count)))
    unknowns = np.concatenate([tries[best % len(tries)], [turns_rad[best % len(turns_rad)]], np.zeros(count)])
    sigmas_rad = looks.heading_sigmas_rad[rows]
    trail = Trail(rows, places, unit_m, headings_rad, sigmas_rad, knots, unknowns, place_m is not None)
    for _ in range(6):
        expected_rad, variances, slopes = trail.expect()
        misses_rad, variances = wrapped(bearings_rad[rows] - expected_rad), variances + _NEAR_RAD**2
        weighted = slopes.T * ((shares := trail.right_shares(misses_rad, variances)) / variances)
        normal = weighted @ slopes + np.diag(1 / trail.variances)
        trail.unknowns += np.linalg.solve(normal, weighted @ misses_rad - trail.offsets / trail.variances)
    return trail if shares.mean() > _LEAST_AGREEING else None


def _crossings(places: Floats, true_rad: Floats) -> Floats:
    """Places that are worth a try: where pairs of bearings cross, and far along single ones."""
    one, other = np.random.default_rng(0).integers(len(places), size=(2, _TRIES))
    ways = np.column_stack([np.sin(true_rad), np.cos(true_rad)])
    lines = np.column_stack([ways[:, 1], -ways[:, 0], ways[:, 0] * places[:, 1] - ways[:, 1] * places[:, 0]])
    crossed = np.cross(lines[one], lines[other])
    crossed = crossed[np.abs(crossed[:, 2]) > 1e-3]
    return np.concatenate([crossed * np.sign(crossed[:, 2:]), np.pad(ways[one[: _TRIES // 5]], ((0, 0), (0, 1)))])
