"""What a console and its backend say to each other. Bearings go apart from these, as to any subscriber."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import zmq
from numpy.typing import NDArray

from cdf.array.calibration import Calibration, Progress
from cdf.array.geometry import Array
from cdf.model.gain import GainSetting
from cdf.model.options import WHOLE_CAPTURE
from cdf.model.records import Bearing
from cdf.model.settings import OutputOptions, Settings, SourceOptions
from cdf.model.stream import Block, StreamInfo, bandwidth_in_use_hz, channels_in_use_hz, window_in_use_s

_DEMO_CHANNEL_HZ = 121.5e6

SourceKind = Literal["nothing", "demo", "recording", "receiver", "stream", "remote"]


@dataclass(frozen=True)
class Open:
    """Turn to another source. If it is refused, the old one carries on."""

    name: str
    options: SourceOptions = field(default_factory=SourceOptions)
    settings: Settings = field(default_factory=Settings)
    speed: float = 1.0
    loop: bool = False
    outputs: OutputOptions = field(default_factory=OutputOptions)
    origins: dict[Array | Calibration, Path] = field(default_factory=dict)  # the file that each is kept in


def with_busy_demo(request: Open) -> Open:
    """The demo shows its whole band, unless something was asked of it that a band may not suit."""
    asked = request.settings
    if request.name != "demo" or asked != Settings(squelch_db=asked.squelch_db, station_name=asked.station_name):
        return request
    wanted: dict[str, Any] = {"band": (WHOLE_CAPTURE,), "frequencies_hz": (_DEMO_CHANNEL_HZ,)}
    return replace(request, options=replace(request.options, **wanted), settings=replace(asked, **wanted))


@dataclass(frozen=True)
class Change:
    """Some fields of `Settings`. If they are refused, the old ones stand."""

    fields: dict[str, Any]


@dataclass(frozen=True)
class SetGain:
    setting: GainSetting


@dataclass(frozen=True)
class StepGain:
    """To a fixed gain, from whatever it is now."""

    by_db: float


@dataclass(frozen=True)
class Play:
    """For a recording. None leaves a thing as it is."""

    paused: bool | None = None
    speed: float | None = None
    loop: bool | None = None
    from_s: float | None = None


@dataclass(frozen=True)
class Record:
    path: Path | None  # None stops


@dataclass(frozen=True)
class WriteLog:
    path: Path | None


@dataclass(frozen=True)
class Feeds:
    """In place of those that are running."""

    wanted: OutputOptions


@dataclass(frozen=True)
class Sample:
    """Send back this much of the source, as `Sampled`."""

    duration_s: float
    most_bytes: int


@dataclass(frozen=True)
class Listen:
    on: bool


@dataclass(frozen=True)
class Watch:
    """The channel that is listened to, calibrated on and scoped; and what is worth working out."""

    channel_hz: float | None = None
    scope: bool = False
    methods: bool = False


@dataclass(frozen=True)
class Calibrate:
    bearing_deg: float
    path: Path | None  # None gives up
    place: tuple[float, float] | None = None  # the transmitter's latitude and longitude, in place of its bearing
    confirmed: bool = False  # even if it turns bearings by more than cables could


@dataclass(frozen=True)
class FixCount:
    """The transmitter now on the watched channel is at this bearing, which tells the first aerial."""

    bearing_deg: float


@dataclass(frozen=True)
class Stage:
    """The demo in the operator's hands: one transmitter, and perhaps a reflection."""

    bearing_deg: float
    cn0_dbhz: float = 70.0
    echo_deg: float | None = None
    echo_db: float = -20.0


@dataclass(frozen=True)
class Direct:
    stage: Stage | None  # None goes back to the demo's own script


class GiveUp:
    """A source that is still being opened is not wanted after all."""


class Quit:
    pass


_ForTheSource = Open | Change | SetGain | StepGain | Play | Calibrate | FixCount | Direct
Command = _ForTheSource | Record | WriteLog | Feeds | Sample | Listen | Watch | GiveUp | Quit


