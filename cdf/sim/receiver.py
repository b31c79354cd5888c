"""The receiver: what the switch delivers, through filter, noise and converter."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.model.stream import SampleFormat, sample_format
from cdf.sim import field
from cdf.sim.modulation import envelope, phasor
from cdf.sim.scene import Emitter, Scene, Sparks
from cdf.sim.switch import SwitchRun

_MARGIN = 128  # samples at each end of a stretch that the filter spoils
_BEACON_DEPTH = 0.3


def render(scene: Scene, latest: Callable[[float], Scene] | None = None, start: int = 0) -> Iterator[NDArray[Any]]:
    """The scene from this sample on, as stored samples [sample, channel, part].

    The noise density is 1 until the gain.
    `latest` is given the middle of each stretch, and gives the scene that is on the air then; the gain stays.
    """
    receiver = scene.receiver
    rate_hz = receiver.sample_rate_hz
    size = 1 << int(np.clip(math.ceil(math.log2(rate_hz * 0.03)), 10, 16))
    kept = size - 2 * _MARGIN
    # Switching splatter falls slowly with frequency, so it is made at a finer step and filtered, not aliased.
    oversample = 2 if scene.array.dwell_s(rate_hz) * rate_hz >= 32 else 4
    step_s = 1 / (rate_hz * oversample)
    # The filter has no delay; its gain falls as a raised cosine over a twentieth of the sample rate.
    skirt = np.clip((np.abs(np.fft.fftfreq(size)) - receiver.passband / 2) / 0.05, -0.5, 0.5)
    response = ((1 - np.sin(np.pi * skirt)) / 2).astype(np.float32)
    gain = 10 ** (receiver.level_dbfs / 20) / math.sqrt(_busiest_power(scene))
    dc = 0j if receiver.dc_dbfs is None else 10 ** (receiver.dc_dbfs / 20) * (0.8 - 0.6j)
    rng = np.random.default_rng(scene.seed)

    def hiss(count: int) -> NDArray[np.complex64]:
        return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(math.sqrt(rate_hz / 2))

    def narrowed(fine: NDArray[np.complex64]) -> NDArray[np.complex64]:
        spectrum = scipy.fft.fft(fine)
        return np.concatenate([spectrum[: size // 2], spectrum[-size // 2 :]]) / np.float32(oversample)

    noises = [hiss(size) for _ in range(1 + scene.has_twin_channel)]
    for first in itertools.count(start - _MARGIN, kept):
        time_s = (first * oversample + np.arange(size * oversample, dtype=np.float64)) * step_s
        switch = SwitchRun(scene, time_s, step_s)
        on_air = latest(float(time_s[len(time_s) // 2])) if latest else scene
        channels: list[NDArray[Any]] = [
            scipy.fft.ifft((narrowed(port) + scipy.fft.fft(noise)) * response) * gain + dc
            for port, noise in zip(_inputs(on_air, switch, time_s), noises, strict=True)
        ]
        if receiver.image_db is not None:
            channels = [each + 10 ** (receiver.image_db / 20) * (0.6 + 0.8j) * each.conj() for each in channels]
        if scene.array.switch.sync == "reference":
            channels.append(scipy.fft.ifft(narrowed(switch.reference()) * response) / 2)
        noises = [np.concatenate([noise[kept:], hiss(kept)]) for noise in noises]
        yield _quantised(np.column_stack(channels)[_MARGIN:-_MARGIN], sample_format(receiver.datatype))


def _inputs(scene: Scene, switch: SwitchRun, time_s: NDArray[np.float64]) -> list[NDArray[np.complex64]]:
    """What reaches each of the receiver's aerial sockets."""
    array, faults = scene.array, scene.switch
    first = _aerial_port(scene, switch, time_s, array.sequence)
    if array.switch.sync == "beacon":
        first *= 1 + _BEACON_DEPTH * phasor(switch.cycles).imag
    if faults.transient_dbhz is not None:
        first += switch.clicks() * np.float32(10 ** (faults.transient_dbhz / 20))
    for spur in scene.spurs:
        first += phasor((spur.frequency_hz - scene.receiver.centre_hz) * time_s) * np.float32(
            10 ** (spur.cn0_dbhz / 20)
        )
    if scene.sparks:
        first += _sparks(scene, scene.sparks, time_s)
    if array.second is None:
        return [first]
    turns = (array.second.shift_hz + faults.second_error_hz) * time_s + faults.second_phase_deg / 360
    second = _aerial_port(scene, switch, time_s, array.second_sequence) * phasor(turns)
    return [first, second] if scene.has_twin_channel else [first + second]


