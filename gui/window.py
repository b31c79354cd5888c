"""The main window: the workspace with its commands, and the clock that keeps it current."""

from dataclasses import replace
from pathlib import Path

import msgspec
from PySide6.QtCore import QSettings, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QMainWindow, QVBoxLayout, QWidget

from cdf.engine.backend.client import Backend
from cdf.engine.backend.messages import Change, Compared, Glance, Open, Panorama, Trace

from .commands import Commands
from .dialogs.connect import SourceDialog
from .frames import FRAME_MS, frame_ms
from .parts import theme
from .parts.panel import Page
from .pointer.ppi import PpiView
from .state import memory
from .state.controller import Controller
from .workspace import SIZE_PX, Workspace

_TURNS = 4  # the panels take turns, so that no one frame has to draw them all


class Console(Workspace):
    def __init__(self, backend: Backend, store: QSettings | None = None) -> None:
        """Without a `store`, nothing is recalled or remembered. Closing the window closes the backend."""
        super().__init__(controller := Controller(backend, memory.recall(store)))
        self._store = store
        self.commands = Commands(self)
        self.transport = self.commands.transport
        self.frame = 0
        self._trace: Trace | None = None
        self._had_band = False
        self._build()
        self._recall()
        controller.changed.connect(self._show_status)
        controller.opened.connect(self.banner.clear)
        controller.opened.connect(self._show_hunt)
        controller.ordered.connect(self.banner.clear_errors)
        controller.said.connect(self.banner.say)
        controller.reported.connect(self.banner.hear)
        controller.told.connect(self._take_news)
        controller.refused.connect(self._refused)
        self.ppi.dragged.connect(self.stage.drag)
        self.ppi.swept.connect(lambda sector: setattr(controller.situation, "sector", sector))
        self.stage.restaged.connect(self.methods.forget)
        self.stage.echoed.connect(lambda: self._lower.show_page(self.methods))
        self._timer = QTimer(self, interval=FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._refresh)
        self._timer.start()
        self._show_status()
        self.ppi.setFocus()

    def recall_settings(self, given: set[str]) -> None:
        """One at a time, so that one which does not suit the source leaves the rest. A recording's own come first."""
        status = self.controller.backend.status
        if status.has_own_settings:
            return
        for field, value in msgspec.structs.asdict(self.controller.memory.signal).items():
            unserved = field == "method" and status.info and value not in status.methods
            if field not in given and value not in (None, getattr(status.settings, field)) and not unserved:
                self.controller.backend.send(Change({field: value}))

    def draw_all(self) -> None:
        """Give every panel its turn now, however seldom frames are being drawn."""
        for _ in range(3 * _TURNS):
            self._draw()

    def toggle(self, page: Page) -> None:
        super().toggle(page)
        self._show_pages()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        """Of a recording's two files, either will do."""
        if paths := [url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()]:
            event.acceptProposedAction()
            self.take_file(Path(paths[0]))

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self._timer.isActive():
            return
        self._timer.stop()
        self._make_room(remote=False)
        self.fill_with(None)
        kept, settings = self.controller.memory, self.controller.status.settings
        kept.geometry, kept.layout = bytes(self.saveGeometry().data()), bytes(self.saveState().data())
        kept.pages = {panel.objectName(): panel.tabs.currentIndex() for panel in self._panels}
        kept.heading_up = self.commands.heading_up.isChecked()
        for field in self.controller.touched.intersection(memory.SignalSettings.__struct_fields__):
            setattr(kept.signal, field, getattr(settings, field))
        memory.keep(self._store, kept)
        self.cue.stop()
        self.map.release()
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
        self.middle.addWidget(self.ppi)
        self.middle.addWidget(self.map)
        self.map.hide()
        for part in (self.banner, self.preparing, self.middle, self.transport, self.stage):
            layout.addWidget(part, part is self.middle)
        self.setCentralWidget(centre)
        for panel in self._panels:
            panel.visibilityChanged.connect(self._show_pages)
            panel.turned.connect(self._show_pages)

    def _recall(self) -> None:
        kept, room = self.controller.memory, self.screen().availableSize()
        if not self.restoreGeometry(kept.geometry):
            fitting = (
                min(room.width(), max(SIZE_PX[0], room.width() * 5 // 6)),
                min(room.height(), max(SIZE_PX[1], room.height() * 5 // 6)),
            )
            self.resize(*fitting if self._store else SIZE_PX)
        self.reset_layout()
        self.restoreState(kept.layout)
        self._thin_out()
        self._figures.show()
        for panel in self._panels:
            panel.tabs.setCurrentIndex(kept.pages.get(panel.objectName(), 0))
        self.commands.heading_up.setChecked(kept.heading_up)
        self.commands.daylight.setChecked(kept.daylight)
        theme.use_daylight(kept.daylight)
        self.commands.show_middle(kept.shows)

    def _show_status(self) -> None:
        status = self.controller.status
        self.setWindowTitle(f"cdf: {status.name}".replace("[*]", "[*][*]") if status.name else "cdf")
        for part in (self.commands, self.transport, self.spectrum, self.scope, self.settings, self.preparing):
            part.show_status(status)
        self.learning.show_status(status)
        self._make_room(status.kind == "remote" or status.is_log)
        self.transport.setVisible(status.kind == "recording")
        self.stage.setVisible(status.kind == "demo")
        if status.kind != "nothing":
            self._lower.tabs.setTabVisible(self._lower.pages.index(self.methods), status.kind == "demo")

    def _show_hunt(self) -> None:
        if (self.controller.status.source == "hunt" or self.controller.status.is_log) and self.map.isHidden():
            self.commands.show_middle("both")

    def _sound_cue(self, view: PpiView) -> None:
        """Only for a live and usable bearing, on the selected channel if there is one."""
        for pointer in view.pointers:
            bearing = pointer.bearing
            if bearing.usable and not pointer.held and self.controller.channel_hz in (None, bearing.frequency_hz):
                self.cue.point(bearing.bearing_deg - (view.heading_deg or 0), view.now_s)

    def _has_band(self) -> bool:
        """When one begins, its list comes to the front. When it ends, so does any sector."""
        status, situation = self.controller.status, self.controller.situation
        has_band = bool(status.settings.band) or (status.kind == "remote" and situation.has_signals)
        if has_band and not self._had_band and self._lower.is_showing(self.history):
            self._lower.show_page(self.signals)
        self.has_band = has_band
        self.arrange()
        self._had_band, situation.sector = has_band, situation.sector if has_band else None
        return has_band

    def _show_pages(self) -> None:
        showing = {page for panel in self._panels for page in panel.pages if panel.is_showing(page)}
        for page, action in self.commands.pages.items():
            action.setChecked(page in showing)
        self.controller.watch(scope=self.scope in showing, methods=self.methods in showing)

    def _take_news(self, news: object) -> None:
        if isinstance(news, Glance | Panorama):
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
        controller = self.controller
        controller.poll()
        if (wanted_ms := frame_ms(controller.status, controller.glance)) != self._timer.interval():
            self._timer.setInterval(wanted_ms)
        self.map.poll()
        self._draw()

    def _draw(self) -> None:
        controller, situation = self.controller, self.controller.situation
        view = PpiView(
            controller.now_s,
            situation.pointers(controller.now_s),
            situation.afterglow(controller.now_s),
            self.stage.markers(),
            situation.heading_deg,
            self.commands.heading_up.isChecked(),
            self.commands.reciprocal.isChecked(),
            controller.status.covered,
            situation.spokes(controller.now_s) if self._has_band() else None,
            situation.sector,
        )
        self.ppi.show_view(view)
        self.frame += 1
        turn = self.frame % _TURNS
        if turn % 2 == 0:
            self._lamps.show_state(controller.status, situation, controller.glance, controller.now_s)
            self.readout.show_view(view, controller)
            self._sound_cue(view)
        if self.frame % (3 * _TURNS) == _TURNS and self.map.isVisible():
            self.map.redraw()
        if turn == 1 and self.spectrum.isVisible():
            self.spectrum.redraw()
        elif turn == 2 and self._trace:
            self.scope.show_trace(self._trace)
            self._trace = None
        elif self.frame % (3 * _TURNS) == 0 and self.signals.isVisible():
            self.signals.redraw()
        elif turn == 3:
            for page in (self.history, self.transmissions, self.transport):
                if page.isVisible():
                    page.redraw()
            self.settings.show_heading()
            self.banner.expire()
