"""The scene file: what is on the air, and what is wrong with the switch and the receiver."""

import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, field

from cdf.array.geometry import Array, load_array
from cdf.base.documents import Table, convert, read_toml
from cdf.base.errors import InputError
from cdf.model.records import Latitude, Longitude
from cdf.model.settings import MAX_CHANNELS
from cdf.model.stream import Frequency, SampleRate, sample_format
from cdf.sim.responses import find_responses, load_responses

DEMO = Path(__file__).with_name("demo.toml")
BUILT_IN = {"demo": DEMO, "hunt": DEMO.with_name("hunt.toml")}
MAX_DURATION_S = 1e7

_Place = tuple[Latitude, Longitude]
_Instant = Annotated[float, Meta(ge=0, le=MAX_DURATION_S)]
_Period = Annotated[float, Meta(ge=1e-3, le=MAX_DURATION_S)]
_Angle = Annotated[float, Meta(ge=-3600, le=3600)]
_Elevation = Annotated[float, Meta(ge=0, le=90)]
_Level = Annotated[float, Meta(ge=-200, le=100)]


class Reflection(Table, frozen=True, kw_only=True):
    bearing_deg: _Angle
    level_db: _Level  # against the direct wave
    phase_deg: _Angle = 0.0
    elevation_deg: _Elevation = 0.0
    delay_s: Annotated[float, Meta(ge=0, le=1)] = 0.0  # of the modulation; phase_deg sets the carrier's
    doppler_hz: Annotated[float, Meta(ge=-1e4, le=1e4)] = 0.0  # makes it fade against the direct wave


class Street(Table, frozen=True, kw_only=True):
    """Equal scatterers at random bearings and phases, which the scene's seed chooses."""

    level_db: _Level = -6.0  # all together, against the direct wave
    scatterers: Annotated[int, Meta(ge=1, le=64)] = 12
    speed_m_s: Annotated[float, Meta(ge=0, le=400)] = 0.0  # of the array, towards its north; it makes them fade
    shadowed: Annotated[float, Meta(ge=0, le=1)] = 0.0  # the share of a route on which a reflection is the stronger


class Emitter(Table, frozen=True, kw_only=True):
    frequency_hz: Frequency
    bearing_deg: _Angle = math.nan  # or:
    position: _Place | None = None  # with a route. Then cn0_dbhz is that at 1 km.
    cn0_dbhz: Annotated[float, Meta(ge=0, le=160)] = 70.0
    modulation: Literal["cw", "am", "fm", "usb", "lsb", "ssb", "noise", "chirp", "ook", "fsk"] = "cw"
    carrier_offset_hz: Annotated[float, Meta(ge=-1e6, le=1e6)] = 0.0
    elevation_deg: _Elevation = 0.0
    turn_deg_per_s: _Angle = 0.0
    deviation_hz: Annotated[float, Meta(ge=0, le=1e5)] = 3000.0
    depth: Annotated[float, Meta(ge=0, le=1)] = 0.8
    width_hz: Annotated[float, Meta(ge=100, le=1e8)] = 50e3  # of noise, or of a chirp
    symbol_hz: Annotated[float, Meta(ge=1, le=1e6)] = 1000.0  # chirps or keyed bits a second
    tone_hz: Annotated[float, Meta(ge=1, le=1e5)] | None = None  # a steady tone in place of the voice
    start_s: _Instant = 0.0
    stop_s: _Instant | None = None
    repeat_s: _Period | None = None
    reflections: Annotated[tuple[Reflection, ...], Meta(max_length=64)] = field(name="reflection", default=())
    street: Street | None = None

    def __post_init__(self) -> None:
        if math.isnan(self.bearing_deg) == (self.position is None):
            raise ValueError("give it either a bearing_deg or a position")
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError("stop_s must come after start_s")
        if self.repeat_s is not None and (self.stop_s is None or self.stop_s - self.start_s > self.repeat_s):
            raise ValueError("repeat_s needs a stop_s, and must be at least as long as the transmission")

    def transmissions(self, from_s: float, to_s: float) -> Iterator[tuple[float, float]]:
        """The start and stop of each transmission, cut to the stretch asked for."""
        stop_s = math.inf if self.stop_s is None else self.stop_s
        repeat_s = self.repeat_s or 0.0
        first = max(0, math.floor((from_s - stop_s) / repeat_s)) if repeat_s else 0
        last = math.floor((to_s - self.start_s) / repeat_s) if repeat_s else 0
        for turn in range(first, last + 1):
            on_s, off_s = max(from_s, self.start_s + turn * repeat_s), min(to_s, stop_s + turn * repeat_s)
            if on_s < off_s:
                yield on_s, off_s


