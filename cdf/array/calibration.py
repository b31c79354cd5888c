"""The calibration file: how a real array departs from the one that its array file describes.

For a wave that would give ideal aerials the phasors a, and 1 at the centre, the real ones give

    h_k = (coupling·a)_k + mast_k + a_k·Σ_m ripple_km·e^{j·m·bearing},   for m from −M to M.

The ripple is whatever else depends on direction, such as a roof's edges. A calibration from one bearing has gains
alone: coupling = diag(gains). Version 2 added the ripple and the other bands, and version 3 what learning needs.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from cdf.array.geometry import Array
from cdf.base.documents import convert, read_json, require_version
from cdf.base.errors import InputError
from cdf.base.units import MAX_FREQUENCY_HZ, format_frequency

FORMAT, VERSION = "cdf-calibration", 3
MOST_HARMONICS = 41
_MOST_BANDS, MOST_LEARNT = 32, 16
SECTORS = 24  # of the compass, clockwise from the array's north
LEAST_SECTORS = 5  # to learn from. The looks of one may share a wall, so it is sectors that count as evidence.
_MAX_BYTES = 32 << 20
_DISTANT = 0.02  # of the frequency: a metre's difference in cable moves by about 5° in that, at 2 m
WORST_CONDITION = 100.0

_Part = Annotated[float, Meta(ge=-1e3, le=1e3)]
_Vector = tuple[tuple[_Part, _Part], ...]  # of (real, imaginary)
_Count = Annotated[int, Meta(ge=0, le=1 << 30)]
_Metres = Annotated[float, Meta(ge=-2e7, le=2e7)]
_Degrees = Annotated[float, Meta(ge=0, le=360)]
_BY_SECTOR = Meta(min_length=SECTORS, max_length=SECTORS)
_Doubt = tuple[Annotated[float, Meta(ge=0, le=180)], Annotated[float, Meta(ge=0, le=1)]]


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


class Band(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What was measured on one frequency. Vectors have an entry for each aerial that the sequence uses, by number."""

    frequency_hz: Annotated[float, Meta(gt=0, le=MAX_FREQUENCY_HZ)] | None
    gains: _Vector = ()
    coupling: tuple[_Vector, ...] = ()
    mast: _Vector = ()
    ripple: tuple[Annotated[_Vector, Meta(max_length=MOST_HARMONICS)], ...] = ()
    sigma_deg: Annotated[float, Meta(ge=0, le=180)] = 0.0  # the error that it left, which no misfit would show
    doubts: Annotated[tuple[_Doubt, ...], Meta(max_length=360)] = ()  # in its place, evenly round the compass from 0°

    def doubt_at(self, bearing_deg: float) -> tuple[float, float]:
        """The sigma in degrees that it leaves a wave from there, and the share of that wave's power that it misses."""
        if not self.doubts:
            return self.sigma_deg, 0.0
        return self.doubts[round(bearing_deg / 360 * len(self.doubts)) % len(self.doubts)]

    def require_aerials(self, count: int) -> None:
        rows = [self.gains, *([self.coupling, *self.coupling, self.mast] if self.coupling or self.mast else [])]
        if any(len(row) != count for row in rows):
            raise ValueError(f"gains, coupling and mast must each have an entry for all {count} aerials")
        lengths = [len(row) for row in self.ripple]
        if lengths and lengths != [lengths[0] | 1] * count:
            raise ValueError(f"ripple must have {count} rows, all of the same odd length")
        if not max(np.linalg.cond(self.coupling_matrix), np.linalg.cond(np.diag(self.gain_vector))) < WORST_CONDITION:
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

    @property
    def ripple_matrix(self) -> NDArray[np.complex128]:
        return _complex(self.ripple)

    def holds_at(self, frequency_hz: float | None) -> bool:
        return not (self.frequency_hz and frequency_hz) or abs(frequency_hz / self.frequency_hz - 1) <= _DISTANT


class Look(msgspec.Struct, frozen=True, array_like=True):
    """What the aerials heard of one transmitter, at one moment."""

    bearing_deg: Annotated[float, Meta(ge=0, le=360)]  # from the array's north, as the finder had it then
    noise: Annotated[float, Meta(ge=0, le=1)]  # the variance of each aerial's value
    heard: tuple[_Part, ...]  # the real and imaginary parts of those, which have a mean power of one
    trail: Annotated[int, Meta(ge=0, le=1 << 40)]  # looks with the same number were taken of one channel, on one day
    time_s: Annotated[float, Meta(ge=0, le=1e10)]  # since the trail began
    place_m: tuple[_Metres, _Metres] | None = None  # east and north of where it began, which is not kept
    heading_deg: tuple[_Degrees, _Degrees] | None = None  # and its sigma


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    """How far the learning of one band has got. Pairs are before and after, on looks that were held back."""

    looks: Annotated[tuple[_Count, ...], _BY_SECTOR]
    sigmas_deg: Annotated[tuple[_Degrees, ...], _BY_SECTOR]  # what is still not known of the array
    placed: _Count = 0  # looks whose true bearing is known from where the transmitter proved to be
    applied: Literal["nothing", "leads", "all"] = "nothing"  # the leads are the cables and the coupling
    misfits_db: tuple[float, float] | None = None
    errors_deg: tuple[_Degrees, _Degrees] | None = None
    turn_deg: Annotated[float, Meta(ge=-180, le=180)] = 0.0  # by which all the bearings clearly exceed the true ones
    has_changed: bool = False  # the array has, and nothing has been learnt since


