"""Measuring an array on transmitters at known bearings."""

import cmath
import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from cdf.array.calibration import FORMAT, VERSION, Calibration, Leg, as_pairs
from cdf.array.geometry import Array
from cdf.array.steering import electrical_rad, horizon, steering
from cdf.base.errors import InputError
from cdf.base.units import wrap
from cdf.dsp.analysis import Analysis
from cdf.dsp.estimate import Setup
from cdf.dsp.ml.meter import Meter
from cdf.model.pose import from_front_deg
from cdf.model.records import OVERLOAD, STALE
from cdf.model.settings import Settings

_LEAST_SNR_DB = 5.0
_LEAST_CYCLES = 6
_MOST_TURN_DEG = 2.0
_ALIKE = 0.97  # correlation between two measurements of one bearing
_ALIKE_DEG = 8.0  # the same for audio
_ODD_PHASE_DEG = 60.0
_LEAST_AGREEING = 0.7
_WIDEST_GAP_DEG = 60.0  # in a survey that is to measure coupling
_RIDGES = 10.0 ** np.arange(-6, 1.0)


class Surveyor:
    """Collects what the aerials hear on each leg, from windows whose timing is in no doubt."""

    def __init__(self, array: Array, known: list[Leg] | float) -> None:
        """Legs count from the array's north. One bearing, held throughout, is true if the heading is known."""
        if array.switch.sync == "free" and not array.has_marker:
            raise InputError('with sync = "free" nothing tells one aerial from another; calibrate needs a marker')
        self._array = array
        self._legs = known if isinstance(known, list) else []
        self._bearing_deg = None if isinstance(known, list) else known
        self._meter: Meter | None = None
        self._frequency_hz: float | None = None
        self._responses: dict[Leg, list[NDArray[np.complex128]]] = defaultdict(list)  # by aerial, of unit length
        self._audio_turns: list[complex] = []
        self._doubts: set[str] = set()
        self.remarks: list[str] = []

    def hear(self, heard: Analysis) -> None:
        window, timing = heard.window, heard.timing
        if timing is None:
            return
        doubts = timing.flags | ({OVERLOAD} if window.is_clipped() else set())
        if self._bearing_deg is not None:
            pose, relative_deg = window.pose, from_front_deg(self._bearing_deg, window.pose)
            if not (self._responses or self._audio_turns):
                self._legs = [Leg(0, math.inf, relative_deg)]
            has_turned = abs(wrap(relative_deg - self._legs[0].bearing_deg, 360)) > _MOST_TURN_DEG
            doubts |= {STALE} if has_turned or (pose and pose.stale and pose.heading_deg is not None) else set()
        self._doubts |= doubts
        stop_s = window.start_s + window.duration_s
        for leg in () if doubts else self._legs:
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
                meter = self._meter = self._meter or Meter(
                    Setup(self._array, channel, Settings(squelch_db=_LEAST_SNR_DB))
                )
                during = heard.basebands[0].between(leg.start_s, min(stop_s, leg.stop_s))
                # Unknown cables may look like anything, so only the slope within a dwell can place the carrier.
                for measured in meter.measure(during, timing, lambda guess: [guess.phases_rad]):
                    response = self._array.slots_to_aerials @ measured.response.phasors
                    self._responses[leg].append(response / np.linalg.norm(response))

    def calibration(self, frequency_hz: float | None) -> Calibration:
        if self._audio_turns:
            return self._from_audio(frequency_hz)
        if not self._responses or self._frequency_hz is None:
            cause = (
                f"it was flagged {', '.join(sorted(self._doubts))}"
                if self._doubts
                else "check --frequency and the times"
            )
            raise InputError(f"no signal {_LEAST_SNR_DB:g} dB over the noise was heard with sure timing: {cause}")
        if len(self._responses) < len(self._legs):
            self.remarks.append(f"{len(self._legs) - len(self._responses)} of the survey's rows held no usable signal")
        bearings_deg = np.array([leg.bearing_deg for leg in self._responses])
        heard = np.array([_agreed(leg, responses) for leg, responses in self._responses.items()])
        positions_rad = electrical_rad(self._array.used_positions_m, self._frequency_hz)
        ideal = steering(positions_rad, horizon(np.radians(bearings_deg)))
        gains = _principal(heard / ideal)
        gains *= math.sqrt(len(gains)) * np.exp(-1j * np.angle(gains.sum()))
        matches = np.abs((heard / ideal) @ gains.conj()) / math.sqrt(len(gains))
        if np.median(matches) < 0.75:
            raise InputError(
                "the survey's bearings do not describe this recording; check them, the times, and that the "
                "aerials are numbered as the array file says"
            )
        if len(heard) == 1 and np.abs(np.angle(gains)).max() > math.radians(_ODD_PHASE_DEG):
            self.remarks.append(
                f"some phases are over {_ODD_PHASE_DEG:g}°: unless the cables differ that much, --bearing or the "
                "aerials' numbering is wrong; check the result on a second bearing"
            )
        coupling, mast = np.empty((0, 0), np.complex128), np.empty(0, np.complex128)
        around_deg = np.sort(bearings_deg % 360)
        if np.diff(around_deg, append=around_deg[0] + 360).max() <= _WIDEST_GAP_DEG and len(heard) > len(gains):
            coupling, mast = _fit_coupling(heard, ideal)
        elif len(self._legs) > 1:
            self.remarks.append(
                f"only cable gains were fitted: coupling needs more than {len(gains)} bearings all round the "
                f"compass, with no gap over {_WIDEST_GAP_DEG:g}°"
            )
        try:
            return Calibration(
                format=FORMAT,
                version=VERSION,
                array=self._array,
                frequency_hz=self._frequency_hz,
                gains=as_pairs(gains),
                coupling=tuple(map(as_pairs, coupling)),
                mast=as_pairs(mast),
            )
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
            format=FORMAT, version=VERSION, array=self._array, frequency_hz=frequency_hz, audio_turn_deg=turn_deg
        )


