"""The array file: where the aerials stand and how they are switched."""

import math
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from cdf.base.documents import Table, convert, read_toml
from cdf.base.errors import InputError

MIN_AERIALS, MAX_AERIALS = 3, 64
MAX_SLOTS = 256
MAX_SIZE_M = 10_000
ALL_OFF = 0
MOVING_POINTS = 64  # a moving aerial is read at this many places, which stand in for fixed ones

_PRESETS = Path(__file__).with_name("presets")
# A later preset gives way to a user's file of the same name, which was there before it.
_FIRST_PRESETS = ("earp-hf", "earp-vhf", "hackrf-operacake", "pico-rtlsdr")
_Coordinate = Annotated[float, Meta(ge=-MAX_SIZE_M, le=MAX_SIZE_M)]


class Aerials(Table, frozen=True, kw_only=True):
    count: int | None = None
    diameter_m: Annotated[float, Meta(gt=0, le=MAX_SIZE_M)] | None = None
    positions_m: tuple[tuple[_Coordinate, _Coordinate], ...] | None = None
    orientation_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    clockwise: bool = True
    moving: bool = False  # one aerial that travels round the ring (§2.1)

    def __post_init__(self) -> None:
        if self.moving:
            if self.diameter_m is None or self.positions_m is not None or self.count not in (None, 1):
                raise ValueError("moving = true means one aerial; give the diameter_m of its circle, and no others")
            return
        if (self.diameter_m is None) == (self.positions_m is None):
            raise ValueError("give either diameter_m with count, or positions_m")
        if self.positions_m is None:
            if self.count is None:
                raise ValueError("count is missing; say how many aerials stand on the ring")
        elif self.count not in (None, len(self.positions_m)):
            raise ValueError(f"count is {self.count} but positions_m lists {len(self.positions_m)} aerials")
        elif not self.clockwise:
            raise ValueError("clockwise applies to a ring; list positions_m in the aerials' own order")
        elif len(set(self.positions_m)) < len(self.positions_m):
            raise ValueError("two aerials in positions_m stand in the same place")
        if not MIN_AERIALS <= self.total <= MAX_AERIALS:
            raise ValueError(f"count is {self.total}; an array has {MIN_AERIALS} to {MAX_AERIALS} aerials")

    @property
    def total(self) -> int:
        if self.moving:
            return MOVING_POINTS
        return (self.count or 0) if self.positions_m is None else len(self.positions_m)


class Switch(Table, frozen=True, kw_only=True):
    sync: Literal["clocked", "blank", "reference", "free", "beacon"]
    sequence: Annotated[tuple[int, ...], Meta(min_length=MIN_AERIALS, max_length=MAX_SLOTS)] | None = None
    dwell_s: Annotated[float, Meta(gt=0, le=1)] | None = None
    dwell_samples: Annotated[float, Meta(gt=0, le=1e8)] | None = None
    rotation_hz: Annotated[float, Meta(ge=0.1)] | None = None
    offset_samples: Annotated[float, Meta(ge=-1e12, le=1e12)] = 0.0

    def __post_init__(self) -> None:
        if [self.dwell_s, self.dwell_samples, self.rotation_hz].count(None) != 2:
            raise ValueError("give exactly one of dwell_s, dwell_samples and rotation_hz")
        if self.offset_samples and self.sync not in ("clocked", "reference"):
            raise ValueError(f'offset_samples means nothing with sync = "{self.sync}"; remove it')


class Second(Table, frozen=True, kw_only=True):
    """A second aerial, heard at the same time as the first (§2.3, §2.4)."""

    sequence: Literal["centre"] | Annotated[tuple[int, ...], Meta(min_length=1, max_length=MAX_SLOTS)]
    shift_hz: Annotated[float, Meta(ge=-1e8, le=1e8)] = 0.0  # added to the first; with none it has a channel of its own