class SwitchFaults(Table, frozen=True, kw_only=True):
    clock_error_ppm: Annotated[float, Meta(ge=-2e5, le=2e5)] = 0.0
    clock_drift_ppm_per_s: Annotated[float, Meta(ge=-1e4, le=1e4)] = 0.0
    start_slot: Annotated[float, Meta(ge=-1e6, le=1e6)] = 0.0  # how far into the cycle it is at sample 0
    settle_s: Annotated[float, Meta(ge=0, le=1)] = 0.0  # dead time centred on each edge
    transient_dbhz: Annotated[float, Meta(ge=0, le=160)] | None = None  # each spectral line of the clicks
    leakage_db: Annotated[float, Meta(ge=-200, le=0)] | None = None  # from each aerial that is off
    cable_gains_db: tuple[_Level, ...] = ()  # one for each aerial
    cable_phases_deg: tuple[_Angle, ...] = ()
    reference: Literal["tick", "square", "sine"] = "tick"
    second_phase_deg: _Angle = 0.0  # of the second aerial's path against the first's
    second_error_hz: Annotated[float, Meta(ge=-1e5, le=1e5)] = 0.0  # of its oscillator


class Site(Table, frozen=True, kw_only=True):
    """Re-radiation within the array (§5.1, §5.2). It falls as 1/distance, and lags by the path besides."""

    mast_db: Annotated[float, Meta(ge=-200, le=0)] | None = None  # from the centre, at the farthest aerial
    mast_phase_deg: _Angle = 0.0
    coupling_db: Annotated[float, Meta(ge=-200, le=0)] | None = None  # between the two nearest aerials
    coupling_phase_deg: _Angle = 0.0
    responses: str | None = None  # a table of what the aerials hear, in place of a plane wave's phases


class Receiver(Table, frozen=True, kw_only=True):
    sample_rate_hz: SampleRate
    centre_hz: Frequency
    datatype: str = "cu8"
    passband: Annotated[float, Meta(ge=0.05, le=0.95)] = 0.9  # width at −6 dB, over the sample rate
    level_dbfs: Annotated[float, Meta(ge=-100, le=40)] = -12.0  # rms, at the scene's busiest
    dc_dbfs: Annotated[float, Meta(ge=-200, le=0)] | None = None
    image_db: Annotated[float, Meta(ge=-200, le=0)] | None = None  # of each signal, from unequal I and Q

    def __post_init__(self) -> None:
        if sample_format(self.datatype).parts != 2:
            raise ValueError(f"datatype {self.datatype} is not complex; use cu8, ci16_le or cf32_le")


class Route(Table, frozen=True, kw_only=True):
    """The array is driven from point to point with its north ahead, and stops at the last. One is a fixed site."""

    points: Annotated[tuple[_Place, ...], Meta(min_length=1, max_length=10_000)]
    speed_m_s: Annotated[float, Meta(gt=0, le=400)] = 14.0
    heading_sigma_deg: Annotated[float, Meta(ge=0, le=30)] = 1.5  # of what the GPS reports
    position_sigma_m: Annotated[float, Meta(ge=0, le=1000)] = 2.0


class Loss(Table, frozen=True, kw_only=True):
    at_s: _Instant
    samples: Annotated[int, Meta(ge=1, le=10**9)]
    reported: bool = False  # whether the sample index shows it


class Sparks(Table, frozen=True, kw_only=True):
    """Impulses at random times, with sizes that are spread as noise is."""

    rate_hz: Annotated[float, Meta(gt=0, le=1e4)] = 110.0
    level_db: _Level = 20.0  # their mean power, over the noise


class Spur(Table, frozen=True, kw_only=True):
    """A line of the receiver's own, which does not pass through the switch."""

    frequency_hz: Frequency
    cn0_dbhz: Annotated[float, Meta(ge=0, le=160)] = 55.0


class LooseAerial(Table, frozen=True, kw_only=True):
    aerial: Annotated[int, Meta(ge=1)]
    level_db: _Level = -50.0
    start_s: _Instant = 0.0
    stop_s: _Instant = MAX_DURATION_S