def _principal(rows: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The unit vector that the rows are multiples of, as nearly as can be."""
    return np.asarray(np.linalg.svd(rows, full_matrices=False)[2][0], np.complex128)


def _agreed(leg: Leg, responses: list[NDArray[np.complex128]]) -> NDArray[np.complex128]:
    rows = np.array(responses)
    alike = np.abs(rows @ rows[:: len(rows) // 200 + 1].conj().T) > _ALIKE
    agreeing = rows[alike[:, alike.sum(axis=0).argmax()]]
    if len(agreeing) < _LEAST_AGREEING * len(rows):
        raise InputError(
            f"the signal said to be at {leg.bearing_deg:g}° does not come from one direction throughout; "
            "use --duration or --survey to name the stretch in which it does"
        )
    return _principal(agreeing)


def _fit_coupling(
    heard: NDArray[np.complex128], ideal: NDArray[np.complex128]
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """Least squares for β_i·h_i = coupling·a_i + mast, where each leg i has an unknown level and phase β_i.

    For given β each aerial's row is a ridge regression, with its own gain unpenalised. What that leaves is a
    quadratic form in β, least along its lowest eigenvector. The ridge that best predicts each leg from the
    others is used.
    """
    legs, count = heard.shape
    design = np.column_stack([ideal, np.ones(legs)])
    gram = design.conj().T @ design
    fits = []
    for ridge in _RIDGES * legs:
        solvers = [
            np.linalg.solve(gram + ridge * np.diag(np.arange(count + 1) != k), design.conj().T) for k in range(count)
        ]
        form = np.diag(np.sum(np.abs(heard) ** 2, axis=1)) - sum(
            (heard[:, [k]].conj() * design) @ (solvers[k] * heard[:, k]) for k in range(count)
        )
        scaled = heard * np.linalg.eigh(form)[1][:, [0]] * math.sqrt(legs * count)
        rows = np.array([solver @ scaled[:, k] for k, solver in enumerate(solvers)])
        leverage = np.array([np.einsum("ik,ki->i", design, solver).real for solver in solvers]).T
        fits.append((float(np.sum(np.abs((scaled - design @ rows.T) / (1 - leverage)) ** 2)), rows))
    rows = min(fits, key=lambda fit: fit[0])[1]
    rows = rows * np.exp(-1j * np.angle(rows.trace()))
    return rows[:, :count], rows[:, count]
