"""The power spectrum of the whole capture: as it is, from its latest samples, or with the switching undone."""

from collections import deque

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.dsp.condition.windows import Window
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.band import Listing
from cdf.engine.backend.messages import Panorama, Spotted
from cdf.model.records import usable
from cdf.model.stream import Block

_MOST_SEGMENTS = 16
_WIDE_HZ = 500e3  # a wider capture gets more bins


class Analyser:
    def __init__(self) -> None:
        self._blocks: deque[Block] = deque()
        self._held = self._size = 0

    def add(self, block: Block) -> None:
        if self._blocks and self._blocks[-1].info != block.info:
            self._blocks.clear()
            self._held = 0
        self._size = 4096 if block.info.sample_rate_hz > _WIDE_HZ else 1024
        self._blocks.append(block)
        self._held += len(block.data)
        wanted = max(self._size, min(_MOST_SEGMENTS * self._size, block.info.sample_rate_hz / 8))
        while self._held - len(self._blocks[0].data) >= wanted:
            self._held -= len(self._blocks.popleft().data)

    def look(self) -> tuple[tuple[float, float], NDArray[np.float32], bool] | None:
        """The ends in hertz from the centre, each bin in dB against a full-scale carrier, and whether it clips."""
        size = self._size
        if not size or self._held < size:
            return None
        info, count = self._blocks[-1].info, min(_MOST_SEGMENTS, self._held // size) * size
        data = np.concatenate([block.data[-count:] for block in self._blocks])[-count:]
        with np.errstate(all="ignore"):  # a float file may hold anything
            parts = np.clip(np.nan_to_num(info.format.to_float(data[:, 0])), -1e12, 1e12)
            clipped = Window(info, 0, data, False, 0).is_clipped()
        samples = parts[:, 0] if info.is_audio else parts[:, 0] + 1j * parts[:, 1]
        taper = np.hanning(size).astype(np.float32)
        power = np.mean(np.abs(scipy.fft.fft(samples.reshape(-1, size) * (taper / taper.sum()))) ** 2, axis=0)
        levels_db = (10 * np.log10(power + 1e-20)).astype(np.float32)
        half_hz, edge_hz = info.sample_rate_hz / 2, info.sample_rate_hz / size / 2
        if info.is_audio:
            return (-edge_hz, half_hz - edge_hz), levels_db[: size // 2], clipped
        return (-half_hz - edge_hz, half_hz - edge_hz), np.fft.fftshift(levels_db), clipped


def panorama(analysis: Analysis, band: Listing) -> Panorama:
    picture, is_timed = band.picture(), bool(analysis.timing and not analysis.timing.flags)
    signals = {}
    for signal in band.signals:
        found, (low_hz, high_hz) = signal.estimate, signal.estimate.strength.band_hz or (0, 0)
        is_usable = is_timed and usable(found.shown_flags)
        level_dbfs = found.strength.level_dbfs or 0
        signals[signal.number] = Spotted(
            signal.frequency_hz, high_hz - low_hz, level_dbfs, found.bearing_deg % 360, found.sigma_deg, is_usable
        )
    return Panorama(picture.ends_hz, picture.levels_db, picture.floor_db, picture.owners, signals)
