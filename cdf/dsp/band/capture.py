"""The folded spectrum of a whole capture. `dsp/folding.py` explains its rows and columns."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.base.units import rough_frequency
from cdf.dsp.condition.channel import FLAT_CAPTURE
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.folding import CYCLES_A_ROW, round_off
from cdf.dsp.timing.resampling import Resampler
from cdf.dsp.timing.slots import Timing

CELLS = 16  # into which a row's columns are summed, to measure a signal's spectrum
EDGE_ROWS = 3  # at each end of the capture, in which a signal has too few sidebands left
_RESAMPLER = Resampler(32)
_BEST_SLOT_RATES, _LEAST_SLOT_RATES = 6, 4  # across a block: the sidebands to either side, and room for neighbours
_LEAST_BLOCK_HZ = 50e3  # or a voice and one neighbour would fill it


@dataclass(frozen=True, eq=False)
class Capture:
    """One window. Its rows count from the grid's first."""

    spectrum: NDArray[np.complex64]  # Y as [row, column]; its squares add up to the mean power, times `gain`
    gain: float
    count: int  # of whole cycles; the columns go on beyond them
    cycles: float  # how many of the columns are independent
    timing: Timing  # whose origin is the first sample

    @property
    def share(self) -> float:
        """Of the columns, those that are independent."""
        return self.cycles / len(self.spectrum[0])

    def time_s(self, cycle: float) -> float:
        return self.timing.origin_s + cycle * self.timing.dwell_s * self.timing.slots


class Grid:
    """The rows of a stream. Row k runs from k to k + 1 rotation rates above the first."""

    def __init__(self, array: Array, rate_hz: float, window_s: float) -> None:
        self.live, self.slots = array.live, len(array.sequence)
        self.dwell_s = array.dwell_s(rate_hz)
        self.rotation_hz = 1 / (self.dwell_s * self.slots)
        self.per_cycle = scipy.fft.next_fast_len(math.ceil(rate_hz / self.rotation_hz - 1e-6))
        _require_speed(self.slots, self.dwell_s, window_s)
        reach = int(FLAT_CAPTURE * rate_hz / self.rotation_hz)
        if reach < self.slots:
            raise InputError(
                f"--band needs a sample rate of {rough_frequency(1.02 / FLAT_CAPTURE / self.dwell_s)} or more with "
                "this switch, to hold a signal's sidebands; raise --sample-rate or lengthen the dwell"
            )
        best = max(_BEST_SLOT_RATES * self.slots, math.ceil(_LEAST_BLOCK_HZ / self.rotation_hz))
        self.block = min(best, 2 * reach, int(window_s * self.rotation_hz / CYCLES_A_ROW))  # rows weighed together
        self.first, self.rows = -reach, 2 * reach

    def offset_hz(self, row: float) -> float:
        """From the capture's centre."""
        return float(self.first + row) * self.rotation_hz

    def fold(self, window: Window, timing: Timing) -> Capture | None:
        """None if the window is too short a scrap."""
        rate_hz, form = window.info.sample_rate_hz, window.info.format
        stop_s = window.start_s + (len(window.data) - 1) / rate_hz
        first_s, count = _RESAMPLER.whole_cycles(timing, window.start_s, stop_s, rate_hz)
        if count < 2 * self.block:
            return None
        columns = CELLS * scipy.fft.next_fast_len(math.ceil(count / CELLS))
        stream = np.zeros((columns, self.per_cycle), np.complex64)
        run, parts = stream[:count].reshape(-1), window.data[:, 0]
        parts = np.ascontiguousarray(parts, np.uint8 if parts.dtype == np.uint8 else np.float32)
        step = timing.dwell_s * timing.slots * rate_hz / self.per_cycle
        _RESAMPLER.fill(run, parts, (first_s - window.start_s) * rate_hz, step, form.zero)
        run -= run.mean()  # the receiver's own line at its centre
        energy = round_off(run, self.per_cycle)
        # One long transform, done as two sets of short ones, which is quicker and leaves it folded.
        by_cycle = scipy.fft.fft(stream, axis=0, overwrite_x=True)
        by_cycle *= _twiddles(columns, self.per_cycle)
        spectrum = scipy.fft.fft(by_cycle.T, axis=0).take(self.first + np.arange(self.rows), axis=0)
        gain = 10 ** min(30, -window.power_dbfs() / 10)  # wide formats come in any units
        spectrum *= np.float32(math.sqrt(gain / (stream.size * energy)) / form.full_scale)
        return Capture(spectrum, gain, count, energy / self.per_cycle, Timing(first_s, timing.dwell_s, timing.slots))

    def unfold(self, spectrum: NDArray[np.complex64], capture: Capture) -> NDArray[np.complex64]:
        """Samples against full scale, `per_cycle` to a cycle, from a spectrum like the capture's."""
        whole = np.zeros((self.per_cycle, spectrum.shape[1]), np.complex64)
        whole[self.first + np.arange(self.rows)] = spectrum
        samples = scipy.fft.ifft(whole.ravel(), norm="forward", overwrite_x=True)[: capture.count * self.per_cycle]
        return np.asarray(samples * np.float32(math.sqrt(capture.share / capture.gain)))


@lru_cache(maxsize=2)
def _twiddles(columns: int, per_cycle: int) -> NDArray[np.complex64]:
    angle = np.outer(np.arange(columns) / columns, np.arange(per_cycle) * (-math.tau / per_cycle)).astype(np.float32)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle), np.complex64)


def _require_speed(slots: int, dwell_s: float, window_s: float) -> None:
    rows = max(_LEAST_SLOT_RATES * slots, _LEAST_BLOCK_HZ * slots * dwell_s)
    if (least_s := CYCLES_A_ROW * rows * slots * dwell_s) > window_s:
        least_hz = max(
            CYCLES_A_ROW * _LEAST_SLOT_RATES * slots / window_s, math.sqrt(CYCLES_A_ROW * _LEAST_BLOCK_HZ / window_s)
        )
        longer = f", or so would --window {1.02 * least_s:.2g}" if least_s < 1 else ""
        raise InputError(
            f"the switch is too slow for --band: its dwell is {dwell_s * 1e6:.3g} µs, and one of "
            f"{0.98e6 / (least_hz * slots):.2g} µs or less would serve{longer}"
        )
