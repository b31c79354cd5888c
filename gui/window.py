"""The main window: the PPI, the panels round it, and the clock that keeps them current."""

from dataclasses import replace
from pathlib import Path

import msgspec
from PySide6.QtCore import QSettings, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QResizeEvent
from PySide6.QtWidgets import QDockWidget, QMainWindow, QVBoxLayout, QWidget

from cdf.base.documents import read_toml
from cdf.base.errors import InputError, file_errors
from cdf.engine.backend.client import Backend
from cdf.engine.backend.messages import Change, Compared, Glance, Open, Trace

from .bars.playback import StageBar, Transport
from .bars.status import Banner, Lamps
from .commands import Commands
from .dialogs.connect import SourceDialog
from .pages.history import HistoryPage
from .pages.methods import MethodsPage
from .pages.scope import ScopePage
from .pages.settings import SettingsPage
from .pages.spectrum import SpectrumPage
from .pages.transmissions import TransmissionsPage
from .parts.panel import Page, Panel
from .pointer.ppi import Ppi, PpiView
from .pointer.readout import Readout
from .state import memory
from .state.controller import Controller

_FRAME_MS = 25
_TURNS = 4  # the panels take turns, so that no one frame has to draw them all
_SIZE_PX = 1280, 720
_SHARE = 0.36  # of the width, for the figures and the panels under them
_LOW_PX = 560  # in a window lower than this, only the bearing is shown at first
_Area = Qt.DockWidgetArea


