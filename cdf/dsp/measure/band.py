"""Measuring the seeds of a band, each as if it had a channel of its own."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cdf.dsp.condition.patches import sideband_shares
from cdf.dsp.measure.fit import Fit, Place
from cdf.dsp.measure.meter import Hint, Meter
from cdf.dsp.measure.signal import Signal
from cdf.dsp.search.band import Searched
from cdf.dsp.search.capon import JOINT_ROWS
from cdf.dsp.search.lines import STRONG
from cdf.dsp.search.seeds import Seed
from cdf.dsp.timing.folding import Fold
from cdf.numeric.matrices import Matrix, likeness

_OWN_HZ = 6000.0  # a peak this near another from the same direction is a sideband of the modulation
_SAME = 0.9  # likeness of the phasors of a signal that has the row already


def measure_band(
    meter: Meter, searched: Searched, wanted: NDArray[np.bool_], most: int, least_hz: float
) -> tuple[list[Signal], set[int]]:
    """The signals in the `wanted` rows, as far as the `most` strongest, and any others that can spoil them.

    With them come the rows of signals that are too wide for a block.
    """
    fold, size, rows = searched.fold, searched.size, np.flatnonzero(wanted)
    usual = round(_OWN_HZ * fold.cycle_s)
    signals: list[Signal] = []
    holders: dict[int, list[Matrix]] = defaultdict(list)  # the phasors of the signals in each row
    peaks = [0.0] * len(fold)  # the power of the seed of a signal that is centred in each
    wide: set[int] = set()  # rows that are left to the compact fitter
    taken: set[int] = set()  # those, and the rows of keyed signals, whose pauses have been searched already
    meter.next_window()
    for seed in searched.seeds if len(rows) else ():
        if most <= 0:
            break
        if seed.row in taken or any(likeness(seed.phasors, each) > _SAME for each in holders[seed.row]):
            continue
        near = range(max(0, seed.row - JOINT_ROWS), min(len(fold), seed.row + JOINT_ROWS + 1))
        if seed.power < STRONG * searched.noise[seed.row] and any(
            row in wide or peaks[row] > STRONG * seed.power for row in near
        ):
            continue  # it is most likely part of that stronger signal
        if not wanted[seed.row]:
            mirror = fold.row_of(-fold.offset_hz(seed.row + 0.5))  # where its image lies
            leak = sideband_shares(np.abs(rows - seed.row).min()) * seed.power
            if (
                leak < 0.02 * searched.noise[seed.row]
                and not wanted[max(0, mirror - usual) : max(0, mirror + usual)].any()
            ):
                continue
        most -= int(wanted[seed.row])
        start, block = searched.blocks[seed.row]
        hint = Hint(Place.round(seed.row - start, usual, max(usual, size // 4), size), 0.0, math.inf, least_hz, [])
        for signal in meter.measure(block, hint, [Seed(seed.row - start, seed.phasors, seed.power, seed.margin)]):
            own = rows_in(fold, signal.fits[0]).tolist()
            centre = min(max(fold.row_of(signal.extent.centre_hz), 0), len(fold) - 1)
            if not any(likeness(signal.phasors, each) > _SAME for each in holders[centre]):
                # What is broad, and near a stronger wide signal, may be only the sidebands of that.
                is_broad = signal.extent.width_hz * fold.cycle_s > 2
                is_suspect = is_broad and lies_near(wide, fold.timing.slots, signal, fold)
                signals.append(replace(signal, is_alone=False) if is_suspect else signal)
                for row in own:
                    holders[row].append(signal.phasors)
                if signal.cycles_on < fold.count:
                    taken.update(range(fold.row_of(signal.extent.low_hz), fold.row_of(signal.extent.high_hz) + 1))
                peaks[centre] = max(peaks[centre], seed.power)
        wide.update(start + row for row in hint.wide or ())
        taken |= wide
    return signals, wide


def lies_near(rows: set[int], reach: int, signal: Signal, fold: Fold) -> bool:
    return bool(rows) and bool(np.abs(rows_in(fold, signal.fits[0])[:, None] - list(rows)).min() <= reach)


def rows_in(fold: Fold, fit: Fit) -> NDArray[np.intp]:
    """A fit's rows, as those of the fold that its block is part of."""
    return np.asarray(fit.rows + round((fit.fold.low_hz - fold.low_hz) * fold.cycle_s), np.intp)
