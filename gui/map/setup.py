"""The form that sets the map up."""

import math
from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QWidget

from cdf.base.errors import InputError
from cdf.base.quantities import parse_quantity

from ..dialogs.forms import Form, ask_path
from ..parts.widgets import button, row
from ..state.controller import Controller

_ABOUT = (
    "The background is an MBTiles file of pictures, which needs no network, or the address of a tile server. "
    "A server learns where you are looking. Read its provider's rules first, and type the credit that they ask for."
)
Use = Callable[[tuple[str, str], list[str], Path | None, float | None], None]


class MapDialog(Form):
    def __init__(
        self, parent: QWidget, controller: Controller, others: list[str], forget_s: float | None, use: Use
    ) -> None:
        super().__init__(parent, "Set up the map", "Use", _ABOUT)
        self._use, memory = use, controller.memory
        self._tiles = self.line("Background", "a file, or https://HOST/{z}/{x}/{y}.png; empty for a grid", memory.tiles)

        def choose() -> None:
            ask_path(self, controller, "Choose a map", "Maps (*.mbtiles)", lambda path: self._tiles.setText(str(path)))

        self.form.addRow("", row(button("Choose a file…", choose), None))
        self._credit = self.line("Credit", "for a server, such as © OpenStreetMap contributors", memory.tile_credit)
        self._others = self.line("Other stations", "tcp://HOST:PORT for each, with spaces between", " ".join(others))
        self._key = self.line("Their key", "a file from cdf keys, if they are private")
        self._forget = self.line(
            "Forget after", "minutes, for a transmitter that moves", f"{forget_s / 60:g}" if forget_s else ""
        )
        self.fit()

    def submit(self) -> None:
        tiles, credit, others, key, minutes = (
            line.text().strip() for line in (self._tiles, self._credit, self._others, self._key, self._forget)
        )
        forget_s = 60 * parse_quantity(minutes, "min") if minutes else None
        if forget_s is not None and not 0 < forget_s < math.inf:
            raise InputError(f"{minutes!r} is not a time; type a number of minutes, or nothing to keep every bearing")
        self._use((tiles, credit), others.replace(",", " ").split(), Path(key).expanduser() if key else None, forget_s)
        self.accept()
