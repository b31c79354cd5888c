"""An operator's seat at the console: fixtures that start one, and ways to work it and see what it draws."""

import uuid
import warnings
from contextlib import closing

import numpy as np
import pytest
from PySide6.QtCore import QMimeData, QPoint, QPointF, QSettings, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QImage, QKeySequence
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication, QComboBox, QDialog, QFileDialog, QLabel, QLineEdit

import stand_ins
from cdf.array.calibration import Band, Calibration
from cdf.array.geometry import load_array
from cdf.engine.backend.client import Backend
from cdf.engine.backend.messages import Open
from cdf.model.settings import from_given
from cdf.net.sockets import Publisher
from cdf_gui.parts import theme
from made import report

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
PATIENCE_MS = 60_000


def compass(image, colour, width=None):
    """Each pixel of exactly this colour, as north + j·east of the middle."""
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    pixels = np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), -1, 4)[:, :width]
    y, x = np.nonzero((pixels == colour.getRgb()).all(axis=2))
    return (pixels.shape[0] / 2 - y - 0.5) + 1j * (x + 0.5 - pixels.shape[1] / 2)


def direction_deg(points):
    return np.degrees(np.angle(points.sum())) % 360 if len(points) else np.nan


def near(found_deg, wanted_deg, within_deg=1.0):
    return bool(abs((found_deg - wanted_deg + 180) % 360 - 180) < within_deg)


class Seat:
    def __init__(self, qtbot, console):
        self.qtbot, self.console = qtbot, console

    @property
    def status(self):
        return self.console.controller.status

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def settle(self):
        """Until every panel has had its turn to be drawn."""
        frame = self.console.frame
        self.until(lambda: self.console.frame > frame + 4)

    def drawn(self, colour):
        return compass(self.console.ppi.grab().toImage(), colour)

    def sees_pointer(self, colour, bearing_deg, within_deg=1.0):
        self.until(lambda: near(direction_deg(self.drawn(colour)), bearing_deg, within_deg))

    def text(self, name):
        labels = [label for label in self.console.findChildren(QLabel, name) if label.isVisible()]
        return labels[0].text() if labels else ""

    def reads(self, name, words):
        self.until(lambda: words in self.text(name))

    def front(self):
        """The dialog on top, or else the window."""
        return QApplication.activeModalWidget() or self.console

    def button(self, text):
        return next(b for b in self.front().findChildren(QAbstractButton) if b.text() == text and b.isVisible())

    def click(self, text):
        QTest.mouseClick(self.button(text), LEFT)

    def press(self, keys):
        self.console.activateWindow()
        self.until(self.console.isActiveWindow)
        QTest.keySequence(self.console, QKeySequence(keys))

    def type(self, name, text, enter=True):
        field = self.front().findChild(QLineEdit, name)
        assert field.isVisible() and field.isEnabled()
        field.setFocus()
        field.selectAll()
        QTest.keyClick(field, Qt.Key.Key_Delete)
        QTest.keyClicks(field, str(text))
        if enter:
            QTest.keyClick(field, Qt.Key.Key_Return)

    def choose(self, name, text):
        box = self.front().findChild(QComboBox, name)
        if name in ("method", "law", "harmonic", "differences", "emitters") and not self.button("Advanced").isChecked():
            self.click("Advanced")
        assert box.isVisible() and box.isEnabled()
        box.showPopup()
        box.view().setCurrentIndex(box.model().index(box.findText(text), 0))
        QTest.keyClick(box.view(), Qt.Key.Key_Return)

    def name_file(self, path):
        self.until(lambda: isinstance(self.front(), QFileDialog))
        dialog = self.front()
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    def in_dialog(self):
        return isinstance(self.front(), QDialog)

    def drop(self, path):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path))])
        for kind, at in ((QDragEnterEvent, QPoint(300, 300)), (QDropEvent, QPointF(300, 300))):
            with warnings.catch_warnings(action="ignore"):  # the form that older Qt needs is deprecated in newer
                event = kind(at, Qt.DropAction.CopyAction, data, LEFT, PLAIN)
            QApplication.sendEvent(self.console, event)

    def drag(self, widget, start, stop):
        QTest.mouseMove(widget, start)
        QTest.mousePress(widget, LEFT, PLAIN, start)
        for step in range(1, 5):
            self.qtbot.wait(15)  # pyqtgraph passes over moves that come faster than this
            QTest.mouseMove(widget, start + (stop - start) * (step / 4))
        QTest.mouseRelease(widget, LEFT, PLAIN, stop)

    def on_rim(self, bearing_deg):
        ppi, angle = self.console.ppi, np.radians(bearing_deg)
        return ppi.rect().center() + QPointF(ppi.radius * np.sin(angle), -ppi.radius * np.cos(angle)).toPoint()

    def on_spectrum(self, frequency_hz, level_db=None):
        page = self.console.spectrum
        level_db = np.mean(page.trace.viewRange()[1]) if level_db is None else level_db
        return page.plots.view.mapFromScene(page.trace.getViewBox().mapViewToScene(QPointF(frequency_hz, level_db)))


