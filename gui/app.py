"""Starting Qt and the window, and stopping them."""

import os
import signal
import sys
import time
from pathlib import Path

from PySide6.QtCore import QMessageLogContext, Qt, QTimer, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication, QToolButton

from cdf.base.errors import InputError
from cdf.engine.backend.client import Backend

from .parts import theme
from .state import memory
from .window import Console

_SCREENSHOT_AFTER_BEARING_S = 5.0  # of signal
_SCREENSHOT_LATEST_S = 10.0
_SCREENSHOT_FIRST_REPORT_S = 120.0  # after any preparing, since a source may be slow to begin
_SCREENSHOT_SETTLE_MS = 150  # for a source's last reports to arrive


def run(backend: Backend, screenshot: Path | None, given: set[str]) -> None:
    """The `cdf.consoles` entry point. `given` names the settings that the command line has decided."""
    application = _start_qt()
    theme.apply(application)
    console = Console(backend, None if screenshot else memory.user_store())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, application.exit))
    first = backend.status
    console.recall_settings(given)
    console.show()
    if screenshot:
        _stop_when_worth_seeing(application, console)
    try:
        application.exec()
        if screenshot:
            _save(console, screenshot)
    finally:
        console.close()
        qInstallMessageHandler(None)
    if console.controller.status.failure and console.controller.status.address == first.address:
        raise InputError(console.controller.status.failure)


def _save(console: Console, path: Path) -> None:
    console.draw_all()
    for button in console.findChildren(QToolButton):
        button.setAttribute(Qt.WidgetAttribute.WA_UnderMouse, False)  # an idle mouse would light it
    if not console.grab().save(str(path)):
        raise InputError(f"cannot write {path}; check the folder's permissions and free space")


def _start_qt() -> QApplication:
    """Qt aborts the process when it cannot open the screen, so its last words are caught and reworded."""

    started = False

    def on_message(kind: QtMsgType, context: QMessageLogContext, message: str) -> None:
        if kind == QtMsgType.QtFatalMsg and not started:
            print(
                "cdf: Qt cannot open the screen; check DISPLAY, and on Debian apt install libxcb-cursor0 "
                "libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxkbcommon-x11-0 libxcb-image0 "
                "libxcb-render-util0, or use `cdf log`, which needs no screen",
                file=sys.stderr,
                flush=True,
            )
            os._exit(2)
        if started and "propagateSizeHints" not in message:  # noise when offscreen
            print(message, file=sys.stderr)

    if "QT_DEBUG_PLUGINS" not in os.environ:
        qInstallMessageHandler(on_message)
    application = QApplication(["cdf"])
    started = True
    return application


def _stop_when_worth_seeing(application: QApplication, console: Console) -> None:
    """A few seconds after the first bearing, at the end of the source, or after a while with neither."""
    controller, situation = console.controller, console.controller.situation
    due_s = time.monotonic() + _SCREENSHOT_FIRST_REPORT_S

    def check() -> None:
        nonlocal due_s
        if controller.status.prepared is not None:
            due_s = time.monotonic() + _SCREENSHOT_FIRST_REPORT_S
        if situation.report:
            due_s = min(due_s, time.monotonic() + _SCREENSHOT_LATEST_S)
        first_s = situation.trail.first_s
        enough = first_s is not None and situation.signal_s > first_s + _SCREENSHOT_AFTER_BEARING_S
        enough = enough and situation.report is not None and situation.report.lock != "resync"
        if enough or controller.status.ended or time.monotonic() > due_s:
            timer.stop()
            QTimer.singleShot(0 if enough else _SCREENSHOT_SETTLE_MS, application.exit)

    timer = QTimer(console, interval=50)
    timer.timeout.connect(check)
    timer.start()
