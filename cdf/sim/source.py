"""A scene as a source of blocks, and the truth about it."""

import math
import time
from collections.abc import Generator, Iterator
from typing import Any

import msgspec

from cdf.model.stream import Block, End, Event, Source, StreamInfo, paced, unix_time_ns
from cdf.sim.drive import Drive
from cdf.sim.receiver import render
from cdf.sim.scene import Scene


class SceneSource(Source):
    """An endless scene runs in real time and starts now; one with a duration runs as fast as it can."""

    info: StreamInfo

    def __init__(self, scene: Scene, name: str = "scene") -> None:
        self.name = name
        self.duration_s = scene.duration_s
        self.live = scene.duration_s is None
        self._scene = scene
        self._drive = Drive(scene, scene.route) if scene.route else None
        rate_hz = scene.receiver.sample_rate_hz
        self.info = StreamInfo(
            sample_rate_hz=rate_hz,
            centre_hz=scene.receiver.centre_hz,
            datatype=scene.receiver.datatype,
            channels=2 if scene.array.switch.sync == "reference" or scene.has_twin_channel else 1,
            start_time_ns=None if scene.start_time is None else unix_time_ns(scene.start_time),
            array=scene.array,
            frequencies_hz=scene.frequencies_hz,
        )
        # The runs of samples that survive: first and stop in true samples, and the index given to the first.
        self._runs: list[tuple[int, float, int]] = []
        total = math.inf if scene.duration_s is None else round(scene.duration_s * rate_hz)
        first = hidden = 0
        for loss in sorted(scene.losses, key=lambda loss: loss.at_s):
            cut = max(first, round(loss.at_s * rate_hz))
            self._runs.append((first, min(cut, total), first - hidden))
            first, hidden = cut + loss.samples, hidden + (0 if loss.reported else loss.samples)
        self._runs.append((first, total, first - hidden))

    def events(self) -> Generator[Event, None, None]:
        if self.live:
            started = msgspec.structs.replace(self.info, start_time_ns=self.info.start_time_ns or time.time_ns())
            yield from paced(self.blocks(started))
        else:
            yield from self.blocks(self.info)
            yield End()

    def events_from(self, start_s: float) -> Generator[Event, None, None]:
        """What came before is not simulated, so the noise differs from that of a run from the start."""
        if self.live or self._scene.losses:
            yield from super().events_from(start_s)
        else:
            yield from self.blocks(self.info, round(start_s * self.info.sample_rate_hz))
            yield End()

    def blocks(self, info: StreamInfo, done: int = 0) -> Iterator[Block]:
        drive = self._drive
        for data in render(drive.loudest(), drive.at, done) if drive else render(self._scene, start=done):
            pose = drive.pose((done + len(data) / 2) / info.sample_rate_hz) if drive else None
            for first, stop, index in self._runs:
                start, end = max(first, done), int(min(stop, done + len(data)))
                if start < end:
                    yield Block(info, index + start - first, data[start - done : end - done], pose=pose)
            done += len(data)
            if done >= self._runs[-1][1]:
                return

    def annotations(self) -> list[dict[str, Any]]:
        """One SigMF annotation for each transmission, placed by the samples that reach the file."""
        rate_hz = self.info.sample_rate_hz

        def position(at_s: float) -> int:
            return int(sum(max(0, min(stop, round(at_s * rate_hz)) - first) for first, stop, _ in self._runs))

        found: list[dict[str, Any]] = [
            {
                "core:sample_start": position(on_s),
                "core:sample_count": position(off_s) - position(on_s),
                "core:label": emitter.modulation,
                "cdf:frequency_hz": emitter.frequency_hz,
                "cdf:bearing_deg": round((heard.bearing_deg + emitter.turn_deg_per_s * on_s) % 360, 6),
                "cdf:turn_deg_per_s": emitter.turn_deg_per_s,
                "cdf:elevation_deg": emitter.elevation_deg,
                "cdf:cn0_dbhz": heard.cn0_dbhz,
            }
            for number, emitter in enumerate(self._scene.emitters)
            for on_s, off_s in emitter.transmissions(0, self.duration_s or 0)
            for heard in [self._drive.at(on_s).emitters[number] if self._drive else emitter]
        ]
        return sorted(found, key=lambda annotation: annotation["core:sample_start"])
