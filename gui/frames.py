"""How often the window is drawn. It shares the processor with the engine, and gives way before bearings are lost."""

from cdf.engine.backend.messages import Glance, Status

FRAME_MS = 25
_SLOWEST_MS = 200  # the pointer still follows a turn of the car
_EASY_LOAD, _FULL_LOAD = 0.6, 0.9  # the engine's; it has to skip windows only beyond these


def frame_ms(status: Status, glance: Glance | None) -> int:
    """A recording waits and loses nothing, so it is always drawn smoothly."""
    if glance is None or status.kind == "recording" or status.ended:
        return FRAME_MS
    strain = min(max((glance.load - _EASY_LOAD) / (_FULL_LOAD - _EASY_LOAD), 0), 1)
    return round(FRAME_MS * float((_SLOWEST_MS / FRAME_MS) ** strain))
