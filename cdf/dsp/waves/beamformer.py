"""From what the slots hear to a bearing, an elevation, and how far to believe them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import Band
from cdf.array.geometry import Array
from cdf.array.manifold import Manifold
from cdf.array.steering import steering
from cdf.base.units import wrap
from cdf.dsp.measure.measurement import Guess, Response
from cdf.dsp.waves.paths import IMPERFECTION, Paths
from cdf.dsp.waves.peaks import Peaks
from cdf.dsp.waves.phases import peaks_by_phases
from cdf.dsp.waves.plane_wave import LEAST_COS_ELEVATION, PlaneWaveFit, Wave
from cdf.model.records import AMBIGUOUS, MULTIPATH
from cdf.numeric.matrices import likeness

_REFLECTED = 0.03  # of the direct wave's power: other paths at −15 dB are flagged
_WILD_RAD = 0.45  # phases this uncertain may have settled on the wrong wave altogether
_MOST_BROKEN = 0.2  # of the likelihood
_SIZE_ERROR = 0.005  # how well an array's size is known; it limits elevation near the horizon
_WIDEST_ELEVATION_RAD = math.radians(7)  # between two standard deviations either way
_DECISIVE = 9.0  # in log-likelihood
_NOISE_ROOM = 2.0  # times the noise's own misfit, since modulation can put all of it in one or two directions
_FAINT = 10**-0.8  # of the middle aerial's power; coupling on a car leaves none so low
_LEAST_SOUND = 5  # aerials, to show that they make one wave without the faint ones
_NO_NULL = 7.0  # reflections with power m take d from an aerial with the chance exp(−d²/m): here, one in a thousand
_ALIAS = 0.02  # of the match: a real array cannot tell apart two waves that differ by less


@dataclass(frozen=True)
class WaveFit:
    bearing_deg: float
    sigma_deg: float
    elevation_deg: float | None
    flags: frozenset[str]
    peaks: Peaks
    is_broken: bool  # what was heard is like no wave at all
    response: Response  # that it was read from
    faulty: tuple[int, ...] = ()  # aerials that were left out
    widening: float = 1.0  # of sigma, for want of them
    may_be_array: bool = False  # what is not yet known of the array would explain the misfit, with no reflection

    def is_contradicted_by(self, other_deg: float) -> bool:
        return abs(wrap(other_deg - self.bearing_deg, 360)) > 3 * self.sigma_deg + 2


class Beamformer:
    """Maximises |aᴴh|² over the steering vectors a, and weighs other paths if that wave does not explain h."""

    def __init__(self, array: Array, frequency_hz: float, band: Band | None) -> None:
        self.live = array.live
        self._slots = len(array.sequence)
        self._order = np.flatnonzero(array.live)
        self._next = np.roll(np.arange(len(self._order)), -1)
        self._manifold = Manifold(array, frequency_hz, band)
        self.waves = PlaneWaveFit(self._manifold.positions_rad, free_phase=True)
        self.rim_rad = float(np.linalg.norm(self._manifold.positions_rad, axis=1).max())
        self._band = band
        self._aerials = np.array(array.sequence)[array.live]
        self._to_aerials = array.slots_to_aerials
        self._to_ideal = self._manifold.uncouple @ self._to_aerials

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self._manifold)

    @cached_property
    def grid_vectors(self) -> NDArray[np.complex128]:
        return self.heard_from(self.waves.grid)

    def heard_from(self, directions: NDArray[np.float64]) -> NDArray[np.complex128]:
        """[..., live slot] for waves from these directions."""
        return self._manifold.heard_from(directions)[..., self._order]

    def untwisted(self, guess: Guess) -> list[NDArray[np.float64]]:
        """The phases less whichever whole turns of ramp make them a plane wave; then any rival choice."""
        phases_rad, sigma_turns = guess.phases_rad, guess.sigma_turns
        reach = min(self._slots // 2, int(4 * sigma_turns + 0.5))
        if not reach:
            return [phases_rad]
        turns = np.arange(-reach, min(reach, (self._slots - 1) // 2) + 1)
        trials = phases_rad - math.tau * np.outer(turns, np.arange(self._slots)) / self._slots
        values = self._to_ideal @ np.exp(1j * trials[:, self._order]).T
        count = len(values)
        near = np.argsort(-self.waves.rough_scores(values).max(axis=0))[:3]
        misfit = np.array([1 - self.waves.fit(values[:, n])[0].score / np.abs(values[:, n]).sum() for n in near])
        cost = (
            count * misfit / (2 * misfit.min() + 2 * guess.phase_variance + 0.02) + (turns[near] / sigma_turns) ** 2 / 2
        )
        best, *others = np.argsort(cost)
        return [trials[near[n]] for n in [best, *others[:1]] if cost[n] < cost[best] + _DECISIVE / 2]

    def wave(self, phasors: NDArray[np.complex128]) -> tuple[Wave, Wave | None, NDArray[np.complex128]]:
        """The best wave, any rival, and the ideal aerials' values that they were fitted to."""
        values = heard = self._to_ideal.dot(phasors)
        wave, rival = self.waves.fit(values)
        if not self._manifold.is_plane:
            for _ in range(6):
                model = self._manifold.ideal(wave.direction)
                bent = model - steering(self._manifold.positions_rad, wave.direction)
                values = heard - np.vdot(model, heard) / np.vdot(model, model) * bent
                wave = self.waves.refine(values, wave.direction)
            wave, rival = self.waves.fit(values)
        return wave, rival, values

    def read(self, response: Response) -> WaveFit | None:
        """None for a signal that is the same at every aerial, such as a spur inside the receiver."""
        sizes = sorted(np.abs(response.phasors).tolist())
        mended = self._without_faulty(response) if sizes[0] ** 2 < _FAINT * sizes[len(sizes) // 2] ** 2 else None
        if mended and MULTIPATH not in mended.flags:
            return mended
        read = self._read(response)
        if not (mended and read):
            return mended or read
        # Among reflections it may be in a null after all, and then leaving it out has hidden how strong they are.
        apart_deg = wrap(read.bearing_deg - mended.bearing_deg, 360)
        were_it_null = min(math.hypot(read.sigma_deg, apart_deg), 2 * mended.sigma_deg)
        return replace(
            mended, sigma_deg=math.sqrt((mended.sigma_deg**2 + max(mended.sigma_deg, were_it_null) ** 2) / 2)
        )

    def by_phases(self, read: WaveFit) -> WaveFit:
        """The same again, were the levels to say nothing."""
        wave, _, values = self.wave(read.response.phasors)
        slots = np.zeros(self._slots, complex)
        slots[self._order] = np.exp(1j * np.angle(read.response.phasors))
        steps = [np.roll(slots, side) * slots.conj() for side in (-1, 1)]
        blends = self._to_aerials @ np.transpose([(steps[0] ** n + steps[1] ** n).imag[self._order] for n in (1, 2)])
        peaks = peaks_by_phases(self.waves, values, wave, read.response.phase_variance, blends)
        bearing_rad, sigma_rad, _ = peaks.summary()
        flags = frozenset(read.flags & {AMBIGUOUS} | ({MULTIPATH} if peaks.unexplained > _REFLECTED else set()))
        doubt_deg = self._band.doubt_at(math.degrees(bearing_rad))[0] if self._band else 0.0
        sigma_deg = math.hypot(math.degrees(sigma_rad), doubt_deg) * read.widening
        return replace(read, bearing_deg=math.degrees(bearing_rad), sigma_deg=sigma_deg, flags=flags, peaks=peaks)

    def _without_faulty(self, response: Response) -> WaveFit | None:
        """If the other aerials make one wave, a faint one is loose or broken, and is given what that wave would."""
        phasors = response.phasors.copy()
        is_faulty = np.abs(phasors) ** 2 < _FAINT * np.median(np.abs(phasors) ** 2)
        if not is_faulty.any() or len(set(self._aerials[~is_faulty].tolist())) < _LEAST_SOUND:
            return None
        sound, trials = phasors[~is_faulty], self.grid_vectors[:, ~is_faulty]
        model = self.grid_vectors[(np.abs(trials.conj() @ sound) / np.linalg.norm(trials, axis=1)).argmax()]
        for _ in range(8):  # each round leaves under half of the last one's error
            gain = np.vdot(model[~is_faulty], sound) / np.vdot(model[~is_faulty], model[~is_faulty])
            phasors[is_faulty] = gain * model[is_faulty]
            wave = self.wave(phasors)[0]
            model = self.heard_from(wave.direction)
        missing = 1 - np.abs(response.phasors[is_faulty] / phasors[is_faulty]).max()  # a calibration may expect it
        misfit = 1 - likeness(model[~is_faulty], sound) - response.phase_variance - response.level_variance
        if missing < 0.5 or missing**2 < _NO_NULL * misfit:
            return None
        phasors /= math.sqrt(np.vdot(phasors, phasors).real / len(phasors))
        if (read := self._read(replace(response, phasors=phasors))) is None:
            return None
        # Those aerials' share of what is known of the bearing was made up.
        pulls = np.square(self.waves.weights(wave)[0].dot(self._to_aerials))
        widening = max(1 - float(pulls[is_faulty].sum() / pulls.sum() / (1 - is_faulty.mean())), 0.05) ** -0.5
        faulty = tuple(sorted(set(self._aerials[is_faulty].tolist())))
        return replace(read, sigma_deg=read.sigma_deg * widening, elevation_deg=None, faulty=faulty, widening=widening)

    def _read(self, response: Response) -> WaveFit | None:
        wave, rival, values = self.wave(response.phasors)
        if not (size := wave.cos_elevation) >= LEAST_COS_ELEVATION:
            return None
        count, noise = len(values), response.phase_variance
        weights = self.waves.weights(wave)
        of_slots = weights.dot(self._to_aerials)
        noise_rad = response.sigma_rad(of_slots[0])
        if response.timing_sigma_slots:  # late gates let each slot hear a little of the next
            late = (response.phasors[self._next] * response.phasors.conj()).imag
            noise_rad = math.hypot(noise_rad, response.timing_sigma_slots * float(of_slots[0].dot(late)))
        level_variance = response.level_variance
        if self._band and self._band.coupling:  # uncoupling turns levels into phases: δθ = Im Σ c·(δlevel + j·δphase)
            level_variance += response.level_bias**2
            pulls = (weights[0] / (self._to_ideal @ response.phasors)) @ self._to_ideal * response.phasors
            noise_rad = math.hypot(noise_rad, math.sqrt(level_variance) * float(np.linalg.norm(pulls.imag)))

        doubt_deg, own = self._band.doubt_at(math.degrees(wave.bearing_rad)) if self._band else (0.0, 0.0)
        least_rad, power = math.hypot(noise_rad, math.radians(doubt_deg)), float(np.vdot(values, values).real)
        misfit = power * (count / (wave.score + 1e-30)) ** 2 - count  # Σ|v/(g·a) − 1|²
        room = _NOISE_ROOM if response.scatter is None else 1.5 * _NOISE_ROOM  # a slow switch's noise is less white
        if misfit < room * ((count - 3) * noise + count * level_variance) + (count - 2) * IMPERFECTION**2:
            peaks = _one_wave(wave, rival, least_rad, noise / count)
        else:
            heard = values if self._manifold.is_plane else self._to_ideal @ response.phasors
            heard = heard * math.sqrt(count / np.vdot(heard, heard).real)
            reach = float(weights[0].dot(weights[0]))
            peaks = self._paths.peaks(heard, float(noise + level_variance), wave, reach, least_rad**2)
        bearing_rad, sigma_rad, rivalled = peaks.summary()

        flags = {MULTIPATH} if peaks.unexplained > _REFLECTED else set()
        is_broken = peaks.broken > _MOST_BROKEN
        if rivalled or is_broken or noise > _WILD_RAD**2:
            flags.add(AMBIGUOUS)
        elevation_deg = None
        if not flags and peaks.reflection_rad is None:
            paths_rad = math.sqrt(max(0, sigma_rad**2 - noise_rad**2))
            spread = 2 * math.hypot(response.sigma_rad(of_slots[1]), paths_rad * size, _SIZE_ERROR)
            low, high = math.acos(min(1, size + spread)), math.acos(max(0, size - spread))
            elevation_deg = math.degrees(math.acos(min(1, size))) if high - low < _WIDEST_ELEVATION_RAD else None
        found = math.degrees(bearing_rad), math.degrees(sigma_rad), elevation_deg, frozenset(flags)
        may_be_array = peaks.unexplained - max(peaks.own, _NOISE_ROOM * own) < _REFLECTED
        return WaveFit(*found, peaks, is_broken, response, may_be_array=may_be_array and bool(peaks.own or own))


def _one_wave(wave: Wave, rival: Wave | None, sigma_rad: float, mean_noise: float) -> Peaks:
    """The likelihood where one wave leaves nothing to explain. A sparse array may hear two bearings alike.

    A rival's log-odds are cut to a third, so that it counts until noise could make it only once in e⁹ times.
    """
    odds = math.exp(-max(0, 1 - rival.score / wave.score - _ALIAS) / (3 * mean_noise + 1e-12)) if rival else 0
    peaks = [(1.0, wave.bearing_rad, sigma_rad**2)]
    if rival and odds > 1e-3:
        peaks = [(share / (1 + odds), w.bearing_rad, sigma_rad**2) for share, w in ((1, wave), (odds, rival))]
    columns = np.array(peaks, order="F")
    return Peaks(columns[:, 0], columns[:, 1], columns[:, 2])
