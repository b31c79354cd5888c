"""The folded spectrum from end to end: what the slots hear in each stretch of a window that holds one signal."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.condition.channel import TUNING_ROOM, Baseband
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.change import find_change
from cdf.dsp.measure.measurement import (
    LEAST_CYCLES,
    SURE_TURNS,
    Guess,
    Measurement,
    Response,
    Untwist,
    doubt_turns,
    in_all_slots,
    step_rad,
)
from cdf.dsp.measure.strength import Strength
from cdf.dsp.ml.folded.fit import Fit, Fitter
from cdf.dsp.ml.folded.keying import Run, keyed_runs
from cdf.dsp.ml.folded.seed import Seed, Seeder
from cdf.dsp.timing.folding import Folded, Snapshots, fold, rows_of
from cdf.dsp.timing.slots import Timing
from cdf.numeric.compiled import compiled

_MOST_SEARCHES, _MOST_RUNS = 3, 6  # in one window
_ABUTTING_CYCLES = 8  # two runs closer than this had no pause between them
_SEGMENTS = 16

Found = tuple[Fit, list[NDArray[np.float64]]]  # with the phases of any rival twist


class FoldedMeter:
    def __init__(self, setup: Setup) -> None:
        self._live, self._channel = setup.array.live, setup.channel
        self._order = np.flatnonzero(self._live)
        self._rows = rows_of(setup.channel)
        self._seeder, self._fitter = Seeder(self._rows, self._live), Fitter(self._rows, self._live)
        apart = np.diff(self._order, prepend=self._order[-1] - len(self._live))
        self._even_steps = apart == np.bincount(apart).argmax()
        self._step_rad = step_rad(setup)

    def measure(self, baseband: Baseband, timing: Timing, untwist: Untwist) -> Iterator[Measurement]:
        folded = fold(baseband, timing)
        whole, last_stop = folded.snapshots(), -_ABUTTING_CYCLES
        for run, first_found in sorted(self._runs(folded, whole, timing, untwist), key=lambda pair: pair[0]):
            # What follows with no pause may be another transmitter, or samples lost; the next window will tell.
            abuts, last_stop = run.first - last_stop < _ABUTTING_CYCLES, run.stop
            first, stop = run.sure_first, self._until_change(folded, run.sure_first, run.sure_stop)
            if abuts or stop - first < LEAST_CYCLES:
                continue
            start_s, stop_s = (folded.timing.origin_s + cycle * folded.cycle_s for cycle in (first, stop))
            is_whole = stop - first == len(folded.cycles)
            found: Found | None = first_found
            if not is_whole:
                likely = run.first + (run.first > 0), stop if stop < run.sure_stop else max(stop, run.stop - 1)
                part = folded.snapshots([likely], whole.noise)
                found = self._find(part, timing.sigma_at((start_s + stop_s) / 2), untwist, first_found[0].phasors)
            if found:
                fit, count = found[0], len(self._order)
                response = Response(
                    fit.phasors, fit.covariance[:count, :count], float(fit.covariance[count:, count:].trace()) / count
                )
                yield Measurement(
                    response,
                    in_all_slots(fit.phasors, self._live),
                    self._strength(fit, whole.noise, baseband.scale),
                    None if is_whole else (start_s, stop_s),
                    found[1],
                )

    def _runs(self, folded: Folded, whole: Snapshots, timing: Timing, untwist: Untwist) -> list[tuple[Run, Found]]:
        """A beam on one transmitter nulls another that speaks before or after it, so the rest is searched again."""
        count, snapshots = len(folded.cycles), whole
        runs: list[tuple[Run, Found]] = []
        unsearched = np.ones(count, np.bool_)
        for _ in range(_MOST_SEARCHES):
            if (found := self._find(snapshots, timing.sigma_slots, untwist)) is None:
                break
            fit = found[0]
            noise, lead = fit.noise, int(unsearched.argmax())
            heard = _power_by_cycle(fit)[: count - lead] * np.float32(snapshots.cycles / fit.spectrum.shape[1])
            power = np.zeros(count, np.float32)
            power[lead : lead + len(heard)] = heard
            keyed = keyed_runs(np.where(unsearched, power, np.float32(noise)), noise, len(fit.rows), folded.cycle_s)
            if keyed is None:
                return runs or [(Run(0, count, 0, count), found)]
            runs += [
                (run, found)
                for run in keyed
                if run.sure_stop - run.sure_first >= LEAST_CYCLES and unsearched[run.first : run.stop].all()
            ]
            for first, stop, *_ in keyed:
                unsearched[max(0, first - _ABUTTING_CYCLES // 2) : stop + _ABUTTING_CYCLES // 2] = False
            rest = np.flatnonzero(np.diff(unsearched, prepend=False, append=False)).reshape(-1, 2).tolist()
            if np.count_nonzero(unsearched) < _ABUTTING_CYCLES:
                break
            snapshots = folded.snapshots([(first, stop) for first, stop in rest], whole.noise)
        return sorted(runs, key=lambda pair: pair[0][0] - pair[0][1])[:_MOST_RUNS]

    def _find(
        self, snapshots: Snapshots, sigma_slots: float, untwist: Untwist, *known: NDArray[np.complex128]
    ) -> Found | None:
        """`known` phasors were found in a longer stretch, and serve if this one is too short to start afresh."""
        for seed in chain(self._seeder.seeds(snapshots), (Seed(phasors, math.inf) for phasors in known)):
            fit, rivals = self._fitter.fit(snapshots, seed.phasors, sigma_slots), []
            sigma_turns = doubt_turns(seed.margin)
            if fit and sigma_turns > SURE_TURNS:
                count, phases_rad = len(self._order), np.angle(in_all_slots(fit.phasors, self._live))
                variance = float(fit.covariance[:count, :count].trace()) / count
                best_rad, *rivals = untwist(Guess(phases_rad, sigma_turns, variance))
                if not np.allclose(best_rad, phases_rad):
                    power = fit.power
                    fit = self._fitter.fit(
                        snapshots, np.abs(fit.phasors) * np.exp(1j * best_rad[self._live]), sigma_slots
                    )
                    if fit and fit.power < power / 2:  # it was a neighbour, and has gone back to its own rows
                        continue
            if fit and self._is_on_tune(fit):
                return fit, rivals
        return None

    def _is_on_tune(self, fit: Fit) -> bool:
        return fit.power > 0 and abs(fit.occupied_hz[0]) < TUNING_ROOM / 2 * self._channel.bandwidth_hz

    def _strength(self, fit: Fit, noise: float, scale: float) -> Strength:
        power = fit.power
        snr_db = 10 * math.log10(power / (noise * self._channel.bandwidth_hz / self._rows.rotation_hz))
        return Strength(snr_db, 10 * math.log10(power * scale**2), *fit.occupied_hz, fit.spills)

    def _until_change(self, folded: Folded, first: int, stop: int) -> int:
        sums = np.zeros((min(_SEGMENTS, max(1, (stop - first) // (2 * LEAST_CYCLES))), len(self._order)), np.complex128)
        _sum_steps(folded.cycles[first:stop], self._order, self._even_steps, sums)
        change = find_change(sums, self._step_rad)
        return first + (change - 1) * (stop - first) // len(sums) if change else stop


def _power_by_cycle(fit: Fit) -> NDArray[np.float32]:
    parts = (
        scipy.fft.ifft(fit.unbroken(fit.spectrum), norm="forward").view(np.float32).reshape(fit.spectrum.shape[1], -1)
    )
    return np.asarray(np.einsum("cn,cn->c", parts, parts) * np.float32(2 / parts.shape[1]))


@compiled
def _sum_steps(
    cycles: NDArray[np.complex64], order: NDArray[np.intp], even: NDArray[np.bool_], sums: NDArray[np.complex128]
) -> None:
    """x·conj(x before) from each live slot to the next, as [segment, live slot]. Sample 0 is on an edge.

    A carrier that moves turns all the `even` steps alike, and that is no change of bearing, so it is taken out.
    """
    before = 0j
    for cycle in range(len(cycles)):
        segment = (cycle - 1) * len(sums) // (len(cycles) - 1)
        for k in range(len(order)):
            cell = 0j
            for n in range(1, cycles.shape[2]):
                cell += cycles[cycle, order[k], n]
            if cycle and even[k]:
                sums[segment, k] += cell * before.conjugate()
            before = cell
    total = np.zeros(len(order), np.complex128)
    for segment in range(len(sums)):
        turn = 1e-300 + 0j
        for k in range(len(order)):
            turn += total[k] * sums[segment, k].conjugate()
        for k in range(len(order)):
            sums[segment, k] *= turn / abs(turn)
            total[k] += sums[segment, k]
