"""Putting a channel on a signal of the band that the operator has picked."""

from typing import Any

from cdf.engine.backend.messages import Status

_ROOM, _LEAST_HZ = 1.2, 6000.0  # a carrier that is picked may begin to speak


def snapped(
    status: Status, selected_hz: float | None, frequency_hz: float, width_hz: float, add: bool = False
) -> tuple[float, dict[str, Any]]:
    """The channel to select, and the settings to change first. There are none if a channel is there already."""
    channels_hz, to_hz = status.channels_hz, float(round(frequency_hz, -2))
    if near_hz := [hz for hz in channels_hz if abs(hz - to_hz) < status.bandwidth_hz / 4]:
        return near_hz[0], {}
    kept_hz = [hz for hz in channels_hz if add or hz != selected_hz or status.settings.channels]
    wanted_hz = max(_ROOM * width_hz, _LEAST_HZ, status.bandwidth_hz * bool(kept_hz))
    return to_hz, {"frequencies_hz": (*kept_hz, to_hz), "bandwidth_hz": float(f"{wanted_hz:.2g}")}
