"""The likelihood over bearing, allowing for scatter, one discrete reflection and an imperfect array.

The aerials hear v = g·a(θ) + e, where g is unknown and e is Gaussian, with the covariance

    C = μ·S + (ε² + noise)·I.

ε is the array's own error. S is the mean of a·aᴴ over the directions that other paths come from. For scatter from all
round that is J₀(2π·d/λ) between aerials d apart; on a small ring most of it looks like a plane wave, so a small misfit
hides a large error. For a reflection it is the mean over one narrow sector. Each S, μ and ε is a hypothesis, with

    log L(θ) = −vᴴC⁻¹v + |aᴴC⁻¹v|²/(aᴴC⁻¹a) − log(aᴴC⁻¹a) − log det C.

The peaks of them all, weighted by their areas and their priors, add up to one likelihood.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.manifold import Manifold, Vectors
from cdf.array.steering import horizon
from cdf.dsp.waves.peaks import Peaks

IMPERFECTION = 0.017  # rms that filters and edges leave on a perfect array
BROKEN = 0.65  # and the error of one whose cables may be any length, so that it hears no wave at all
# Values, each with its prior. Steps of three or four are close enough for 16 real measurements to fall between.
_ARRAY_ERRORS = {IMPERFECTION: 0.55, 0.045: 0.2, 0.12: 0.15, 0.3: 0.08, BROKEN: 0.02}  # ε; 0.3 is an uncalibrated roof
_POWERS = (0.002, 0.01, 0.04, 0.12, 0.3)  # μ, of all that is heard: −27 to −5 dB
_NONE, _SCATTER, _REFLECTION, _BOTH = 0.4, 0.3, 0.2, 0.1  # the priors of each kind of S
_SCATTER_BESIDE = 0.1  # of a reflection's power, where there are both
_ELEVATED = 0.15  # the prior of a wave from well above the horizon
_SECTOR_RAD = 0.25  # of phase at the array's rim across one sector; a reflection inside it is still nearly one wave
_SECTORS = (24, 90)
_STEP_RAD = 0.2  # the same between trial bearings
_LEAST_BEAM = 0.4  # of the best: the direct wave is the strongest, so it is not where a plain beam hears little
_MOST_PEAKS = 300
_STRONGER = 6  # a wave outshone by a power ratio r has the odds r⁻⁶ of being the direct one: 1.6% at 3 dB
_NUDGE_RAD = 1e-4

Floats = NDArray[np.float64]


class Paths:
    def __init__(self, manifold: Manifold) -> None:
        self._ideal = manifold.ideal
        positions_rad = manifold.positions_rad - manifold.positions_rad.mean(axis=0)
        self._rim_rad = max(1.0, float(np.linalg.norm(positions_rad, axis=1).max()))
        count = math.ceil(math.tau * self._rim_rad / _STEP_RAD)
        self._trials_rad = np.linspace(0, math.tau, count, endpoint=False, dtype=np.float64)
        self._level_trials = self._ideal(horizon(self._trials_rad))

        sectors = int(np.clip(math.tau * self._rim_rad / _SECTOR_RAD, *_SECTORS))
        within = max(5, 2 * count // sectors)
        self._fine_rad = (np.arange(sectors * within).reshape(sectors, within) + 0.5) * (math.tau / sectors / within)
        fine = self._ideal(horizon(self._fine_rad))
        each = fine.transpose(0, 2, 1) @ fine.conj() / within
        scatter = each.mean(axis=0, keepdims=True)
        powers, modes = np.linalg.eigh(np.concatenate([0 * scatter, scatter, each, each + _SCATTER_BESIDE * scatter]))
        self._to_modes = np.ascontiguousarray(modes.conj().transpose(0, 2, 1))  # [S, mode, aerial]
        self._sector = np.concatenate([[-1, -1], np.arange(sectors), np.arange(sectors)])

        power, error = (grid.ravel() for grid in np.meshgrid(_POWERS, list(_ARRAY_ERRORS)))
        self._paths = power[:, None] * np.maximum(powers, 0)[:, None]  # [S, level, mode]
        self._errors = error[:, None] ** 2
        kinds = np.repeat([_NONE, _SCATTER, _REFLECTION / sectors, _BOTH / sectors], [1, 1, sectors, sectors])
        self._log_prior = np.log(np.outer(kinds, np.repeat(list(_ARRAY_ERRORS.values()), len(_POWERS))))

    def peaks(self, values: Vectors, noise: float, cos_elevation: float) -> Peaks:
        """For ideal values with a mean power of one. `cos_elevation` is that of the best single wave."""
        inverse = 1 / (self._paths + self._errors + noise)
        heard = self._to_modes @ values
        base = self._log_prior + np.log(inverse).sum(axis=2) - (inverse @ np.abs(heard[:, :, None]) ** 2)[:, :, 0]
        sizes = [1.0, cos_elevation] if self._rim_rad * (1 - cos_elevation) > IMPERFECTION else [1.0]
        found = [self._search(values, heard, inverse, base, size) for size in sizes]
        height, shape, level, bearing_rad, size = (np.concatenate(column) for column in zip(*found, strict=True))
        kept = np.argsort(-height)[:_MOST_PEAKS]
        shape, level, bearing_rad, size = shape[kept], level[kept], bearing_rad[kept], size[kept]

        # Gauss–Newton on each peak, where C is the identity.
        whitener = self._to_modes[shape] * np.sqrt(inverse[shape, level])[:, :, None]
        white = whitener @ values
        for _ in range(3):
            both = self._ideal(size[:, None, None] * horizon(bearing_rad[:, None] + np.array([0, _NUDGE_RAD])))
            wave, nudged = (both @ whitener.transpose(0, 2, 1)).transpose(1, 0, 2)
            norm = np.vecdot(wave, wave).real
            gain = np.vecdot(wave, white) / norm
            slope = (nudged - wave * (np.vecdot(wave, nudged) / norm)[:, None]) * (gain / _NUDGE_RAD)[:, None]
            curvature = 2 * np.vecdot(slope, slope).real + 1
            step_rad = np.clip(
                2 * np.vecdot(slope, white).real / curvature, -_STEP_RAD / self._rim_rad, _STEP_RAD / self._rim_rad
            )
            bearing_rad = bearing_rad + step_rad
        direct = np.abs(gain) ** 2 + 1e-12
        log_area = base[shape, level] + direct * norm - np.log(norm) + (curvature * step_rad**2 - np.log(curvature)) / 2
        # An elevation was chosen to fit, so it pays for its own narrow peak.
        log_area += (size < 1) * np.log(_ELEVATED * np.minimum(1, np.sqrt(math.tau / curvature)))

        # The likeliest other paths are μ·S·C⁻¹·(v − g·a).
        left = white - gain[:, None] * wave
        others = left * np.sqrt(inverse[shape, level]) * self._paths[shape, level]
        log_area -= np.log1p((np.mean(np.abs(others) ** 2, axis=1) / direct) ** _STRONGER)
        unexplained = np.mean(np.abs(left) ** 2 / inverse[shape, level], axis=1) - noise
        weight = np.exp(log_area - log_area.max())
        weight /= weight.sum()
        return Peaks(
            weight,
            bearing_rad,
            1 / curvature,
            self._errors[level, 0],
            float(weight @ (unexplained / direct)),
            self._reflection_rad(weight, self._sector[shape]),
        )

    def _search(
        self, values: Vectors, heard: Vectors, inverse: Floats, base: Floats, size: float
    ) -> tuple[Floats, NDArray[np.intp], NDArray[np.intp], Floats, Floats]:
        """Every hypothesis's peaks over the trial bearings: their heights, S, level, bearing and cos(elevation)."""
        trials = self._level_trials if size == 1 else self._ideal(size * horizon(self._trials_rad))
        beam = np.abs(trials.conj() @ values) ** 2 / np.vecdot(trials, trials).real
        near = beam > _LEAST_BEAM * beam.max()
        tried = np.flatnonzero(near | np.roll(near, 1) | np.roll(near, -1))
        if len(tried) == len(near):
            tried = np.arange(-1, len(near) + 1) % len(near)
        elif near[0] or near[-1]:  # start at a gap, so that north is no edge
            tried = np.roll(tried, -int(np.diff(tried).argmax()) - 1)
        count = len(values)
        waves = (
            (self._to_modes.reshape(-1, count) @ trials[tried].T).astype(np.complex64).reshape(len(heard), count, -1)
        )
        weights = inverse.astype(np.float32)
        parts = weights @ (waves.conj() * heard[:, :, None].astype(np.complex64)).view(np.float32)
        parts *= parts
        fit = (parts[:, :, ::2] + parts[:, :, 1::2]) / (weights @ (waves.real**2 + waves.imag**2))
        inner = fit[:, :, 1:-1]
        is_peak = (inner >= fit[:, :, :-2]) & (inner >= fit[:, :, 2:]) & near[tried[1:-1]]
        is_peak[0, :, beam[tried[1:-1]].argmax()] = True
        shape, level, at = np.unravel_index(np.flatnonzero(is_peak), is_peak.shape)
        before, top, after = (fit[shape, level, at + n].astype(np.float64) for n in range(3))
        offset = np.clip((after - before) / (2 * (2 * top - before - after) + 1e-9), -0.5, 0.5)
        height = base[shape, level] + top + (after - before) * offset / 4 + (size < 1) * math.log(_ELEVATED)
        bearing_rad = self._trials_rad[tried[at + 1]] + offset * self._trials_rad[1]
        return height, shape, level, bearing_rad, np.full(len(at), size)

    def _reflection_rad(self, weight: Floats, sector: NDArray[np.int64]) -> float | None:
        """Its bearing, if nine tenths of the likelihood agree on one within a few sectors."""
        mean = complex(weight @ ((sector >= 0) * np.exp(1j * self._fine_rad.mean(axis=1))[sector]))
        return math.atan2(mean.imag, mean.real) if abs(mean) > 0.9 else None
