"""The likelihood over bearing, allowing for scatter, one discrete reflection and an imperfect array.

The aerials hear v = g·a(θ) + e, where g is unknown and e is Gaussian, with the covariance

    C = D + ρ·(b·bᴴ + w²/12·b′·b′ᴴ),   D = μ·S + κ·1·1ᵀ + (ε² + noise)·I.

ε is the array's own error, and κ is what leaks through the switch, which every slot hears alike. S is the mean of
a·aᴴ over the horizon, which is J₀(2π·d/λ) between aerials d apart; on a small ring most of such scatter looks like a
plane wave, so a small misfit hides a large error. In a room S is the mean over the whole sky, sinc(2π·d/λ), and the
direct wave may be the lesser part of all. A reflection comes from somewhere in a sector w wide, where a is b and its
slope is b′. Each ε, κ, S, μ, ρ and sector is a hypothesis, with

    log L(θ) = −vᴴC⁻¹v + |aᴴC⁻¹v|²/(aᴴC⁻¹a) − log(aᴴC⁻¹a) − log det C.

Until it is calibrated, an array's whips and its car scatter too. That is a μ of its own, which is no reflection, and
beside which a fainter reflection is not looked for.

The peaks of them all, weighted by their areas and their priors, add up to one likelihood. Vectors are kept as amounts
of the horizon's eigenvectors, the *modes*. There every D is diagonal (a room's is on a ring, and is taken to be on
other arrays), so C⁻¹ costs only two steps of Sherman–Morrison.
"""

import itertools
import math
from collections import defaultdict
from functools import cache

import numpy as np
from numpy.typing import NDArray

from cdf.array.manifold import Manifold, Vectors
from cdf.array.steering import horizon
from cdf.dsp.waves.peaks import Floats, Peaks
from cdf.dsp.waves.plane_wave import Wave
from cdf.numeric.compiled import compiled

IMPERFECTION = 0.017  # rms that filters and edges leave on a perfect array
BROKEN = 0.65  # and the error of one whose cables may be any length, so that it hears no wave at all
# Values, each with its prior. Steps of three or four are close enough for 16 real measurements to fall between.
ARRAY_ERRORS = {IMPERFECTION: 0.55, 0.045: 0.2, 0.12: 0.15, 0.3: 0.08, BROKEN: 0.02}  # ε; 0.3 is an uncalibrated roof
POWERS = (0.002, 0.01, 0.04, 0.12, 0.3)  # of other paths, in all that is heard: −27 to −5 dB
_KINDS = {(0, 0): 0.4, (1, 0): 0.3, (0, 1): 0.2, (0.1, 1): 0.1}  # μ and ρ, as shares of that power
_ROOMS = {0.12: 0.03, 0.3: 0.03, 0.6: 0.03}  # μ indoors, where a direct wave stands 9 dB above the rest to 2 dB below
_WHIPS = {0.06: 0.1, 0.2: 0.05}  # μ of a car's own making, by NEC-2: short whips on a large roof, and on a small one
_LEAKS = {0.002: 0.05, 0.015: 0.05}  # κ: eight aerials at −35 dB, in any phases and in step
ELEVATED = 0.15, 0.7  # the prior of a wave from well above the horizon: in the open, and in a room
_STEP_RAD = 0.125  # of phase at the array's rim between trial bearings; a is straight over it, to well within ε
_REACH = 12  # steps from a lobe's peak to its side; other paths cannot have pulled it further
_SHARPEST = 0.01  # an ε²/μ, low enough to show the peaks that scatter hides from a plain beam
_LEAST_BEAM = 0.63  # of the best: the direct wave is the strongest, so a plain beam hears it within 4 dB
_STRONGER = 6.0  # a wave outshone by a power ratio r has the odds r⁻⁶ of being the direct one: 1.6% at 3 dB
_IN_PHASE = 0.75  # of the variance of a real array's errors, which lie more in its cables' lengths than in its levels
SKIRTS = 1.25  # a peak's curvature takes g as known. This puts about 94% of errors within 2σ in simulated streets.
_NEGLIGIBLE = 9.0  # in log-likelihood under the best peak; a hundred such hold 1% as much as it


