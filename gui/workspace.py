"""The PPI and the panels round it: which there are, and how they are shown, hidden and shared out."""

from pathlib import Path
from typing import Literal

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QDockWidget, QMainWindow, QSplitter, QWidget

from cdf.base.documents import read_toml
from cdf.base.errors import InputError, file_errors
from cdf.engine.backend.messages import with_busy_demo
from cdf.sources.log_replay import holds_bearings

from .bars.playback import StageBar
from .bars.preparing import PreparingBar
from .bars.status import Banner, Lamps
from .driving.cue import Cue
from .map.pane import MapPane
from .pages.band.signals import SignalsPage
from .pages.band.spectrum import SpectrumPage
from .pages.history import HistoryPage
from .pages.learning import LearningPage
from .pages.methods import MethodsPage
from .pages.scope import ScopePage
from .pages.settings import SettingsPage
from .pages.transmissions import TransmissionsPage
from .parts.panel import Page, Panel
from .pointer.ppi import Ppi
from .pointer.readout import Readout
from .state.controller import Controller

SIZE_PX = 1280, 720
_LEAST_PX = 720, 420
_SHARE = 0.36  # of the width, for the figures and the panels under them
_WIDE_SHARE = 0.58  # for the panels, when they have the whole height
_LOW_PX = 560  # in a window lower than this, only the bearing is shown at first, and then one panel at a time
_NARROW_PX = 1100
_Area = Qt.DockWidgetArea


