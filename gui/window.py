"""The main window: it subscribes to a bearing stream and draws it."""

import time
from collections.abc import Callable

from PySide6.QtCore import QTimer
from PySide6.QtGui import QCloseEvent, QKeySequence, QPalette, QShortcut
from PySide6.QtWidgets import QHBoxLayout, QWidget

from cdf.net.sockets import Subscriber
from cdf.records import Report
from cdf.stream import End, Idle

from . import theme
from .picture import Picture
from .ppi import Ppi
from .readout import Readout

_FRAME_MS = 33
_MOST_REPORTS_A_FRAME = 500


class Console(QWidget):
    def __init__(self, address: str, source_name: str, error: Callable[[], str | None] = lambda: None) -> None:
        """`error` says why the stream has stopped, if its maker knows."""
        super().__init__()
        self.setWindowTitle(f"cdf: {source_name}")
        self.resize(1060, 680)
        palette = self.palette()
        palette.setColor(QPalette.ColorRole.Window, theme.BACKGROUND)
        self.setPalette(palette)
        self.picture = Picture()
        self.ppi = Ppi()
        self._readout = Readout(source_name)
        self._error = error
        layout = QHBoxLayout(self)
        layout.addWidget(self.ppi, stretch=1)
        layout.addWidget(self._readout)
        QShortcut(QKeySequence("Ctrl+Q"), self).activated.connect(self.close)
        self._subscriber = Subscriber(address)
        self._timer = QTimer(self, interval=_FRAME_MS)
        self._timer.timeout.connect(self._refresh)
        self._timer.start()
        self._refresh()

    def closeEvent(self, event: QCloseEvent) -> None:
        self._timer.stop()
        self._subscriber.close()

    def _refresh(self) -> None:
        now_s = time.monotonic()
        for _ in range(_MOST_REPORTS_A_FRAME):
            event = self._subscriber.receive()
            if isinstance(event, Idle):
                break
            if isinstance(event, Report):
                self.picture.add(event, now_s)
            elif isinstance(event, End):
                self.picture.ended = True
        error = self._error()
        if error:
            self.picture.ended = True
        self.ppi.show_pointers(self.picture.pointers(now_s), self.picture.afterglow(now_s))
        self._readout.show_picture(self.picture, now_s, error)
