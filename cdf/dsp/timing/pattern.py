"""The switch's whole pattern, read coherently from one signal. It serves where the edges are too faint or too few.

Take the strongest line or band of the spectrum as a reference r. The same band m rotation rates away, times conj(r),
gives the m-th harmonic c_m of what the switch does to that signal, free of its carrier, its modulation and any other
signal. The likeliest timing τ is that for which one value a slot, and none in an all-off slot, explains most of them:

    E(τ) = S·Σ_live |Σ_m c_m·sinc(m/S)·exp(2πj·m·(p + ½ + τ)/S)/S|²

The reference may itself be a sideband, so the harmonic that is the carrier is sought too, and so is the drift of τ.
"""

import math

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from cdf.base.units import wrap
from cdf.dsp.condition.channel import Baseband
from cdf.dsp.timing.count import DECISIVE, Count
from cdf.dsp.timing.folding import drop_clicks, fold_channel, rows_of
from cdf.dsp.timing.sighting import Sighting
from cdf.dsp.timing.slots import Timing, segments
from cdf.numeric.spectra import best_runs, peak_offset

_LEAST_REFERENCE = 14.0  # in log-likelihood; noise reaches it in one window of a hundred, which only wastes work
_FALSE_SIGHTINGS = 1e-9  # a trial
_LEAST_EXPLAINED = 0.75  # clicks, and the far sidebands of a signal off the channel, fit no better than 0.6
_LEAST_FOLLOWING = 0.2  # of the power. A wide signal has less, and shows no pattern but that of an all-off slot.
_LEAST_SWITCHED = 0.25  # of the sidebands that the all-off slots alone would make. A spur in the receiver has none.
_BIAS_SLOTS = 0.015  # modulation and other signals pull it by about this
_WIDE_BIAS_SLOTS = 0.25  # and this, if next to nothing in the sidebands follows the reference
_SLIP_SLOTS = 0.15  # between two parts of a window
_SEGMENTS = 16
_STEPS = 16  # trial timings a slot
_DRIFT_STEP_SLOTS = 0.15  # over a window, between trial drifts
_MARGIN = 3  # bins beside the reference, into which drift moves its far harmonics
_MOST_TWIST = 4  # harmonics from the reference to the carrier: the strongest on a ring 1.6 wavelengths across

Complex = NDArray[np.complex64]


