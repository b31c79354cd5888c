"""--clips: deciding which samples belong to each transmission. The cutting and the writing are errands."""

import dataclasses
import logging
import math
import os
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from cdf.base.errors import InputError
from cdf.dsp.condition.windows import Window
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.listen import AUDIO_RATE_HZ
from cdf.dsp.waves.estimate import Estimate
from cdf.files.sigmf_meta import META
from cdf.model.records import OVERLOAD, RELATIVE, Bearing, Report, subject
from cdf.model.settings import NAME_PATTERN, Settings
from cdf.model.stream import Block, End, Event, Idle
from cdf.model.transmissions import Grouper, Transmission
from cdf.outputs.clip import Clip, Heard
from cdf.outputs.clip_folder import ClipFolder
from cdf.outputs.errands import Errands
from cdf.outputs.output import Output

BEFORE_S, AFTER_S = 0.5, 0.2
LONGEST_S = 20.0  # enough for a callsign and a voice; a stuck carrier must not push every other clip out
MOST_AT_ONCE = 16
_MOST_BYTES, _MOST_SHARE = 64_000_000, 0.5  # of one clip: in memory, and of the folder's limit
_AGAIN_S = 600.0  # a carrier that never stops gets a new clip, as it gets a new line in a log
_PLAN_AFTER_S = 1.0  # by then its width is known, and whether it is doubtful
_MOST_HELD_BYTES = 1 << 28  # of samples that wait for their window's report, or for the disk
_MOST_IDLES = 30  # about three seconds with no samples
_FLOAT_BYTES = 8  # of a sample that has been cut, until it is stored
_log = logging.getLogger("cdf")


@dataclass(eq=False)
class _Take:
    clip: Clip
    run: int
    start: int
    stop: int  # of the samples that it has so far
    latest: int  # beyond which it takes no more
    transmissions: set[Transmission] = field(default_factory=set)
    heard: list[Heard] = field(default_factory=list)
    held: list[Block] = field(default_factory=list)
    is_planned: bool = False
    is_cut: bool = False
    is_written: bool = False


