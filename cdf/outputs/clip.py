"""One clip: its samples as they come, and then its recording and its sound."""

import bisect
import dataclasses
import json
import wave
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.base.errors import InputError, file_errors
from cdf.dsp.condition.channel import Baseband, Channel
from cdf.dsp.condition.windows import Windower
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.listen import AUDIO_RATE_HZ, Listener
from cdf.dsp.timing.slots import Timing
from cdf.dsp.waves.estimate import Estimate
from cdf.files import stored_settings
from cdf.files.recorder import Recorder
from cdf.files.sigmf_meta import META
from cdf.model.records import AMBIGUOUS, OVERLOAD, RESYNC, Bearing
from cdf.model.settings import Settings
from cdf.model.stream import Block, StreamInfo, array_in_use, bandwidth_in_use_hz, window_in_use_s
from cdf.outputs.clip_cut import Cut, stored
from cdf.outputs.clip_folder import MARK, ClipFolder, on_disk

_OF_A_CHANNEL = ("method", "differences", "law", "harmonic", "emitters")  # a band's signals have no use for these
_HEADER_BYTES, _CAPTURE_BYTES = 8192, 512  # of the metadata, at most, apart from its settings
_UNHEARD = 0.25  # of the volume, while the squelch was shut: a weak start can be made out, and hiss does not deafen


@dataclass(frozen=True, eq=False)
class Heard:
    """One window of the transmission."""

    bearing: Bearing
    timing: Timing | None
    estimate: Estimate | None


