"""What the paper's monitor would show (§6.4, §6.9, Fig. 6), whichever method is giving the bearings."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.array.steering import electrical_rad
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.angular import MEASURING, Pattern, slot_response
from cdf.dsp.systems.discriminator import delay_and_mix, limit
from cdf.dsp.systems.harmonics import HarmonicFilter
from cdf.dsp.timing.slots import Timing, dwell_cells, edge_products
from cdf.engine.backend.messages import Trace
from cdf.theory.bessel import harmonic_amplitude

_POINTS = 96
_HIGHEST_ORDER = 7
_LEAST_STRENGTH = 3.0  # of the discriminator's output, in standard deviations of noise
_TURN = (np.arange(_POINTS) + 0.5) / _POINTS

Floats = NDArray[np.float64]


def trace(analysis: Analysis, array: Array, method: str) -> Trace | None:
    """For the first channel; None if it has no switched signal. It needs no bearing, so it shows a miswired array."""
    if analysis.timing is None:
        return None
    if not analysis.basebands:
        return _of_audio(analysis, analysis.timing, array)
    if not array.is_plain:
        return None
    baseband, live = analysis.basebands[0], array.live
    cells = dwell_cells(baseband, analysis.timing)
    mixed = delay_and_mix(delay_and_mix(limit(cells), 1), 1)
    usable = live & np.roll(live, 1) & np.roll(live, 2)
    second = mixed.mean(axis=(0, 2))
    clear = np.abs(second) * math.sqrt(len(cells)) > _LEAST_STRENGTH
    if not usable.any() or not (analysis.estimates[0] or clear[usable].all()):
        return None

    manifold = Pattern(array, baseband.channel.frequency_hz, None)
    slots_rad = electrical_rad(array.slot_positions_m, baseband.channel.frequency_hz)
    ideal_rad, cos_elevation = np.full(len(live), np.nan), 1.0
    if analysis.estimates[0]:
        estimate = analysis.estimates[0][0]
        response = manifold.phasors(estimate)
        response = response if method == MEASURING else slot_response(cells, live, response)
        direction = manifold.direction(response, estimate.bearing_deg)
        ideal_rad, cos_elevation = np.where(live, slots_rad @ direction, np.nan), float(np.linalg.norm(direction))
        left = response * manifold.heard_from(direction).conj()
        phase_rad = ideal_rad + np.angle(left * left.sum().conj())
    else:
        phase_rad = _unaided_phases_rad(cells, live)
    first_rad, ideal_first_rad = (each - np.roll(each, 1) for each in (phase_rad, ideal_rad))
    ideal_second_rad = ideal_first_rad - np.roll(ideal_first_rad, 1)
    # y₂ − 2y₁ + y₀ is the delay lines' own, to the nearest whole turn of what the steps give. Where noise, or
    # modulation on a slow switch, drowns the delay lines, the steps alone give it.
    near_rad = np.nan_to_num(first_rad - np.roll(first_rad, 1))
    second_rad = np.where(usable, near_rad + clear * np.angle(second * np.exp(-1j * near_rad)), np.nan)
    output = np.sin(second_rad)

    # An all-off slot leaves a hole through which one harmonic would leak into the next, so close the ring over it.
    closed = output if live.all() else np.sin(_second_difference(phase_rad[live]))
    baselines_rad = _second_difference(slots_rad[live])
    beta_rad = float(np.linalg.norm(baselines_rad, axis=1).max()) * cos_elevation
    harmonics = [
        (
            order,
            float(abs(HarmonicFilter(baselines_rad, order).extract(closed))),
            abs(harmonic_amplitude(order, beta_rad)) if order % 2 else 0.0,
        )
        for order in range(1, min(_HIGHEST_ORDER, (len(closed) - 1) // 2) + 1)  # higher ones fold onto these
    ]
    curves = (phase_rad, ideal_rad), (first_rad, ideal_first_rad), (second_rad, ideal_second_rad)
    return Trace(
        aerials=array.sequence,
        output=output,
        reference=_reference(np.where(usable, _second_difference(slots_rad)[:, 1], np.nan)),
        fundamental=_fundamental(output),
        steps_deg=tuple((np.degrees(measured), np.degrees(ideal)) for measured, ideal in curves),
        harmonics=tuple(harmonics),
        beta_rad=beta_rad,
    )


def _second_difference(by_slot: Floats) -> Floats:
    return by_slot - 2 * np.roll(by_slot, 1, axis=0) + np.roll(by_slot, 2, axis=0)


def _unaided_phases_rad(cells: NDArray[np.complex64], live: NDArray[np.bool_]) -> Floats:
    """With no wave to go by, the carrier is taken to lie within half a rotation rate of the channel."""
    steps = edge_products(cells).sum(axis=0)
    carrier_rad = float(np.angle(np.vdot(cells[:-1], cells[1:]))) / (len(live) * cells.shape[2])
    phase_rad = np.cumsum(np.angle(steps * np.exp(-1j * carrier_rad)) * (live & np.roll(live, 1)))
    return np.where(live, phase_rad - phase_rad[live].mean(), np.nan)


def _reference(from_north: Floats) -> Floats:
    """In the phase that a wave from north would give, so that on a clockwise ring the output lags it by the bearing."""
    wave = _fundamental(from_north)
    size = float(np.abs(wave).max())
    return wave / size if size > 1e-6 else np.cos(math.tau * _TURN)


def _fundamental(output: Floats) -> Floats:
    """The sine wave at the rotation rate that fits the output best."""
    known = np.isfinite(output)
    angle_rad = (math.tau * (np.arange(len(output)) + 0.5) / len(output))[known]
    cosine, sine = np.linalg.lstsq(np.column_stack([np.cos(angle_rad), np.sin(angle_rad)]), output[known])[0]
    return np.asarray(cosine * np.cos(math.tau * _TURN) + sine * np.sin(math.tau * _TURN))


def _of_audio(analysis: Analysis, timing: Timing, array: Array) -> Trace:
    """The receiver is the discriminator, so there is only its audio and the reference, each averaged over the turns."""
    window = analysis.window
    per_cycle = timing.dwell_s * timing.slots * window.info.sample_rate_hz
    points = max(4, min(_POINTS, int(per_cycle)))
    turns = timing.position(window.start_s) / timing.slots + np.arange(len(window.data)) / per_cycle
    place = np.floor(turns * points).astype(np.int64) % points
    counts = np.maximum(np.bincount(place, minlength=points), 1)

    def folded(channel: int) -> Floats:
        mean = np.bincount(place, window.info.format.to_float(window.data[:, channel, 0]), points) / counts
        mean -= mean.mean()
        return np.asarray(mean / (np.abs(mean).max() + 1e-30))

    audio = folded(0)
    return Trace(array.sequence, audio, folded(1), _fundamental(audio))