@pytest.fixture(scope="session")
def qapp_args():
    return ["test", "-platform", "offscreen"]


@pytest.fixture
def sit(qtbot, qapp, tmp_path, monkeypatch):
    """Gives a seat at a console on a source. Its engine is on a thread, to spare each test a start-up."""
    from cdf_gui.window import Console

    theme.apply(qapp)
    for form in (QSettings.Format.NativeFormat, QSettings.Format.IniFormat):  # file dialogs have a memory of their own
        QSettings.setPath(form, QSettings.Scope.UserScope, str(tmp_path / "config"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    consoles = []

    def start(name, store=None, threaded=True, **request):
        backend = Backend(threaded)
        consoles.append(Console(backend, store))
        backend.send(Open(str(name), **request))
        consoles[-1].show()
        seat = Seat(qtbot, consoles[-1])
        seat.until(lambda: seat.status.address)
        return seat

    yield start
    for console in consoles:
        while dialog := QApplication.activeModalWidget():
            dialog.reject()
        console.close()
        console.deleteLater()
    theme.use_daylight(False)


@pytest.fixture
def dongle(sit, tmp_path, monkeypatch):
    """A seat at a stand-in dongle, opened as the command line opens it."""
    stand_ins.plug_in_dongle(tmp_path, monkeypatch)
    band = Band(frequency_hz=stand_ins.CHANNEL_HZ, gains=((1.0, 0.0),) * 8)
    (tmp_path / "roof.json").write_text(Calibration.of(load_array("pico-rtlsdr"), band).text())
    given = {"array": "pico-rtlsdr", "calibration": tmp_path / "roof.json", "gain_db": 20.0, "ppm": 0.0}
    options, settings = from_given(given | {"frequencies_hz": (stand_ins.CHANNEL_HZ,), "bandwidth_hz": 9000.0})
    seat = sit("rtlsdr", options=options, settings=settings)
    seat.sees_pointer(theme.GOOD, stand_ins.TRUE_DEG, 2)
    return seat


@pytest.fixture
def remote(sit):
    """A seat at a remote display, whose `send` plays the station and returns when it has been drawn."""
    with closing(Publisher(f"inproc://{uuid.uuid4().hex}")) as publisher:
        seat = sit(publisher.address)
        seat.until(lambda: publisher.has_subscriber(0))
        situation, windows = seat.console.controller.situation, iter(range(10**6))

        def send(*events, settle=True):
            """Dictionaries are the arguments of reports on one window after another."""
            for event in events:
                publisher.send(report(at_s=(last := next(windows)) / 10, **event) if isinstance(event, dict) else event)
            seat.until(lambda: situation.report and situation.report.offset_s == last / 10)
            if settle:
                seat.settle()

        seat.send = send
        yield seat
