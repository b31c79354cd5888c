"""The last step for a signal that is wider than the slot rate.

The usual fit needs the signal's own spectrum, which cannot be had here, since what it did in the all-off slot is lost.
So the covariance of the rows is fitted instead. With a power p of the signal in each row it should be

    C = A·diag(p)·Aᴴ + Q,

and M cycles whose covariance is R have the log-likelihood −M·(log det C + tr C⁻¹R). Q is the noise, and a pulse
at each edge of the switch, which is how the far sidebands of every other signal look.
"""

from dataclasses import replace

import numpy as np

from cdf.dsp.measure.flaws import with_slopes
from cdf.dsp.measure.measurement import Measurement, Response, in_all_slots
from cdf.dsp.measure.meter import Meter
from cdf.dsp.measure.scoring import MOST_ROUNDS, take_step
from cdf.dsp.measure.signal import Extent
from cdf.dsp.measure.strength import occupied_hz
from cdf.dsp.search.blocks import Block
from cdf.dsp.timing.folding import CYCLES_A_ROW, Fold
from cdf.numeric.matrices import Floats, Matrix

_FLOOR = 1e-3  # of the power in a row: under this lie the model's own flaws
_DEAD_TIME_SLOTS = 0.005  # how well a strong narrow signal has shown it; a wide one would only stretch it


def refined(meter: Meter, fold: Fold, rough: Measurement, extent: Extent, middle_hz: float) -> Measurement:
    """From the compact fitter's measurement, if the signal lasts long enough. Frequencies count from `middle_hz`."""
    margin, (start_s, stop_s) = fold.timing.slots + 1, rough.bounds_s or (fold.time_s(0), fold.time_s(fold.count))
    low, high = max(0, fold.row_of(extent.low_hz)), min(len(fold), fold.row_of(extent.high_hz) + 1)
    part = fold.part(start := max(0, low - margin), high + margin)
    first, stop = (min(max(round((at_s - fold.time_s(0)) / fold.cycle_s), 0), fold.count) for at_s in (start_s, stop_s))
    if stop - first < CYCLES_A_ROW * len(part):
        return rough
    block, rows = Block.of(part if stop - first == fold.count else part.during([(first, stop)])), np.arange(len(part))
    own, apart, each = slice(low - start, high - start), rows[:, None] - rows, extent.power * fold.gain / (high - low)
    spectrum, powers = block.fold.spectrum.astype(np.complex128), np.zeros(len(part))
    heard, powers[own] = spectrum @ spectrum.conj().T, each
    rest = (block.noise + _FLOOR * each) * (apart == 0) + each * (apart % fold.timing.slots == 0)
    switch, values = meter.fitter.switch, meter.start(rough.response.phasors)
    prior, held = switch.prior(fold.timing.sigma_at((start_s + stop_s) / 2)), np.zeros_like(values)
    if values[-2]:
        held[-2], values[-2], prior[-2] = values[-2], 0, _DEAD_TIME_SLOTS**-2
    covariance, response = np.empty((len(prior), len(prior))), rough.response
    for number in range(MOST_ROUNDS):
        slopes = with_slopes(values + held, len(part))[:, len(part) + apart]
        evidence, powers = _weigh_rows(heard, rest, slopes, powers)
        if not number:
            continue  # the powers were only a guess
        square, _ = take_step(evidence * block.cycles, meter.live, prior, values, covariance)
        if square < 0 or not powers[own].any():
            return rough
        if square < (3 * len(prior) if number == MOST_ROUNDS - 1 else 1):
            response = Response.of(values[:-2][meter.live], switch.of_live_slots(covariance))
            break
    # The powers show where the signal lies long before h has settled, so they serve even if it never does.
    centre_hz, band_hz = occupied_hz(powers[own], fold.offset_hz(low + 0.5) - middle_hz, 1 / fold.cycle_s)
    strength = replace(rough.strength, centre_hz=centre_hz, band_hz=band_hz)
    return replace(rough, response=response, strength=strength, slot_phasors=in_all_slots(response.phasors, meter.live))


def _weigh_rows(heard: Matrix, rest: Matrix, slopes: Matrix, powers: Floats) -> tuple[Matrix, Floats]:
    """One cycle's evidence, as `take_step` wants it, with the powers left free; and better powers.

    `heard` is R and `rest` is Q. `slopes` is ∂A and then A, as [unknown, row, signal's row].
    """
    whitener = np.linalg.inv(np.linalg.cholesky(rest + slopes[-1] * powers @ slopes[-1].conj().T))
    error, white = whitener @ heard @ whitener.conj().T - np.eye(len(rest)), whitener @ slopes
    a = white[-1]
    moves = white[:-1] * powers @ a.conj().T  # a step δ adds moves·δ to the whitened C, and its conjugate transpose
    flat, turned = moves.reshape(len(moves), -1), moves.swapaxes(1, 2).reshape(len(moves), -1)
    # What a change in each power would do instead, and what it leaves.
    shared = (a.conj() * (np.concatenate([moves, error[None]]) @ a)).sum(axis=1)
    alike = np.abs(a.conj().T @ a) ** 2
    steps = np.linalg.solve(alike * (1 + 1e-6 * np.eye(len(alike))), shared.T)
    free = shared[:-1].conj() @ steps
    information, mirrored = flat.conj() @ flat.T - free[:, :-1], flat @ turned.T - shared[:-1] @ steps[:, :-1]
    score = flat.conj() @ error.ravel() - free[:, -1]
    return np.concatenate([information, mirrored, score[None]]), np.maximum(powers + steps[:, -1].real, 0)