@dataclass(frozen=True, kw_only=True)
class Status:
    """Sent when it changes, and after every command."""

    request: Open | None = None  # what would open this source again
    name: str = ""
    kind: SourceKind = "nothing"
    address: str = ""  # of its bearings. Each source has its own, and starts when that has a subscriber.
    info: StreamInfo | None = None
    settings: Settings = field(default_factory=Settings)
    methods: tuple[str, ...] = ()  # that can serve the array, its default first
    has_own_settings: bool = False  # it is a recording that replays as it was heard
    has_gain: bool = False  # that can be changed while it runs
    gain_is_lowest: bool = False
    duration_s: float | None = None
    paused: bool = False
    ended: bool = False
    failure: str = ""
    speed: float = 1.0
    loop: bool = False
    recording: Path | None = None
    logging: Path | None = None
    listening: bool = False
    feeds: OutputOptions = field(default_factory=OutputOptions)
    prepared: float | None = None  # the share of the first start's compiling that is done, while that goes on
    calibrated: float | None = None  # the share of a calibration in hand that is done
    covered: tuple[bool, ...] = ()  # on a drive, the directions heard so far, clockwise from the array's north
    learning: tuple[float, Progress] | None = None  # of the band that was last heard, with its frequency

    @property
    def source(self) -> str:
        """As the user named it. It stays the same when the source is opened again."""
        return self.request.name if self.request else ""

    @property
    def array(self) -> Array | None:
        return self.settings.array or (self.info.array if self.info else None)

    @property
    def gain_setting(self) -> GainSetting:
        return self.request.options.gain_db if self.request else None

    @property
    def channels_hz(self) -> tuple[float, ...]:
        """Of a scan, those of every step."""
        return self.settings.frequencies_hz if self.settings.scanning else channels_in_use_hz(self.settings, self.info)

    @property
    def bandwidth_hz(self) -> float:
        return bandwidth_in_use_hz(self.settings, self.info)

    @property
    def window_s(self) -> float:
        return window_in_use_s(self.settings, self.info)

    @property
    def method(self) -> str:
        if self.is_audio:
            return "fm-audio"
        return self.settings.method or next(filter(self.settings.suits, self.methods), "")

    @property
    def is_log(self) -> bool:
        """A log that is being played has bearings, but no samples."""
        return self.kind == "recording" and self.info is None and self.duration_s is not None

    @property
    def is_audio(self) -> bool:
        return self.info is not None and self.info.is_audio


@dataclass(frozen=True)
class Said:
    text: str
    is_error: bool = False
    about: Command | None = None  # what was refused


@dataclass(frozen=True, eq=False)
class Glance:
    """The whole capture, a dozen times a second."""

    offsets_hz: tuple[float, float]  # of the spectrum's ends, from the centre
    levels_db: NDArray[np.float32]  # against full scale, in each bin
    floor_db: float
    clipped: bool
    position_s: float
    load: float  # time spent on the signal, over the time that it took to arrive
    truth_deg: float | None  # of the demo's transmitter, while it is on the air


@dataclass(frozen=True)
class Spotted:
    """One signal of the band in one window. Its bearing counts from the array's north."""

    frequency_hz: float
    width_hz: float
    level_dbfs: float
    bearing_deg: float
    sigma_deg: float
    usable: bool


@dataclass(frozen=True, eq=False)
class Panorama:
    """The band with the switching undone, for one window."""

    ends_hz: tuple[float, float]
    levels_db: NDArray[np.float32]  # against full scale, in each bin
    floor_db: float
    owners: NDArray[np.int32]  # the number of the signal in each bin, or 0
    signals: dict[int, Spotted]


@dataclass(frozen=True, eq=False)
class Trace:
    """The monitor scope. Each curve spans one turn of the switch, with NaN where it has no value."""

    aerials: tuple[int, ...]
    output: NDArray[np.float64]  # of the discriminator
    reference: NDArray[np.float64]
    fundamental: NDArray[np.float64] | None = None
    # For the phase and its first and second differences: each slot's degrees, and those of the fitted plane wave.
    steps_deg: tuple[tuple[NDArray[np.float64], NDArray[np.float64]], ...] = ()
    harmonics: tuple[tuple[int, float, float], ...] = ()  # the order, its size, and 2·|J_m(β)| or zero
    beta_rad: float = 0.0


@dataclass(frozen=True)
class Compared:
    """Every method that serves the array, on the same window of the demo."""

    truth_deg: float | None
    found: dict[str, Bearing | str]  # or why there is none


@dataclass(frozen=True, eq=False)
class Sampled:
    blocks: list[Block]


News = Status | Said | Glance | Panorama | Trace | Compared | Sampled


def control_socket() -> "zmq.Socket[bytes]":
    """Its messages are pickled, so its address must be one that only this user can reach."""
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PAIR)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = 200
    return socket
