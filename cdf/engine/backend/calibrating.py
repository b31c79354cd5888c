"""What the operator has switched on beside the display. One that fails says so and stops; the bearings go on."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from cdf.array.calibration import Calibration
from cdf.base.errors import InputError
from cdf.dsp.analysis import Analysis
from cdf.dsp.calibrate import Surveyor
from cdf.engine.backend.messages import Listen, News, Open, Record, Said, Status, WriteLog
from cdf.files.recorder import Recorder
from cdf.model.records import Report
from cdf.model.stream import Block
from cdf.outputs.logs import Log
from cdf.outputs.saving import check_calibration_path, replace_text
from cdf.outputs.sound import SoundFile, Speaker

CALIBRATION_S = 3.0
RECORDING, LOGGING, LISTENING, _SOUND_FILE = "recording", "logging", "listening", "the audio file"


class Outputs:
    def __init__(self, request: Open, tell: Callable[[News], None]) -> None:
        self.paths: dict[str, Path | None] = {}  # of those that are on
        self._tell = tell
        self._demodulation = request.demodulation
        self._open: dict[str, Any] = {}
        self._joining = True  # the next block would be a recording's first
        if request.sound_file:
            self._start(_SOUND_FILE, request.sound_file, SoundFile(request.sound_file, request.demodulation))

    def obey(self, command: Record | WriteLog | Listen, status: Status) -> None:
        if isinstance(command, Listen):
            self._stop(LISTENING)
            if command.on:
                self._start(LISTENING, None, Speaker(self._demodulation))
            return
        name = RECORDING if isinstance(command, Record) else LOGGING
        self._stop(name)
        if command.path and name == LOGGING:
            self._start(name, command.path, Log(None, command.path))
        elif command.path:
            recorder = Recorder(
                command.path,
                array=status.array,
                frequencies_hz=status.channels_hz,
                bandwidth_hz=status.settings.bandwidth_hz,
                window_s=status.settings.window_s,
            )
            self._joining = True
            self._start(name, command.path, recorder)

    def take_over(self, old: "Outputs") -> None:
        for name in (LOGGING, LISTENING):
            if name in old._open:
                self._start(name, old.paths.pop(name), old._open.pop(name))

    def record(self, block: Block, doubted: bool) -> None:
        """A replay trusts the sample index, so a recording that begins after the count was `doubted` must say so."""
        self._write(RECORDING, replace(block, uncounted=True) if doubted and self._joining else block)
        self._joining = RECORDING not in self._open

    def log(self, report: Report) -> None:
        self._write(LOGGING, report.bearings)

    def hear(self, analysis: Analysis, aloud: Analysis | None) -> None:
        self._write(_SOUND_FILE, analysis)
        if aloud:
            self._write(LISTENING, aloud)

    def close(self) -> None:
        for name in list(self._open):
            self._stop(name)

    def _start(self, name: str, path: Path | None, output: object) -> None:
        self._open[name], self.paths[name] = output, path

    def _write(self, name: str, what: object) -> None:
        if name in self._open:
            with self._guarded(name):
                self._open[name].write(what)

    def _stop(self, name: str, quietly: bool = False) -> None:
        if name in self._open:
            path = self.paths.pop(name)
            with self._guarded(name):
                self._open.pop(name).close()
                if path and not quietly:
                    self._tell(Said(f"{name} has stopped; it is in {path}"))

    @contextmanager
    def _guarded(self, name: str) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            self._tell(Said(f"{name} has stopped: {error}", is_error=True))
            self._stop(name, quietly=True)


class Calibrating:
    """A few seconds on a transmitter whose bearing is known."""

    def __init__(self, status: Status, bearing_deg: float, path: Path, frequency_hz: float | None) -> None:
        if status.array is None:
            raise InputError("choose the array first")
        check_calibration_path(path, overwrite=True)
        self.frequency_hz = frequency_hz
        self.done = 0.0  # from 0 to 1
        self._surveyor = Surveyor(status.array, bearing_deg)
        self._path = path
        self._old = status.settings.calibration

    def hear(self, analysis: Analysis) -> None:
        self._surveyor.hear(analysis.only(self.frequency_hz))
        self.done = min(1.0, round(self.done + analysis.window.duration_s / CALIBRATION_S, 9) + 1e-9)

    def finish(self) -> tuple[Calibration, str]:
        """Saves it, and gives it with what the operator should know."""
        calibration = self._surveyor.calibration(self.frequency_hz)
        if self._old and self._old.audio_turn_deg and calibration.audio_turn_deg is not None:
            # The bearings that were heard had the old turn in them.
            turn_deg = math.remainder(calibration.audio_turn_deg + self._old.audio_turn_deg, 360)
            calibration = msgspec.structs.replace(calibration, audio_turn_deg=round(turn_deg, 2))
        replace_text(self._path, calibration.text())
        return calibration, "; ".join([f"calibrated, and saved as {self._path}", *self._surveyor.remarks])
