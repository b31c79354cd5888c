"""Channel selection (§6.3): one signal and its switching sidebands, at a low sample rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar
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
_CHUNK = 64  # outputs whose samples are mixed at a time, so that the floats stay in the processor's cache


def least_rate_hz(dwell_s: float, bandwidth_hz: float) -> float:
    return max(_SAMPLES_PER_DWELL / dwell_s + bandwidth_hz, 3 * bandwidth_hz)


def reach_hz(dwell_s: float, bandwidth_hz: float) -> float:
    """How far from a channel its filter still hears."""
    return _STOP * least_rate_hz(dwell_s, bandwidth_hz)


class Channel:
    """y[m] = Σₙ h[n]·e^{−jω(mD + n)}·x[mD + n]: mix, filter and keep one sample in D."""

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
        least_hz = least_rate_hz(self.dwell_s, bandwidth_hz)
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
        self._taps = (self._low_pass / info.format.full_scale).astype(np.float32)
        self._zero = np.float32(info.format.zero)
        self._step_rad = -math.tau * self.offset_hz / input_hz
        mixer_rad = self._step_rad * np.arange((_CHUNK - 1) * self._decimation + len(n))
        self._mixer = np.array([np.cos(mixer_rad), np.sin(mixer_rad)], np.float32)
        self._dc_lines = np.empty((5, 0), np.complex64)  # the capture's centre, and four sidebands of it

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
        stored = np.require(window.data[:, self._port], window.data.dtype.newbyteorder("="), ["C", "A"]).ravel()
        stored.flags.writeable = False  # as a file's are, so that one compiled loop serves every source
        count = max(0, (len(window.data) - len(self._taps)) // self._decimation + 1)
        samples, mixed = np.empty(count + 3, np.complex64), np.zeros_like(self._mixer)
        _mix_and_filter(stored, self._zero, self._mixer, self._step_rad, self._taps, self._decimation, mixed, samples)
        samples = samples[:count]
        if self._hears_dc and count:
            self._remove_dc_spike(samples)
        if window.data.itemsize <= 2:
            return Baseband(self, samples, window.start_s + self._delay_s)
        # Wide formats come in any units, and products of four samples must stay within single precision.
        scale = max(float(np.abs(samples.view(np.float32)).max()), 1e-30)
        return Baseband(self, samples / np.float32(scale), window.start_s + self._delay_s, scale)

    def _remove_dc_spike(self, samples: NDArray[np.complex64]) -> None:
        """The receiver's own line at its centre, unless that line belongs to a switched carrier.

        A carrier tuned dead on shows itself by its sidebands, a rotation rate apart on either side.
        """
        count = len(samples)
        if self._dc_lines.shape[1] < count:
            turns = (np.array([0, 1, -1, 2, -2]) / self.cycle_s - self.offset_hz) / self.rate_hz
            self._dc_lines = np.exp(2j * np.pi * np.outer(turns, np.arange(count + 1))).astype(np.complex64)
        centre, *others = self._dc_lines[:, :count]
        mean = complex(np.vdot(centre, samples)) / count
        without, line = samples - mean * centre, abs(mean) ** 2
        rest = np.vdot(without, without).real / count
        sidebands = sum(abs(np.vdot(other, without) / count) ** 2 for other in others) if line > 0.002 * rest else 0
        if sidebands <= max(min(0.2 * line, 0.1 * rest), _LEAST_SIDEBANDS * rest * self.oversampling / count):
            samples[:] = without


def per_channel(make: Callable[[Channel], T]) -> Callable[[Channel], T]:
    """A cache that lets go with the channel, since every restart of a source brings new ones."""
    made: WeakKeyDictionary[Channel, T] = WeakKeyDictionary()
    return lambda channel: made[channel] if channel in made else made.setdefault(channel, make(channel))


@compiled
def _mix_and_filter(
    stored: NDArray[Any], zero: np.float32, mixer: NDArray[np.float32], step_rad: float, taps: NDArray[np.float32],
    decimation: int, mixed: NDArray[np.float32], out: NDArray[np.complex64],
) -> None:  # fmt: skip
    """From interleaved I and Q. Every chunk is mixed alike, into `mixed`, and its outputs are turned to suit.

    Four outputs are spelt out at once, so that each tap is loaded once for all. `out` has three to spare for that.
    """
    i, q, step = mixed[0], mixed[1], np.uint64(decimation)  # an unsigned index needs no test of its sign
    for first in range(0, len(out) - 3, _CHUNK):
        part = stored[2 * first * decimation :]
        for n in range(min(len(i), len(part) // 2)):
            x, y = np.float32(part[2 * n]) - zero, np.float32(part[2 * n + 1]) - zero
            i[n], q[n] = x * mixer[0, n] - y * mixer[1, n], x * mixer[1, n] + y * mixer[0, n]
        turn = np.complex64(complex(math.cos(step_rad * first * decimation), math.sin(step_rad * first * decimation)))
        for m in range(first, min(first + _CHUNK, len(out) - 3), 4):
            ax = ay = bx = by = cx = cy = dx = dy = np.float32(0)
            for n in range(len(taps)):
                a, tap = np.uint64((m - first) * decimation + n), taps[n]
                b, c, d = a + step, a + step + step, a + step + step + step
                ax, ay, bx, by = ax + i[a] * tap, ay + q[a] * tap, bx + i[b] * tap, by + q[b] * tap
                cx, cy, dx, dy = cx + i[c] * tap, cy + q[c] * tap, dx + i[d] * tap, dy + q[d] * tap
            out[m], out[m + 1] = complex(ax, ay) * turn, complex(bx, by) * turn
            out[m + 2], out[m + 3] = complex(cx, cy) * turn, complex(dx, dy) * turn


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
