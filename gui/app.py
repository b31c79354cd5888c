"""Starting Qt and the station, and stopping them."""

import os
import signal
import sys
import time
from pathlib import Path

from PySide6.QtCore import QMessageLogContext, QTimer, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from cdf.errors import InputError
from cdf.net.station import Station

from .window import Console

_SCREENSHOT_AFTER_BEARING_S = 1.6
_SCREENSHOT_LATEST_S = 8.0
_SCREENSHOT_FIRST_REPORT_S = 30.0  # a first run has loops to compile
_LOOP_PAUSE_S = 0.5  # a source that has ended for longer than this is not about to start again


def run(station: Station, screenshot: Path | None) -> None:
    """The `cdf.consoles` entry point."""
    application = _start_qt()
    console = Console(station.address, station.name, lambda: station.error)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, application.quit))
    console.show()
    if screenshot:
        _stop_when_worth_seeing(application, console)
    station.start()
    try:
        application.exec()
        if screenshot and not console.grab().save(str(screenshot)):
            raise InputError(f"cannot write {screenshot}; check the folder's permissions and free space")
    finally:
        console.close()
        qInstallMessageHandler(None)
        station.stop()
    if station.error:
        raise InputError(station.error)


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
    """A little after the first bearing, at the end of the source, or after a while with neither."""
    running_s = time.monotonic()
    due_s = running_s + _SCREENSHOT_FIRST_REPORT_S

    def check() -> None:
        nonlocal due_s, running_s
        now_s = time.monotonic()
        if console.picture.report:
            due_s = min(due_s, now_s + _SCREENSHOT_LATEST_S)
        if console.picture.pointers(now_s):
            due_s = min(due_s, now_s + _SCREENSHOT_AFTER_BEARING_S)
        if not console.picture.ended:
            running_s = now_s
        if now_s >= due_s or now_s - running_s > _LOOP_PAUSE_S:
            application.exit()

    timer = QTimer(console, interval=50)
    timer.timeout.connect(check)
    timer.start()
