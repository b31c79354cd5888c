"""What is typed in the window's fields, read as the flag of the same setting would read it."""

from typing import Any

from cdf.base.errors import InputError
from cdf.base.units import split_frequencies
from cdf.model.settings import OPTIONS


def setting_from(text: str, what: str, setting: str) -> Any:
    """None if the field is empty. A number lies within the range that the setting is declared to have."""
    least, most, unit = OPTIONS[setting].within
    value = OPTIONS[setting].read(text) if text.strip() else None
    if isinstance(value, float) and not least <= value <= most:
        raise InputError(f"{text!r} is not {what}; type a number from {least:.9g} to {most:.9g} {unit}")
    return value


def compass_from(text: str, what: str) -> float | None:
    """For a heading or a bearing."""
    angle_deg: float | None = setting_from(text, what, "heading_deg")
    return None if angle_deg is None else angle_deg % 360


def ranges_from(text: str, setting: str) -> tuple[tuple[float, float], ...]:
    """For the band or the lockouts."""
    return tuple(map(OPTIONS[setting].read, split_frequencies(text)))