class Clips(Output):
    """Transmissions that follow one another on a channel with no pause share a clip."""

    def __init__(self, folder: Path, limit_bytes: int, settings: Settings, demodulation: str, live: bool) -> None:
        if not re.fullmatch(NAME_PATTERN, str(folder.absolute())):
            raise InputError(f"a log could not hold the name of the folder {folder}; give --clips another")
        self._folder, self._errands = ClipFolder(folder, limit_bytes), Errands("clips", live)
        self._most_bytes = min(_MOST_BYTES, _MOST_SHARE * limit_bytes)
        self._settings, self._demodulation = settings, demodulation
        self._grouper = Grouper(_AGAIN_S)
        self._blocks: deque[tuple[int, Block]] = deque()  # each with the number of its unbroken run
        self._last: Block | None = None
        self._run = self._held_bytes = self._idles = self._missed = 0
        self._takes: dict[float | None, _Take] = {}
        self._analysis: Analysis | None = None
        self._stems: list[str | None] = []  # for each bearing of the latest report
        self._doubted = (0, 0)  # the run and the sample up to which the first aerial was last in doubt
        self._has_warned = False

    def pointer(self, log_folder: Path) -> Callable[[Report], Report]:
        """Gives the latest report with each bearing's clip, as a path from that folder."""
        try:
            way = Path(os.path.relpath(self._folder.path.resolve(), log_folder.resolve())).as_posix()
        except ValueError:  # on another drive
            way = self._folder.path.resolve().as_posix()
        way = way if re.match(r"[\w./]", way) else f"./{way}"  # or a spreadsheet might take it for a formula

        def with_clips(report: Report) -> Report:
            if not any(self._stems):
                return report
            pairs = zip(report.bearings, self._stems, strict=True)
            return replace(report, bearings=tuple(replace(b, clip=stem and f"{way}/{stem}{META}") for b, stem in pairs))

        return with_clips

    def take(self, event: Event | Analysis) -> None:
        self._idles = self._idles + 1 if isinstance(event, Idle) else 0
        if isinstance(event, Block):
            self._keep(event)
        elif isinstance(event, Analysis):
            self._analysis = event
        elif isinstance(event, Report):
            analysis, self._analysis, self._stems = self._analysis, None, []
            if analysis:
                self._hear(analysis, event)
            elif event.bearings and not self._has_warned:
                self._has_warned = True
                _log.warning("this source brings bearings but no samples, so give --clips where they are found")
        elif isinstance(event, End) or self._idles == _MOST_IDLES:
            self._finish_all()
            self._last = None if isinstance(event, End) else self._last

    def close(self, hurried: bool = False) -> None:
        try:
            self._finish_all()
            self._errands.close(hurried)
        finally:
            self._folder.close()
        if self._missed:
            _log.warning("%d transmission(s) got no clip, or only part of one", self._missed)

    def _keep(self, block: Block) -> None:
        last, self._last = self._last, block
        self._run += last is None or block.uncounted or block.index != last.stop or block.info != last.info
        self._blocks.append((self._run, block))
        self._held_bytes += block.data.nbytes
        while self._held_bytes > _MOST_HELD_BYTES:
            self._held_bytes -= self._blocks.popleft()[1].data.nbytes

    def _hear(self, analysis: Analysis, report: Report) -> None:
        window = analysis.window
        runs = [n for n, each in self._blocks if each.index < window.stop <= each.stop and each.info == window.info]
        if not runs:
            return
        run, ended = runs[-1], self._grouper.add(report)
        if report.bearings and analysis.timing and RELATIVE in analysis.timing.flags:
            self._doubted = run, window.stop
        for whose, take in list(self._takes.items()):
            take.transmissions.difference_update(ended)
            if take.run != run or not take.transmissions:
                self._finish(self._takes.pop(whose))
        for bearing, transmission in zip(report.bearings, self._grouper.on_air, strict=True):
            found = self._take_for(bearing, transmission, window, run)
            self._stems.append(found.clip.stem if found else None)
            if found and not found.is_written and not (found.heard and found.heard[-1].timing is analysis.timing):
                found.heard.append(Heard(bearing, analysis.timing, _estimate_of(bearing, analysis)))
        for take in self._takes.values():
            if not take.is_written:
                self._extend(take, window)
        oldest = run, window.stop - _before(window) - len(window.data)
        while (self._blocks[0][0], self._blocks[0][1].stop) <= oldest:
            self._held_bytes -= self._blocks.popleft()[1].data.nbytes

    def _take_for(self, bearing: Bearing, transmission: Transmission, window: Window, run: int) -> _Take | None:
        take = self._takes.get(whose := subject(bearing))
        if take and (
            transmission not in take.transmissions if take.is_written else take.is_cut and OVERLOAD in bearing.flags
        ):
            others = take.transmissions
            self._finish(self._takes.pop(whose))
            take = None
        else:
            others = set()
        if take is None:
            if sum(not each.is_written for each in self._takes.values()) >= MOST_AT_ONCE or self._is_behind():
                self._miss(transmission.first is bearing)
                return None
            start = max(window.index - _before(window), next(each.index for n, each in self._blocks if n == run))
            stem = self._folder.new_stem(bearing.time, bearing.offset_s, bearing.frequency_hz)
            clip = Clip(stem, window.info, start, self._settings, self._demodulation)
            take = self._takes[whose] = _Take(clip, run, start, start, 0, others)
            take.latest = start + self._room(window, window.info.sample_bytes)
        take.transmissions.add(transmission)
        return take

    def _room(self, window: Window, bytes_a_sample: float) -> int:
        """How many of the source's samples a clip may take in."""
        rate_hz = window.info.sample_rate_hz
        sound_bytes = 2 if window.info.is_audio else 2 * AUDIO_RATE_HZ / rate_hz
        return int(min(LONGEST_S * rate_hz, self._most_bytes / (bytes_a_sample + sound_bytes)))

    def _extend(self, take: _Take, window: Window) -> None:
        is_due = window.stop - take.start > (BEFORE_S + _PLAN_AFTER_S) * window.info.sample_rate_hz
        if not take.is_planned and (is_due or window.stop >= take.latest):
            take.is_planned = True
            if cut := take.clip.plan(take.heard):
                take.is_cut, take.latest = True, take.start + self._room(window, _FLOAT_BYTES / cut.decimation)
        stop = min(window.stop, take.latest)
        for run, block in self._blocks:
            if run == take.run and block.index <= take.stop < min(block.stop, stop):
                data = block.data[take.stop - block.index : stop - block.index]
                take.held.append(dataclasses.replace(block, index=take.stop, data=data))
                take.stop += len(data)
        if take.is_planned:
            self._hand_on(take)
        if take.stop < window.stop or self._is_behind():
            self._miss(take.stop < take.latest)
            self._finish(take)

    def _hand_on(self, take: _Take) -> None:
        blocks, take.held = take.held, []
        self._errands.put(partial(take.clip.add, blocks), sum(block.data.nbytes for block in blocks))

    def _finish(self, take: _Take) -> None:
        if take.is_written or not take.heard:
            return
        if not take.is_planned:
            take.clip.plan(take.heard)
        take.is_written, last = True, take.heard[-1].bearing
        self._hand_on(take)
        stop_s, is_counted = last.offset_s + last.duration_s + AFTER_S, self._doubted <= (take.run, take.start)
        self._errands.put(partial(take.clip.write, self._folder, take.heard, stop_s, is_counted))

    def _finish_all(self) -> None:
        self._grouper.finish()
        while self._takes:
            self._finish(self._takes.pop(next(iter(self._takes))))

    def _is_behind(self) -> bool:
        return self._errands.backlog > _MOST_HELD_BYTES

    def _miss(self, counts: bool) -> None:
        if counts and not self._missed:
            _log.warning("some clips are being left out: the disk is too slow, or over %d are wanted", MOST_AT_ONCE)
        self._missed += counts


def _before(window: Window) -> int:
    """Whole windows, so that a replay's are the same ones."""
    return len(window.data) * math.ceil(BEFORE_S / window.duration_s - 1e-3)


def _estimate_of(bearing: Bearing, analysis: Analysis) -> Estimate | None:
    """Only what its sound needs, since the rest holds on to the whole window."""
    if bearing.signal and analysis.band:
        found = [each.estimate for each in analysis.band.signals if each.number == bearing.signal]
    else:
        found = analysis.only(bearing.frequency_hz).estimates[0]
    best = max(found, key=lambda each: each.strength.snr_db, default=None)
    return best and Estimate(best.bearing_deg, best.sigma_deg, best.strength, slot_phasors=best.slot_phasors)