def sight_pattern(
    baseband: Baseband, expected: Timing, live: NDArray[np.bool_], nominal_s: float, drift_room: float
) -> Sighting | None:
    """The first slot's lag behind slots of the nominal length. Drift is sought `drift_room` around the expected."""
    rows, slots = rows_of(baseband.channel), len(live)
    if len(rows.numbers) <= slots or rows.numbers[0] >= 0 or rows.numbers[-1] <= 0:
        return None
    fold = fold_channel(baseband, expected)
    if fold is None or fold.count < 4:
        return None
    spectrum = fold.spectrum
    drop_clicks(spectrum, slots)
    near = np.flatnonzero(np.abs(rows.numbers) <= rows.reach + _MOST_TWIST)
    found = _harmonics(spectrum, int(near[0]), int(near[-1]), 2 * slots)
    if found is None:
        return None
    lines, harmonics, presence, all_told, bins = found
    fills_row = 3 * bins > len(harmonics) * spectrum.shape[1]
    time_s = fold.time_s(0) + (np.arange(len(presence)) + 0.5) / len(presence) * spectrum.shape[1] * fold.cycle_s
    centre_s = float(presence @ time_s)
    spread_s = math.sqrt(float(presence @ (time_s - centre_s) ** 2)) + 1e-9
    parts = segments(len(presence), _SEGMENTS)
    part_s = parts @ (presence * (time_s - centre_s)) / (parts @ presence + 1e-12)

    # Every drift and carrier, on a coarse grid of timings; then the best of them finely.
    step = _DRIFT_STEP_SLOTS / (math.sqrt(12) * spread_s)
    drifts = np.arange(-(reach := round(drift_room / step)), reach + 1) * step
    turned = lines * np.exp(2j * np.pi / slots * drifts[:, None, None] * part_s[:, None] * harmonics).astype(
        np.complex64
    )
    twists = np.arange(-min(_MOST_TWIST, slots // 2), min(_MOST_TWIST, slots // 2) + 1)
    gains = np.sinc((harmonics - twists[:, None]) / slots).astype(np.float32)
    coarse = _energy(turned.sum(axis=1)[:, None] * gains, harmonics, live, _STEPS // 4).max(axis=2)
    drift, twist = divmod(int(coarse.argmax()), len(twists))
    by_drift = _energy(turned.sum(axis=1) * gains[twist], harmonics, live, _STEPS)
    drift = int(by_drift.max(axis=1).argmax())
    energy, total = by_drift[drift], turned[drift].sum(axis=0)
    # Whatever in the bands does not follow the reference is noise here: other signals, and the rest of a wide one.
    following = float(np.vdot(total, total).real)
    noise = max(1.0, (all_told - following) / bins)
    energy, top = energy / np.float32(noise), int(energy.argmax())
    best, count = float(energy[top]), int(np.count_nonzero(live))
    by_half_slots = np.roll(energy, -top)[:: _STEPS // 2]
    if (
        best < scipy.special.gammainccinv(count, _FALSE_SIGHTINGS)
        or best < _LEAST_EXPLAINED * (following / noise - (len(total) - count) * 1.5)
        or (live.all() and following < _LEAST_FOLLOWING * (all_told - bins))
        or following - float(np.abs(total).max()) ** 2 < _LEAST_SWITCHED * (1 - count / slots) * following
        or best - by_half_slots[1::2].max() < DECISIVE / 2
    ):
        return None
    around = energy[[top - 1, top, (top + 1) % len(energy)]].tolist()
    late = (top + peak_offset(*around)) / _STEPS
    # A signal that fills its row has its own other rows' sidebands in the reference, and they pull the timing.
    bias = _BIAS_SLOTS + _WIDE_BIAS_SLOTS * fills_row * max(0.0, 1 - following / max(all_told - bins, following)) ** 2
    sigma = math.hypot(1 / (_STEPS * math.sqrt(2 * around[1] - around[0] - around[2] + 1e-9)), bias)
    tops = by_drift.max(axis=1)[max(0, drift - 1) : drift + 2].tolist()
    faster = float(drifts[drift]) + (step * peak_offset(*tops) if len(tops) == 3 else 0.0)
    deficits, middles = best - by_half_slots[::2], (np.arange(slots) + 0.5 + late) / slots
    phasors = np.exp(2j * np.pi * np.outer(middles, harmonics - twists[twist])) @ (total * gains[twist])
    return Sighting(
        centre_s,
        (centre_s / nominal_s - expected.position(centre_s) + late) % slots,
        sigma,
        1 / nominal_s - 1 / expected.dwell_s + faster,
        sigma / spread_s if reach else math.inf,
        math.sqrt(best),
        _slips(turned[drift] * gains[twist] / math.sqrt(noise), parts @ presence, harmonics, live, bias),
        None if live.all() else Count.of(deficits.tolist(), (deficits * count / best).tolist(), phasors),
    )


def _harmonics(
    spectrum: Complex, low_row: int, high_row: int, reach: int
) -> tuple[Complex, NDArray[np.int64], NDArray[np.float64], float, int] | None:
    """c as [segment, harmonic], with a noise of one in its sum; the harmonics; the reference's power in time;
    and the energy of all the bands over the noise, with their number of bins.
    """
    flat, columns = spectrum.ravel(), spectrum.shape[1]
    power = np.abs(flat)
    power *= power
    some = power[:: len(power) // 1000 | 1]
    noise = (
        float(np.partition(some, len(some) // 4)[len(some) // 4]) / math.log(4 / 3) + 1e-12 * float(power.max()) + 1e-35
    )
    widths = 1 << np.arange(int(math.log2(max(1, columns - 2 * _MARGIN))) + 1)
    starts, sums = best_runs(power[low_row * columns : (high_row + 1) * columns], widths)
    ratios = np.maximum(sums / (widths * noise), 1)
    evidence = widths * (ratios - 1 - np.log(ratios))
    if evidence.max() < _LEAST_REFERENCE:
        return None
    choice = int(np.argmax(evidence > 0.9 * evidence.max()))
    start, width = low_row * columns + int(starts[choice]) - _MARGIN, int(widths[choice])
    span = width + 2 * _MARGIN
    harmonics = np.arange(max(-reach, -(start // columns)), min(reach, (len(flat) - span - start) // columns) + 1)
    if not (len(harmonics) and harmonics[0] < 0 < harmonics[-1]):
        return None
    bands, size = (
        flat[start + harmonics[:, None] * columns + np.arange(span)],
        scipy.fft.next_fast_len(max(span, 2 * _SEGMENTS)),
    )
    reference = bands[-harmonics[0]].copy()
    reference[:_MARGIN] = reference[-_MARGIN:] = 0
    centred = np.exp(1j * np.pi * np.arange(span) / size).astype(np.complex64)  # so that samples fall mid-interval
    waves = scipy.fft.ifft(np.vstack([bands, reference]) * centred, size, norm="ortho")
    heard = np.abs(waves[-1]).astype(np.float64) ** 2
    waves[-harmonics[0]] -= waves[-1] * np.float32(width * noise / heard.sum())  # its own noise is not signal
    lines = segments(size, _SEGMENTS) @ (waves[:-1] * waves[-1].conj()).T / np.float32(math.sqrt(noise * heard.sum()))
    core = bands[:, _MARGIN:-_MARGIN]
    presence = np.maximum(heard - 2 * width * noise / size, 0) + 1e-6 * heard.max()
    return lines, harmonics, presence / presence.sum(), float(np.vdot(core, core).real) / noise, core.size


def _energy(lines: Complex, harmonics: NDArray[np.int64], live: NDArray[np.bool_], steps: int) -> NDArray[np.float32]:
    """E as [..., τ] from [..., harmonic], which have their sinc already."""
    slots, size = len(live), len(live) * steps
    laid = np.zeros((*lines.shape[:-1], size), np.complex64)
    laid[..., harmonics % size] = lines
    means = np.abs(scipy.fft.ifft(laid, norm="forward", overwrite_x=True))
    means = np.roll(means * means, -steps // 2, axis=-1).reshape(*lines.shape[:-1], slots, steps)
    in_use = live[(np.arange(slots) - np.arange(slots)[:, None]) % slots].astype(np.float32) / np.float32(slots)
    return np.asarray(in_use @ means).reshape(*lines.shape[:-1], size)


def _slips(
    lines: Complex, shares: NDArray[np.float64], harmonics: NDArray[np.int64], live: NDArray[np.bool_], bias: float
) -> bool:
    """Whether the start and the end of the window clearly have different timings, wherever it is cut in two."""
    before, share = np.cumsum(lines, axis=0)[:-1], np.cumsum(shares)[:-1]
    cuts = (share > 0.05) & (share < 0.95)
    if not cuts.any():
        return False
    parts = _energy(np.stack([before[cuts], lines.sum(axis=0) - before[cuts]]), harmonics, live, _STEPS)
    parts /= np.stack([share[cuts], 1 - share[cuts]]).astype(np.float32)[:, :, None]
    gain = parts.max(axis=2).sum(axis=0) - parts.sum(axis=0).max(axis=1)
    cut = int(gain.argmax())
    first, second = parts[:, cut].argmax(axis=1).tolist()
    period = len(live) if not live.all() else 1
    return bool(gain[cut] > DECISIVE) and abs(wrap((first - second) / _STEPS, period)) > max(_SLIP_SLOTS, 4 * bias)