class Learning(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What is kept of one band from one day to the next."""

    frequency_hz: Annotated[float, Meta(gt=0, le=MAX_FREQUENCY_HZ)]
    base: Band | None = None  # the calibration that it began from
    progress: Progress | None = None
    offered: Annotated[tuple[_Count, ...], _BY_SECTOR]  # how many looks each sector's were chosen from
    looks: Annotated[tuple[Look, ...], Meta(max_length=2000)]


class Calibration(Band, frozen=True, kw_only=True, omit_defaults=True):
    """Its own fields are those of the band that was measured last."""

    format: str
    version: int
    array: Array
    audio_turn_deg: Annotated[float, Meta(ge=-360, le=360)] | None = None  # added to bearings from FM audio
    other_bands: Annotated[tuple[Band, ...], Meta(max_length=_MOST_BANDS)] = ()
    learning: Annotated[tuple[Learning, ...], Meta(max_length=MOST_LEARNT)] = ()

    def __post_init__(self) -> None:
        count = len(self.array.used_aerials)
        learnt = [each.base for each in self.learning if each.base]
        for band in (*self.bands, *learnt) if self.audio_turn_deg is None else ():
            band.require_aerials(count)
        if not all(len(look.heard) == 2 * count and any(look.heard) for each in self.learning for look in each.looks):
            raise ValueError(f"each look must hold what all {count} aerials heard")

    @classmethod
    def of(cls, array: Array, band: Band, earlier: "Calibration | None" = None) -> "Calibration":
        """It keeps an earlier calibration's other bands, and is of the earliest version that can hold it."""
        return cls.holding(array, [band]).beside(earlier)

    def beside(self, earlier: "Calibration | None", with_learning: bool = True) -> "Calibration":
        """With the other bands of an earlier one."""
        bands, learning = [*self.bands], [*self.learning] if with_learning else []
        if earlier and earlier.audio_turn_deg is None and earlier.is_for(self.array):
            bands += [old for old in earlier.bands if not any(old.holds_at(new.frequency_hz) for new in self.bands)]
            kept_hz = [band.frequency_hz for band in bands[len(self.bands) :]]
            learning += [old for old in earlier.learning if old.frequency_hz in kept_hz]
        return self.holding(self.array, bands, learning[:MOST_LEARNT])

    @classmethod
    def holding(cls, array: Array, bands: Sequence[Band], learning: Sequence[Learning] = ()) -> "Calibration":
        first, *others = bands[: 1 + _MOST_BANDS]
        version = VERSION if learning or any(each.doubts for each in bands) else 2 if others or first.ripple else 1
        more: dict[str, Any] = {"other_bands": tuple(others), "learning": tuple(learning)}
        return cls(format=FORMAT, version=version, array=array, **more, **msgspec.structs.asdict(first))

    @property
    def bands(self) -> tuple[Band, ...]:
        return Band(**{name: getattr(self, name) for name in Band.__struct_fields__}), *self.other_bands

    def nearest(self, frequency_hz: float) -> Band | None:
        """What was learnt of a car on one band is worse than nothing on another, so it is not used there."""
        bands = [band for band in self.bands if not band.doubts or band.holds_at(frequency_hz)]
        return min(bands, key=lambda b: abs(math.log((b.frequency_hz or frequency_hz) / frequency_hz)), default=None)

    def is_for(self, array: Array) -> bool:
        ours, theirs = self.array.positions_m, array.positions_m
        alike = ours.shape == theirs.shape and np.abs(ours - theirs).max() <= 1e-4
        return bool(alike and self.array.sequence == array.sequence)

    def check(self, array: Array, is_audio: bool, frequencies_hz: list[float]) -> list[str]:
        """Refuse another set-up. Gives warnings for the operator."""
        if not self.is_for(array):
            raise InputError(
                "the calibration was made for another array (its aerials' number, places or order differ); "
                "run `cdf calibrate` on this one"
            )
        if is_audio != (self.audio_turn_deg is not None):
            made, given = ("IQ", "audio") if is_audio else ("audio", "IQ")
            raise InputError(f"the calibration was made from {made} and this source is {given}; calibrate again")
        if is_audio and abs(self.array.dwell_s(48e3) / array.dwell_s(48e3) - 1) > _DISTANT:  # the turn is delay × rate
            raise InputError("the calibration was made at another rotation rate; calibrate again")
        distant = [format_frequency(hz) for hz in frequencies_hz if not any(b.holds_at(hz) for b in self.bands)]
        made = " and ".join(format_frequency(band.frequency_hz) for band in self.bands if band.frequency_hz)
        if not distant:
            return []
        if all(band.doubts for band in self.bands):
            return [f"the calibration was learnt on {made}, so it is not used on {', '.join(distant[:4])}"]
        return [
            f"warning: the calibration was made at a frequency of {made} and may not hold at "
            f"{', '.join(distant[:4])}; calibrate nearer the channel"
        ]

    def text(self) -> str:
        fields = dict.fromkeys(["format", "version", "array"]) | msgspec.to_builtins(self)
        lines = (f" {json.dumps(key)}: {msgspec.json.encode(value).decode()}" for key, value in fields.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"


def load_calibration(path: Path) -> Calibration:
    """For use, and so without the looks that it was learnt from."""
    return msgspec.structs.replace(load_with_learning(path), learning=())


def load_with_learning(path: Path) -> Calibration:
    document = read_json(path, _MAX_BYTES)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a calibration file; `cdf calibrate` makes one")
    require_version(path, document.get("version"), VERSION)
    return convert(document, Calibration, path)