class Workspace(QMainWindow):
    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self.controller = controller
        self.setMinimumSize(*_LEAST_PX)  # or what is showing now would stop the window from shrinking and thinning out
        self.cue, self.map = Cue(), MapPane(controller)
        self.middle = QSplitter(childrenCollapsible=False)
        self.ppi, self.readout, self.banner, self._lamps = Ppi(), Readout(), Banner(), Lamps()
        self.spectrum, self.history, self.transmissions = (
            SpectrumPage(controller),
            HistoryPage(controller),
            TransmissionsPage(controller),
        )
        self.methods, self.scope, self.settings = MethodsPage(), ScopePage(), SettingsPage(controller)
        self._upper = Panel("Spectrum", self.spectrum)
        self.signals = SignalsPage(controller)
        self._lower = Panel("Bearings", self.history, self.transmissions, self.methods, self.signals)
        self.learning = LearningPage(controller)
        self._side = Panel("Set-up", self.settings, self.scope, self.learning)
        self._panels = (self._upper, self._lower, self._side)
        self._figures = QDockWidget("Readout")
        self._figures.setObjectName("Readout")
        self._figures.setFeatures(QDockWidget.DockWidgetFeature.NoDockWidgetFeatures)
        self._figures.setTitleBarWidget(QWidget())
        self._figures.setWidget(self.readout)
        self.stage, self.preparing = StageBar(controller), PreparingBar()
        self._had_spectrum: bool | None = None
        self._put_away: list[Panel] = []
        self.has_band = False
        self._filled: tuple[Panel, QByteArray] | None = None  # and the layout to go back to
        self.setCorner(Qt.Corner.TopLeftCorner, _Area.LeftDockWidgetArea)
        self.setCorner(Qt.Corner.TopRightCorner, _Area.RightDockWidgetArea)
        for panel in self._panels:
            panel.wanted.connect(lambda panel=panel: self._thin_out(panel))
            panel.filled.connect(lambda panel=panel: self.fill_with(None if self._filled else panel))

    def open_source(self, name: str) -> None:
        self.controller.send(with_busy_demo(self.controller.request(name)))

    def take_file(self, path: Path) -> None:
        """A recording, a scene, an array file, a calibration or a list of channels."""
        with self.controller.errors_shown(), file_errors("read", path):
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a file; give a recording, a scene, an array file or a calibration")
            if path.suffix.lower() == ".json":
                self.settings.use_calibration(path)
            elif path.suffix.lower() == ".csv" and not holds_bearings(path):
                self.controller.use_channels(path)
            elif path.suffix.lower() == ".toml" and "aerials" in read_toml(path):
                self.settings.use_array(path)
            else:
                self.open_source(str(path.absolute()))

    def fill_with(self, panel: Panel | None) -> None:
        """None puts everything back."""
        centre = self.centralWidget() or self.middle
        if self._filled:
            layout, self._filled = self._filled[1], None
            centre.show()
            self.restoreState(layout)
        if panel:
            self._filled = panel, self.saveState()
            for part in (centre, self._figures, *self._panels):
                part.setVisible(part is panel)

    def toggle_filling(self) -> None:
        """With the panel under the mouse, or else the first that is showing."""
        showing = sorted((each for each in self._panels if each.isVisible()), key=lambda each: not each.underMouse())
        self.fill_with(None if self._filled else (showing or [self._upper])[0])

    def arrange(self) -> None:
        """A band's waterfall, and any panel of a low window, needs the whole height. So the figures go over the PPI."""
        if self._filled:
            if self._filled[0].isHidden():
                self.fill_with(None)
            return
        docked = [panel for panel in self._panels if not (panel.isHidden() or panel.isFloating())]
        needs_height = bool(docked) if self.height() < _LOW_PX else self.has_band and self._upper in docked
        area = _Area.TopDockWidgetArea if needs_height else _Area.RightDockWidgetArea
        if self.dockWidgetArea(self._figures) != area:
            self.addDockWidget(area, self._figures)
            for panel in (each for each in docked if self.dockWidgetArea(each) == area):  # they go under the figures
                self.addDockWidget(area, panel)
            self._share_out()

    def toggle(self, page: Page) -> None:
        self.fill_with(None)
        next(panel for panel in self._panels if page in panel.pages).toggle(page)

    def show_middle(self, shows: Literal["compass", "both", "map"]) -> None:
        self.fill_with(None)
        self.controller.memory.shows = shows
        self._fill_middle()

    def _fill_middle(self) -> None:
        """A narrow window has no room for both."""
        shows, was_showing = self.controller.memory.shows, not self.map.isHidden()
        self.ppi.setVisible(shows == "compass" or (shows == "both" and self.width() >= _NARROW_PX))
        self.map.setVisible(shows != "compass")
        if not was_showing:
            self.middle.setSizes([2000, 3000])

    def toggle_panels(self) -> None:
        self.fill_with(None)
        showing = [panel for panel in self._panels if panel.isVisible()]
        wanted = (self._put_away or [self._upper, self._lower])[: 1 if self.height() < _LOW_PX else None]
        for panel in showing or wanted:
            panel.setVisible(not showing)
        self._put_away = showing

    def ask_heading(self) -> None:
        self._side.show_page(self.settings)
        self.settings.heading.setFocus()
        self.settings.heading.selectAll()

    def reset_layout(self) -> None:
        self.fill_with(None)
        for dock in (self._figures, *self._panels):
            dock.setFloating(False)
            self.addDockWidget(_Area.LeftDockWidgetArea if dock is self._side else _Area.RightDockWidgetArea, dock)
        for panel in self._panels:
            panel.setVisible(panel is not self._side and self.height() >= _LOW_PX)
        self._share_out()

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Qt would give all the change to the PPI, and leave the figures small. A width that was chosen is kept."""
        super().resizeEvent(event)
        self._thin_out()
        self._fill_middle()
        self._lamps.set_size(min(self.width() / SIZE_PX[0], self.height() / SIZE_PX[1]))
        column, share = (self._upper, _WIDE_SHARE) if self._is_tall() else (self._figures, _SHARE)
        if abs(column.width() - share * event.oldSize().width()) < 3:
            self._share_out()
        self.arrange()
        if self._is_tall():
            self.resizeDocks([self._figures], [self.readout.minimumSizeHint().height()], Qt.Orientation.Vertical)

    def _thin_out(self, keep: Panel | None = None) -> None:
        """A low window has room for one panel; with more, Qt would make it larger than the screen."""
        if self.height() < _LOW_PX:
            docked = [panel for panel in self._panels if not (panel.isHidden() or panel.isFloating())]
            for panel in docked:
                if panel is not (keep or docked[0]):
                    panel.hide()

    def _is_tall(self) -> bool:
        """Whether the panels have the whole height."""
        return self.dockWidgetArea(self._figures) == _Area.TopDockWidgetArea

    def _share_out(self) -> None:
        if self._is_tall():
            wide_px, docks = round(_WIDE_SHARE * self.width()), [self._figures, self._upper, self._lower]
            self.resizeDocks([self._upper, self._lower, self._side], [wide_px, wide_px, 300], Qt.Orientation.Horizontal)
            self.resizeDocks(
                docks, [round(share * self.height()) for share in (0.2, 0.68, 0.22)], Qt.Orientation.Vertical
            )
            return
        self.resizeDocks([self._figures, self._side], [round(_SHARE * self.width()), 300], Qt.Orientation.Horizontal)
        heights = [round(share * self.height()) for share in (0.2, 0.42, 0.27)]
        self.resizeDocks([self._figures, self._upper, self._lower], heights, Qt.Orientation.Vertical)

    def _make_room(self, remote: bool) -> None:
        """A remote station has no spectrum, so its panel is put away meanwhile."""
        if remote and self._had_spectrum is None:
            self._had_spectrum = not self._upper.isHidden()
            self._upper.hide()
        elif not remote and self._had_spectrum is not None:
            self._upper.setVisible(self._had_spectrum)
            self._thin_out()
            self._had_spectrum = None
