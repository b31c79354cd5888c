"""The settings that a page may change, as they are declared and as they stand; and how far the learning has got."""

from cdf.base.units import format_frequency
from cdf.calibration.learning.advice import advice, learnt, outcome
from cdf.display import words
from cdf.engine.backend.messages import Status
from cdf.model.settings import MAX_CHANNELS, OPTIONS
from cdf.web.orders import CONTROLS, Control
from cdf.web.pages import State
from cdf.web.phone import PhoneGps


def controls(status: Status, selected_hz: float | None, gps: PhoneGps) -> State:
    return {
        "controls": [_control(name, status) for name in CONTROLS],
        "selected_hz": selected_hz,
        "recording": status.recording.name if status.recording else "",
        "gps": "refused" if gps.refusal else "phone" if gps.is_chosen else "wanted",
        "gps_refusal": words.sentence(gps.refusal),
        "learning": _learning(status),
    }


def _control(name: Control, status: Status) -> State:
    declared, fixed = OPTIONS[name], ""
    if status.kind == "remote":
        fixed = words.REMOTE
    elif name == "gain_db" and not status.has_gain:
        fixed = "This source has no gain that cdf can set."
    return {
        "name": name,
        "title": declared.flag[2:].capitalize(),
        "help": fixed or declared.sentence.replace("repeat for more", "put commas between several"),
        "text": _text(name, status),
        "is_fixed": bool(fixed),
    }


def _text(name: Control, status: Status) -> str:
    """As it can be typed again."""
    settings = status.settings
    if name == "frequencies_hz":
        return ", ".join(map(format_frequency, status.channels_hz[:MAX_CHANNELS]))
    if name == "band":
        return words.ranges(settings.band)
    if name == "bandwidth_hz":
        return format_frequency(settings.bandwidth_hz) if settings.bandwidth_hz else ""
    value = {"gain_db": status.gain_setting, "squelch_db": settings.squelch_db, "window_s": status.window_s}[name]
    if value is None:
        return "auto" * (name == "squelch_db")
    return value if isinstance(value, str) else f"{value:g} {OPTIONS[name].within[2]}"


def _learning(status: Status) -> State | None:
    if not status.settings.learn:
        return None
    if not status.learning:
        return {"sectors": [], "text": "No signal yet."}
    progress = status.learning[1]
    sectors = zip(learnt(progress), progress.looks, strict=True)
    return {
        "sectors": ["learnt" if is_learnt else "heard" if looks else "unheard" for is_learnt, looks in sectors],
        "text": f"{words.sentence(advice(progress))}. {words.sentence(outcome(progress))}.",
    }