@cache
def _hypotheses(is_calibrated: bool) -> Floats:
    """Rows of ε², ρ, the sectors' width in steps, the prior, that of an elevation, μ for the horizon and the sky, κ,
    and how much of what is unexplained may be the array's own doing.

    Those with no reflection come first, then those with the strongest.
    """
    whips = {} if is_calibrated else _WHIPS
    priors: dict[tuple[float, float, float], float] = defaultdict(float)
    for error, power, kind in itertools.product(ARRAY_ERRORS, POWERS, _KINDS):
        scatter, echo = kind[0] * power, kind[1] * power
        if echo:  # under the array's errors a reflection is as good as scatter, and scatter beside one as none
            is_hidden = echo < error**2 + min(whips, default=0) * (error > IMPERFECTION)
            scatter, echo = (echo, 0) if is_hidden else (scatter * (scatter > error**2 / 4), echo)
        priors[error**2, scatter, echo] += ARRAY_ERRORS[error] * _KINDS[kind] / len(POWERS)
    for error, own in itertools.product(list(ARRAY_ERRORS)[1:3], whips):
        priors[error**2, own, 0] += whips[own]
    rows = [
        (error**2, 0.0, 0, ARRAY_ERRORS[error] * _ROOMS[sky], ELEVATED[1], 0.0, sky, 0.0)
        for error, sky in itertools.product(ARRAY_ERRORS, _ROOMS)
    ]
    rows += [(IMPERFECTION**2, 0.0, 0, prior, ELEVATED[0], 0.0, 0.0, leak) for leak, prior in _LEAKS.items()]
    for error, scatter, echo in sorted(priors, key=lambda row: (row[2] > 0, -row[2], row[1], row[0])):
        if echo and not rows[-1][1]:  # a scout, too unlikely to count, which finds the sectors that are worth trying
            rows.append((error, echo, 2, 1e-6, ELEVATED[0], scatter, 0.0, 0.0))
        # A sector may be wider where its spread, ρ·w²/12, is lost among the rest.
        width = next((w for w in (8, 4, 2) if echo * (w * _STEP_RAD) ** 2 / 12 < (error + scatter) / 4), 1)
        rows.append((error, echo, width, priors[error, scatter, echo], ELEVATED[0], scatter, 0.0, 0.0))
    # With equal leads a car looks just like scatter, but never like one clean reflection.
    most = max(whips, default=0)
    return np.array([(*row, most if row[0] > IMPERFECTION**2 else most / 2 * bool(row[5])) for row in rows])


