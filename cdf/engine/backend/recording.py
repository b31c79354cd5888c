"""Recording what a display is hearing, so that it replays as it was heard."""

from pathlib import Path

from cdf.engine.backend.messages import Status
from cdf.engine.engine import Engine
from cdf.files.recorder import Recorder
from cdf.outputs.relays import SampleRelay


def recording_of(engine: Engine, status: Status, path: Path) -> SampleRelay:
    recorder = Recorder(
        path,
        array=status.array,
        frequencies_hz=() if status.settings.scanning else status.channels_hz,
        bandwidth_hz=status.settings.bandwidth_hz,
        window_s=status.settings.window_s,
    )
    return SampleRelay(recorder, lambda: engine.pipeline.timer.doubted, lambda: engine.pipeline.settings)