def _sparks(scene: Scene, sparks: Sparks, time_s: NDArray[np.float64]) -> NDArray[np.complex64]:
    """Each second's are drawn from its own seed, so stretches that overlap agree. An area A has the density A²·rate."""
    step_s, heard = time_s[1] - time_s[0], np.zeros(len(time_s), np.complex64)
    size = math.sqrt(10 ** (sparks.level_db / 10) / sparks.rate_hz / 2) / step_s
    for second in range(max(0, math.floor(time_s[0])), math.floor(time_s[-1]) + 1):
        rng = np.random.default_rng([scene.seed, second])
        places = np.rint((second + rng.random(rng.poisson(sparks.rate_hz)) - time_s[0]) / step_s).astype(np.int64)
        sizes, inside = size * rng.standard_normal(2 * len(places)).view(complex), (places >= 0) & (places < len(heard))
        np.add.at(heard, places[inside], sizes[inside])
    return heard


def _aerial_port(
    scene: Scene, switch: SwitchRun, time_s: NDArray[np.float64], sequence: tuple[int, ...]
) -> NDArray[np.complex64]:
    moving = scene.array.aerials.moving
    instants = (time_s, switch.cycles) if moving else (switch.slot_time_s, None)
    total = np.zeros(len(time_s), np.complex64)
    for number, emitter in enumerate(scene.emitters):
        keyed = np.zeros(len(time_s), np.float32)
        for stretch_s in emitter.transmissions(float(time_s[0]), float(time_s[-1]) + 1e-9):
            keyed[slice(*np.searchsorted(time_s, stretch_s))] = 10 ** (emitter.cn0_dbhz / 20)
        if not keyed.any():
            continue
        carrier_hz = emitter.frequency_hz + emitter.carrier_offset_hz
        seed = scene.seed * 1009 + number
        carrier = keyed * phasor((carrier_hz - scene.receiver.centre_hz) * time_s + seed * 0.618 % 1)
        by_delay: dict[float, NDArray[np.complex128]] = {}
        for path, turn_deg_per_s in field.paths(emitter, seed):
            volts = field.voltages(scene, carrier_hz, path, turn_deg_per_s, *instants)
            by_delay[path.delay_s] = by_delay.get(path.delay_s, 0) + volts
        for delay_s, volts in by_delay.items():
            heard = volts[:, 0].astype(np.complex64) if moving else switch.output(volts, sequence)
            total += carrier * envelope(emitter, seed, time_s - delay_s) * heard
    return total


def _busiest_power(scene: Scene) -> float:
    """The most power that noise and transmitters bring together, which sets the gain."""

    def power(emitter: Emitter, at_s: float) -> float:
        if not any(emitter.transmissions(at_s + 1e-7, at_s + 2e-7)):
            return 0.0
        return sum(10 ** ((emitter.cn0_dbhz + path.level_db) / 10) for path, _ in field.paths(emitter))

    starts_s = {emitter.start_s for emitter in scene.emitters}
    signals = max((sum(power(emitter, at_s) for emitter in scene.emitters) for at_s in starts_s), default=0)
    aerials = 2 if scene.array.second and not scene.has_twin_channel else 1
    return aerials * signals + scene.receiver.sample_rate_hz * scene.receiver.passband


def _quantised(samples: NDArray[Any], form: SampleFormat) -> NDArray[Any]:
    parts = np.stack([samples.real, samples.imag], axis=-1)
    if form.dtype.kind == "f":
        return parts.astype(form.dtype)
    limits = np.iinfo(form.dtype)
    stored = np.rint(parts.astype(np.float64) * form.full_scale + form.zero)
    return np.asarray(np.clip(stored, limits.min, limits.max), form.dtype)
