"""From a seed to a signal: what the slots hear of it, in each stretch of the window in which it is on the air.

A channel and a band are measured alike. A channel gives the place, and takes the first seed there that is on tune. A
band makes a place round each of its seeds.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.dsp.measure.change import CHANGE_RAD, find_change, step_rad, steps_by_segment
from cdf.dsp.measure.fit import Fit, Fitter, Place
from cdf.dsp.measure.keying import MOST_RUNS, NEARLY_ALL, Run, keyed_runs
from cdf.dsp.measure.measurement import LEAST_CYCLES, Measurement, Response, in_all_slots
from cdf.dsp.measure.signal import Signal
from cdf.dsp.measure.strength import Strength
from cdf.dsp.search.blocks import Block
from cdf.dsp.search.capon import GHOST
from cdf.dsp.search.lines import STRONG
from cdf.dsp.search.seeds import Seed, search_block
from cdf.dsp.timing.folding import CYCLES_A_ROW
from cdf.numeric.matrices import Matrix, likeness

_MOST_SEARCHES = 3  # of one place in one window
_ABUTTING_CYCLES = 8  # two runs closer than this had no pause between them
_UNCHANGED = 0.998  # likeness of the last window's phasors: a seed is itself about this far from the truth
_ALIKE = 0.95  # likeness of two stretches of one transmitter, besides their noise
_MOST_TURNS = 0.4  # a seed's ramp is never wrong by more than one


@dataclass(frozen=True)
class Hint:
    """Where to look in a block, and what is wanted there."""

    place: Place
    middle_hz: float  # which the signal's frequencies are counted from
    room_hz: float  # a signal centred further than this from the middle is off tune
    width_hz: float  # in which SNR is given
    wide: list[int] | None = None  # if given, a signal too wide for the place is not fitted, and its rows are put here


@dataclass(eq=False)
class _Lasting:
    """What is kept of a signal for the next window."""

    values: Matrix
    power: float = 0.0  # against full scale, when it was last seen to be on the air throughout


@dataclass(frozen=True, eq=False)
class _Found:
    fit: Fit
    block: Block
    place: Place
    margin: float  # as its seed had it
    earlier: _Lasting | None  # the same signal in the last window, if its phasors have not changed
    kept: _Lasting


@dataclass(frozen=True, eq=False)
class _Fitted(Measurement):
    meter: "Meter"
    found: _Found
    hint: Hint

    def again(self, phases_rad: NDArray[np.float64]) -> Measurement | None:
        meter, found = self.meter, self.found
        turns = round((float(np.angle(self.slot_phasors[1])) - phases_rad[1]) * len(phases_rad) / math.tau)
        phasors = (np.abs(self.slot_phasors) * np.exp(1j * phases_rad))[meter.live]
        moved = meter.first_on_tune(
            found.block, self.hint, [Seed(found.place.peak + turns, phasors, math.inf, math.inf)]
        )
        if moved is None or moved.fit.power < found.fit.power / 2:  # it was a neighbour, and has gone back to its rows
            return None
        return meter.measurement(moved, self.hint, self.bounds_s)


class Meter:
    """It remembers each signal's fit, which starts the next window's if the signal has not changed."""

    def __init__(self, array: Array, frequency_hz: float) -> None:
        self.live, self.fitter = array.live, Fitter(array.live)
        self._step_rad = step_rad(array, frequency_hz)
        self._earlier: dict[int, _Lasting] = {}  # by the row, counted from the capture's centre
        self._latest: dict[int, _Lasting] = {}
        self._dead_time = 0.0  # in slots, as a strong signal last showed it

    def next_window(self) -> None:
        self._earlier, self._latest = self._latest, {}

    def start(self, phasors: Matrix) -> Matrix:
        """Values for a fit to start from. One switch serves every signal."""
        values = self.fitter.switch.values(phasors)
        values[-2] = self._dead_time
        return values

    def measure(self, block: Block, hint: Hint, seeds: Iterable[Seed] | None = None) -> list[Signal]:
        """One for each transmitter that has its turn there. With no seeds, the hint's usual rows are searched."""
        fold, last_stop = block.fold, -_ABUTTING_CYCLES
        runs, heard = self._runs(block, hint, seeds), []
        for run, found in sorted(runs, key=lambda pair: pair[0]):
            # What follows with no pause may be another transmitter, or samples lost; the next window will tell.
            abuts, last_stop = run.first - last_stop < _ABUTTING_CYCLES, run.stop
            first, stop = run.sure_first, run.sure_stop
            stop = self._until_change(block, hint, found, first, stop)
            if abuts or stop - first < LEAST_CYCLES:
                continue
            if stop - first == fold.count:
                measured = [self.measurement(found, hint, None)]
                return [Signal.of(measured, hint.middle_hz, found.fit, fold.count, found.block is block)]
            likely = run.first + (run.first > 0), stop if stop < run.sure_stop else max(stop, run.stop - 1)
            if own := self._during(block, hint, found, *likely):
                bounds_s = fold.time_s(first), fold.time_s(stop)
                heard.append((self.measurement(own, hint, bounds_s), run, found))
        signals = []
        while heard:
            best, _, found = min(heard, key=lambda each: each[0].response.phase_variance)
            alike = [each for each in heard if _unlikeness(each[0].response, best.response) < 1 - _ALIKE]
            heard = [each for each in heard if each not in alike]
            is_alone = found.block is block and not any(each[2] is found for each in heard)
            is_alone = is_alone and likeness(found.fit.values[:-2][self.live], best.response.phasors) > _ALIKE
            cycles = sum(run.stop - run.first for _, run, _ in alike)
            signals.append(Signal.of([each[0] for each in alike], hint.middle_hz, found.fit, cycles, is_alone))
        return signals

    def first_on_tune(
        self, block: Block, hint: Hint, seeds: Iterable[Seed], longer: Fit | None = None
    ) -> _Found | None:
        usual = hint.place.usual
        for seed in seeds:
            place = Place(min(max(seed.row, usual.start), usual.stop - 1), usual, hint.place.widest)
            row = round(block.fold.offset_hz(place.peak + 0.5) * block.fold.cycle_s)
            lasting = next((self._earlier[near] for near in (row, row - 1, row + 1) if near in self._earlier), None)
            earlier = (
                lasting if lasting and likeness(lasting.values[:-2][self.live], seed.phasors) > _UNCHANGED else None
            )
            values = earlier.values if earlier else self.start(seed.phasors)
            own = self.fitter.rows(block, values, place)
            if own.leaks and seed.power < STRONG * block.noise:
                continue
            if own.spills and hint.wide is not None and not earlier and len(own.rows) < len(self.live):
                # With a rough h, the signal's own outer rows can pass for a neighbour's.
                values = trial.values if (trial := self.fitter.fit(block, values, own, is_rough=True)) else values
                own = self.fitter.rows(block, values, place)
            if own.spills and hint.wide is not None:
                hint.wide.extend(own.rows.tolist())
                continue
            if longer and block.cycles < len(block.fold):  # too few to show whose each row is
                own = own._replace(rows=np.union1d(own.rows, longer.rows))
            fit = self.fitter.fit(block, values, own, is_rough=not earlier)
            if fit and seed.power < STRONG * block.noise and fit.is_clicks:
                continue
            if fit and fit.power > 0 and abs(fit.occupied_hz[0] - hint.middle_hz) < hint.room_hz:
                kept = self._latest[row] = _Lasting(fit.values)
                if (
                    seed.power > GHOST * block.noise
                    and block.cycles > CYCLES_A_ROW * len(block.fold)
                    and not fit.spills
                ):
                    self._dead_time += (fit.values[-2].real - self._dead_time) / 2
                return _Found(fit, block, place, seed.margin, earlier, kept)
        return None

    def response(self, fit: Fit) -> Response:
        return Response.of(fit.values[:-2][self.live], fit.covariance)

    def measurement(self, found: _Found, hint: Hint, bounds_s: tuple[float, float] | None) -> Measurement:
        fit, response = found.fit, self.response(found.fit)
        centre_hz, (low_hz, high_hz) = fit.occupied_hz
        strength = Strength(
            10 * math.log10(fit.power / (found.block.noise * hint.width_hz * fit.fold.cycle_s)),
            10 * math.log10(fit.power / fit.fold.gain),
            centre_hz - hint.middle_hz,
            (low_hz - hint.middle_hz, high_hz - hint.middle_hz),
            fit.spills,
        )
        slot_phasors = in_all_slots(response.phasors, self.live)
        sigma_turns = min(_MOST_TURNS, (2 * max(found.margin, 0) + 1e-9) ** -0.5)  # since the margin is 1/2σ²
        return _Fitted(response, slot_phasors, strength, bounds_s, sigma_turns, self, found, hint)

    def _during(self, whole: Block, hint: Hint, found: _Found, first: int, stop: int) -> _Found | None:
        """In these cycles alone. What was found in the whole window serves if they are too few to start afresh."""
        part = Block.of(whole.fold.during([(first, stop)]), whole.noise)
        known = Seed(found.place.peak, found.fit.values[:-2][self.live], math.inf, found.margin)
        return self.first_on_tune(
            part, hint, chain(search_block(part, self.live, hint.place.usual), [known]), found.fit
        )

    def _until_change(self, whole: Block, hint: Hint, found: _Found, first: int, stop: int) -> int:
        """A neighbour's carrier can mimic a change, so the two sides of one are fitted apart to confirm it."""
        if found.earlier and found.fit.power > NEARLY_ALL * found.earlier.power * whole.fold.gain:
            return stop  # the transmitter that was there before has gone on
        lead = round((found.block.fold.time_s(0) - whole.fold.time_s(0)) / whole.fold.cycle_s)
        sums = steps_by_segment(found.fit, first - lead, stop - lead, self.live)
        if not (change := find_change(sums, self._step_rad)):
            return stop
        before, after = (first + segment * (stop - first) // len(sums) for segment in (change - 1, change))
        sides = [
            b - a >= LEAST_CYCLES and self._during(whole, hint, found, a, b)
            for a, b in ((first, before), (after, stop))
        ]
        if sides[0] and sides[1]:
            least = (self._step_rad * CHANGE_RAD) ** 2 / 4
            if _unlikeness(self.response(sides[0].fit), self.response(sides[1].fit)) < least:
                return stop
        return before

    def _runs(self, whole: Block, hint: Hint, seeds: Iterable[Seed] | None) -> list[tuple[Run, _Found]]:
        """A beam on one transmitter nulls another that speaks before or after it, so the rest is searched again."""
        count, block = whole.fold.count, whole
        runs: list[tuple[Run, _Found]] = []
        unsearched = np.ones(count, np.bool_)
        for _ in range(_MOST_SEARCHES):
            seeds = search_block(block, self.live, hint.place.usual) if seeds is None else seeds
            if (found := self.first_on_tune(block, hint, seeds)) is None:
                break
            fit, level = found.fit, found.fit.power / whole.fold.gain
            if block is whole and found.earlier and abs(level - found.earlier.power) < (1 - NEARLY_ALL) * level:
                found.kept.power = found.earlier.power  # it cannot have paused for long enough to matter
                return [(Run(0, count, 0, count), found)]
            power = fit.power_by_cycle
            if block is not whole:
                lead = int(unsearched.argmax())
                power = np.where(unsearched, np.pad(power, (lead, count - lead - len(power))), fit.noise)
            keyed = keyed_runs(power, fit.noise, len(fit.rows), whole.fold.cycle_s)
            if keyed is None:
                found.kept.power = level * (block is whole)
                return runs or [(Run(0, count, 0, count), found)]
            runs += [
                (run, found)
                for run in keyed
                if run.sure_stop - run.sure_first >= LEAST_CYCLES and unsearched[run.first : run.stop].all()
            ]
            for first, stop, *_ in keyed:
                unsearched[max(0, first - _ABUTTING_CYCLES // 2) : stop + _ABUTTING_CYCLES // 2] = False
            if np.count_nonzero(unsearched) < _ABUTTING_CYCLES:
                break
            rest = np.flatnonzero(np.diff(unsearched, prepend=False, append=False)).reshape(-1, 2).tolist()
            block, seeds = Block.of(whole.fold.during([(first, stop) for first, stop in rest]), whole.noise), None
        return sorted(runs, key=lambda pair: pair[0].first - pair[0].stop)[:MOST_RUNS]


def _unlikeness(one: Response, other: Response) -> float:
    """Beyond what their noise explains."""
    doubt = one.phase_variance + one.level_variance + other.phase_variance + other.level_variance
    return 1 - likeness(one.phasors, other.phasors) - 3 * doubt
