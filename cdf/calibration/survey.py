"""Collecting what the aerials hear from each known bearing."""

import cmath
import math
from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import FORMAT, Calibration, Leg
from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.calibration.bearings import Known, Listed
from cdf.calibration.choice import Chooser
from cdf.calibration.models import principal
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.channel import ChannelMeter
from cdf.dsp.report.analysis import Analysis
from cdf.model.records import OVERLOAD
from cdf.model.settings import Settings

_LEAST_SNR_DB = 5.0
_LEAST_CYCLES = 6
_ALIKE = 0.97  # correlation between two measurements of one bearing
_ALIKE_DEG = 8.0  # the same for audio
_LEAST_AGREEING = 0.7


class Surveyor:
    """It uses only windows whose timing is in no doubt."""

    def __init__(self, array: Array, known: Known) -> None:
        if array.switch.sync == "free" and not array.has_marker:
            raise InputError(
                'with sync = "free" nothing tells one aerial from another; calibrating needs an all-off slot'
            )
        self._array, self._known = array, known
        self._meter: ChannelMeter | None = None
        self._frequency_hz: float | None = None
        self._responses: dict[Leg, list[NDArray[np.complex128]]] = defaultdict(list)  # by aerial, of unit length
        self._audio_turns: list[complex] = []
        self._doubts: Counter[str] = Counter()
        self.remarks: list[str] = []
        self.helps = True

    def hear(self, heard: Analysis) -> None:
        window, timing = heard.window, heard.timing
        if timing is None:
            return
        flags = timing.flags | ({OVERLOAD} if window.is_clipped() else set())
        legs = f"it was flagged {', '.join(sorted(flags))}" if flags else self._known.during(window)
        if isinstance(legs, str):
            self._doubts[legs] += 1
            return
        stop_s = window.start_s + window.duration_s
        for leg in legs:
            if not heard.basebands:
                if leg.start_s - 1e-6 <= window.start_s and stop_s <= leg.stop_s + 1e-6:
                    turns_deg = [
                        leg.bearing_deg - e.bearing_deg for e in heard.estimates[0] if e.sigma_deg < 3 and not e.flags
                    ]
                    self._audio_turns += [cmath.rect(1, math.radians(turn_deg)) for turn_deg in turns_deg]
            elif (
                min(stop_s, leg.stop_s) - max(window.start_s, leg.start_s)
                >= _LEAST_CYCLES * timing.slots * timing.dwell_s
            ):
                channel = heard.basebands[0].channel
                self._frequency_hz = channel.frequency_hz
                meter = self._meter = self._meter or ChannelMeter(
                    Setup(self._array, channel, Settings(squelch_db=_LEAST_SNR_DB))
                )
                during = heard.basebands[0].between(leg.start_s, min(stop_s, leg.stop_s))
                # Unknown cables may look like anything, so only the slope within a dwell can place the carrier.
                for measured in meter.measure(during, timing):
                    response = self._array.slots_to_aerials @ measured.response.phasors
                    self._responses[leg].append(response / np.linalg.norm(response))

    def calibration(self, frequency_hz: float | None, confirmed: bool, earlier: Calibration | None) -> Calibration:
        """It keeps the other bands of an earlier one."""
        if self._audio_turns:
            return self._from_audio(frequency_hz)
        if not self._responses or self._frequency_hz is None:
            cause = self._doubts.most_common(1)[0][0] if self._doubts else "check --frequency and the times"
            raise InputError(
                f"no signal {_LEAST_SNR_DB:g} dB over the noise was heard while the switch's timing was known: {cause}"
            )
        if isinstance(self._known, Listed) and (missed := len(self._known.legs) - len(self._responses)):
            self.remarks.append(f"{missed} of the survey's rows held no usable signal")
        heard = np.array([_agreed(leg, responses) for leg, responses in self._responses.items()])
        bearings_deg = np.array([leg.bearing_deg for leg in self._responses], np.float64)
        try:
            choice = Chooser(self._array, self._frequency_hz, bearings_deg, heard).choose(confirmed)
            self.remarks += choice.remarks
            self.helps = choice.helps
            return Calibration.of(self._array, choice.band, earlier)
        except ValueError as error:
            raise InputError(str(error)) from error

    def _from_audio(self, frequency_hz: float | None) -> Calibration:
        turns = np.array(self._audio_turns)
        close = np.abs(np.angle(turns[:, None] / turns[:: len(turns) // 500 + 1])) < math.radians(_ALIKE_DEG)
        agreeing = turns[close[:, close.sum(axis=0).argmax()]]
        if len(agreeing) < _LEAST_AGREEING * len(turns):
            raise InputError("the bearing does not hold steady; use --survey to name the stretches in which it does")
        turn_deg = round(math.degrees(cmath.phase(agreeing.sum())), 2)
        return Calibration(
            format=FORMAT, version=1, array=self._array, frequency_hz=frequency_hz, audio_turn_deg=turn_deg
        )


def _agreed(leg: Leg, responses: list[NDArray[np.complex128]]) -> NDArray[np.complex128]:
    rows = np.array(responses)
    alike = np.abs(rows @ rows[:: len(rows) // 200 + 1].conj().T) > _ALIKE
    agreeing = rows[alike[:, alike.sum(axis=0).argmax()]]
    if len(agreeing) < _LEAST_AGREEING * len(rows):
        raise InputError(
            f"the signal said to be at {leg.bearing_deg:g}° does not come from one direction throughout; "
            "use --duration or --survey to name the stretch in which it does"
        )
    return principal(agreeing)
