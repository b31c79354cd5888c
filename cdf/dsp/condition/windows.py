"""Cutting the stream into windows.

Windows are fixed by sample index alone and everything downstream works a window at a time, so the way the
stream was cut into blocks cannot change a bearing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.model.stream import Block, StreamInfo

_CLIPPED_SHARE = 1e-3
_LEAST_SAMPLES = 128  # that are taken for a millisecond at a low rate, so that their peak is a steady figure
_NARROW_PEAKS = (2**11 - 1, 2**13 - 1)  # of 12-bit and 14-bit converters
_LARGEST_FLOAT = 1e12  # beyond any converter; its square would not survive single precision for long


@dataclass(frozen=True)
class Window(Block):
    """An unbroken run of samples: a whole window, or the longest piece of one with a gap."""

    gap: bool
    lost_samples: int  # since the stream was joined

    @property
    def start_s(self) -> float:
        return self.index / self.info.sample_rate_hz

    @property
    def middle_s(self) -> float:
        return self.start_s + self.duration_s / 2

    @cached_property
    def _some(self) -> NDArray[Any]:
        """Stretches of neighbouring samples, since picking single ones would touch every line of the cache."""
        length = min(128, len(self.data))
        rows = self.data[: len(self.data) // length * length].reshape(-1, length, *self.data.shape[1:])
        return np.ascontiguousarray(rows[:: len(rows) // 32 | 1, :, 0])

    def power_dbfs(self) -> float:
        """Of the whole capture, less the receiver's own line at its centre."""
        parts = self._some.reshape(-1, self._some.shape[-1]).T.astype(np.float64, order="C")
        parts -= parts.sum(axis=1, keepdims=True) / parts.shape[1]
        variance = float(np.vdot(parts, parts)) / parts.shape[1]
        return 10 * math.log10(variance / self.info.format.full_scale**2 + 1e-300)

    @cached_property
    def peaks(self) -> tuple[list[float], list[float]]:
        """The least and the greatest number in each millisecond."""
        return self._by_ms.min(axis=1).tolist(), self._by_ms.max(axis=1).tolist()

    @property
    def _by_ms(self) -> NDArray[Any]:
        length = min(max(round(self.info.sample_rate_hz / 1000), _LEAST_SAMPLES), len(self.data))
        return self.data[: len(self.data) // length * length, 0].reshape(len(self.data) // length, -1)

    @cached_property
    def _clipped(self) -> NDArray[np.float64] | None:
        """The share of each millisecond's numbers that lie at the converter's limit; None if none do."""
        least, most = min(self.peaks[0]), max(self.peaks[1])
        if self.data.dtype.kind == "f":  # floats have no limit of their own, but clipped ones pile up at about ±1
            high = peak if 0.99 < (peak := max(most, -least)) <= 1.01 else math.inf
            low = -high
        else:
            low, high = _limits(self.data.dtype, int(least), int(most))
        if low < least and most < high:
            return None
        numbers = self._by_ms
        counts = ((numbers <= low) | (numbers >= high)).view(np.uint8).sum(axis=1, dtype=np.uint32)
        return counts / numbers.shape[1] if counts.sum() > 2 else None

    def is_clipped(self) -> bool:
        """Whether more than one number in a thousand lies at the converter's limit."""
        return self._clipped is not None and bool(self._clipped.mean() > _CLIPPED_SHARE)

    def distortion(self, start_s: float, stop_s: float) -> float:
        """The power that clipping has made in this stretch, against full scale.

        If a share c of a Gaussian is clipped, that is within 1 dB of 0.6·c^1.5. A steadier signal makes less.
        """
        if (shares := self._clipped) is None:
            return 0.0
        first, stop = ((at_s - self.start_s) / self.duration_s * len(shares) for at_s in (start_s, stop_s))
        first = min(max(int(first), 0), len(shares) - 1)
        return 0.6 * float(np.mean(shares[first : max(math.ceil(stop), first + 1)] ** 1.5))


def _limits(dtype: np.dtype[Any], least: int, most: int) -> tuple[int, int]:
    """The integers at and beyond which the converter has clipped. It may have fewer bits than the file."""
    stored = np.iinfo(dtype)
    if most in _NARROW_PEAKS and least >= -most - 1:  # kept in the low bits
        return -most, most
    # Kept in the high bits, its limit falls short of the file's by up to one step of an 8-bit converter.
    step = 1 << (stored.bits - 8)
    floor = stored.min + (stored.min < 0)  # some converters clip evenly, one short of the most negative number
    low = max(least, floor) if least < floor + step - 1 else floor
    high = most if most > stored.max - step else stored.max
    return low, high


class Windower:
    def __init__(self, info: StreamInfo, window_s: float) -> None:
        self._info = info
        self._length = window_s * info.sample_rate_hz  # need not be whole
        self._runs: list[list[Block]] = []
        self._window_stop = 0
        self._expected: int | None = None
        self._gap = self._has_given = False
        self._lost_samples = 0

    def resize(self, window_s: float) -> None:
        """A new length drops the window in hand."""
        if (length := window_s * self._info.sample_rate_hz) != self._length:
            self._length, self._runs = length, []

    def push(self, block: Block) -> Iterator[Window]:
        if block.uncounted:  # a gap, even if its length was put at nothing
            yield from self.flush()
            self._gap = True
        for index, data in _finite_runs(block):
            missing = 0 if self._expected is None else index - self._expected
            if index >= self._window_stop:
                self._gap |= bool(missing and self._runs)
                yield from self.flush()
            if missing:
                self._gap = True
                self._lost_samples += missing
            while len(data):
                if not self._runs:
                    self._window_stop = self._stop_after(index)
                if not self._runs or self._runs[-1][-1].stop != index:
                    self._runs = [*sorted(self._runs, key=_run_length)[-1:], []]
                head, data = data[: self._window_stop - index], data[self._window_stop - index :]
                self._runs[-1].append(Block(self._info, index, head, pose=block.pose))
                self._expected = index = index + len(head)
                if index == self._window_stop:
                    yield from self.flush()

    def flush(self, least_s: float = math.inf) -> Iterator[Window]:
        """Close the window in hand. Under half of one is dropped, unless it is all there was and lasts `least_s`."""
        run = max(self._runs, key=_run_length, default=[])
        self._runs = []
        least = min(self._length / 2, math.inf if self._has_given else least_s * self._info.sample_rate_hz)
        if run and _run_length(run) >= least:
            self._has_given = True
            data = run[0].data if len(run) == 1 else np.concatenate([block.data for block in run])
            gap, self._gap = self._gap, False
            pose = next(block.pose for block in run if block.stop > run[0].index + len(data) // 2)  # at the middle
            yield Window(self._info, run[0].index, data, gap, self._lost_samples, pose=pose)

    def _stop_after(self, index: int) -> int:
        number = int(index / self._length)
        return next(stop for k in range(3) if (stop := round((number + k) * self._length)) > index)


def _run_length(run: list[Block]) -> int:
    return run[-1].stop - run[0].index


def _finite_runs(block: Block) -> Iterator[tuple[int, NDArray[Any]]]:
    """The block less any NaN or infinite samples, which thus become gaps."""
    data = block.data
    if not len(data):
        return
    if data.dtype.kind != "f" or (data.min() > -_LARGEST_FLOAT and data.max() < _LARGEST_FLOAT):
        yield block.index, data
        return
    good = (np.abs(data) < _LARGEST_FLOAT).all(axis=(1, 2))
    for start, stop in np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2).tolist():
        yield block.index + start, data[start:stop]
