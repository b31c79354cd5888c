"""Cutting a capture down to one signal and its switching sidebands."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from cdf.dsp.condition.channel import FLAT_CAPTURE, reach_hz
from cdf.dsp.condition.sparks import without_sparks
from cdf.dsp.condition.windows import Window
from cdf.model.stream import Block, StreamInfo

DATATYPE, SAMPLE_BYTES = "ci16_le", 4
_PHASES = 24  # of the filter: flat over the part of the capture that cdf uses, and 60 dB down on what would alias there
_KAISER_BETA = 5.7
_LARGEST = 32000  # short of the limit, which a replay would take for clipping
_LEAST_RMS = 8.0  # steps: the rounding is then 29 dB under what is kept


class Cut:
    """y[m] = Σₙ h[n]·e^{−jω(mD + n)}·x[mD + n], with n from −PD/2. It has no delay, so the switch keeps its place."""

    def __init__(self, info: StreamInfo, dwell_s: float, slots: int, frequency_hz: float, bandwidth_hz: float) -> None:
        offset_hz, rotation_hz = frequency_hz - (info.centre_hz or frequency_hz), 1 / (dwell_s * slots)
        # A replay takes the line at its centre for the receiver's own, so that goes between two sidebands.
        aside_hz = (math.ceil(bandwidth_hz / 2 / rotation_hz) + 0.5) * rotation_hz
        self._shift_hz = round(offset_hz - math.copysign(aside_hz, offset_hz)) if abs(offset_hz) > aside_hz else 0
        least_hz = (reach_hz(dwell_s, bandwidth_hz) + abs(offset_hz - self._shift_hz)) / FLAT_CAPTURE
        self.decimation = step = max(1, int(info.sample_rate_hz / least_hz))
        centre_hz = (info.centre_hz or frequency_hz) + self._shift_hz
        rate_hz = info.sample_rate_hz / step
        self.info = msgspec.structs.replace(info, sample_rate_hz=rate_hz, centre_hz=centre_hz, datatype=DATATYPE)
        self.saves_room = step * info.sample_bytes > SAMPLE_BYTES and step > 1
        n = np.arange(-_PHASES * step // 2, _PHASES * step // 2)
        low_pass = np.sinc(n / step) * np.kaiser(len(n) + 1, _KAISER_BETA)[:-1]
        self._step_rad = -math.tau * self._shift_hz / info.sample_rate_hz
        taps = low_pass / low_pass.sum() * np.exp(1j * self._step_rad * n)
        self._taps = taps.reshape(_PHASES, step).astype(np.complex64)
        self._held = np.zeros(len(n) // 2, np.complex64)
        self._made = 0

    def of(self, block: Block) -> NDArray[np.complex64]:
        """The blocks must follow on. Sparks go first, since they cannot be told apart once they are filtered."""
        data = np.nan_to_num(block.data, copy=block.data.dtype.kind == "f", posinf=0, neginf=0)
        window = Window(block.info, block.index, data, gap=False, lost_samples=0)
        samples = block.info.format.to_float(without_sparks(window).data[:, 0]).view(np.complex64)[:, 0]
        if self._shift_hz:  # the receiver's own line would no longer be where a replay looks for it
            samples -= samples.mean()
        held, step = np.concatenate([self._held, samples]), self.decimation
        count = max(0, len(held) // step - _PHASES + 1)
        sums = self._taps @ held[: len(held) // step * step].reshape(-1, step).T
        made = np.zeros(count, np.complex64)
        for phase, row in enumerate(sums):
            made += row[phase : phase + count]
        made *= np.exp(1j * self._step_rad * step * np.arange(self._made, self._made + count))
        self._held, self._made = held[count * step :], self._made + count
        return made


def stored(samples: NDArray[np.complex64]) -> tuple[str, NDArray[np.int16 | np.float32]]:
    """The datatype, and [sample, channel, part] at the level that they came with. Floats, if 16 bits would spoil it."""
    parts = samples.view(np.float32).reshape(-1, 1, 2)
    steps = parts * np.float32(1 << 15)
    if np.abs(steps).max() > _LARGEST or np.sqrt(np.square(steps[: 1 << 12]).mean()) < _LEAST_RMS:
        return "cf32_le", parts
    return DATATYPE, steps.round().astype(np.int16)