class Clip:
    """Its sample 0 is its own first. `add` and `write` may run on another thread than the one that made it."""

    def __init__(self, stem: str, info: StreamInfo, index: int, settings: Settings, demodulation: str) -> None:
        array = array_in_use(settings, info)
        assert array  # or there would have been no bearing
        self.stem, self._info, self._array, self._settings = stem, info, array, settings
        self._start_s, self._demodulation = index / info.sample_rate_hz, demodulation
        self._cut: Cut | None = None
        self._pieces: list[Block] = []

    def plan(self, heard: list[Heard]) -> Cut | None:
        """From its first windows. It stays whole if a replay needs the rest of the capture to doubt what cdf did."""
        info, array, bearings = self._info, self._array, [each.bearing for each in heard]
        is_doubtful = any(OVERLOAD in each.flags for each in bearings) or all(AMBIGUOUS in b.flags for b in bearings)
        if not (is_doubtful or info.is_audio or info.channels > 1) and array.is_plain:
            dwell_s = array.dwell_s(info.sample_rate_hz)
            cut = Cut(info, dwell_s, len(array.sequence), bearings[0].frequency_hz or 0, self._width_hz(heard))
            self._cut = cut if cut.saves_room else None
        return self._cut

    def add(self, blocks: list[Block]) -> None:
        for block in blocks:
            data = self._cut.of(block) if self._cut else block.data
            index = self._pieces[-1].stop if self._pieces else 0
            self._pieces.append(dataclasses.replace(block, index=index, data=data))

    def write(self, folder: ClipFolder, heard: list[Heard], stop_s: float, is_counted: bool) -> None:
        """Up to `stop_s` of the source. Unless it `is_counted`, the first aerial was in doubt at some time in it."""
        timing = next((each.timing for each in heard if each.timing and RESYNC not in each.timing.flags), None)
        blocks = self._blocks(heard[0].bearing, stop_s, timing if is_counted else None)
        if not blocks:
            return
        rate_hz, sound = self._sound(blocks, heard)
        settings, states = blocks[0].settings, {(each.pose, each.gain_db, each.gain_changing) for each in blocks}
        meta_bytes = _HEADER_BYTES + len(json.dumps(stored_settings.changes(settings or Settings())))
        meta_bytes += _CAPTURE_BYTES * (len(blocks) if len(states) > 1 else 1)
        sizes = meta_bytes, sum(each.data.nbytes for each in blocks), sound.nbytes + _CAPTURE_BYTES
        folder.make_room(sum(map(on_disk, sizes)))
        path = folder.path / f"{self.stem}.wav"
        recorder = Recorder(folder.path / (self.stem + META), array=None, frequencies_hz=(), description=MARK)
        if path.exists():
            raise InputError(f"cannot write {path}: it exists")
        try:
            with recorder:
                for block in blocks:
                    recorder.write(block)
            with file_errors("write", path), path.open("xb") as file, wave.Wave_write(file) as wav:
                wav.setparams((1, 2, rate_hz, len(sound), "NONE", ""))
                wav.writeframes(sound.tobytes())
        except InputError:
            with suppress(OSError):
                folder.remove(self.stem)
            raise
        folder.count(self.stem)

    def _width_hz(self, heard: list[Heard]) -> float:
        measured_hz = (each.bearing.bandwidth_hz or 0 for each in heard)
        return max(bandwidth_in_use_hz(self._settings, self._info), *measured_hz)

    def _blocks(self, first: Bearing, stop_s: float, counted: Timing | None) -> list[Block]:
        info, pieces, self._pieces = self._cut.info if self._cut else self._info, self._pieces, []
        count = min(round((stop_s - self._start_s) * info.sample_rate_hz), pieces[-1].stop if pieces else 0)
        if count <= 0:
            return []
        data: NDArray[Any] = np.concatenate([piece.data for piece in pieces])[:count]
        datatype, data = stored(data) if self._cut else (info.datatype, data)
        settings = self._for_replay(first)
        info = replace(
            info,
            datatype=datatype,
            start_time_ns=info.start_time_ns and info.start_time_ns + round(self._start_s * 1e6) * 1000,
            run="",
            array=self._array_for(info, counted),
            frequencies_hz=settings.frequencies_hz,
            loose_start=False,
            unclocked=False,
            bandwidth_hz=settings.bandwidth_hz,
            window_s=settings.window_s,
        )
        return [
            dataclasses.replace(
                piece,
                info=info,
                data=data[piece.index : piece.stop],
                uncounted=counted is None and not piece.index and self._array.switch.sync == "clocked",
                settings=settings,
            )
            for piece in pieces
            if piece.index < min(count, piece.stop)
        ]

    def _for_replay(self, first: Bearing) -> Settings:
        """Those that it was heard with, for its own channel alone."""
        settings, hz = self._settings, first.frequency_hz
        method = {} if first.signal else {name: getattr(settings, name) for name in _OF_A_CHANNEL}
        return Settings(
            frequencies_hz=(hz,) if hz else (),
            bandwidth_hz=None if first.signal else settings.bandwidth_hz or self._info.bandwidth_hz,
            window_s=window_in_use_s(settings, self._info),
            squelch_db=settings.squelch_db,
            calibration=settings.calibration,
            station_name=first.station,
            channel_names=((hz, first.channel),) if hz and first.channel else (),
            **method,
        )

    def _array_for(self, info: StreamInfo, counted: Timing | None) -> Array:
        """Where only the sample count or a known transmitter gave the first aerial, the clip is told where that was."""
        array, switch = self._array, self._array.switch
        if switch.dwell_samples and self._cut:
            switch = replace(switch, dwell_samples=switch.dwell_samples / self._cut.decimation)
        if counted and switch.sync == "free" and not array.has_marker:
            switch = replace(array.with_dwell(counted.dwell_s).switch, sync="clocked")
        if switch.sync == "clocked":
            origin_s = counted.origin_s if counted else switch.offset_samples / self._info.sample_rate_hz
            dwell_s = counted.dwell_s if counted else array.dwell_s(self._info.sample_rate_hz)
            lag_s = (origin_s - self._start_s) % (dwell_s * len(array.sequence))
            switch = replace(switch, offset_samples=round(lag_s * info.sample_rate_hz, 4))
        return replace(array, switch=switch)

    def _sound(self, blocks: list[Block], heard: list[Heard]) -> tuple[int, NDArray[np.int16]]:
        """Each window's switching is undone by what the slots heard in the nearest one that gave a bearing."""
        info = blocks[0].info
        if info.is_audio:
            audio = np.concatenate([info.format.to_float(block.data[:, 0, 0]) for block in blocks])
            return round(info.sample_rate_hz), _sixteen_bits(audio)
        assert info.array and info.window_s
        hz = heard[0].bearing.frequency_hz or 0
        room_hz = info.sample_rate_hz - 2 * abs(hz - (info.centre_hz or hz))
        channel = Channel(info, info.array, hz, min(self._width_hz(heard), 0.99 * room_hz))
        baseband, listener = Baseband(channel, np.empty(0, np.complex64), 0.0), Listener(self._demodulation)
        windower, parts = Windower(info, info.window_s), [np.zeros(0, np.float32)]
        middles_s = [each.bearing.offset_s + each.bearing.duration_s / 2 - self._start_s for each in heard]
        for window in [*(window for block in blocks for window in windower.push(block)), *windower.flush()]:
            place = min(bisect.bisect(middles_s, window.start_s), len(heard) - 1)
            timing, estimate = heard[place].timing, heard[place].estimate
            if estimate and estimate.slot_phasors is None:  # the paper's own systems leave the switching in
                estimate = dataclasses.replace(estimate, slot_phasors=info.array.live.astype(np.complex128))
            timing = timing and dataclasses.replace(timing, origin_s=timing.origin_s - self._start_s)
            audio = listener.hear(Analysis(window, timing, [baseband], [[estimate] if estimate else []]))[:, 0]
            is_on_air = middles_s[0] - info.window_s < window.middle_s < middles_s[-1] + info.window_s
            parts.append(audio if is_on_air else audio * np.float32(_UNHEARD))
        return AUDIO_RATE_HZ, _sixteen_bits(np.concatenate(parts))


def _sixteen_bits(audio: NDArray[np.float32]) -> NDArray[np.int16]:
    return np.asarray(np.nan_to_num(audio).clip(-1, 1) * 32767, np.int16)
