"""Replaying a recording as it was heard. Its own settings fill in whatever the user has not given."""

from dataclasses import replace
from typing import Any

from cdf.array.geometry import Array
from cdf.base.errors import InputError
from cdf.files.stored_settings import STORED
from cdf.model.settings import DEFAULTS, Settings

# The settings of each group make sense only together. To give one of the first two is to give them all.
_LISTENING = ("frequencies_hz", "band", "channels", "scanning")
_KNOWN = ("known_bearing_deg", "known_frequency_hz")
_METHOD = ("method", "differences", "law", "harmonic", "emitters")


def as_heard(settings: Settings, heard: Settings | None, array: Array | None) -> Settings:
    """`array` is the recording's own. Any of its settings that cannot go with the given ones are left out."""
    if heard is None:
        return settings
    given = settings.names_given()
    own: dict[str, Any] = {name: getattr(heard, name) for name in STORED if name not in given}
    own["channel_names"] = tuple((dict(heard.channel_names) | dict(settings.channel_names)).items())

    def leave_out(names: tuple[str, ...]) -> None:
        own.update({name: DEFAULTS[name] for name in names if name not in given})

    for group in (_LISTENING, _KNOWN):
        if not given.isdisjoint(group):
            leave_out(group)
    if "lockout" in given and own.get("frequencies_hz"):
        own["frequencies_hz"] = tuple(hz for hz in own["frequencies_hz"] if not settings.is_locked_out(hz))
        if not (own["frequencies_hz"] or own["band"]):
            raise InputError("every channel is locked out; change --lockout")
    if settings.learn or ("band" in given and settings.band and not settings.frequencies_hz):  # these need ml
        leave_out(_METHOD)
    if settings.array not in (None, array):
        leave_out(_METHOD)
        if settings.array and heard.calibration and not heard.calibration.is_for(settings.array):
            leave_out(("calibration",))
    try:
        return replace(settings, given=given, **own)
    except InputError:
        leave_out(_METHOD)
        return replace(settings, given=given, **own)


def with_changes(settings: Settings, changes: dict[str, Any]) -> Settings:
    """An operator's changes to the settings in use. They, and those that go with them, then count as given."""
    groups = (group for group in (_LISTENING, _KNOWN, _METHOD) if not changes.keys().isdisjoint(group))
    return replace(settings, given=settings.names_given().union(changes, *groups), **changes)
