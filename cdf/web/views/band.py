"""The band: a line of the waterfall at a time, and the list of signals."""

import base64
from dataclasses import replace

from cdf.display import words
from cdf.display.fall import Fall, Line, View
from cdf.display.hues import WHEEL
from cdf.display.situation import Pointer, Situation
from cdf.engine.backend.messages import Panorama, Status
from cdf.model.options import WHOLE_CAPTURE
from cdf.model.settings import Settings
from cdf.web.pages import State

_PIXELS = 400  # about one for each that a phone lays out
_LISTED_S, _MOST_LISTED = 30.0, 40
_SAME_HZ = 3000.0  # a transmitter that speaks again is a new signal, but needs no new row


class BandView:
    def __init__(self) -> None:
        self._fall = Fall()

    def line(self, seen: Panorama, heading_deg: float | None, settings: Settings, now_s: float) -> State:
        """Its hues are of true bearings, if there is a heading."""
        turn_deg = heading_deg or 0
        signals = {n: replace(s, bearing_deg=(s.bearing_deg + turn_deg) % 360) for n, s in seen.signals.items()}
        self._fall.add(Line(seen.ends_hz, seen.levels_db, seen.floor_db, now_s, seen.owners, signals))
        low_hz, high_hz = seen.ends_hz
        if settings.band and WHOLE_CAPTURE not in settings.band:
            edges_hz = min(low for low, _ in settings.band), max(high for _, high in settings.band)
            heard_hz = max(low_hz, edges_hz[0]), min(high_hz, edges_hz[1])
            low_hz, high_hz = edges_hz if settings.scanning or heard_hz[0] >= heard_hz[1] else heard_hz
        row = self._fall.rows(View(low_hz, high_hz, _PIXELS, True, settings.scanning, None))[-1]
        return {"ends_hz": [round(low_hz), round(high_hz)], "rgb": base64.b64encode(row.tobytes()).decode()}

    def state(self, situation: Situation, status: Status, selected_hz: float | None, now_s: float) -> State:
        """In order of frequency, so that a row stays under the finger."""
        listed: dict[float, Pointer] = {}
        for pointer in sorted(situation.heard(now_s, _LISTED_S), key=lambda p: (p.held, bool(p.bearing.signal))):
            hz = pointer.bearing.frequency_hz
            if hz and len(listed) < _MOST_LISTED and all(abs(hz - other_hz) > _SAME_HZ for other_hz in listed):
                listed[hz] = pointer
        rows = [_row(hz, pointer, selected_hz, now_s) for hz, pointer in sorted(listed.items())]
        return {"has_band": bool(status.settings.band), "signals": rows}


def _row(frequency_hz: float, pointer: Pointer, selected_hz: float | None, now_s: float) -> State:
    bearing = pointer.bearing
    return {
        "frequency_hz": round(frequency_hz),
        "width_hz": round(pointer.widest_hz),
        "title": words.named_channel(bearing),
        "bearing": words.degrees(bearing.bearing_deg, 0) if bearing.usable else "▲ unsure",
        "detail": f"{words.age(now_s - pointer.heard_s)} ago" if pointer.held else f"{bearing.snr_db:.0f} dB",
        "colour": f"#{WHEEL[int(bearing.bearing_deg) % 360].tobytes().hex()}" if bearing.usable else "",
        "is_held": pointer.held,
        "is_followed": selected_hz is not None and abs(frequency_hz - selected_hz) <= _SAME_HZ,
    }