class Array(Table, frozen=True, kw_only=True):
    aerials: Aerials
    switch: Switch
    second: Second | None = None

    def __post_init__(self) -> None:
        switch = self.switch
        if self.aerials.moving:
            if switch.sequence or self.second or switch.rotation_hz is None:
                raise ValueError("a moving aerial takes rotation_hz, and no sequence or [second]")
            if switch.sync not in ("clocked", "reference"):
                raise ValueError('a moving aerial makes no edges to be timed by; use sync = "reference" or "clocked"')
        if self.second:
            self._check_second(self.second)
        count = self.aerials.total
        for aerial in self.sequence + self.second_sequence:
            if not ALL_OFF <= aerial <= count:
                raise ValueError(f"sequence names aerial {aerial} of {count}; use 1 to {count}, or 0 for all off")
        used_m = self.pair_baselines_m[self.pair_live]
        if len(used_m) < MIN_AERIALS or not spans_plane(used_m - used_m[0]):
            raise ValueError("sequence must use at least 3 aerials that do not stand in one line")
        if switch.sync == "blank" and not self.has_marker:
            raise ValueError('sync = "blank" needs a 0 (all off) in sequence that marks one place in the cycle')

    def _check_second(self, second: Second) -> None:
        if len(self.sequence) > MAX_SLOTS:
            raise ValueError(f"the two sequences repeat together after {len(self.sequence)} slots; {MAX_SLOTS} at most")
        if self.switch.sync == "beacon":
            raise ValueError("a beacon is heard on one aerial; remove [second]")
        if self.switch.sync == "reference" and not second.shift_hz:
            raise ValueError("the reference and [second] both need the second channel; give shift_hz or change sync")
        if any(one == other != ALL_OFF for one, other in zip(self.sequence, self.second_sequence, strict=False)):
            raise ValueError("both sequences name the same aerial in one slot; start the second at another aerial")

    @property
    def is_plain(self) -> bool:
        """Whether this is one receiver switched among fixed aerials, and none of the paper's other systems."""
        return not (self.second or self.aerials.moving or self.switch.sync == "beacon")

    @property
    def sequence(self) -> tuple[int, ...]:
        """The aerial that is live in each slot of the cycle. With two sequences, the cycle is until both repeat."""
        own = self.switch.sequence or tuple(range(1, self.aerials.total + 1))
        return own * (math.lcm(len(own), len(self._second_round) or 1) // len(own))

    @property
    def second_sequence(self) -> tuple[int, ...]:
        """The same for the second switch; empty if there is none."""
        own = self._second_round
        return own and own * (len(self.sequence) // len(own))

    @property
    def _second_round(self) -> tuple[int, ...]:
        return () if self.second is None or self.second.sequence == "centre" else self.second.sequence

    @property
    def used_aerials(self) -> list[int]:
        return sorted(set(self.sequence) - {ALL_OFF})

    @property
    def live(self) -> NDArray[np.bool_]:
        """Whether each slot has an aerial connected."""
        return np.not_equal(self.sequence, ALL_OFF)

    @property
    def pair_live(self) -> NDArray[np.bool_]:
        """Whether neither switch is all off in each slot."""
        return self.live & np.not_equal(self.second_sequence or 1, ALL_OFF)

    @property
    def slots_to_aerials(self) -> NDArray[np.float64]:
        """[used aerial, live slot]: averages the slots in which each aerial is heard."""
        heard_in = np.equal.outer(self.used_aerials, np.array(self.sequence)[self.live])
        return np.asarray(heard_in / heard_in.sum(axis=1, keepdims=True))

    @property
    def has_marker(self) -> bool:
        """Whether the all-off slots show where the cycle begins."""
        live = self.live
        return not any(np.array_equal(live, np.roll(live, shift)) for shift in range(1, len(live)))

    @property
    def positions_m(self) -> NDArray[np.float64]:
        """[aerial, (east, north)]."""
        aerials = self.aerials
        if aerials.positions_m is not None:
            compass = np.array([complex(north, east) for east, north in aerials.positions_m])
        else:
            steps = np.arange(aerials.total) + 0.5 * aerials.moving  # where it is in the middle of each slot
            turns = steps / aerials.total * (1 if aerials.clockwise else -1)
            compass = (aerials.diameter_m or 0) / 2 * np.exp(2j * np.pi * turns)
        compass = compass * np.exp(1j * math.radians(aerials.orientation_deg))  # north + j·east
        return np.column_stack([compass.imag, compass.real])

    @property
    def used_positions_m(self) -> NDArray[np.float64]:
        """[used aerial, (east, north)]."""
        return self.positions_m[[aerial - 1 for aerial in self.used_aerials]]

    @property
    def slot_positions_m(self) -> NDArray[np.float64]:
        """[slot, (east, north)] of the live aerial; zero in an all-off slot."""
        return self._places_m(self.sequence)

    @property
    def second_positions_m(self) -> NDArray[np.float64]:
        """The same for the second aerial; zero if it is at the centre."""
        return self._places_m(self.second_sequence or (ALL_OFF,) * len(self.sequence))

    @property
    def pair_baselines_m(self) -> NDArray[np.float64]:
        """[slot, (east, north)] from the second aerial to the first."""
        return self.slot_positions_m - self.second_positions_m

    def _places_m(self, sequence: tuple[int, ...]) -> NDArray[np.float64]:
        return np.vstack([np.zeros(2), self.positions_m])[list(sequence)]

    def with_dwell(self, dwell_s: float) -> "Array":
        """The same, whatever the sample rate."""
        switch = msgspec.structs.replace(self.switch, dwell_s=dwell_s, dwell_samples=None, rotation_hz=None)
        return msgspec.structs.replace(self, switch=switch)

    def dwell_s(self, sample_rate_hz: float) -> float:
        """The nominal length of a slot, which must be at least one sample."""
        switch = self.switch
        if switch.dwell_samples is not None:
            dwell_s = switch.dwell_samples / sample_rate_hz
        else:
            dwell_s = switch.dwell_s or 1 / ((switch.rotation_hz or 0) * len(self.sequence))
        if dwell_s * sample_rate_hz < 1 - 1e-9:
            raise InputError(
                f"the dwell of {dwell_s:.3g} s is shorter than a sample at {sample_rate_hz:.9g} S/s; "
                "slow the switch or raise the sample rate"
            )
        return dwell_s


def spans_plane(vectors: NDArray[np.float64]) -> bool:
    """Whether the rows point in more than one direction."""
    if len(vectors) < 2:
        return False
    longest, shortest = np.linalg.svd(vectors, compute_uv=False)
    return bool(shortest > 1e-3 * longest)


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def is_preset(name: str | Path, folder: Path) -> bool:
    return name in _FIRST_PRESETS or (str(name).lower() in preset_names() and not (folder / name).is_file())


def load_array(name: str | Path, folder: Path = Path()) -> Array:
    """Read a preset, or an array file whose relative path counts from `folder`."""
    path = _PRESETS / f"{name}.toml".lower() if is_preset(name, folder) else folder / name
    if not path.suffix and not path.exists():
        raise InputError(f"no array file or preset is called {name}; the presets are {', '.join(preset_names())}")
    return convert(read_toml(path), Array, path)
