"""Channel selection (§6.3): one signal and its switching sidebands, at a low sample rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.dsp.condition.windows import Window
from cdf.model.stream import StreamInfo
from cdf.numeric.compiled import compiled

T = TypeVar("T")

TUNING_ROOM = 1.2  # times the bandwidth counts as on tune
# §9 asks for a bandwidth of about five over the dwell, or the steps between aerials are rounded away.
_SAMPLES_PER_DWELL = 4
# The filter, in units of the least output rate: flat to 0.2, −6 dB at 0.42, and −60 dB from 0.65.
_CUTOFF, _STOP = 0.42, 0.65
FLAT_CAPTURE = 0.425  # of the sample rate, either side of the centre: a receiver's own filter is flat this far
_LEAST_SIDEBANDS = 35.0  # times the noise in one bin: four bins of noise reach it once in a billion windows
_FILTER_LENGTH = 8
_KAISER_BETA = 5.7
_CHUNK_SAMPLES = 1 << 14  # converted at a time, so that the floats stay in the processor's cache


def _least_rate_hz(dwell_s: float, bandwidth_hz: float) -> float:
    return max(_SAMPLES_PER_DWELL / dwell_s + bandwidth_hz, 3 * bandwidth_hz)


def reach_hz(dwell_s: float, bandwidth_hz: float) -> float:
    """How far from a channel its filter still hears."""
    return _STOP * _least_rate_hz(dwell_s, bandwidth_hz)


class Channel:
    """y[m] = e^{−jωmD} · Σₙ h[n]·e^{−jωn}·x[mD + n]: mix, filter and keep one sample in D."""

    def __init__(self, info: StreamInfo, array: Array, frequency_hz: float, bandwidth_hz: float, port: int = 0) -> None:
        """`port` is which of the stream's channels to take it from."""
        input_hz = info.sample_rate_hz
        self._port = port
        self.frequency_hz = frequency_hz
        self.offset_hz = 0.0 if info.centre_hz is None else frequency_hz - info.centre_hz
        if abs(self.offset_hz) + bandwidth_hz / 2 > input_hz / 2:
            low, high = (frequency_hz - self.offset_hz + side * input_hz / 2 for side in (-1, 1))
            raise InputError(
                f"the channel at {format_frequency(frequency_hz)}, {format_frequency(bandwidth_hz)} wide, is "
                f"outside the capture ({format_frequency(low)} to {format_frequency(high)}); "
                "change --frequency or --bandwidth"
            )
        self.bandwidth_hz = bandwidth_hz
        self.tuning = frequency_hz, bandwidth_hz  # which tells a channel from the others, across a change of settings
        self.input_rate_hz = input_hz
        self.dwell_s = array.dwell_s(input_hz)
        self.cycle_s = self.dwell_s * len(array.sequence)
        least_hz = _least_rate_hz(self.dwell_s, bandwidth_hz)
        self._decimation = max(1, int(input_hz / least_hz))
        self.rate_hz = input_hz / self._decimation
        self.cutoff_hz = min(_CUTOFF * least_hz, input_hz / 2)
        # From the channel's frequency: the band that is under 4 dB down, free of aliases, and flat in the receiver.
        reach_hz, flat_hz = (
            min(0.38 * least_hz, self.rate_hz - _STOP * least_hz * (self._decimation > 1)),
            FLAT_CAPTURE * input_hz,
        )
        self.clean_hz = max(-reach_hz, -flat_hz - self.offset_hz), min(reach_hz, flat_hz - self.offset_hz)
        self._hears_dc = abs(self.offset_hz) < _STOP * least_hz

        phases = 4 * round(_FILTER_LENGTH * self.rate_hz / least_hz / 4) if self.cutoff_hz < input_hz / 2 else 1
        n = np.arange(phases * self._decimation)
        low_pass = np.sinc(2 * self.cutoff_hz / input_hz * (n - n.mean())) * np.kaiser(len(n), _KAISER_BETA)
        self._low_pass = low_pass / low_pass.sum()
        self._delay_s = float(n.mean()) / input_hz
        taps = self._low_pass * np.exp(-2j * np.pi * self.offset_hz / input_hz * n) / info.format.full_scale
        self._bias = np.complex64(info.format.zero * (1 + 1j) * taps.sum())
        # Rows of D interleaved I and Q times this matrix give each branch of the polyphase filter.
        by_branch = taps.reshape(phases, self._decimation).T
        matrix = np.stack([by_branch, 1j * by_branch], axis=1).reshape(2 * self._decimation, phases)
        matrix = np.pad(matrix, [(0, 0), (0, -phases % 4)])
        self._matrix = np.ascontiguousarray(matrix, np.complex64).view(np.float32)
        self._oscillator = np.empty(0, np.complex64)
        # For bytes, the same in whole numbers: as large as neither a tap nor a sum of them times 255 overflows.
        parts = np.stack([taps.conj(), 1j * taps.conj()]).view(np.float64)
        self._unit = max(np.abs(parts).max() / 32767, np.abs(parts).sum(axis=1).max() * 260 / 2**31)
        self._whole_taps = np.rint(parts / self._unit).astype(np.int16)
        self._whole_bias = np.complex64(info.format.zero * self._unit * complex(*self._whole_taps.sum(axis=1)))

    @property
    def oversampling(self) -> float:
        """Output samples to each independent sample of noise."""
        return self.rate_hz / (2 * self.cutoff_hz)

    def warnings(self) -> list[str]:
        if abs(self.offset_hz) + 1 / self.dwell_s <= self.input_rate_hz / 2:
            return []
        return [
            f"the switching sidebands of {format_frequency(self.frequency_hz)} run off the edge of the capture, so "
            "bearings will be poor or missing; tune nearer to it, raise the sample rate or slow the switch"
        ]

    def gain(self, frequency_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of this filter, at frequencies counted from the channel's."""
        n = np.arange(len(self._low_pass))
        return np.asarray(
            np.cos(2 * np.pi * np.outer(frequency_hz, n - n.mean()) / self.input_rate_hz) @ self._low_pass
        )

    def receiver_gain(self, frequency_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of a typical receiver's own filter, which falls away at the ends of the capture."""
        return np.clip((0.52 - np.abs(frequency_hz + self.offset_hz) / self.input_rate_hz) / 0.1, 0, 1)

    def select(self, window: Window) -> "Baseband":
        samples = self._filtered(window)
        if self._hears_dc:
            samples -= self._dc_spike(samples)
        if len(self._oscillator) < len(samples):
            turns = self.offset_hz / self.rate_hz * np.arange(len(samples) + 1)
            self._oscillator = np.exp(-2j * np.pi * turns).astype(np.complex64)
        samples *= self._oscillator[: len(samples)]
        if window.data.itemsize <= 2:
            return Baseband(self, samples, window.start_s + self._delay_s)
        # Wide formats come in any units, and products of four samples must stay within single precision.
        scale = max(float(np.abs(samples.view(np.float32)).max()), 1e-30)
        return Baseband(self, samples / np.float32(scale), window.start_s + self._delay_s, scale)

    def _filtered(self, window: Window) -> NDArray[np.complex64]:
        width, phases = self._decimation, self._matrix.shape[1] // 2
        rows = len(window.data) // width
        stored = window.data[: rows * width, self._port].reshape(rows, 2 * width)
        output = np.empty(rows - phases + 1, np.complex64)
        if stored.itemsize == 1:
            _filter_bytes(
                np.ascontiguousarray(stored).ravel(), self._whole_taps, 2 * width, self._unit, self._whole_bias, output
            )
            return output
        step = max(_CHUNK_SAMPLES // max(width, phases), 4 * phases)
        for first in range(0, len(output), step):
            floats = stored[first : first + step + phases - 1].astype(np.float32)
            _sum_branches((floats @ self._matrix).view(np.complex64), self._bias, output[first : first + step])
        return output

    def _dc_spike(self, samples: NDArray[np.complex64]) -> np.complex64:
        """The receiver's own line at its centre; zero if that line belongs to a switched carrier.

        A carrier tuned dead on shows itself by its sidebands, a rotation rate apart on either side.
        """
        mean = np.complex64(samples.mean())
        line = abs(mean) ** 2
        rest = np.vdot(samples, samples).real / len(samples) - line
        noise = rest * self.oversampling / len(samples)
        if line > 0.002 * rest:
            once = np.exp(2j * np.pi * np.arange(len(samples)) / (self.rate_hz * self.cycle_s))
            probes = np.stack([once, once.conj(), once**2, once.conj() ** 2])
            sidebands = np.sum(np.abs(probes @ (samples - mean) / len(samples)) ** 2)
            if sidebands > max(min(0.2 * line, 0.1 * rest), _LEAST_SIDEBANDS * noise):
                return np.complex64(0)
        return mean


def per_channel(make: Callable[[Channel], T]) -> Callable[[Channel], T]:
    """A cache that lets go with the channel, since every restart of a source brings new ones."""
    made: WeakKeyDictionary[Channel, T] = WeakKeyDictionary()
    return lambda channel: made[channel] if channel in made else made.setdefault(channel, make(channel))


@compiled
def _filter_bytes(
    stored: NDArray[np.uint8],
    taps: NDArray[np.int16],
    step: int,
    unit: float,
    bias: np.complex64,
    out: NDArray[np.complex64],
) -> None:
    """Every cast matters: with them the processor multiplies sixteen pairs at once."""
    real, imaginary = taps[0], taps[1]
    for m in range(len(out)):
        near = stored[m * step : m * step + len(real)]
        x = y = np.int32(0)
        for n in range(len(real)):
            value = np.int32(near[n])
            x, y = (
                np.int32(x + np.int32(value * np.int32(real[n]))),
                np.int32(y + np.int32(value * np.int32(imaginary[n]))),
            )
        out[m] = np.complex64(complex(np.float32(x), np.float32(y))) * np.float32(unit) - bias


@compiled
def _sum_branches(branches: NDArray[np.complex64], bias: np.complex64, out: NDArray[np.complex64]) -> None:
    """out[m] = Σ_p branches[m + p, p] − bias. Four branches a pass, spelt out, is what runs fastest."""
    for m in range(len(out)):
        out[m] = -bias
    for p in range(0, branches.shape[1], 4):
        a, b, c, d = branches[p:, p], branches[p + 1 :, p + 1], branches[p + 2 :, p + 2], branches[p + 3 :, p + 3]
        for m in range(len(out)):
            out[m] += (a[m] + b[m]) + (c[m] + d[m])


@dataclass(frozen=True, eq=False)
class Baseband:
    """One window of one channel."""

    channel: Channel
    samples: NDArray[np.complex64]
    start_s: float  # of the first sample, counted from the source's sample 0
    scale: float = 1.0  # what the samples were divided by
    second: "Baseband | None" = None  # the second aerial, at the same instants

    @property
    def stop_s(self) -> float:
        return self.start_s + (len(self.samples) - 1) / self.channel.rate_hz

    def between(self, start_s: float, stop_s: float) -> "Baseband":
        first, stop = (max(0, math.ceil((at_s - self.start_s) * self.channel.rate_hz)) for at_s in (start_s, stop_s))
        return Baseband(self.channel, self.samples[first:stop], self.start_s + first / self.channel.rate_hz, self.scale)