class Console(QMainWindow):
    def __init__(self, backend: Backend, store: QSettings | None = None) -> None:
        """Without a `store`, nothing is recalled or remembered. Closing the window closes the station."""
        super().__init__()
        self._store = store
        self.controller = controller = Controller(backend, memory.recall(store))
        self.ppi, self.readout, self.banner, self._lamps = Ppi(), Readout(), Banner(), Lamps()
        self.spectrum, self.history, self.transmissions = (
            SpectrumPage(controller),
            HistoryPage(controller),
            TransmissionsPage(controller),
        )
        self.methods, self.scope, self.settings = MethodsPage(), ScopePage(), SettingsPage(controller)
        self._upper = Panel("Spectrum", self.spectrum)
        self._lower = Panel("Bearings", self.history, self.transmissions, self.methods)
        self._side = Panel("Set-up", self.settings, self.scope)
        self._panels = (self._upper, self._lower, self._side)
        self.commands = Commands(self)
        self.transport, self.stage = Transport(controller, self.commands.play, self.commands.loop), StageBar(controller)
        self._had_spectrum: bool | None = None
        self._put_away: list[Panel] = []
        self.frame = 0
        self._trace: Trace | None = None
        self._build()
        self._recall()
        controller.changed.connect(self._show_status)
        controller.opened.connect(self.banner.clear)
        controller.ordered.connect(self.banner.clear_errors)
        controller.said.connect(self.banner.say)
        controller.told.connect(self._take_news)
        controller.refused.connect(self._refused)
        self.ppi.dragged.connect(self.stage.drag)
        self.stage.restaged.connect(self.methods.forget)
        self.stage.echoed.connect(lambda: self._lower.show_page(self.methods))
        self._timer = QTimer(self, interval=_FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._refresh)
        self._timer.start()
        self._show_status()
        self.ppi.setFocus()

    def recall_settings(self, given: set[str]) -> None:
        """One at a time, so that one which does not suit the source leaves the rest."""
        status = self.controller.backend.status
        for field, value in msgspec.structs.asdict(self.controller.memory.signal).items():
            unserved = field == "method" and status.info and value not in status.methods
            if field not in given and value not in (None, getattr(status.settings, field)) and not unserved:
                self.controller.backend.send(Change({field: value}))

    def open_source(self, name: str) -> None:
        self.controller.send(self.controller.request(name))

    def take_file(self, path: Path) -> None:
        """A recording, a scene, an array file or a calibration."""
        with self.controller.errors_shown(), file_errors("read", path):
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a file; give a recording, a scene, an array file or a calibration")
            if path.suffix.lower() == ".json":
                self.settings.use_calibration(path)
            elif path.suffix.lower() == ".toml" and "aerials" in read_toml(path):
                self.settings.use_array(path)
            else:
                self.open_source(str(path.absolute()))

    def toggle(self, page: Page) -> None:
        next(panel for panel in self._panels if page in panel.pages).toggle(page)
        self._show_pages()

    def toggle_panels(self) -> None:
        showing = [panel for panel in self._panels if panel.isVisible()]
        for panel in showing or self._put_away or (self._upper, self._lower):
            panel.setVisible(not showing)
        self._put_away = showing

    def ask_heading(self) -> None:
        self._side.show_page(self.settings)
        self.settings.heading.setFocus()
        self.settings.heading.selectAll()

    def reset_layout(self) -> None:
        for dock in (self._figures, *self._panels):
            dock.setFloating(False)
            self.addDockWidget(_Area.LeftDockWidgetArea if dock is self._side else _Area.RightDockWidgetArea, dock)
        for panel in self._panels:
            panel.setVisible(panel is not self._side and self.height() >= _LOW_PX)
        self._share_out()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        """Of a recording's two files, either will do."""
        if paths := [url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()]:
            event.acceptProposedAction()
            self.take_file(Path(paths[0]))

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Qt would give all the change to the PPI, and leave the figures small. A width that was chosen is kept."""
        super().resizeEvent(event)
        self._lamps.set_size(min(self.width() / _SIZE_PX[0], self.height() / _SIZE_PX[1]))
        if abs(self._figures.width() - _SHARE * event.oldSize().width()) < 3:
            self._share_out()

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self._timer.isActive():
            return
        self._timer.stop()
        self._make_room(remote=False)
        kept, settings = self.controller.memory, self.controller.status.settings
        kept.geometry, kept.layout = bytes(self.saveGeometry().data()), bytes(self.saveState().data())
        kept.pages = {panel.objectName(): panel.tabs.currentIndex() for panel in self._panels}
        kept.heading_up, kept.reciprocal = self.commands.heading_up.isChecked(), self.commands.reciprocal.isChecked()
        for field in self.controller.touched.intersection(memory.SignalSettings.__struct_fields__):
            setattr(kept.signal, field, getattr(settings, field))
        memory.keep(self._store, kept)
        self.controller.close()

    def _build(self) -> None:
        self.setAcceptDrops(True)
        self.setDockOptions(QMainWindow.DockOption.AllowNestedDocks)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.addToolBar(self.commands.toolbar())
        self.setStatusBar(self._lamps)
        centre = QWidget()
        layout = QVBoxLayout(centre)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        for part in (self.banner, self.ppi, self.transport, self.stage):
            layout.addWidget(part, part is self.ppi)
        self.setCentralWidget(centre)
        self._figures = QDockWidget("Readout")
        self._figures.setObjectName("Readout")
        self._figures.setFeatures(QDockWidget.DockWidgetFeature.NoDockWidgetFeatures)
        self._figures.setTitleBarWidget(QWidget())
        self._figures.setWidget(self.readout)
        for panel in self._panels:
            panel.visibilityChanged.connect(self._show_pages)
            panel.turned.connect(self._show_pages)

    def _recall(self) -> None:
        kept, room = self.controller.memory, self.screen().availableSize()
        if not self.restoreGeometry(kept.geometry):
            fitting = (
                min(room.width(), max(_SIZE_PX[0], room.width() * 5 // 6)),
                min(room.height(), max(_SIZE_PX[1], room.height() * 5 // 6)),
            )
            self.resize(*fitting if self._store else _SIZE_PX)
        self.reset_layout()
        self.restoreState(kept.layout)
        self._figures.show()
        for panel in self._panels:
            panel.tabs.setCurrentIndex(kept.pages.get(panel.objectName(), 0))
        self.commands.heading_up.setChecked(kept.heading_up)
        self.commands.reciprocal.setChecked(kept.reciprocal)

    def _share_out(self) -> None:
        self.resizeDocks([self._figures, self._side], [round(_SHARE * self.width()), 300], Qt.Orientation.Horizontal)
        heights = [round(share * self.height()) for share in (0.2, 0.38, 0.3)]
        self.resizeDocks([self._figures, self._upper, self._lower], heights, Qt.Orientation.Vertical)

    def _show_status(self) -> None:
        status = self.controller.status
        self.setWindowTitle(f"cdf: {status.name}".replace("[*]", "[*][*]") if status.name else "cdf")
        for part in (self.commands, self.transport, self.spectrum, self.scope, self.settings):
            part.show_status(status)
        self._make_room(status.kind == "remote")
        self.transport.setVisible(status.kind == "recording")
        self.stage.setVisible(status.kind == "demo")
        if status.kind != "nothing":
            self._lower.tabs.setTabVisible(self._lower.pages.index(self.methods), status.kind == "demo")

    def _make_room(self, remote: bool) -> None:
        """A remote station has no spectrum, so its panel is put away meanwhile."""
        if remote and self._had_spectrum is None:
            self._had_spectrum = not self._upper.isHidden()
            self._upper.hide()
        elif not remote and self._had_spectrum is not None:
            self._upper.setVisible(self._had_spectrum)
            self._had_spectrum = None

    def _show_pages(self) -> None:
        showing = {page for panel in self._panels for page in panel.pages if panel.is_showing(page)}
        for page, action in self.commands.pages.items():
            action.setChecked(page in showing)
        self.controller.watch(scope=self.scope in showing, methods=self.methods in showing)

    def _take_news(self, news: object) -> None:
        if isinstance(news, Glance):
            self.spectrum.add(news)
        elif isinstance(news, Trace):
            self._trace = news
        elif isinstance(news, Compared):
            self.methods.add(news)

    def _refused(self, request: Open, message: str) -> None:
        """A file that needs more said of it gets a dialog; one that is only at odds with the settings, plain ones."""
        plain = replace(request.settings, method=None, window_s=None)
        asking = [
            dialog for dialog in self.findChildren(SourceDialog) if dialog.isVisible() and dialog.request == request
        ]
        if asking:
            asking[0].complain(message)
        elif plain != request.settings:
            self.controller.send(replace(request, settings=plain))
        elif " --" in message and Path(request.name).is_file():
            dialog = SourceDialog(self, self.controller, request.name)
            dialog.open()
            dialog.complain(message)
        else:
            self.banner.say(message, is_error=True)

    def _refresh(self) -> None:
        controller, situation = self.controller, self.controller.situation
        controller.poll()
        view = PpiView(
            controller.now_s,
            situation.pointers(controller.now_s),
            situation.afterglow(controller.now_s),
            self.stage.markers(),
            situation.heading_deg,
            self.commands.heading_up.isChecked(),
            self.commands.reciprocal.isChecked(),
        )
        self.ppi.show_view(view)
        self.frame += 1
        turn = self.frame % _TURNS
        if turn % 2 == 0:
            self._lamps.show_state(controller.status, situation, controller.glance, controller.now_s)
            self.readout.show_view(view, controller)
        if turn == 1 and self.spectrum.isVisible():
            self.spectrum.redraw()
        elif turn == 2 and self._trace:
            self.scope.show_trace(self._trace)
            self._trace = None
        elif turn == 3:
            for page in (self.history, self.transmissions, self.transport):
                if page.isVisible():
                    page.redraw()
            self.settings.show_heading()
            self.banner.expire()
