"""The pointer and its figures. Its angles count from the car's nose, which is up on the page."""

from typing import Literal

import numpy as np

from cdf.display import states, tones, words
from cdf.display.situation import Pointer, Situation
from cdf.model.records import STALE, Bearing, usable
from cdf.web.pages import State

# "nose" is a bearing whose only fault is the heading or the position, so that it still holds from the car's nose.
Trust = Literal["none", "good", "nose", "doubt", "held"]
_TRAIL_S, _MOST_DOTS = 6.0, 15
_SAME_HZ = 3000.0  # a signal of the band wanders by less
_MOST_OTHERS = 6
_HOURS = ("twelve", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven")
_TRENDS = {1: ", stronger", 0: "", -1: ", weaker"}
_NOTHING: State = {
    "trust": "none",
    **dict.fromkeys(("nose_deg", "north_deg", "sigma_deg", "reflection_deg", "level", "cue")),
    **dict.fromkeys(("turn", "sigma", "caution", "heard"), ""),
    "trail": [],
    "others": [],
}


def followed(pointers: list[Pointer], selected_hz: float | None) -> Pointer | None:
    """Never another channel's than the one that was chosen, since a driver would not notice the change."""
    chosen = (each for each in pointers if selected_hz in (None, each.bearing.frequency_hz))
    return min(chosen, key=lambda each: (each.held, -each.heard_s * each.held), default=None)


def spoken(nose_deg: float, trend: int) -> str:
    return f"{_HOURS[round(nose_deg / 30) % 12]} o'clock{_TRENDS[trend]}"


def pointer_state(
    situation: Situation, pointer: Pointer | None, pointers: list[Pointer], now_s: float, on_air: int | None = None
) -> State:
    """`on_air` is the number of the transmitter that is being heard, where several share the channel."""
    heading_deg = situation.heading_deg
    others = [each.bearing for each in pointers if each is not pointer and not each.held and each.bearing.usable]
    state = _NOTHING | {
        "on_air": on_air,
        "heading_deg": None if heading_deg is None else round(heading_deg),
        "others": [round(each.bearing_deg - (heading_deg or 0)) % 360 for each in others[:_MOST_OTHERS]],
    }
    if pointer is None:
        return state | {"caption": "No signal yet" if situation.report else "No bearing yet"}
    trust, bearing = _trust(pointer), pointer.bearing
    if trust == "nose" and pointer.transmission:  # an average of true bearings would have the bad headings in it
        bearing = pointer.transmission.latest

    def from_nose_deg(angle_deg: float) -> int:
        return round(angle_deg - (heading_deg or 0)) % 360

    nose_deg, level = from_nose_deg(bearing.bearing_deg), situation.levels.of(bearing)
    whose = f"{on_air} is on the air" if on_air and not pointer.held else ""
    state |= {
        "trust": trust,
        "nose_deg": nose_deg,
        "north_deg": None if heading_deg is None or STALE in bearing.flags else round(bearing.bearing_deg) % 360,
        "sigma_deg": round(min(bearing.sigma_deg, 180)),
        "reflection_deg": None if bearing.reflection_deg is None else from_nose_deg(bearing.reflection_deg),
        "trail": _trail(situation, bearing),
        "turn": words.turn(nose_deg),
        "sigma": words.sigma(bearing.sigma_deg),
        "caption": "  ·  ".join(filter(None, [whose, words.named_channel(bearing), bearing.station])),
        "heard": f"Last heard {words.age(now_s - pointer.heard_s)} ago" * pointer.held,
        "caution": "From the nose only: the heading is not sure" if trust == "nose" else states.caution(bearing),
    }
    if level:
        shares = (round(level.share(each), 2) for each in (level.now_dbfs, level.peak_dbfs))
        state["level"] = [*shares, level.described(pointer.held)]
    if trust in ("good", "nose"):
        notes = [(round(hz), round(length_s, 2)) for hz, length_s in tones.notes(nose_deg)]
        # The level's trend would compare one transmitter with another.
        said = f"number {on_air}, at {spoken(nose_deg, 0)}" if on_air else spoken(nose_deg, level.trend if level else 0)
        state["cue"] = [said, notes, round(tones.side(nose_deg), 1)]
    return state


def _trust(pointer: Pointer) -> Trust:
    if pointer.held:
        return "held"
    if pointer.bearing.usable:
        return "good"
    return "nose" if usable(set(pointer.bearing.flags) - {STALE}) else "doubt"


def _trail(situation: Situation, bearing: Bearing) -> list[tuple[int, int]]:
    """Each dot's angle, and its age in hundredths of the trail's length."""
    points = situation.trail.since(situation.signal_s - _TRAIL_S, situation.heading_deg)
    points = points[~points["flagged"] & (np.abs(points["frequency_hz"] - (bearing.frequency_hz or 0)) < _SAME_HZ)]
    firsts = np.unique(points["at_s"] // (_TRAIL_S / _MOST_DOTS), return_index=True)[1]
    return [
        (round(angle_deg - (situation.heading_deg or 0)) % 360, round(100 * (situation.signal_s - at_s) / _TRAIL_S))
        for at_s, angle_deg, *_ in points[firsts].tolist()
    ]
