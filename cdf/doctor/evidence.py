"""What the doctor has been given."""

from dataclasses import dataclass

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.doctor.capture import Capture
from cdf.model.pose import from_front_deg
from cdf.model.settings import Settings
from cdf.model.stream import StreamInfo, array_in_use, bandwidth_in_use_hz


def require_plain(array: Array | None) -> None:
    if array and not array.is_plain:
        raise InputError(
            "the doctor examines one receiver switched among fixed aerials, not a moving aerial, a [second] one or "
            "a beacon; check this set-up with `cdf log` on a transmitter whose bearing you know"
        )


@dataclass(frozen=True)
class Evidence:
    capture: Capture
    array: Array | None
    frequencies_hz: tuple[float, ...]
    bandwidth_hz: float
    bearing_deg: float | None

    @classmethod
    def of(cls, capture: Capture, settings: Settings, bearing_deg: float | None) -> "Evidence":
        """What the settings leave open is taken from the source, as the finder would."""
        info = capture.info
        bandwidth_hz = bandwidth_in_use_hz(settings, info)
        frequencies_hz = settings.frequencies_hz or info.frequencies_hz
        array = array_in_use(settings, info)
        require_plain(array)
        if bearing_deg is not None:
            bearing_deg = from_front_deg(bearing_deg, capture.blocks[-1].pose)
        return cls(capture, array, frequencies_hz, bandwidth_hz, bearing_deg)

    @property
    def info(self) -> StreamInfo:
        return self.capture.info

    @property
    def dwell_s(self) -> float | None:
        """As the array file has it; None also if that is less than a sample."""
        try:
            return self.array.dwell_s(self.info.sample_rate_hz) if self.array else None
        except InputError:
            return None

    @property
    def slots(self) -> int:
        return len(self.array.sequence) if self.array else 0
