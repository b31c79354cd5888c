"""The list of everything that has been heard, which can be sorted by any column."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QModelIndex, Qt
from PySide6.QtWidgets import QVBoxLayout

from cdf.display import words
from cdf.display.situation import Pointer
from cdf.model.records import subject

from ...parts import theme, tips
from ...parts.hues import hue
from ...parts.panel import Page
from ...parts.table import Role, Rows, table_of
from ...parts.widgets import button, offer, row
from ...state.controller import Controller

_COLUMNS = {
    "Frequency": "433.9200 MHz.",
    "Width": "99.0 kHz",
    "Level": "−88 dBFS",
    "Bearing": "■ 000.0° ±0.0° ▲",
    "Last heard": "",
}
_ORDERS: list[Callable[[Pointer], Any]] = [
    lambda pointer: pointer.bearing.frequency_hz or 0,
    lambda pointer: pointer.widest_hz,
    lambda pointer: pointer.bearing.level_dbfs or 0,
    lambda pointer: pointer.bearing.bearing_deg,
    lambda pointer: (pointer.held and -pointer.heard_s, pointer.held, pointer.bearing.frequency_hz or 0),
]
_HINT = (
    "Click a signal to put the channel on it, or a heading to sort. Drag a sector on the compass to pick a direction."
)


class _Model(Rows[Pointer]):
    now_s = 0.0
    channel_hz: float | None = None

    def cell(self, pointer: Pointer, column: int, role: int) -> object:
        bearing = pointer.bearing
        if role == Role.ForegroundRole:
            return theme.HELD if pointer.held else theme.TEXT if bearing.usable else theme.FLAGGED
        if role == Role.BackgroundRole and subject(bearing) == self.channel_hz:
            return theme.EDGE
        if role == Role.DecorationRole and column == 3:
            return hue(bearing.bearing_deg) if bearing.usable else theme.FAINT
        if role == Role.ToolTipRole:
            doubts = f" Do not trust it: {words.doubts(bearing.flags)}." * (not bearing.usable)
            return tips.tip(f"{words.named_channel(bearing)}; SNR {bearing.snr_db:.0f} dB.{doubts}")
        if role != Role.DisplayRole:
            return None
        return (
            bearing.channel or ("audio" if bearing.frequency_hz is None else words.megahertz(bearing.frequency_hz)),
            words.width(pointer.widest_hz) if pointer.widest_hz else "",
            "" if bearing.level_dbfs is None else f"{bearing.level_dbfs:.0f} dBFS".replace("-", "−"),
            f"{words.degrees(bearing.bearing_deg)} {words.sigma(bearing.sigma_deg)}" + " ▲" * (not bearing.usable),
            f"{words.age(self.now_s - pointer.heard_s)} ago" if pointer.held else "now",
        )[column]


class SignalsPage(Page):
    def __init__(self, controller: Controller) -> None:
        super().__init__("Signals")
        self._controller, self._model = controller, _Model(list(_COLUMNS))
        self._locker = button("Lock out", self._lock_out)
        self.tools = row(self._locker)
        self.table = table_of(self._model, list(_COLUMNS.values()), _HINT)
        self.table.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.table.horizontalHeader().setSortIndicatorShown(True)
        self.table.horizontalHeader().sortIndicatorChanged.connect(lambda *_: self.redraw())
        self.table.pressed.connect(self._snap)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 0, 0, 0)
        layout.addWidget(self.table)

    def redraw(self) -> None:
        """What is locked out is left out, and so is a signal that a channel has taken over."""
        controller, header, status = self._controller, self.table.horizontalHeader(), self._controller.status
        no_channel = "Click a signal first." * (controller.channel_hz is None)
        offer(self._locker, "Ignore the selected channel from now on.", controller.why_fixed() or no_channel)
        heard = controller.situation.heard(controller.now_s)
        chosen_hz = [each.bearing.frequency_hz or 0 for each in heard if not each.bearing.signal]

        def is_listed(pointer: Pointer) -> bool:
            frequency_hz = pointer.bearing.frequency_hz or 0
            if status.settings.is_locked_out(frequency_hz):
                return False
            if pointer.bearing.signal:
                return not (
                    pointer.held and any(abs(frequency_hz - hz) < 3e3 for hz in chosen_hz if hz in status.channels_hz)
                )
            return not (pointer.held and status.settings.band) or frequency_hz in status.channels_hz

        is_falling = header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
        self._model.now_s, self._model.channel_hz = controller.now_s, controller.channel_hz
        self._model.show(
            sorted(filter(is_listed, heard), key=_ORDERS[header.sortIndicatorSection()], reverse=is_falling)
        )

    def _snap(self, index: QModelIndex) -> None:
        pointer, controller = self._model.rows[index.row()], self._controller
        if not pointer.bearing.signal:
            controller.select(pointer.bearing.frequency_hz)
        elif reason := controller.why_fixed():
            controller.say(reason)
        else:
            controller.snap(pointer.bearing.frequency_hz or 0, pointer.widest_hz)

    def _lock_out(self) -> None:
        controller, frequency_hz = self._controller, self._controller.channel_hz or 0
        with controller.errors_shown():
            controller.lock_out((*controller.status.settings.lockout, (frequency_hz, frequency_hz)))
