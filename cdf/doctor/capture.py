"""A few seconds of a source, held in memory, and what the bare samples show: level, clipping and reported gaps."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import InputError
from cdf.doctor.findings import Finding
from cdf.dsp.condition.windows import Window, Windower
from cdf.model.records import Report
from cdf.model.stream import Block, End, Event, StreamInfo

MOST_BYTES = 1 << 26
GLIMPSE_S = 0.1
LOSS_CURE = "lower --sample-rate, close other programs, and use a short USB lead with no hub, or a wired network"
_PATIENCE_S = 10.0
_LEAST_SAMPLES = 1024
_LEAST_STEPS = 1.0  # of the converter, rms; below this its own rounding is the noise
_LOPSIDED_DB = 6.0


@dataclass(frozen=True)
class Capture:
    info: StreamInfo
    blocks: list[Block]
    cut_short: str = ""  # why, if the source did not just end

    @property
    def duration_s(self) -> float:
        return sum(len(block.data) for block in self.blocks) / self.info.sample_rate_hz

    def windows(self, window_s: float) -> Iterator[Window]:
        windower = Windower(self.info, min(window_s, self.duration_s))
        for block in self.blocks:
            yield from windower.push(block)
        yield from windower.flush()

    def breaks_between(self, start_s: float, stop_s: float) -> bool:
        """Whether the source owned up to a gap of unknown length here, or may have started its switch again."""
        return any(start_s <= at_s <= stop_s for at_s in self._breaks_s)

    @cached_property
    def _breaks_s(self) -> list[float]:
        restarts = [new for old, new in pairwise(self.blocks) if self.info.loose_start and new.index != old.stop]
        return [
            block.index / self.info.sample_rate_hz for block in [*restarts, *(b for b in self.blocks if b.uncounted)]
        ]


def gather(events: Iterable[Event], duration_s: float, patience_s: float = _PATIENCE_S) -> Capture:
    blocks: list[Block] = []
    left, heard_s, cut_short = 0, time.monotonic(), ""
    for event in events:
        if isinstance(event, Report):
            raise InputError("this address carries bearings, not samples; run the doctor where the receiver is")
        if isinstance(event, Block):
            if not blocks:
                left = math.ceil(min(duration_s * event.info.sample_rate_hz, MOST_BYTES / event.info.sample_bytes))
            elif event.info != blocks[0].info or event.index < blocks[-1].stop:
                cut_short = "the source restarted or was retuned"
                break
            blocks.append(replace(event, data=event.data[:left]))
            left, heard_s = left - len(event.data), time.monotonic()
            if left <= 0:
                break
        elif isinstance(event, End):
            break
        elif time.monotonic() - heard_s > patience_s:
            cut_short = f"the source then gave nothing for {patience_s:g} s"
            break
    count = sum(len(block.data) for block in blocks)
    if count < _LEAST_SAMPLES:
        raise InputError(
            f"{count or 'no'} samples arrived, which is too few to examine; "
            "check that the source is running, and that --duration is not too short"
        )
    return Capture(blocks[0].info, blocks, cut_short)


def channel_values(window: Window, channel: int = 0) -> NDArray[np.float32]:
    """[sample, part], less the converter's offset."""
    values = window.info.format.to_float(window.data[:, channel])
    for part in values.T:
        part -= part.mean()
    return values


def check_level(capture: Capture) -> Finding:
    info = capture.info
    clipped, loudest = [], np.zeros(info.format.parts)
    for window in capture.windows(GLIMPSE_S):
        clipped.append(window.is_clipped())
        values = channel_values(window)[:: len(window.data) >> 14 | 1].astype(np.float64)
        loudest = max(loudest, np.mean(values**2, axis=0), key=np.sum)
    if not clipped:
        return Finding("FAULT", "level", "There is no unbroken run of numbers.", "check --datatype and the source.")
    if loudest.sum() < 1e-24:
        return Finding("FAULT", "level", "The samples never change.", "check the receiver's power and its cables.")
    level = f"{10 * math.log10(loudest.sum()):.0f} dBFS"
    gain = "the volume" if info.is_audio else "--gain"
    if any(clipped):
        return Finding(
            "FAULT",
            "level",
            f"The converter is clipping, at {level}, in {sum(clipped)} of {len(clipped)} stretches.",
            f"lower {gain} by 10 dB, or move away from the transmitter. A wrong --datatype does this too.",
        )
    # A carrier at the very centre stands still, and its modulation can then lie all along I or Q.
    steady = np.nan_to_num(info.format.to_float(capture.blocks[0].data[:_LEAST_SAMPLES, 0])).astype(np.float64)
    if loudest.max() > max(loudest.min() * 10 ** (_LOPSIDED_DB / 10), np.sum(steady.mean(axis=0) ** 2)):
        return Finding(
            "FAULT",
            "level",
            f"{'IQ'[int(loudest.argmin())]} is far weaker than {'IQ'[int(loudest.argmax())]}, so this is not true IQ.",
            "check both leads and --datatype; for an FM receiver's audio with a reference, add --audio-input.",
        )
    if info.format.dtype.kind != "f" and math.sqrt(loudest.mean()) * info.format.full_scale < _LEAST_STEPS:
        return Finding(
            "FAULT",
            "level",
            f"At {level} the samples are too small for the converter.",
            f"raise {gain} by 10 to 20 dB.",
        )
    return Finding("ok", "level", f"{level} at the loudest, within the converter's range.")


def check_gaps(capture: Capture) -> Iterator[Finding]:
    """The losses that the source reports. Silent ones show only in the switch's timing."""
    blocks = capture.blocks
    missing = [after.index - before.stop for before, after in pairwise(blocks)]
    gaps = sum(bool(count or block.uncounted) for count, block in zip(missing, blocks[1:], strict=True))
    if gaps:
        about = "about " if any(block.uncounted for block in blocks) else ""
        text = f"The source reported {gaps} gap{'s' * (gaps > 1)}, of {about}{sum(missing)} lost samples in all."
        yield Finding("FAULT", "samples", text, f"{LOSS_CURE}.")
    if capture.info.format.dtype.kind == "f":
        bad = sum(np.count_nonzero(~np.isfinite(block.data).all(axis=(1, 2))) for block in blocks)
        if bad:
            text = f"{bad} samples are lost, being NaN or infinite."
            yield Finding("FAULT", "samples", text, "check --datatype, and the program that wrote them.")
    if capture.cut_short:
        text = f"Only {capture.duration_s:.2g} s arrived: {capture.cut_short}."
        yield Finding("FAULT", "samples", text, "check the receiver's power, and its USB lead or the network.")