class Paths:
    def __init__(self, manifold: Manifold) -> None:
        centre_rad = manifold.positions_rad.mean(axis=0)
        self._rim_rad = max(1.0, float(np.linalg.norm(manifold.positions_rad - centre_rad, axis=1).max()))
        steps = 8 * math.ceil(math.tau * self._rim_rad / _STEP_RAD / 8)  # whole sectors of every width
        self._step_rad = math.tau / steps
        self._directions = horizon(np.arange(-_REACH, steps + _REACH, dtype=np.float64) * self._step_rad)
        # Phases are taken from the array's middle, so that they change as slowly as they can.
        self._ideal, self._to_middle = manifold.ideal, -1j * (self._directions @ centre_rad)[:, None]
        ideal, once = self._ideal(self._directions) * np.exp(self._to_middle), slice(_REACH, -_REACH)
        powers, modes = np.linalg.eigh(ideal[once].T @ ideal[once].conj() / steps)
        apart_rad = np.linalg.norm(manifold.positions_rad[:, None] - manifold.positions_rad, axis=2)
        sky = np.diagonal(modes.conj().T @ np.sinc(apart_rad / math.pi) @ modes).real
        shapes = np.stack([powers, sky, np.abs(modes.sum(axis=0)) ** 2])
        self._hypotheses = _hypotheses(manifold.is_calibrated)
        self._diagonals = self._hypotheses[:, :1] + self._hypotheses[:, 5:8] @ shapes  # D, but for the noise
        self._to_modes = modes.conj()
        self._level = ideal @ self._to_modes  # [step, mode], overlapping itself so that north is no edge
        inverses = 1 / np.stack([np.ones(len(modes)), powers + _SHARPEST])[:, None]
        norms = np.sqrt((inverses * np.abs(self._level) ** 2).sum(axis=2, keepdims=True))
        self._beams = (inverses * self._level.conj() / norms)[:, _REACH - 1 : 1 - _REACH].reshape(-1, len(modes))

    def peaks(self, values: Vectors, noise: float, best: Wave, reach: float, by_noise: float) -> Peaks:
        """For ideal values with a mean power of one, and the single wave that fits them best.

        `reach` is the bearing's variance for a unit variance in each phase, and `by_noise` is what noise gives it.
        """
        v, trials = values.dot(self._to_modes), self._level
        lobes = [(_REACH + step, step) for step in self._lobes(v)]
        if self._rim_rad * (1 - (size := best.cos_elevation)) > IMPERFECTION:
            step = round(best.bearing_rad % math.tau / self._step_rad) % (len(trials) - 2 * _REACH)
            lobes.append((len(trials) + _REACH, step))
            rows = slice(step, step + 2 * _REACH + 1)
            high = self._ideal(size * self._directions[rows]) * np.exp(size * self._to_middle[rows])
            trials = np.concatenate((trials, high.dot(self._to_modes)))
        found = np.empty((len(self._hypotheses) * len(self._level) // 2 * len(lobes), 8))
        scratch = np.empty(len(v)), np.empty(len(self._level) - 2 * _REACH), found
        count, least = _weigh(v, noise, reach, np.array(lobes), trials, self._hypotheses, self._diagonals, *scratch)
        found = found[:count].T.copy()
        weight = np.exp(found[0] - least)
        weight /= sum(weight.tolist())
        broken, unexplained, east, north, own = found[3:].dot(weight).tolist()
        # A reflection has a bearing if nine tenths of the likelihood agree on it within a few sectors.
        reflection_rad = math.atan2(east, north) if math.hypot(east, north) > 0.9 else None
        return Peaks(weight, found[1], found[2] + by_noise, broken, unexplained, reflection_rad, own)

    def _lobes(self, v: Vectors) -> list[int]:
        """The steps to climb from: the peaks of the plain beam, and of the sharper one that scatter calls for."""
        beams, steps = np.abs(self._beams.dot(v)), len(self._beams) // 2 - 2
        rises, least = beams[1:] > beams[:-1], _LEAST_BEAM * beams[beams[: steps + 2].argmax()]
        lobes: list[int] = []
        for place in (rises[:-1] > rises[1:]).nonzero()[0].tolist():
            step = place % (steps + 2)
            is_heard = step < steps and beams[step + 1] >= least
            if is_heard and all(abs(math.remainder(step - other, steps)) > _REACH / 2 for other in lobes):
                lobes.append(step)
        return lobes or [0]


@compiled
def _weigh(
    v: Vectors, noise: float, reach: float, lobes: NDArray[np.int64], trials: Vectors, hypotheses: Floats,
    diagonals: Floats, inverse: Floats, floor: Floats, found: Floats,
) -> tuple[int, float]:  # fmt: skip
    """Climbs each lobe under each hypothesis. It gives the count of peaks in `found`, and the least area that counts.

    A lobe is its middle's row in `trials`, and that row's step of bearing. A peak is the log of its area, its bearing
    and variance, whether it hears no wave, the power unexplained, any reflection's direction, and the part of that
    power that may be the array's own. `inverse` is room for D⁻¹, and `floor` for a misfit at each step.
    Below, `xy` is xᴴD⁻¹y.
    """
    steps, count = len(floor), len(v)
    step_rad, kept, least = math.tau / steps, 0, -np.inf
    for h in range(len(hypotheses)):
        error, echo, width = hypotheses[h, 0], hypotheses[h, 1], int(hypotheses[h, 2]) if hypotheses[h, 1] else steps
        odds, vv, spread = hypotheses[h, 3] * width / steps, 0.0, echo * width * width / 12
        disorder = 1.0  # det D over a broken array's. On a large array, heavy scatter leaves as little of a wave.
        for m in range(count):
            inverse[m], disorder = 1 / (diagonals[h, m] + noise), disorder * diagonals[h, m] / (BROKEN * BROKEN)
            odds, vv = odds * inverse[m], vv + inverse[m] * _dot(v[m], v[m])
        base, elevated, sets_floor = math.log(odds), hypotheses[h, 4], echo > 0 and hypotheses[h - 1, 1] == 0
        for s in range(0, steps, width):
            # What the strongest reflection on a perfect array leaves in a sector, no other hypothesis can explain.
            if sets_floor:
                floor[s] = np.inf
            elif echo > 0 and base - min(floor[s - s % 2], floor[(s + s % 2) % steps]) * inverse[count - 1] < least:
                continue
            # C⁻¹ = D⁻¹ − D⁻¹·(p·b·bᴴ + q·c·cᴴ)·D⁻¹, where c = b′ − along·b.
            bb = cc = 0.0
            bc = bv = cv = 0j
            for m in range(count):
                b, c = trials[_REACH + s, m], _scaled(0.5, trials[_REACH + s + 1, m] - trials[_REACH + s - 1, m])
                wb, wc = _scaled(inverse[m], b).conjugate(), _scaled(inverse[m], c).conjugate()
                bb, cc, bc, bv, cv = bb + (wb * b).real, cc + (wc * c).real, bc + wb * c, bv + wb * v[m], cv + wc * v[m]
            p = echo / (1 + echo * bb)
            along, cc = _scaled(p, bc), cc - p * _dot(bc, bc)
            q, cv = spread / (1 + spread * cc), cv - along.conjugate() * bv
            odds, first = (1 - p * bb) * (1 - q * cc), kept  # det D/det C
            for n in range(len(lobes)):
                place = area = misfit = variance = norm = move = 0.0
                gain = beam = 0j
                is_high = lobes[n, 0] > _REACH + steps
                for _ in range(8):  # Gauss–Newton, with a and its slope d from a parabola through three trials
                    t, part = lobes[n, 0] + int(np.rint(place)), place - np.rint(place)
                    aa = dd = norm = 0.0
                    da = av = dv = ab = db = ac = dc = beam = 0j
                    for m in range(count):
                        d = _scaled(0.5, trials[t + 1, m] - trials[t - 1, m])
                        bend = _scaled(part, trials[t + 1, m] - trials[t, m] - d)
                        a, d = trials[t, m] + _scaled(part, d + bend), d + bend + bend
                        b, c = trials[_REACH + s, m], trials[_REACH + s + 1, m] - trials[_REACH + s - 1, m]
                        wa, wd = _scaled(inverse[m], a).conjugate(), _scaled(inverse[m], d).conjugate()
                        aa, dd, da, norm = aa + (wa * a).real, dd + (wd * d).real, da + wd * a, norm + _dot(a, a)
                        av, dv, beam = av + wa * v[m], dv + wd * v[m], beam + a.conjugate() * v[m]
                        ab, db, ac, dc = ab + wa * b, db + wd * b, ac + wa * c, dc + wd * c
                    ac, dc = _scaled(0.5, ac) - ab * along, _scaled(0.5, dc) - db * along
                    pab, qac, pdb, qdc = _scaled(p, ab), _scaled(q, ac), _scaled(p, db), _scaled(q, dc)
                    aa, dd = aa - _dot(pab, ab) - _dot(qac, ac), dd - _dot(pdb, db) - _dot(qdc, dc)  # now with C for D
                    av, dv = av - pab * bv - qac * cv, dv - pdb * bv - qdc * cv
                    da, gain = da - pdb * ab.conjugate() - qdc * ac.conjugate(), _scaled(1 / aa, av)
                    slope = _dot(gain, dv - da * gain)
                    stiffness = _dot(gain, gain) * (dd - _dot(da, da) / aa) + step_rad * step_rad / 2
                    most = abs(move) / 2 if move * slope < 0 else _REACH / 3  # or it may leap to and fro for ever
                    move = max(-most, min(most, slope / stiffness))
                    misfit = vv - p * _dot(bv, bv) - q * _dot(cv, cv) - _dot(gain, av)
                    misfit -= move * (2 * slope - move * stiffness)
                    place, variance = place + move, step_rad * step_rad / (2 * stiffness)
                    # An elevation was chosen to fit, so it pays for its own narrow peak.
                    prior = elevated * min(1.0, math.sqrt(math.tau * variance)) if is_high else 1 - elevated
                    area = base - misfit + math.log(prior * odds * math.sqrt(variance) / aa)
                    if not (abs(move) > (1.0 if area < least else 0.2) and abs(place) < _REACH - 1):
                        break
                if sets_floor:
                    floor[s] = min(floor[s], misfit * (error + noise))
                if not area > least:
                    continue
                direct, bearing_rad = _dot(gain, gain) + 1e-12, (lobes[n, 1] + place) * step_rad
                left = 1 + (direct * norm - 2 * _dot(gain, beam)) / count - noise  # the power of v − g·a
                area -= math.log1p(math.pow(max(0.0, left - error) / direct, _STRONGER))
                for other in range(first, kept):  # two lobes may have led to one peak
                    if not is_high and math.cos(bearing_rad - found[other, 1]) > math.cos(step_rad):
                        area = -np.inf
                if area > least:
                    # Noise is known better than as white, and a perfect array's own flaws do not bend a bearing.
                    by_paths = max(variance - (error + noise) / 2 * reach, 0.0) * SKIRTS * SKIRTS
                    found[kept, 0], found[kept, 1] = area, bearing_rad
                    found[kept, 2] = by_paths + _IN_PHASE * (error - IMPERFECTION * IMPERFECTION) * reach
                    found[kept, 3], found[kept, 4] = disorder > 0.999, left / direct
                    found[kept, 5] = (echo > 0) * math.sin(s * step_rad)
                    found[kept, 6] = (echo > 0) * math.cos(s * step_rad)
                    found[kept, 7] = min(left / direct, hypotheses[h, 8])
                    least, kept = max(least, area - _NEGLIGIBLE), kept + 1
    return kept, least


@compiled
def _dot(x: complex, y: complex) -> float:
    return x.real * y.real + x.imag * y.imag


@compiled
def _scaled(size: float, x: complex) -> complex:
    """In half the multiplications of `size * x`, which makes the size complex first."""
    return complex(size * x.real, size * x.imag)