class Scene(Table, frozen=True, kw_only=True):
    array: Array
    receiver: Receiver
    duration_s: _Period | None = None
    seed: Annotated[int, Meta(ge=0, lt=1 << 32)] = 0
    start_time: datetime | None = None
    switch: SwitchFaults = SwitchFaults()
    site: Site = Site()
    route: Route | None = None
    emitters: Annotated[tuple[Emitter, ...], Meta(max_length=1000)] = field(name="emitter", default=())
    losses: Annotated[tuple[Loss, ...], Meta(max_length=1000)] = field(name="loss", default=())
    sparks: Sparks | None = None
    spurs: Annotated[tuple[Spur, ...], Meta(max_length=64)] = field(name="spur", default=())
    loose: Annotated[tuple[LooseAerial, ...], Meta(max_length=1000)] = ()

    def __post_init__(self) -> None:
        receiver = self.receiver
        if self.switch.settle_s >= self.array.dwell_s(receiver.sample_rate_hz):
            raise ValueError("settle_s must be shorter than the dwell")
        if not {len(self.switch.cable_gains_db), len(self.switch.cable_phases_deg)} <= {0, self.array.aerials.total}:
            raise ValueError("cable_gains_db and cable_phases_deg need one entry for each aerial")
        if self.array.aerials.moving and (self.site.coupling_db is not None or self.switch.cable_gains_db):
            raise ValueError("a moving aerial is alone, so it has no coupling and no unequal cables")
        if any(each.aerial > self.array.aerials.total or self.array.aerials.moving for each in self.loose):
            raise ValueError("a [[loose]] aerial must be one of the array's fixed aerials")
        if any(abs(each.frequency_hz - receiver.centre_hz) > receiver.sample_rate_hz / 2 for each in self.spurs):
            raise ValueError("a [[spur]] is outside the capture; move centre_hz or raise sample_rate_hz")
        if self.site.responses:
            self._check_responses(Path(self.site.responses))
        shift_hz = self.array.second.shift_hz if self.array.second else 0.0
        for emitter in self.emitters:
            if emitter.position and not self.route:
                raise ValueError("an emitter with a position needs a [route], even if that has only one point")
            if emitter.modulation in ("noise", "chirp") and emitter.width_hz > 2 * receiver.sample_rate_hz:
                raise ValueError("width_hz can be twice the sample rate at most, which already fills the capture")
            off_hz = emitter.frequency_hz + emitter.carrier_offset_hz - receiver.centre_hz
            if max(abs(off_hz), abs(off_hz + shift_hz)) > receiver.sample_rate_hz / 2:
                raise ValueError(
                    f"the emitter on {emitter.frequency_hz:.0f} Hz is outside the capture; "
                    "move centre_hz or raise sample_rate_hz"
                )

    def _check_responses(self, path: Path) -> None:
        aerials, count = self.array.aerials, load_responses(path).volts.shape[1]
        if aerials.moving or count != aerials.total:
            raise ValueError(f"{path} is a table for {count} fixed aerials, which this array does not have")
        if any(e.elevation_deg or any(wave.elevation_deg for wave in e.reflections) for e in self.emitters):
            raise ValueError("a table of responses is for level waves, so it cannot go with elevation_deg")

    @property
    def has_twin_channel(self) -> bool:
        return self.array.second is not None and not self.array.second.shift_hz

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(emitter.frequency_hz for emitter in self.emitters))[:MAX_CHANNELS]


def load_scene(path: Path) -> Scene:
    document = read_toml(path)
    if "aerials" in document:
        raise InputError(f"{path} is an array file, not a scene; give it to --array")
    if "source" in document or "outputs" in document:
        raise InputError(f"{path} is a station file, not a scene; give it to --station")
    if isinstance(document.get("array"), str):
        document["array"] = msgspec.to_builtins(load_array(document["array"], path.parent))
    if isinstance(site := document.get("site"), dict) and isinstance(site.get("responses"), str):
        site["responses"] = str(find_responses(site["responses"], path.parent))
        load_responses.cache_clear()  # the file may have been saved again
        load_responses(Path(site["responses"]))
    return convert(document, Scene, path)


def load_demo(busy: bool = False) -> Scene:
    """The airfield's one channel; if `busy`, with the stations round it."""
    document = read_toml(DEMO)
    document["emitter"] += read_toml(DEMO.with_stem("demo-band"))["emitter"] if busy else []
    return convert(document | {"array": msgspec.to_builtins(load_array(document["array"]))}, Scene, DEMO)
