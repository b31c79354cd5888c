"""The calibration file: how a real array departs from the one that its array file describes.

For a wave that would give ideal aerials the phasors a, and 1 at the centre, the real ones give
h = coupling·a + mast. A calibration from one bearing has gains alone: coupling = diag(gains), and no mast.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.base.documents import convert, read_json, require_version
from cdf.base.errors import InputError
from cdf.base.units import MAX_FREQUENCY_HZ, format_frequency

FORMAT, VERSION = "cdf-calibration", 1
_MAX_BYTES = 4 << 20
_DISTANT = 0.02  # of the frequency: a metre's difference in cable moves by about 5° in that, at 2 m
_WORST_CONDITION = 100.0

_Part = Annotated[float, Meta(ge=-1e3, le=1e3)]
_Vector = tuple[tuple[_Part, _Part], ...]  # of (real, imaginary)


@dataclass(frozen=True)
class Leg:
    """A stretch of a survey in which the transmitter stood at one bearing."""

    start_s: float
    stop_s: float
    bearing_deg: float


def as_pairs(values: NDArray[np.complex128]) -> _Vector:
    return tuple((round(value.real, 6), round(value.imag, 6)) for value in values.tolist())


def _complex(pairs: _Vector | tuple[_Vector, ...]) -> NDArray[np.complex128]:
    return np.asarray(np.array(pairs) @ np.array([1, 1j]))


class Calibration(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Vectors have one entry for each aerial that the sequence uses, in order of number."""

    format: str
    version: int
    array: Array
    frequency_hz: Annotated[float, Meta(gt=0, le=MAX_FREQUENCY_HZ)] | None
    gains: _Vector = ()
    coupling: tuple[_Vector, ...] = ()
    mast: _Vector = ()
    audio_turn_deg: Annotated[float, Meta(ge=-360, le=360)] | None = None  # added to bearings from FM audio

    def __post_init__(self) -> None:
        if self.audio_turn_deg is not None:
            return
        count = len(self.array.used_aerials)
        rows = [self.gains, *([self.coupling, *self.coupling, self.mast] if self.coupling or self.mast else [])]
        if any(len(row) != count for row in rows):
            raise ValueError(f"gains, coupling and mast must each have an entry for all {count} aerials")
        if not max(np.linalg.cond(self.coupling_matrix), np.linalg.cond(np.diag(self.gain_vector))) < _WORST_CONDITION:
            raise ValueError("an aerial is dead or hears the same as another; mend it, or leave it out of sequence")

    @property
    def gain_vector(self) -> NDArray[np.complex128]:
        return _complex(self.gains)

    @property
    def coupling_matrix(self) -> NDArray[np.complex128]:
        return _complex(self.coupling) if self.coupling else np.diag(self.gain_vector)

    @property
    def mast_vector(self) -> NDArray[np.complex128]:
        return _complex(self.mast)

    def check(self, array: Array, is_audio: bool, frequencies_hz: list[float]) -> list[str]:
        """Refuse another set-up. Gives warnings for the operator."""
        ours, theirs = self.array.positions_m, array.positions_m
        if ours.shape != theirs.shape or np.abs(ours - theirs).max() > 1e-4 or self.array.sequence != array.sequence:
            raise InputError(
                "the calibration was made for another array (its aerials' number, places or order differ); "
                "run `cdf calibrate` on this one"
            )
        if is_audio != (self.audio_turn_deg is not None):
            made, given = ("IQ", "audio") if is_audio else ("audio", "IQ")
            raise InputError(f"the calibration was made from {made} and this source is {given}; calibrate again")
        if is_audio and abs(self.array.dwell_s(48e3) / array.dwell_s(48e3) - 1) > _DISTANT:  # the turn is delay × rate
            raise InputError("the calibration was made at another rotation rate; calibrate again")
        made_hz = self.frequency_hz
        distant = [format_frequency(hz) for hz in frequencies_hz if made_hz and abs(hz / made_hz - 1) > _DISTANT]
        if not made_hz or not distant:
            return []
        return [
            f"warning: the calibration was made at a frequency of {format_frequency(made_hz)} and may not hold at "
            f"{', '.join(distant[:4])}; calibrate nearer the channel"
        ]

    def text(self) -> str:
        fields = msgspec.to_builtins(self)
        return "{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items()) + "\n}\n"


def load_calibration(path: Path) -> Calibration:
    document = read_json(path, _MAX_BYTES)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a calibration file; `cdf calibrate` makes one")
    require_version(path, document.get("version"), VERSION)
    return convert(document, Calibration, path)
