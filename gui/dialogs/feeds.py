"""The form that sends the bearings on to other programs."""

from pathlib import Path

from PySide6.QtWidgets import QWidget

from cdf.engine.backend.messages import Feeds
from cdf.model.settings import OPTIONS, OutputOptions

from ..parts import tips
from ..state.controller import Controller
from .forms import Form

_FIELDS = {
    "kraken": ("DF-Aggregator", "a port to serve on, such as 8081"),
    "cot": ("TAK", "HOST:PORT"),
    "chasemapper": ("chasemapper", "its computer, such as 127.0.0.1"),
    "agrelo": ("Agrelo", "a serial port, such as /dev/ttyUSB0"),
    "publish": ("Other consoles", "a port to publish on, such as 19471"),
    "publish_key": ("Their key", "a file from cdf keys, to keep it private"),
}


class FeedsDialog(Form):
    def __init__(self, parent: QWidget, controller: Controller) -> None:
        about = "Send the bearings to other programs. Leave a line empty to stop it. Maps need a position."
        super().__init__(parent, "Feeds", "Use", about)
        self._controller, self._lines = controller, {}
        for name, (title, hint) in _FIELDS.items():
            self._lines[name] = self.line(title, hint, str(getattr(controller.status.feeds, name) or ""))
            self._lines[name].setToolTip(tips.tip(OPTIONS[name].sentence))
        self.fit()

    def submit(self) -> None:
        typed = {name: line.text().strip() or None for name, line in self._lines.items()}
        key = typed["publish_key"]
        key_path = Path(key).expanduser() if key and typed["publish"] else None
        self.accept()
        self._controller.send(Feeds(OutputOptions.among({**typed, "publish_key": key_path})))
