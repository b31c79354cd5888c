"""What a method is set up for."""

from dataclasses import dataclass, field

from cdf.array.calibration import Band
from cdf.array.geometry import Array
from cdf.dsp.condition.channel import Channel
from cdf.model.settings import Settings


@dataclass(frozen=True)
class Setup:
    array: Array
    channel: Channel
    settings: Settings
    notes: list[str] = field(default_factory=list)  # a method adds what the operator should know

    @property
    def band(self) -> Band | None:
        """The calibration for this channel."""
        return self.settings.calibration and self.settings.calibration.nearest(self.channel.frequency_hz)
