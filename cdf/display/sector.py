"""A slice of the compass that the operator has picked out."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Sector:
    from_deg: float
    width_deg: float  # clockwise

    def holds(self, bearing_deg: Any) -> Any:
        """For one bearing, or an array of them."""
        return (bearing_deg - self.from_deg) % 360 <= self.width_deg
