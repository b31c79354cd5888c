"""The list of transmissions, newest first, and its export."""

from pathlib import Path

from PySide6.QtWidgets import QVBoxLayout

from cdf.display import words
from cdf.display.situation import Row
from cdf.outputs.formats import csv_format
from cdf.outputs.saving import replace_text

from ..dialogs.forms import ask_path
from ..parts import theme, tips
from ..parts.panel import Page
from ..parts.table import Role, Rows, table_of
from ..parts.widgets import button, offer, row
from ..state.controller import Controller

_COLUMNS = {
    "Time": "00:00:00",
    "Channel": "121.5125 MHz",
    "Bearing": "000.0° T ▲",
    "σ": "±0.0°",
    "Length": "Length ",
    "Flags": "",
}
_HINT = "Times are UTC, or from the start of a recording that has no date. T marks a true bearing."


class _Model(Rows[Row]):
    def cell(self, entry: Row, column: int, role: int) -> object:
        if role not in (Role.DisplayRole, Role.ForegroundRole, Role.ToolTipRole):
            return None
        transmission, whole = entry.transmission, entry.transmission.summary()
        moving = not whole.usable and transmission.is_mostly_trusted
        if role == Role.ForegroundRole:
            return theme.TEXT if whole.usable else theme.FLAGGED
        if role == Role.ToolTipRole:
            ends = " to ".join(words.degrees(end.bearing_deg) for end in (transmission.first, transmission.latest))
            frame = "relative to the array" if entry.heading_deg is None else "true"
            why = "the bearing moved" if moving else words.doubts(whole.flags)
            doubts = f" Do not trust the average: {why}." * (not whole.usable)
            return tips.tip(f"From {ends}, {frame}, by {whole.method}; SNR {whole.snr_db:.0f} dB.{doubts}")
        return (
            whole.time[11:19] if whole.time else words.clock(whole.offset_s),
            whole.channel or ("audio" if whole.frequency_hz is None else words.named_channel(whole)),
            words.degrees(whole.bearing_deg) + " T" * (entry.heading_deg is not None) + " ▲" * (not whole.usable),
            words.sigma(whole.sigma_deg),
            f"{whole.duration_s:.1f} s" if whole.duration_s < 99 else words.age(whole.duration_s),
            "moving" if moving else " ".join(whole.flags),
        )[column]


class TransmissionsPage(Page):
    def __init__(self, controller: Controller) -> None:
        super().__init__("Transmissions")
        self._controller = controller
        self._model = _Model(list(_COLUMNS))
        self._signal_s = 0.0
        self._exporter = button("Export…", self.export)
        self.tools = row(self._exporter)
        self.table = table = table_of(self._model, list(_COLUMNS.values()), _HINT)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 0, 0, 0)
        layout.addWidget(table)

    def redraw(self) -> None:
        situation, model = self._controller.situation, self._model
        offer(
            self._exporter, "Save this list as CSV (Ctrl+E).", "" if situation.rows else "Nothing has been heard yet."
        )
        if len(situation.rows) != len(model.rows) or (model.rows and model.rows[0] is not situation.rows[-1]):
            model.show(list(reversed(situation.rows)))
        elif situation.signal_s != self._signal_s:
            self.table.viewport().update()
        self._signal_s = situation.signal_s

    def export(self) -> None:
        ask_path(self, self._controller, "Export the transmissions", "CSV (*.csv)", self._save, "transmissions.csv")

    def _save(self, path: Path) -> None:
        rows, form = self._controller.situation.rows, csv_format()
        replace_text(path, form.header + "".join(f"{form.line(entry.transmission.summary())}\n" for entry in rows))
        self._controller.say(f"exported {len(rows)} transmission{'s' * (len(rows) != 1)} to {path}")
