"""Calibrating from the console, while the bearings go on."""

import math
from pathlib import Path

import msgspec

from cdf.array.calibration import Calibration
from cdf.base.errors import InputError
from cdf.calibration.bearings import Held
from cdf.calibration.listening import Listener
from cdf.calibration.survey import Surveyor
from cdf.dsp.report.analysis import Analysis
from cdf.engine.backend.messages import Calibrate, Status
from cdf.outputs.saving import check_calibration_path, replace_text

CALIBRATION_S = 3.0


class Calibrating:
    """A few seconds on a transmitter whose bearing is known, or a full circle near one whose position is."""

    def __init__(self, status: Status, command: Calibrate, path: Path, frequency_hz: float | None) -> None:
        if status.array is None:
            raise InputError("choose the array first")
        check_calibration_path(path, overwrite=True)
        self.frequency_hz = frequency_hz
        self.done = 0.0  # from 0 to 1
        self._confirmed, array = command.confirmed, status.array
        self._surveyor = Listener(array, command.place) if command.place else Surveyor(array, Held(command.bearing_deg))
        self.path = path
        self._old = status.settings.calibration

    @property
    def covered(self) -> tuple[bool, ...]:
        return tuple(self._surveyor.covered) if isinstance(self._surveyor, Listener) else ()

    def hear(self, analysis: Analysis) -> None:
        self._surveyor.hear(analysis.only(self.frequency_hz))
        if self.covered:
            self.done = sum(self.covered) / len(self.covered)
        else:
            self.done = min(1.0, round(self.done + analysis.window.duration_s / CALIBRATION_S, 9) + 1e-9)

    def finish(self) -> tuple[Calibration, str]:
        """Saves it, and gives it with what the operator should know."""
        calibration = self._surveyor.calibration(self.frequency_hz, self._confirmed, self._old)
        if not self._surveyor.helps:
            raise InputError(self._surveyor.remarks[0])
        if self._old and self._old.audio_turn_deg and calibration.audio_turn_deg is not None:
            # The bearings that were heard had the old turn in them.
            turn_deg = math.remainder(calibration.audio_turn_deg + self._old.audio_turn_deg, 360)
            calibration = msgspec.structs.replace(calibration, audio_turn_deg=round(turn_deg, 2))
        replace_text(self.path, calibration.text())
        return calibration, "; ".join([f"calibrated, and saved as {self.path}", *self._surveyor.remarks])
